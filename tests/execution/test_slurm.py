import json
import os
import re
import shlex
import subprocess
from pathlib import Path

import pytest
import yaml

import chemcli
from chemcli.execution.slurm.commands import active_tasks, submit_arrays
from chemcli.execution.slurm.options import time_limit_minutes
from tests.support import CHEMCLI, MPIEXEC, assert_same_bits, command, wait_for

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


@pytest.mark.parametrize(
    "directive", ["-a 1-3", "-a1", "-HD/", "--arr=1", "--ch /", "--qos=a -a 2", "--quiet", "--qos=a b", "-J 'a"]
)
def test_reserved_options_are_known_in_every_spelling(cli, directive):
    status, _, errors = cli("submit", write(STUDY), "--dry-run", f"--directive={directive}")
    assert (status, "slurm.directives" in errors) == (2, True)


def test_other_options_pass_and_a_time_among_them_sets_the_signal(cli):
    directives = ["-Aa", "--wait", "--time=UNLIMITED", "--wait-all-nodes=1", "--comment='a -a b'", "-J D", "-t 2"]
    status, script, _ = cli("submit", write(STUDY | {"slurm": {"directives": directives}}), "--dry-run")
    assert (status, "--time=0:02:00" in script, "--signal" in script) == (0, True, False)


@pytest.fixture
def fake(monkeypatch, tmp_path):
    """Puts a shell script in a Slurm command's place."""
    monkeypatch.setenv("PATH", f"{tmp_path}:{os.environ['PATH']}")

    def install(**scripts):
        for name, text in scripts.items():
            Path(name).write_text(f'#!/bin/sh\necho "$@" >> {tmp_path}/{name}.calls\n{text}\n')
            Path(name).chmod(0o755)

    return install


def test_many_cases_go_as_arrays_of_the_sites_size(fake, tmp_path):
    fake(sbatch="wc -l < sbatch.calls", scontrol="echo 'MaxArraySize   = 100'")
    assert list(submit_arrays(tmp_path, "job.sh", [], [0, 1, 2, 7, 150], 3)) == [("1", 0, 4), ("2", 150, 1)]
    assert Path("sbatch.calls").read_text().splitlines() == [
        "--parsable --array=0-2,7-7%3 job.sh 0",
        "--parsable --array=0-0%3 --dependency=afterany:1 job.sh 150",
    ]


def test_a_job_on_another_cluster_is_looked_for_there(fake, cli):
    """Several clusters need an accounting database, which the private Slurm lacks."""
    fake(sbatch="echo '7;far'", scontrol="", squeue='case "$*" in *--clusters=far*) echo "7 0 PENDING";; esac')
    assert json.loads(cli("submit", write(STUDY), "--directive=--clusters=far", "--json")[1])["jobs"] == ["7"]
    assert counts(cli, "c.yaml")["queued"] == 1


def counts(cli, folder):
    return json.loads(cli("status", folder, "--json")[1])["counts"]


@pytest.mark.slow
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


@pytest.mark.slow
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


def queue(*fields):
    words = ["squeue", "--noheader", "--array", "--format=" + " ".join(fields)]
    return subprocess.run(words, capture_output=True, text=True, check=True).stdout.splitlines()


@pytest.fixture
def held():
    """Settings under which jobs stay in the queue. They are cancelled afterwards."""
    yield {"directives": ["--hold"]}
    jobs = list(json.loads(Path("runs/c.cases/jobs.json").read_text()))
    subprocess.run(["scancel", *jobs], check=True)
    wait_for(lambda: not active_tasks(jobs))


@pytest.mark.slow
@needs_slurm
def test_variables_neither_override_a_job_nor_hide_it(cli, monkeypatch, held):
    name = write(STUDY | {"slurm": held | {"time": "2:00:00"}})
    with monkeypatch.context() as patch:
        for variable, value in {"SBATCH_TIMELIMIT": "1", "SBATCH_WAIT": "1", "SQUEUE_STATES": "RUNNING"}.items():
            patch.setenv(variable, value)
        assert command("submit", name).returncode == 0
        assert counts(cli, name)["queued"] == 1
        assert json.loads(cli("submit", name, "--resume", "--json")[1])["jobs"] == []
    assert queue("%l") == ["2:00:00"]


@pytest.mark.slow
@needs_slurm
def test_a_sweep_past_the_job_limit_is_recorded_and_the_rest_can_follow(cli, held):
    """The private Slurm takes 50 jobs, in arrays of 20."""
    name = write(STUDY | {"replicas": 60, "slurm": held})
    status, _, errors = cli("submit", name)
    sent = len(queue("%i"))
    assert (status, 20 < sent <= 50, f"{sent} of 60 cases were submitted" in errors) == (1, True, True)
    states = list(json.loads(cli("status", name, "--json")[1])["cases"].values())
    assert states == ["queued"] * sent + ["missing"] * (60 - sent)
    first = next(iter(json.loads(Path("runs/c.cases/jobs.json").read_text())))
    subprocess.run(["scancel", first], check=True)
    for index in range(20):  # as if they had run
        assert cli("run", "runs/c.cases/study.yaml", "--case", index, "-o", "runs/c.cases")[0] == 0
    wait_for(lambda: cli("submit", name, "--resume")[0] == 0)  # once Slurm has forgotten the first array
    assert (counts(cli, name)["queued"], len(queue("%i"))) == (40, 40)


@pytest.mark.slow
@needs_slurm
def test_a_job_runs_its_setup_and_takes_its_limit_from_slurm(cli, monkeypatch):
    setup = ["export SEEN=yes  # like module load", "echo $SEEN > seen", '[ "$index" = 0 ]', "set -x"]
    name = write(STUDY | {"replicas": 2, "slurm": {"setup": setup, "directives": ["--hold"]}})
    with monkeypatch.context() as patch:  # as in a shell that srun started
        for variable in ("SLURM_STEP_NUM_TASKS", "PMI_SIZE"):
            patch.setenv(variable, "2")
        patch.setenv("SQUEUE_STATES", "PENDING")
        (job,) = json.loads(cli("submit", name, "--json")[1])["jobs"]
    subprocess.run(["scontrol", "update", f"JobId={job}", "TimeLimit=8"], check=True)
    subprocess.run(["scontrol", "release", job], check=True)
    wait_for(lambda: not active_tasks([job]))
    assert list(json.loads(cli("status", name, "--json")[1])["cases"].values()) == ["done", "failed"]
    assert Path("runs/c.cases/seen").read_text() == "yes\n"
    budget = int(re.search(r"--wall-time (\d+)", Path(f"runs/c.cases/logs/{job}_0.log").read_text())[1])
    assert 330 < budget <= 360


@pytest.mark.slow
@needs_slurm
def test_the_tasks_of_a_plain_srun_each_run_their_own_case(cli):
    name = write(STUDY | {"replicas": 2})
    task = f'{shlex.join(CHEMCLI)} run {name} --case "$SLURM_PROCID"'
    subprocess.run(["srun", "--ntasks=2", "--mpi=none", "bash", "-c", task], check=True, timeout=120)
    assert counts(cli, name)["done"] == 2


@pytest.mark.slow
@needs_slurm
@pytest.mark.skipif(MPIEXEC is None, reason="needs mpi4py and mpich")
def test_the_tasks_of_srun_with_pmi_are_ranks():
    assert command("run", write(STUDY), launcher=["srun", "--ntasks=2", "--mpi=pmi2"]).returncode == 0
    assert chemcli.open_result("runs/c.h5").attrs["ranks"] == 2
