"""The threads, and perhaps the MPI ranks, that share one run.

Every rank runs the same Python and holds the same coarse state. Only the walkers' work is divided, into items
whose results do not depend on who ran them.
"""

from __future__ import annotations

import itertools
import math
from collections import deque
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import numpy as np

from chemcli.arrays import Array
from chemcli.errors import ChemcliError, InputError, RunError
from chemcli.parallel.interpreter import InterpreterTurns
from chemcli.parallel.journal import Journal
from chemcli.parallel.memo import Memo

T = TypeVar("T")
_SMALLEST_PIECE = 5e4  # walkers × model time that outweigh handing a task over


class Executor:
    """One process. `MpiExecutor` overrides how processes talk."""

    rank = 0
    ranks = 1

    def __init__(self, threads: int = 1) -> None:
        self.threads = threads
        self.journal = Journal()
        self.memo = Memo()
        self.turns = InterpreterTurns()
        self._pool = ThreadPoolExecutor(threads - 1) if threads > 1 else None

    def close(self) -> None:
        if self._pool is not None:
            self._pool.shutdown()

    def share(self, items: int) -> range:
        """This rank's items."""
        return range(items * self.rank // self.ranks, items * (self.rank + 1) // self.ranks)

    def spread(self, items: range, task: Callable[[int, int], T], work: float) -> list[T]:
        """Run `task(start, stop)` over the items on this rank's threads. The results come in order."""
        smallest = math.ceil(len(items) * max(_SMALLEST_PIECE * self.ranks / max(work, 1), 0.01 / self.threads))
        if self._pool is None or 2 * smallest > len(items) or not items:
            return [task(items.start, items.stop)]
        # Pieces shrink, so that there are few of them and yet all threads finish together.
        cuts = [items.start]
        while (left := items.stop - cuts[-1]) > 0:
            cuts.append(cuts[-1] + min(left, max(smallest, left // (2 * self.threads))))
        waiting = deque(itertools.pairwise(cuts))
        results = dict[int, T]()

        def drain() -> None:
            while True:
                try:
                    start, stop = waiting.popleft()
                except IndexError:
                    return
                results[start] = task(start, stop)

        helpers = [self._pool.submit(drain) for _ in range(min(self.threads, len(waiting)) - 1)]
        drain()
        for helper in helpers:
            helper.result()
        return [results[start] for start in cuts[:-1]]

    def map(self, items: int, task: Callable[[int, int], Array], work: float) -> Array:
        """One row for each item, on every rank."""
        return np.concatenate(self.exchange(np.concatenate(self.spread(self.share(items), task, work))))

    def exchange(self, rows: Array) -> list[Array]:
        """Every rank's rows, on every rank."""
        return [rows]

    def add(self, counts: Array) -> Array:
        """The sum over ranks of whole numbers, which no order of addition can change."""
        return counts

    def gather(self, rows: Array) -> Array:
        """Every rank's rows, joined on rank 0."""
        return rows

    def lead(self, task: Callable[[], Any]) -> Any:
        """Run a task on rank 0 alone. Its result, or its error, reaches every rank."""
        if self.ranks == 1:
            return task()
        outcome: list[Any] = [0, None]
        try:
            outcome[1] = task() if self.rank == 0 else None
        except ChemcliError as error:
            outcome = [error.exit_status, str(error)]
        status, result = self.decide(outcome)
        if status:
            raise (InputError if status == InputError.exit_status else RunError)(result)
        return result

    def poll(self, answer: Any) -> list[Any]:
        """Every rank's answer, anything that JSON can hold, on every rank."""
        return [answer]

    def decide(self, verdict: Any) -> Any:
        """Rank 0's verdict, anything that JSON can hold, on every rank."""
        return verdict
