"""Meshes for a round plate, or a ball, in which everything depends only on the distance from the centre.

One row of shells then does the work of a whole plane of cells, and can resolve a ring far thinner than the config's
cells.
"""

from __future__ import annotations

import math
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from chemcli.arrays import TINY, Array
from chemcli.domain.box import Box, averaged
from chemcli.domain.control_volumes import ControlVolumes
from chemcli.domain.shells import Shells
from chemcli.macro.box.meshes import Meshes, with_total
from chemcli.problem.pacing import Pacing
from chemcli.problem.roundness import round_radius

_FEWEST_SHELLS = 128
_MOST_SHELLS = 1 << 15
_POINTS = 1 << 18  # at which shells are read into the config's cells, or else one in each
_PROFILE_POINTS = 8192


def meshes_for(pacing: Pacing) -> Meshes:
    """With the symmetries that the config has."""
    radius = round_radius(pacing.habitat)
    return RoundMeshes(pacing, radius) if radius else Meshes(pacing)


class RoundMeshes(Meshes):
    def __init__(self, pacing: Pacing, radius: float) -> None:
        super().__init__(pacing)
        self.radius = radius
        self.varies = [True]

    def cells(self, level: float) -> int:
        return math.ceil(max(*self.habitat.box.shape, _FEWEST_SHELLS) * 2.0**level)

    def fits(self, level: float) -> bool:
        return self.cells(level) <= _MOST_SHELLS

    def box(self, level: float) -> Box:
        """With cells as wide as the shells."""
        box = self.habitat.box
        return box.with_shape(tuple(math.ceil(self.cells(level) * length / self.radius) for length in box.lengths))

    def _mesh(self, level: float) -> Shells:
        return Shells.equal(self.habitat.box, self.radius, self.cells(level))

    @cached_property
    def fractions(self) -> Array:
        return np.asarray(self.habitat.fluid.fractions(self.habitat.box))

    @cached_property
    def _parts(self) -> tuple[Array, Array, float]:
        """The config's cells are cut into parts. Their offsets from the centre and their distances; and their width."""
        box = self.habitat.box
        side = (math.prod(box.lengths) / _POINTS) ** (1 / box.dimension)
        parts = np.maximum(np.rint(box.widths / side), 1).astype(int)
        finer = box.with_shape(tuple((parts * box.shape).tolist()))
        along = [x - length / 2 for x, length in zip(finer.centres, box.lengths, strict=True)]
        offsets = np.array(np.meshgrid(*along, indexing="ij"))
        return offsets, np.sqrt((offsets**2).sum(axis=0)), float(finer.widths.mean())

    def _profile(self, mesh: ControlVolumes, values: Array) -> Array:
        """At even radii: the mean over a part's range of radii, so that a thin ring cannot slip between parts."""
        assert isinstance(mesh, Shells)
        width = self._parts[2]
        slopes = mesh.vectors(mesh.rises(values))[:, 0]
        if values.min() >= 0:
            slopes = np.clip(slopes, *(sign * 2 * values / mesh.box.widths[0] for sign in (-1, 1)))
        fine = np.linspace(0, self.radius, mesh.size * math.ceil(_PROFILE_POINTS / mesh.size) + 1)
        middles = (fine[1:] + fine[:-1]) / 2
        shell = np.searchsorted(mesh.edges, middles) - 1
        along = np.maximum(
            values[shell] + slopes[shell] * (middles - mesh.radii[shell]), -np.inf if values.min() < 0 else 0
        )
        # Sums from the rim inward keep a faint leading edge apart from the rounding of the bulk.
        outside = np.append(np.cumsum(along[::-1])[::-1], 0)
        radii = np.linspace(0, self.radius, _PROFILE_POINTS + 1)
        inner, outer = np.clip([radii - width / 2, radii + width / 2], 0, self.radius)
        return np.asarray(
            (np.interp(inner, fine, outside) - np.interp(outer, fine, outside)) * fine[1] / (outer - inner)
        )

    def _at_parts(self, level: float, values: Array) -> Array:
        profile = self._profile(self.sampled(level).mesh, values)
        return np.asarray(np.interp(self._parts[1], np.linspace(0, self.radius, profile.size), profile))

    @cached_property
    def _reading(self) -> Any:
        """The matrix from a profile to the config's cells."""
        box = self.habitat.box
        offsets, distances, _ = self._parts
        cell = box.cell_of(*(offsets.reshape(box.dimension, -1) + np.array(box.lengths)[:, None] / 2))
        weights = self._weights.ravel() / np.bincount(cell, self._weights.ravel())[cell]
        place = np.minimum(distances.ravel() / self.radius, 1) * _PROFILE_POINTS
        below = np.minimum(place.astype(np.int64), _PROFILE_POINTS - 1)
        entries = np.concatenate([weights * (below + 1 - place), weights * (place - below)])
        index = (np.tile(cell, 2), np.concatenate([below, below + 1]))
        return sparse.csr_array((entries, index), (box.cells, _PROFILE_POINTS + 1))

    @cached_property
    def outward(self) -> Array:
        """The radial direction's mean in each of the config's cells."""
        offsets, distances, _ = self._parts
        return np.array([self._in_cells(row) for row in offsets / np.maximum(distances, TINY)])

    @cached_property
    def _weights(self) -> Array:
        _, distances, width = self._parts
        return np.asarray(np.clip((self.radius - distances) / width + 0.5, 1e-9, 1))

    def _in_cells(self, at_parts: Array) -> Array:
        shape = self.habitat.box.shape
        return np.where(self.fractions > 0, averaged(at_parts * self._weights, shape) / self._cell_weights, 0.0)

    @cached_property
    def _cell_weights(self) -> Array:
        return averaged(self._weights, self.habitat.box.shape)

    def read(self, mesh: ControlVolumes, values: Array) -> Array:
        found = (self._reading @ self._profile(mesh, values)).reshape(self.fractions.shape)
        return with_total(np.where(self.fractions > 0, found, 0.0), self.fractions, mesh, values)

    def transport_on_config(self, level: float, drift: Array, tensor: Array) -> Array:
        mesh = self.sampled(level).mesh
        offsets, distances, _ = self._parts
        outward = offsets / np.maximum(distances, TINY)
        radial, along, across = (
            self._at_parts(level, mesh.from_faces(row)) for row in (drift[:, 0], tensor[:, 0, 0], tensor[:, 1, 1])
        )
        pairs = np.ndindex(tensor.shape[1:])
        rows = [
            *(radial * outward),
            *(across * (i == j) + (along - across) * outward[i] * outward[j] for i, j in pairs),
        ]
        return np.array([self._in_cells(row) for row in rows])
