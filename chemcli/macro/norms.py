"""The size of a density, and how well a mesh resolves it."""

from __future__ import annotations

import math

import numpy as np

from chemcli.arrays import DENSITY, Array
from chemcli.compiled.jit import kernel
from chemcli.macro.stencils import FROM_LEFT, FROM_RIGHT, Stencils, apply, pad

_ROUNDING = 1e-9  # of its mean: the variation that even a flat profile is taken to have


@kernel
def norm(state: Array, widths: Array, about_mean: bool) -> float:
    """The density's root mean square, over the domain and the members."""
    squares = 0.0
    length = widths.sum()
    for member in range(len(state)):
        mean = 0.0
        if about_mean:
            for i in range(widths.size):
                mean += state[member, DENSITY, i] * widths[i] / length
        for i in range(widths.size):
            squares += (state[member, DENSITY, i] - mean) ** 2 * widths[i]
        squares += (_ROUNDING * mean) ** 2 * length
    return math.sqrt(squares / length / len(state))


@kernel
def roughness(values: Array, stencils: Stencils) -> Array:
    """For each cell, how far the reconstructions from the left and from the right disagree at its edges."""
    padded = np.empty(stencils.source.size)
    result = np.zeros(values.size)
    pad(values, stencils, padded)
    from_left = np.empty(values.size - 1)
    from_right = np.empty(values.size - 1)
    apply(stencils, FROM_LEFT, padded, from_left)
    apply(stencils, FROM_RIGHT, padded, from_right)
    for f in range(values.size - 1):
        result[f + 1] = abs(from_left[f] - from_right[f])
        result[f] = max(result[f], result[f + 1])
    return result
