"""Independent positions from a density in the fluid, by rejection (von Neumann).

A point is proposed from an envelope that is constant on each of many tiles, and is kept with the chance
density/envelope. Nothing is rounded to a mesh, so a drop far smaller than a cell keeps its true shape.
"""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from chemcli.arrays import TINY, Array
from chemcli.config.terms import NUMBER, Term, evaluate
from chemcli.domain.fluid import Fluid
from chemcli.domain.grid import Grid
from chemcli.domain.subdivision import EVEN_STEPS, Tiles, subdivide

_MOST_SLACK = 0.1  # the envelope's mass, above the least that the density can have, as a share of the latter
_QUADRATURE_POINTS = 1 << 18  # they give the mass to about 1e-4
_MOST_PROPOSALS = 1 << 18  # at once, which bounds the memory


def _slack(tiles: Tiles, least: Array, most: Array) -> Array:
    slack = (most - np.maximum(least, 0)) * tiles.volumes
    is_tight = slack.sum() <= _MOST_SLACK * (np.maximum(least, 0) * tiles.volumes).sum()
    return np.zeros(slack.size) if is_tight else slack


class Placing:
    def __init__(self, density: Term | Grid, fluid: Fluid) -> None:
        """A grid's values are averages over its cells."""
        self.density = density
        self.fluid = fluid
        box = fluid.box
        if isinstance(density, Grid):
            self.heights = density.values.ravel()
            masses = self.heights * density.box.widths.prod()
        else:
            self.tiles = subdivide(
                density, {axis: (0, end) for axis, end in zip(box.axes, box.lengths, strict=True)}, _slack
            )
            _, most = self.tiles.bounds(density)
            # Where bounds fail, as for sin(r)/r at 0, the tiles are by now tiny.
            self.heights = np.maximum(np.where(np.isfinite(most), most, 2 * evaluate(density, self.tiles.at(0.5))), 0)
            masses = self.heights * self.tiles.volumes
        self.cumulative = np.cumsum(masses)

    @cached_property
    def peak(self) -> float:
        """The largest density in the fluid, or nearly."""
        if isinstance(self.density, Grid):
            return float(self.heights.max())
        points, chance = self._even_proposals
        return float(np.nan_to_num(evaluate(self.density, self.fluid.box.named(points)))[chance > 0].max(initial=0))

    def _propose(self, uniforms: Array) -> tuple[Array, Array]:
        """Points, and the chance that each is kept. The first row of `uniforms` picks a tile, the others a point."""
        tile = np.minimum(
            np.searchsorted(self.cumulative, uniforms[0] * self.cumulative[-1], "right"), self.heights.size - 1
        )
        if isinstance(self.density, Grid):
            points = (np.unravel_index(tile, self.density.box.shape) + uniforms[1:]) * self.density.box.widths[:, None]
            return points, 1.0 * self.fluid.holds(points)
        points = self.tiles.corners[:, tile] + self.tiles.sizes[:, tile] * uniforms[1:]
        chance = evaluate(self.density, self.fluid.box.named(points)) / np.maximum(self.heights[tile], TINY)
        return points, np.where(self.fluid.holds(points), np.clip(chance, 0, 1), 0.0)

    @cached_property
    def _even_proposals(self) -> tuple[Array, Array]:
        counted = np.arange(_QUADRATURE_POINTS) + 0.5
        steps = EVEN_STEPS[: self.fluid.box.dimension, None] % 1
        return self._propose(np.vstack([counted / _QUADRATURE_POINTS, counted * steps % 1]))

    @cached_property
    def acceptance(self) -> float:
        if isinstance(self.density, Grid) and not self.fluid.has_obstacles:
            return 1.0
        _, chance = self._even_proposals
        return float(chance.mean())

    def quadrature(self) -> tuple[Array, Array]:
        """Points that crowd where the density is, and the mass that each stands for."""
        points, chance = self._even_proposals
        return points, chance * (self.mass / chance.sum())

    @cached_property
    def mass(self) -> float:
        box = self.fluid.box
        if isinstance(self.density, Term) and self.density.operation == NUMBER:
            return self.density.number * math.prod(box.lengths) * float(self.fluid.fractions(box).mean())
        return self.acceptance * float(self.cumulative[-1])

    def draw(self, count: int, generator: np.random.Generator) -> Array:
        """A row for each axis."""
        kept = []
        missing = count
        while missing > 0:
            proposals = min(math.ceil(missing / self.acceptance), _MOST_PROPOSALS)
            points, chance = self._propose(generator.random((1 + self.fluid.box.dimension, proposals)))
            kept.append(points[:, generator.random(proposals) < chance][:, :missing])
            missing -= kept[-1].shape[1]
        return np.hstack(kept)
