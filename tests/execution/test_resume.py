import errno
import io
import os
import random
import signal
import subprocess
import time
from pathlib import Path

import pytest
import yaml

import chemcli
from chemcli.macro.staggered import Staggered
from chemcli.multiscale import bursts
from chemcli.parallel import journal
from chemcli.storage import storage
from tests.resumable import COMMON, RUNS, SCAN, TEETH, after, drafts, killed
from tests.support import CHEMCLI, CONFIGS, assert_same_bits, command, with_slow


def in_slices(config, most=400):
    """Stop after every slice, on changing numbers of threads."""
    for stops in range(most):
        try:
            return chemcli.run(
                config, "sliced.h5", overrides={"checkpoint.wall_time": 0}, resume=True, threads=1 + stops % 2
            ), stops
        except chemcli.Stopped:
            assert chemcli.open_result("sliced.h5").attrs["status"] == "stopped"
    raise AssertionError("the run makes no progress")


QUICK = (
    "pde",
    "pde, adaptive, field",
    "spectrum",
    "direct",
    "swimmers",
    "paper",
    "accurate",
    "coarse in a plane",
    "kinetic",
)


@pytest.mark.parametrize("name", with_slow(RUNS, *(name for name in RUNS if name not in QUICK)))
def test_stopping_resuming_and_extending_give_the_bits_of_an_unbroken_run(name):
    config = COMMON | RUNS[name]
    whole = chemcli.run(config)
    sliced, stops = in_slices(config)
    assert stops > 0
    assert_same_bits(whole, sliced)
    chemcli.run(config | {"times": config["times"][:1]}, "short.h5")
    assert_same_bits(whole, chemcli.run(config, "short.h5", resume=True))


def test_a_kinetic_steady_state_resumes():
    config = COMMON | RUNS["kinetic"] | {"kind": "steady", "walkers": {"method": "kinetic"}, "model": {"s": 0.1}}
    sliced, stops = in_slices(config)
    assert stops > 3
    assert_same_bits(chemcli.run(config), sliced)


@pytest.mark.slow
def test_a_continuation_resumes():
    config = yaml.safe_load((CONFIGS / "continuation.yaml").read_text()) | {"mesh": {"n": 16}}
    config["continuation"] |= {"steps": 2, "to": 2e-7}
    sliced, stops = in_slices(config)
    assert stops > 3
    assert_same_bits(chemcli.run(config), sliced)


@pytest.mark.parametrize(
    "kind",
    [
        {"kind": "coarse", "times": 700, "walkers": {"count": 1e8, "method": "coarse"}},
        {"kind": "steady"},
        pytest.param({"kind": "continuation", "continuation": SCAN}, marks=pytest.mark.slow),
    ],
    ids=lambda kind: kind["kind"],
)
@pytest.mark.slow
def test_a_run_can_stop_among_its_teeth(kind, monkeypatch, cli):
    config = {"mesh": {"n": 12}, "seed": 5} | TEETH | kind
    whole = chemcli.run(config)
    monkeypatch.setattr(journal, "WORK_BETWEEN_PAUSES", 3e5 if kind["kind"] != "continuation" else 1e6)
    with pytest.raises(chemcli.Stopped):
        chemcli.run(config, "sliced.h5", overrides={"checkpoint.wall_time": 0})
    assert storage.read_record(Path("sliced.h5"), checkpoint=True).checkpoint["journal.values"].size
    assert "stopped" in cli("report", "sliced.h5")[1]
    assert_same_bits(whole, in_slices(config)[0])
    assert_same_bits(whole, chemcli.run(config, overrides={"checkpoint.every": 0}))


@pytest.mark.parametrize("kind", [{"discretization": "reference"}, {}], ids=["alone", "after a run"])
def test_the_reference_solver_hears_a_signal_and_gains_on_the_wall_time(kind, monkeypatch):
    config = COMMON | {"kind": "pde"} | kind
    whole = chemcli.run(config)
    monkeypatch.setattr(journal, "WORK_BETWEEN_PAUSES", 1e5)
    steps = []
    inflow = Staggered.inflow

    def interrupted(solver, flux):
        steps.append(solver.cells)
        if len(steps) == 5:
            signal.raise_signal(signal.SIGUSR1)
        return inflow(solver, flux)

    monkeypatch.setattr(Staggered, "inflow", interrupted)
    with pytest.raises(chemcli.Stopped, match="SIGUSR1"):
        chemcli.run(config, "sliced.h5")
    assert len(steps) < 50
    sliced, stops = in_slices(config)
    assert stops > 0
    assert_same_bits(whole, sliced)


def test_long_teeth_go_a_replica_at_a_time_to_the_same_bits(monkeypatch):
    config = COMMON | RUNS["accurate"] | {"walkers": {"count": 1e8, "per_tooth": 2**17}}
    whole = chemcli.run(config)
    monkeypatch.setattr(bursts, "_LONG_BURST", 1)
    assert_same_bits(whole, chemcli.run(config))


