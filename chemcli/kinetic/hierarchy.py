"""The hierarchy of closures: the answer at an output time, and its errors, from solutions that differ in one respect.

1. On a coarse mesh, the present level of closure is compared with one that is richer in each `Direction`. A difference is
   that part of the closure's error. While they are too large, the level is enriched where they are largest.
2. That level is solved on three meshes in a row, which are refined until the whole error meets the tolerance. Their two
   distances show the order of convergence, and so the error of the finest.
3. The differences of step 1 are added to the finest solution (the combination technique of Griebel, Schneider and Zenger,
   1992). The answer then has about the richer levels' error, and the estimate keeps the larger one.

A new mesh or level starts from time 0. An answer depends only on its own time and the earlier ones, within the budget.
"""

from __future__ import annotations

import itertools
import math
from dataclasses import astuple, replace
from typing import Any, NamedTuple

import numpy as np

from chemcli import limits
from chemcli.arrays import DENSITY, SIGNAL, TINY, Array, nested, part
from chemcli.diagnostics.estimates import Estimate
from chemcli.errors import ChemcliError, RunError
from chemcli.kinetic.equation import KineticEquation
from chemcli.kinetic.levels import Direction, Level, first_level
from chemcli.kinetic.meshes import RATIO, KineticMeshes
from chemcli.kinetic.solution import KineticSolution, Unstable
from chemcli.kinetic.states import coordinates_for
from chemcli.macro.box.converged import relative_sizes
from chemcli.macro.box.meshes import Meshes
from chemcli.macro.box.step import repaired
from chemcli.micro.kernel_model import FlightModel
from chemcli.parallel.executor import Executor

_CLOSURE_SHARE = 0.9  # of the tolerance. The parts add in squares, so over 0.4 of it is left for the mesh
_LOWEST_ORDER, _HIGHEST_ORDER = 1.0, 3.0  # that is believed: cut cells have the first, and whole ones the fourth
_REPRESENTATIVE = 0.1  # the distance from the finest solution, within which a coarse mesh shows the closure's error
_LOPSIDED = 5  # times the share at one end of the state's range, from which only the other end is moved
_SHORTER_STEPS = 0.6  # after an instability
_MOST_INSTABILITIES = 4
_MOST_UNKNOWNS = 20_000  # in one control volume

Allowance = list[tuple[float, float]]  # times, and the most that it may cost to reach each


class Key(NamedTuple):
    mesh: int
    level: Level


