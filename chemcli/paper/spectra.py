"""The eigenvalues of the discretizations.

Each eigenvalue μ of D gives the central scheme N′ = U, U′ = DN − 2U the two rates λ² + 2λ = μ.
It gives the parabolic scheme the one rate μ/2.
"""

from __future__ import annotations

import numpy as np

from chemcli.arrays import Array
from chemcli.paper.operators import central_diagonals, upwind_matrix

_WORTH_SCIPY = 64  # nodes. A smaller matrix is done before scipy is imported
_ROUNDING = 1e-12


def is_real(bias: Array, epsilon: float) -> bool:
    """Whether D is similar to a symmetric matrix."""
    return bool(np.abs(bias).max() <= epsilon)


def central_modes(bias: Array, epsilon: float, only_lowest: bool = False) -> Array:
    """The eigenvalues μ of D.

    D is far from normal, but its spectrum depends only on the products of opposite entries. Giving each pair
    equal sizes removes most of the ill-conditioning.
    """
    lower, main, upper = central_diagonals(bias, epsilon)
    coupling = np.sqrt(np.abs(lower)) * np.sqrt(np.abs(upper))
    if is_real(bias, epsilon) and bias.size > _WORTH_SCIPY:
        from scipy.linalg import eigvalsh_tridiagonal

        modes = eigvalsh_tridiagonal(main, coupling, select="i" if only_lowest else "a", select_range=(0, 0))
    else:
        signs = np.sign(lower) * np.sign(upper)
        modes = np.linalg.eigvals(np.diag(main) + np.diag(coupling, 1) + np.diag(signs * coupling, -1))
    return _with_exact_zero(modes, epsilon**2)


def _with_exact_zero(values: Array, scale: float) -> Array:
    """Conservation makes an eigenvalue exactly zero; its rounding would read as growth over a long jump."""
    return np.where(np.abs(values) < _ROUNDING * scale, 0, values).astype(complex)


def wave_pair(modes: Array) -> Array:
    """The two roots of λ² + 2λ = μ for each mode, the slow one without cancellation."""
    fast = -1 - np.sqrt(1 + modes)
    return np.concatenate([-modes / fast, fast])


def spectrum(discretization: str, bias: Array, epsilon: float) -> Array:
    """Every eigenvalue, by falling real part."""
    if discretization == "upwind":
        values = _with_exact_zero(np.linalg.eigvals(upwind_matrix(bias, epsilon)), 1.0)
    else:
        modes = central_modes(bias, epsilon)
        values = modes / 2 if discretization == "parabolic" else wave_pair(modes)
    return values[np.lexsort((values.imag, -values.real))]
