"""How quickly a given signal changes, so that no step jumps over a pulse or aliases an oscillation."""

from __future__ import annotations

import bisect
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from chemcli.arrays import Array
from chemcli.problem.problem import Problem
from chemcli.problem.profiles import Formula

_MOST_SAMPLES, _BATCH = 1 << 16, 4096
_MOST_OF_RANGE = 0.9
_INTERVALS_KEPT = 32  # several solutions pass through each, and it is dear to sample
_SCOUTS, _STAGGER = 13, 5  # Fibonacci numbers, so that neighbouring scouts look at distant times


@dataclass(frozen=True)
class _Sample:
    """The largest over some places of: each change between times, |S_t|, |S_tt|, the range in time, and |S|."""

    times: Array
    change: Array
    rate: Array
    bend: Array
    extent: float
    size: float

    def phase(self, extent: float, fastest: float) -> Array:
        # Differences between samples catch a jump. Derivatives catch what is too quick for the samples, and the
        # second one a faint, fast ripple on a large, slow change.
        speed = np.maximum(self.rate / extent, self.bend / fastest)
        steps = np.maximum(self.change / extent, (speed[1:] + speed[:-1]) / 2 * np.diff(self.times))
        return np.insert(np.cumsum(steps), 0, 0)


class Pace:
    """A phase that advances by about one each time that the signal changes by its own range.

    It is found for each interval between saves alone, so that adding later saves changes no earlier step.
    """

    def __init__(self, problem: Problem, saves: Sequence[float] | None = None) -> None:
        self.problem, self.saves = problem, (0.0, *(problem.settings.times if saves is None else saves))
        self._extent = 0.0
        self._times = self._phase = self._speed = np.empty(0)
        self._measure = lru_cache(_INTERVALS_KEPT)(self._measure_interval)

    def longest_step(self, time: float, share: float) -> float:
        """The step from `time` that would advance the phase by `share` at its highest speed in that step.

        So a long, quiet step never reaches into an event.
        """
        if not self.problem.signal.varies:
            return math.inf
        self._look_after(time)
        times, phase = self._times, self._phase
        first = min(int(np.searchsorted(times, time, "right")) - 1, self._speed.size - 1)
        last = int(np.searchsorted(phase, phase[first + 1] + share))
        allowed = share / np.maximum.accumulate(self._speed[first : last + 1])
        for row in np.flatnonzero(times[first + 1 : last + 2] - time > allowed)[:1]:
            return float(max(times[first + row] - time, allowed[row]))
        return math.inf

    def changes_until(self, time: float) -> float:
        """The phase gained in the interval that ends at the save `time`."""
        if not self.problem.signal.varies:
            return 0.0
        self._look_at(self.saves.index(time))
        return float(self._phase[-1])

    def next_save(self, time: float) -> float:
        """No step may pass it, since the pace is known only between saves."""
        return self.saves[min(bisect.bisect_right(self.saves, time), len(self.saves) - 1)]

    def briefest_event(self, time: float) -> float:
        """The signal's range times its shortest time scale, between the saves about `time`."""
        self._look_after(time)
        return float(self._extent / self._speed.max())

    def changes_faster_than(self, duration: float, until: float) -> bool:
        """Whether, on average before the first save and `until`, the signal changes by its range within `duration`."""
        if not self.problem.signal.varies:
            return False
        self._look_at(1)
        return bool((np.interp(until, self._times, self._phase) - 1) * duration > until)

    def sudden_changes(self, duration: float, until: float, most: int) -> list[float]:
        """The first so many times, before the first save, from which it does that once before `until`."""
        if not self.problem.signal.varies:
            return []
        self._look_at(1)
        ahead = np.interp(np.minimum(self._times + duration, until), self._times, self._phase)
        starts = self._times[ahead - self._phase > _MOST_OF_RANGE]
        found: list[float] = []
        while starts.size and len(found) < most:
            found.append(float(starts[0]))
            starts = starts[starts > starts[0] + 2 * duration]
        return found

    def busy_times(self, count: int) -> Array:
        """Times in the last interval, evenly spaced in the phase."""
        self._look_at(len(self.saves) - 1)
        return np.interp(np.linspace(0, self._phase[-1], count), self._phase, self._times)

    def _look_after(self, time: float) -> None:
        self._look_at(min(bisect.bisect_right(self.saves, time), len(self.saves) - 1))

    def _look_at(self, interval: int) -> None:
        self._extent, self._times, self._phase, self._speed = self._measure(interval)

    def _measure_interval(self, interval: int) -> tuple[float, Array, Array, Array]:
        """The signal's range, some times, the phase at those times, and its speed between them."""
        start, stop = self.saves[interval - 1 : interval + 1]
        times = np.linspace(start, stop, int(np.clip((stop - start) / 2, 64, _MOST_SAMPLES)) + 1)
        x = np.linspace(0, self.problem.mesh.length, 65 if times.size < _BATCH else 24)
        # A narrow feature can lie between these places. Scouts look there, each at its own share of the times.
        grids = [(x, times)] + [
            (
                x[:-1] + x[1] * (scout + 0.5) / _SCOUTS,
                np.union1d(times[scout * _STAGGER % _SCOUTS :: _SCOUTS], [start, stop]),
            )
            for scout in range(_SCOUTS)
        ]
        samples = [self._sample(*grid) for grid in grids]
        fastest = max(max(sample.rate.max() for sample in samples), 1e-300)
        # Samples that all catch one phase see no range, but they do see a rate.
        extent = max(*(sample.extent for sample in samples), 1e-3 * fastest * (times[1] - times[0]), 1e-300)
        # A change that is lost in the signal's rounding, as in the far tail of a pulse, is none.
        extent = max(extent, 1e-9 * samples[0].size)
        fastest = max(fastest, 1e-9 * samples[0].size / (stop - start))
        steps = np.max([np.diff(np.interp(times, each.times, each.phase(extent, fastest))) for each in samples], axis=0)
        return extent, times, np.insert(np.cumsum(steps + 1e-12), 0, 0), (steps + 1e-12) / np.diff(times)

    def _sample(self, x: Array, times: Array) -> _Sample:
        signal = self.problem.signal
        assert isinstance(signal, Formula)
        changes, rates, bends, lows, highs = [], [], [], [], []
        for first in range(0, times.size - 1, _BATCH):
            level, rate, bend = np.nan_to_num(
                signal.jet_in_time(x, times[first : first + _BATCH + 1, None]), posinf=0, neginf=0
            )
            changes.append(np.abs(np.diff(level, axis=0)).max(axis=1))
            rates.append(np.abs(rate[bool(first) :]).max(axis=1))
            bends.append(np.abs(bend[bool(first) :]).max(axis=1))
            lows.append(level.min(axis=0))
            highs.append(level.max(axis=0))
        extent = float((np.max(highs, axis=0) - np.min(lows, axis=0)).max())
        size = float(np.abs([lows, highs]).max())
        return _Sample(times, np.concatenate(changes), np.concatenate(rates), np.concatenate(bends), extent, size)
