"""The space that cells live in, divided into the cells on which results are given."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace

import numpy as np

from chemcli.arrays import Array
from chemcli.domain.boundaries import Boundary, Reflecting


class Domain(ABC):
    """Cells are numbered in one flat sequence, whatever the dimension."""

    @property
    @abstractmethod
    def faces(self) -> tuple[Array, ...]:
        """For each axis, where the cells' faces cross it."""

    @property
    @abstractmethod
    def volumes(self) -> Array:
        """Of each cell."""

    @abstractmethod
    def cell_of(self, *coordinates: Array) -> Array:
        """Which cell holds each point. A point on a wall is in the cell beside it."""

    @abstractmethod
    def refined(self, factor: int) -> Domain:
        """The same space, with each cell cut into so many along each axis."""

    @property
    def dimension(self) -> int:
        return len(self.faces)

    @property
    def cells(self) -> int:
        return self.volumes.size

    def density(self, counts: Array, mass_of_each: float) -> Array:
        """From the number of walkers in each cell."""
        return np.asarray(counts * (mass_of_each / self.volumes))


@dataclass(frozen=True)
class Mesh(Domain):
    """The line from 0 to `length`, in n equal cells."""

    length: float
    n: int
    boundary: Boundary = field(default_factory=Reflecting)

    @property
    def faces(self) -> tuple[Array, ...]:
        return (self.edges,)

    @property
    def volumes(self) -> Array:
        return np.full(self.n, self.dx)

    def cell_of(self, *coordinates: Array) -> Array:
        (x,) = coordinates
        return np.minimum((x / self.dx).astype(np.int64), self.n - 1)

    def refined(self, factor: int) -> Mesh:
        return self.with_cells(self.n * factor)

    def with_cells(self, n: int) -> Mesh:
        return replace(self, n=n)

    @property
    def dx(self) -> float:
        return self.length / self.n

    @property
    def edges(self) -> Array:
        """The n + 1 mesh points: the nodes of the PDE schemes, and the edges of the walkers' cells."""
        return np.linspace(0, self.length, self.n + 1)

    @property
    def centres(self) -> Array:
        return (np.arange(self.n) + 0.5) * self.dx

    @property
    def node_weights(self) -> Array:
        """The trapezoid rule, whose sum the PDE schemes conserve."""
        weights = np.full(self.n + 1, self.dx)
        weights[[0, -1]] /= 2
        return weights
