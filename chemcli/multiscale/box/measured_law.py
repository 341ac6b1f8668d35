"""The transport law that teeth measure, and the members of it that stand for its errors.

MEAN       the best estimate.
NOISY      one for each replica of the teeth, about a standard error away.
QUARTIC    interpolated between five teeth along each axis, and not four.
CLOSURE    with what a flux set by the density alone leaves out, to an order of magnitude:
           - Cells with the memory τ act on the signal where they have lately been: on S + τ(D∇²S − S_t − u·∇S).
           - A profile that is held still spreads with D + τv², where teeth see a drifting group spread with D.
           - Within a run's length of an obstacle, cells do not diffuse freely. At an absorbing wall their
             density reaches zero a little further out.
           - The flux lags behind a density that grows or dies away, which slows a front.
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np

from chemcli.arrays import TINY, Array
from chemcli.domain.grid import Grid
from chemcli.macro.box.law import MEAN, BoxLaw, Surroundings, Transport
from chemcli.multiscale.box import lattice
from chemcli.multiscale.box.lattice import Axis
from chemcli.multiscale.box.symmetry import frames
from chemcli.multiscale.box.table import Table
from chemcli.multiscale.box.teeth import Teeth
from chemcli.multiscale.box.tooth_walk import REPLICAS
from chemcli.problem.memories import Memories
from chemcli.problem.pacing import Pacing

NOISY = slice(MEAN + 1, MEAN + 1 + REPLICAS)
QUARTIC = NOISY.stop
CLOSURE = QUARTIC + 1
MEMBERS = CLOSURE + 1

_GENTLE = 0.125  # the share by which γ, or a heading, changes at an axis's first node
_LEVEL_NODES = 4  # would span the signal's first range, if they were evenly spaced
_SPEED_STEP = 0.3  # of its logarithm
_MOST_MAGNIFIED = 20  # doublings of a slope that a model seems not to feel
# In open fluid the drift's noise falls with the slope, so nothing is lost by teeth that stand nearer to level ground.
_IN_OPEN_FLUID = 0.25  # of the gentle slope
_LEVEL_STEP = 1e-3  # of its axis's scale, for a derivative
_MOST_BIRTHS = 10  # while a heading is kept. The closure has failed long before, and more would only slow the teeth
_LEVEL_AXIS = -3
_SLOW_LAYER = 0.5  # runs
# Twice the mean of e·n over headings that point into a wall, by dimension (Marshak's condition).
_ESCAPE = {1: 1.0, 2: 2 / math.pi, 3: 0.5}
_ESCAPE_DOUBT = 0.07  # by which that misses the exact distance in a volume (Milne)
# Of the pillars' spacing, times their share: where in the lattice a wall stands makes this much difference.
_PILLARS_DOUBT = 0.2


def _level_axis(pacing: Pacing) -> Axis:
    habitat = pacing.habitat
    levels = pacing.first_levels
    if not habitat.model.senses_level:
        return Axis()
    changes = habitat.settings.field is not None or pacing.varies
    origin = min(levels.min(), 0.0) if changes else levels.min()
    extent = levels.max() - origin
    if pacing.sensed is not None:
        extent = max(extent, pacing.landscapes(pacing.sensed, TINY)[0].range)
    is_lowest = not changes or levels.min() >= 0
    return Axis(float(extent or abs(origin) or 1.0) / _LEVEL_NODES, float(origin), is_one_sided=is_lowest)


def _gentle_slope(pacing: Pacing, level: Axis) -> float:
    """A model that names none gets the signal's own, magnified while it hardly feels that."""
    habitat = pacing.habitat
    model = habitat.model
    if model.gentle_slope:
        return model.gentle_slope
    signal = habitat.signal
    steepest = signal.steepest if isinstance(signal, Grid) else pacing.landscapes(signal, TINY)[0].steepest
    slope = steepest / 2 or min(level.scale, 1.0) / max(habitat.box.lengths)
    typical = float(np.median(pacing.first_levels))
    for _ in range(0 if model.states else _MOST_MAGNIFIED):
        slope *= 2 if model.slope_response(typical, 2 * slope) <= _GENTLE else 1
    return slope


def _axes(teeth: Teeth, memories: Memories) -> list[Axis]:
    pacing = teeth.scene.pacing
    habitat = teeth.habitat
    model = habitat.model
    pillars = habitat.fluid.pillars
    level = _level_axis(pacing)
    slope = _gentle_slope(pacing, level)
    flow = trend = math.inf
    if pillars:  # a response stops being linear once it carries a cell past a pillar as soon as diffusion does
        crossing = memories.diffusivity / pillars.spacing / model.s
        if model.gentle_slope or not model.states:
            slope *= min(
                1.0, habitat.box.dimension * crossing / _GENTLE * math.sqrt(max(memories.signal / memories.heading, 1))
            )
        flow = math.inf if teeth.holds_flow else min(_GENTLE, 2 * crossing) * model.s
    elif model.gentle_slope or not model.states:
        slope *= _IN_OPEN_FLUID
    if model.states:
        trend = min(
            model.gentle_trend(float(np.median(pacing.first_levels)), memories.signal), level.scale / memories.signal
        )
    spin = math.inf if teeth.holds_flow else _GENTLE / memories.heading
    speed = _SPEED_STEP if pillars or model.states else math.inf
    dimension = habitat.box.dimension
    vectors = [Axis(slope, is_mirrored=True)] * dimension + [Axis(flow, is_mirrored=True)] * dimension
    return [
        *vectors,
        *[Axis(spin)] * 3,
        Axis(trend),
        level,
        Axis(speed),
        Axis(_GENTLE / memories.heading, is_one_sided=True),
    ]


