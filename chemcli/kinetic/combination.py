"""The combination technique (Griebel, Schneider and Zenger, 1992): a fine mesh and a rich level, never both at once.

Write F(m, L) for the solution on mesh m at the level of closure L. The answer is

    F(finest, L₀)  +  [F(c + 1, L) − F(c + 1, L₀)]  +  Σ [F(b, L + one step) − F(b, L)],

where b is a coarse *base* mesh, and the sum is over the `Direction`s in which a level can be enriched. Usually L₀ = L.
But L₀ stays behind where the finest mesh is too expensive to start again. The second term then *bridges* the two
levels, on a mesh c between the base and the finest.

Each term has its error from a difference:

    the first     from the two meshes before the finest
    the second    from the same difference on mesh c
    the sum       is itself the closure's error at level L. The answer's own is smaller, since it includes the sum
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from chemcli.arrays import TINY, Array
from chemcli.kinetic.levels import Direction, Level
from chemcli.kinetic.meshes import RATIO
from chemcli.kinetic.solutions import Key

_LOWEST_ORDER, _HIGHEST_ORDER = 1, 4  # of the mesh's error: at cut cells, and between whole ones
# Halving the intervals leaves a quarter of their error, so 4/3 of the difference corrects it (Richardson). Half of the
# difference still counts as error, since it is measured on a coarser mesh than it is added to.
_EXTRAPOLATED, _LEFT_OF_INTERVALS = 4 / 3, 1 / 2
Reader = Callable[[Key], Array]  # of something that each solution has
Norm = Callable[[Array, Array], float]  # of errors, relative to values


@dataclass(frozen=True)
class Combination:
    finest: int  # the number of that mesh
    level: Level  # L₀
    base: Key  # b and L
    bases: Mapping[Direction, Key]  # from which each direction is measured: usually `base`
    bridge_mesh: int  # c

    @property
    def on_meshes(self) -> list[Key]:
        """The finest is last."""
        return [Key(self.finest - behind, self.level) for behind in (2, 1, 0)]

    @property
    def richer(self) -> dict[Key, Key]:
        """For each direction's richer solution, the one that it is compared with."""
        return {_richer(base, direction): base for direction, base in self.bases.items()}

    @property
    def compared(self) -> list[Key]:
        """Those that show whether the level is rich enough."""
        bridged = next(iter(self.bridges.items()), ())
        return list(dict.fromkeys([*bridged, *self.bases.values(), *self.richer]))

    @property
    def bridges(self) -> dict[Key, Key]:
        """The solutions at L on the meshes c and c + 1, each with its partner at L₀."""
        meshes = () if self.level == self.base.level else (self.bridge_mesh, self.bridge_mesh + 1)
        return {Key(mesh, self.base.level): Key(mesh, self.level) for mesh in meshes}

    @property
    def keys(self) -> list[Key]:
        return list(dict.fromkeys([*self.on_meshes, *self.bridges.values(), *self.bridges, *self.compared]))

    @property
    def leaders(self) -> dict[Key, Key]:
        """A solution takes its leader's steps and meshes, or their own small errors would pass for the closure's."""
        return self.richer | self.bridges

    def refined(self, by: int = 1) -> Combination:
        return replace(self, finest=self.finest + by).bridged_on(self.bridge_mesh)

    def bridged_on(self, mesh: int) -> Combination:
        """A bridge that would reach the finest mesh saves nothing, and L₀ then catches up."""
        moved = replace(self, bridge_mesh=mesh)
        return moved.caught_up() if mesh + 1 >= self.finest else moved

    def caught_up(self) -> Combination:
        """With L₀ = L."""
        return replace(self, level=self.base.level, bridge_mesh=self.base.mesh)

    def based_on(self, base: Key, staying: list[Direction] | None = None) -> Combination:
        """A difference remains where it was measured if it is `staying`, or if that is a finer mesh at this level."""
        finer = [each for each, old in self.bases.items() if old.level == base.level and old.mesh > base.mesh]
        kept = {each: self.bases[each] for each in (*finer, *(staying or ()))}
        moved = replace(self, base=base, bases=dict.fromkeys(self.bases, base) | kept)
        return moved.bridged_on(max(self.bridge_mesh, base.mesh))

    def confirming(self, direction: Direction) -> Combination:
        """With that difference measured on the next finer mesh."""
        finer = Key(max(self.bases[direction].mesh + 1, self.base.mesh), self.base.level)
        return replace(self, bases={**self.bases, direction: finer})

    def value(self, read: Reader) -> Array:
        value = read(self.on_meshes[-1]).copy()
        if self.bridges:
            value += self.bridge(read, self.bridge_mesh + 1)
        for each in self.bases:
            value += self._difference(each, read) * (_EXTRAPOLATED if each == Direction.INTERVALS else 1)
        return value

    def bridge(self, read: Reader, mesh: int) -> Array:
        return np.asarray(read(Key(mesh, self.base.level)) - read(Key(mesh, self.level)))

    def _difference(self, direction: Direction, read: Reader) -> Array:
        base = self.bases[direction]
        return np.asarray(read(_richer(base, direction)) - read(base))

    def error(self, direction: Direction, read: Reader) -> Array:
        return self._difference(direction, read) * (_LEFT_OF_INTERVALS if direction == Direction.INTERVALS else 1)

    def mesh_error(self, read: Reader, norm: Norm) -> Array:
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

    def converges_too_fast(self, read: Reader, norm: Norm) -> bool:
        """Whether the distances shrink twice as much as any order explains. The last two may then agree by chance."""
        coarsest, middle, finest = map(read, self.on_meshes)
        return bool(norm(middle - coarsest, finest) > 2 * RATIO**_HIGHEST_ORDER * norm(finest - middle, finest))

    def bridge_error(self, read: Reader) -> Array:
        """At second order, the change from one mesh to the next is as large as all the changes that would follow."""
        if not self.bridges:
            return np.zeros(read(self.on_meshes[-1]).shape)
        return np.asarray(np.abs(self.bridge(read, self.bridge_mesh + 1) - self.bridge(read, self.bridge_mesh)))

    def errors(self, read: Reader, norm: Norm) -> tuple[Array, Array]:
        """Of the discretization, and of the closure."""
        errors = {direction: self.error(direction, read) for direction in self.bases}
        of_meshes = self.mesh_error(read, norm) + self.bridge_error(read)  # two parts of one error, at level L
        discretization = np.hypot(of_meshes, errors.pop(Direction.INTERVALS, 0.0))
        # Both of these mend the ends of the state's range, so they are not independent, and add in full.
        of_state = sum(np.abs(errors.pop(each, 0.0)) for each in (Direction.STATE_SPACING, Direction.STATE_RANGE))
        return discretization, np.hypot.reduce([0 * discretization + of_state, *errors.values()])

    def save(self) -> Array:
        keys = (self.on_meshes[-1], Key(self.bridge_mesh, self.level), self.base, *self.bases.values())
        return np.array([key.row for key in keys])

    def restored(self, saved: Any) -> Combination:
        main, bridge, base, *bases = map(Key.of, saved)
        return Combination(main.mesh, main.level, base, dict(zip(self.bases, bases, strict=True)), bridge.mesh)


def _richer(base: Key, direction: Direction) -> Key:
    return Key(base.mesh, base.level.enriched(direction))
