"""The test of the closure: do unbroken swimmers, in the real domain, do what the coarse solution says?

The solution is lifted to swimmers, with its signal and flow frozen, and without growth. They heal for one window and
run for another, while the coarse method runs beside them. Each swimmer's own change of φ(x), for a few long waves φ,
has far less noise than any histogram. What the two disagree by, beyond that noise, is an error in the rate of that
wave, and adds up for as long as the wave lasts. Within its cost the test can see only a gross failure; the ensemble's
last member covers the rest.
"""

from __future__ import annotations

import copy
import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from chemcli.arrays import TINY, Array
from chemcli.domain.control_volumes import ControlVolumes
from chemcli.domain.grid import Grid
from chemcli.domain.placing import Placing
from chemcli.macro.box.converged import TwoMeshes, advance_a_slice
from chemcli.macro.box.law import MEAN
from chemcli.macro.box.sampling import Sampled
from chemcli.macro.box.solution import Solution
from chemcli.micro.swimmers.blocks import BLOCK
from chemcli.micro.swimmers.scene import Scene
from chemcli.micro.swimmers.simulation import SwimmerSimulation
from chemcli.micro.tally import Tally
from chemcli.parallel.executor import Executor
from chemcli.problem.habitat_costs import walker_seconds
from chemcli.problem.pacing import Pacing

COST = 0.1  # nominal seconds
_MOST_SWIMMERS = 1 << 16
_HALF_WAVES = 3  # along each axis
_SIGNIFICANT = 5  # standard errors, since many waves are tried
_OWN_ERROR = 0.05  # of a wave's change, which lifting from cells and stepping on them can account for
_RESOLVED = 0.3  # the mean change of ln N across a face, past which lifted swimmers first settle within their cells


class Lifted(Sampled):
    """With a given density at the start."""

    def __init__(self, pacing: Pacing, mesh: ControlVolumes, density: Array) -> None:
        super().__init__(pacing, mesh)
        self.density = density


def frozen(sampled: Sampled, time: float, density: Array, signal: Array | None = None) -> Lifted:
    """The habitat as it stands at this time, with this density as its start. `signal` is a field's."""
    pacing = sampled.pacing
    habitat = pacing.habitat
    mesh = sampled.mesh
    initial = Placing(mesh.raster(density), habitat.fluid)
    if signal is None and habitat.growth is None and not pacing.varies:
        same = copy.copy(pacing)  # with its surveys
        same.habitat = replace(habitat.frozen(0.0), initial=initial)
        return Lifted(same, mesh, density)
    still = replace(habitat.frozen(time), initial=initial)
    if signal is not None:
        still = replace(still, signal=mesh.raster(signal))
    return Lifted(Pacing(still), mesh, density)


def _waves(mesh: ControlVolumes, points: Array) -> Iterator[tuple[Array, float]]:
    """Each wave at these points, and its squared wave number."""
    box = mesh.box
    by_axis = []
    for x, length, cells, is_periodic in zip(
        mesh.coordinates(points), box.lengths, box.shape, box.is_periodic, strict=False
    ):
        factors = [(np.ones(x.size), 0.0)]
        for half_waves in range(1, 1 + _HALF_WAVES * (cells > 1)):
            number = math.pi * (half_waves + half_waves % 2 * is_periodic) / length
            factors.append((np.cos(number * x - half_waves % 2 * is_periodic * math.pi / 2), number**2))
        by_axis.append(factors)
    for product in itertools.product(*by_axis):
        yield np.prod([values for values, _ in product], axis=0), sum(square for _, square in product)


def unbroken_error(
    pair: TwoMeshes, window: float, diffusivity: float, name: str, executor: Executor
) -> tuple[Array, float]:
    """The density's error on the config's cells, and the swimmers × time that it took."""
    main = pair.main
    state = main.states[MEAN]
    start = frozen(main.sampled, main.time, state.density, state.signal)
    beside = Solution(start, pair.law, main.step_error, len(state.densities))
    densities = []
    for time in (window, 2 * window):
        while beside.time < time:
            advance_a_slice(beside, time)
        densities.append(beside.states[MEAN].density)
    error, tally = Comparison(start, densities, window, main.time, diffusivity).error(name, executor, COST)
    return pair.meshes.on_config(pair.level, error), tally.time


@dataclass(frozen=True)
class Comparison:
    start: Lifted
    densities: list[Array]  # that the method under test gives, after one window and after two
    window: float
    time: float  # over which an error in a rate can have added up
    diffusivity: float

    def error(self, name: str, executor: Executor, seconds: float) -> tuple[Array, Tally]:
        """In the control volumes, by as many walkers as these nominal seconds allow."""
        pacing = self.start.pacing
        mesh = self.start.mesh
        density = self.start.density
        window = self.window
        count = int(np.clip(seconds / walker_seconds(pacing, 2 * window), BLOCK, _MOST_SWIMMERS))
        swimmers = SwimmerSimulation(Scene(pacing), executor, count, name, None)
        swimmers.lift()
        positions = []
        for time in (window, 2 * window):
            while swimmers.time < time:
                swimmers.advance(time)
            positions.append(swimmers.population.positions())

        total = (density * mesh.volumes).sum()
        moved = (self.densities[1] - self.densities[0]) * mesh.volumes
        error = np.zeros(mesh.size)
        for (wave, square), (before, _), (after, _) in zip(
            _waves(mesh, mesh.centroids.T), *(_waves(mesh, points) for points in positions), strict=True
        ):
            # A swimmer that a wall has absorbed counts for nothing.
            changes = np.where(np.isnan(positions[1][0]), 0, after) - np.where(np.isnan(positions[0][0]), 0, before)
            expected = (wave * moved).sum() / total
            noise = math.sqrt(changes.var() / count + 1 / count**2)
            excess = abs(changes.mean() - expected) - _SIGNIFICANT * noise - _OWN_ERROR * abs(expected)
            if excess > 0:
                lasting = min(self.time, 1 / max(self.diffusivity * square, TINY)) if self._is_resolved else 0.0
                error += excess * max(lasting / window, 1) * total * wave / (wave**2 * mesh.volumes).sum()
        return error, swimmers.tally

    @property
    def _is_resolved(self) -> bool:
        mesh = self.start.mesh
        density = self.start.density
        raster = self.start.habitat.initial.density
        assert isinstance(raster, Grid)
        coarsening = max(raster.box.widths[0] / mesh.box.widths[0], 1)
        weights = mesh.at_faces(density * mesh.volumes)
        rises = np.abs(mesh.rises(np.log(density + TINY)))
        return bool(coarsening * (weights * rises).sum() <= _RESOLVED * weights.sum())
