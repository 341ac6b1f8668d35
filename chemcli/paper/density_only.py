"""The PDE's time derivative as a function of the density alone, for Newton's method and Arnoldi."""

from __future__ import annotations

import math

import numpy as np

from chemcli.arrays import Array
from chemcli.paper.pde_stepper import FLUX, PdeStepper
from chemcli.problem.problem import Problem
from chemcli.solvers.stepper import Burst, Stepper


class DensityOnly(Stepper):
    """With its flux relaxed, the central scheme is the parabolic one. Rows: the density, and any field."""

    reach = 2

    def __init__(self, problem: Problem) -> None:
        self.inner = PdeStepper(problem, "parabolic", 0, 1.0, "zero")
        self.widths = self.inner.widths

    def initial_state(self) -> Array:
        return np.delete(self.inner.initial_state(), FLUX, axis=0)

    def burst(self, time: float, state: Array, limit: float = math.inf) -> Burst:
        derivative = self.inner.derivative(time, np.insert(state, FLUX, 0, axis=0))
        return Burst(state, np.delete(derivative, FLUX, axis=0), elapsed=0.0, cost=1)
