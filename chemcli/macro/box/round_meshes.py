"""Meshes for a round plate, or a ball, in which everything depends only on the distance from the centre.

One row of shells then does the work of a whole plane of cells, and can resolve a ring far thinner than the config's
cells.
"""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from chemcli.arrays import TINY, Array
from chemcli.domain.box import Box, averaged
from chemcli.domain.shells import Shells
from chemcli.macro.box.meshes import Meshes
from chemcli.problem.pacing import Pacing
from chemcli.problem.roundness import round_radius

_FEWEST_SHELLS = 128
_MOST_SHELLS = 1 << 15
_POINTS = 1 << 18  # at which shells are read into the config's cells, or else one in each
_PROFILE_POINTS = 4096


def meshes_for(pacing: Pacing) -> Meshes:
    """With the symmetries that the config has."""
    radius = round_radius(pacing.habitat)
    return RoundMeshes(pacing, radius) if radius else Meshes(pacing)


class RoundMeshes(Meshes):
    def __init__(self, pacing: Pacing, radius: float) -> None:
        super().__init__(pacing)
        self.radius = radius
        self.varies = [True]

    def cells(self, level: int) -> int:
        return math.ceil(max(*self.habitat.box.shape, _FEWEST_SHELLS) * 2.0**level)

    def fits(self, level: int) -> bool:
        return self.cells(level) <= _MOST_SHELLS

    def box(self, level: int) -> Box:
        """With cells as wide as the shells."""
        box = self.habitat.box
        return box.with_shape(tuple(math.ceil(self.cells(level) * length / self.radius) for length in box.lengths))

    def _mesh(self, level: int) -> Shells:
        return Shells(self.habitat.box, self.radius, self.cells(level))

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

    def _read(self, level: int, values: Array) -> Array:
        """The mean over each part's range of radii, so that a thin ring cannot slip between parts."""
        mesh = self.sampled(level).mesh
        assert isinstance(mesh, Shells)
        _, distances, width = self._parts
        step = width / max(2, math.ceil(width / self.radius * max(_PROFILE_POINTS, mesh.size) / 2) * 2)
        offsets = np.arange(-width / 2 + step / 2, width / 2, step)
        radii = np.arange(0, self.radius + step, step)
        profile = np.mean([np.interp(np.abs(radii + offset), mesh.radii, values) for offset in offsets], axis=0)
        return np.asarray(np.interp(distances, radii, profile))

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

    def on_config(self, level: int, values: Array) -> Array:
        found = self._in_cells(self._read(level, values))
        if values.min() >= 0:  # a density, whose mass must not change by the reading
            mass = (found * self.fractions).sum() * self.habitat.box.widths.prod()
            found *= (self.sampled(level).mesh.volumes * values).sum() * self._fluid_over_ball / max(mass, TINY)
        return found

    @cached_property
    def _fluid_over_ball(self) -> float:
        """The voxels' fluid differs from the ball by a few parts in a million."""
        return float(self.fractions.sum() * self.habitat.box.widths.prod() / self.sampled(0).mesh.volumes.sum())

    def transport_on_config(self, level: int, drift: Array, tensor: Array) -> Array:
        mesh = self.sampled(level).mesh
        offsets, distances, _ = self._parts
        outward = offsets / np.maximum(distances, TINY)
        radial, along, across = (
            self._read(level, mesh.from_faces(row)) for row in (drift[:, 0], tensor[:, 0, 0], tensor[:, 1, 1])
        )
        pairs = np.ndindex(tensor.shape[1:])
        rows = [
            *(radial * outward),
            *(across * (i == j) + (along - across) * outward[i] * outward[j] for i, j in pairs),
        ]
        return np.array([self._in_cells(row) for row in rows])
