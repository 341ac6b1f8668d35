import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest
import yaml

import chemcli
from chemcli.parallel.launchers import launched_ranks
from chemcli.parallel.resources import available_cores
from tests.support import CHEMCLI, MPIEXEC, OPEN_MPI, assert_same_bits, command, wait_for

needs_mpi = pytest.mark.skipif(MPIEXEC is None, reason="needs mpi4py and mpiexec: pip install '.[mpi]' mpich")
TWO = [MPIEXEC, "-n", "2"]
COMMON = {"model": {"s": 1e-3}, "mesh": {"n": 20}, "times": [100, 1500], "seed": 1, "reference": False}
FIELD = {"model": {"name": "bacterial"}, "field": {"secretion": 1e-3}}
PLAIN = {"count": 1e8, "method": "walkers"}
CASES = {
    "direct": {"kind": "direct", "walkers": {"count": 300_001}, "times": [10, 50]},
    "fewer blocks than ranks": {"kind": "direct", "walkers": {"count": 100}},
    "bacteria in a field": {"kind": "direct", "walkers": {"count": 1000}} | FIELD,
    "swimmers": {"kind": "direct", "walkers": {"count": 70_001}, "mesh": {"length": [1, 1], "n": 4}, "times": [2, 5]},
    "one block of swimmers, with a field and tracks": {
        "kind": "direct",
        "walkers": {"count": 100},
        "mesh": {"length": [1, 1, 1], "n": 2, "boundary": "absorb"},
        "tracks": {"count": 2, "every": 50},
    }
    | FIELD,
    "coarse in a plane": {"kind": "coarse", "walkers": {"count": 1e8}, "mesh": {"length": [2, 1], "n": 4}},
    "swimmers in batches": {"kind": "coarse", "walkers": PLAIN, "mesh": {"length": [2, 1], "n": 2}, "tolerance": 0.03},
    "growth": {
        "kind": "direct",
        "walkers": {"count": 3000},
        "mesh": {"length": 0.05, "n": 5, "boundary": "absorb"},
        "signal": {"S": 0},
        "growth": {"birth": 0.01, "death": "1e-4*N", "max_walkers": 5000},
        "times": [100, 400],
    },
    "paper": {"kind": "coarse", "walkers": {"count": 1e6, "scheme": "paper"}},
    "split walkers": {"kind": "coarse", "walkers": PLAIN, "model": {"name": "bacterial"}, "tolerance": 0.05},
    "coupled walkers": {"kind": "coarse", "walkers": PLAIN, "tolerance": 0.1} | FIELD,
    "accurate": {"kind": "coarse", "walkers": {"count": 1e8}},
}


def write(config):
    Path("c.yaml").write_text(yaml.safe_dump(COMMON | config))
    return "c.yaml"


@needs_mpi
@pytest.mark.slow
def test_two_ranks_give_the_bits_of_one():
    done = command("run", write({"cases": CASES}), "-o", "two.h5", "--json", launcher=TWO)
    assert (done.returncode, done.stdout.count("\n")) == (0, 1), done.stderr
    two = chemcli.open_result("two.h5")
    assert {case.attrs["ranks"] for case in two.cases.values()} == {2}
    assert_same_bits(two, chemcli.run("c.yaml", threads=1))


@needs_mpi
@pytest.mark.slow
def test_a_checkpoint_moves_between_ranks():
    write(CASES["direct"] | {"times": [10, 20, 30], "seed": None})
    assert command("run", "c.yaml", "-o", "out.h5", "--wall-time", 0, launcher=TWO).returncode == 75
    assert command("run", "c.yaml", "-o", "out.h5", "--wall-time", 0, "--resume").returncode == 75
    assert command("run", "c.yaml", "-o", "out.h5", "--resume", launcher=TWO).returncode == 0
    found = chemcli.open_result("out.h5")
    assert_same_bits(found, chemcli.run("c.yaml", overrides={"seed": found.attrs["seed"]}))
    refused = command("run", "c.yaml", "-o", "out.h5", launcher=TWO)
    assert (refused.returncode, refused.stderr.count("--force")) == (2, 1)


