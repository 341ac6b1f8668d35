"""Whether a mesh can see a fixed signal. Two meshes that both miss a narrow feature agree, and both are wrong."""

from __future__ import annotations

import numpy as np

from chemcli.problem.mesh import Mesh
from chemcli.problem.problem import Problem
from chemcli.problem.slopes import level_and_slope

_PROBES = 1 << 16
_HELD_SHARE = 0.05  # of its range. What a mesh gets nearly right, a second mesh can judge
_USER_CONTRAST = 10  # what the logarithm of a user's steady density is taken to span


def unseen_signal(problem: Problem, cells: int) -> float:
    """How much of the steady density's logarithm is not implied by the signal and its slope at the cells' edges."""
    if not problem.is_static:
        return 0.0
    model, mesh = problem.model, Mesh(problem.mesh.length, cells)
    x = Mesh(mesh.length, max(_PROBES, 2 * cells)).centres
    true = problem.signal.value(x)
    level, slope = level_and_slope(problem.signal, mesh.edges)
    cell = (x / mesh.dx).astype(int)
    u, rise, left, right = x / mesh.dx - cell, np.diff(level)[cell], slope[cell] * mesh.dx, slope[cell + 1] * mesh.dx
    cubic = level[cell] + u * rise + u * (1 - u) * ((1 - u) * (left - rise) - u * (right - rise))
    if model.limit is None:
        return float(_USER_CONTRAST * np.abs(cubic - true).max() / max(np.ptp(true), 1e-9 * np.abs(true).max(), 1e-300))
    return float(2 * np.abs(model.limit.sensitivity(true) * (cubic - true)).max() / model.s)


def halvings_to_see(problem: Problem, cells: int, most_cells: float) -> int:
    halvings = 0
    while cells << halvings < most_cells and not sees_signal(problem, cells << halvings):
        halvings += 1
    return halvings


def sees_signal(problem: Problem, cells: int) -> bool:
    return unseen_signal(problem, cells) <= 2 * problem.settings.first_tolerance


def halvings_to_hold(problem: Problem, cells: int, most: int) -> int:
    """How often to halve so many cells until a field's values in them hold its first signal."""
    x = Mesh(problem.mesh.length, _PROBES).centres
    signal = problem.signal.value(x)
    for halvings in range(most):
        mesh = Mesh(problem.mesh.length, cells << halvings)
        missed = np.abs(np.interp(x, mesh.centres, problem.signal.value(mesh.centres)) - signal)
        if missed.max() <= _HELD_SHARE * np.ptp(signal) + 1e-9 * np.abs(signal).max():
            return halvings
    return max(most, 0)


def hides_signal(problem: Problem) -> bool:
    """Whether the config's own cells miss a feature that changes the steady density by more than a tenth.

    A scheme on those cells has an error of its own, which `error` shows. This one it could not show by converging.
    """
    return unseen_signal(problem, problem.mesh.n) > max(0.1, 2 * problem.settings.tolerance)
