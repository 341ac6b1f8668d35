"""The sparse systems of an implicit step: (V + hK) x = b, for the volumes V, the step h and the outflow K.

A step keeps its order with any matrix that is near the true one, so a matrix is kept for as long as it stays near, and
is solved only roughly. It is an M-matrix, and there are three ways to solve it:

    a narrow mesh                    LU factors, from scipy
    a short step                     Gauss–Seidel sweeps, since little passes between cells
    a long step on a wide mesh       Ruge–Stüben multigrid, from pyamg. Its cost grows only as the cells do
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.sparse.linalg import splu

from chemcli.arrays import Array
from chemcli.macro.box.fluxes import Fluxes

_NARROW = 64  # cells in a cross-section, up to which factors cost less than multigrid
_MILD = 4  # times its content, that a cell passes on in a short step
_MOST_DRIFT = 0.25  # of any diagonal entry, before the matrix is made anew
_ACCURACY = 4e-3  # of the last correction, over the solution
_MOST_CYCLES = 25
_COARSEST = 400  # unknowns, which are then factored


def _factored(matrix: Any) -> Callable[[Array], Array]:
    """An M-matrix needs no pivots, and its pattern is symmetric."""
    solve: Callable[[Array], Array] = splu(matrix.tocsc(), "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True}).solve
    return solve


class ImplicitSystem:
    def __init__(self, fluxes: Fluxes, own: Array, step: float, keeps_tails: bool = False) -> None:
        """`own` is V, with any local gain or loss. Multigrid would swamp faint tails with its errors from afar."""
        box = fluxes.mesh.box
        self.step = step
        self.own = own
        self.matrix = fluxes.matrix(own, step)
        self.diagonal = self.matrix.diagonal()
        self.column_sums = np.asarray(self.matrix.sum(axis=0)).ravel()
        is_mild = self.diagonal.sum() <= (1 + _MILD) * own.sum() and own.min() > 0
        is_factored = box.cells / max(box.shape) <= _NARROW or (keeps_tails and not is_mild)
        self._direct = _factored(self.matrix) if is_factored else None
        self._levels: Any = None
        if not (is_factored or is_mild):
            import pyamg

            self._levels = pyamg.ruge_stuben_solver(
                self.matrix,
                presmoother=("gauss_seidel", {"sweep": "forward"}),
                postsmoother=("gauss_seidel", {"sweep": "backward"}),
                max_coarse=_COARSEST,
                coarse_solver="splu",
            ).aspreconditioner()

    def serves(self, fluxes: Fluxes, own: Array, step: float) -> bool:
        if step != self.step or np.any(np.abs(own - self.own) > _MOST_DRIFT * np.abs(self.own)):
            return False
        return bool(np.all(np.abs(own + step * fluxes.outflow_rates - self.diagonal) <= _MOST_DRIFT * self.diagonal))

    def solve(self, source: Array, profile: Array | None = None) -> Array:
        """What an iteration leaves of the total is made up in the shape of `profile`, so that mass is conserved."""
        solution = self._iterated(source) if self._direct is None else self._direct(source)
        if profile is not None and (held := (self.column_sums * profile).sum()) > 0:
            solution += profile * ((source - self.column_sums * solution).sum() / held)
        return solution

    def _iterated(self, source: Array) -> Array:
        solution = self._correction(source)
        for _ in range(_MOST_CYCLES):
            correction = self._correction(source - self.matrix @ solution)
            solution += correction
            if (correction**2).sum() <= _ACCURACY**2 * (solution**2).sum():
                return solution
        self._direct = _factored(self.matrix)  # slow on a wide mesh, but sure
        return self._direct(source)

    def _correction(self, residual: Array) -> Array:
        if self._levels is not None:
            return np.asarray(self._levels @ residual)
        from pyamg.relaxation.relaxation import gauss_seidel

        correction = np.zeros(residual.size)
        gauss_seidel(self.matrix, correction, residual, sweep="symmetric")
        return correction


class Systems(dict[object, ImplicitSystem]):
    """By name. Each is kept for as long as it serves."""

    def __init__(self, keeps_tails: bool) -> None:
        self.keeps_tails = keeps_tails

    def serving(self, name: object, fluxes: Fluxes, own: Array, step: float) -> ImplicitSystem:
        if name not in self or not self[name].serves(fluxes, own, step):
            self[name] = ImplicitSystem(fluxes, own, step, self.keeps_tails)
        return self[name]
