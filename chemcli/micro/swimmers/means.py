"""The mean density from just enough plain swimmers, at the saves that the coarse method could not answer.

Without a field swimmers are independent, so they run in batches, one after another, and memory stays small. A save is
closed as soon as its counting noise meets the tolerance. With a field or growth one population must run at once: it
starts again with more swimmers, or a finer field, if its estimate is too large.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np

from chemcli.arrays import DENSITY, TINY, nested, part
from chemcli.diagnostics.estimates import Estimate
from chemcli.domain.box import Box
from chemcli.micro.swimmers.checked import CheckedSwimmers, Histogram
from chemcli.micro.swimmers.scene import Scene
from chemcli.micro.swimmers.simulation import SwimmerSimulation
from chemcli.micro.tally import Tally
from chemcli.parallel.executor import Executor
from chemcli.problem import costs
from chemcli.problem.habitat_costs import MOST_COUPLED, field_seconds, noise_goal, walker_seconds
from chemcli.problem.memories import Memories

_FIRST_BATCH = 4096
_LARGEST_BATCH = 1 << 19
_BATCH_SHARE = 1 / 6  # of the swimmers so far, by which a batch may overshoot what is needed
_PILOT_SHARE = 1 / 16  # of the swimmers that an even density would need
_IN_EACH_CELL = 300
_MARGIN = 1.15  # on the swimmers that a pilot calls for
_WORTH_A_RESTART = 2  # times the swimmers


class SwimmerMeans(ABC):
    def __init__(self, scene: Scene, executor: Executor, seed: int, histogram: Histogram, saves: list[int]) -> None:
        """`saves` number the config's times from 0."""
        self.scene = scene
        self.executor = executor
        self.seed = seed
        self.histogram = histogram
        self.settings = scene.habitat.settings
        self.open = list(saves)
        self.cost = 0.0  # nominal seconds, of what has been finished
        self.tally = Tally()

    @abstractmethod
    def advance(self) -> dict[int, Estimate]:
        """One window. Returns the saves that it has closed."""

    @property
    @abstractmethod
    def share_done(self) -> float: ...

    def save(self) -> dict[str, Any]:
        return {"open": np.array(self.open, np.int64), "cost": self.cost} | nested("tally", self.tally.save())

    def restore(self, saved: dict[str, Any]) -> None:
        self.open = saved["open"].tolist()
        self.cost = saved["cost"]
        self.tally = Tally.restore(part("tally", saved))


class Batches(SwimmerMeans):
    def __init__(self, scene: Scene, executor: Executor, seed: int, histogram: Histogram, saves: list[int]) -> None:
        super().__init__(scene, executor, seed, histogram, saves)
        box = scene.habitat.box
        self.counts = np.zeros((len(saves), *box.shape), np.int64)  # for each open save
        self.absorbed = np.zeros((len(saves), 2 * box.dimension), np.int64)
        self.finished = 0  # swimmers
        self.wanted = math.inf
        self.batch: SwimmerSimulation | None = None

    @property
    def share_done(self) -> float:
        return min(max(self.finished / self.wanted, self.cost / max(self.settings.walk.budget, TINY)), 1.0)

    def _new_batch(self) -> SwimmerSimulation:
        count = int(np.clip(_BATCH_SHARE * self.finished, _FIRST_BATCH, _LARGEST_BATCH))
        return SwimmerSimulation(self.scene, self.executor, count, f"{self.seed}/after {self.finished}", None)

    def advance(self) -> dict[int, Estimate]:
        if self.batch is None:
            self.batch = self._new_batch()
            self.batch.lift()
        batch = self.batch
        times = self.settings.times
        # It stops at every save, open or not, so that its windows do not depend on which are.
        save = int(np.searchsorted(times, batch.time, "right"))
        batch.advance(times[save])
        if batch.time >= times[save] and save in self.open:
            self.counts[self.open.index(save)] += batch.population.restrict(self.scene.habitat.box)
            self.absorbed[self.open.index(save)] += batch.population.absorbed()
        return self._close(batch) if batch.time >= times[self.open[-1]] else {}

    def _close(self, batch: SwimmerSimulation) -> dict[int, Estimate]:
        self.finished += batch.population.count
        self.cost += batch.population.count * walker_seconds(self.scene.pacing, batch.time)
        self.tally += batch.tally
        self.batch = None
        found = [self.histogram.estimate(*sums, self.finished) for sums in zip(self.counts, self.absorbed, strict=True)]
        # Once walls have taken every swimmer, more of them are no remedy.
        excess = np.nan_to_num(
            [
                each.noise / noise_goal(self.settings.tolerance, each.rows[DENSITY], self.histogram.fractions)
                for each in found
            ]
        )
        self.wanted = self.finished * max(excess.max(), 1) ** 2
        is_open = (excess > 1) & (self.cost < self.settings.walk.budget)
        closed = {save: each for save, each, stays in zip(self.open, found, is_open, strict=True) if not stays}
        self.open = [save for save in self.open if save not in closed]
        self.counts = self.counts[is_open]
        self.absorbed = self.absorbed[is_open]
        return closed

    def save(self) -> dict[str, Any]:
        saved = {"counts": self.counts, "absorbed": self.absorbed, "finished": self.finished, "wanted": self.wanted}
        return super().save() | saved | nested("batch", self.batch.save() if self.batch else {})

    def restore(self, saved: dict[str, Any]) -> None:
        super().restore(saved)
        self.counts = saved["counts"]
        self.absorbed = saved["absorbed"]
        self.finished = saved["finished"]
        self.wanted = saved["wanted"]
        if batch := part("batch", saved):
            self.batch = self._new_batch()
            self.batch.restore(batch)


