"""A formula, seen at points of the fluid that crowd where it changes fast: its range, its slopes and its jumps."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from chemcli.arrays import TINY, Array
from chemcli.config.terms import Term, evaluate, partial
from chemcli.domain.fluid import Fluid
from chemcli.domain.subdivision import EVEN_STEPS, Tiles, subdivide

_TILE_SHARE = 0.25  # of the formula's range, that one tile may span
_PROBES = (0.5, 0.01, 0.99)  # of the way across each tile. The very corners may be singular, as for sqrt(x)
_EVEN_PROBES = 4096  # find a narrow channel in which the formula hardly changes
_SHARE_IN_A_STEP = 0.25  # of the range, by which the formula may change in one coarse step
_LEAST_JUMP = 0.1  # of the range
_AT_A_JUMP = 1e-3  # of the time surveyed: no longer is a tile that holds a jump
_ROUNDING = 1e-9


def _excess_spread(tiles: Tiles, least: Array, most: Array) -> Array:
    proven_range = max(least.max() - most.min(), 0.0)
    size = np.abs(least[np.isfinite(least)]).max(initial=0)
    return np.asarray(np.nan_to_num(most - least - _TILE_SHARE * proven_range - _ROUNDING * size))


@dataclass(frozen=True)
class Landscape:
    term: Term
    fluid: Fluid
    start: float
    end: float

    @cached_property
    def _tiles(self) -> Tiles:
        box = self.fluid.box
        region = {axis: (0.0, length) for axis, length in zip(box.axes, box.lengths, strict=True)}
        return subdivide(self.term, region | {"t": (self.start, self.end)}, _excess_spread)

    @cached_property
    def points(self) -> dict[str, Array]:
        """Those in the fluid."""
        box = self.fluid.box
        steps = EVEN_STEPS[: box.dimension + 1, None]
        even = (np.arange(_EVEN_PROBES) + 0.5) * steps % 1 * np.array([*box.lengths, self.end - self.start])[:, None]
        even[-1] += self.start
        probes = np.hstack([even, *(list(self._tiles.at(share).values()) for share in _PROBES)])
        is_held = self.fluid.holds_as_given(probes[:-1])
        return dict(zip(self._tiles.names, probes[:, is_held] if is_held.any() else probes, strict=True))

    @cached_property
    def levels(self) -> Array:
        return evaluate(self.term, self.points)

    @cached_property
    def slopes(self) -> Array:
        """The gradient's length."""
        gradient = [evaluate(partial(self.term, axis), self.points) for axis in self.fluid.box.axes]
        return np.asarray(np.hypot.reduce(np.abs(gradient)))

    @cached_property
    def range(self) -> float:
        finite = self.levels[np.isfinite(self.levels)]
        return float(np.ptp(finite)) if finite.size else 0.0

    @cached_property
    def highest(self) -> float:
        return _largest(self.levels)

    @cached_property
    def steepest(self) -> float:
        return _largest(self.slopes)

    def pace(self, speed: float) -> float:
        """How many times over it could pass through its range in unit time, for one who travels at this speed."""
        return (speed * self.steepest + self._trend) / self._scale

    @cached_property
    def trends(self) -> Array:
        return np.abs(evaluate(partial(self.term, "t"), self.points))

    @cached_property
    def _trend(self) -> float:
        return _largest(self.trends)

    @cached_property
    def reaches(self) -> tuple[Array, Array]:
        """The points' times in order, and how far a coarse step may go that starts before each, or after the last."""
        tiles = self._tiles
        first, last = (tiles.at(np.where(np.array(tiles.names) == "t", end, 0.5)[:, None]) for end in (0.0, 1.0))
        changing = np.nan_to_num(self.trends, posinf=0) / self._scale
        # A jump has no trend, but the tiles about it are tiny. A step ends before it, and a tiny one crosses it.
        change = np.abs(evaluate(self.term, last) - evaluate(self.term, first))
        jumps = (change > _LEAST_JUMP * self._scale) & (tiles.sizes[-1] < _AT_A_JUMP * (self.end - self.start))
        before, after = first["t"][jumps], last["t"][jumps]
        times = np.concatenate([self.points["t"], np.nextafter(before, 0), before])
        ends = np.concatenate([self.points["t"] + _SHARE_IN_A_STEP / np.maximum(changing, TINY), before, after])
        order = np.argsort(times, kind="stable")
        return times[order], np.minimum.accumulate(np.append(ends[order], self.end)[::-1])[::-1]

    @cached_property
    def _scale(self) -> float:
        return max(self.range, _ROUNDING * _largest(np.abs(self.levels)), TINY)

    def _slope_bounds(self, axis: str) -> Array:
        return np.asarray(np.abs(self._tiles.bounds(partial(self.term, axis))).max(axis=0))

    @property
    def slope_bound(self) -> float:
        """Never less than the gradient's length, anywhere."""
        return float(np.hypot.reduce([self._slope_bounds(axis) for axis in self.fluid.box.axes]).max())

    def jump(self) -> dict[str, float] | None:
        """A place where it changes across a tile by more than its slope can account for."""
        tiles = self._tiles
        allowance = _ROUNDING * _largest(np.abs(self.levels))
        for row, axis in enumerate(self.fluid.box.axes):
            shares = [np.where(np.arange(len(tiles.names)) == row, end, 0.5)[:, None] for end in (0.0, 1.0)]
            before, after = (tiles.at(share) for share in shares)
            change = np.abs(evaluate(self.term, after) - evaluate(self.term, before))
            jumps = change > (1 + _ROUNDING) * self._slope_bounds(axis) * tiles.sizes[row] + allowance
            for ends in (before, after):
                jumps &= self.fluid.holds_as_given(np.array(list(ends.values()))[:-1])
            if jumps.any():
                return {name: float(values[jumps.argmax()]) for name, values in tiles.at(0.5).items()}
        return None

    def seam(self, axis: int) -> Array:
        """By how much it is higher at the end of this axis than at its start."""
        name = self.fluid.box.axes[axis]
        start, end = (evaluate(self.term, self.points | {name: x}) for x in (0.0, self.fluid.box.lengths[axis]))
        return np.nan_to_num(end - start)


def _largest(values: Array) -> float:
    return float(values[np.isfinite(values)].max(initial=0))
