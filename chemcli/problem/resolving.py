"""Whether a mesh can see a fixed signal. Two meshes that both miss a narrow feature agree, and both are wrong.

A scheme knows the signal and its slope at the cells' edges, and so in effect takes it for the cubic through those.
What the signal departs from that cubic by is unseen. It is measured in the steady density's logarithm, 2P/s.
"""

from __future__ import annotations

import numpy as np

from chemcli.arrays import TINY, Array
from chemcli.domain.mesh import Mesh
from chemcli.domain.slopes import level_and_slope
from chemcli.problem.problem import Problem

_PROBES = 1 << 16
_ROUNDING = 1e-9  # of the signal's size
_HELD_SHARE = 0.05  # of its range. What a mesh gets nearly right, a second mesh can judge
_USER_CONTRAST = 10  # what the logarithm of a user's steady density is taken to span


def unseen_signal(problem: Problem, cells: int) -> float:
    """How much of the steady density's logarithm is not implied by the signal and its slope at the cells' edges."""
    if not problem.is_static:
        return 0.0
    model = problem.model
    mesh = problem.mesh.with_cells(cells)
    x = mesh.with_cells(max(_PROBES, 2 * cells)).centres
    true = problem.signal.value(x)
    unseen = np.abs(_hermite(mesh, *level_and_slope(problem.signal, mesh.edges), x) - true)
    if model.limit is None:
        return float(_USER_CONTRAST * unseen.max() / max(np.ptp(true), _ROUNDING * np.abs(true).max(), TINY))
    return float(2 * np.abs(model.limit.sensitivity(true) * unseen).max() / model.s)


def _hermite(mesh: Mesh, level: Array, slope: Array, x: Array) -> Array:
    """scipy has this too, but importing its interpolators would slow every default run's start."""
    cell = mesh.cell_of(x)
    u = x / mesh.dx - cell
    rise = np.diff(level)[cell]
    left = slope[cell] * mesh.dx
    right = slope[cell + 1] * mesh.dx
    return np.asarray(level[cell] + u * rise + u * (1 - u) * ((1 - u) * (left - rise) - u * (right - rise)))


def halvings_to_see(problem: Problem, cells: int, most_cells: float) -> int:
    halvings = 0
    while cells << halvings < most_cells and not sees_signal(problem, cells << halvings):
        halvings += 1
    return halvings


def sees_signal(problem: Problem, cells: int) -> bool:
    return unseen_signal(problem, cells) <= 2 * problem.settings.first_tolerance


def halvings_to_hold(problem: Problem, cells: int, most: int) -> int:
    """How often to halve so many cells until a field's values in them hold its first signal."""
    x = problem.mesh.with_cells(_PROBES).centres
    signal = problem.signal.value(x)
    for halvings in range(most):
        mesh = problem.mesh.with_cells(cells << halvings)
        missed = np.abs(np.interp(x, mesh.centres, problem.signal.value(mesh.centres)) - signal)
        if missed.max() <= _HELD_SHARE * np.ptp(signal) + _ROUNDING * np.abs(signal).max():
            return halvings
    return max(most, 0)


def hides_signal(problem: Problem) -> bool:
    """Whether the config's own cells miss a feature that changes the steady density by more than a tenth.

    A scheme on those cells has an error of its own, which `error` shows. This one it could not show by converging.
    """
    return unseen_signal(problem, problem.mesh.n) > max(0.1, 2 * problem.settings.tolerance)
