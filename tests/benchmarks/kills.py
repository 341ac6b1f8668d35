"""SIGKILL at random moments, over every kind that checkpoints."""

import os
import random
import tempfile
import time
from contextlib import chdir
from pathlib import Path

import chemcli
from chemcli.parallel import journal
from tests.benchmarks.timing import show
from tests.resumable import COMMON, RUNS, SCAN, TEETH, after, drafts, killed
from tests.support import assert_same_bits

KILLS = 1000
ON_TEETH = {"mesh": {"n": 12}, "seed": 5} | TEETH
CONFIGS = {name: COMMON | changes for name, changes in RUNS.items()} | {
    "reference": COMMON | {"kind": "pde", "discretization": "reference"},
    "steady": ON_TEETH | {"kind": "steady"},
    "closure": ON_TEETH | {"kind": "closure"},
    "continuation": ON_TEETH | {"kind": "continuation", "continuation": SCAN},
    "sweep": COMMON | RUNS["direct"] | {"replicas": 4},
}


def saves_kept():
    """In the result, or in a sweep's cases. Every file must open."""
    results = [chemcli.open_result(path) for path in list(Path().glob("out.h5")) or Path().glob("out.cases/*.h5")]
    cases = [case for result in results for case in result.cases.values() or [result]]
    return sum(1 + (case["time"].size if "time" in case else 0) for case in cases)


def kill_one_kind(config, wanted, rng):
    chemcli.run(config, threads=1)  # compiles
    started = time.perf_counter()
    whole = chemcli.run(config, overrides={"checkpoint.every": 0}, threads=1)
    seconds = time.perf_counter() - started
    count = in_a_write = finished = 0
    while count < wanted:
        with tempfile.TemporaryDirectory() as folder, chdir(folder):
            kept = 0
            # A sweep's worker processes would outlive the kill for a moment, and hold their cases.
            most_threads = 1 if "replicas" in config else 2
            while count < wanted and killed(
                config, "out.h5", after(rng.uniform(0, seconds / 2), rng.random() < 0.25), rng.randint(1, most_threads)
            ):
                count += 1
                in_a_write += bool(drafts())
                assert saves_kept() >= kept
                kept = saves_kept()
            assert_same_bits(whole, chemcli.run(config, "out.h5", resume=True, threads=1))
            assert not drafts(), (config, drafts())
            finished += 1
    return [count, in_a_write, finished]


def kills():
    rng = random.Random(1)
    each = -(-int(os.environ.get("KILLS", KILLS)) // len(CONFIGS))
    usual = journal.WORK_BETWEEN_PAUSES
    journal.WORK_BETWEEN_PAUSES = usual / 30  # so that these small runs checkpoint among their teeth too
    try:
        rows = [[name, *kill_one_kind(config, each, rng)] for name, config in CONFIGS.items()]
    finally:
        journal.WORK_BETWEEN_PAUSES = usual
    rows.append(["all", *(sum(row[column] for row in rows) for column in (1, 2, 3))])
    show("Kills", ["run", "kills", "with a draft on disk", "runs that ended in the same bits"], rows)
