"""How quickly a given signal changes, so that no step jumps over a pulse or aliases an oscillation.

The measure is a phase φ(t), which gains about 1 each time that the signal changes by its own range ΔS:

    φ′ = max(|S_t|/ΔS, |S_tt|/max|S_t|),

at whichever place that is largest. The second term catches a faint, fast ripple on a large, slow change. Differences
between samples are counted too, since no derivative shows a jump. A step is then limited to a share of the phase.
"""

from __future__ import annotations

import bisect
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from chemcli.arrays import TINY, Array
from chemcli.problem.problem import Problem

_SAMPLE_SPACING = 2  # mean runs. Walkers cannot answer anything quicker
_FEWEST_SAMPLES = 64
_MOST_SAMPLES = 1 << 16
_BATCH = 4096
_PLACES = 65
_PLACES_AT_MANY_TIMES = 24
# A narrow feature can lie between those places. So further grids lie between them, each with its own share of the
# times. These are Fibonacci numbers, so that neighbouring grids look at distant times.
_GRIDS = 13
_STAGGER = 5
_ROUNDING = 1e-9  # of the signal's size. A smaller change, as in the far tail of a pulse, is none
_LEAST_RANGE = 1e-3  # of the fastest change between two samples. Samples that all catch one phase see no range
_LEAST_GAIN = 1e-12  # of phase between two samples, so that the phase rises and can be inverted
_MOST_OF_RANGE = 0.9
_INTERVALS_KEPT = 32  # several solutions pass through each, and it is dear to sample


@dataclass(frozen=True)
class _Grid:
    """The signal on one grid of places. Each array holds the largest size over those places."""

    times: Array
    change: Array  # between one time and the next
    first_derivative: Array
    second_derivative: Array
    extent: float  # the largest range in time
    size: float

    def phase(self, extent: float, fastest: float) -> Array:
        speed = np.maximum(self.first_derivative / extent, self.second_derivative / fastest)
        gains = np.maximum(self.change / extent, (speed[1:] + speed[:-1]) / 2 * np.diff(self.times))
        return np.insert(np.cumsum(gains), 0, 0)


@dataclass(frozen=True)
class _Interval:
    """From one save to the next."""

    extent: float  # ΔS
    times: Array
    phase: Array
    speed: Array  # φ′, between the times


