"""The hierarchy of closures: which meshes and levels to solve, until the answer at an output time meets the tolerance.

1. Meshes are refined at the cheapest level, until the coarsest of three has the solution's shape.
2. On that coarse mesh, the level is compared with one that is richer in each `Direction`. While the differences are
   too large, the level is enriched where they are largest. The largest is then confirmed on finer meshes.
3. The three meshes are solved at that level, and `combination` gives the answer and its errors. If they are too large,
   the largest part is refined.

A new mesh or level starts from time 0. An answer depends only on its own time and the earlier ones, within the budget.
"""

from __future__ import annotations

import math
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from chemcli.arrays import DENSITY, SIGNAL, TINY, Array, nested, part
from chemcli.diagnostics.estimates import Estimate
from chemcli.errors import RunError
from chemcli.kinetic.combination import Combination
from chemcli.kinetic.levels import SPACING_GAIN, Direction, first_level
from chemcli.kinetic.meshes import KineticMeshes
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
_CONFIRMING_SHARE = 1 / 3  # of the cost of the answer
_LONGEST_BRIDGE = 4  # tolerances. A coarse mesh gets a difference right to a tenth or so
_BRIDGE_COST = 0.8  # of that of starting the meshes again, above which a bridge is not worth its error
_WORTH_SAVING = 1.0  # nominal seconds, below which neither a bridge nor graded meshes repay their setup
_UNNOTICED = 0.3  # nominal seconds
_SHORTER_STEPS = 0.6  # after an instability
_MOST_INSTABILITIES = 4
_UNSURE = 2  # times the budget, that the last time may seem to need. Steps often lengthen on the way
Sizes = dict[Direction, float]


def instability() -> RunError:
    return RunError("the kinetic method is unstable for this model and signal; set walkers.method: walkers")


