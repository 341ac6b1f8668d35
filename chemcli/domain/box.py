"""A line, a rectangle or a cuboid from the origin, in cells, with a rule at the walls of each axis."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property, reduce

import numpy as np

from chemcli.arrays import Array
from chemcli.config.settings import AXES
from chemcli.domain.mesh import Domain


@dataclass(frozen=True)
class Box(Domain):
    """Its cells are equal."""

    lengths: tuple[float, ...]
    shape: tuple[int, ...]
    walls: tuple[str, ...]  # reflect, periodic or absorb

    @property
    def axes(self) -> tuple[str, ...]:
        return AXES[: len(self.lengths)]

    @property
    def widths(self) -> Array:
        """Of a cell."""
        return np.divide(self.lengths, self.shape)

    @property
    def ticks(self) -> tuple[Array, ...]:
        """For each axis, the places of the faces as whole numbers, of which the last stands for its length."""
        return tuple(np.arange(n + 1) for n in self.shape)

    @property
    def spacings(self) -> tuple[Array, ...]:
        """For each axis, the width of each cell along it."""
        return tuple(np.diff(each) * length / each[-1] for each, length in zip(self.ticks, self.lengths, strict=True))

    def widths_of(self, cells: Array) -> Array:
        """A row for each of these cells."""
        indices = np.unravel_index(cells, self.shape)
        return np.column_stack([each[index] for each, index in zip(self.spacings, indices, strict=True)])

    def centres_of(self, cells: Array) -> Array:
        """Likewise."""
        indices = np.unravel_index(cells, self.shape)
        return np.column_stack([each[index] for each, index in zip(self.centres, indices, strict=True)])

    @property
    def is_periodic(self) -> Array:
        return np.array(self.walls) == "periodic"

    @property
    def periodic_axes(self) -> list[int]:
        return [axis for axis, wall in enumerate(self.walls) if wall == "periodic"]

    @property
    def faces(self) -> tuple[Array, ...]:
        return tuple(np.linspace(0, length, n + 1) for length, n in zip(self.lengths, self.shape, strict=True))

    @property
    def centres(self) -> tuple[Array, ...]:
        return tuple((np.arange(n) + 0.5) * width for n, width in zip(self.shape, self.widths, strict=True))

    @property
    def volumes(self) -> Array:
        return np.full(math.prod(self.shape), self.widths.prod())

    def cell_of(self, *coordinates: Array) -> Array:
        """Along a periodic axis a point may lie in any copy of the box."""
        cell = np.zeros(np.shape(coordinates[0]), np.int64)
        for x, width, n, is_periodic in zip(coordinates, self.widths, self.shape, self.is_periodic, strict=True):
            index = np.floor(x / width).astype(np.int64)
            cell = cell * n + (index % n if is_periodic else np.clip(index, 0, n - 1))
        return cell

    def refined(self, factor: int) -> Box:
        """An axis of one cell stays so: the config has said that nothing varies along it."""
        return self.with_shape(tuple(n * factor if n > 1 else 1 for n in self.shape))

    def with_shape(self, shape: tuple[int, ...]) -> Box:
        """Axes that `shape` lacks get a single cell."""
        return replace(self, shape=(*shape, *[1] * (len(self.lengths) - len(shape))))

    def named(self, points: Array) -> dict[str, Array]:
        """Points, one row for each axis, as a formula's variables."""
        return dict(zip(self.axes, points, strict=True))


Grading = tuple[tuple[int, ...], ...]  # the `ticks` of a box


@dataclass(frozen=True)
class GradedBox(Box):
    """One whose cells differ in width along each axis."""

    grading: Grading

    @classmethod
    def of(cls, box: Box, grading: Grading) -> GradedBox:
        return cls(box.lengths, tuple(len(each) - 1 for each in grading), box.walls, grading)

    @property
    def ticks(self) -> tuple[Array, ...]:
        return tuple(map(np.array, self.grading))

    @cached_property
    def widths(self) -> Array:
        """The narrowest."""
        return np.array([each.min() for each in self.spacings])

    @property
    def faces(self) -> tuple[Array, ...]:
        return tuple(each * length / each[-1] for each, length in zip(self.ticks, self.lengths, strict=True))

    @property
    def centres(self) -> tuple[Array, ...]:
        return tuple((each[1:] + each[:-1]) / 2 for each in self.faces)

    @property
    def volumes(self) -> Array:
        return np.asarray(reduce(np.multiply.outer, self.spacings).ravel())

    def cell_of(self, *coordinates: Array) -> Array:
        """Of points within the box."""
        indices = [np.searchsorted(each[1:-1], x, "right") for each, x in zip(self.faces, coordinates, strict=True)]
        return np.asarray(np.ravel_multi_index(indices, self.shape))

    def with_shape(self, shape: tuple[int, ...]) -> Box:
        return Box(self.lengths, self.shape, self.walls).with_shape(shape)


def averaged(values: Array, shape: tuple[int, ...]) -> Array:
    """Averages over equal cells of one box, as averages over other equal cells."""
    for axis, cells in enumerate(shape):
        size = values.shape[axis]
        rows = np.moveaxis(values, axis, -1)
        if size % cells == 0:
            rows = rows.reshape(*rows.shape[:-1], cells, -1).mean(axis=-1)
        else:
            # In units of 1/cells of an old cell every face is a whole number, so a zero stays exactly zero.
            cuts = np.union1d(np.arange(size + 1) * cells, np.arange(cells + 1) * size)
            pieces = rows[..., cuts[:-1] // cells] * (np.diff(cuts) / size)
            rows = np.add.reduceat(pieces, np.searchsorted(cuts, np.arange(cells) * size), axis=-1)
        values = np.moveaxis(rows, -1, axis)
    return values