class Hierarchy:
    def __init__(self, whole: Meshes, cell: FlightModel, executor: Executor) -> None:
        self.whole = whole
        self.cell = cell
        self.executor = executor
        self.habitat = habitat = whole.habitat
        self.tolerance = habitat.settings.tolerance
        self.meshes = KineticMeshes(whole)
        self.coordinates, spread = coordinates_for(cell, whole.pacing)
        self.level = first_level(spread, habitat.settings.first_tolerance)
        self.comparison_mesh = self.meshes.coarsest
        self.finest = self.meshes.coarsest + 2
        self.is_resolved = False  # whether the coarsest of three meshes has been near the finest
        self.instabilities = 0
        self.dropped_cost = 0.0
        self.solutions: dict[Key, KineticSolution] = {}
        self._rows: dict[tuple[Key, float], Array] = {}

    @property
    def directions(self) -> list[Direction]:
        habitat = self.habitat
        applies = {
            Direction.HEADINGS: habitat.box.dimension > 1,
            Direction.STATE_SPACING: habitat.model.states,
            Direction.STATE_RANGE: habitat.model.states,
            Direction.FAST_STATE: self.coordinates.has_fast and not self.coordinates.is_instant,
            Direction.SPEEDS: habitat.swimming.speed_spread,
            Direction.INTERVALS: habitat.settings.field or habitat.growth or self.whole.pacing.varies,
        }
        return [direction for direction, does_apply in applies.items() if does_apply]

    @property
    def _on_meshes(self) -> list[Key]:
        return [Key(self.finest - behind, self.level) for behind in (2, 1, 0)]

    @property
    def _at_levels(self) -> list[Key]:
        """The present one first."""
        levels = [self.level, *map(self.level.enriched, self.directions)]
        return [Key(self.comparison_mesh, level) for level in levels]

    @property
    def main(self) -> KineticSolution:
        return self.solutions[self._on_meshes[-1]]

    @property
    def middle(self) -> KineticSolution:
        return self.solutions[self._on_meshes[-2]]

    @property
    def cost(self) -> float:
        return self.dropped_cost + sum(solution.cost for solution in self.solutions.values())

    @property
    def time(self) -> float:
        """For the progress bar: that which the finest solution has reached."""
        return self.main.time if self._on_meshes[-1] in self.solutions else 0.0

    def cost_until(self, time: float) -> float:
        """With the present meshes and level."""
        return self.dropped_cost + sum(solution.cost_until(time) for solution in self.solutions.values())

    def new_solution(self, number: int, level: Level) -> KineticSolution:
        sampled, mesh = self.meshes[number]
        equation = KineticEquation(sampled.habitat, mesh, self.coordinates, level)
        courant = _SHORTER_STEPS**self.instabilities
        return KineticSolution(sampled, equation, self.cell, self.executor, level.interval_error, courant)

    def _have_reached(self, keys: list[Key], target: float) -> bool:
        """If not, those that are behind do a slice of work: a large one on all threads, or small ones side by side."""
        for key in keys:
            self.solutions[key] = self.solutions.get(key) or self.new_solution(*key)
        behind = [key for key in keys if self.solutions[key].time < target]
        plans = {key: plan for key in behind if (plan := self._plan(key, target))[0] > self.solutions[key].time}
        chosen = [key for key in plans if not self.solutions[key].is_large] or list(plans)[:1]
        pacing = self.meshes.solved.pacing
        for term in pacing.surveyed:
            pacing.landscapes(term, target)  # they are kept, and threads must not race to make them

        def advance(first: int, stop: int) -> list[Exception]:
            errors: list[Exception] = []
            for key in chosen[first:stop]:
                try:
                    self.solutions[key].advance(*plans[key])
                except (Unstable, ChemcliError) as error:  # all finish their slices, so that threads change nothing
                    errors.append(error)
            return errors

        for error in itertools.chain(*self.executor.spread(range(len(chosen)), advance, math.inf)):
            raise error
        return not behind

    def _plan(self, key: Key, target: float) -> tuple[float, list[float]]:
        """How far a solution may go, and any intervals that it must take.

        A richer level takes those of the present one, or their own small errors would pass for the closure's.
        """
        base, *richer = self._at_levels
        if key not in richer or key.level.interval_error != base.level.interval_error:
            return target, []
        leader = self.solutions[base]
        return (target, []) if leader.is_steady else (leader.time, list(leader.ends))

    def _drop_unused(self) -> None:
        for key in [key for key in self.solutions if key not in (*self._on_meshes, *self._at_levels)]:
            self.dropped_cost += self.solutions.pop(key).cost

    def drop_solutions(self) -> None:
        self.dropped_cost = self.cost
        self.solutions = {}
        self._rows = {}

    def advance(self, target: float, budget: float, limit: float) -> Estimate | None:
        """One slice of work toward an output time.

        Its answer is improved only while that time can be reached within the limit, and the last within the budget.
        """
        try:
            return self._advance(target, [(target, limit), (self.habitat.settings.times[-1], budget)])
        except Unstable:
            self._start_again()
            return None
        finally:
            self._drop_unused()

    @staticmethod
    def instability() -> RunError:
        return RunError("the kinetic method is unstable for this model and signal; set walkers.method: walkers")

    def _start_again(self) -> None:
        """With shorter steps; and if that has been tried, with a finer mesh and state as well."""
        self.instabilities += 1
        if self.instabilities > _MOST_INSTABILITIES:
            raise self.instability()
        self.drop_solutions()
        if self.instabilities > 1:
            self.finest += self.meshes.fits(self.finest + 1)
            self.comparison_mesh = self.finest - 2
            self.level = self.level.enriched(Direction.STATE_SPACING)

    def _advance(self, target: float, allowed: Allowance) -> Estimate | None:
        if not self.meshes.sees(self.finest - 1, target) and self._can_refine(allowed):
            self.finest += 1
            self.comparison_mesh = self.finest - 2
            return None
        if not self.is_resolved:
            if self._have_reached(self._on_meshes, target):
                self._resolve(allowed)
            return None
        if not self._have_reached(self._at_levels, target):
            return None
        base, *richer = map(self._read, self._at_levels)
        differences = dict(zip(self.directions, (rows - base for rows in richer), strict=True))
        sizes = {direction: self._size(rows, base) for direction, rows in differences.items()}
        closure = math.hypot(*sizes.values())
        if closure > _CLOSURE_SHARE * self.tolerance and self._enrich(sizes, allowed):
            return None
        if not self._have_reached(self._on_meshes, target):
            return None
        main = self._read(self._on_meshes[-1])
        if self.comparison_mesh < self.finest - 2 and self._size(base - main, main) > _REPRESENTATIVE:
            self.comparison_mesh += 1
            return None
        found = self._estimate(differences)
        if found.worst <= self.tolerance:
            return found
        is_mesh_worse = self._size(self._mesh_error(), main) > closure
        if not is_mesh_worse and self._enrich(sizes, allowed):
            return None
        if (is_mesh_worse or closure < self.tolerance) and self._can_refine(allowed):
            self.finest += 1
            return None
        return None if is_mesh_worse and closure > self.tolerance / 2 and self._enrich(sizes, allowed) else found

    def _resolve(self, allowed: Allowance) -> None:
        """Levels are compared only on a mesh that has the solution's shape."""
        coarsest, _, finest = map(self._read, self._on_meshes)
        if self._size(coarsest - finest, finest) > _REPRESENTATIVE and self._can_refine(allowed):
            self.finest += 1
            self.comparison_mesh += 1
        else:
            self.is_resolved = True

    def _read(self, key: Key) -> Array:
        """The density and any signal, on the bins."""
        solution = self.solutions[key]
        if (key, solution.time) not in self._rows:
            self._rows = {each: rows for each, rows in self._rows.items() if each[1] == solution.time}
            rows = [repaired(solution.sampled.mesh, solution.density), *([solution.signal] if solution.field else [])]
            self._rows[key, solution.time] = np.array([self.meshes.on_bins(key.mesh, row) for row in rows])
        return self._rows[key, solution.time]

    def _size(self, errors: Array, rows: Array) -> float:
        return max(relative_sizes(self.whole, np.abs(errors), rows))

    def _cost_ahead(self, key: Key, time: float) -> float:
        """That of a new solution is scaled from the most expensive one so far."""
        if key in self.solutions:
            return self.solutions[key].cost_until(time) - self.solutions[key].cost
        if not self.solutions:
            return 0.0
        known = max(self.solutions, key=lambda each: self.solutions[each].cost)
        solution = self.solutions[known]
        finer = self.meshes.cells(key.mesh) / self.meshes.cells(known.mesh) * RATIO ** (key.mesh - known.mesh)
        richer = self._unknowns(key.level) / solution.equation.unknowns
        return solution.cost_until(time) * finer * richer

    def _unknowns(self, level: Level) -> int:
        known = next(iter(self.solutions.values()), None) or self.new_solution(self.meshes.coarsest, self.level)
        return known.equation.unknowns_at(level)

    def _can_afford(self, keys: list[Key], allowed: Allowance) -> bool:
        """To go on with these solutions in place of the present ones."""
        keys = list(dict.fromkeys(keys))
        if any(self._unknowns(key.level) > _MOST_UNKNOWNS for key in keys):
            return False
        if sum(self.meshes.cells(key.mesh) * self._unknowns(key.level) for key in keys) > limits.KINETIC_UNKNOWNS:
            return False
        return all(self.cost + sum(self._cost_ahead(key, time) for key in keys) <= most for time, most in allowed)

    def _can_refine(self, allowed: Allowance) -> bool:
        keys = [*self._on_meshes[1:], Key(self.finest + 1, self.level), *self._at_levels]
        return self.meshes.fits(self.finest + 1) and self._can_afford(keys, allowed)

    def _enrich(self, sizes: dict[Direction, float], allowed: Allowance) -> bool:
        """Whether the level has changed."""
        level = self.level
        # The largest part must shrink, and so must any that is too large by itself.
        for direction in [
            each for each in sizes if sizes[each] >= min(max(sizes.values()), _CLOSURE_SHARE * self.tolerance)
        ]:
            if direction == Direction.STATE_RANGE:
                lowest, highest = self.solutions[self._at_levels[0]].at_ends
                level = level.widened(_LOPSIDED * lowest >= highest, _LOPSIDED * highest >= lowest)
            else:
                level = level.enriched(direction)
        keys = [key._replace(level=level) for key in self._on_meshes]
        keys += [Key(self.comparison_mesh, level.enriched(each)) for each in self.directions]
        if level == self.level or not self._can_afford(keys, allowed):
            return False
        self.level = level
        return True

    def _mesh_error(self) -> Array:
        """Distances shrink by RATIO^order from one pair of meshes to the next, and the error is the rest of that series."""
        coarsest, middle, finest = map(self._read, self._on_meshes)
        before, last = (self._size(each, finest) for each in (middle - coarsest, finest - middle))
        shrinking = float(np.clip(before / max(last, TINY), RATIO**_LOWEST_ORDER, RATIO**_HIGHEST_ORDER))
        if before / shrinking > last:  # the last two may agree by chance
            return np.asarray(np.abs(middle - coarsest) / shrinking / (shrinking - 1))
        return np.asarray(np.abs(finest - middle) / (shrinking - 1))

    def _estimate(self, differences: dict[Direction, Array]) -> Estimate:
        main = self._read(self._on_meshes[-1])
        rows = main + sum(differences.values(), 0 * main)
        rows[DENSITY] = self._possible(rows[DENSITY])
        if self.main.field and self.main.sampled.first_signal.min() >= 0:
            rows[SIGNAL] = np.maximum(rows[SIGNAL], 0)
        in_time = differences.get(Direction.INTERVALS, 0 * main)
        closure = _in_squares([rows for each, rows in differences.items() if each != Direction.INTERVALS], main)
        discretization = np.hypot(self._mesh_error(), in_time)
        bars = np.hypot(closure, discretization)
        total, of_mesh, of_closure = (
            relative_sizes(self.whole, each, rows) for each in (bars, discretization, closure)
        )
        base, *richer = (self.solutions[key].absorbed for key in self._at_levels)
        absorbed = (self.main.absorbed + sum(each - base for each in richer)) * self.meshes.copies
        found = Estimate(rows, bars[DENSITY], total[DENSITY], 0.0, of_mesh[DENSITY], of_closure[DENSITY], 0.0, absorbed)
        return replace(found, signal=total[SIGNAL]) if len(rows) > SIGNAL else found

    def _possible(self, density: Array) -> Array:
        """Nowhere negative, and with the same mass."""
        fractions = self.whole.fractions
        clipped = np.maximum(density, 0)
        return np.asarray(clipped * (max((density * fractions).sum(), 0) / max((clipped * fractions).sum(), TINY)))

    def save(self) -> dict[str, Any]:
        saved = {
            "level": np.array(astuple(self.level), float),
            "mirrored": np.array(self.meshes.mirrored, np.int64),
            "comparison_mesh": self.comparison_mesh,
            "finest": self.finest,
            "is_resolved": int(self.is_resolved),
            "instabilities": self.instabilities,
            "dropped_cost": self.dropped_cost,
            "keys": np.array([[key.mesh, *astuple(key.level)] for key in self.solutions], float),
        }
        for number, solution in enumerate(self.solutions.values()):
            saved |= nested(f"solution{number}", solution.save())
        return saved

    def restore(self, saved: dict[str, Any]) -> None:
        if tuple(saved["mirrored"].tolist()) != self.meshes.mirrored:  # later times have broken a symmetry
            return
        self.level = Level.of(saved["level"])
        self.comparison_mesh = int(saved["comparison_mesh"])
        self.finest = int(saved["finest"])
        self.is_resolved = bool(saved["is_resolved"])
        self.instabilities = int(saved["instabilities"])
        self.dropped_cost = float(saved["dropped_cost"])
        for number, row in enumerate(saved["keys"]):
            key = Key(int(row[0]), Level.of(row[1:]))
            self.solutions[key] = self.new_solution(*key)
            self.solutions[key].restore(part(f"solution{number}", saved))


def _in_squares(parts: list[Array], like: Array) -> Array:
    return np.asarray(np.sqrt(sum((each**2 for each in parts), 0 * like)))
