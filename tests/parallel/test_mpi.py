import os
import sys
from pathlib import Path

import pytest
import yaml

import chemcli
from tests.support import MPIEXEC, assert_same_bits, command

needs_mpi = pytest.mark.skipif(MPIEXEC is None, reason="needs mpi4py and mpiexec: pip install '.[mpi]' mpich")
TWO = [MPIEXEC, "-n", "2"]
COMMON = {"model": {"s": 1e-3}, "mesh": {"n": 20}, "times": [100, 1500], "seed": 1, "reference": False}
FIELD = {"model": {"name": "bacterial"}, "field": {"secretion": 1e-3}}
PLAIN = {"count": 1e8, "method": "walkers"}
CASES = {
    "direct": {"kind": "direct", "walkers": {"count": 300_001}, "times": [10, 50]},
    "fewer blocks than ranks": {"kind": "direct", "walkers": {"count": 100}},
    "bacteria in a field": {"kind": "direct", "walkers": {"count": 1000}} | FIELD,
    "paper": {"kind": "coarse", "walkers": {"count": 1e6, "scheme": "paper"}},
    "split walkers": {"kind": "coarse", "walkers": PLAIN, "model": {"name": "bacterial"}, "tolerance": 0.05},
    "coupled walkers": {"kind": "coarse", "walkers": PLAIN, "tolerance": 0.1} | FIELD,
    "accurate": {"kind": "coarse", "walkers": {"count": 1e8}},
}


def write(config):
    Path("c.yaml").write_text(yaml.safe_dump(COMMON | config))
    return "c.yaml"


@needs_mpi
def test_two_ranks_give_the_bits_of_one():
    done = command("run", write({"cases": CASES}), "-o", "two.h5", "--json", launcher=TWO)
    assert (done.returncode, done.stdout.count("\n")) == (0, 1), done.stderr
    two = chemcli.open_result("two.h5")
    assert {case.attrs["ranks"] for case in two.cases.values()} == {2}
    assert_same_bits(two, chemcli.run("c.yaml", threads=1))


@needs_mpi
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
