"""Steady states as equations: F(u, p) = 0, where F is a stepper's time derivative at the state u and parameter p.

A stepper that conserves a weighted sum w·u has a whole family of steady states, one for each value of that sum. So
the sum is held, by one more equation.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from chemcli.arrays import Array
from chemcli.solvers.linearization import USUAL_NUDGE, Linearization
from chemcli.solvers.stepper import Stepper


class Conserved(NamedTuple):
    weights: Array
    total: float


class Equations(NamedTuple):
    """At one value of the parameter."""

    stepper: Stepper
    conserved: Conserved | None


class System:
    """The steppers must use the same random numbers at every call, so that F is a smooth function."""

    def __init__(self, build: Callable[[float], Equations], nudge: float = USUAL_NUDGE) -> None:
        self.at = lru_cache(maxsize=4)(build)
        self.nudge = nudge
        self.calls = 0
        self.elapsed = 0.0  # in the last burst

    def derivative(self, state: Array, parameter: float) -> Array:
        self.calls += 1
        burst = self.at(parameter).stepper.burst(0.0, state)
        self.elapsed = burst.elapsed
        return burst.derivative

    def residual(self, state: Array, parameter: float) -> Array:
        """F, flat, followed by the excess of any conserved sum."""
        conserved = self.at(parameter).conserved
        excess = [] if conserved is None else [(conserved.weights * state).sum() - conserved.total]
        return np.append(self.derivative(state, parameter), excess)

    def linearized(self, state: Array, parameter: float) -> Linearization:
        typical = self.at(parameter).stepper.typical
        return Linearization(lambda nearby: self.derivative(nearby, parameter), state, self.nudge, typical)
