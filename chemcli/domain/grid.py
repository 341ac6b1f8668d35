"""Values at the centres of a box's equal cells, such as an image's pixels, with multilinear interpolation between."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from chemcli.arrays import Array
from chemcli.domain.box import Box


def nearest_wet(box: Box, is_wet: Array) -> tuple[Array, ...]:
    """The indices, for each cell."""
    from scipy.ndimage import distance_transform_edt

    return tuple(distance_transform_edt(~is_wet, box.widths, False, True))


@dataclass(frozen=True)
class Grid:
    box: Box
    values: Array
    is_level_at_walls: bool = False  # as a field is, since none of it passes them. If not, it keeps its slope there

    @cached_property
    def padded(self) -> Array:
        """With a ghost cell beyond each wall."""
        padded = self.values
        for axis, is_periodic in enumerate(self.box.is_periodic):
            ghosts = [(int(other == axis),) * 2 for other in range(padded.ndim)]
            if is_periodic:
                padded = np.pad(padded, ghosts, "wrap")
            elif self.is_level_at_walls:
                padded = np.pad(padded, ghosts, "edge")
            else:
                padded = np.pad(padded, ghosts, "reflect", reflect_type="odd")
                if self.values.min() >= 0:  # a concentration, which must not fall below zero at the wall
                    rows = np.moveaxis(padded, axis, 0)
                    rows[[0, -1]] = np.maximum(rows[[0, -1]], -np.abs(rows[[1, -2]]))
        return np.ascontiguousarray(padded)

    def at(self, points: Array) -> Array:
        from scipy.ndimage import map_coordinates

        return np.asarray(
            map_coordinates(self.padded, points / self.box.widths[:, None] + 0.5, order=1, mode="nearest")
        )

    @cached_property
    def steepest(self) -> float:
        """At least the largest |∇S|: in each interpolation cell, from the steepest of its edges along each axis."""
        squares = np.zeros([n + 1 for n in self.box.shape])
        for axis, width in enumerate(self.box.widths):
            slopes = np.abs(np.diff(self.padded, axis=axis)) / width
            for other in set(range(slopes.ndim)) - {axis}:
                slopes = np.maximum(np.delete(slopes, 0, other), np.delete(slopes, -1, other))
            squares += slopes**2
        return float(np.sqrt(squares.max()))
