"""The hierarchy of closures: the answer at an output time, and its errors, from solutions that differ in one respect.

1. On a coarse mesh, the present level of closure is compared with one that is richer in each `Direction`. A difference
   is that part of the closure's error. While they are too large, the level is enriched where they are largest.
2. That level is solved on three meshes in a row, which are refined until the whole error meets the tolerance. Their two
   distances show the order of convergence, and so the error of the finest.
3. The differences of step 1 are added to the finest solution (the combination technique of Griebel, Schneider and
   Zenger, 1992). The answer then has about the richer levels' error, and the estimate keeps the larger one.

A new mesh or level starts from time 0. An answer depends only on its own time and the earlier ones, within the budget.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from chemcli.arrays import DENSITY, SIGNAL, TINY, Array, nested, part
from chemcli.diagnostics.estimates import Estimate
from chemcli.errors import RunError
from chemcli.kinetic.levels import Direction, first_level
from chemcli.kinetic.meshes import RATIO, KineticMeshes
from chemcli.kinetic.solution import KineticSolution, Unstable
from chemcli.kinetic.solutions import Allowance, Key, Solutions
from chemcli.kinetic.states import coordinates_for
from chemcli.macro.box.converged import relative_sizes
from chemcli.macro.box.meshes import Meshes
from chemcli.micro.kernel_model import FlightModel
from chemcli.parallel.executor import Executor

# These decide only what is solved next. None of them scales an error.
_CLOSURE_SHARE = 0.9  # of the tolerance. The parts add in squares, so over 0.4 of it is left for the mesh
_NEGLIGIBLE = 0.2  # of the tolerance. So small a difference is not measured again when the rest is refined
_REPRESENTATIVE = 0.15  # the distance from the finest solution, within which a coarse mesh shows the closure's error
_GROWING = 0.5  # of the tolerance. At a later time, a difference this large would soon force another start
_SPARE = 0.5  # of the tolerance
_MESH_FIRST = 2  # times the closure's error. A finer mesh costs more than a richer level, and is lost with the level
_LOPSIDED = 5  # times the share at one end of the state's range, from which only the other end is moved
_SHORTER_STEPS = 0.6  # after an instability
_MOST_INSTABILITIES = 4
_LOWEST_ORDER, _HIGHEST_ORDER = 1, 4  # of the mesh's error: at cut cells, and between whole ones
# Halving the intervals leaves a quarter of their error, so 4/3 of the difference corrects it (Richardson). Half of the
# difference still counts as error, since it is measured on a coarser mesh than it is added to.
_EXTRAPOLATED, _LEFT_OF_INTERVALS = 4 / 3, 1 / 2
_UNSURE = 2  # times the budget, that the last time may seem to need. Steps often lengthen on the way
Sizes = dict[Direction, float]
Reader = Callable[[Key], Array]  # of something that each solution has
Norm = Callable[[Array, Array], float]  # of errors, relative to values


def instability() -> RunError:
    return RunError("the kinetic method is unstable for this model and signal; set walkers.method: walkers")


class Hierarchy:
    def __init__(self, whole: Meshes, cell: FlightModel, executor: Executor) -> None:
        self.whole = whole
        self.habitat = habitat = whole.habitat
        self.tolerance = habitat.settings.tolerance
        self.meshes = KineticMeshes(whole)
        coordinates, spread = coordinates_for(cell, whole.pacing)
        self.solutions = Solutions(self.meshes, coordinates, cell, executor)
        applies = {
            Direction.HEADINGS: habitat.box.dimension > 1,
            Direction.STATE_SPACING: habitat.model.states,
            Direction.STATE_RANGE: habitat.model.states,
            Direction.FAST_STATE: coordinates.has_fast and not coordinates.is_instant,
            Direction.SPEEDS: habitat.swimming.speed_spread,
            Direction.INTERVALS: habitat.settings.field or habitat.growth or whole.pacing.varies,
        }
        self.directions = [direction for direction, does_apply in applies.items() if does_apply]
        self.base = Key(self.meshes.coarsest, first_level(spread, habitat.settings.first_tolerance))
        self.bases = dict.fromkeys(self.directions, self.base)  # from which each is measured: that, or an older one
        self.finest = self.base.mesh + 2
        self.is_resolved = False  # whether the coarsest of three meshes has been near the finest
        self.has_answered = False
        self.may_coarsen = False
        self.has_coarsened = False
        self.has_regretted = False  # that. Meshes are then never coarsened again
        self.compared_at = 0.0  # the last time at which the level was found good enough
        self.instabilities = 0

    @property
    def on_meshes(self) -> list[Key]:
        return [Key(self.finest - behind, self.base.level) for behind in (2, 1, 0)]

    @property
    def main(self) -> KineticSolution:
        return self.solutions[self.on_meshes[-1]]

    @property
    def time(self) -> float:
        """That which the finest solution has reached."""
        return self.main.time if self.on_meshes[-1] in self.solutions else 0.0

    def advance(self, target: float, budget: float, limit: float) -> Estimate | None:
        """One slice of work toward an output time.

        Its answer is improved only while that time can be reached within the limit, and the last within the budget.
        """
        try:
            return self._advance(target, [(target, limit), (self.habitat.settings.times[-1], _UNSURE * budget)])
        except Unstable:
            self._start_again()
            return None
        finally:
            self.solutions.keep_only([*self.on_meshes, *_compared(self.bases)])

    def _advance(self, target: float, allowed: Allowance) -> Estimate | None:
        solutions = self.solutions
        if self.may_coarsen:
            self.finest -= 1
            self.may_coarsen = False
            self.has_coarsened = True
        if not self.meshes.sees(self.finest - 1, target) and self._refine(allowed):
            self._move_base(Key(self.finest - 2, self.base.level), {})
            return None
        if not self.is_resolved:
            if solutions.have_reached(self.on_meshes, target, {}):
                self._resolve(allowed)
            return None
        leaders = {_richer(base, each): base for each, base in self.bases.items() if each != Direction.INTERVALS}
        if not solutions.have_reached(_compared(self.bases), target, leaders):
            return None
        sizes = {
            each: self._size(self._error(each, solutions.rows), solutions.rows(base))
            for each, base in self.bases.items()
        }
        if (renewed := self._bases_from(self.base, sizes)) != self.bases:  # a negligible difference has grown
            self.bases = renewed
            return None
        is_too_poor = self.compared_at < target and math.hypot(*sizes.values()) > _CLOSURE_SHARE * self.tolerance
        if is_too_poor and self._enrich(sizes, allowed):
            return None
        self.compared_at = target
        if not solutions.have_reached(self.on_meshes, target, {}) or self._outgrow_base(sizes):
            return None
        found = self._estimate()
        if found.worst > self.tolerance and self._improve(sizes, allowed):
            return None
        self.has_answered = True
        self.may_coarsen = self._is_finer_than_needed(found, target)
        return found

    def _is_finer_than_needed(self, found: Estimate, target: float) -> bool:
        """As after a narrow drop has spread. The middle mesh would then do, even if its error grew."""
        _, middle, finest = map(self.solutions.rows, self.on_meshes)
        of_middle = self._size(middle - finest, finest) + found.discretization
        has_room = self.finest - 2 > self.meshes.coarsest and self.meshes.sees(self.finest - 2, target)
        return has_room and not self.has_regretted and of_middle < _SPARE * self.tolerance

    def _resolve(self, allowed: Allowance) -> None:
        """Levels are compared only on a mesh that has the solution's shape."""
        coarsest, _, finest = map(self.solutions.rows, self.on_meshes)
        if self._size(coarsest - finest, finest) > _REPRESENTATIVE and self._refine(allowed):
            self._move_base(Key(self.finest - 2, self.base.level), {})
        else:
            self.is_resolved = True

    def _outgrow_base(self, sizes: Sizes) -> bool:
        """Whether the levels are now compared on a finer mesh, since theirs has fallen too far behind the finest."""
        if self.base.mesh >= self.finest - 2 or self.base not in self.bases.values():
            return False
        main = self.solutions.rows(self.on_meshes[-1])
        if self._size(self.solutions.rows(self.base) - main, main) <= _REPRESENTATIVE:
            return False
        self._move_base(Key(self.base.mesh + 1, self.base.level), sizes)
        return True

    def _improve(self, sizes: Sizes, allowed: Allowance) -> bool:
        """One part of the error; or if that is too expensive the other, where that could be enough."""
        closure = math.hypot(*sizes.values())
        of_mesh = self._size(self._mesh_error(self.solutions.rows, self._size), self.solutions.rows(self.on_meshes[-1]))
        if of_mesh > _MESH_FIRST * closure:
            return self._refine(allowed) or (of_mesh < self.tolerance and self._enrich(sizes, allowed))
        return self._enrich(sizes, allowed) or (closure < self.tolerance and self._refine(allowed))

    def _refine(self, allowed: Allowance) -> bool:
        """Whether the meshes have changed."""
        keys = {*self.on_meshes[1:], Key(self.finest + 1, self.base.level), *_compared(self.bases)}
        if not self.solutions.can_afford(keys, allowed):
            return False
        self.finest += 1
        self.has_regretted = self.has_coarsened
        return True

    def _enrich(self, sizes: Sizes, allowed: Allowance) -> bool:
        """Whether the level has changed. The largest part must shrink, and so must any that is too large by itself."""
        too_large = (_GROWING if self.has_answered else _CLOSURE_SHARE) * self.tolerance
        least = min(max(sizes.values(), default=0.0), too_large)
        chosen = [direction for direction in sizes if sizes[direction] >= least]
        level = self.base.level
        for direction in chosen:
            if direction == Direction.STATE_RANGE:
                lowest, highest = self.solutions[self.bases[direction]].at_ends.tolist()
                level = level.widened(_LOPSIDED * lowest >= highest, _LOPSIDED * highest >= lowest)
            else:
                level = level.enriched(direction)
        base = Key(self.base.mesh, level)
        kept = {direction: size for direction, size in sizes.items() if direction not in chosen}
        keys = {*(Key(key.mesh, level) for key in self.on_meshes), *_compared(self._bases_from(base, kept))}
        if not chosen or not self.solutions.can_afford(keys, allowed):
            return False
        self._move_base(base, kept)
        return True

    def _bases_from(self, base: Key, sizes: Sizes) -> dict[Direction, Key]:
        """Once there has been an answer, a negligible difference stays where it is."""
        stays = [each for each in sizes if self.has_answered and sizes[each] <= _NEGLIGIBLE * self.tolerance]
        return {direction: old if direction in stays else base for direction, old in self.bases.items()}

    def _move_base(self, base: Key, sizes: Sizes) -> None:
        self.bases = self._bases_from(base, sizes)
        self.base = base
        self.compared_at = 0.0

    def _start_again(self) -> None:
        """With shorter steps; and if that has been tried, with a finer mesh and state as well."""
        self.instabilities += 1
        if self.instabilities > _MOST_INSTABILITIES:
            raise instability()
        self.solutions.keep_only([])
        self.solutions.courant *= _SHORTER_STEPS
        if self.instabilities > 1:
            self.finest += self.meshes.fits(self.finest + 1)
            self._move_base(Key(self.finest - 2, self.base.level.enriched(Direction.STATE_SPACING)), {})

    def _size(self, errors: Array, rows: Array) -> float:
        return max(relative_sizes(self.whole, np.abs(errors), rows))

    def _difference(self, direction: Direction, read: Reader) -> Array:
        base = self.bases[direction]
        return np.asarray(read(_richer(base, direction)) - read(base))

    def _error(self, direction: Direction, read: Reader) -> Array:
        return self._difference(direction, read) * (_LEFT_OF_INTERVALS if direction == Direction.INTERVALS else 1)

    def _combined(self, read: Reader) -> Array:
        """What is read of the finest solution, with what each richer level adds to it."""
        combined = read(self.on_meshes[-1])
        for each in self.directions:
            combined = combined + self._difference(each, read) * (_EXTRAPOLATED if each == Direction.INTERVALS else 1)
        return combined.copy()

    def _mesh_error(self, read: Reader, norm: Norm) -> Array:
        """Distances shrink by RATIO^order from one pair of meshes to the next. The error is the rest of that series."""
        coarsest, middle, finest = map(read, self.on_meshes)

        def size(errors: Array) -> float:
            return norm(errors, finest)

        before, last = middle - coarsest, finest - middle
        shrinking = np.clip(size(before) / max(size(last), TINY), RATIO**_LOWEST_ORDER, RATIO**_HIGHEST_ORDER)
        by_series = max(last, before / shrinking, key=size) / (shrinking - 1)  # the last two may agree by chance
        # Cut cells make solutions jump about their limit, and no series. At first order the two ways are the same.
        by_scatter = max(last, finest - coarsest, key=size)
        return np.asarray(np.abs(min(by_series, by_scatter, key=size)))

    def with_errors(self, read: Reader, norm: Norm) -> tuple[Array, Array, Array]:
        """The best value, and its errors from the discretization and from the closure."""
        errors = {direction: self._error(direction, read) for direction in self.directions}
        discretization = np.hypot(self._mesh_error(read, norm), errors.pop(Direction.INTERVALS, 0.0))
        # Both of these mend the ends of the state's range, so they are not independent, and add in full.
        of_state = sum(np.abs(errors.pop(each, 0.0)) for each in (Direction.STATE_SPACING, Direction.STATE_RANGE))
        return self._combined(read), discretization, np.hypot.reduce([0 * discretization + of_state, *errors.values()])

    def _estimate(self) -> Estimate:
        rows, discretization, closure = self.with_errors(self.solutions.rows, self._size)
        rows[DENSITY] = self._possible(rows[DENSITY])
        if self.main.field:
            rows[SIGNAL] = self.main.field.possible(rows[SIGNAL])
        bars = np.hypot(closure, discretization)
        total, of_mesh, of_closure = (
            relative_sizes(self.whole, each, rows) for each in (bars, discretization, closure)
        )
        absorbed = np.maximum(self._combined(self.solutions.absorbed), 0)
        found = Estimate(rows, bars[DENSITY], total[DENSITY], 0.0, of_mesh[DENSITY], of_closure[DENSITY], 0.0, absorbed)
        return replace(found, signal=total[SIGNAL]) if len(rows) > SIGNAL else found

    def _possible(self, density: Array) -> Array:
        """Nowhere negative, and with the same mass."""
        fractions = self.whole.fractions
        clipped = np.maximum(density, 0)
        return np.asarray(clipped * (max((density * fractions).sum(), 0) / max((clipped * fractions).sum(), TINY)))

    def save(self) -> dict[str, Any]:
        saved = {
            "bases": np.array([key.row for key in (self.base, *self.bases.values())]),
            "mirrored": np.array(self.meshes.mirrored, np.int64),
            "finest": self.finest,
            "is_resolved": int(self.is_resolved),
            "has_answered": int(self.has_answered),
            "may_coarsen": int(self.may_coarsen),
            "has_coarsened": int(self.has_coarsened),
            "has_regretted": int(self.has_regretted),
            "compared_at": self.compared_at,
            "instabilities": self.instabilities,
        }
        return saved | nested("solutions", self.solutions.save())

    def restore(self, saved: dict[str, Any]) -> None:
        if tuple(saved["mirrored"].tolist()) != self.meshes.mirrored:  # later times have broken a symmetry
            return
        self.base, *bases = map(Key.of, saved["bases"])
        self.bases = dict(zip(self.directions, bases, strict=True))
        self.finest = int(saved["finest"])
        self.is_resolved = bool(saved["is_resolved"])
        self.has_answered = bool(saved["has_answered"])
        self.may_coarsen = bool(saved["may_coarsen"])
        self.has_coarsened = bool(saved["has_coarsened"])
        self.has_regretted = bool(saved["has_regretted"])
        self.compared_at = float(saved["compared_at"])
        self.instabilities = int(saved["instabilities"])
        self.solutions.restore(part("solutions", saved))


def _richer(base: Key, direction: Direction) -> Key:
    return Key(base.mesh, base.level.enriched(direction))


def _compared(bases: dict[Direction, Key]) -> list[Key]:
    return list(dict.fromkeys([*bases.values(), *(_richer(base, each) for each, base in bases.items())]))
