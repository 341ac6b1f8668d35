"""A step that leaves no density negative. Clipping would add mass, so the fluxes are limited instead."""

from __future__ import annotations

import numpy as np

from chemcli.arrays import DENSITY, Array
from chemcli.compiled.jit import allocating, inlined, kernel

_SHORT_OF_ALL = 1 - 1e-15  # of what a cell holds, so that rounding cannot overdraw it
_NOTHING = 1e-280  # a smaller mass is too near underflow to be shared out


@kernel
def positive_step(state: Array, derivative: Array, span: float, widths: Array) -> Array:
    """`state + span * derivative`, with the fluxes limited wherever a density would fall below zero."""
    result = state.copy()
    for member in range(len(state)):
        lowest = 0.0
        for i in range(widths.size):
            result[member, DENSITY, i] += span * derivative[member, DENSITY, i]
            lowest = min(lowest, result[member, DENSITY, i])
        if lowest < 0:
            _limited_step(state[member, DENSITY], derivative[member, DENSITY], span, widths, result[member, DENSITY])
    return result


@allocating
def _limited_step(density: Array, derivative: Array, span: float, widths: Array, result: Array) -> None:
    """Cells are limited in the order of the flow, so that each knows what it will really receive."""
    n = widths.size
    moved = np.zeros(n + 1)  # the mass that goes rightward through each edge
    for i in range(n - 1):
        moved[i + 1] = moved[i] - span * derivative[i] * widths[i]
    for i in range(n):
        if moved[i] <= 0 <= moved[i + 1]:  # it only gives
            _limit_cell(moved, i, density[i] * widths[i])
    for i in range(n):
        if moved[i + 1] > 0:
            _limit_cell(moved, i, density[i] * widths[i])
    for i in range(n - 1, -1, -1):
        if moved[i] < 0:
            _limit_cell(moved, i, density[i] * widths[i])
    for i in range(n):
        result[i] = (_available(moved, i, density[i] * widths[i]) - _given(moved, i)) / widths[i]


@inlined
def _available(moved: Array, cell: int, mass: float) -> float:
    return float(mass + max(moved[cell], 0.0) + max(-moved[cell + 1], 0.0))


@inlined
def _given(moved: Array, cell: int) -> float:
    return float(max(-moved[cell], 0.0) + max(moved[cell + 1], 0.0))


@inlined
def _limit_cell(moved: Array, cell: int, mass: float) -> None:
    """It gives away no more than it holds and receives."""
    available = _available(moved, cell, mass)
    given = _given(moved, cell)
    if given > available:
        share = available / given * _SHORT_OF_ALL * (available > _NOTHING)
        if moved[cell] < 0:
            moved[cell] *= share
        if moved[cell + 1] > 0:
            moved[cell + 1] *= share
