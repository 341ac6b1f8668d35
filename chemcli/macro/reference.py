"""The converged solution of (NJ), and its exact steady state.

`staggered` is of second order in the cells' width h. So from two meshes, Richardson's extrapolation
u(h/2) + (u(h/2) − u(h))/3 removes the leading error. The mesh is halved until two such extrapolations agree.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from chemcli.arrays import DENSITY, TINY, Array, relative_error
from chemcli.errors import RunError
from chemcli.macro.staggered import Staggered
from chemcli.parallel.journal import Journal
from chemcli.problem.problem import Problem
from chemcli.problem.survey import survey
from chemcli.problem.time_scale import TimeScale

GOAL = 5e-5
_FIRST_CELLS = 250
_CELLS_IN_A_PEAK = 3
_MOST_CROWDING = 0.999
_EXTRAPOLATION_GAIN = 5  # an extrapolation is at least this much better than the one before; 16 in theory
_TIME_MARGIN = 1000  # the mesh's error over the steps' tolerance
_BUSY_TIMES = 200
_CELL_STEP_WORK = 30  # a step of one cell takes about as long as this much of walkers × model time


@dataclass(frozen=True)
class _Effort:
    goal: float
    tightest_steps: float
    most_cells: int
    most_first_cells: float  # leaves room for the halvings


_IN_A_FIXED_SIGNAL = _Effort(GOAL, 1e-6, 64_000, 4000)
_IN_A_CHANGING_SIGNAL = _Effort(4 * GOAL, 1e-5, 8_000, 250)  # where steps are far dearer


@dataclass(frozen=True)
class Reference:
    density: Array  # at time 0, and then at each time asked for
    signal: Array | None  # the field
    accuracy: float  # its own estimated relative error


def reference_solution(
    problem: Problem, times: Sequence[float], at_nodes: bool, journal: Journal | None = None
) -> Reference:
    """Averages over the config's cells, unless `at_nodes`. With a journal it can stop, and keeps each finished mesh."""
    rows, accuracy = _converge(problem, times, at_nodes, journal or Journal())
    mesh = problem.mesh
    start = problem.initial.value(mesh.edges) if at_nodes else problem.initial_averages(mesh.edges)
    signal = None
    if problem.field:
        signal = np.vstack([problem.signal.value(mesh.edges if at_nodes else mesh.centres), rows[:, -1]])
    return Reference(np.vstack([start, rows[:, DENSITY]]), signal, accuracy)


def _converge(problem: Problem, times: Sequence[float], at_nodes: bool, journal: Journal) -> tuple[Array, float]:
    effort = _IN_A_FIXED_SIGNAL if problem.is_static else _IN_A_CHANGING_SIGNAL
    time_scale = TimeScale(problem, times)
    cells, crowding = _first_mesh(problem, times, effort)
    coarse = best = None
    accuracy = math.inf
    while accuracy > effort.goal and cells <= effort.most_cells:
        tolerance = effort.tightest_steps
        if best is not None:  # sharp waves make tight steps very dear, and no use while the mesh's error is far larger
            tolerance = max(tolerance, accuracy / _TIME_MARGIN)
        edges = _edges(problem.mesh.length, cells, crowding)
        solver = Staggered(problem, edges, tolerance, time_scale, lambda work: journal.count(_CELL_STEP_WORK * work))
        kept = journal.recall([edges, np.array([tolerance, *times])], partial(_solve_on, solver, times, at_nodes), 0)
        fine = kept.reshape(len(times), -1, problem.mesh.n + at_nodes) if kept.size else None
        if fine is None and (best is not None or not problem.is_static):
            break
        if fine is not None and coarse is not None:
            better = fine + (fine - coarse) / 3
            if best is None:
                accuracy = float(relative_error(fine[:, DENSITY], better[:, DENSITY]).max())
            else:
                accuracy = float(relative_error(best[:, DENSITY], better[:, DENSITY]).max()) / _EXTRAPOLATION_GAIN
            best = better
        coarse = fine
        cells *= 2
    if best is None:
        raise RunError("the reference solver did not converge within its budget")
    return best, accuracy