class MeasuredLaw(BoxLaw):
    feels_growth = True

    def __init__(self, teeth: Teeth) -> None:
        self.habitat = habitat = teeth.habitat
        self.memories = Memories.of(teeth.scene.pacing)
        self.table = Table(teeth, _axes(teeth, self.memories))
        self.is_isotropic = habitat.fluid.pillars is None
        self.includes_flow = not self.is_isotropic
        self._swims = habitat.swimming.swimming_share(teeth.scene.flight.adapted_rate)

    def escape_speed(self, member: int) -> float:
        """A wall between two rows of pillars is wholly open, while the flux counts only the fluid."""
        habitat = self.habitat
        speed = _ESCAPE[habitat.box.dimension] * habitat.model.s * self._swims / habitat.fluid.porosity
        if member != CLOSURE:
            return speed
        diffusivity = self.memories.diffusivity
        beyond = (1 + _ESCAPE_DOUBT) * diffusivity / speed  # the distance at which the density would reach zero
        if pillars := habitat.fluid.pillars:
            beyond += _PILLARS_DOUBT * pillars.spacing * (1 - pillars.porosity)
        return diffusivity / beyond

    def _points(self, local: Surroundings) -> tuple[list[Any], Array]:
        """The surroundings along each of the table's axes, and the frames that they were turned into, if any."""
        dimension = self.habitat.box.dimension
        turned = np.empty((0, 0, 0))
        slope, flow, spin = list(local.slope.T), list(local.flow.T), list(local.spin.T)
        trend = local.trend
        if self.is_isotropic:  # the tooth is carried along
            flow = [0.0] * dimension
            trend = trend + np.einsum("pi,pi->p", local.flow, local.slope)
        if self.is_isotropic and dimension > 1:
            turned = frames(local.slope, local.spin)
            slope = [np.einsum("pi,pi->p", turned[:, 0], local.slope), *[0.0] * (dimension - 1)]
            if dimension == 3:
                spin = [*np.einsum("pai,pi->ap", turned[:, :2], local.spin), 0.0]
        birth = np.minimum(local.birth, _MOST_BIRTHS / self.memories.heading)
        return [*slope, *flow, *spin, trend, local.level, math.log(local.speed), birth], turned

    def _in_table(self, local: Surroundings, member: int) -> Transport:
        replica = member - NOISY.start if NOISY.start <= member < NOISY.stop else None
        width = lattice.QUARTIC if member == QUARTIC else lattice.CUBIC
        drift, diffusivity = self.table.lookup(*self._points(local), len(local.level), replica, width)
        speed = self.habitat.model.s * local.speed
        return Transport(drift * speed, diffusivity * speed**2)

    def at(self, local: Surroundings, member: int = MEAN) -> Transport:
        found = self._in_table(local, member)
        model = self.habitat.model
        if not (model.senses_level and model.states):
            return found
        # These swimmers roam through levels, so their mean moves by ∇·D as well. That is no part of the flux's v.
        step = _LEVEL_STEP * self.table.axes[_LEVEL_AXIS].scale
        higher = self._in_table(replace(local, level=local.level + step), member)
        spreading = np.einsum("pij,pj->pi", higher.diffusivity - found.diffusivity, local.slope) / step
        return found._replace(drift=found.drift - spreading)

    def note_use(self, local: Surroundings, weights: Array) -> None:
        self.table.note_use(self._points(local)[0], weights)

    def has_memory(self, member: int) -> bool:
        return member == CLOSURE and self.habitat.model.states > 0

    def felt_level(self, level: Array, slope: Array, trend: Array, spreading: Array) -> Array:
        memory = self.memories.signal
        # At a wall or a kink ∇²S has no bound, but what a cell can remember has.
        furthest = self.memories.reach(memory) * np.sqrt((slope**2).sum(axis=1)) + memory * np.abs(trend)
        return np.asarray(level + np.clip(memory * (spreading - trend), -furthest, furthest))

    def persistence(self, local: Surroundings, transport: Transport) -> Array:
        """The time for which a heading is kept, as the measured diffusivity shows it."""
        return np.asarray(np.einsum("pii->p", transport.diffusivity) / (self.habitat.model.s * local.speed) ** 2)

    def holding_time(self, member: int, local: Surroundings, transport: Transport) -> Array | None:
        return np.maximum(self.memories.longest, self.persistence(local, transport)) if member == CLOSURE else None

    def growth_lag(self, member: int) -> float:
        return self.memories.relaxation if member == CLOSURE else 0.0

    def slow_layer(self, member: int) -> float:
        return _SLOW_LAYER * self.habitat.model.s * self.memories.heading if member == CLOSURE else 0.0
