"""The coarse method: a solution with error bars, started again more carefully until they meet the tolerance.

Each part of the error (`error_bars`) has its own remedy:

    noise             more effort in the teeth
    discretization    a higher level, with finer cells and shorter steps
    closure           the flux as a second variable, for walkers without state. For others there is none
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache, partial
from typing import Any

from chemcli.arrays import DENSITY, nested, part, relative_error
from chemcli.diagnostics.estimates import Estimate
from chemcli.macro.remap import remap
from chemcli.multiscale.adaptive import AdaptiveSolution
from chemcli.multiscale.bursts import OverBudget
from chemcli.multiscale.ensemble import HELD_STILL, MEAN, MEMBERS
from chemcli.multiscale.error_bars import estimate_errors
from chemcli.multiscale.stepper import Closure
from chemcli.multiscale.teeth import Teeth
from chemcli.multiscale.transport import MeasuredTransport
from chemcli.parallel.executor import Executor
from chemcli.problem import costs
from chemcli.problem.costs import Costs
from chemcli.problem.problem import Problem
from chemcli.problem.resolving import sees_signal
from chemcli.problem.time_scale import TimeScale

# Shares of the tolerance.
_GOOD_ENOUGH = 0.6  # for noise and discretization together, which leaves room for the closure
_DISCRETIZATION_SHARE, _NOISE_SHARE = 0.4, 0.25  # past these, each gets its remedy when the run starts again
_FLUX_SHARE = 0.5  # that the density's closure may cost before the flux joins it
_NOISE_MARGIN = 1.6  # all teeth share their random numbers, so their noise is a single draw, and can be far out
_LARGEST_EFFORT_STEP = 2  # the noise of few walkers is itself uncertain
_MOST_LEVELS = 4
_MOST_EFFORT = 3
# A run that has spent this much is not started again, since that costs several times more: a minute or so.
_MOST_CELL_STEPS = 3e7
_MOST_WORK = 2e9
_MESHES_PER_SLICE = 8
_CHANGING_STEP_COST = 3  # times that in a fixed signal, where drift and diffusivity are looked up only once


class CoarseMethod:
    def __init__(self, problem: Problem, seed: int, executor: Executor, time_scale: TimeScale) -> None:
        self.problem = problem
        self.seed = seed
        self.executor = executor
        self.time_scale = time_scale
        self.level = 0
        self.effort = Costs.of(problem).first_effort
        self.closure = Closure.DENSITY
        self.time = 0.0
        self.other_work = 0.0  # walkers × model time, of all but the present teeth
        self.other_cost = 0.0  # nominal seconds, likewise
        self._sees = cache(partial(sees_signal, problem))
        self._new_teeth()
        self._begin()

    def _new_teeth(self) -> None:
        self.transport = MeasuredTransport(self.problem, Teeth(self.problem, self.seed, self.executor, self.effort))

    def _begin(self) -> None:
        self.main = AdaptiveSolution(self.problem, self.transport, self.closure, self.level, MEMBERS)
        self.check = AdaptiveSolution(self.problem, self.transport, self.closure, self.level, checking=True)

    @property
    def work(self) -> float:
        return self.other_work + self.transport.bursts.work

    @property
    def cost(self) -> float:
        return self.other_cost + self.transport.bursts.cost

    @property
    def sees_signal(self) -> bool:
        return self._sees(self.main.resolution.finest.size - 1)

    @contextmanager
    def within(self, cost_limit: float) -> Iterator[None]:
        """Work in this block raises OverBudget rather than take `cost` far past the limit."""
        if self.cost > cost_limit:
            raise OverBudget
        bursts = self.transport.bursts
        bursts.cost_limit = cost_limit - self.other_cost
        try:
            yield
        finally:
            bursts.cost_limit = math.inf

    def advance(self, target: float) -> None:
        """A slice of work. `time` reaches the target only once the estimate there has been accepted."""
        behind = min(self.main, self.check, key=lambda solution: solution.integrator.time)
        if behind.integrator.time < target:
            self._advance_one(behind)
        if self._needs_flux():
            self.closure = Closure.DENSITY_AND_FLUX
            self._begin()
        if min(self.main.integrator.time, self.check.integrator.time) == target:
            self._tighten(self.estimate())
        self.time = min(self.main.integrator.time, self.check.integrator.time)

    def estimate(self) -> Estimate:
        return estimate_errors(self.main, self.check)

    def _advance_one(self, solution: AdaptiveSolution) -> None:
        integrator = solution.integrator
        save = self.time_scale.next_save(integrator.time)  # after a restart, that may be an earlier one
        tried_before = integrator.steps + integrator.rejected
        for _ in range(_MESHES_PER_SLICE):
            if integrator.time < save:
                solution.advance(save, self.time_scale)
        step_cost = costs.COARSE_STEP + costs.COARSE_CELL * solution.mesh.size * solution.members
        if not self.problem.is_static:
            step_cost *= _CHANGING_STEP_COST
        self.other_cost += step_cost * (integrator.steps + integrator.rejected - tried_before)

    def _needs_flux(self) -> bool:
        """Whether the density alone is failing walkers for which the flux would close the problem."""
        if self.problem.model.states or self.closure != Closure.DENSITY:
            return False
        members = self.main.integrator.state[[MEAN, HELD_STILL], DENSITY]
        density, held_still = remap(self.main.stepper.edges, members, self.problem.mesh.edges, False)
        return bool(relative_error(held_still, density) > _FLUX_SHARE * self.problem.settings.first_tolerance)

    def _tighten(self, estimate: Estimate) -> None:
        """Start again from time 0, if that is needed and can help. Saves that met the tolerance stand."""
        tolerance = self.problem.settings.tolerance
        curable = max(math.hypot(_NOISE_MARGIN * estimate.noise, estimate.discretization), estimate.signal)
        if curable < max(_GOOD_ENOUGH * tolerance, estimate.closure / 2):
            return
        is_rough = max(estimate.discretization, estimate.signal) > _DISCRETIZATION_SHARE * tolerance
        finer = is_rough and self._may_refine()
        quieter = estimate.noise > _NOISE_SHARE * tolerance and self._may_raise_effort()
        if finer:
            self.level += 1
        if quieter:
            wanted = math.ceil(math.log2(estimate.noise / (_NOISE_SHARE * tolerance)))
            self.effort = min(self.effort + min(wanted, _LARGEST_EFFORT_STEP), _MOST_EFFORT)
            self.other_work = self.work
            self.other_cost = self.cost
            self._new_teeth()
        if finer or quieter:
            self._begin()

    def _may_refine(self) -> bool:
        is_fixed = self.problem.settings.mesh.refine is not None
        cell_steps = self.check.integrator.steps * self.check.mesh.size
        return not is_fixed and self.level < _MOST_LEVELS and cell_steps < _MOST_CELL_STEPS

    def _may_raise_effort(self) -> bool:
        is_fixed = self.problem.settings.walk.per_tooth is not None
        return not is_fixed and self.effort < _MOST_EFFORT and self.transport.bursts.work < _MOST_WORK

    def save(self) -> dict[str, Any]:
        saved = {
            "level": self.level,
            "effort": self.effort,
            "has_flux": int(self.closure == Closure.DENSITY_AND_FLUX),
            "time": self.time,
            "other_work": self.other_work,
            "other_cost": self.other_cost,
        }
        saved |= nested("transport", self.transport.save())
        return saved | nested("main", self.main.save()) | nested("check", self.check.save())

    def restore(self, saved: dict[str, Any]) -> None:
        self.level = saved["level"]
        self.effort = saved["effort"]
        self.closure = Closure.DENSITY_AND_FLUX if saved["has_flux"] else Closure.DENSITY
        self.time = saved["time"]
        self.other_work = saved["other_work"]
        self.other_cost = saved["other_cost"]
        self._new_teeth()
        self.transport.restore(part("transport", saved))
        self._begin()
        self.main.restore(part("main", saved))
        self.check.restore(part("check", saved))
