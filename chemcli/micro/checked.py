"""A direct simulation with its own error estimate.

Without a field, walkers are independent and the only error is that of counting: a cell that holds the share p of N
walkers has the variance p(1 − p)/N.

A field couples the walkers, and can amplify that noise. It also has a mesh and a time step. So three small companions
run beside the main population, each with a field of its own on cells half as wide and with windows half as long.
Their spread is the noise. What their mean differs by from the main run, beyond noise, is discretization.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from chemcli.arrays import DENSITY, SIGNAL, Array, nested, part
from chemcli.diagnostics.estimates import Estimate, relative_signal_size, relative_size
from chemcli.micro.direct import DirectSimulation
from chemcli.micro.environment import Environment
from chemcli.micro.population import population_for
from chemcli.micro.stratified import Strata

COMPANIONS = 3
COMPANION_SHARE = 1 / 8  # of the main population, in each
_ERROR_OVER_DIFFERENCE = 4 / 3  # at second order, the companions keep a quarter of the main run's error


def noise_and_discretization(main: Array, companions: Array, least_noise: Array, ratio: float) -> tuple[Array, Array]:
    """The main run's, in each cell. `ratio` is that of its variance to a companion's."""
    noise = max(least_noise, companions.std(axis=0, ddof=1) * math.sqrt(ratio), key=np.linalg.norm)
    difference = np.abs(main - companions.mean(axis=0))
    expected = (noise**2).sum() * (1 + 1 / (ratio * COMPANIONS))
    found = (difference**2).sum()
    beyond_noise = math.sqrt(1 - expected / found) if found > expected else 0.0
    return noise, difference * beyond_noise * _ERROR_OVER_DIFFERENCE


class CheckedDirect:
    def __init__(self, environment: Environment, count: int, name: object, refine: int = 0, step_scale: float = 1.0):
        """The field's cells are the config's, halved `refine` times."""
        self.problem = problem = environment.problem
        self.count = count
        cells = problem.mesh.n << refine
        self.main = DirectSimulation(population_for(environment, count, name), 0.0, cells, step_scale)
        self.companions = [
            DirectSimulation(
                population_for(environment, math.ceil(count * COMPANION_SHARE), f"{name}/companion {number}"),
                cells=2 * cells,
                step_scale=step_scale,
            )
            for number in range(COMPANIONS if problem.field else 0)
        ]
        self.companion_rows: list[Array] = []  # at each save that they have reached, from time 0

    @property
    def time(self) -> float:
        return min(simulation.time for simulation in (self.main, *self.companions))

    @property
    def work(self) -> float:
        return sum(simulation.population.count * simulation.time for simulation in (self.main, *self.companions))

    def lift(self, stratified: bool = False) -> None:
        self._lift([self.main], stratified)
        self._lift_companions(stratified)

    def _lift_companions(self, stratified: bool) -> None:
        self._lift(self.companions, stratified)
        if self.companions:
            self._observe_companions()

    def _lift(self, simulations: list[DirectSimulation], stratified: bool) -> None:
        for population in (simulation.population for simulation in simulations):
            if stratified:
                population.blocks = Strata.initial(self.problem, population.name).lift(population, population.own, 0.0)
            else:
                population.lift()

    def advance(self, target: float) -> float:
        """One window of whichever is behind, and its nominal cost. The companions stop at every save on their way."""
        if self.main.time <= self.time and self.main.time < target:
            return self.main.advance(target)
        save = self.problem.settings.times[len(self.companion_rows) - 1]
        cost = min(self.companions, key=lambda companion: companion.time).advance(save)
        if all(companion.time >= save for companion in self.companions):
            self._observe_companions()
        return cost

    def rows(self, simulation: DirectSimulation | None = None) -> Array:
        """The density and any signal, on the config's cells."""
        simulation = simulation or self.main
        mesh = self.problem.mesh
        density = simulation.density(mesh)
        if not self.problem.field:
            return density[None]
        return np.array([density, simulation.signal.reshape(mesh.n, -1).mean(axis=1)])

    def _observe_companions(self) -> None:
        self.companion_rows.append(np.array([self.rows(companion) for companion in self.companions]))

    def estimate(self, save: int, rows: Array) -> Estimate:
        """For the main run's rows at the numbered save, where time 0 is the first."""
        density = rows[DENSITY]
        share = density / density.sum()
        counting = density.sum() * np.sqrt(share * (1 - share) / self.count)
        if not self.companions:
            return Estimate(rows, counting, relative_size(counting, density), relative_size(counting, density))
        companions = self.companion_rows[save]
        noise, discretization = self._compare(density, companions[:, DENSITY], counting)
        bars = np.hypot(noise, discretization)
        signal_bars = np.hypot(*self._compare(rows[SIGNAL], companions[:, SIGNAL], np.zeros(density.size)))
        return Estimate(
            rows,
            bars,
            total=relative_size(bars, density),
            noise=relative_size(noise, density),
            discretization=relative_size(discretization, density),
            signal=relative_signal_size(
                signal_bars, rows[SIGNAL], self.problem.signal.value(self.problem.mesh.centres)
            ),
        )

    def _compare(self, main: Array, companions: Array, least_noise: Array) -> tuple[Array, Array]:
        ratio = self.companions[0].population.count / self.count
        return noise_and_discretization(main, companions, least_noise, ratio)

    def save(self) -> dict[str, Any]:
        saved = self.main.save()
        for number, companion in enumerate(self.companions):
            saved |= nested(f"companion{number}", companion.save())
        if self.companions:
            saved |= {"companion_rows": np.array(self.companion_rows)}
        return saved

    def restore(self, saved: dict[str, Any]) -> None:
        self.main.restore(saved)
        if "companion_rows" not in saved:  # format 1 had no companions, so they start now and catch up
            self._lift_companions(stratified=False)
            return
        self.companion_rows = list(saved["companion_rows"])
        for number, companion in enumerate(self.companions):
            companion.restore(part(f"companion{number}", saved))
