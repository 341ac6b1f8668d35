"""A habitat on one mesh: its initial state in the control volumes, and the cells' surroundings at the faces."""

from __future__ import annotations

from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from chemcli.arrays import TINY, Array
from chemcli.config.terms import Term, evaluate, partial
from chemcli.domain.box import averaged
from chemcli.domain.control_volumes import ControlVolumes, Samples
from chemcli.domain.grid import Grid
from chemcli.problem.habitat import Habitat
from chemcli.problem.pacing import Pacing

_QUADRATURE_POINTS = 1 << 18  # in the whole box, or else two along each axis of a cell
_GROWTH_POINTS = 1 << 14  # likewise. They are used at every step
_TIMES_KEPT = 2
_MOST_POINTS_ALONG = 16  # in one cell
_MASS_KNOWN_TO = 3e-4  # by `Placing`. A quadrature that is nearer than this may well be the better
_MASS_MISSED = 0.02  # a quadrature that is further off has stepped over part of the density


class Current(NamedTuple):
    """At the faces."""

    velocity: Array
    spin: Array


class Sampled:
    def __init__(self, pacing: Pacing, mesh: ControlVolumes) -> None:
        self.pacing = pacing
        self.mesh = mesh
        # Every member of an ensemble asks for the same two times.
        self._current = lru_cache(_TIMES_KEPT)(self._current_at)
        self.given_level = lru_cache(_TIMES_KEPT)(self._given_level)

    @property
    def habitat(self) -> Habitat:
        return self.pacing.habitat

    @cached_property
    def density(self) -> Array:
        """The initial one."""
        initial = self.habitat.initial
        volumes = self.mesh.volumes * self.habitat.fluid.porosity
        density = np.maximum(self._averages(initial.density), 0)
        if isinstance(initial.density, Grid) and self.habitat.fluid.voxels is None:
            return density
        if isinstance(initial.density, Term) and not initial.density.variables:
            return density
        missed = abs((density * volumes).sum() / initial.mass - 1)
        if missed > _MASS_MISSED:
            points, masses = initial.quadrature()
            density = np.bincount(self.mesh.holding(points) + 1, masses, self.mesh.size + 1)[1:] / volumes
        if missed > _MASS_KNOWN_TO:
            density *= initial.mass / (density * volumes).sum()
        return density

    @cached_property
    def first_signal(self) -> Array:
        """Of a field."""
        return self._averages(self.habitat.signal)

    def _averages(self, given: Term | Grid) -> Array:
        mesh = self.mesh
        box = mesh.box
        if isinstance(given, Grid):
            # In a cell that a wall cuts, each side has its own pixels, and those in the solid do not count.
            points, owner, volume = mesh.in_cut_cells
            amounts = np.bincount(owner, volume * given.values.ravel()[given.box.cell_of(*points.T)], mesh.size)
            is_cut = np.bincount(owner, minlength=mesh.size) > 0
            return np.where(is_cut, amounts / mesh.volumes, averaged(given.values, box.shape).ravel()[mesh.cell])
        if not given.variables:
            return self._at(given, mesh.centroids, 0.0)
        samples = self.samples(given.variables, _QUADRATURE_POINTS)
        return self.mean(samples, self._at(given, samples.points, 0.0))

    def samples(self, variables: set[str], total: int) -> Samples:
        """For a formula in these variables: about so many points, whose weights add up to 1 in each control volume."""
        mesh = self.mesh
        box = mesh.box
        voxels = self.habitat.fluid.voxels
        is_sampled = np.array([axis in variables for axis in box.axes])
        if not is_sampled.any():
            return Samples(mesh.centroids, np.arange(mesh.size), np.ones(mesh.size))
        is_sampled |= voxels is not None and np.array(voxels.box.shape) > 1
        counts = np.ones(box.dimension, int)
        counts[is_sampled] = np.clip((total / box.cells) ** (1 / is_sampled.sum()), 2, _MOST_POINTS_ALONG)
        points, owner, weight = mesh.samples(counts)
        totals = np.bincount(owner, weight, mesh.size)
        missed = np.flatnonzero(totals == 0)  # slivers
        weight = np.append(weight / totals[owner], np.ones(missed.size))
        return Samples(np.vstack([points, mesh.centroids[missed]]), np.append(owner, missed), weight)

    def mean(self, samples: Samples, values: Array) -> Array:
        return np.bincount(samples.owner, samples.weight * values, self.mesh.size)

    @cached_property
    def growth_samples(self) -> Samples:
        """Rates may jump in space, as at the edge of a patch of food."""
        assert self.habitat.growth is not None
        return self.samples(self.habitat.growth.variables, _GROWTH_POINTS)

    def _at(self, term: Term, points: Array, time: float) -> Array:
        """A centroid may lie in the solid, where a formula need not be finite."""
        values = evaluate(term, self.mesh.box.named(points.T) | {"t": time}) + np.zeros(len(points))
        return np.nan_to_num(values, posinf=0, neginf=0)

    def _given_level(self, time: float) -> tuple[Array, Array]:
        """The sensed signal at the centroids, and its trend."""
        if self.pacing.sensed is None:
            return self.sensed(time), np.zeros(self.mesh.size)
        return self.sensed(time), self._at(self._trend, self.mesh.centroids, time)

    def sensed(self, time: float) -> Array:
        """The given signal at the centroids, as cells sense it."""
        if self.pacing.sensed is None:
            return self.habitat.model.sensed(self.habitat.level(self.mesh.centroids.T))
        return self._at(self.pacing.sensed, self.mesh.centroids, time)

    @cached_property
    def _trend(self) -> Term:
        assert self.pacing.sensed is not None
        return partial(self.pacing.sensed, "t")

    def rises(self, level: Array) -> Array:
        """Of the sensed signal across each face. It goes on without a step through a periodic wall."""
        faces = self.mesh.faces
        return np.asarray(self.mesh.rises(level) + faces.laps * self.pacing.tilts[faces.axis])

    def slopes(self, level: Array) -> Array:
        """At the faces. Along a face's span the slope is a difference, so that slopes add up to the signal's rise."""
        mesh = self.mesh
        rises = self.rises(level)
        slopes = mesh.at_faces(mesh.vectors(rises))
        missing = rises - np.einsum("fi,fi->f", slopes, mesh.spans)
        return np.asarray(slopes + missing[:, None] * self._per_rise)

    @cached_property
    def _per_rise(self) -> Array:
        spans = self.mesh.spans
        return np.asarray(spans * (~self.mesh.is_wall / np.maximum((spans**2).sum(axis=1), TINY))[:, None])

    def current(self, time: float) -> Current:
        return self._current(time if self.pacing.flow_varies else 0.0)

    def _current_at(self, time: float) -> Current:
        centres = self.mesh.faces.centre
        if not self.habitat.flow:
            return Current(np.zeros(centres.shape), np.zeros((len(centres), 3)))
        velocity, spin = (
            np.column_stack([self._at(term, centres, time) for term in terms])
            for terms in (self.habitat.flow, self.habitat.spin)
        )
        return Current(velocity, spin)
