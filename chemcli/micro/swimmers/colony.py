"""A population of swimmers that divide and die, in bounded memory (`branching`).

It is kept in a fixed number of bags, each with the descendants of some of the first swimmers. A bag has random numbers
of its own and stays on one rank, so threads and ranks cannot change the bits.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from chemcli.arrays import TINY, Array
from chemcli.compiled.programs import assemble
from chemcli.config.space_rules import RATE_KEYS
from chemcli.config.terms import Term, substitute
from chemcli.domain.box import Box
from chemcli.micro.streams import stream_key
from chemcli.micro.swimmers import branching
from chemcli.micro.swimmers.blocks import BLOCK
from chemcli.micro.swimmers.branching import MOST_GROWTH_RATE, RATE, SQUARED_RATE, Cells, Generation
from chemcli.micro.swimmers.population import SwimmerPopulation
from chemcli.micro.swimmers.scene import Scene, triple
from chemcli.micro.swimmers.senses import Gridded
from chemcli.parallel.executor import Executor
from chemcli.problem.growth import MOST_GROWTH, bad_rate, without_bound
from chemcli.problem.habitat_costs import growth_step

_FEWEST_BAGS = 32
_IN_A_BAG = 1 << 17  # swimmers, beyond which there are more bags
_WEIGHT_BITS = 58  # between the least weight and the whole, so that sums are exact in 64 bits
_BRANCHING_WORK = 20  # of one swimmer, in steps of the line's quickest kernel
_SHORTEST_STEP = 1e-12  # of the time
_TOO_MANY_FOLDS = 0.4  # in a step, at the typical rate: four times what it is chosen for
_ROUNDING = 1e-9  # relative


class ColonyRules(NamedTuple):
    """What may differ between the colonies of one run."""

    capacity: int  # swimmers
    box: Box  # in whose cells the density is counted
    splits_cells: bool = False  # a swimmer may weigh less than one. It then stands for a population without limit
    is_companion: bool = False  # its steps are half as long, and its noise may make a rate negative unremarked


def _cells(box: Box) -> Cells:
    return Cells(triple(box.shape, 1.0), triple(1 / box.widths), triple(box.is_periodic))


class Colony(SwimmerPopulation):
    def __init__(self, scene: Scene, executor: Executor, count: int, name: object, rules: ColonyRules) -> None:
        super().__init__(scene, executor, count, name)
        habitat = self.habitat
        assert habitat.growth is not None
        self.rules = rules
        bags = max(_FEWEST_BAGS, rules.capacity // _IN_A_BAG)
        self._own_bags = executor.share(bags)
        self._divide(np.diff(np.arange(bags + 1) * -(-count // BLOCK) // bags))
        self.least_weight = 1.0
        self.resampled_at = math.nan
        self.rate = 0.0  # a typical one, in the last step
        self.taken = np.zeros(2 * self.dimension)  # by each wall, before that step
        volumes = habitat.fluid.fractions(rules.box).ravel() * rules.box.widths.prod()
        self._of_one = np.where(volumes > 0, habitat.initial.mass / count / np.maximum(volumes, TINY), 0.0)
        is_gridded = habitat.settings.field or not isinstance(habitat.signal, Term)
        level = Term("gridded") if is_gridded else habitat.signal
        assert isinstance(level, Term)
        rates = [
            scene.pacing.periodic(substitute(rate, {"S": level}))
            for rate in (habitat.growth.birth, habitat.growth.death)
        ]
        self._program = assemble(rates, branching.RATE_INPUTS)

    def _divide(self, blocks: Array) -> None:
        """So many in each bag."""
        self._starts_of_bags = np.insert(np.cumsum(blocks), 0, 0)
        self.own = range(*self._starts_of_bags[[self._own_bags.start, self._own_bags.stop]])
        self.size = int(self._starts_of_bags[-1]) * BLOCK

    def lift(self, level_at: Callable[[Array], Array]) -> None:
        super().lift(level_at)
        self.places = np.concatenate([self.places, np.ones((len(self.places), 1, BLOCK))], axis=1)

    def census(self, box: Box) -> tuple[Array, Array]:
        """The weight in each cell, and the swimmers."""

        def piece(low: int, high: int) -> Array:
            here = slice(low - self.own.start, high - self.own.start)
            return np.asarray(branching.census(self.places[here], self.poses[here], _cells(box), self.least_weight))

        work = self.size * min(1, self.size / box.cells / BLOCK)  # each piece has an array of cells
        weights, swimmers = self.executor.add(np.sum(self.executor.spread(self.own, piece, work), axis=0))
        return (weights * self.least_weight).reshape(box.shape), swimmers.reshape(box.shape)

    def restrict(self, box: Box) -> Array:
        return self.census(box)[0]

    def _units(self, blocks: slice) -> Array | int:
        return (self.places[blocks, -1].ravel() / self.least_weight).astype(np.int64)

    def absorbed(self) -> Array:
        return np.asarray(self.taken + super().absorbed() * self.least_weight)

    def longest_step(self, time: float) -> float:
        step = growth_step(self.scene.pacing, self.rules.box, time, self.rate)
        if step < _SHORTEST_STEP * time:
            raise without_bound(self.habitat.when(time))
        return step

    def _quota(self, most: Array) -> float:
        """`most` is how many swimmers each cell could have. Under the quota they fill half the capacity."""
        capacity = self.rules.capacity
        if most.sum() <= capacity:
            return math.inf
        most = np.sort(most[most > 0])
        shares = (capacity / 2 - (np.cumsum(most) - most)) / np.arange(most.size, 0, -1)
        return float(shares[np.argmax(shares < most)])

    def grow(self, time: float, span: float, grid: Gridded) -> None:
        """Birth and death over a step about this time. Where the rates prove too high for that, in several parts."""
        parts = 1
        left = span
        while left > _ROUNDING * span:
            if self._grown(time, min(left, span / parts), grid, left):
                left -= span / parts
            else:
                parts *= 2
            if span / parts < _SHORTEST_STEP * time:
                raise without_bound(self.habitat.when(time))

    def _grown(self, time: float, span: float, grid: Gridded, name: float) -> bool:
        """False, and with nothing changed, if the step is too long."""
        weights = self.restrict(self.rules.box).ravel()
        whole = float(weights.sum())
        if not whole < MOST_GROWTH * self.count:
            raise without_bound(self.habitat.when(time))
        least = 2.0 ** max(
            math.ceil(math.log2(max(whole, 1 / MOST_GROWTH))) - _WEIGHT_BITS,
            -math.inf if self.rules.splits_cells else 0,
        )
        generation = Generation(float(time), float(span), self._quota(weights / least), float(least))
        if generation.quota < math.inf and math.isnan(self.resampled_at):
            self.resampled_at = time
        shared = (generation, _cells(self.rules.box), weights, self._of_one, self._program, grid)

        def piece(low: int, high: int) -> list[tuple[Array, Array, Array]]:
            found = []
            for bag in range(low, high):
                here = slice(*(self._starts_of_bags[bag : bag + 2] - self.own.start))
                key = stream_key(self.name, "births", float(time), float(name), bag)
                found.append(branching.branch(self.places[here], self.poses[here], key, *shared))
            return found

        bags = [
            bag for some in self.executor.spread(self._own_bags, piece, _BRANCHING_WORK * self.size) for bag in some
        ]
        rows = np.array([[len(places), *report] for places, _, report in bags]).reshape(-1, MOST_GROWTH_RATE + 2)
        blocks, reports = np.split(np.concatenate(self.executor.exchange(rows)), [1], axis=1)
        self.rate = float(reports[:, SQUARED_RATE].sum() / max(reports[:, RATE].sum(), TINY))
        for key, least_rate in zip(RATE_KEYS, reports[:, :RATE].min(axis=0), strict=True):
            if math.isnan(least_rate) or (least_rate < -_ROUNDING * self.rate and not self.rules.is_companion):
                raise bad_rate(key, least_rate, self.habitat.when(time))
        if self.rate * span > _TOO_MANY_FOLDS or reports[:, MOST_GROWTH_RATE].max() * span > branching.MOST_FOLDS:
            return False
        self.taken = self.absorbed()
        self.places = np.concatenate([self.places[:0], *(places for places, _, _ in bags)])
        self.poses = np.concatenate([self.poses[:0], *(poses for _, poses, _ in bags)])
        self.least_weight = least
        self._divide(blocks.ravel().astype(np.int64))
        return True

    def save(self) -> dict[str, Any]:
        own = {
            "least_weight": self.least_weight,
            "resampled_at": self.resampled_at,
            "rate": self.rate,
            "taken": self.taken,
        }
        return super().save() | own | {"bags": np.diff(self._starts_of_bags)}

    def restore(self, saved: dict[str, Any]) -> None:
        self._divide(saved["bags"])
        super().restore(saved)
        self.least_weight = saved["least_weight"]
        self.resampled_at = saved["resampled_at"]
        self.rate = saved["rate"]
        self.taken = saved["taken"]
