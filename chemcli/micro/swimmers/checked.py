"""A direct simulation of swimmers with its own error estimate.

The estimate is that of `micro/checked.py`: counting noise, and with a field or growth three small companions on finer
cells. Its norms weigh each cell by its fluid, since a sliver at a wall has a noisy density but holds almost nothing.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from chemcli.arrays import DENSITY, TINY, Array, nested, part
from chemcli.diagnostics.estimates import Estimate, relative_signal_size
from chemcli.domain.box import Box
from chemcli.micro.checked import COMPANION_SHARE, COMPANIONS, noise_and_discretization
from chemcli.micro.swimmers.colony import ColonyRules
from chemcli.micro.swimmers.scene import Scene
from chemcli.micro.swimmers.simulation import SwimmerSimulation, field_on
from chemcli.parallel.executor import Executor
from chemcli.problem.growth import BadGrowth
from chemcli.problem.habitat import Habitat
from chemcli.problem.habitat_costs import capacity


@dataclass(frozen=True)
class Histogram:
    """Counts in the config's cells, as densities."""

    habitat: Habitat
    fractions: Array  # of fluid

    def of_one(self, count: int) -> Array:
        """The density that one of so many swimmers makes."""
        volumes = self.fractions * self.habitat.box.widths.prod()
        return np.divide(self.habitat.initial.mass / count, volumes, out=np.zeros(volumes.shape), where=volumes > 0)

    def estimate(self, counts: Array, absorbed: Array, count: int, swimmers: Array | None = None) -> Estimate:
        """For independent swimmers. If they have weights, `counts` are sums of those, over so many `swimmers`."""
        of_one = self.of_one(count)
        density = counts * of_one
        variance = counts * (1 - counts / count) if swimmers is None else counts**2 / np.maximum(swimmers, 1)
        noise = np.sqrt(variance) * of_one
        size = self.relative(noise, density, noise, count)
        return Estimate(density[None], noise, size, size, absorbed=absorbed * (self.habitat.initial.mass / count))

    def relative(self, errors: Array, density: Array, counting: Array, count: int) -> float:
        weights = np.sqrt(self.fractions)
        # Noise adds its own square to that of the density, which would hide how large it is in a sparse count.
        squares = ((density * weights) ** 2).sum()
        size = math.sqrt(max(squares - ((counting * weights) ** 2).sum(), squares / count, TINY))
        return float(np.linalg.norm(errors * weights) / size) if squares else math.nan


class CheckedSwimmers:
    def __init__(
        self,
        scene: Scene,
        executor: Executor,
        count: int,
        name: object,
        histogram: Histogram,
        cells: Box,
        is_direct: bool = False,
    ) -> None:
        """A field, and the density that growth depends on, live on `cells`.

        A direct run is one finite population, with tracks. Otherwise the swimmers stand for an unlimited one.
        """
        self.habitat = habitat = scene.habitat
        self.histogram = histogram
        self.count = count
        own = theirs = None
        if habitat.growth:
            own = ColonyRules(capacity(habitat.settings) if is_direct else 2 * count, cells, splits_cells=not is_direct)
            theirs = own._replace(
                capacity=math.ceil(own.capacity * COMPANION_SHARE), box=cells.refined(2), is_companion=True
            )
        self.main = SwimmerSimulation(scene, executor, count, name, field_on(habitat, cells), is_direct, own)
        finer_field = field_on(habitat, cells.refined(2))
        fewer = math.ceil(count * COMPANION_SHARE)
        self.companions = [
            SwimmerSimulation(scene, executor, fewer, f"{name}/companion {number}", finer_field, rules=theirs)
            for number in range(COMPANIONS if finer_field or theirs else 0)
        ]
        self.simulations = [self.main, *self.companions]
        self._first_signal = self.main.signal_on(habitat.box) if finer_field else np.empty(0)

    @property
    def time(self) -> float:
        return min(simulation.time for simulation in self.simulations)

    def lift(self) -> None:
        for simulation in self.simulations:
            simulation.lift()

    def advance(self, target: float) -> None:
        """One window of whichever is behind."""
        behind = min(self.simulations, key=lambda simulation: simulation.time)
        try:
            behind.advance(target)
        except BadGrowth:
            if behind is self.main:
                raise
            behind.time = math.inf  # so few swimmers can run away by chance. The run goes on, with an error of 100%

    def estimate(self) -> Estimate:
        """Once all have reached one time."""
        box = self.habitat.box
        histogram = self.histogram
        counts, swimmers = (
            self.main.colony.census(box) if self.main.colony else (self.main.population.restrict(box), None)
        )
        counted = histogram.estimate(counts, self.main.population.absorbed(), self.count, swimmers)
        if not self.companions:
            return counted
        density = counted.rows[DENSITY]
        weights = np.sqrt(histogram.fractions)
        ratio = self.companions[0].population.count / self.count

        def compare(main: Array, others: list[Array], least_noise: Array) -> Array:
            parts = noise_and_discretization(main * weights, np.array(others) * weights, least_noise * weights, ratio)
            return np.asarray(parts / np.maximum(weights, TINY))

        def relative(errors: Array) -> float:
            return histogram.relative(errors, density, counted.bars, self.count)

        densities = [
            each.population.restrict(box) * histogram.of_one(each.population.count) for each in self.companions
        ]
        noise, discretization = compare(density, densities, counted.bars)
        if any(companion.time == math.inf for companion in self.companions):
            noise, discretization = counted.bars, np.where(weights > 0, density.max(), 0)
        bars = np.hypot(noise, discretization)
        found = replace(
            counted, bars=bars, total=relative(bars), noise=relative(noise), discretization=relative(discretization)
        )
        if self.main.field is None:
            return found
        signal = self.main.signal_on(box)
        signal_bars = np.hypot(*compare(signal, [each.signal_on(box) for each in self.companions], 0 * signal))
        size = relative_signal_size(signal_bars * weights, signal * weights, self._first_signal * weights)
        return replace(found, rows=np.array([density, signal]), signal=size)

    def save(self) -> dict[str, Any]:
        saved = nested("run", self.main.save())
        for number, companion in enumerate(self.companions):
            saved |= nested(f"companion{number}", companion.save())
        return saved

    def restore(self, saved: dict[str, Any]) -> None:
        self.main.restore(part("run", saved))
        for number, companion in enumerate(self.companions):
            companion.restore(part(f"companion{number}", saved))
