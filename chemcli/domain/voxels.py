"""The fluid's shape, in voxels. Each is fluid, solid, or cut by a plane.

So the fluid is a union of convex pieces, and a walker that is reflected at their every face can never leave it.
"""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import ClassVar

import numpy as np

from chemcli.arrays import Array
from chemcli.domain.box import Box

SOLID = 0
WIDEST_CLEARANCE = 32  # in voxels. Codes up to it are clearances, and those above it number the planes
_LEAST_SHARE = 1e-12  # of fluid in a cut voxel, whatever the rounding
_LEAST_TILT = 1e-4  # of a plane against each axis, in the formula for its volume, which divides by the tilts


def share_above(offsets: Array, normals: Array) -> Array:
    """Of the unit cube, where offset + normal·x > 0. It is an alternating sum of simplices, one at each corner."""
    dimension = normals.shape[1]
    tilts = np.maximum(np.abs(normals), _LEAST_TILT)
    deepest = offsets + (normals.sum(axis=1) + tilts.sum(axis=1)) / 2
    volume = sum(
        (-1) ** sum(corner) * np.maximum(deepest - tilts @ corner, 0) ** dimension
        for corner in itertools.product((0, 1), repeat=dimension)
    )
    return np.asarray(volume / (math.factorial(dimension) * tilts.prod(axis=1)))


@dataclass(frozen=True)
class Voxels:
    THINNEST: ClassVar[float] = 1e-9  # of a voxel: walls are thickened by this, which is far above rounding

    box: Box  # whose cells are the voxels
    is_fluid: Array  # wholly
    cut: Array = field(default_factory=lambda: np.empty(0, np.int64))  # their flat indices
    planes: Array = field(default_factory=lambda: np.empty((0, 1)))  # fluid where offset + normal·(x in the voxel) > 0
    lost: float = 0.0  # about how many voxels of fluid were taken as solid, since no plane fitted

    @cached_property
    def fractions(self) -> Array:
        """Of fluid, in each voxel."""
        fractions = self.is_fluid.astype(float)
        if self.cut.size:
            fractions.flat[self.cut] = np.clip(share_above(self.planes[:, 0], self.planes[:, 1:]), _LEAST_SHARE, 1)
        return fractions

    @cached_property
    def codes(self) -> Array:
        """SOLID; or c, where all voxels fewer than c away along each axis are fluid; or a plane's number above that."""
        from scipy.ndimage import distance_transform_cdt

        wraps = self.box.is_periodic & (np.array(self.box.shape) > 1)
        ghosts = [WIDEST_CLEARANCE * int(each) for each in wraps]
        clearance = distance_transform_cdt(np.pad(self.is_fluid, np.repeat(ghosts, 2).reshape(-1, 2), "wrap"))
        clearance = clearance[tuple(slice(g, g + n) for g, n in zip(ghosts, self.box.shape, strict=True))]
        codes = np.where(clearance < 0, WIDEST_CLEARANCE, np.minimum(clearance, WIDEST_CLEARANCE)).astype(np.uint32)
        codes = np.ascontiguousarray(codes).ravel()
        codes[self.cut] = WIDEST_CLEARANCE + 1 + np.arange(self.cut.size)
        return codes

    def holds(self, points: Array) -> Array:
        """Which points of the box are in the fluid."""
        voxel = self.box.cell_of(*points)
        is_held = self.is_fluid.ravel()[voxel]
        if self.cut.size:
            number = np.minimum(np.searchsorted(self.cut, voxel), self.cut.size - 1)
            near = np.flatnonzero(self.cut[number] == voxel)
            within = points[:, near].T / self.box.widths - np.transpose(np.unravel_index(voxel[near], self.box.shape))
            planes = self.planes[number[near]]
            is_held[near] = planes[:, 0] + (planes[:, 1:] * within).sum(axis=1) > 0
        return np.asarray(is_held)
