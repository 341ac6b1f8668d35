"""Just enough plain walkers to meet the tolerance, where no field couples them.

Lineages are lifted by strata (`stratified`), and split on their way to each save (`split_plan`). Neither changes the
mean. They run in batches: first a pilot, and then as many more as the spread of the replicas calls for. At the save,
one copy of each lineage is kept for later saves, which take only as many lineages as they need.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from chemcli.arrays import Array, nested, part
from chemcli.diagnostics.estimates import Estimate, relative_size
from chemcli.micro import split_plan
from chemcli.micro.direct import SIGNAL_SHARE, DirectSimulation
from chemcli.micro.environment import Environment
from chemcli.micro.means import PlainWalkers
from chemcli.micro.population import population_for
from chemcli.micro.stratified import REPLICAS, Strata, relative_scatter, replica_counts, standard_error
from chemcli.problem import costs

PILOT_BLOCKS = 2
_MOST_IN_A_BATCH = 1 << 21  # walkers, after splitting
_MOST_BYTES = 4e8  # of the lineages that are kept
_SAFETY = 3.0  # the real error lies this many of its own standard deviations under the tolerance
_UNSEEN_SHARE = 0.25  # of the tolerance: see `_unseen`
_EXTRA = 1.15  # times the lineages that seem to be needed, since another batch has a cost of its own
_DEAR = 0.5  # nominal seconds
_SLICE_COST = 0.2  # nominal seconds


@dataclass
class _Batch:
    first: int  # block
    blocks: int
    copies: Array  # in each stage
    stage: int
    simulation: DirectSimulation


class SplitWalkers(PlainWalkers):
    def __init__(self, environment: Environment, seed: int) -> None:
        super().__init__(environment, seed)
        self.tolerance = self.problem.settings.tolerance
        self.saves = np.array([0.0, *self.problem.settings.times])
        self.run = 1 / environment.kernel_model.adapted_rate
        self.strata = Strata.initial(self.problem, seed)
        self._layout = population_for(environment, 0, seed)  # knows how blocks are laid out
        self.lineages = self._layout.empty(0)
        self.reached = np.empty(0, np.int64)  # for each block, the save at which it stands. This never rises
        self.last_answer = 0  # the save
        self.aim_at(1)

    def aim_at(self, save: int) -> None:
        self.save_index = save
        self.ends = split_plan.stage_ends(self.saves[save - 1], self.saves[save], self.run)
        self.variances = np.empty(0)  # of the stages
        self.used = 0  # blocks
        self.weight = 0.0  # the inverse of the variance that the pilot predicts for the batches so far
        self.weighted_shares = np.zeros((REPLICAS, self.problem.mesh.n))
        self.batch: _Batch | None = None

    @property
    def needs_pilot(self) -> bool:
        return self.variances.size == 0

    def forecast(self) -> float:
        if self.needs_pilot:
            return self._cost_of(self._pilot_copies(), PILOT_BLOCKS)
        return self._cost_of(*self._plan())

    def advance(self, cost_limit: float) -> Estimate | None:
        if self.batch is None and not self._begin_batch(cost_limit):
            self.last_answer = self.save_index
            return self._estimate()
        stop = self.cost + _SLICE_COST
        while self.batch is not None and self.cost < stop:
            self._run_window(self.batch)
        return None

    def _pilot_copies(self) -> Array:
        return 2 ** np.arange(self.ends.size)

    def _plan(self) -> tuple[Array, int]:
        """The copies, and how many more blocks should meet the tolerance."""
        replicas = self.weighted_shares / self.weight
        size = float(np.linalg.norm(replicas.mean(axis=0)))
        goal = self.tolerance * min(costs.NOISE_SHARE, 1 / (1 + _SAFETY * relative_scatter(replicas)))
        fewest = 1 / (_UNSEEN_SHARE * self.tolerance * size)
        lengths = split_plan.stage_lengths(self.ends, self.saves[self.last_answer], self.run)
        copies = split_plan.best_copies(self.variances, lengths, (goal * size) ** 2, fewest)
        shortfall = (np.linalg.norm(standard_error(replicas)) / size / goal) ** 2 - 1
        for_noise = 0.0
        if shortfall > 0:
            for_noise = self.weight * (_EXTRA * (1 + shortfall) - 1) * (self.variances / copies).sum()
        lineages = max(for_noise, fewest - self.used * self._layout.block, 0)
        return copies, math.ceil(lineages / self._layout.block)

    def _cost_of(self, copies: Array, blocks: int) -> float:
        """Of the next so many blocks."""
        standing = self.saves[self.reached[self.used : self.used + blocks]]
        one_lineage = (copies * split_plan.stage_lengths(self.ends, 0.0, self.run)).sum()
        work = (blocks * one_lineage - standing.sum()) * self._layout.block
        windows = self.environment.time_scale.changes_until(self.saves[self.save_index]) / SIGNAL_SHARE if blocks else 0
        return float(work * self.environment.walker_cost + windows * costs.CHANGING_WINDOW)

    def _begin_batch(self, cost_limit: float) -> bool:
        """False when no more is needed, or no more can be afforded."""
        if self.needs_pilot:
            copies = self._pilot_copies()
            blocks = PILOT_BLOCKS
        else:
            copies, blocks = self._plan()
            if self.used == PILOT_BLOCKS and self._cost_of(copies, blocks) > _DEAR:
                blocks = math.ceil(blocks / 2)  # the pilot alone tells the need only roughly
            room = int(_MOST_BYTES / self.lineages[0].nbytes) - self.used
            blocks = min(blocks, room, max(1, _MOST_IN_A_BATCH // (self._layout.block * int(copies[-1]))))
            if blocks > 0 and self.cost + self._cost_of(copies, blocks) > cost_limit:
                blocks = math.floor(blocks * (cost_limit - self.cost) / self._cost_of(copies, blocks))
        if blocks <= 0:
            return False
        if self.used == len(self.lineages):
            fresh = self.strata.lift(self._layout, range(self.used, self.used + blocks), 0.0)
            self.lineages = np.concatenate([self.lineages, fresh])
            self.reached = np.append(self.reached, np.zeros(blocks, np.int64))
        standing = self.reached[self.used]
        blocks = int((self.reached[self.used : self.used + blocks] == standing).sum())  # a batch starts at one time
        simulation = self._stage(self.lineages[self.used : self.used + blocks].copy(), 0, self.saves[standing])
        self.batch = _Batch(self.used, blocks, copies, 0, simulation)
        return True

    def _stage(self, blocks: Array, stage: int, time: float) -> DirectSimulation:
        name = f"{self.seed}/save {self.save_index}/block {self.used}/stage {stage}"
        population = population_for(self.environment, len(blocks) * self._layout.block, name)
        population.restore(blocks)
        return DirectSimulation(population, float(time))

    def _run_window(self, batch: _Batch) -> None:
        simulation = batch.simulation
        # Stages with equal copies are run as one.
        last = int(np.flatnonzero(batch.copies == batch.copies[batch.stage])[-1])
        started = simulation.time
        self.cost += simulation.advance(float(self.ends[last]))
        self.work += simulation.population.count * (simulation.time - started)
        if simulation.time < self.ends[last]:
            return
        walkers = simulation.population.whole()
        if last == self.ends.size - 1:
            self._collect(batch, walkers)
            return
        batch.stage = last + 1
        factor = batch.copies[batch.stage] // batch.copies[last]
        batch.simulation = self._stage(np.repeat(walkers, factor, axis=0), batch.stage, simulation.time)

    def _collect(self, batch: _Batch, walkers: Array) -> None:
        n = self.problem.mesh.n
        lineages = batch.blocks * self._layout.block
        cells = self._layout.cells_of(walkers, self.problem.mesh)
        if self.needs_pilot:
            splits = (2,) * (self.ends.size - 1)
            by_lineage = np.moveaxis(cells.reshape(batch.blocks, *splits, -1), -1, 1).reshape(lineages, *splits)
            self.variances = split_plan.stage_variances(by_lineage, self.strata.quantiles(range(lineages)))
        weight = lineages / (self.variances / batch.copies).sum()
        self.weight += weight
        self.weighted_shares = self.weighted_shares + replica_counts(cells, n) * (weight * REPLICAS / cells.size)
        self.used += batch.blocks
        self.lineages[batch.first : self.used] = walkers[:: batch.copies[-1]]
        self.reached[batch.first : self.used] = self.save_index
        self.batch = None

    def _unseen(self, density: Array) -> float:
        """No spread shows a fate so rare that no lineage has met it. Its mass is about one lineage's, in any cell."""
        return float(density.sum() / (self.used * self._layout.block) / np.linalg.norm(density))

    def _estimate(self) -> Estimate:
        replicas = self.weighted_shares * (self.problem.mass / self.problem.mesh.dx / self.weight)
        density = replicas.mean(axis=0)
        bars = standard_error(replicas)
        noise = math.hypot(relative_size(bars, density), self._unseen(density))
        # Where a few cells hold the noise its norm is erratic, so the estimate lies one deviation above its mean.
        return Estimate(density[None], bars, noise * (1 + relative_scatter(replicas)), noise)

    def save(self) -> dict[str, Any]:
        saved = {
            "work": self.work,
            "cost": self.cost,
            "lineages": self.lineages,
            "reached": self.reached,
            "last_answer": self.last_answer,
            "save": self.save_index,
            "variances": self.variances,
            "used": self.used,
            "weight": self.weight,
            "weighted_shares": self.weighted_shares,
        }
        if batch := self.batch:
            own = {"blocks": batch.blocks, "copies": batch.copies, "stage": batch.stage}
            saved |= nested("batch", own | batch.simulation.save())
        return saved

    def restore(self, saved: dict[str, Any]) -> None:
        self.aim_at(saved["save"])
        self.work = saved["work"]
        self.cost = saved["cost"]
        self.lineages = saved["lineages"]
        self.reached = saved["reached"]
        self.last_answer = saved["last_answer"]
        self.variances = saved["variances"]
        self.used = saved["used"]
        self.weight = saved["weight"]
        self.weighted_shares = saved["weighted_shares"]
        if batch := part("batch", saved):
            simulation = self._stage(batch["walkers"], batch["stage"], batch["time"])
            simulation.restore(batch)
            self.batch = _Batch(self.used, batch["blocks"], batch["copies"], batch["stage"], simulation)
