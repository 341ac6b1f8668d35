"""Steps in time on one mesh, for one or several members of a law.

A step of y′ = f(t, y) over h is backward Euler's, and then one correction toward the trapezoidal rule:

    y* = y + (1 − hW)⁻¹ h f(t + h, y),
    δ = (1 − hW)⁻¹ (h (f(t, y) + f(t + h, y*))/2 − (y* − y)),    y_new = y* + δ.

This is the Rosenbrock method ROS2 with γ = 1 (Verwer, Spee, Blom and Hundsdorfer, 1999). It is of second order for any
matrix W, and stable for long steps if W is near the Jacobian: here W is the two-point part of the fluxes. δ is the
error of y*, and sets the step. A field goes first, with the density extrapolated; the density then moves in the new
field.

No linear method of second order keeps every density positive. A volume that has given away more than it held takes
the excess back from its neighbours (Shashkov and Wendroff, 2004), which conserves mass.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from chemcli.arrays import TINY, Array
from chemcli.diagnostics.estimates import FAINTEST_SIGNAL
from chemcli.domain.control_volumes import ControlVolumes
from chemcli.errors import RunError
from chemcli.macro.box.equations import DensityEquation, FieldEquation, Motion
from chemcli.macro.box.fluxes import Fluxes
from chemcli.macro.box.law import MEAN, BoxLaw
from chemcli.macro.box.linear import ImplicitSystem
from chemcli.macro.box.sampling import Sampled
from chemcli.problem.hidden_features import longest_step

_RUNG = math.sqrt(2)  # steps are powers of this, so that a matrix serves several
_MOST_RUNGS_UP = 4
_REJECTED = 2.0  # times the error that steps aim under
_SHORTEST_STEP = 1e-13  # of the time
FAINTEST_DENSITY = 1e-9  # of its first size. Below it a density that walls absorb has only an absolute error
_REPAIRS = 2  # rounds. The far smaller deficit that is left is spread over the whole density
# Nominal seconds (`problem/costs.py`), for one row of one member.
_STEP_COST = 3e-4
_VOLUME_COST = 5e-7
_CHANGING = 2.5  # times as much, where the law is looked up at each stage


@dataclass(frozen=True)
class State:
    """Of one member. Steps make new arrays, and never change these."""

    densities: Array  # a row for each class of speed
    change: Array  # of their sum, in unit time, over the last step
    signal: Array | None
    trend: Array | None
    absorbed: Array  # by the low and the high wall of each axis in turn

    @property
    def density(self) -> Array:
        return np.asarray(self.densities.sum(axis=0))


class _Stepped(NamedTuple):
    state: State
    error: float
    motions: list[Motion]


def repaired(mesh: ControlVolumes, density: Array) -> Array:
    """Without negative values, and with the same mass."""
    if density.min() >= 0:
        return density
    masses = density * mesh.volumes
    total = masses.sum()
    linked = mesh.sparsity[0]
    below = mesh.faces.below[linked]
    above = mesh.faces.above[linked]
    for _ in range(_REPAIRS):
        in_debt = masses < 0
        near = np.flatnonzero(in_debt[below] != in_debt[above])
        debtor = np.where(in_debt[below[near]], below[near], above[near])
        lender = below[near] + above[near] - debtor
        around = np.bincount(debtor, masses[lender], mesh.size)
        loans = masses[lender] * np.minimum(-masses[debtor], around[debtor]) / np.maximum(around[debtor], TINY)
        masses += np.bincount(debtor, loans, mesh.size) - np.bincount(lender, loans, mesh.size)
    masses = np.maximum(masses, 0)
    return np.asarray(masses * (max(total, 0) / max(masses.sum(), TINY)) / mesh.volumes)


class Solution:
    def __init__(
        self,
        sampled: Sampled,
        law: BoxLaw,
        step_error: float,
        classes: int,
        members: int = 1,
        longest: float = math.inf,
    ) -> None:
        """The members take the same steps, so that they differ only as their laws do."""
        self.sampled = sampled
        self.mesh = mesh = sampled.mesh
        self.law = law
        self.step_error = step_error
        self.longest = longest
        habitat = sampled.habitat
        speeds, shares = habitat.swimming.speed_classes(classes)
        self.equations = [DensityEquation(sampled, law, member, speeds) for member in range(members)]
        self.field = FieldEquation(sampled) if habitat.settings.field else None
        signal = sampled.first_signal if self.field else None
        trend = self.field.rate(0.0, sampled.first_signal, sampled.density) if self.field else None
        first = State(
            np.outer(shares, sampled.density), np.zeros(mesh.size), signal, trend, np.zeros(2 * mesh.box.dimension)
        )
        self.states = [first] * members
        self.time = 0.0
        self.rung = 0
        self.steps = 0
        self.rejected = 0
        self._systems: dict[object, ImplicitSystem] = {}

    @property
    def step_cost(self) -> float:
        rows = len(self.states[MEAN].densities) * (_CHANGING if self.field or self.sampled.pacing.varies else 1)
        return len(self.states) * (rows + bool(self.field)) * (_STEP_COST + _VOLUME_COST * self.mesh.size)

    @property
    def cost(self) -> float:
        return (self.steps + self.rejected) * self.step_cost

    def forget_matrices(self) -> None:
        """A checkpoint does not hold them, so they go wherever one may fall."""
        self._systems = {}

    def motions(self, member: int = MEAN) -> list[Motion]:
        state = self.states[member]
        return self.equations[member].motions(self.time, state.signal, state.trend)

    def step_toward(self, target: float) -> None:
        """Try one step. If the law raises, nothing has changed."""
        if not self.steps + self.rejected:
            self.rung = self._first_rung(target)
        longest = min(self.longest, longest_step(self.sampled.pacing, self.time))
        step = min(_RUNG**self.rung, longest)
        end = target if self.time + step * _RUNG**0.5 >= target and target - self.time <= longest else self.time + step
        if end - self.time < _SHORTEST_STEP * end and end < target:
            raise RunError("the steps have shrunk to nothing, as when cells gather without bound; end sooner")
        step = end - self.time if end == target else step
        tried = [self._stepped(MEAN, step)]
        excess = tried[MEAN].error / self.step_error
        if not excess <= _REJECTED:
            self.rejected += 1
            shorter = step / math.sqrt(excess if math.isfinite(excess) else 100)
            self.rung = min(self.rung - 1, math.floor(math.log(shorter, _RUNG)))
            return
        tried += [self._stepped(member, step) for member in range(1, len(self.states))]
        if len(self.states) > 1:
            for motion, density in zip(tried[MEAN].motions, tried[MEAN].state.densities, strict=True):
                self.law.note_use(motion.local, step * self.mesh.at_faces(density * self.mesh.volumes))
        self.states = [each.state for each in tried]
        self.time = end
        self.steps += 1
        best = math.floor(math.log(step / math.sqrt(max(excess, TINY)), _RUNG) + 0.5)
        if step >= _RUNG**self.rung:
            self.rung = min(best, self.rung + _MOST_RUNGS_UP)

    def _first_rung(self, target: float) -> int:
        """A step in which the density changes by about the root of the error allowed."""
        density = self.states[MEAN].density
        step = math.sqrt(self.step_error) * self._norm(density) / max(self._norm(self.density_rate()), TINY)
        return math.floor(math.log(min(step, math.sqrt(self.step_error) * target), _RUNG))

    def density_rate(self) -> Array:
        equation = self.equations[MEAN]
        pairs = zip(self.motions(), self.states[MEAN].densities, strict=True)
        return self.mesh.gains(np.sum([equation.through_faces(*pair) for pair in pairs], axis=0))

    def _norm(self, values: Array) -> float:
        return math.sqrt((self.mesh.volumes * values**2).sum())

    def _system(self, name: object, fluxes: Fluxes, own: Array, step: float) -> ImplicitSystem:
        if name not in self._systems or not self._systems[name].serves(fluxes, own, step):
            self._systems[name] = ImplicitSystem(fluxes, own, step)
        return self._systems[name]

    def _stepped(self, member: int, step: float) -> _Stepped:
        mesh = self.mesh
        old = self.states[member]
        end = self.time + step
        new = old
        if self.field:
            assert old.signal is not None and old.trend is not None
            guess = np.maximum(old.density + step * old.change, 0)
            # The loss is taken where the signal is heading, since saturating uptake grows stiff as it runs out.
            heading = np.maximum(old.signal + step * np.minimum(old.trend, 0), 0)
            own = mesh.volumes * (1 + step * self.field.loss(end, heading, guess))
            field_system = self._system(("field", member), self.field.fluxes(end), own, step)
            source = mesh.volumes * step * self.field.rate(end, old.signal, guess)
            signal = self._possible(old.signal + field_system.solve(source, 0 * source))
            new = replace(old, signal=signal, trend=(signal - old.signal) / step)

        motions = self.equations[member].motions(end, new.signal, new.trend)
        moved = [
            self._moved(member, speed_class, *motion_pair, step)
            for speed_class, motion_pair in enumerate(zip(self.motions(member), motions, strict=True))
        ]
        densities, first_order, absorbed = (np.array(column) for column in zip(*moved, strict=True))
        density = densities.sum(axis=0)
        size = self._norm(density) + FAINTEST_DENSITY * self._norm(self.sampled.density)
        error = self._norm(density - first_order.sum(axis=0)) / size
        new = replace(
            new,
            densities=densities,
            change=(density - old.density) / step,
            absorbed=old.absorbed + absorbed.sum(axis=0),
        )

        if self.field:
            assert old.signal is not None
            rates = self.field.rate(self.time, old.signal, old.density) + self.field.rate(end, signal, density)
            source = mesh.volumes * (step * rates / 2 - (signal - old.signal))
            new = replace(new, signal=self._possible(signal + (correction := field_system.solve(source, 0 * source))))
            size = self._norm(signal) + FAINTEST_SIGNAL * self._norm(self.sampled.first_signal) + TINY
            error = max(error, self._norm(correction) / size)
        return _Stepped(new, error, motions)

    def _possible(self, signal: Array) -> Array:
        """A concentration stays one."""
        return np.maximum(signal, 0) if self.sampled.first_signal.min() >= 0 else signal

    def _moved(
        self, member: int, speed_class: int, before: Motion, after: Motion, step: float
    ) -> tuple[Array, Array, Array]:
        """One class's new density, its y*, and what each wall has absorbed. All members use the first one's matrix."""
        mesh = self.mesh
        equation = self.equations[member]
        old = self.states[member].densities[speed_class]
        system = (
            self._system(speed_class, after.fluxes, mesh.volumes, step)
            if member == MEAN
            else self._systems[speed_class]
        )
        flows = equation.through_faces(before, old)
        ahead = flows if after is before else equation.through_faces(after, old)
        first_order = old + system.solve(mesh.volumes * step * mesh.gains(ahead), old)
        flows = (flows + equation.through_faces(after, first_order)) * (step / 2)
        new = first_order + system.solve(mesh.volumes * (mesh.gains(flows) - (first_order - old)), old)
        new = repaired(mesh, new)
        return new, first_order, self._by_wall(flows, (mesh.volumes * (old - new)).sum())

    def _by_wall(self, flows: Array, lost: float) -> Array:
        faces = self.mesh.faces
        walls = np.flatnonzero(self.mesh.is_wall)
        shares = np.bincount(
            2 * faces.axis[walls] + (faces.sign[walls] > 0), np.abs(flows[walls]), 2 * self.mesh.box.dimension
        )
        return np.asarray(shares * (lost / max(shares.sum(), TINY)))

    def save(self) -> dict[str, Any]:
        saved: dict[str, Any] = {"time": self.time, "rung": self.rung, "steps": self.steps, "rejected": self.rejected}
        names = ("densities", "change", "absorbed", *(("signal", "trend") if self.field else ()))
        return saved | {name: np.array([getattr(state, name) for state in self.states]) for name in names}

    def restore(self, saved: dict[str, Any]) -> None:
        self.time = saved["time"]
        self.rung = saved["rung"]
        self.steps = saved["steps"]
        self.rejected = saved["rejected"]
        no_field = [None] * len(self.states)
        columns = (saved["densities"], saved["change"], saved.get("signal", no_field), saved.get("trend", no_field))
        self.states = [State(*row) for row in zip(*columns, saved["absorbed"], strict=True)]
