"""What happens at a wall: to a walker that reaches it, and to the cells and fluxes of a mesh."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from chemcli.arrays import Array


class Boundary(ABC):
    """The rule at both ends of one axis, from 0 to `length`."""

    @abstractmethod
    def land(self, x: Array, length: float) -> tuple[Array, Array]:
        """For walkers whose straight paths would end at x: where they are, and +1 or −1 as their heading is kept.

        The tuned kernels do this in their own coordinates, and are tested against it.
        """

    @abstractmethod
    def ghost_cells(self, cells: int, ghosts: int) -> Array:
        """For a row of cells with so many more beyond each wall: which real cell each of them stands for."""

    @abstractmethod
    def ghost_edges(self, edges: Array, ghosts: int) -> Array:
        """The edges of that longer row."""

    @abstractmethod
    def all_fluxes(self, inner: Array) -> Array:
        """The fluxes through every edge, from those through the inner edges."""


@dataclass(frozen=True)
class Reflecting(Boundary):
    """A walker turns back, so nothing passes. Beyond the wall lies the domain's mirror image."""

    def land(self, x: Array, length: float) -> tuple[Array, Array]:
        around = np.mod(x, 2 * length)
        is_returning = around > length
        return np.where(is_returning, 2 * length - around, around), np.where(is_returning, -1, 1)

    def ghost_cells(self, cells: int, ghosts: int) -> Array:
        real = np.arange(cells)
        return np.concatenate([real[ghosts - 1 :: -1], real, real[: -ghosts - 1 : -1]])

    def ghost_edges(self, edges: Array, ghosts: int) -> Array:
        before = -edges[ghosts:0:-1]
        after = 2 * edges[-1] - edges[-2 : -2 - ghosts : -1]
        return np.concatenate([before, edges, after])

    def all_fluxes(self, inner: Array) -> Array:
        return np.pad(inner, 1)
