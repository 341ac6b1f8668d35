"""From averages over uneven cells to the density and its gradient at the cells' edges.

The cumulative density C(x) = ∫N is known exactly at the edges. So the polynomial through C at neighbouring edges has
a first derivative that approximates N, and a second that approximates N′. Both are fixed weights on the averages:

    N  from five cells that lean to the left of the edge, or to its right: fifth order, for upwinding;
    N′ from four cells: fourth order.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from chemcli.arrays import Array
from chemcli.compiled.jit import inlined, kernel
from chemcli.domain.boundaries import Boundary

GHOSTS = 2  # cells beyond each wall
SPAN = 6  # cells about an edge, three on each side, that its stencils lie within
_SAME_WIDTH = 1e-9  # relative. Equal cells differ by the rounding of their edges
FROM_LEFT, FROM_RIGHT, GRADIENT = range(3)


class Stencils(NamedTuple):
    """The inner edge f lies between the cells f and f + 1. Its six cells start at f in the row with ghosts."""

    widths: Array
    weights: Array  # by stencil, cell and inner edge, so that loops over the edges vectorise
    source: Array  # the real cell that each one of the row with ghosts stands for


def stencils_on(edges: Array, boundary: Boundary) -> Stencils:
    weights = _weights(boundary.ghost_edges(edges, GHOSTS))
    return Stencils(np.diff(edges), weights, boundary.ghost_cells(edges.size - 1, GHOSTS))


@inlined
def pad(values: Array, stencils: Stencils, padded: Array) -> None:
    """Fill in the row with ghosts."""
    for i in range(padded.size):
        padded[i] = values[stencils.source[i]]


@inlined
def apply(stencils: Stencils, stencil: int, padded: Array, at_edges: Array) -> None:
    """Fill in the stencil's value at every inner edge."""
    weights = stencils.weights[stencil]
    for f in range(at_edges.size):
        result = 0.0
        for i in range(SPAN):
            result += weights[i, f] * padded[f + i]
        at_edges[f] = result


@kernel
def _weights(edges: Array) -> Array:
    """`edges` include the ghosts'."""
    n = edges.size - 1 - 2 * GHOSTS
    weights = np.zeros((3, SPAN, n - 1))
    for f in range(n - 1):
        if 1 < f < n - 2 and _is_even(edges, f - 1, SPAN + 1):  # most of a mesh is, and repeats its weights
            for stencil, cell in np.ndindex(3, SPAN):
                weights[stencil, cell, f] = weights[stencil, cell, f - 1]
            continue
        at = f + 1 + GHOSTS
        _add_stencil(edges, f, 5, at, False, weights[FROM_LEFT, :, f])
        _add_stencil(edges, f + 1, 5, at, False, weights[FROM_RIGHT, 1:, f])
        # The gradient need not vanish at a wall, so its stencil leans inward and uses no ghost.
        first = min(max(f + 1, GHOSTS), n + GHOSTS - 4)
        _add_stencil(edges, first, 4, at, True, weights[GRADIENT, first - f :, f])
    return weights


@inlined
def _is_even(edges: Array, first: int, cells: int) -> bool:
    width = edges[first + 1] - edges[first]
    departure = 0.0
    for i in range(first + 1, first + cells):
        departure = max(departure, abs(edges[i + 1] - edges[i] - width))
    return bool(departure <= _SAME_WIDTH * width)


@inlined
def _add_stencil(edges: Array, first: int, cells: int, at: int, gradient: bool, weights: Array) -> None:
    """The weights of `cells` averages, from `first` on, in the density or its gradient at the edge `at`."""
    x = edges[at]
    reciprocals = 0.0
    for i in range(first, first + cells + 1):
        reciprocals += 0.0 if i == at else 1 / (x - edges[i])
    for i in range(first, first + cells + 1):
        if i == at:  # C is measured from this edge, so it is zero here
            continue
        # The first derivative at x of Lagrange's polynomial for the edge i, and from it the second.
        weight = 1 / (edges[i] - x)
        for j in range(first, first + cells + 1):
            if j != i and j != at:
                weight *= (x - edges[j]) / (edges[i] - edges[j])
        if gradient:
            weight *= 2 * (reciprocals - 1 / (x - edges[i]))
        # C at that edge is the mass of the cells between the two, and is negative to the left.
        for cell in range(min(i, at), max(i, at)):
            weights[cell - first] += (weight if i > at else -weight) * (edges[cell + 1] - edges[cell])