@dataclass
class History:
    """What earlier decisions bind the later ones to. Checkpoints store these names."""

    is_resolved: bool = False  # whether the coarsest of three meshes has been near the finest
    has_answered: bool = False
    may_coarsen: bool = False
    has_coarsened: bool = False
    has_regretted: bool = False  # that. Meshes are then never coarsened again
    compared_at: float = 0.0  # the last time at which the level was found good enough
    instabilities: int = 0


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
        base = Key(self.meshes.coarsest, first_level(spread, habitat.settings.first_tolerance))
        bases = {direction: base for direction, does_apply in applies.items() if does_apply}
        self.combination = Combination(base.mesh + 2, base.level, base, bases, base.mesh)
        self.history = History()
        self.staying: list[Direction] = []  # whose differences are negligible, and so stay where they were measured

    @property
    def on_meshes(self) -> list[Key]:
        return self.combination.on_meshes

    @property
    def main(self) -> KineticSolution:
        return self.solutions[self.on_meshes[-1]]

    @property
    def time(self) -> float:
        """That which the finest solution has reached."""
        return self.main.time if self.on_meshes[-1] in self.solutions else 0.0

    def sees(self, until: float) -> bool:
        """Whether the two finest meshes see every feature. If both missed one, they would agree."""
        return self.meshes.sees(self.combination.finest - 1, until)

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
            self.solutions.keep_only(self.combination.keys)

    def _advance(self, target: float, allowed: Allowance) -> Estimate | None:
        history = self.history
        if history.may_coarsen:
            self.combination = self.combination.refined(-1)
            history.may_coarsen = False
            history.has_coarsened = True
        if not self.sees(target) and self._refine(allowed):
            self._compare_on_the_coarsest()
            return None
        if not history.is_resolved:
            self._resolve(target, allowed)
            return None
        # Meshes that are under way go first, since levels would be compared in vain on one that has lost the solution.
        are_under_way = history.has_answered and self.on_meshes[1] in self.solutions
        if are_under_way and not self._are_meshes_settled(target, allowed):
            return None
        if not self._have_reached(self.combination.compared, target):
            return None
        sizes = self._closure_sizes()
        if self._renew_bases(sizes):
            return None
        is_too_poor = history.compared_at < target and math.hypot(*sizes.values()) > _CLOSURE_SHARE * self.tolerance
        if (is_too_poor and self._enrich(sizes, allowed)) or self._confirm(sizes, allowed):
            return None
        history.compared_at = target
        if not self._have_reached(self.combination.keys, target) or self._outgrow_base():
            return None
        found = self._estimate()
        if found.worst > self.tolerance and self._improve(sizes, allowed):
            return None
        if self._is_worth_another_mesh(target) and self._refine(allowed):
            return None
        history.has_answered = True
        self.staying = self._negligible(sizes)
        history.may_coarsen = self._is_finer_than_needed(found, target)
        return found

    def _have_reached(self, keys: list[Key], target: float) -> bool:
        return self.solutions.have_reached(keys, target, self.combination.leaders)

    def _are_meshes_settled(self, target: float, allowed: Allowance) -> bool:
        if not self._have_reached(self.on_meshes, target):
            return False
        if self._relative_mesh_error() > self.tolerance and self._refine(allowed):
            return False
        return self._have_reached(list(self.combination.bases.values()), target) and not self._outgrow_base()

    def _relative_mesh_error(self) -> float:
        return self._relative(self.combination.mesh_error(self.solutions.rows, self._size))

    def _closure_sizes(self) -> Sizes:
        rows = self.solutions.rows
        combination = self.combination
        return {each: self._size(combination.error(each, rows), rows(base)) for each, base in combination.bases.items()}

    def _relative(self, errors: Array) -> float:
        """To the finest solution."""
        return self._size(errors, self.solutions.rows(self.on_meshes[-1]))

    def _distance(self, key: Key) -> float:
        """From the finest solution."""
        return self._relative(self.solutions.rows(key) - self.solutions.rows(self.on_meshes[-1]))

    def _is_finer_than_needed(self, found: Estimate, target: float) -> bool:
        """As after a narrow drop has spread. The middle mesh would then do, even if its error grew."""
        coarsest, middle, _ = self.on_meshes
        of_middle = self._distance(middle) + found.discretization
        has_room = coarsest.mesh > self.meshes.coarsest and self.meshes.sees(coarsest.mesh, target)
        return has_room and not self.history.has_regretted and of_middle < _SPARE * self.tolerance

    def _resolve(self, target: float, allowed: Allowance) -> None:
        """Levels are compared only on a mesh that has the solution's shape."""
        if not self._have_reached(self.on_meshes, target):
            return
        if self._distance(self.on_meshes[0]) > _REPRESENTATIVE and self._refine(allowed):
            self._compare_on_the_coarsest()
        else:
            self.history.is_resolved = True

    def _compare_on_the_coarsest(self) -> None:
        self._adopt(self.combination.based_on(Key(self.on_meshes[0].mesh, self.combination.base.level)))

    def _negligible(self, sizes: Sizes) -> list[Direction]:
        return [direction for direction, size in sizes.items() if size <= _NEGLIGIBLE * self.tolerance]

    def _renew_bases(self, sizes: Sizes) -> bool:
        """Whether a difference that was negligible has grown, and is now measured at the present level."""
        self.staying = self._negligible(sizes) if self.history.has_answered else []
        before = self.combination
        self.combination = before.based_on(before.base, self.staying)
        return self.combination != before

    def _outgrow_base(self) -> bool:
        """Whether the levels are now compared on a finer mesh, since theirs has fallen too far behind the finest."""
        base = self.combination.base
        if base.mesh >= self.on_meshes[0].mesh or base not in self.combination.bases.values():
            return False
        if self._distance(base) <= _REPRESENTATIVE:
            return False
        self._adopt(self.combination.based_on(Key(base.mesh + 1, base.level), self.staying))
        return True

    def _improve(self, sizes: Sizes, allowed: Allowance) -> bool:
        """The largest part of the error; or if that is too expensive another, where that could be enough."""
        closure = math.hypot(*sizes.values())
        of_mesh = self._relative_mesh_error()
        of_bridge = self._relative(self.combination.bridge_error(self.solutions.rows))
        if of_bridge > max(of_mesh, closure / _MESH_FIRST) and self._refine_bridge(allowed):
            return True
        of_mesh += of_bridge
        if of_mesh > _MESH_FIRST * closure:
            return self._refine(allowed) or (of_mesh < self.tolerance and self._enrich(sizes, allowed))
        return self._enrich(sizes, allowed) or (closure < self.tolerance and self._refine(allowed))

    def _confirm(self, sizes: Sizes, allowed: Allowance) -> bool:
        """Whether the largest difference is now measured on a finer mesh. A coarse one can hide most of it."""
        present = self.combination
        largest = max(sizes, key=sizes.__getitem__, default=Direction.INTERVALS)
        if largest == Direction.INTERVALS or sizes[largest] <= _NEGLIGIBLE * self.tolerance:
            return False
        if present.bases[largest].mesh >= self.on_meshes[1].mesh:
            return False
        keys = present.confirming(largest).keys
        target, _ = allowed[0]
        without, with_it = (self.solutions.cost_ahead(each, target) for each in (present.keys, keys))
        is_cheap = with_it - without <= _WORTH_SAVING + _CONFIRMING_SHARE * (self.solutions.cost + without)
        if not (is_cheap and self.solutions.can_afford(keys, allowed)):
            return False
        self.combination = present.confirming(largest)
        return True

    def _is_worth_another_mesh(self, target: float) -> bool:
        """Where that costs next to nothing, and the three that there are form no regular series."""
        if self._relative_mesh_error() <= _NEGLIGIBLE * self.tolerance:
            return False
        is_cheap = self.solutions.cost_ahead(self.combination.refined().keys, target) < _UNNOTICED
        return is_cheap and self.combination.converges_too_fast(self.solutions.rows, self._size)

    def _refine_bridge(self, allowed: Allowance) -> bool:
        """Whether it has moved."""
        moved = self.combination.bridged_on(self.combination.bridge_mesh + 1)
        if not self.solutions.can_afford(moved.keys, allowed):
            return False
        self.combination = moved
        return True

    def _refine(self, allowed: Allowance) -> bool:
        """Whether the meshes have changed."""
        refined = self.combination.refined()
        if not self.solutions.can_afford(refined.keys, allowed):
            return False
        target, _ = allowed[0]
        if self.solutions.cost_ahead(refined.keys, target) > _WORTH_SAVING:
            self.solutions.grade_if_it_pays(self.on_meshes[-1], target)
        self.combination = refined
        self.history.has_regretted = self.history.has_coarsened
        return True

    def _enrich(self, sizes: Sizes, allowed: Allowance) -> bool:
        """Whether the level has changed. The largest part must shrink, and so must any that is too large by itself."""
        too_large = (_GROWING if self.history.has_answered else _CLOSURE_SHARE) * self.tolerance
        least = min(max(sizes.values(), default=0.0), too_large)
        chosen = [direction for direction in sizes if sizes[direction] >= least]
        if not chosen:
            return False
        staying = [direction for direction in self.staying if direction not in chosen]
        bridged = self.combination.based_on(self._enriched_base({each: sizes[each] for each in chosen}), staying)
        bridged = bridged.bridged_on(max(bridged.bridge_mesh, *(self.combination.bases[each].mesh for each in chosen)))
        target, _ = allowed[0]
        is_bridged = self._is_worth_bridging(bridged, sum(sizes[each] for each in chosen), target)
        enriched = bridged if is_bridged else bridged.caught_up()
        if not self.solutions.can_afford(enriched.keys, allowed):
            return False
        self._adopt(enriched)
        return True

    def _enriched_base(self, sizes: Sizes) -> Key:
        mesh, level = self.combination.base
        # If one step of the spacing cannot be enough, the next difference could be small only by chance.
        if sizes.get(Direction.STATE_SPACING, 0.0) > SPACING_GAIN * _CLOSURE_SHARE * self.tolerance:
            level = level.enriched(Direction.STATE_SPACING)
        for direction in sizes:
            if direction == Direction.STATE_RANGE:
                lowest, highest = self.solutions[self.combination.bases[direction]].at_ends.tolist()
                level = level.widened(_LOPSIDED * lowest >= highest, _LOPSIDED * highest >= lowest)
            else:
                level = level.enriched(direction)
        return Key(mesh, level)

    def _is_worth_bridging(self, bridged: Combination, change: float, target: float) -> bool:
        """Whether the three meshes should keep their level, when the base's changes the answer by so much."""
        present = self.combination
        rows = self.solutions.rows
        if present.bridges:
            change += self._size(present.bridge(rows, present.bridge_mesh), rows(present.compared[0]))
        if change > _LONGEST_BRIDGE * self.tolerance:
            return False
        with_bridge, without = (
            self.solutions.cost_ahead(set(each.keys) - {each.base, *each.richer}, target)
            for each in (bridged, bridged.caught_up())
        )
        return bool(bridged.bridges) and with_bridge < min(_BRIDGE_COST * without, without - _WORTH_SAVING)

    def _adopt(self, combination: Combination) -> None:
        """One with a new base, whose level has yet to be judged."""
        self.combination = combination
        self.history.compared_at = 0.0

    def _start_again(self) -> None:
        """With shorter steps; and if that has been tried, with a finer mesh and state as well."""
        self.history.instabilities += 1
        if self.history.instabilities > _MOST_INSTABILITIES:
            raise instability()
        self.solutions.keep_only([])
        self.solutions.courant *= _SHORTER_STEPS
        if self.history.instabilities > 1:
            refined = self.combination.refined(self.meshes.fits(self.combination.finest + 1))
            level = refined.base.level.enriched(Direction.STATE_SPACING)
            self._adopt(refined.based_on(Key(refined.finest - 2, level)).caught_up())

    def _size(self, errors: Array, rows: Array) -> float:
        return max(relative_sizes(self.whole, np.abs(errors), rows))

    def _estimate(self) -> Estimate:
        rows = self.combination.value(self.solutions.rows)
        discretization, closure = self.combination.errors(self.solutions.rows, self._size)
        rows[DENSITY] = self._possible(rows[DENSITY])
        if self.main.field:
            rows[SIGNAL] = self.main.field.possible(rows[SIGNAL])
        bars = np.hypot(closure, discretization)
        total, of_mesh, of_closure = (
            relative_sizes(self.whole, each, rows) for each in (bars, discretization, closure)
        )
        absorbed = np.maximum(self.combination.value(self.solutions.absorbed), 0)
        found = Estimate(rows, bars[DENSITY], total[DENSITY], 0.0, of_mesh[DENSITY], of_closure[DENSITY], 0.0, absorbed)
        return replace(found, signal=total[SIGNAL]) if len(rows) > SIGNAL else found

    def _possible(self, density: Array) -> Array:
        """Nowhere negative, and with the same mass."""
        fractions = self.whole.fractions
        clipped = np.maximum(density, 0)
        return np.asarray(clipped * (max((density * fractions).sum(), 0) / max((clipped * fractions).sum(), TINY)))

    def save(self) -> dict[str, Any]:
        saved = {
            "combination": self.combination.save(),
            "mirrored": np.array(self.meshes.mirrored, np.int64),
            "staying": np.array(self.staying, np.int64),
        }
        history = {name: float(value) for name, value in asdict(self.history).items()}
        return saved | history | nested("solutions", self.solutions.save())

    def restore(self, saved: dict[str, Any]) -> None:
        """It starts anew if later times have broken a symmetry, or if the checkpoint has no combination."""
        if "combination" not in saved or tuple(saved["mirrored"].tolist()) != self.meshes.mirrored:
            return
        self.combination = self.combination.restored(saved["combination"])
        self.staying = [Direction(code) for code in saved["staying"].tolist()]
        self.history = History(**{name: type(first)(saved[name]) for name, first in asdict(History()).items()})
        self.solutions.restore(part("solutions", saved))
