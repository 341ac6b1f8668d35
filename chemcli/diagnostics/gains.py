"""What a run saved, against plain simulation."""

from __future__ import annotations

import time
from collections.abc import Callable
from typing import NamedTuple

from chemcli.arrays import Array

_LONG_ENOUGH = 0.02  # seconds, for a timer to be trusted


class GainParts(NamedTuple):
    time: float
    space: float
    replicas: float

    @property
    def nominal(self) -> float:
        return self.time * self.space / self.replicas


def walkers_for_error(density: Array, error: float) -> float:
    """How many independent walkers give a histogram with this relative L2 error, on average.

    Cells with the shares p of N walkers have the variances p(1 − p)/N, so error² = (1 − Σp²)/(N Σp²).
    """
    squares = float(((density / density.sum()) ** 2).sum())
    return max(1.0, (1 - squares) / (squares * max(error, 1e-16) ** 2))


def seconds_per_unit(run: Callable[[float], float], first: float) -> float:
    """Time a sample that grows until it can be timed well. `run(size)` returns the work that it did."""
    run(first)  # compiles, and warms the caches
    while True:
        started = time.perf_counter()
        work = run(first)
        seconds = time.perf_counter() - started
        if seconds > _LONG_ENOUGH:
            return seconds / work
        first *= max(2.0, 1.5 * _LONG_ENOUGH / max(seconds, 1e-4))
