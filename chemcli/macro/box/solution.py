"""A solution through time on one mesh, for one or several members of a law, with steps that adapt.

A step's error is measured in the L2 norm. That cannot see the faint leading edge of a growing population, which yet
sets the speed of its front. So wherever the density is really growing, its relative error in a step is held as low.
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np

from chemcli.arrays import TINY, Array
from chemcli.errors import RunError
from chemcli.macro.box.equations import DensityEquation, Motion
from chemcli.macro.box.law import MEAN, BoxLaw
from chemcli.macro.box.sampling import Sampled
from chemcli.macro.box.step import ImplicitStep, State, has_fronts
from chemcli.problem.growth import without_bound
from chemcli.problem.hidden_features import longest_step

_RUNG = math.sqrt(2)  # steps are powers of this, so that a matrix serves several
_MOST_RUNGS_UP = 4
_REJECTED = 2.0  # times the error that steps aim under
_SHORTEST_STEP = 1e-13  # of the time
_DEEPEST_CUT = 0.03  # of a rejected step
# Nominal seconds (`problem/costs.py`), for one row of one member.
_STEP_COST = 3e-4
_VOLUME_COST = 7e-7
_CHANGING = 2.5  # times as much, where the law is looked up at each stage


class Solution:
    def __init__(
        self,
        sampled: Sampled,
        law: BoxLaw,
        step_error: float,
        classes: int,
        members: int = 1,
        longest: float = math.inf,
        is_check: bool = False,
    ) -> None:
        """The members take the same steps, so that they differ only as their laws do."""
        self.sampled = sampled
        self.mesh = mesh = sampled.mesh
        self.law = law
        self.step_error = step_error
        self.longest = longest
        habitat = sampled.habitat
        speeds, shares = habitat.swimming.speed_classes(classes)
        self.step = ImplicitStep(sampled, is_check)
        self.equations = [
            DensityEquation(sampled, law, member, speeds, self.step.sources, is_check) for member in range(members)
        ]
        self.field = self.step.field
        signal = sampled.first_signal if self.field else None
        trend = self.field.rate(0.0, sampled.first_signal, sampled.density) if self.field else None
        still = np.zeros(mesh.size)
        absorbed = np.zeros(2 * mesh.box.dimension)
        first = State(np.outer(shares, sampled.density), still, signal, trend, absorbed, sampled.density, signal)
        self.states = [first] * members
        self.time = 0.0
        self.rung = 0
        self.steps = 0
        self.rejected = 0

    @property
    def step_cost(self) -> float:
        rows = len(self.states[MEAN].densities) * (1 if self.equations[MEAN].is_steady else _CHANGING)
        return len(self.states) * (rows + bool(self.field)) * (_STEP_COST + _VOLUME_COST * self.mesh.size)

    @property
    def cost(self) -> float:
        return (self.steps + self.rejected) * self.step_cost

    def forget_matrices(self) -> None:
        """A checkpoint does not hold them, so they go wherever one may fall."""
        self.step.systems.clear()

    def forget_motions(self) -> None:
        """When the law has changed."""
        for equation in self.equations:
            equation.forget()

    def motions(self, member: int = MEAN) -> list[Motion]:
        state = self.states[member]
        return self.equations[member].motions(self.time, state.foreseen_density, state.foreseen_signal, state.trend)

    def step_toward(self, target: float) -> None:
        """Try one step. If the law raises, nothing has changed."""
        if not self.steps + self.rejected:
            self.rung = self._first_rung(target)
        longest = min(self.longest, longest_step(self.sampled.pacing, self.time), self._longest_for_growth())
        step = min(_RUNG**self.rung, longest)
        end = target if self.time + step * _RUNG**0.5 >= target and target - self.time <= longest else self.time + step
        if end - self.time < _SHORTEST_STEP * end and end < target:
            habitat = self.sampled.habitat
            if habitat.growth:
                raise without_bound(habitat.when(self.time))
            raise RunError(f"the steps shrank to nothing at {habitat.when(self.time)}, as cells gathered; end sooner")
        step = end - self.time if end == target else step
        tried = [self.step.take(self.equations[MEAN], self.states[MEAN], self.time, step)]
        excess = tried[MEAN].error / self.step_error
        if not excess <= _REJECTED:
            if self.step.sources and not math.isfinite(excess):
                self.step.sources.check(end, self.states[MEAN].density, self.states[MEAN].signal)
            self.rejected += 1
            shorter = step * float(np.fmax(1 / math.sqrt(excess), _DEEPEST_CUT))
            self.rung = min(self.rung - 1, math.floor(math.log(shorter, _RUNG)))
            return
        tried += [
            self.step.take(*each, self.time, step) for each in zip(self.equations[1:], self.states[1:], strict=True)
        ]
        if self.step.sources:
            self.step.sources.check(end, tried[MEAN].state.density, tried[MEAN].state.signal)
        if len(self.states) > 1:
            for motion, density in zip(tried[MEAN].motions, tried[MEAN].state.densities, strict=True):
                self.law.note_use(motion.local, step * self.mesh.at_faces(density * self.mesh.volumes))
        self.states = [each.state for each in tried]
        self.time = end
        self.steps += 1
        best = math.floor(math.log(step / math.sqrt(max(excess, TINY)), _RUNG) + 0.5)
        if step >= _RUNG**self.rung:
            self.rung = min(best, self.rung + _MOST_RUNGS_UP)

    def _longest_for_growth(self) -> float:
        """A density that grows at the rate σ has the relative error (hσ)²/2 in y*."""
        state = self.states[MEAN]
        density = state.density
        counts = density > (0 if has_fronts(self.sampled.habitat) else self.step.faintest)
        rates = self.step.net_growth(self.time, density, state.signal) * counts
        if self.steps:  # what grows may as quickly be carried off, or absorbed
            rates = np.minimum(rates, state.change / np.maximum(density, TINY))
        fastest = float(np.nan_to_num(rates).max())
        return (
            _RUNG ** math.floor(math.log(math.sqrt(2 * self.step_error) / fastest, _RUNG))
            if fastest > TINY
            else math.inf
        )

    def transport_rate(self) -> Array:
        """N_t, without birth and death."""
        pairs = zip(self.motions(), self.states[MEAN].densities, strict=True)
        return self.mesh.gains(np.sum([self.equations[MEAN].through_faces(*pair) for pair in pairs], axis=0))

    def _first_rung(self, target: float) -> int:
        """A step in which the density changes by about the root of the error allowed."""
        changing = self.mesh.norm(self.transport_rate()) / max(self.mesh.norm(self.states[MEAN].density), TINY)
        return math.floor(math.log(math.sqrt(self.step_error) / max(changing, 1 / target), _RUNG))

    def save(self) -> dict[str, Any]:
        saved: dict[str, Any] = {"time": self.time, "rung": self.rung, "steps": self.steps, "rejected": self.rejected}
        names = [name for name, value in vars(self.states[MEAN]).items() if value is not None]
        return saved | {name: np.array([getattr(state, name) for state in self.states]) for name in names}

    def restore(self, saved: dict[str, Any]) -> None:
        self.time = saved["time"]
        self.rung = saved["rung"]
        self.steps = saved["steps"]
        self.rejected = saved["rejected"]
        self.states = [
            replace(state, **{name: saved[name][member] for name in vars(state) if name in saved})
            for member, state in enumerate(self.states)
        ]
