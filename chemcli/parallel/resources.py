"""The cores and memory that this process may really use."""

from __future__ import annotations

import math
import os
import platform
from collections import Counter
from collections.abc import Collection, Sequence
from fractions import Fraction
from pathlib import Path

# Threaded BLAS gains nothing on our small matrices, oversubscribes the cores, and changes the last bits.
SINGLE_THREADED_BLAS = dict.fromkeys(("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1")


def _read(path: str) -> str:
    try:
        return Path(path).read_text()
    except OSError:
        return ""


def _cgroup(controller: str, *names: str) -> list[list[str]]:
    """The words of these settings, for our own group and every group above it. Version 2 names no controller."""
    groups = []
    for line in _read("/proc/self/cgroup").splitlines():
        _, controllers, own = line.split(":", 2)
        if controller in controllers.split(","):
            groups += [f"/sys/fs/cgroup/{controller}{folder}" for folder in (Path(own), *Path(own).parents)]
    return [" ".join(_read(os.path.normpath(f"{group}/{name}")) for name in names).split() for group in groups]


def affinity() -> list[int]:
    """The cores that this process may run on."""
    return sorted(os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else range(os.cpu_count() or 1))


def available_cores(neighbours: Sequence[Collection[int]] = ()) -> int:
    """The least of the affinity mask, the cgroup quota and Slurm's allocation. `cpu_count` sees the whole node.

    `neighbours` are the affinities of the other ranks on this node. A core is shared among all who may run on it.
    """
    sharers = Counter(core for cores in neighbours for core in cores)
    bounds = [math.floor(sum(Fraction(1, 1 + sharers[core]) for core in affinity()))]
    for words in (*_cgroup("", "cpu.max"), *_cgroup("cpu", "cpu.cfs_quota_us", "cpu.cfs_period_us")):
        if len(words) == 2 and all(word.isdigit() for word in words):
            bounds.append(math.ceil(int(words[0]) / int(words[1])) // (1 + len(neighbours)))
    if os.environ.get("SLURM_CPUS_PER_TASK", "").isdigit():
        bounds.append(int(os.environ["SLURM_CPUS_PER_TASK"]))
    return max(1, min(bounds))


def available_memory() -> int:
    """In bytes."""
    bounds = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")]
    for words in (*_cgroup("", "memory.max"), *_cgroup("memory", "memory.limit_in_bytes")):
        if words and words[0].isdigit():
            bounds.append(int(words[0]))
    return min(bounds)


def cpu_name() -> str:
    for line in _read("/proc/cpuinfo").splitlines():
        if line.startswith("model name"):
            return line.partition(":")[2].strip()
    return platform.processor() or platform.machine()
