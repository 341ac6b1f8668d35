"""A problem as the system of steppers that Newton's method, Arnoldi and continuation work on.

These need a state of fixed size, and so a uniform mesh. There are two sources of the time derivative, the known
equation and the teeth, and an experiment need not know which it has.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import replace

import numpy as np

from chemcli.arrays import DENSITY, Array
from chemcli.macro.positivity import positive_step
from chemcli.macro.remap import remap
from chemcli.multiscale.ensemble import MEAN
from chemcli.multiscale.stepper import Closure, CoarseStepper
from chemcli.multiscale.teeth import Teeth
from chemcli.multiscale.transport import MeasuredTransport
from chemcli.multiscale.unbroken import disagreement
from chemcli.paper.density_only import DensityOnly
from chemcli.parallel.executor import Executor
from chemcli.problem.problem import Problem
from chemcli.problem.time_scale import TimeScale
from chemcli.solvers.system import Conserved, Equations, System

_FEWEST_CELLS = 6  # that a stencil spans


class Discretized(ABC):
    """A problem on one mesh."""

    problem: Problem
    stepper: CoarseStepper | DensityOnly
    cells: int

    @abstractmethod
    def on_config_mesh(self, state: Array) -> Array:
        """The state's rows at the config's nodes or cells."""

    def equations(self) -> Equations:
        """With the mass held."""
        start = self.stepper.initial_state()
        weights = np.zeros(start.shape)
        weights[..., DENSITY, :] = self.stepper.widths
        return Equations(self.stepper, Conserved(weights, float((weights * start).sum())))

    def system(self) -> System:
        """Without a parameter."""
        return System(lambda parameter: self.equations())


class OnPde(Discretized):
    def __init__(self, problem: Problem, halvings: int = 0) -> None:
        self.problem = problem
        self.cells = problem.mesh.n << halvings
        self.stepper = DensityOnly(replace(problem, mesh=problem.mesh.with_cells(self.cells)))

    def on_config_mesh(self, state: Array) -> Array:
        return state[:, :: self.cells // self.problem.mesh.n]


class OnTeeth(Discretized):
    stepper: CoarseStepper

    def __init__(self, problem: Problem, transport: MeasuredTransport, halvings: int = 0, members: int = 1) -> None:
        self.problem = problem
        self.transport = transport
        self.halvings = halvings
        self.cells = max(problem.mesh.n << halvings << (problem.settings.mesh.refine or 0), _FEWEST_CELLS)
        closure = Closure.DENSITY if problem.model.states else Closure.STEADY_FLUX
        edges = problem.mesh.with_cells(self.cells).edges
        self.stepper = CoarseStepper(problem, transport, edges, members, closure, limited=False)

    def on_config_mesh(self, state: Array) -> Array:
        # Rounding leaves tails a hair below zero. Limiting the flux from a uniform state removes that and keeps mass.
        widths = self.stepper.widths
        rows = state[MEAN].copy()
        uniform = np.full_like(rows[None], np.average(rows[DENSITY], weights=widths))
        rows[DENSITY] = positive_step(uniform, rows[None] - uniform, 1.0, widths)[MEAN, DENSITY]
        return np.asarray(remap(self.stepper.edges, rows, self.problem.mesh.edges, bool(rows.min() >= 0)))

    def shown_by_walkers(self, state: Array) -> Array:
        """The error in each of the config's cells that unbroken walkers show, lifted from a steady state."""
        rows = state[MEAN].copy()
        rows[DENSITY] = np.maximum(rows[DENSITY], 0)
        return disagreement(self.transport, self.stepper, rows, math.inf, TimeScale(self.problem)).bars


def measured_transport(problem: Problem, seed: int, executor: Executor) -> MeasuredTransport:
    return MeasuredTransport(problem, Teeth(problem, seed, executor))


def transport_for(problem: Problem, seed: int, executor: Executor) -> MeasuredTransport | None:
    """None where the config asks for the known equation."""
    return measured_transport(problem, seed, executor) if problem.settings.uses_walkers else None


def fresh_seed(seed: int) -> int:
    """One that no config can give."""
    return -1 - seed


def discretize(problem: Problem, transport: MeasuredTransport | None, halvings: int = 0) -> Discretized:
    return OnPde(problem, halvings) if transport is None else OnTeeth(problem, transport, halvings)
