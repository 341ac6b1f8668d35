"""A line, a rectangle or a cuboid from the origin, in equal cells, with a rule at the walls of each axis."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from chemcli.arrays import Array
from chemcli.config.settings import AXES
from chemcli.domain.mesh import Domain


@dataclass(frozen=True)
class Box(Domain):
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
