"""The part of a box that cells can swim in: what its walls and its pillars leave."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from chemcli.arrays import Array
from chemcli.config.terms import Term, evaluate
from chemcli.domain.box import Box, averaged
from chemcli.domain.voxels import Voxels


@dataclass(frozen=True)
class Pillars:
    """A square lattice in x and y, with a centre at (spacing/2, spacing/2). In a volume they stand along z."""

    radius: float
    spacing: float

    @property
    def porosity(self) -> float:
        return 1 - math.pi * (self.radius / self.spacing) ** 2

    @property
    def hindrance(self) -> float:
        """Pillars that cover the share φ slow diffusion across them by the factor 1 + φ (Rayleigh, 1892)."""
        return 2 - self.porosity


@dataclass(frozen=True)
class Fluid:
    box: Box
    voxels: Voxels | None = None
    pillars: Pillars | None = None
    condition: Term | None = None  # the formula that the voxels were made from

    @property
    def has_obstacles(self) -> bool:
        return self.voxels is not None or self.pillars is not None

    @property
    def porosity(self) -> float:
        return self.pillars.porosity if self.pillars else 1.0

    def fractions(self, box: Box) -> Array:
        """Of fluid, in each of these cells. Pillars count by their mean, so cells need not follow their lattice."""
        fractions = averaged(self.voxels.fractions, box.shape) if self.voxels else np.ones(box.shape)
        return fractions * self.porosity

    def holds(self, points: Array) -> Array:
        is_held = self.voxels.holds(points) if self.voxels else np.ones(points.shape[1], bool)
        if self.pillars:
            from_centre = points[:2] % self.pillars.spacing - self.pillars.spacing / 2
            is_held &= (from_centre**2).sum(axis=0) > self.pillars.radius**2
        return is_held

    def holds_as_given(self, points: Array) -> Array:
        """Without the slivers between a voxel's plane and the curved wall that it stands for."""
        is_held = self.holds(points)
        return is_held & (evaluate(self.condition, self.box.named(points)) > 0) if self.condition else is_held
