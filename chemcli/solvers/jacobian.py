"""The linear equations of one Newton step, solved by GMRES without ever forming their matrix.

    ⎡ F_u   w   F_p ⎤ ⎡ δu ⎤
    ⎢ wᵀ    0    ·  ⎥ ⎢ μ  ⎥ = the right side.
    ⎣ n_uᵀ  0   n_p ⎦ ⎣ δp ⎦

F_u is singular when the sum w·u is conserved, so it is bordered by that constraint, with the multiplier μ. Continuation
adds the last row and column, which free the parameter p and confine the step to the plane across a normal n. Products
with F_u come from differences of the stepper. A copy of it, probed in a few calls, is only the preconditioner.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import LinearOperator, eigs, gmres, splu

from chemcli.arrays import TINY, Array
from chemcli.solvers.linearization import start_vector
from chemcli.solvers.system import System

_LARGEST_DENSE = 300  # unknowns that are still probed one by one, and whose whole spectrum is found
_LEAST_PARAMETER_NUDGE = 1e-4  # of its range: a one-sided difference loses more to rounding
_SHIFT = 1e-15  # of the largest entry. It keeps the factorization alive exactly at a bifurcation
_BORDER_SIZE = 1e-10  # of the usual diagonal entry
# GMRES needs few vectors with a probed preconditioner, and many, with restarts, when it has only a scale.
_VECTORS_WITH_PROBE = 20
_VECTORS_WITHOUT = 400
_RESTARTS_WITHOUT = 3
_ARNOLDI_VECTORS = 60


@dataclass(frozen=True)
class Arc:
    normal: Array  # n: (state, parameter), flat
    parameter_scale: float


class Jacobian:
    def __init__(self, system: System, state: Array, parameter: float, arc: Arc | None = None) -> None:
        stepper, conserved = system.at(parameter)
        self.system = system
        self.size = state.size
        self.linear = system.linearized(state, parameter)
        self.weights = None if conserved is None else conserved.weights.ravel()
        can_probe = stepper.reach is not None or state.size <= _LARGEST_DENSE
        self.probed = self.linear.probe(stepper.reach) if can_probe else None
        border = (conserved is not None) + (arc is not None)
        self.columns = np.zeros((self.size + border, border))
        self.rows = np.zeros((border, self.size))
        if self.weights is not None:
            self.columns[: self.size, 0] = self.weights / np.abs(self.weights).max()
            self.rows[0] = self.weights
        if arc is not None:
            step = max(system.nudge, _LEAST_PARAMETER_NUDGE) * arc.parameter_scale
            change = system.residual(state, parameter + step) - system.residual(state, parameter)
            self.columns[:, -1] = np.append(change / step, arc.normal[-1])
            self.rows[-1] = arc.normal[:-1]
        self.precondition = self._scaling() if self.probed is None else self._factorization(self.probed)

    def _scaling(self) -> Callable[[Array], Array]:
        trial = start_vector(self.size)
        stiffness = np.linalg.norm(self.linear.times(trial)) / np.linalg.norm(trial) or 1.0
        return lambda vector: np.append(vector[: self.size] / -stiffness, vector[self.size :])

    def _factorization(self, probed: sparse.csc_matrix) -> Callable[[Array], Array]:
        shifted = probed - _SHIFT * (abs(probed).max() or 1.0) * sparse.eye(self.size)
        whole = sparse.hstack([sparse.vstack([shifted, sparse.csr_matrix(self.rows)]), sparse.csr_matrix(self.columns)])
        # The border's rows are full. Made small, they are seldom pivots, which would fill the factors in.
        scales = np.ones(whole.shape[0])
        if self.size > _LARGEST_DENSE and self.rows.size:
            largest = np.abs(np.hstack([self.rows, self.columns[self.size :]])).max(axis=1)
            scales[self.size :] = _BORDER_SIZE * np.median(np.abs(shifted.diagonal())) / largest
        try:
            factors = splu((sparse.diags(scales) @ whole).tocsc())
        except RuntimeError:
            return lambda vector: vector * np.nan
        return lambda vector: factors.solve(scales * vector)

    def times(self, vector: Array) -> Array:
        own = vector[: self.size]
        return np.asarray(np.append(self.linear.times(own), self.rows @ own) + self.columns @ vector[self.size :])

    def solve(self, right: Array, accuracy: float = 1e-4) -> Array:
        """NaN if GMRES cannot even halve the residual."""
        target = self.precondition(right)
        if not np.isfinite(target).all():
            return target
        operator = LinearOperator((right.size, right.size), lambda v: self.precondition(self.times(v)), dtype=float)
        vectors, restarts = (_VECTORS_WITHOUT, _RESTARTS_WITHOUT) if self.probed is None else (_VECTORS_WITH_PROBE, 1)
        solution, failed = gmres(operator, target, rtol=accuracy, restart=min(right.size, vectors), maxiter=restarts)
        if failed and np.linalg.norm(operator @ solution - target) > np.linalg.norm(target) / 2:
            return target * np.nan
        return np.asarray(solution)

    def slow_modes(self, count: int = 12, shift: float = 0.0) -> tuple[Array, Array]:
        """Eigenvalues of F_u, without the conserved one, by falling real part; and their vectors.

        Of a large Jacobian only those nearest to `shift` are found. A shift needs a state that conserves nothing.
        """
        if self.probed is None:
            values, vectors = self._least_damped(count)
        elif self.size <= _LARGEST_DENSE:
            values, vectors = self._all_modes(self.probed)
        elif shift:
            values, vectors = eigs(self.probed, count, sigma=shift, v0=start_vector(self.size), tol=1e-9)
        else:
            values, vectors = self._nearest_zero(count)
        if elapsed := self.system.elapsed:  # the derivative was a chord across the burst: (exp(λT) − 1)/T
            values = np.log((1 + values * elapsed).astype(complex) + TINY) / elapsed
        order = np.lexsort((values.imag, -values.real))
        return values[order].astype(complex), vectors[:, order]

    def _all_modes(self, probed: sparse.csc_matrix) -> tuple[Array, Array]:
        basis = np.eye(self.size) if self.weights is None else linalg.null_space(self.weights[None])
        values, vectors = np.linalg.eig(basis.T @ probed @ basis)
        return values, basis @ vectors

    def _nearest_zero(self, count: int) -> tuple[Array, Array]:
        """Arnoldi on the inverse."""
        border = np.zeros(len(self.rows))

        def inverse(vector: Array) -> Array:
            return self.precondition(np.append(vector, border))[: self.size]

        operator = LinearOperator((self.size,) * 2, inverse, dtype=float)
        values, vectors = eigs(operator, count, v0=start_vector(self.size), tol=1e-6)
        return 1 / values, vectors

    def _least_damped(self, count: int) -> tuple[Array, Array]:
        """Arnoldi on the burst itself. The conserved mode is moved out of the way."""
        span = self.system.elapsed
        weights = self.weights

        def burst(vector: Array) -> Array:
            held = 0 if weights is None else weights * (weights @ vector) / (weights @ weights)
            return np.asarray(vector + span * self.linear.times(vector) - held)

        operator = LinearOperator((self.size,) * 2, burst, dtype=float)
        kept = min(self.size, _ARNOLDI_VECTORS)
        values, vectors = eigs(operator, count, v0=start_vector(self.size), ncv=kept, tol=1e-8)
        return (values - 1) / span, vectors
