"""When the coarse solution is put to the test of unbroken walkers, and what the outcome adds to its estimate."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np

from chemcli.arrays import DENSITY, Array
from chemcli.diagnostics.estimates import Estimate, relative_size
from chemcli.multiscale.checked import CoarseMethod
from chemcli.multiscale.ensemble import MEAN
from chemcli.multiscale.unbroken import disagreement
from chemcli.problem.problem import Problem
from chemcli.problem.time_scale import TimeScale

_RETEST_AFTER = 1.5  # times the time of a test that found nothing, so that many saves share few tests
_MOST_SUDDEN_CHANGES = 4  # what the test misses of each would add up


class Examiner:
    def __init__(self, problem: Problem, time_scale: TimeScale) -> None:
        self.problem = problem
        self.time_scale = time_scale
        self.passed_at = 0.0  # the time of the last test that found nothing
        self.was_outrun = False  # whether the signal has changed too fast, too often, for any estimate to hold
        self.events_tested = 0
        self.lasting = np.zeros(problem.mesh.n)  # the error that sudden changes have left, in each cell
        self._overview = time_scale

    def examine(self, coarse: CoarseMethod) -> Estimate:
        """The estimate at the save that the coarse method has reached."""
        estimate = coarse.estimate()
        density = estimate.rows[DENSITY]
        self._examine_signal(coarse)
        shown = self.lasting
        if coarse.time >= _RETEST_AFTER * self.passed_at:
            now = self._test(coarse)
            if relative_size(now, density) <= estimate.closure:
                self.passed_at = coarse.time
            shown = np.hypot(shown, now)
        closure = relative_size(shown, density)
        if closure <= estimate.closure:
            return estimate
        bars = np.hypot(shown, estimate.bars)
        return replace(estimate, bars=bars, total=relative_size(bars, density), closure=closure)

    def _examine_signal(self, coarse: CoarseMethod) -> None:
        """Teeth live in a signal that changes steadily, and cannot show what a change within one burst does."""
        first = self.problem.settings.times[0]
        horizon = first * 2 ** math.ceil(math.log2(coarse.time / first))  # so that many saves share one look
        if self._overview.saves[1] != horizon:
            self._overview = TimeScale(self.problem, [horizon])
        burst = coarse.transport.longest_burst
        # Walkers without state forget a single change at their next turn.
        most = _MOST_SUDDEN_CHANGES + 1 if self.problem.model.states else 0
        events = self._overview.sudden_changes(burst, coarse.time, most)
        if len(events) > _MOST_SUDDEN_CHANGES or self._overview.changes_faster_than(burst, coarse.time):
            self.was_outrun = True
            return
        for event in events[self.events_tested :]:
            self.lasting = self.lasting + self._test(coarse, event)
            if event + 2 * burst <= coarse.time:  # or else its aftermath is still to come
                self.events_tested += 1

    def _test(self, coarse: CoarseMethod, event: float | None = None) -> Array:
        rows = coarse.main.integrator.state[MEAN]
        found = disagreement(coarse.transport, coarse.main.stepper, rows, coarse.time, self.time_scale, event)
        coarse.other_work += found.work
        coarse.other_cost += found.cost
        return found.bars

    def save(self) -> dict[str, Any]:
        return {
            "passed_at": self.passed_at,
            "was_outrun": int(self.was_outrun),
            "events_tested": self.events_tested,
            "lasting": self.lasting,
        }

    def restore(self, saved: dict[str, Any]) -> None:
        self.passed_at = saved["passed_at"]
        self.was_outrun = bool(saved["was_outrun"])
        self.events_tested = saved["events_tested"]
        self.lasting = saved["lasting"]
