"""The linear solve of an implicit step for the density: (I − hJ)⁻¹, where J is the Jacobian A of `fluxes.divergence`.

With the flux as a second variable (`flux_memory`), J is K⁻¹A for a tridiagonal mass matrix K. The inverse is then
(K − hA)⁻¹K, which is just as banded.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from chemcli.arrays import Array
from chemcli.macro import flux_memory
from chemcli.macro.fluxes import BANDS, MAIN_BAND, implicit_bands
from chemcli.macro.stencils import Stencils


def implicit_solver(
    drift: Array, diffusivity: Array, stencils: Stencils, span: float, lag: Array | None = None
) -> Callable[[Array], Array]:
    """A function that applies the inverse to rows of dN/dt. `lag` is τv, if the flux has a memory."""
    from scipy.linalg.lapack import dgbtrf, dgbtrs

    bands = implicit_bands(drift, diffusivity, stencils, span)
    if lag is not None:
        lower, main, upper = flux_memory.mass_matrix(lag, stencils.widths)
        bands[:-1, MAIN_BAND + 1] += lower
        bands[:, MAIN_BAND] += main - 1
        bands[1:, MAIN_BAND - 1] += upper
    factors, pivots, _ = dgbtrf(bands.T, BANDS, BANDS, overwrite_ab=True)

    def solve(rows: Array) -> Array:
        right_side = rows
        if lag is not None:
            right_side = main * rows
            right_side[:, 1:] += lower * rows[:, :-1]
            right_side[:, :-1] += upper * rows[:, 1:]
        solution, _ = dgbtrs(factors, BANDS, BANDS, right_side.T, pivots)
        return np.asarray(solution.T)

    return solve
