"""The accurate scheme with its own error bars, tightened until they meet the tolerance.

Noise: sixteen copies of the solution run beside it, each with fluxes one standard error away. Discretization: a
second solution runs on cells half as wide, with tighter steps. Closure: the walkers' memory times the fastest rate
at which the density changes, which is the size of the terms that a flux set by the density alone leaves out. Their
lasting effect, on what crosses a steep barrier, is followed by one more copy.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np

from chemcli.arrays import nested, part, relative_error
from chemcli.cluster.team import Team
from chemcli.coarse import fluxes
from chemcli.coarse.accurate import Closure, initial_rows
from chemcli.coarse.adaptive import AdaptiveSolution
from chemcli.coarse.tooth import OverBudget, Teeth
from chemcli.coarse.transport import DOUBTING, MEMBERS, NOISY, Transport
from chemcli.estimates import Estimate, relative_signal_size
from chemcli.problem import costs
from chemcli.problem.costs import Costs
from chemcli.problem.pace import Pace
from chemcli.problem.problem import Problem
from chemcli.problem.resolving import sees_signal

_CHECK_FACTOR = 1.2  # the checking solution has an error of its own, about a sixth as large
_MOST_LEVELS, _MOST_EFFORT = 4, 3
# A run that has spent this much is not started again, since that costs several times more: a minute or so.
_MOST_CELL_STEPS, _MOST_WORK = 3e7, 2e9
_NOISE_MARGIN = 1.6  # all teeth share their random numbers, so their noise is a single draw, and can be far out
_LARGEST_EFFORT_STEP = 2  # the noise of few walkers is itself uncertain
_FLUX_SHARE = 0.5  # of the tolerance, that the density's closure may cost before the flux joins it
_MESHES_PER_SLICE = 8
_CHANGING_STEP_COST = 3  # times that in a fixed signal, where drift and diffusivity are looked up only once
_COUNTERS = ("level", "effort", "time", "discarded_work", "other_cost")


class CheckedSimulation:
    def __init__(self, problem: Problem, seed: int, team: Team, pace: Pace) -> None:
        self.problem, self.seed, self.team = problem, seed, team
        self.level = 0
        self.effort = Costs.of(problem).first_effort
        self.closure = Closure.DENSITY
        self.time = self.discarded_work = 0.0
        self.other_cost = 0.0  # nominal seconds, of all but the present teeth
        self.transport = Transport(problem, Teeth(problem, seed, team, self.effort))
        self.pace = pace
        self._sees = cache(partial(sees_signal, problem))
        self._begin()

    def _begin(self) -> None:
        self.main = AdaptiveSolution(self.problem, self.transport, self.level, MEMBERS, False, self.closure)
        self.check = AdaptiveSolution(self.problem, self.transport, self.level, 1, True, self.closure)

    @property
    def work(self) -> float:
        return self.discarded_work + self.transport.teeth.work

    @property
    def cost(self) -> float:
        return self.other_cost + self.transport.teeth.cost

    @property
    def sees_signal(self) -> bool:
        return self._sees(self.main.resolution.finest.size - 1)

    @contextmanager
    def within(self, cost_limit: float) -> Iterator[None]:
        """Work in this block raises OverBudget rather than take `cost` far past the limit."""
        if self.cost > cost_limit:
            raise OverBudget
        teeth = self.transport.teeth
        teeth.cost_limit = cost_limit - self.other_cost
        try:
            yield
        finally:
            teeth.cost_limit = math.inf

    def advance(self, target: float) -> None:
        """A slice of work. `time` reaches the target only once the estimate there has been accepted."""
        behind = min(self.main, self.check, key=lambda solution: solution.integrator.time)
        integrator = behind.integrator
        if integrator.time < target:
            save = self.pace.next_save(integrator.time)  # after a restart, that may be an earlier one
            tried_before = integrator.steps + integrator.rejected
            for _ in range(_MESHES_PER_SLICE):
                if integrator.time < save:
                    behind.advance(save, self.pace)
            step_cost = costs.COARSE_STEP + costs.COARSE_CELL * behind.mesh.size * behind.members
            step_cost *= 1 if self.problem.is_static else _CHANGING_STEP_COST
            self.other_cost += step_cost * (integrator.steps + integrator.rejected - tried_before)
        if self._needs_flux():
            self.closure = Closure.DENSITY_AND_FLUX
            self._begin()
        reached = min(self.main.integrator.time, self.check.integrator.time)
        self.time = 0.0 if reached == target and self._tighten(self.estimate()) else reached

    def _needs_flux(self) -> bool:
        """Whether the density alone is failing walkers for which the flux would close the problem."""
        if self.problem.model.states or self.closure != Closure.DENSITY:
            return False
        edges = self.problem.mesh.edges
        members = self.main.integrator.state[[0, DOUBTING], 0]
        density, held_still = fluxes.remap(self.main.stepper.edges, members, edges, False)
        return bool(relative_error(held_still, density) > _FLUX_SHARE * self.problem.settings.first_tolerance)

    def _tighten(self, estimate: Estimate) -> bool:
        """Start again, more carefully, if that is needed and can help. Saves that met the tolerance stand."""
        settings, tolerance = self.problem.settings, self.problem.settings.tolerance
        curable = max(math.hypot(_NOISE_MARGIN * estimate.noise, estimate.discretization), estimate.signal)
        if curable < max(0.6 * tolerance, estimate.closure / 2):
            return False
        adjustable = (
            settings.mesh.refine is None and self.check.integrator.steps * self.check.mesh.size < _MOST_CELL_STEPS
        )
        finer = (
            max(estimate.discretization, estimate.signal) > 0.4 * tolerance and adjustable and self.level < _MOST_LEVELS
        )
        quieter = estimate.noise > 0.25 * tolerance and not settings.walk.per_tooth and self.effort < _MOST_EFFORT
        quieter = quieter and self.transport.teeth.work < _MOST_WORK
        if quieter:
            wanted = math.ceil(math.log2(estimate.noise / (0.25 * tolerance)))
            self.effort = min(self.effort + min(wanted, _LARGEST_EFFORT_STEP), _MOST_EFFORT)
            self.discarded_work = self.work
            self.other_cost = self.cost
            self.transport = Transport(self.problem, Teeth(self.problem, self.seed, self.team, self.effort))
        if finer or quieter:
            self.level += finer
            self._begin()
        return finer or quieter

    def estimate(self) -> Estimate:
        edges = self.problem.mesh.edges
        members = self.main.on(edges)
        density = members[0, 0]
        noise = np.sqrt(((members[NOISY, 0] - density) ** 2).mean(axis=0))
        finer = self.check.on(edges)[0]
        discretization = _CHECK_FACTOR * (density - finer[0])
        lag = self.check.stepper.closure_error(self.check.integrator.time, self.check.integrator.state, density)
        drag = density - members[DOUBTING, 0]
        if self.problem.model.states:
            closure = np.hypot(lag, drag)
            bias = np.hypot(discretization, closure)
        else:
            # Here each part has a known sign. They may cancel, but that is believed only down to a half.
            closure = lag + drag
            bias = np.maximum(np.abs(discretization + closure), np.hypot(discretization, closure) / 2)
        bars = np.hypot(noise, bias)
        sizes = relative_error(density + np.array([bars, noise, discretization, closure]), density)
        estimate = Estimate(members[0], bars, *map(float, sizes))
        if not self.problem.field:
            return estimate
        signal = members[0, 1]
        variance = ((members[NOISY, 1] - signal) ** 2).mean(axis=0)
        signal_bars = np.sqrt(
            variance + (_CHECK_FACTOR * (signal - finer[1])) ** 2 + (signal - members[DOUBTING, 1]) ** 2
        )
        return replace(estimate, signal=relative_signal_size(signal_bars, signal, initial_rows(self.problem, edges)[1]))

    def save(self) -> dict[str, Any]:
        saved = {name: getattr(self, name) for name in _COUNTERS} | nested("transport", self.transport.save())
        saved["closure"] = list(Closure).index(self.closure)
        return saved | nested("main", self.main.save()) | nested("check", self.check.save())

    def restore(self, saved: dict[str, Any]) -> None:
        for name in _COUNTERS:
            setattr(self, name, saved[name])
        self.closure = list(Closure)[saved["closure"]]
        self.transport = Transport(self.problem, Teeth(self.problem, self.seed, self.team, self.effort))
        self.transport.restore(part("transport", saved))
        self._begin()
        self.main.restore(part("main", saved))
        self.check.restore(part("check", saved))
