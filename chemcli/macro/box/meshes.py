"""Ever finer meshes for one habitat. Level 0 is the config's mesh, refined if it is very coarse; each level halves it.

An axis along which nothing varies keeps a single cell at every level.
"""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from chemcli import limits
from chemcli.arrays import TINY, Array
from chemcli.domain.box import Box
from chemcli.domain.control_volumes import ControlVolumes
from chemcli.macro.box.sampling import Sampled
from chemcli.problem.fronts import Front
from chemcli.problem.hidden_features import sees_features
from chemcli.problem.pacing import Pacing

_FEWEST_CELLS = {1: 128, 2: 32, 3: 16}  # along an axis at level 0, by the number of axes along which something varies
_KEPT = 5  # meshes. A run has no more in use at once


def with_total(found: Array, fractions: Array, mesh: ControlVolumes, values: Array) -> Array:
    """A density or a concentration must keep its mean as it is read into other cells."""
    if values.min() < 0:
        return found
    mean = (found * fractions).sum() / fractions.sum()
    return np.asarray(found * (np.average(values, weights=mesh.volumes) / max(mean, TINY)))


class Meshes:
    def __init__(self, pacing: Pacing, refines_config: bool = True, every_axis: bool = False) -> None:
        """`every_axis` keeps the config's cells along all axes, so that a mode may vary along them."""
        self.pacing = pacing
        self.habitat = habitat = pacing.habitat
        self.varies = [habitat.varies_along(axis) or (every_axis and n > 1) for axis, n in enumerate(habitat.box.shape)]
        self.varies[0] |= not any(self.varies)  # teeth are looked up at faces, so there must be some
        fewest = _FEWEST_CELLS.get(sum(self.varies), 1) if refines_config else 1
        self.base = [n << max(0, math.ceil(math.log2(fewest / n))) for n in habitat.box.shape]
        self._sampled: dict[float, Sampled] = {}
        self._seen: dict[tuple[float, int], bool] = {}

    def box(self, level: float) -> Box:
        shape = (math.ceil(n * 2.0**level) if varies else 1 for n, varies in zip(self.base, self.varies, strict=True))
        return self.habitat.box.with_shape(tuple(shape))

    def cells(self, level: float) -> int:
        return self.box(level).cells

    def _mesh(self, level: float) -> ControlVolumes:
        return ControlVolumes(self.box(level), self.habitat.fluid.voxels)

    def fits(self, level: float) -> bool:
        return self.cells(level) <= limits.COARSE_CELLS

    def sampled(self, level: float) -> Sampled:
        found = self._sampled.pop(level, None) or Sampled(self.pacing, self._mesh(level))
        self._sampled = dict(list(self._sampled.items())[1 - _KEPT :]) | {level: found}
        return found

    def sees(self, level: float, until: float) -> bool:
        """Whether the given signal and flow have no feature that could hide between the cells' centres."""
        surveys = sum(len(self.pacing.landscapes(term, until)) for term in self.pacing.surveyed)
        if (level, surveys) not in self._seen:
            self._seen[level, surveys] = sees_features(self.pacing, self.box(level), until)
        return self._seen[level, surveys]

    def first_level(self) -> int:
        """The lowest whose check, a level below, sees the features; or the highest that fits."""
        level = 0
        while not self.sees(level - 1, self.habitat.settings.times[0]) and self.fits(level + 1):
            level += 1
        return level

    @cached_property
    def first_rows(self) -> Array:
        """The initial density and any signal, on the config's cells."""
        sampled = self.sampled(0)
        rows = [sampled.density, *([sampled.first_signal] if self.habitat.settings.field else [])]
        return np.array([self.on_config(0, row) for row in rows])

    @cached_property
    def first_norms(self) -> Array:
        return np.array([self.norm(row) for row in self.first_rows])

    @cached_property
    def fractions(self) -> Array:
        """Of fluid, in the config's cells, apart from pillars."""
        return self.sampled(0).mesh.fractions(self.habitat.box)

    def on_config(self, level: float, values: Array) -> Array:
        """Averages over the config's cells, from values in a level's control volumes."""
        return self.read(self.sampled(level).mesh, values)

    def read(self, mesh: ControlVolumes, values: Array) -> Array:
        box = self.habitat.box
        if all(cells % bins == 0 or cells == 1 for cells, bins in zip(mesh.box.shape, box.shape, strict=True)):
            found = mesh.averages(values, box)
        elif mesh.size > np.unique(mesh.cell).size:  # a thin wall divides some cell, and must keep its sides apart
            level = max(0, math.ceil(math.log2(max(np.divide(mesh.box.shape, self.box(0).shape)))))
            finer = self.sampled(level).mesh
            # Along an axis of one cell the values are level, so the points' own coordinates do no harm.
            found = with_total(
                finer.averages(mesh.interpolated(values, finer.centroids.T), box), self.fractions, mesh, values
            )
        else:
            found = with_total(mesh.remapped(values, box), self.fractions, mesh, values)
        return np.where(self.fractions > 0, found, 0.0)

    def transport_on_config(self, level: float, drift: Array, tensor: Array) -> Array:
        """The rows of v and then of D, from their values at the faces."""
        mesh = self.sampled(level).mesh
        rows = np.column_stack([drift, tensor.reshape(len(tensor), drift.shape[1] ** 2)]).T
        return np.array([self.on_config(level, mesh.from_faces(row)) for row in rows])

    @cached_property
    def front(self) -> Front | None:
        return Front(self.habitat, self.fractions) if self.habitat.growth else None

    def norm(self, values: Array) -> float:
        """On the config's cells, each weighed by its fluid."""
        return math.sqrt((self.fractions * values**2).sum())