class TimeScale:
    """The phase is found for each interval between saves alone, so that adding later saves changes no earlier step."""

    def __init__(self, problem: Problem, saves: Sequence[float] | None = None) -> None:
        self.problem = problem
        self.saves = (0.0, *(problem.settings.times if saves is None else saves))
        self._ending_at = lru_cache(_INTERVALS_KEPT)(self._measure)

    def next_save(self, time: float) -> float:
        """No step may pass it, since the phase is known only between saves."""
        return self.saves[self._next_index(time)]

    def longest_step(self, time: float, share: float) -> float:
        """The step from `time` that would gain `share` of phase at the highest speed in that step.

        So a long, quiet step never reaches into an event.
        """
        if not self.problem.signal.varies:
            return math.inf
        interval = self._ending_at(self._next_index(time))
        times = interval.times
        first = min(int(np.searchsorted(times, time, "right")) - 1, interval.speed.size - 1)
        last = int(np.searchsorted(interval.phase, interval.phase[first + 1] + share))
        allowed = share / np.maximum.accumulate(interval.speed[first : last + 1])
        too_far = np.flatnonzero(times[first + 1 : last + 2] - time > allowed)
        if not too_far.size:
            return math.inf
        return float(max(times[first + too_far[0]] - time, allowed[too_far[0]]))

    def changes_until(self, save: float) -> float:
        """The phase gained in the interval that ends at this save."""
        if not self.problem.signal.varies:
            return 0.0
        return float(self._ending_at(bisect.bisect_left(self.saves, save)).phase[-1])

    def briefest_event(self, time: float) -> float:
        """The signal's range times its shortest time scale, between the saves about `time`."""
        interval = self._ending_at(self._next_index(time))
        return float(interval.extent / interval.speed.max())

    def changes_faster_than(self, duration: float, until: float) -> bool:
        """Whether, on average before the first save and `until`, the signal changes by its range within `duration`."""
        if not self.problem.signal.varies:
            return False
        interval = self._ending_at(1)
        return bool((np.interp(until, interval.times, interval.phase) - 1) * duration > until)

    def sudden_changes(self, duration: float, until: float, most: int) -> list[float]:
        """The first so many times, before the first save, from which it does that once before `until`."""
        if not self.problem.signal.varies:
            return []
        interval = self._ending_at(1)
        ahead = np.interp(np.minimum(interval.times + duration, until), interval.times, interval.phase)
        starts = interval.times[ahead - interval.phase > _MOST_OF_RANGE]
        found: list[float] = []
        while starts.size and len(found) < most:
            found.append(float(starts[0]))
            starts = starts[starts > starts[0] + 2 * duration]
        return found

    def busy_times(self, count: int) -> Array:
        """Times in the last interval, evenly spaced in the phase."""
        interval = self._ending_at(len(self.saves) - 1)
        return np.interp(np.linspace(0, interval.phase[-1], count), interval.phase, interval.times)

    def _next_index(self, time: float) -> int:
        return min(bisect.bisect_right(self.saves, time), len(self.saves) - 1)

    def _measure(self, index: int) -> _Interval:
        start, stop = self.saves[index - 1 : index + 1]
        times = np.linspace(
            start, stop, int(np.clip((stop - start) / _SAMPLE_SPACING, _FEWEST_SAMPLES, _MOST_SAMPLES)) + 1
        )
        x = np.linspace(0, self.problem.mesh.length, _PLACES if times.size < _BATCH else _PLACES_AT_MANY_TIMES)
        main = self._sample(x, times)
        grids = [main]
        for grid in range(_GRIDS):
            own_times = np.union1d(times[grid * _STAGGER % _GRIDS :: _GRIDS], [start, stop])
            grids.append(self._sample(x[:-1] + x[1] * (grid + 0.5) / _GRIDS, own_times))
        fastest = max(max(grid.first_derivative.max() for grid in grids), TINY)
        extent = max(*(grid.extent for grid in grids), _LEAST_RANGE * fastest * (times[1] - times[0]), TINY)
        extent = max(extent, _ROUNDING * main.size)
        fastest = max(fastest, _ROUNDING * main.size / (stop - start))
        each_gains = [np.diff(np.interp(times, grid.times, grid.phase(extent, fastest))) for grid in grids]
        gains = np.max(each_gains, axis=0) + _LEAST_GAIN
        return _Interval(extent, times, np.insert(np.cumsum(gains), 0, 0), gains / np.diff(times))

    def _sample(self, x: Array, times: Array) -> _Grid:
        changes = []
        firsts = []
        seconds = []
        lows = []
        highs = []
        for begin in range(0, times.size - 1, _BATCH):
            jet = self.problem.signal.jet_in_time(x, times[begin : begin + _BATCH + 1, None])
            level, first, second = np.nan_to_num(jet, posinf=0, neginf=0)
            fresh = slice(1 if begin else 0, None)  # batches share their ends
            changes.append(np.abs(np.diff(level, axis=0)).max(axis=1))
            firsts.append(np.abs(first[fresh]).max(axis=1))
            seconds.append(np.abs(second[fresh]).max(axis=1))
            lows.append(level.min(axis=0))
            highs.append(level.max(axis=0))
        extent = float((np.max(highs, axis=0) - np.min(lows, axis=0)).max())
        size = float(np.abs([lows, highs]).max())
        return _Grid(times, np.concatenate(changes), np.concatenate(firsts), np.concatenate(seconds), extent, size)
