"""The time derivatives on one mesh, for one member of a law:

    N_t = −∇·((u + v) N − D ∇N) + (b − d) N,
    S_t = −u·∇S + diffusion ∇²S − decay S + secretion N − consumption N S/(K + S).

The second is there only with a field, and is that of `macro/box_field.py`. Cells keep their own speeds, so where those
differ there is a density for each class of speed.
"""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from chemcli.arrays import TINY, Array
from chemcli.macro.box.fluxes import Fluxes, hidden_hindrance, links
from chemcli.macro.box.law import BoxLaw, Surroundings, Transport
from chemcli.macro.box.sampling import Sampled
from chemcli.macro.box.sources import Sources

_LEAST_DIFFUSIVITY = 1e-12  # of a field, in units of s². Its flux is then plainly upwind, but still defined


class Motion(NamedTuple):
    """Of one class of cells, at one time."""

    local: Surroundings
    transport: Transport
    fluxes: Fluxes


class DensityEquation:
    def __init__(
        self, sampled: Sampled, law: BoxLaw, member: int, speeds: Array, sources: Sources | None, is_check: bool = False
    ) -> None:
        """A solution that checks another is slowed by the obstacles that its mesh hides, as the cells would be."""
        self.is_check = is_check
        self._recent: list[tuple[float, Array, list[Motion]]] = []
        self.sampled = sampled
        self.mesh = sampled.mesh
        self.law = law
        self.member = member
        self.speeds = speeds
        self.sources = sources if law.feels_growth else None
        changing = set()
        if self.sources:
            growth = self.sources.growth
            changing = (growth.variables if law.growth_lag(member) else growth.birth.variables) & {"N", "t"}
        self.is_steady = not (changing or sampled.pacing.varies or sampled.habitat.settings.field)

    def motions(self, time: float, density: Array, signal: Array | None, trend: Array | None) -> list[Motion]:
        """For each class. `signal` and `trend` are a field's, if there is one."""
        for then, for_density, motions in self._recent:
            if self.is_steady or (then == time and for_density is density):
                return motions
        motions = self._at_time(time, density, signal, trend)
        # A step starts with the motions that the last one ended with, and a rejected one starts again.
        self._recent = [*(each for each in self._recent if each[0] < time), (time, density, motions)][-2:]
        return motions

    def forget(self) -> None:
        """When the law has changed."""
        self._recent = []

    def _at_time(self, time: float, density: Array, signal: Array | None, trend: Array | None) -> list[Motion]:
        if self.is_steady:
            time, density = 0.0, np.ones(self.mesh.size)
        rates = self.sources.rates(time, density, signal) if self.sources else None
        if signal is None or trend is None:
            return self._motions(time, *self.sampled.given_level(time), rates)
        model = self.sampled.habitat.model
        with np.errstate(all="ignore"):
            level = model.sensed(signal)
            trend = model.sensed_change(signal, trend)
        if not np.isfinite(level + trend).all():
            raise model.failure()
        return self._motions(time, level, trend, rates)

    def _motions(self, time: float, level: Array, trend: Array, rates: Array | None) -> list[Motion]:
        mesh = self.mesh
        law = self.law
        current = self.sampled.current(time)
        carried = 0 * current.velocity if law.includes_flow else current.velocity
        birth, death = (0.0, 0.0) if rates is None else mesh.at_faces(np.maximum(np.nan_to_num(rates), 0).T).T
        at_faces = (mesh.at_faces(level), self.sampled.slopes(level), mesh.at_faces(trend), *current)
        motions = []
        for speed in self.speeds:
            local = Surroundings(*at_faces, float(speed), birth)
            transport = law.at(local, self.member)
            if law.has_memory(self.member):
                felt = self._remembered(level, trend, local, transport)
                transport = law.at(replace(local, slope=self.sampled.slopes(felt)))
            found = links(mesh, transport, carried, law.escape_speed(self.member) * speed)
            if self.is_check:
                found = found.hindered(hidden_hindrance(mesh))
            if depth := law.slow_layer(self.member):
                beside_obstacles = depth * speed * mesh.at_faces(mesh.surfaces.sum(axis=0))
                found = found.hindered(beside_obstacles + law.growth_lag(self.member) * np.abs(birth - death))
            motions.append(Motion(local, transport, Fluxes(mesh, found)))
        return motions

    def _remembered(self, level: Array, trend: Array, local: Surroundings, transport: Transport) -> Array:
        mesh = self.mesh
        faces = mesh.faces
        face = np.arange(faces.area.size)
        outward = faces.area * faces.sign * ~mesh.is_wall
        spreading = mesh.gains(
            -outward * transport.diffusivity[face, faces.axis, faces.axis] * local.slope[face, faces.axis]
        )
        slopes = mesh.vectors(self.sampled.rises(level))
        flow = mesh.vectors((local.flow * mesh.spans).sum(axis=1))
        return self.law.felt_level(level, slopes, trend + (flow * slopes).sum(axis=1), spreading)

    def through_faces(self, motion: Motion, density: Array) -> Array:
        memory = self.law.holding_time(self.member, motion.local, motion.transport)
        return (motion.fluxes if memory is None else motion.fluxes.held_still(density, memory)).of(density)


class FieldEquation:
    def __init__(self, sampled: Sampled, is_check: bool = False) -> None:
        assert sampled.habitat.settings.field is not None
        self.is_check = is_check
        self.sampled = sampled
        self.mesh = sampled.mesh
        self.rates = sampled.habitat.settings.field

    def fluxes(self, time: float) -> Fluxes:
        return self._fluxes(time) if self.sampled.pacing.flow_varies else self._steady_fluxes

    @cached_property
    def _steady_fluxes(self) -> Fluxes:
        return self._fluxes(0.0)

    def _fluxes(self, time: float) -> Fluxes:
        """Nothing passes the walls, absorbing or not."""
        habitat = self.sampled.habitat
        mesh = self.mesh
        pillars = habitat.fluid.pillars
        diffusion = max(self.rates.diffusion, _LEAST_DIFFUSIVITY * habitat.model.s**2)
        hindrance = [pillars.hindrance if pillars and axis < 2 else 1.0 for axis in range(mesh.box.dimension)]
        flow = self.sampled.current(time).velocity
        tensor = np.broadcast_to(np.diag(diffusion / np.array(hindrance)), (len(flow), *[mesh.box.dimension] * 2))
        found = links(mesh, Transport(0 * flow, tensor), flow * ~mesh.is_wall[:, None])
        if self.is_check:
            found = found.hindered(hidden_hindrance(mesh))
        return Fluxes(mesh, found._replace(conductance=np.where(mesh.is_wall, TINY, found.conductance)))

    def compression(self, time: float) -> Array:
        """−∇·u. The flux carries uS, and the equation has u·∇S: what flows in at a wall has the value that is there."""
        return self.mesh.gains(self.mesh.faces.area * self.fluxes(time).links.carried)

    def transport(self, time: float, signal: Array) -> Array:
        return self.mesh.gains(self.fluxes(time).of(signal))

    def rate(self, time: float, signal: Array, density: Array) -> Array:
        transport = self.transport(time, signal)
        return np.asarray(transport + self.rates.secretion * density - self.loss(time, signal, density) * signal)

    def loss(self, time: float, signal: Array, density: Array) -> Array:
        """The share of the signal that is lost in unit time."""
        rates = self.rates
        uptake = rates.consumption * np.maximum(density, 0)
        if rates.half_saturation is not None:
            uptake = uptake / (rates.half_saturation + np.abs(signal))
        return np.asarray(rates.decay + uptake + (self.compression(time) if self.sampled.habitat.flow else 0.0))
