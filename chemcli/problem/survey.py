"""The given signal, sampled finely enough to tell what a run will meet."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from chemcli.arrays import Array
from chemcli.problem.problem import Problem

_PLACES_IN_A_FIXED_SIGNAL = 8001
_PLACES_IN_A_CHANGING_ONE = 501
_TIMES = 101
_UNEVENNESS = 1.3  # a power that spaces the times, so that a periodic signal is not always caught in one phase
_MOST_MARKS = 200


@dataclass(frozen=True)
class Survey:
    """The given signal on a fine grid, one row for each time."""

    x: Array
    times: Array
    level: Array
    slope: Array
    trend: Array

    def place(self, index: np.intp, clock: float) -> str:
        row, column = np.unravel_index(index, self.level.shape)
        return f"x = {self.x[column]:.4g}" + (f", t = {self.times[row, 0] * clock:.4g}" if self.times.size > 1 else "")


def survey(problem: Problem, whole_run: bool = True, more_times: Sequence[float] = ()) -> Survey:
    """What shapes a run's bits looks only as far as the first save, so that extending the run changes nothing."""
    signal = problem.signal
    saves = problem.settings.times if whole_run else problem.settings.times[:1]
    x = _places(problem)
    times = _times(saves) if signal.varies and saves else np.zeros(1)
    times = np.unique(np.concatenate([times, more_times]))[:, None]
    level, slope, _ = np.broadcast_arrays(*signal.jet(x[None, :], times))
    return Survey(x, times, level, slope, np.broadcast_to(signal.trend(x[None, :], times), level.shape))


def _places(problem: Problem) -> Array:
    signal = problem.signal
    x = np.linspace(0, problem.mesh.length, _PLACES_IN_A_CHANGING_ONE if signal.varies else _PLACES_IN_A_FIXED_SIGNAL)
    knots = np.concatenate([signal.knots, (signal.knots[1:] + signal.knots[:-1]) / 2])
    return np.union1d(x, knots[(knots > 0) & (knots < x[-1])])


def _times(saves: Sequence[float]) -> Array:
    """The saves and the moments between them count too, since that is where users put brief events."""
    uneven = np.linspace(0, 1, _TIMES) ** _UNEVENNESS * saves[-1]
    marks = np.array([*saves, *np.convolve((0.0, *saves), [0.5, 0.5], "valid")])
    return np.concatenate([uneven, marks[:: 1 + marks.size // _MOST_MARKS]])
