"""The kinetic method's sequence of meshes. Each has √2 times as many cells along an axis as the one before."""

from __future__ import annotations

import math
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from chemcli.arrays import TINY, Array
from chemcli.domain.box import GradedBox, Grading
from chemcli.kinetic.grading import WIDEST, uniform_grading
from chemcli.kinetic.mesh import KineticMesh
from chemcli.kinetic.mirrors import lower_half, mirrored_axes, unfolded
from chemcli.macro.box.meshes import Meshes
from chemcli.macro.box.round_meshes import RoundMeshes
from chemcli.macro.box.sampling import Sampled
from chemcli.problem.kinetic_costs import FEWEST_CELLS
from chemcli.problem.pacing import Pacing

RATIO = 2**0.5
_KEPT = 8  # meshes: the three finest, and those on which levels are compared
_MOST_HIDDEN = 0.5  # of the tolerance: the share by which obstacles within cells may slow the walkers


class Discretization(NamedTuple):
    sampled: Sampled
    mesh: KineticMesh


class _Graded(Sampled):
    """A problem on graded cells. No solution starts on them, so a rough first signal does, for its sign and size."""

    def __init__(self, uniform: Sampled, grading: Grading) -> None:
        super().__init__(uniform.pacing, uniform.mesh.on(GradedBox.of(uniform.mesh.box, grading)))
        if self.habitat.settings.field:
            self.first_signal = uniform.first_signal[uniform.mesh.holding(self.mesh.centroids.T)]


class KineticMeshes:
    def __init__(self, whole: Meshes) -> None:
        """Meshes are numbered so that 0 is that of `whole`'s level 0, and every second one is another of its levels."""
        self.whole = whole
        self.is_round = isinstance(whole, RoundMeshes)
        self.mirrored = () if self.is_round else mirrored_axes(whole.pacing)
        self.solved = Meshes(Pacing(lower_half(whole.habitat, self.mirrored))) if self.mirrored else whole
        self.axes = sum(whole.varies)
        self._uniform = lru_cache(_KEPT)(self._new_uniform)
        self.graded = lru_cache(_KEPT)(self._new_graded)

    @cached_property
    def coarsest(self) -> int:
        fewest = self.solved.cells(0) if self.is_round else min(n for n in self.solved.box(0).shape if n > 1)
        return -math.floor(math.log(fewest / FEWEST_CELLS[self.axes], RATIO) + 1e-9)

    def cells(self, number: int) -> int:
        return self.solved.cells(number / 2)

    def fits(self, number: int) -> bool:
        return self.solved.fits(number / 2)

    def __getitem__(self, number: int) -> Discretization:
        return self._uniform(number)

    def _discretization(self, sampled: Sampled) -> Discretization:
        voxels = sampled.habitat.fluid.voxels
        return Discretization(sampled, KineticMesh(sampled.mesh, bool(voxels and voxels.cut.size)))

    def _new_uniform(self, number: int) -> Discretization:
        return self._discretization(self.solved.sampled(number / 2))

    def _new_graded(self, number: int, grading: Grading) -> Discretization:
        uniform = self[number]
        if grading == uniform_grading(uniform.sampled.mesh.box):
            return uniform
        return self._discretization(_Graded(uniform.sampled, grading))

    def may_be_graded(self, number: int, until: float) -> bool:
        """Fronts come of a field or of growth. Wide cells must hide nothing, and no cell may straddle an obstacle."""
        habitat = self.solved.habitat
        if not (habitat.settings.field or habitat.growth) or habitat.settings.kind == "steady":
            return False
        voxels = habitat.fluid.voxels
        if voxels and not self.is_round and not _is_convex(voxels.is_fluid):
            return False
        return self.solved.sees(number / 2 - math.log2(WIDEST), until)

    def sees(self, number: int, until: float) -> bool:
        """Whether no feature of the signal, the flow or the obstacles hides within its cells."""
        if not self.solved.sees(number / 2, until):
            return False
        if self.is_round or self.whole.habitat.fluid.voxels is None:
            return True
        mesh = self[number][0].mesh
        hindrance = np.average(mesh.box.widths @ mesh.hidden_surfaces / 2, weights=mesh.volumes)
        return bool(hindrance <= _MOST_HIDDEN * self.whole.habitat.settings.first_tolerance)

    def on_bins(self, number: int, values: Array, component: int | None = None) -> Array:
        """From means over the control volumes. `component` is the axis, if the values are those of a vector."""
        sampled, _ = self[number]
        if isinstance(self.solved, RoundMeshes):
            found = self.solved.read(sampled.mesh, values)
            return found if component is None else found * self.solved.outward[component]
        found = self.solved.read(sampled.mesh, values)
        if not self.mirrored:
            return found
        shape = self.whole.habitat.box.shape
        amounts = unfolded(found * self.solved.fractions, self.mirrored, shape, component)
        return np.asarray(amounts / np.maximum(unfolded(self.solved.fractions, self.mirrored, shape), TINY))

    @property
    def copies(self) -> int:
        """Of the part that is solved for, in the whole."""
        return 1 << len(self.mirrored)


def _is_convex(is_fluid: Array) -> bool:
    """Whether every line along an axis enters the fluid at most once."""
    entries = (np.diff(is_fluid.view(np.int8), axis=axis, prepend=np.int8(0)) > 0 for axis in range(is_fluid.ndim))
    return all(each.sum(axis=axis).max() <= 1 for axis, each in enumerate(entries))
