"""Damped Newton–GMRES for the steady states of a stepper: u ← u − share × F_u⁻¹ F(u).

A small residual proves nothing here, since every rate is tiny where the dynamics are slow. So both convergence and
progress are judged by the size of the correction that the residual calls for: Deuflhard's natural monotonicity.
"""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from chemcli.arrays import Array
from chemcli.solvers.jacobian import Arc, Jacobian
from chemcli.solvers.system import System

_SHARES = 0.5 ** np.arange(8)  # of the step, that are tried in turn
_LEAST_PROGRESS = 10  # a share of the step must remove at least a tenth of what it would of a linear problem's error


@dataclass
class Solution:
    """The best iterate. It is a steady state only if `converged`."""

    state: Array
    parameter: float
    residuals: list[float] = field(default_factory=list)
    converged: bool = False
    jacobian: Jacobian | None = None  # at the last iterate but one


def newton(
    system: System, state: Array, parameter: float, tolerance: float, most: int, arc: Arc | None = None
) -> Solution:
    """Iterate at most `most` times, until a correction is below `tolerance`, relative to the state."""
    residual = _residual(system, state, parameter, arc)
    found = Solution(state, parameter, [float(np.linalg.norm(residual[: state.size]))])
    if not np.isfinite(residual).all():
        return found
    for _ in range(most):
        found.jacobian = Jacobian(system, found.state, found.parameter, arc)
        improved = _damped_step(found, found.jacobian, residual, tolerance, arc)
        if improved is None:
            break
        residual = improved
        found.residuals.append(float(np.linalg.norm(residual[: state.size])))
        if found.converged:
            break
    return found


def _residual(system: System, state: Array, parameter: float, arc: Arc | None) -> Array:
    """Every step keeps to the arc's plane, so that row is always met."""
    return np.append(system.residual(state, parameter), [0.0] if arc else [])


def _damped_step(
    found: Solution, jacobian: Jacobian, residual: Array, tolerance: float, arc: Arc | None
) -> Array | None:
    """Moves `found`, and returns its new residual. None if no share of the step is an improvement."""
    scales = jacobian.linear.scales
    if jacobian.weights is not None:
        scales = np.append(scales, np.inf)  # the multiplier does not count
    if arc:
        scales = np.append(scales, arc.parameter_scale)

    def correction_for(residual: Array) -> float:
        return float(np.linalg.norm(jacobian.precondition(residual) / scales))

    step = jacobian.solve(-residual) if residual.any() else residual
    length = np.abs(step / scales).max()
    if not np.isfinite(length):
        return None
    before = correction_for(residual)
    for share in _SHARES:
        state = found.state + share * step[: jacobian.size].reshape(found.state.shape)
        parameter = found.parameter + float(share * step[-1]) if arc else found.parameter
        residual = _residual(jacobian.system, state, parameter, arc)
        if length < tolerance or correction_for(residual) < (1 - share / _LEAST_PROGRESS) * before:
            found.state = state
            found.parameter = parameter
            found.converged = bool(length < tolerance)
            return residual
    return None
