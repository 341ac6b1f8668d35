"""The paper's own count of what its coarse scheme saves, and how long its steps may be. Nothing here loads numba.

    gain = (k + 1 + M)/(k + 1 + healing) × δx/(2 (k + 1) s δt) ÷ replicas:

the time that is jumped, times the space between the teeth, over the walkers that replication adds.
"""

from __future__ import annotations

import math

import numpy as np

from chemcli.diagnostics.gains import GainParts
from chemcli.problem.problem import Problem
from chemcli.solvers.methods import METHODS


def _burst_steps(problem: Problem) -> int:
    return (problem.settings.projective.k or 0) + 1


def tooth_share(problem: Problem) -> float:
    """A tooth's width over a cell's."""
    return 2 * _burst_steps(problem) * problem.settings.projective.dt * problem.model.s / problem.mesh.dx


def gain_parts(problem: Problem) -> GainParts:
    """For the replicas it is the worst case, of m extra walkers in every tooth."""
    walk = problem.settings.walk
    projective = problem.settings.projective
    burst = _burst_steps(problem)
    jump = int(projective.M or 0)
    stages = len(METHODS[str(projective.method)].weights) if jump else 1
    replicas = 1 + problem.mesh.n * walk.min_per_tooth / ((walk.count or 1) * tooth_share(problem))
    return GainParts((burst + jump) / (stages * (burst + walk.healing)), 1 / tooth_share(problem), replicas)


def longest_stable_step(problem: Problem) -> float:
    """Central fluxes under forward Euler need (vT)² ≤ 2DT and 2DT ≤ δx², where v = sP′ and 2D = s²."""
    bias = float(np.abs(problem.bias(problem.mesh.edges)).max())
    for_drift = 2 / bias**2 if bias > 1e-9 else math.inf  # twice the bound, since a few such steps do no harm
    return min(for_drift, (problem.mesh.dx / problem.model.s) ** 2)
