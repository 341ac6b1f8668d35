import os

import pytest

from chemcli.parallel import resources
from chemcli.parallel.resources import available_cores, available_memory


def test_the_allocation_bounds_the_cores(monkeypatch):
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", "1")
    assert available_cores() == 1
    monkeypatch.delattr(os, "sched_getaffinity", raising=False)  # as on macOS
    monkeypatch.delenv("SLURM_CPUS_PER_TASK")
    assert 1 <= available_cores() <= os.cpu_count()


@pytest.fixture
def node(monkeypatch):
    """Eight cores, and the files of the kernel that are given."""
    files = {}
    monkeypatch.setattr(resources, "_read", lambda path: files.get(path, ""))
    monkeypatch.setattr(resources, "affinity", lambda: list(range(8)))
    monkeypatch.delenv("SLURM_CPUS_PER_TASK", raising=False)
    return files


def test_ranks_share_the_cores_that_their_masks_have_in_common(node):
    assert available_cores([range(8, 16)]) == 8
    assert available_cores([range(8)] * 3) == 2
    assert available_cores([range(4, 12)]) == 6
    assert available_cores([range(8)] * 20) == 1


def test_limits_of_cgroup_v1_are_found_above_the_jobs_own_group(node):
    node["/proc/self/cgroup"] = "9:memory:/slurm/job_7/step_0\n4:cpu,cpuacct:/slurm/job_7\n0::/\n"
    node["/sys/fs/cgroup/memory/slurm/job_7/step_0/memory.limit_in_bytes"] = "9223372036854771712\n"
    node["/sys/fs/cgroup/memory/slurm/job_7/memory.limit_in_bytes"] = "1000000\n"
    node["/sys/fs/cgroup/cpu/slurm/job_7/cpu.cfs_quota_us"] = "400000\n"
    node["/sys/fs/cgroup/cpu/slurm/job_7/cpu.cfs_period_us"] = "100000\n"
    assert (available_memory(), available_cores(), available_cores([range(8, 16)])) == (10**6, 4, 2)


def test_limits_of_cgroup_v2(node):
    node |= {"/proc/self/cgroup": "0::/job/step\n", "/sys/fs/cgroup/job/memory.max": "5000\n"}
    node |= {"/sys/fs/cgroup/job/step/memory.max": "max\n", "/sys/fs/cgroup/cpu.max": "250000 100000\n"}
    assert (available_memory(), available_cores()) == (5000, 3)
