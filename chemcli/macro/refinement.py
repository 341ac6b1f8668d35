"""A mesh of equal cells, each halved as often as the density or the signal there needs.

Such a mesh is an array of whole numbers: its edges, in units of the finest cell. Each cell has a `need`, its
reconstruction's error over what is allowed. That error goes as the fifth power of the width, so a cell is halved above
a need of 1, and merged with its twin below 1/64, where merging leaves it at 1/2.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from chemcli.arrays import TINY, Array
from chemcli.compiled.jit import kernel
from chemcli.config.settings import USUAL_TOLERANCE
from chemcli.macro.norms import norm, roughness
from chemcli.macro.stencils import Stencils
from chemcli.problem.problem import Problem
from chemcli.problem.resolving import halvings_to_see

_MERGE_BELOW = 1 / 64
_KEEP = 0.5  # a need at which a cell is neither halved nor merged
_BUFFER = 4  # cells refined ahead of a feature, which moves between two adaptations
_GUARD = 2  # cells beside one that is only just fine enough, which are not merged either
_COARSEST_CELLS, _MOST_CELLS, _FEWEST_CELLS = 16, 1 << 15, 6  # a stencil spans six
_FIELD_CELLS = (50, 200)  # a field is only of second order in space, so it starts on about the config's cells
_FINEST_SHARE = 1 / 4  # of the config's cell, or of a 200th of the domain
_ROUGHNESS_MARGIN = 5  # the tolerance over the first threshold, since the errors of many steps add up
_STRICTER = 24  # at each level. It is under the 32 that halving gains, so that no cell is halved twice
_SIGNAL_SLACK = 3  # times the threshold's root, for a signal's sag, which is of second order and not of fifth


@dataclass(frozen=True)
class Resolution:
    length: float
    cells: int  # at the coarsest
    depth: int  # the most halvings
    threshold: float  # of roughness, over the profile's variation

    @classmethod
    def of(cls, problem: Problem, level: int) -> Resolution:
        """Each level halves every bound on the cells."""
        mesh = problem.mesh
        tolerance = problem.settings.first_tolerance
        threshold = tolerance / _ROUGHNESS_MARGIN / _STRICTER**level
        if (refine := problem.settings.mesh.refine) is not None:
            return cls(mesh.length, max(mesh.n << refine, _FEWEST_CELLS) << level, 0, threshold)
        shrinkage = min(1, tolerance / USUAL_TOLERANCE) ** (1 / 3)
        usual_cells = int(np.clip(mesh.n, *_FIELD_CELLS)) if problem.field else _COARSEST_CELLS
        cells = round(usual_cells / shrinkage**0.5)
        finest = min(mesh.dx, mesh.length / 200) * _FINEST_SHARE * shrinkage
        finest = max(finest, problem.model.s / 2)  # within a run, the density means nothing
        depth = max(0, round(math.log2(mesh.length / cells / finest)))
        depth += halvings_to_see(problem, cells << depth, min(mesh.length / problem.model.s, _MOST_CELLS))
        return cls(mesh.length, cells << level, depth, threshold)

    @property
    def finest(self) -> Array:
        return np.arange((self.cells << self.depth) + 1)

    def edges(self, mesh: Array) -> Array:
        return np.asarray(mesh / mesh[-1] * self.length)

    def adapted(self, mesh: Array, stencils: Stencils, rows: Array, signals: list[Array], may_merge: bool) -> Array:
        """Halve or merge cells once. `signals` are sampled on the finest mesh."""
        need = np.full(mesh.size - 1, 0.0 if may_merge else _KEEP)
        for row in rows:
            # Against the variation and not the size, so that a faint ripple decays at the right rate too.
            variation = norm(row[None, None], stencils.widths, True)
            need = np.maximum(need, roughness(row, stencils) / (self.threshold * variation + TINY))
        for samples in signals:
            allowed = _SIGNAL_SLACK * math.sqrt(self.threshold) * np.abs(samples).max() + TINY
            need = np.maximum(need, (_largest_sags(samples, mesh) / allowed) ** (5 / 2))
        return np.asarray(_regrid(mesh, need, 1 << self.depth))


@kernel
def _largest_sags(samples: Array, mesh: Array) -> Array:
    """In each cell, how far the samples depart from the chord between its edges."""
    sags = np.zeros(mesh.size - 1)
    for cell in range(sags.size):
        first = mesh[cell]
        width = mesh[cell + 1] - first
        slope = (samples[first + width] - samples[first]) / width
        for step in range(1, width):
            sags[cell] = max(sags[cell], abs(samples[first + step] - (slope * step + samples[first])))
    return sags


@kernel
def _regrid(mesh: Array, need: Array, widest: int) -> Array:
    n = need.size
    width = mesh[1:] - mesh[:-1]
    wanted = np.minimum(2 * width, widest)
    for i in range(n):
        if need[i] > _MERGE_BELOW:
            size = max(width[i] // 2, 1) if need[i] > 1 else width[i]
            reach = _BUFFER if need[i] > 1 else _GUARD
            for j in range(max(i - reach, 0), min(i + reach + 1, n)):
                wanted[j] = min(wanted[j], max(size, width[j] // 2))

    # Neighbours must end within a factor of two of each other, and a cell merges only if its twin does.
    settled = False
    while not settled:
        settled = True
        for i in range(n):
            size = min(wanted[i], 2 * min(wanted[max(i - 1, 0)], wanted[min(i + 1, n - 1)]))
            twin = i + 1 if mesh[i] % (2 * width[i]) == 0 else i - 1
            if size > width[i] and (width[twin] != width[i] or wanted[twin] <= width[i]):
                size = width[i]
            settled = settled and size == wanted[i]
            wanted[i] = size

    edges = np.empty(2 * n + 1, np.int64)
    count = 0
    for i in range(n):
        if mesh[i] % wanted[i] == 0:  # or else it is the right-hand one of two that merge
            edges[count] = mesh[i]
            count += 1
        if wanted[i] < width[i]:
            edges[count] = mesh[i] + width[i] // 2
            count += 1
    edges[count] = mesh[n]
    return edges[: count + 1].copy()
