"""A problem as the system of steppers that Newton's method, Arnoldi and continuation work on."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from chemcli.analysis.newton import Constraint, System
from chemcli.arrays import Array
from chemcli.cluster.team import Team
from chemcli.coarse import fluxes
from chemcli.coarse.accurate import AccurateStepper, Closure
from chemcli.coarse.tooth import Teeth
from chemcli.coarse.transport import Transport
from chemcli.coarse.unbroken import disagreement
from chemcli.pde.density_only import DensityOnly
from chemcli.problem.mesh import Mesh
from chemcli.problem.pace import Pace
from chemcli.problem.problem import Problem

SlopeStepper = AccurateStepper | DensityOnly


def transport_for(problem: Problem, seed: int, team: Team, fresh: bool = False) -> Transport | None:
    """The walkers' teeth, or None for the PDE. `fresh` draws random numbers that no config's seed can give."""
    return (
        Transport(problem, Teeth(problem, -1 - seed if fresh else seed, team))
        if problem.settings.uses_walkers
        else None
    )


def stepper_for(problem: Problem, transport: Transport | None, halvings: int = 0, members: int = 1) -> SlopeStepper:
    """On a uniform mesh, since these methods need a state of fixed size."""
    mesh = Mesh(problem.mesh.length, problem.mesh.n << halvings)
    if transport is None:
        return DensityOnly(replace(problem, mesh=mesh))
    edges = Mesh(mesh.length, max(mesh.n << (problem.settings.mesh.refine or 0), 6)).edges
    return steady_stepper(problem, transport, edges, members)


def steady_stepper(problem: Problem, transport: Transport, edges: Array, members: int = 1) -> AccurateStepper:
    closure = Closure.DENSITY if problem.model.states else Closure.STEADY_FLUX
    return AccurateStepper(problem, transport, edges, members, closure, limited=False)


def closure_bars(stepper: AccurateStepper, state: Array, seed: int, team: Team) -> Array:
    """How far unbroken walkers move away from a steady state. Those without internal state have no cause to."""
    problem = stepper.problem
    if not problem.model.states:
        return np.zeros(problem.mesh.n)
    rows = state[0].copy()
    rows[0] = np.maximum(rows[0], 0)
    return disagreement(stepper, rows, math.inf, Pace(problem), seed, team).bars


def with_mass(stepper: SlopeStepper) -> tuple[SlopeStepper, Constraint]:
    start = stepper.initial_state()
    weights = np.zeros(start.shape)
    weights[..., 0, :] = stepper.widths
    return stepper, (weights, float((weights * start).sum()))


def fixed_system(stepper: SlopeStepper) -> System:
    return System(lambda parameter: with_mass(stepper))


def on_config_mesh(problem: Problem, stepper: SlopeStepper, state: Array) -> Array:
    """The state's rows at the config's nodes or cells."""
    if isinstance(stepper, DensityOnly):
        return state[:, :: (state.shape[1] - 1) // problem.mesh.n]
    # Rounding leaves tails a hair below zero. Limiting the flux from a uniform state removes that and keeps mass.
    rows = state[0].copy()
    uniform = np.full_like(state[:1], np.average(rows[0], weights=stepper.widths))
    rows[0] = fluxes.positive_step(uniform, state[:1] - uniform, 1.0, stepper.widths)[0, 0]
    return np.asarray(fluxes.remap(stepper.edges, rows, problem.mesh.edges, bool(rows.min() >= 0)))
