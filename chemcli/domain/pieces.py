"""The pieces into which a mesh's cells and the fluid's voxels cut each other. Each lies in one cell and in one voxel.

A piece is a small cuboid with at most one plane wall through it, so its fluid, and that of its faces, is known exactly.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from chemcli.arrays import TINY, Array
from chemcli.domain.box import Box
from chemcli.domain.voxels import Voxels, share_above

_DRY = 1e-4  # a piece or a face with less fluid than this share has none

Indices = tuple[Array, ...]  # of some pieces, along each axis


class Wetted(NamedTuple):
    measure: Array  # the volume or the area of the fluid
    centre: Array  # of that fluid: a row for each piece


class Pieces:
    def __init__(self, box: Box, voxels: Voxels | None) -> None:
        self.box = box
        self.voxels = voxels or Voxels(box.with_shape(()), np.ones((1,) * box.dimension, bool))
        self.edges = []
        self.cells = []
        self.own_voxels = []
        for length, ticks, count in zip(box.lengths, box.ticks, self.voxels.box.shape, strict=True):
            # In units of a tick over the count every cut is a whole number, so two that coincide are seen to.
            cuts = np.union1d(ticks * count, np.arange(count + 1) * ticks[-1])
            self.edges.append(cuts * (length / cuts[-1]))
            self.cells.append(np.searchsorted(ticks * count, cuts[:-1], "right") - 1)
            self.own_voxels.append(cuts[:-1] // ticks[-1])
        self.is_full = self.voxels.is_fluid[np.ix_(*self.own_voxels)]
        self.cell = np.ravel_multi_index(np.ix_(*self.cells), box.shape)

    def holding(self, points: Array) -> Indices:
        return tuple(
            np.clip(np.searchsorted(edges, x, "right") - 1, 0, edges.size - 2)
            for edges, x in zip(self.edges, points, strict=True)
        )

    def fluid(self, pieces: Indices) -> Wetted:
        corners, sizes = self._extent(pieces)
        share, centre = self._wetted(pieces, corners, sizes)
        return Wetted(share * sizes.prod(axis=1), centre)

    def face(self, pieces: Indices, axis: int, is_upper: bool) -> Wetted:
        corners, sizes = self._extent(pieces)
        area = np.delete(sizes, axis, 1).prod(axis=1)
        corners[:, axis] += is_upper * sizes[:, axis]
        sizes[:, axis] = 0
        share, centre = self._wetted(pieces, corners, sizes)
        return Wetted(share * area, centre)

    def _extent(self, pieces: Indices) -> tuple[Array, Array]:
        corners = np.column_stack([edges[index] for edges, index in zip(self.edges, pieces, strict=True)])
        ends = np.column_stack([edges[index + 1] for edges, index in zip(self.edges, pieces, strict=True)])
        return corners, ends - corners

    def _wetted(self, pieces: Indices, corners: Array, sizes: Array) -> tuple[Array, Array]:
        """The fluid's share of each cuboid, and its centre, which is exact where the wall is square to an axis."""
        voxels = self.voxels
        share = self.is_full[pieces].astype(float)
        centre = corners + sizes / 2
        if not voxels.cut.size:
            return share, centre
        voxel = tuple(own[index] for own, index in zip(self.own_voxels, pieces, strict=True))
        flat = np.ravel_multi_index(voxel, voxels.box.shape)
        number = np.minimum(np.searchsorted(voxels.cut, flat), voxels.cut.size - 1)
        cut = np.flatnonzero(voxels.cut[number] == flat)
        planes = voxels.planes[number[cut]]
        within = corners[cut] / voxels.box.widths - np.transpose(voxel)[cut]
        normals = planes[:, 1:] * sizes[cut] / voxels.box.widths
        length = np.maximum(np.sqrt((normals**2).sum(axis=1)), TINY)
        offsets = (planes[:, 0] + (planes[:, 1:] * within).sum(axis=1)) / length
        normals /= length[:, None]
        furthest = np.abs(normals).sum(axis=1) + _DRY  # a plane beyond this misses the cuboid
        wet = np.clip(share_above(np.clip(offsets, -furthest, furthest), normals), 0, 1)
        share[cut] = np.where(wet > _DRY, wet, 0.0)
        centre[cut] += normals * sizes[cut] * (1 - wet[:, None]) / 2
        return share, centre
