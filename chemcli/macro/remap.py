"""Cell averages on other cells, conservatively and to fifth order.

The mass to the left of a new edge is the cumulative density there. That comes from the quintic through its exact
values at the six old edges nearest, so what one new cell gains, its neighbour loses.
"""

from __future__ import annotations

import numpy as np

from chemcli.arrays import Array
from chemcli.compiled.jit import inlined, kernel

_CELLS = 5  # that the quintic spans
_SAME_EDGE = 1e-9  # of a cell's width


@kernel
def remap(edges: Array, values: Array, targets: Array, positive: bool) -> Array:
    """Each row of `values`, on the cells between `targets`.

    With `positive`, the pieces into which a cell's mass is divided are kept between nothing and all of it.
    """
    n = edges.size - 1
    rows = len(values)
    result = np.zeros((rows, targets.size - 1))
    given = np.empty(rows)  # of the old cell's mass, so far
    cumulative = np.empty(_CELLS + 1)
    target = 0
    for cell in range(n):
        width = edges[cell + 1] - edges[cell]
        given[:] = 0.0
        while target < targets.size - 2 and targets[target + 1] < edges[cell + 1] - _SAME_EDGE * width:
            x = targets[target + 1]
            if x > edges[cell] + _SAME_EDGE * width:
                for row in range(rows):
                    mass = _mass_up_to(x, cell, edges, values[row], cumulative)
                    if positive:
                        mass = min(max(mass, given[row]), values[row, cell] * width)
                    result[row, target] += mass - given[row]
                    given[row] = mass
            target += 1
        for row in range(rows):
            result[row, target] += values[row, cell] * width - given[row]
    for row in range(rows):
        for i in range(targets.size - 1):
            result[row, i] /= targets[i + 1] - targets[i]
    return result


@inlined
def _mass_up_to(x: float, cell: int, edges: Array, values: Array, cumulative: Array) -> float:
    """From the left edge of the cell that holds x, by Lagrange's formula. `cumulative` is scratch space."""
    first = min(max(cell - _CELLS // 2, 0), values.size - _CELLS)
    cumulative[0] = 0.0
    for i in range(_CELLS):
        cumulative[i + 1] = cumulative[i] + values[first + i] * (edges[first + i + 1] - edges[first + i])
    mass = 0.0
    for i in range(_CELLS + 1):
        term = cumulative[i] - cumulative[cell - first]
        for j in range(_CELLS + 1):
            if j != i:
                term *= (x - edges[first + j]) / (edges[first + i] - edges[first + j])
        mass += term
    return mass
