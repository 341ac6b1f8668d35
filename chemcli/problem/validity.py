"""Whether the macroscopic equation of a model with a memory holds in a given signal."""

from __future__ import annotations

import math

import numpy as np

from chemcli.arrays import Array
from chemcli.diagnostics.notices import Code, Notice, notice
from chemcli.problem.problem import Problem

_SHALLOW = 0.15  # the spread of γ up to which the equation is good to about 2%
_WIDEST_LAYER = 0.05  # of the domain, likewise


def limit_notices(problem: Problem, level: Array, slope: Array, trend: Array) -> list[Notice]:
    """None where the run has no use for the equation."""
    model = problem.model
    if not problem.has_reference:
        return []
    spread = float(problem.limit.steepness(level, slope, trend).max())
    if spread > _SHALLOW:
        return [notice(Code.STEEP_SIGNAL, dropped=spread**2)]
    # Even in a shallow signal, it misses layers as wide as a cell gets while it adapts.
    reach = model.s * math.sqrt(problem.limit.memory / 2) / problem.mesh.length
    contrast = 2 * np.ptp(problem.limit.potential(level), axis=-1).max() / model.s  # of the steady density
    if reach * min(contrast, 1) > _WIDEST_LAYER:
        return [notice(Code.LONG_MEMORY, reach=reach)]
    return []
