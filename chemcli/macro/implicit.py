"""The linear solve of an implicit step for the density: (I − hJ)⁻¹, where J is the Jacobian A of `fluxes.divergence`.

With the flux as a second variable (`flux_memory`), J is K⁻¹A for a tridiagonal mass matrix K. The inverse is then
(K − hA)⁻¹K, which is just as banded.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from chemcli.arrays import DENSITY, Array
from chemcli.compiled.jit import kernel
from chemcli.macro import banded, flux_memory
from chemcli.macro.banded import MAIN_BAND
from chemcli.macro.fluxes import implicit_bands
from chemcli.macro.stencils import Stencils


def implicit_solver(
    drift: Array, diffusivity: Array, stencils: Stencils, span: float, lag: Array | None = None
) -> Callable[[Array], Array]:
    """A function that applies the inverse to rows of dN/dt. `lag` is τv, if the flux has a memory."""
    bands = implicit_bands(drift, diffusivity, stencils, span)
    if lag is not None:
        lower, main, upper = flux_memory.mass_matrix(lag, stencils.widths)
        bands[:-1, MAIN_BAND + 1] += lower
        bands[:, MAIN_BAND] += main - 1
        bands[1:, MAIN_BAND - 1] += upper
    pivots = banded.factor(bands)

    def solve(rows: Array) -> Array:
        right_side = rows
        if lag is not None:
            right_side = main * rows
            right_side[:, 1:] += lower * rows[:, :-1]
            right_side[:, :-1] += upper * rows[:, 1:]
        return np.asarray(banded.solve(bands, pivots, np.ascontiguousarray(right_side)))

    return solve


@kernel
def remove_change_of_mass(derivative: Array, state: Array, widths: Array) -> None:
    """Over a long jump the solver's rounding would add up to one. Cells give it back in proportion to their density."""
    for member in range(len(state)):
        density = state[member, DENSITY]
        change = derivative[member, DENSITY]
        mass = 0.0
        gained = 0.0
        for cell in range(widths.size):
            mass += density[cell] * widths[cell]
            gained += change[cell] * widths[cell]
        for cell in range(widths.size):
            change[cell] -= density[cell] * (gained / mass)
