"""MPI ranks as an executor. Only raw buffers are sent; nothing is pickled."""

from __future__ import annotations

import json
import sys
import time
from typing import Any

import numpy as np

from chemcli.arrays import Array
from chemcli.errors import InputError
from chemcli.parallel.executor import Executor
from chemcli.parallel.launchers import launched_ranks
from chemcli.parallel.resources import affinity, available_cores

_PIECE = 1 << 30  # MPI counts are 32-bit
APART = "To run each process by itself, set CHEMCLI_MPI=0"


def open_executor(threads: int | None) -> Executor:
    ranks = launched_ranks()
    if ranks == 1:
        return Executor(threads or available_cores())
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError, OSError):
        remedy = "install the mpi extra (pip install mpi4py, and mpich if the machine has no MPI)"
        raise InputError(f"this is an MPI launch, but mpi4py cannot be loaded; {remedy}. {APART}") from None
    if ranks is not None and MPI.COMM_WORLD.size != ranks:
        remedy = "use the mpiexec of the MPI that mpi4py loads, or srun --mpi=pmi2"
        raise InputError(f"{ranks} ranks were started, but MPI sees {MPI.COMM_WORLD.size}; {remedy}. {APART}")
    node = MpiExecutor(MPI.COMM_WORLD.Split_type(MPI.COMM_TYPE_SHARED), 1)
    neighbours = node.poll(affinity())
    del neighbours[node.rank]
    return MpiExecutor(MPI.COMM_WORLD.Dup(), threads or available_cores(neighbours))


def _world() -> Any:
    mpi = sys.modules.get("mpi4py.MPI")
    return mpi.COMM_WORLD if mpi is not None and mpi.COMM_WORLD.size > 1 else None


def is_leader() -> bool:
    return _world() is None or _world().rank == 0


def fails_alone() -> bool:
    """Whether other ranks are still at work, and would wait for this one for ever."""
    if _world() is None:
        return False
    everyone = _world().Ibarrier()
    deadline = time.monotonic() + 5
    while not everyone.Test():
        if time.monotonic() > deadline:
            return True
        time.sleep(0.01)
    return False


def abort_ranks(status: int) -> None:
    sys.stderr.flush()
    time.sleep(0.2)  # lets the launcher pass the message on
    _world().Abort(status)


class MpiExecutor(Executor):
    def __init__(self, world: Any, threads: int) -> None:
        super().__init__(threads)
        self.world = world
        self.rank = world.rank
        self.ranks = world.size

    def _lengths(self, rows: Array) -> Array:
        lengths = np.empty(self.ranks, np.int64)
        self.world.Allgather(np.array([len(rows)], np.int64), lengths)
        return lengths

    def exchange(self, rows: Array) -> list[Array]:
        lengths = self._lengths(rows)
        joined = np.empty((lengths.sum(), *rows.shape[1:]), rows.dtype)
        self.world.Allgatherv(np.ascontiguousarray(rows), (joined, lengths * int(np.prod(rows.shape[1:]))))
        return [joined]

    def add(self, counts: Array) -> Array:
        total = np.empty_like(counts)
        self.world.Allreduce(counts, total)
        return total

    def gather(self, rows: Array) -> Array:
        ends = np.cumsum(self._lengths(rows))
        if self.rank:
            for piece in _pieces(rows):
                self.world.Send(piece, dest=0)
            return rows
        joined = np.empty((ends[-1], *rows.shape[1:]), rows.dtype)
        joined[: ends[0]] = rows
        for rank in range(1, self.ranks):
            for piece in _pieces(joined[ends[rank - 1] : ends[rank]]):
                self.world.Recv(piece, source=rank)
        return joined

    def poll(self, answer: Any) -> list[Any]:
        text = np.frombuffer(f"{json.dumps(answer)}\n".encode(), np.uint8)
        return [json.loads(line) for line in self.exchange(text)[0].tobytes().splitlines()]

    def decide(self, verdict: Any) -> Any:
        text = np.frombuffer(json.dumps(verdict).encode() if self.rank == 0 else b"", np.uint8)
        return json.loads(self.exchange(text)[0].tobytes())


def _pieces(rows: Array) -> list[Array]:
    flat = rows.reshape(-1)
    return [flat[start : start + _PIECE] for start in range(0, flat.size, _PIECE)]