def _may_be_coarser(coarser: Box, box: Box, config: Box, run: float) -> bool:
    halved = np.array(coarser.shape) < box.shape
    return bool(halved.any() and (coarser.widths[halved] <= np.minimum(config.widths[halved], 2 * run)).all())


class Coupled(SwimmerMeans):
    def __init__(
        self,
        scene: Scene,
        executor: Executor,
        seed: int,
        histogram: Histogram,
        saves: list[int],
        field_box: Callable[[int], Box],
    ) -> None:
        """`field_box` gives the field's cells at each level of refinement."""
        super().__init__(scene, executor, seed, histogram, saves)
        self.field_box = field_box
        self.level = 0
        # Without a field, cells far shorter than a run would add nothing but rounds of growth.
        habitat = scene.habitat
        run = habitat.model.s * Memories.of(scene.pacing).heading
        while self.settings.field is None and _may_be_coarser(
            field_box(self.level - 1), field_box(self.level), habitat.box, run
        ):
            self.level -= 1
        self.goal = costs.NOISE_SHARE * self.settings.tolerance
        even = np.count_nonzero(histogram.fractions) / self.goal**2
        affordable = self.settings.walk.budget / walker_seconds(scene.pacing, self.settings.times[saves[0]])
        # A rate that is not linear in N is biased by the noise in a cell, so even a pilot must fill them.
        filling = _IN_EACH_CELL * field_box(self.level).cells if self.settings.growth else 0
        self.count = max(
            int(_PILOT_SHARE * min(max(even, filling / _PILOT_SHARE), affordable, MOST_COUPLED)), _FIRST_BATCH
        )
        self.attempt: CheckedSwimmers | None = None

    @property
    def share_done(self) -> float:
        return self.attempt.time / self.settings.times[self.open[-1]] if self.attempt and self.open else 0.0

    def _new_attempt(self) -> CheckedSwimmers:
        name = f"{self.seed}/{self.count} at level {self.level}"
        return CheckedSwimmers(self.scene, self.executor, self.count, name, self.histogram, self.field_box(self.level))

    def _cost(self, count: float, level: int, time: float) -> float:
        pacing = self.scene.pacing
        return costs.WITH_COMPANIONS * count * walker_seconds(pacing, time) + field_seconds(
            pacing, self.field_box(level), time
        )

    def advance(self) -> dict[int, Estimate]:
        if self.attempt is None:
            self.attempt = self._new_attempt()
            self.attempt.lift()
        attempt = self.attempt
        times = self.settings.times
        attempt.advance(times[int(np.searchsorted(times, attempt.time, "right"))])
        if attempt.time < times[self.open[0]]:
            return {}
        found = attempt.estimate()
        if found.worst > self.settings.tolerance and self._try_again(found, attempt.time):
            self._book(attempt)
            return {}
        closed = {self.open.pop(0): found}
        if not self.open:
            self._book(attempt)
        return closed

    def _book(self, attempt: CheckedSwimmers) -> None:
        self.tally = sum((simulation.tally for simulation in attempt.simulations), self.tally)
        self.attempt = None

    def _try_again(self, found: Estimate, time: float) -> bool:
        spent = self.cost + self._cost(self.count, self.level, time)
        spare = self.settings.walk.budget - spent
        # A small population's noise shows in the discretization too, so only a clear excess counts as that.
        is_rough = max(found.discretization, found.signal) > max(2 * found.noise, self.goal)
        level = self.level + int(is_rough or found.noise <= self.goal)
        affordable = (spare - self._cost(0, level, time)) / (self._cost(1, level, time) - self._cost(0, level, time))
        wanted = max(_MARGIN * self.count * (found.noise / self.goal) ** 2, self.count)
        count = min(wanted, affordable, MOST_COUPLED)
        if count < (self.count if level > self.level else min(wanted, _WORTH_A_RESTART * self.count)):
            return False
        self.cost = spent
        self.count = int(count)
        self.level = level
        return True

    def save(self) -> dict[str, Any]:
        saved = super().save() | {"count": self.count, "level": self.level}
        return saved | nested("attempt", self.attempt.save() if self.attempt else {})

    def restore(self, saved: dict[str, Any]) -> None:
        super().restore(saved)
        self.count = saved["count"]
        self.level = saved["level"]
        if attempt := part("attempt", saved):
            self.attempt = self._new_attempt()
            self.attempt.restore(attempt)
