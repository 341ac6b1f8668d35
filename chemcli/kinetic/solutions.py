"""The solutions that the hierarchy compares, each on its own mesh and level: how they advance, and what they cost."""

from __future__ import annotations

import itertools
import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import astuple
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from chemcli import limits
from chemcli.arrays import DENSITY, TINY, Array, nested, part
from chemcli.errors import ChemcliError
from chemcli.kinetic.equation import KineticEquation
from chemcli.kinetic.levels import Level
from chemcli.kinetic.meshes import RATIO, KineticMeshes
from chemcli.kinetic.solution import KineticSolution, Unstable
from chemcli.kinetic.states import Coordinates
from chemcli.macro.box.sampling import Sampled
from chemcli.micro.kernel_model import FlightModel
from chemcli.parallel.executor import Executor

_MOST_UNKNOWNS = 20_000  # in one control volume
Allowance = Sequence[tuple[float, float]]  # times, and the most that it may cost to reach each


class Key(NamedTuple):
    mesh: int
    level: Level

    @property
    def row(self) -> list[float]:
        return [self.mesh, *astuple(self.level)]

    @classmethod
    def of(cls, row: Array) -> Key:
        return cls(int(row[0]), Level.of(row[1:]))


class Solutions(dict[Key, KineticSolution]):
    def __init__(self, meshes: KineticMeshes, coordinates: Coordinates, cell: FlightModel, executor: Executor) -> None:
        self.meshes = meshes
        self.coordinates = coordinates
        self.cell = cell
        self.executor = executor
        self.courant = 1.0
        self.are_graded = False
        self.dropped_cost = 0.0
        self._rows: dict[Key, tuple[float, Array]] = {}

    def new(self, key: Key, start: Sampled | None = None) -> KineticSolution:
        """One that is not kept. `start` replaces the problem, on the same control volumes."""
        sampled = start or self.meshes[key.mesh].sampled
        equation = KineticEquation(sampled.habitat, self.meshes[key.mesh].mesh, self.coordinates, key.level)
        return KineticSolution(sampled, equation, self.cell, self.executor, key.level.interval_error, self.courant)

    def equation(self, key: Key) -> KineticEquation:
        return KineticEquation(self.meshes.solved.habitat, self.meshes[key.mesh].mesh, self.coordinates, key.level)

    def keep_only(self, keys: Collection[Key]) -> None:
        for key in [key for key in self if key not in keys]:
            self.dropped_cost += self.pop(key).cost
            self._rows.pop(key, None)

    def grade_if_it_pays(self, finest: Key, until: float) -> None:
        """All then start again. They are graded alike, or the distances between meshes would form no series."""
        if self.are_graded or not self.meshes.may_be_graded(finest.mesh, until):
            return
        if finest in self and self[finest].better_grading():
            self.are_graded = True
            self.keep_only([])

    def _plan(self, key: Key, target: float, leader: Key | None) -> tuple[float, list[float], bool]:
        """The arguments of its next slice. If that needs another mesh, the solution is moved to it."""
        solution = self[key]
        if leader is None or solution.is_steady:
            if self.are_graded and (grading := solution.wanted_grading()):
                solution.regrid(grading, self.meshes.graded(key.mesh, grading))
            return target, [], self.are_graded
        ahead = self[leader]
        until = min([ahead.time, *(time for time, _ in ahead.gradings if time > solution.time)])
        passed = [grading for time, grading in ahead.gradings if time <= solution.time]
        if passed and until > solution.time and passed[-1:] != [grading for _, grading in solution.gradings[-1:]]:
            solution.regrid(passed[-1], self.meshes.graded(key.mesh, passed[-1]))
        return until, list(ahead.ends) if leader.level.interval_error == key.level.interval_error else [], False

    def have_reached(self, keys: Sequence[Key], target: float, leaders: Mapping[Key, Key]) -> bool:
        """If not, those that are behind do a slice of work: a large one on all threads, or small ones side by side.

        A solution that has a leader waits for it, and takes the same intervals and meshes.
        """
        keys = list(dict.fromkeys(keys))
        for key in keys:  # which grow
            keys += [leaders[key]] if key in leaders and leaders[key] not in keys else []
            self[key] = self.get(key) or self.new(key)
        behind = [key for key in keys if self[key].time < target]
        plans = {key: self._plan(key, target, leaders.get(key)) for key in behind}
        ready = [key for key in behind if plans[key][0] > self[key].time]
        chosen = [key for key in ready if not self[key].is_large] or ready[:1]
        pacing = self.meshes.solved.pacing
        for term in pacing.surveyed:
            pacing.landscapes(term, target)  # they are kept, and threads must not race to make them

        def advance(first: int, stop: int) -> list[Exception]:
            errors: list[Exception] = []
            for key in chosen[first:stop]:
                try:
                    self[key].advance(*plans[key])
                except (Unstable, ChemcliError) as error:  # all finish their slices, so that threads change nothing
                    errors.append(error)
            return errors

        for error in itertools.chain(*self.executor.spread(range(len(chosen)), advance, math.inf)):
            raise error
        return not behind

    def rows(self, key: Key) -> Array:
        """The density and any signal, on the bins."""
        solution = self[key]
        if key not in self._rows or self._rows[key][0] != solution.time:
            rows = np.array([self.meshes.on_bins(key.mesh, row) for row in solution.means])
            mean = max(solution.mean_density, 0) * self.mass_factor(key)
            rows[DENSITY] *= mean / max(np.average(rows[DENSITY], weights=self.meshes.whole.fractions), TINY)
            self._rows[key] = solution.time, rows
        return self._rows[key][1]

    def mass_factor(self, key: Key) -> float:
        """Each mesh has its own quadrature of the initial density. This undoes what it makes of the mass."""
        whole = self.meshes.whole
        sampled = self[key].uniform.sampled
        mean = np.average(whole.first_rows[DENSITY], weights=whole.fractions)
        return float(mean / np.average(sampled.density, weights=sampled.mesh.volumes))

    def absorbed(self, key: Key) -> Array:
        return self[key].absorbed * (self.mass_factor(key) * self.meshes.copies)

    @property
    def cost(self) -> float:
        return self.dropped_cost + math.fsum(solution.cost for solution in self.values())

    def cost_until(self, time: float) -> float:
        return self.dropped_cost + math.fsum(solution.cost_until(time) for solution in self.values())

    def _unknowns(self, level: Level) -> int:
        known = next((each.equation for each in self.values()), None) or self.equation(Key(self.meshes.coarsest, level))
        return known.unknowns_at(level)

    def _cost_ahead(self, key: Key, time: float) -> float:
        """That of a new solution is scaled from the most expensive one so far."""
        if key in self:
            return self[key].cost_until(time) - self[key].cost
        if not self:
            return 0.0
        known = max(self, key=lambda each: self[each].cost)
        finer = self.meshes.cells(key.mesh) / self.meshes.cells(known.mesh) * RATIO ** (key.mesh - known.mesh)
        return self[known].cost_until(time) * finer * self._unknowns(key.level) / self._unknowns(known.level)

    def cost_ahead(self, keys: Collection[Key], time: float) -> float:
        return math.fsum(self._cost_ahead(key, time) for key in keys)

    def can_afford(self, keys: Collection[Key], allowed: Allowance) -> bool:
        """To go on with these, in place of the present ones."""
        if any(self._unknowns(key.level) > _MOST_UNKNOWNS or not self.meshes.fits(key.mesh) for key in keys):
            return False
        if sum(self.meshes.cells(key.mesh) * self._unknowns(key.level) for key in keys) > limits.KINETIC_UNKNOWNS:
            return False
        return all(self.cost + self.cost_ahead(keys, time) <= most for time, most in allowed)

    def save(self) -> dict[str, Any]:
        keys = np.array([key.row for key in self], float)
        saved = {"courant": self.courant, "dropped_cost": self.dropped_cost, "keys": keys}
        saved["are_graded"] = int(self.are_graded)
        for number, solution in enumerate(self.values()):
            saved |= nested(f"solution{number}", solution.save())
        return saved

    def restore(self, saved: dict[str, Any]) -> None:
        self.courant = float(saved["courant"])
        self.are_graded = bool(saved["are_graded"])
        self.dropped_cost = float(saved["dropped_cost"])
        for number, key in enumerate(map(Key.of, saved["keys"])):
            self[key] = self.new(key)
            self[key].restore(part(f"solution{number}", saved), partial(self.meshes.graded, key.mesh))
