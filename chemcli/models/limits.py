"""The macroscopic equations that are known. Each has the form of the paper's system (NJ),

    N_t + s J_x = 0,    J_t + s N_x = −2J + 2 P′ N,

for the density N and the flux sJ, with a potential P that depends on the signal S. Its steady state is exp(2P/s).
These serve `kind: pde` and the reported errors. No scheme for walkers takes a flux from them.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from chemcli.arrays import Array

_APART = 1e-6  # t_e is kept this far from 0 and from t_a, since a formula divides by both gaps


class MacroscopicLimit(ABC):
    is_exact = False
    steepest_slope = np.inf  # of S, past which a turning rate would be negative
    memory = 0.0  # the time over which a cell remembers the signal, which the equation takes as an instant

    @abstractmethod
    def potential(self, level: Array) -> Array:
        """P."""

    @abstractmethod
    def sensitivity(self, level: Array) -> Array:
        """dP/dS."""

    def bias(self, level: Array, slope: Array) -> Array:
        """P′."""
        return self.sensitivity(level) * slope

    def rate_response(self, persistence: Callable[[float], Array], speed: float) -> Array:
        """In any dimension: γ falls by this times e·∇g, on average over cells with the heading e.

        `persistence` is `Swimming.persistence_times` as a function of the fading, back along their path.
        """
        return np.ones(2)

    def steepness(self, level: Array, slope: Array, trend: Array) -> Array:
        """The equation drops terms of the order of this number's square."""
        return np.zeros(np.shape(level))


class ExactLimit(MacroscopicLimit):
    """Directional walkers obey (NJ) with P = S, in any signal."""

    is_exact = True
    steepest_slope = 1.0

    def potential(self, level: Array) -> Array:
        return level

    def sensitivity(self, level: Array) -> Array:
        return np.ones(np.shape(level))

    def bias(self, level: Array, slope: Array) -> Array:
        """A signal that the cells steepen past 1 saturates, since no rate can be negative."""
        return np.clip(slope, -1, 1)


@dataclass(frozen=True)
class ShallowLimit(MacroscopicLimit):
    """The paper's equation for cells that adapt in the time t_a and are excited in t_e, with γ ≈ 1 − β y1.

    P = β s t_a g(S) / ((1 + 2 t_a)(1 + 2 t_e)), where g is the sensed signal. It holds while γ stays near 1.
    """

    s: float
    beta: float
    t_a: float
    t_e: float
    g: Callable[[Array], Array]
    g_prime: Callable[[Array], Array]

    @property
    def memory(self) -> float:  # type: ignore[override]
        return max(self.t_a, self.t_e)

    @property
    def _damping(self) -> float:
        return (1 + 2 * self.t_a) * (1 + 2 * self.t_e)

    @property
    def _response(self) -> float:
        return self.beta * self.s * self.t_a / self._damping

    def potential(self, level: Array) -> Array:
        return self._response * self.g(level)

    def sensitivity(self, level: Array) -> Array:
        return self._response * self.g_prime(level)

    def rate_response(self, persistence: Callable[[float], Array], speed: float) -> Array:
        """y1 weighs the past change of g by t_a (exp(−t/t_a) − exp(−t/t_e))/(t_a − t_e)."""
        t_e = max(self.t_e, _APART * min(self.t_a, 1))
        if abs(t_e / self.t_a - 1) < _APART:
            t_e = self.t_a * (1 - _APART)
        weighted = persistence(1 / self.t_a) - persistence(1 / t_e)
        return self.beta * self.s * speed * self.t_a / (self.t_a - t_e) * weighted

    def steepness(self, level: Array, slope: Array, trend: Array) -> Array:
        """The spread of γ about 1, from swimming along the slope and from the signal's trend."""
        gain = np.abs(self.beta * self.g_prime(level))
        from_swimming = gain * self.s * np.abs(slope) * self.t_a / np.sqrt(self._damping)
        from_trend = np.sqrt(gain * np.abs(trend) * self.t_a)
        return np.asarray(from_swimming + from_trend)
