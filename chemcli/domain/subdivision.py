"""Boxes that tile a region, and are halved where a formula varies most. They find features that samples would miss."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from chemcli.arrays import Array
from chemcli.config.intervals import bounds
from chemcli.config.terms import Term

EVEN_STEPS = np.sqrt([2, 3, 5, 7])  # their multiples, modulo 1, fill a cube evenly and favour no direction (Richtmyer)
_FIRST_TILES = 4096
_NEW_TILES = 8192  # in a round
_MOST_ROUNDS = 26  # by which a tile has shrunk to 1e-9 of the region


@dataclass(frozen=True)
class Tiles:
    names: tuple[str, ...]
    corners: Array  # the lowest: a row for each variable
    sizes: Array

    @property
    def volumes(self) -> Array:
        return np.asarray(self.sizes.prod(axis=0))

    def at(self, share: Array | float) -> dict[str, Array]:
        """A point in each tile, this share of the way across it."""
        return dict(zip(self.names, self.corners + share * self.sizes, strict=True))

    def bounds(self, term: Term) -> tuple[Array, Array]:
        ends = zip(self.corners, self.corners + self.sizes, strict=True)
        return bounds(term, dict(zip(self.names, ends, strict=True)))

    def part(self, chosen: Array) -> Tiles:
        return Tiles(self.names, self.corners[:, chosen], self.sizes[:, chosen])

    def cut(self, parts: Array) -> Tiles:
        """Each into so many along each axis."""
        sizes = self.sizes / parts[:, None]
        steps = np.array(list(itertools.product(*map(range, parts)))).T
        corners = self.corners[:, :, None] + sizes[:, :, None] * steps[:, None, :]
        return Tiles(self.names, corners.reshape(len(sizes), -1), np.repeat(sizes, steps.shape[1], axis=1))


def subdivide(
    term: Term, region: Mapping[str, tuple[float, float]], need: Callable[[Tiles, Array, Array], Array]
) -> Tiles:
    """`need` gets the tiles with the term's bounds. Those for which it is most above zero are halved."""
    low, high = np.array(list(region.values()), float).T
    whole = Tiles(tuple(region), low[:, None], (high - low)[:, None])
    varies = np.array([name in term.variables for name in region])
    if not varies.any():
        return whole
    tiles = whole.cut(np.where(varies, round(_FIRST_TILES ** (1 / varies.sum())), 1))
    least, most = tiles.bounds(term)
    for _ in range(_MOST_ROUNDS):
        with np.errstate(all="ignore"):
            needs = need(tiles, least, most)
        worst = np.argsort(-needs, kind="stable")[: _NEW_TILES >> varies.sum()]
        worst = worst[needs[worst] > 0]
        if not worst.size:
            break
        halves = tiles.part(worst).cut(1 + varies)
        kept = np.delete(np.arange(least.size), worst)
        tiles = tiles.part(kept)
        tiles = Tiles(tiles.names, np.hstack([tiles.corners, halves.corners]), np.hstack([tiles.sizes, halves.sizes]))
        least, most = np.hstack([[least[kept], most[kept]], halves.bounds(term)])
    return tiles