def test_extension_without_a_kept_checkpoint_starts_again_to_the_same_bits():
    config = COMMON | RUNS["direct"] | {"checkpoint": {"keep_mb": 0}}
    chemcli.run(config | {"times": 700}, "out.h5")
    assert not storage.read_record(Path("out.h5"), checkpoint=True).checkpoint
    assert_same_bits(chemcli.run(config), chemcli.run(config, "out.h5", resume=True))


def test_a_drawn_seed_is_taken_up_again():
    config = COMMON | RUNS["direct"] | {"seed": None}
    sliced = in_slices(config)[0]
    assert_same_bits(sliced, chemcli.run(config | {"seed": sliced.attrs["seed"]}))


@pytest.mark.parametrize(
    ("key", "value"), [("model.s", 2e-3), ("seed", 6), ("times", [800, 3000]), ("walkers.count", 9)]
)
def test_changed_physics_is_refused_by_name_and_nothing_is_lost(key, value):
    chemcli.run(COMMON | RUNS["direct"], "out.h5")
    before = Path("out.h5").read_bytes()
    with pytest.raises(chemcli.InputError, match=f"{key}: "):
        chemcli.run(COMMON | RUNS["direct"], "out.h5", overrides={key: value}, resume=True)
    with pytest.raises(chemcli.InputError, match="--force"):
        chemcli.run(COMMON | RUNS["direct"], "out.h5")
    assert Path("out.h5").read_bytes() == before


def test_a_changed_input_file_is_refused():
    config = COMMON | {"kind": "pde", "signal": {"file": "s.csv"}}
    Path("s.csv").write_text("x,S\n0,0\n2,0.01\n")
    chemcli.run(config, "out.h5")
    Path("s.csv").write_text("x,S\n0,0\n2,0.02\n")
    with pytest.raises(chemcli.InputError, match=r"signal\.file: names a file that has changed"):
        chemcli.run(config, "out.h5", resume=True)


def test_a_full_disk_keeps_the_last_checkpoint(monkeypatch):
    class Full(io.FileIO):
        def write(self, data):
            if self.tell() > 5000:
                raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
            return super().write(data)

    config = COMMON | RUNS["direct"]
    with pytest.raises(chemcli.Stopped):
        chemcli.run(config, "out.h5", overrides={"checkpoint.wall_time": 0})
    before = Path("out.h5").read_bytes()
    with monkeypatch.context() as patch:
        patch.setattr(storage, "_PatientFile", type("OnFullDisk", (storage._PatientFile, Full), {}))
        with pytest.raises(chemcli.RunError, match=r"No space left on device.*is kept"):
            chemcli.run(config, "out.h5", resume=True)
    assert (os.listdir(), Path("out.h5").read_bytes()) == (["out.h5"], before)
    assert_same_bits(chemcli.run(config), chemcli.run(config, "out.h5", resume=True))


LONG = COMMON | {"kind": "direct", "walkers": {"count": 20_000}, "reference": False, "checkpoint": {"every": 0}}


def start(end):
    """The command, once it has written a checkpoint. It writes one after every window."""
    Path("long.yaml").write_text(yaml.safe_dump(LONG | {"times": [1000, end]}))
    before = Path("out.h5").stat().st_mtime_ns if Path("out.h5").exists() else None
    process = subprocess.Popen(
        [*CHEMCLI, "run", "long.yaml", "-o", "out.h5", "--resume", "--threads", "1"], stderr=subprocess.PIPE, text=True
    )
    while process.poll() is None and (not Path("out.h5").exists() or Path("out.h5").stat().st_mtime_ns == before):
        time.sleep(0.002)
    return process


@pytest.mark.parametrize(
    "number", with_slow([signal.SIGINT, signal.SIGTERM, signal.SIGUSR1], signal.SIGTERM, signal.SIGUSR1)
)
def test_a_signal_stops_the_run_with_a_checkpoint_that_can_be_read(number, cli):
    process = start(1e8)
    second = command("run", "long.yaml", "-o", "out.h5", "--force")
    process.send_signal(number)
    assert number.name in process.communicate()[1]
    assert (process.returncode, second.returncode) == (75, 2)
    assert "being written by another job" in second.stderr
    assert "stopped" in cli("report", "out.h5")[1]
    assert cli("plot", "out.h5")[0] == 0


@pytest.mark.slow
def test_twenty_kills_leave_a_readable_file_and_the_same_bits():
    config = LONG | {"times": [1000, 2e5]}
    whole = chemcli.run(config, overrides={"checkpoint.every": 100})
    with pytest.raises(chemcli.Stopped):
        chemcli.run(config, "out.h5", overrides={"checkpoint.wall_time": 0})
    rng, during_a_write = random.Random(1), 0
    for kill in range(20):
        assert killed(config, "out.h5", after(rng.uniform(0.05, 0.2), in_a_write=kill % 2))
        during_a_write += bool(drafts())
        assert storage.read_record(Path("out.h5"), checkpoint=True).checkpoint["run.walkers"].size == 20 * 1024
    assert during_a_write >= 3
    assert_same_bits(chemcli.run(config, "out.h5", resume=True), whole)
    assert os.listdir() == ["out.h5"]
