"""The converged solution of (NJ), and its exact steady state."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from chemcli.arrays import Array, relative_error
from chemcli.errors import RunError
from chemcli.pde.staggered import Staggered
from chemcli.problem.checks import survey
from chemcli.problem.mesh import Mesh
from chemcli.problem.pace import Pace
from chemcli.problem.problem import Problem

GOAL = 5e-5
_FIRST_CELLS, _MOST_CELLS, _MOST_VARYING_CELLS = 250, 64_000, 8_000


@dataclass(frozen=True)
class Reference:
    density: Array  # at time 0, and then at each time asked for
    signal: Array | None  # the field
    accuracy: float  # its own estimated relative error


def reference_solution(problem: Problem, times: Sequence[float], at_nodes: bool) -> Reference:
    """Halve the mesh until successive Richardson extrapolations agree. Cell averages, unless `at_nodes`."""
    pace, length, s = Pace(problem, times), problem.mesh.length, problem.model.s
    busy = Pace(problem, times[-1:]).busy_times(200).tolist() if problem.signal.varies else ()
    seen = survey(problem, more_times=busy)
    bias = np.abs(problem.limit.bias(seen.level, seen.slope))
    layer = s / (2 * max(bias[:, [0, -1]].max(), 1e-300))
    crowding = float(np.clip(1 - layer / (2 * length / _FIRST_CELLS), 0, 0.999))
    goal, tightest = (GOAL, 1e-6) if problem.is_static else (4 * GOAL, 1e-5)
    most = _MOST_CELLS if problem.is_static else _MOST_VARYING_CELLS
    # Start where the narrowest peak that the signal can make spans a few cells.
    curvature = np.abs(np.diff(problem.limit.bias(seen.level, seen.slope)) / np.diff(seen.x)).max()
    needed = min(3 * length * math.sqrt(2 * curvature / s), most / (16 if problem.is_static else 32))
    cells = _FIRST_CELLS << max(0, math.ceil(math.log2(max(needed, 1) / _FIRST_CELLS)))
    coarse = best = None
    accuracy = math.inf
    while accuracy > goal and cells <= most:
        # Sharp waves make tight steps very dear, and are no use while the mesh's own error is far larger.
        tolerance = tightest if best is None else max(tightest, accuracy / 1000)
        fine = _solve_on(Staggered(problem, _edges(length, cells, crowding), tolerance, pace), times, at_nodes)
        if fine is None and (best is not None or not problem.is_static):
            break
        if fine is not None and coarse is not None:
            better = fine + (fine - coarse) / 3
            other, shrinkage = (fine, 1) if best is None else (best, 5)
            best, accuracy = better, float(relative_error(other[:, 0], better[:, 0]).max()) / shrinkage
        coarse, cells = fine, 2 * cells
    if best is None:
        raise RunError("the reference solver did not converge within its budget")
    mesh = problem.mesh
    start = problem.initial.value(mesh.edges) if at_nodes else problem.initial_averages(mesh.edges)
    signal = np.vstack([problem.signal.value(mesh.edges if at_nodes else mesh.centres), best[:, -1]])
    return Reference(np.vstack([start, best[:, 0]]), signal if problem.field else None, accuracy)


def _edges(length: float, cells: int, crowding: float) -> Array:
    """A signal with a slope at a wall piles walkers into a thin layer there, so the cells crowd toward the walls."""
    even = np.linspace(0, 1, cells + 1)
    return length * (even - crowding * np.sin(2 * np.pi * even) / (2 * np.pi))


def _solve_on(solver: Staggered, times: Sequence[float], at_nodes: bool) -> Array | None:
    """None when the mesh is too coarse for the solver to get through."""
    mesh, edges, sampled = solver.problem.mesh, solver.edges, []
    nearby, weights = _stencils(edges, mesh.edges, derivative=at_nodes)
    try:
        with np.errstate(all="ignore"):
            for rows in solver.solve(times):
                cumulative = np.insert(np.cumsum(rows * np.diff(edges), axis=1), 0, 0, axis=1)
                values = (cumulative[:, nearby] * weights).sum(axis=-1)
                sampled.append(values if at_nodes else np.diff(values) / mesh.dx)
    except RunError:
        return None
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

    rise = np.abs(np.diff(exponent(Mesh(mesh.length, 8 * mesh.n).edges))).max() * 8
    parts = int(np.clip(8 * rise, 16, max(16, 4e6 / mesh.n)))
    fine = Mesh(mesh.length, mesh.n * parts)
    samples = exponent(fine.centres + np.array([[-1], [1]]) * fine.dx / math.sqrt(12))
    shape = np.exp(samples - samples.max()).mean(axis=0)
    scale = problem.mass / (shape.sum() * fine.dx)
    if at_nodes:
        return np.asarray(scale * np.exp(exponent(mesh.edges) - samples.max()))
    return np.asarray(scale * shape.reshape(mesh.n, parts).mean(axis=1))
