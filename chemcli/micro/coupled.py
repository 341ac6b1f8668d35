"""Just enough plain walkers to meet the tolerance, where a field couples them.

Coupled walkers cannot be split or run in batches. So one population runs with its companions (`checked`), and starts
again with more walkers, or a finer field, if its estimate at a save is too large.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

from chemcli.arrays import nested, part
from chemcli.diagnostics.estimates import Estimate
from chemcli.micro.checked import COMPANION_SHARE, COMPANIONS, CheckedDirect
from chemcli.micro.direct import CELL_SHARE
from chemcli.micro.environment import Environment
from chemcli.micro.means import PlainWalkers
from chemcli.problem import costs
from chemcli.problem.resolving import halvings_to_hold

_FEWEST_CELLS = 16
_FEWEST_WALKERS = 4096
_MOST_WALKERS = 20_000_000  # about 700 MB with two internal variables and the companions
_MOST_REFINE = 6
_STEP_SCALE = 2.0  # a walker may cross a whole cell in a window. The companions show if that is too far
_MOST_GROWTH = 16  # of the walkers in one restart, since the noise of too few can be far from linear
_SLICE_COST = 0.2  # nominal seconds


class _Size(NamedTuple):
    walkers: int
    refine: int  # halvings of the config's cells


class CoupledWalkers(PlainWalkers):
    def __init__(self, environment: Environment, seed: int) -> None:
        super().__init__(environment, seed)
        fewest = max(0, math.ceil(math.log2(_FEWEST_CELLS / self.problem.mesh.n)))
        refine = fewest + halvings_to_hold(self.problem, self.problem.mesh.n << fewest, _MOST_REFINE - fewest)
        self.size = _Size(max(environment.kernel_model.costs.even_walkers, _FEWEST_WALKERS), refine)
        self.simulation: CheckedDirect | None = None

    @property
    def target(self) -> float:
        return self.problem.settings.times[self.save_index - 1]

    def aim_at(self, save: int) -> None:
        self.save_index = save

    @property
    def needs_pilot(self) -> bool:
        return False

    def forecast(self) -> float:
        return self._cost_of(self.size, self.target - (self.simulation.time if self.simulation else 0.0))

    def _cost_of(self, size: _Size, duration: float) -> float:
        window = CELL_SHARE * _STEP_SCALE * self.problem.mesh.dx / 2**size.refine / self.problem.model.s
        overhead = costs.FIELD_WINDOW * (1 + 2 * COMPANIONS) / window
        return duration * (overhead + size.walkers * (1 + COMPANIONS * COMPANION_SHARE) * self.environment.walker_cost)

    def _create(self) -> CheckedDirect:
        return CheckedDirect(self.environment, self.size.walkers, self.seed, self.size.refine, _STEP_SCALE)

    def advance(self, cost_limit: float) -> Estimate | None:
        if self.simulation is None:
            affordable = self.size.walkers * min(1.0, (cost_limit - self.cost) / self.forecast())
            self.size = self.size._replace(walkers=int(min(max(affordable, _FEWEST_WALKERS), _MOST_WALKERS)))
            self.simulation = self._create()
            self.simulation.lift(stratified=True)
        simulation = self.simulation
        stop = self.cost + _SLICE_COST
        while simulation.time < self.target and self.cost < stop:
            work_before = simulation.work
            self.cost += simulation.advance(self.target)
            self.work += simulation.work - work_before
        if simulation.time < self.target:
            return None
        estimate = simulation.estimate(self.save_index, simulation.rows())
        for size in self._remedies(estimate):
            if size != self.size and self.cost + self._cost_of(size, self.target) <= cost_limit:
                self.size = size
                self.simulation = None
                return None
        return estimate

    def _remedies(self, estimate: Estimate) -> list[_Size]:
        """For both the density and the signal; failing that, for the density alone."""
        tolerance = self.problem.settings.tolerance
        refine = self.size.refine
        if estimate.discretization > estimate.noise or estimate.signal > max(tolerance, estimate.total):
            refine = min(refine + 1, _MOST_REFINE)
        sizes = []
        for error in (estimate.worst, estimate.total):
            if error > tolerance:
                noise = error if refine == self.size.refine else estimate.noise
                # Finer cells hold fewer walkers each, so even they call for twice the walkers.
                growth = min(max((noise / (costs.NOISE_SHARE * tolerance)) ** 2, 2), _MOST_GROWTH)
                sizes.append(_Size(min(int(self.size.walkers * growth), _MOST_WALKERS), refine))
        return sizes

    def save(self) -> dict[str, Any]:
        saved = {"work": self.work, "cost": self.cost, "save": self.save_index}
        saved |= {"walkers": self.size.walkers, "refine": self.size.refine}
        return saved | nested("simulation", self.simulation.save() if self.simulation else {})

    def restore(self, saved: dict[str, Any]) -> None:
        self.work = saved["work"]
        self.cost = saved["cost"]
        self.save_index = saved["save"]
        self.size = _Size(saved["walkers"], saved["refine"])
        if simulation := part("simulation", saved):
            self.simulation = self._create()
            self.simulation.restore(simulation)
