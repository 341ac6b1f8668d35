"""Gaussian elimination with partial pivoting for a matrix of seven bands (Golub and Van Loan, section 4.3).

It is LAPACK's dgbtrf and dgbtrs, in their layout: row j of `bands` is the matrix's column j, with the diagonal at
`MAIN_BAND`. With so few bands LAPACK spends its time calling BLAS, once or twice for each column.
"""

from __future__ import annotations

import numpy as np

from chemcli.arrays import Array
from chemcli.compiled.jit import kernel

BANDS = 3  # on each side of the diagonal
MAIN_BAND = 2 * BANDS  # which leaves room above for what pivoting fills in


@kernel
def factor(bands: Array) -> Array:
    """Overwrites the bands with L and U, with the reciprocals of U's diagonal. Returns the pivots' offsets."""
    n = len(bands)
    pivots = np.zeros(n, np.int64)
    last = 0  # the last column that the rows so far reach
    for j in range(n):
        below = min(BANDS, n - 1 - j)
        pivot = 0
        for i in range(1, below + 1):
            if abs(bands[j, MAIN_BAND + i]) > abs(bands[j, MAIN_BAND + pivot]):
                pivot = i
        pivots[j] = pivot
        last = max(last, min(j + BANDS + pivot, n - 1))
        for column in range(j, last + 1):
            row = MAIN_BAND + j - column
            bands[column, row], bands[column, row + pivot] = bands[column, row + pivot], bands[column, row]
        bands[j, MAIN_BAND] = 1 / bands[j, MAIN_BAND]
        for i in range(1, BANDS + 1):
            bands[j, MAIN_BAND + i] *= bands[j, MAIN_BAND]
        for column in range(j + 1, last + 1):
            row = MAIN_BAND + j - column
            for i in range(1, BANDS + 1):
                bands[column, row + i] -= bands[j, MAIN_BAND + i] * bands[column, row]
    return pivots


@kernel
def solve(factors: Array, pivots: Array, right_sides: Array) -> Array:
    """Each row of `right_sides` is one system."""
    n = len(factors)
    solutions = np.empty(right_sides.shape)
    padded = np.zeros(MAIN_BAND + n + BANDS)  # so that the first and last columns are like the rest
    for system in range(len(right_sides)):
        for j in range(n):
            padded[MAIN_BAND + j] = right_sides[system, j]
        for j in range(n):
            at = MAIN_BAND + j
            known = padded[at + pivots[j]]
            padded[at + pivots[j]] = padded[at]
            padded[at] = known
            for i in range(1, BANDS + 1):
                padded[at + i] -= factors[j, MAIN_BAND + i] * known
        for j in range(n - 1, -1, -1):
            known = padded[MAIN_BAND + j] * factors[j, MAIN_BAND]
            solutions[system, j] = known
            for i in range(MAIN_BAND):
                padded[j + i] -= factors[j, i] * known
    return solutions
