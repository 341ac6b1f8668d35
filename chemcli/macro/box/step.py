"""One implicit step on one mesh.

A step of y′ = f(t, y) over h is backward Euler's, and then one correction toward the trapezoidal rule:

    y* = y + (1 − hW)⁻¹ h f(t + h, y),
    δ = (1 − hW)⁻¹ (h (f(t, y) + f(t + h, y*))/2 − (y* − y)),    y_new = y* + δ.

This is the Rosenbrock method ROS2 with γ = 1 (Verwer, Spee, Blom and Hundsdorfer, 1999). It is of second order for any
matrix W, and stable for long steps if W is near the Jacobian: here W is the two-point part of the fluxes, and the
source's slope. δ is the error of y*, and sets the step. A field goes first, with the density extrapolated; the density
then moves in the new field.

No linear method of second order keeps every density positive. A volume that has given away more than it held takes
the excess back from its neighbours (Shashkov and Wendroff, 2004), which conserves mass.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from chemcli.arrays import TINY, Array
from chemcli.domain.control_volumes import ControlVolumes
from chemcli.macro.box.equations import DensityEquation, FieldEquation, Motion
from chemcli.macro.box.field_step import FieldStep
from chemcli.macro.box.law import MEAN
from chemcli.macro.box.linear import Systems
from chemcli.macro.box.sampling import Sampled
from chemcli.macro.box.sources import Sources
from chemcli.problem.habitat import Habitat

_REPAIRS = 2  # rounds. The far smaller deficit that is left is spread over the whole density
_THIRD_ORDER = (3 - math.sqrt(3)) / 6  # the share of a rate of growth in W that makes a step exact to h³
_FAINTEST, _FAINTEST_THAT_MAY_REGROW = 1e-9, 1e-30


def faintest_density(habitat: Habitat) -> float:
    """Of its first size. Below it a density has only an absolute error."""
    return _FAINTEST_THAT_MAY_REGROW if has_fronts(habitat) else _FAINTEST


def has_fronts(habitat: Habitat) -> bool:
    """Whether a faint density matters, since growth will make much of it."""
    return habitat.growth is not None and habitat.settings.kind != "steady"


@dataclass(frozen=True)
class State:
    """Of one member. Steps make new arrays, and never change these."""

    densities: Array  # a row for each class of speed
    change: Array  # of their sum, in unit time, over the last step
    signal: Array | None
    trend: Array | None
    absorbed: Array  # by the low and the high wall of each axis in turn
    # The density and the signal as the last step first foresaw them. They differ from the true ones by O(h²), so the
    # next step can start with the same drift and tensor.
    foreseen_density: Array
    foreseen_signal: Array | None

    @property
    def density(self) -> Array:
        return np.asarray(self.densities.sum(axis=0))


class Stepped(NamedTuple):
    state: State
    error: float  # relative
    motions: list[Motion]  # at its end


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


class ImplicitStep:
    def __init__(self, sampled: Sampled, is_check: bool) -> None:
        self.sampled = sampled
        self.mesh = sampled.mesh
        self.systems = Systems(has_fronts(sampled.habitat))
        self.field = FieldEquation(sampled, is_check) if sampled.habitat.settings.field else None
        self.field_step = FieldStep(self.field, self.systems) if self.field else None
        self.sources = Sources(sampled) if sampled.habitat.growth else None

    @cached_property
    def faintest(self) -> float:
        return faintest_density(self.sampled.habitat) * float(self.sampled.density.max())

    def take(self, equation: DensityEquation, old: State, time: float, step: float) -> Stepped:
        guess = np.maximum(old.density + step * old.change, 0)
        if self.field_step is None:
            return self._of_densities(equation, old, old, guess, time, step)
        assert old.signal is not None and old.trend is not None
        signal = self.field_step.predict(old.signal, old.trend, guess, time, step, equation.member)
        ahead = replace(old, signal=signal, trend=(signal - old.signal) / step)
        new, error, motions = self._of_densities(equation, old, ahead, guess, time, step)
        corrected, field_error = self.field_step.correct(
            (old.signal, signal), (old.density, new.density), time, step, equation.member
        )
        return Stepped(replace(new, signal=corrected), max(error, field_error), motions)

    def net_growth(self, time: float, density: Array, signal: Array | None) -> Array | float:
        return self.sources.net(time, density, signal) if self.sources else 0.0

    def _own(self, state: State, net: Array | float, time: float, step: float) -> Array:
        """V (1 − hJ), where J stands for the source's slope."""
        if self.sources is None:
            return self.mesh.volumes
        density = state.density
        slope = np.where(density > 0, net + density * self.sources.crowding(time, density, state.signal), 0)
        share = _THIRD_ORDER if step * slope.max() <= 1 else 1.0  # a longer step needs the whole for its stability
        return np.asarray(self.mesh.volumes * (1 - step * np.where(slope > 0, share * slope, slope)))

    def _of_densities(
        self, equation: DensityEquation, old: State, ahead: State, guess: Array, time: float, step: float
    ) -> Stepped:
        """`ahead` has the old densities, and the field at the step's end. All members use the first one's matrices."""
        mesh = self.mesh
        end = time + step
        before = equation.motions(time, old.foreseen_density, old.foreseen_signal, old.trend)
        after = equation.motions(end, guess, ahead.signal, ahead.trend)
        net_ahead = self.net_growth(end, old.density, ahead.signal)
        if equation.member == MEAN:
            own = self._own(ahead, net_ahead, end, step)
            for speed_class, motion in enumerate(after):
                self.systems.serving(speed_class, motion.fluxes, own, step)

        def flows(motions: list[Motion], densities: Array) -> Array:
            return np.array([equation.through_faces(*pair) for pair in zip(motions, densities, strict=True)])

        def solved(through_faces: Array, rest: Array) -> Array:
            """(1 − hW)⁻¹ of what these flows bring, and the rest."""
            return np.array(
                [
                    self.systems[row].solve(
                        mesh.volumes * (mesh.gains(through_faces[row]) + rest[row]), None if self.sources else held
                    )
                    for row, held in enumerate(old.densities)
                ]
            )

        first_flows = flows(before, old.densities)
        flows_ahead = first_flows if after is before else flows(after, old.densities)
        first_order = old.densities + solved(step * flows_ahead, step * net_ahead * old.densities)
        passed = step / 2 * (first_flows + flows(after, first_order))
        grown = self.net_growth(time, old.density, old.signal) * old.densities
        grown = step / 2 * (grown + self.net_growth(end, first_order.sum(axis=0), ahead.signal) * first_order)
        unrepaired = first_order + solved(passed, grown - (first_order - old.densities))
        densities = np.array([repaired(mesh, row) for row in unrepaired])

        density = densities.sum(axis=0)
        size = mesh.norm(density) + faintest_density(self.sampled.habitat) * mesh.norm(self.sampled.density)
        absorbed = self._by_wall(passed.sum(axis=0))
        if self.sources is None:  # all that is lost is absorbed
            absorbed *= (
                (mesh.volumes * (old.density - density)).sum() / max(absorbed.sum(), TINY) if absorbed.any() else 0
            )
        new = replace(ahead, foreseen_density=guess, foreseen_signal=ahead.signal)
        new = replace(new, densities=densities, change=(density - old.density) / step, absorbed=old.absorbed + absorbed)
        return Stepped(new, mesh.norm(density - first_order.sum(axis=0)) / size, after)

    def _by_wall(self, flows: Array) -> Array:
        faces = self.mesh.faces
        walls = np.flatnonzero(self.mesh.is_wall)
        wall = 2 * faces.axis[walls] + (faces.sign[walls] > 0)
        return np.bincount(wall, np.abs(flows[walls]), 2 * self.mesh.box.dimension).astype(float)
