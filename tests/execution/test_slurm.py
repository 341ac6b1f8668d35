import json
import os
import subprocess
import time
from pathlib import Path

import pytest
import yaml

import chemcli
from chemcli.execution.slurm import submit_arrays, time_limit_minutes
from chemcli.parallel.resources import available_cores
from tests.support import assert_same_bits

# Never a cluster that merely happens to be there: these tests submit and signal jobs.
needs_slurm = pytest.mark.skipif(
    "CHEMCLI_TEST_SLURM" not in os.environ, reason="needs the private Slurm of .ci/with-slurm"
)
STUDY = {"kind": "direct", "model": {"s": 0.01}, "mesh": {"n": 10}, "walkers": {"count": 2000}, "times": 100, "seed": 1}
AWKWARD = "it's $(touch hit) 100%j"


def write(config, name="c.yaml"):
    Path(name).parent.mkdir(exist_ok=True)
    Path(name).write_text(yaml.safe_dump(config))
    return name


def wait_for(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.1)


def test_a_dry_run_prints_a_valid_script_and_writes_nothing(cli):
    name = write(STUDY | {"replicas": 5}, f"{AWKWARD}.yaml")
    options = ["--partition", "long", "--time", "2 h", "--cpus", 4, "--memory", "4 GB", "--max-concurrent", 2]
    status, script, _ = cli("submit", name, "--dry-run", *options, "--directive=--account=lab")
    directives = {line.removeprefix("#SBATCH ") for line in script.splitlines()}
    assert {
        "--array=0-4%2",
        "--partition=long",
        "--time=2:00:00",
        "--cpus-per-task=4",
        "--mem=4G",
        "--account=lab",
    } < directives
    # The folder does not exist, so the script leaves at its first line; but a shell has read the path.
    assert subprocess.run(["bash", "-c", script], capture_output=True, text=True).stderr.count(AWKWARD) == 1
    assert (status, os.listdir()) == (0, [name])


@pytest.mark.parametrize(
    "change", ['slurm.directives=["--qos=a\\ntouch hit"]', "slurm.partition=a b", "slurm.time=soon"]
)
def test_settings_that_would_break_the_script_are_refused(cli, change):
    status, _, errors = cli("submit", write(STUDY), "--dry-run", "--set", change)
    assert (status, change.partition("=")[0] in errors) == (2, True)


def test_time_limits_are_read_as_slurm_reads_them():
    texts = ["90", "10:30", "1:30:00", "2-0", "1-2:30", "1.5 h"]
    assert [time_limit_minutes(text) for text in texts] == [90, 11, 90, 2880, 1590, 90]


def test_many_cases_go_as_several_arrays(monkeypatch, tmp_path):
    Path("sbatch").write_text('#!/bin/sh\necho "$@" >> calls\nwc -l < calls\n')
    Path("sbatch").chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}:{os.environ['PATH']}")
    assert dict(submit_arrays(tmp_path, "job.sh", [0, 1, 2, 7, 2500], 3)) == {"1": 0, "2": 2000}
    assert Path("calls").read_text().splitlines() == [
        "--parsable --array=0-2,7-7%3 job.sh 0",
        "--parsable --array=500-500%3 --dependency=afterany:1 job.sh 2000",
    ]


def test_the_allocation_bounds_the_cores(monkeypatch):
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", "1")
    assert available_cores() == 1
    monkeypatch.delattr(os, "sched_getaffinity", raising=False)  # as on macOS
    monkeypatch.delenv("SLURM_CPUS_PER_TASK")
    assert 1 <= available_cores() <= os.cpu_count()


def counts(cli, folder):
    return json.loads(cli("status", folder, "--json")[1])["counts"]


@needs_slurm
def test_submit_freezes_the_inputs_and_collect_gives_the_local_file(cli):
    cases = {
        "a/b $(touch hit)": None,
        "other": {"seed": 2},
        "bad": {"kind": "pde", "times": 1e7, "projective": {"M": 9999, "allow_unstable": True}},
    }
    name = write(STUDY | {"signal": {"file": "my table.csv"}, "cases": cases}, f"{AWKWARD}/c.yaml")
    table = Path(AWKWARD, "my table.csv")
    table.write_text("x,S\n0,0\n2,0.05\n")
    with pytest.raises(chemcli.RunError) as local:
        chemcli.run(name, threads=1)
    assert cli("submit", name, "-o", f"{AWKWARD}/out.h5")[0] == 0
    table.write_text("spoilt")
    Path(name).write_text("spoilt")
    folder = f"{AWKWARD}/out.cases"
    wait_for(lambda: (found := counts(cli, folder))["running"] + found["queued"] == 0)
    assert counts(cli, folder) == {"done": 2, "failed": 1, "running": 0, "queued": 0, "stopped": 0, "missing": 0}
    status, _, errors = cli("collect", folder)
    assert (status, errors.endswith(": bad\n")) == (1, True)
    assert_same_bits(chemcli.open_result(f"{AWKWARD}/out.h5"), local.value.result)
    assert not list(Path().rglob("hit"))


@needs_slurm
def test_a_signalled_job_checkpoints_requeues_and_finishes(cli):
    name = write(STUDY | {"walkers": {"count": 100_000}, "times": 3e4, "checkpoint": {"every": 0}})
    job = json.loads(cli("submit", name, "--json")[1])["jobs"][0]
    wait_for(lambda: list(Path("runs/c.cases").glob("*.h5")))
    subprocess.run(["scancel", "--batch", "--signal=USR1", job], check=True)
    assert "still has jobs in the queue" in cli("submit", name, "--force")[2]
    wait_for(lambda: counts(cli, name)["done"])
    assert "Stopped by SIGUSR1" in Path(f"runs/c.cases/logs/{job}_0.log").read_text()
    assert cli("collect", name)[0] == 0
    assert_same_bits(chemcli.open_result("runs/c.h5"), chemcli.run(name))