@needs_mpi
@pytest.mark.slow
def test_one_failing_rank_ends_the_job():
    source = (
        "from mpi4py import MPI\nassert MPI.COMM_WORLD.rank == 0\ndef turning_rate(y, S, slope, p):\n    return 1\n"
    )
    Path("one_sided.py").write_text(source)
    done = command("run", write(CASES["direct"] | {"model": {"file": "one_sided.py"}}), launcher=TWO)
    assert done.returncode != 0
    assert "one_sided.py:2: AssertionError" in done.stderr


def test_ranks_without_the_extra_are_told_what_to_install(cli, monkeypatch):
    monkeypatch.setitem(sys.modules, "mpi4py", None)
    monkeypatch.setenv("PMI_SIZE", "2")
    status, _, errors = cli("run", write(CASES["direct"]))
    assert (status, "pip install mpi4py" in errors, os.listdir()) == (2, True, ["c.yaml"])


@needs_mpi
@pytest.mark.parametrize(
    ("second", "what"), [(["--case", "1"], "cases"), (["--case", "0", "--set", "seed=2"], "settings")]
)
def test_ranks_that_were_given_different_runs_refuse(second, what):
    run = [*CHEMCLI, "run", write(CASES["direct"] | {"sweep": {"signal.alpha": [0, 0.5]}}), "-o", "out.h5"]
    words = [MPIEXEC, "-n", "1", *run, "--case", "0", ":", "-n", "1", *run, *second]
    done = subprocess.run(words, capture_output=True, text=True, timeout=120)
    assert (done.returncode, done.stderr.count(f"ranks 0 and 1 have different {what}")) == (2, 1)
    assert os.listdir() == ["c.yaml"]


@needs_mpi
def test_ranks_share_the_cores_of_a_task():
    environment = os.environ | {"SLURM_CPUS_PER_TASK": str(available_cores())}  # as under sbatch --cpus-per-task
    assert command("run", write(CASES["fewer blocks than ranks"]), launcher=TWO, env=environment).returncode == 0
    assert chemcli.open_result("runs/c.h5").attrs["threads"] == max(1, available_cores() // 2)


@pytest.mark.parametrize(
    ("variables", "ranks"),
    [
        ({"SLURM_STEP_NUM_TASKS": "4"}, 1),
        ({"SLURM_STEP_NUM_TASKS": "4", "PMIX_RANK": "0"}, 4),
        ({"PALS_RANKID": "0"}, None),
        ({"PMI_SIZE": "4", "CHEMCLI_MPI": "0"}, 1),
    ],
)
def test_what_counts_as_an_mpi_launch(monkeypatch, variables, ranks):
    monkeypatch.setattr(os, "environ", variables)
    assert launched_ranks() == ranks


@pytest.mark.slow
@pytest.mark.skipif(OPEN_MPI is None, reason="needs mpi4py and Debian's openmpi-bin")
@pytest.mark.parametrize("number", [signal.SIGUSR1, signal.SIGTERM])
def test_a_stop_under_open_mpi_leaves_a_checkpoint(number):
    write(CASES["direct"] | {"times": 1e8})
    on_this_machine = ["--mca", "btl", "self,vader", "--mca", "pml", "ob1", "--mca", "oob_tcp_if_include", "lo"]
    launcher = [OPEN_MPI, "--allow-run-as-root", "--oversubscribe", *on_this_machine, "-n", "2"]
    environment = os.environ | {"MPI4PY_LIBMPI": "libmpi.so.40"}
    with subprocess.Popen([*launcher, *CHEMCLI, "run", "c.yaml"], env=environment, stderr=subprocess.PIPE) as process:
        try:
            wait_for(Path("runs/c.h5").exists)  # whenever the kill comes, there is one already
        finally:
            process.send_signal(number)
        assert b"send mpirun SIGUSR1" in process.communicate()[1]
    assert number == signal.SIGTERM or process.returncode == 75
    with pytest.raises(chemcli.Stopped):
        chemcli.run("c.yaml", "runs/c.h5", overrides={"checkpoint.wall_time": 0}, resume=True)