def _first_mesh(problem: Problem, times: Sequence[float], effort: _Effort) -> tuple[int, float]:
    """Cells enough for the narrowest peak that the signal can make, and crowded enough for its layers at the walls."""
    length = problem.mesh.length
    s = problem.model.s
    busy = TimeScale(problem, times[-1:]).busy_times(_BUSY_TIMES).tolist() if problem.signal.varies else ()
    seen = survey(problem, more_times=busy)
    bias = problem.limit.bias(seen.level, seen.slope)
    layer = s / (2 * max(np.abs(bias[:, [0, -1]]).max(), TINY))  # the steady state is exp(2P/s)
    crowding = float(np.clip(1 - layer / (2 * length / _FIRST_CELLS), 0, _MOST_CROWDING))
    curvature = np.abs(np.diff(bias) / np.diff(seen.x)).max()  # so a peak is √(s/2P″) wide
    needed = min(_CELLS_IN_A_PEAK * length * math.sqrt(2 * curvature / s), effort.most_first_cells)
    return _FIRST_CELLS << max(0, math.ceil(math.log2(max(needed, 1) / _FIRST_CELLS))), crowding


def _edges(length: float, cells: int, crowding: float) -> Array:
    """A signal with a slope at a wall piles walkers into a thin layer there, so the cells crowd toward the walls."""
    even = np.linspace(0, 1, cells + 1)
    return length * (even - crowding * np.sin(2 * np.pi * even) / (2 * np.pi))


def _solve_on(solver: Staggered, times: Sequence[float], at_nodes: bool) -> Array:
    """Empty when the mesh is too coarse for the solver to get through."""
    mesh = solver.problem.mesh
    edges = solver.edges
    sampled = []
    nearby, weights = _stencils(edges, mesh.edges, derivative=at_nodes)
    try:
        with np.errstate(all="ignore"):
            for rows in solver.solve(times):
                cumulative = np.insert(np.cumsum(rows * np.diff(edges), axis=1), 0, 0, axis=1)
                values = (cumulative[:, nearby] * weights).sum(axis=-1)
                sampled.append(values if at_nodes else np.diff(values) / mesh.dx)
    except RunError:
        return np.empty(0)
    return np.array(sampled)


def _stencils(edges: Array, points: Array, derivative: bool) -> tuple[Array, Array]:
    """Quintic interpolation from the edges to the points, or its derivative, as indices and weights."""
    nearby = np.clip(np.searchsorted(edges, points) - 3, 0, edges.size - 6)[:, None] + np.arange(6)
    span = edges[nearby[:, -1:]] - edges[nearby[:, :1]]
    powers = ((edges[nearby] - points[:, None]) / span)[:, None, :] ** np.arange(6)[:, None]
    weights = np.linalg.solve(powers, np.eye(6)[:, [int(derivative)]])[..., 0]
    return nearby, weights / span if derivative else weights


def steady_density(problem: Problem, at_nodes: bool) -> Array:
    """C exp(2S/s) with the initial mass. The largest exponent is taken out first: it is 800 in the paper's own runs."""
    mesh = problem.mesh

    def exponent(x: Array) -> Array:
        return 2 * problem.limit.potential(problem.signal.value(x)) / problem.model.s

    # Gauss's rule on parts of a cell over which the exponent changes by an eighth, within four million parts in all.
    rise = np.abs(np.diff(exponent(mesh.refined(8).edges))).max() * 8
    parts = int(np.clip(8 * rise, 16, max(16, 4e6 / mesh.n)))
    fine = mesh.refined(parts)
    samples = exponent(fine.centres + np.array([[-1], [1]]) * fine.dx / math.sqrt(12))
    shape = np.exp(samples - samples.max()).mean(axis=0)
    scale = problem.mass / (shape.sum() * fine.dx)
    if at_nodes:
        return np.asarray(scale * np.exp(exponent(mesh.edges) - samples.max()))
    return np.asarray(scale * shape.reshape(mesh.n, parts).mean(axis=1))
