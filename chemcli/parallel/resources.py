"""The cores and memory that this process may really use."""

from __future__ import annotations

import math
import os
import platform
from pathlib import Path

# Threaded BLAS gains nothing on our small matrices, oversubscribes the cores, and changes the last bits.
SINGLE_THREADED_BLAS = dict.fromkeys(("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1")


def _read(path: str) -> str:
    try:
        return Path(path).read_text()
    except OSError:
        return ""


def _cgroup(name: str) -> list[list[str]]:
    """A version 2 setting of our own group and of every group above it."""
    own = next((line[3:] for line in _read("/proc/self/cgroup").splitlines() if line.startswith("0::")), "/")
    return [_read(f"/sys/fs/cgroup{folder}/{name}").split() for folder in (Path(own), *Path(own).parents)]


def available_cores() -> int:
    """The least of the affinity mask, the cgroup quota and Slurm's allocation. `cpu_count` sees the whole node."""
    bounds = [len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1]
    old_style = [_read(f"/sys/fs/cgroup/cpu/cpu.cfs_{name}_us").strip() for name in ("quota", "period")]
    for words in (*_cgroup("cpu.max"), old_style):
        if len(words) == 2 and all(word.isdigit() for word in words):
            bounds.append(math.ceil(int(words[0]) / int(words[1])))
    if os.environ.get("SLURM_CPUS_PER_TASK", "").isdigit():
        bounds.append(int(os.environ["SLURM_CPUS_PER_TASK"]))
    return max(1, min(bounds))


def available_memory() -> int:
    """In bytes."""
    bounds = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")]
    for words in (*_cgroup("memory.max"), _read("/sys/fs/cgroup/memory/memory.limit_in_bytes").split()):
        if words and words[0].isdigit():
            bounds.append(int(words[0]))
    return min(bounds)


def cpu_name() -> str:
    for line in _read("/proc/cpuinfo").splitlines():
        if line.startswith("model name"):
            return line.partition(":")[2].strip()
    return platform.processor() or platform.machine()
