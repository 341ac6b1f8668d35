"""Whether the coarse variables close a problem: the rates of the variables left out, against their own.

A burst of length T multiplies a mode of rate λ by exp(λT), and Arnoldi's method finds those multipliers. The gap is
the slowest rate of the variables left out over the slowest of those kept. With a wide gap the former are slaves of the
latter, and the terms that the closure drops are about 1/gap of those that it keeps.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from chemcli.arrays import TINY, Array
from chemcli.solvers.linearization import USUAL_NUDGE, Linearization, ritz_values
from chemcli.solvers.stepper import Stepper

CLOSING_GAP = 50.0  # the neglected terms are then a few per cent at most
_FORGOTTEN = 0.02  # a multiplier below this is lost in the noise of a burst
_TRUSTED_RESIDUAL = 0.02  # of a Ritz value
_CLUSTER_WIDTH = 0.05  # rates this close are reported as one
_SMALL_CHANGE = 1e-4  # below it, ln(1 + c) is taken from its series, which loses no digits
_ARNOLDI_STEPS = 120
_STEPS_FOR_THE_STIFFEST = 30  # the end of a spectrum converges first


@dataclass(frozen=True)
class SpectralGap:
    """Rates are complex, slowest first. The conserved mode is left out of the slow ones."""

    slow_rates: Array
    fast_rates: Array
    stiffest_rate: float  # the largest of the coarse variables' own, in size
    tolerance: float

    @property
    def gap(self) -> float:
        return float(max(-self.fast_rates[0].real, 0) / max(abs(self.slow_rates[0]), TINY))

    @property
    def closes(self) -> bool:
        return self.gap >= CLOSING_GAP

    @property
    def burst(self) -> float:
        """Long enough for the slowest of the fast variables to fade to a tenth of the tolerance, and as long again."""
        return 2 * math.log(10 / self.tolerance) / max(-float(self.fast_rates[0].real), TINY)

    @property
    def step(self) -> float:
        """Half of the longest jump that is stable on the stiffest coarse mode."""
        return 1 / max(self.stiffest_rate, TINY)

    def change_to(self, other: SpectralGap) -> float:
        """The larger relative change of the two rates that make the gap."""
        slow = abs(other.slow_rates[0] / self.slow_rates[0] - 1)
        fast = abs(other.fast_rates[0] / self.fast_rates[0] - 1)
        return float(max(slow, fast))


def _changes(stepper: Stepper, state: Array, chosen: Array, nudge: float) -> tuple[Array, float]:
    """exp(λT) − 1 for the chosen variables' modes, and T. The others are put back after the burst."""
    linear = Linearization(lambda nearby: stepper.burst(0.0, nearby).state, state, nudge, stepper.typical)
    picked = chosen.ravel()

    def change(vector: Array) -> Array:
        full = np.zeros(picked.size)
        full[picked] = vector
        return np.asarray(linear.times(full)[picked] - vector)

    changes, residuals = ritz_values(change, int(picked.sum()), _ARNOLDI_STEPS)
    best = (residuals / np.maximum(np.abs(changes), TINY)).min()  # is kept even if it is poor
    trusted = residuals <= max(_TRUSTED_RESIDUAL, best) * np.abs(changes)
    return changes[trusted], stepper.burst(0.0, state).elapsed


def _rates(changes: Array, elapsed: float) -> Array:
    multipliers = np.where(1 + changes == 0, TINY, 1 + changes)
    rates = np.where(np.abs(changes) < _SMALL_CHANGE, changes - changes**2 / 2, np.log(multipliers)) / elapsed
    return np.asarray(rates[np.lexsort((rates.imag, np.abs(rates)))])


def fast_rates(stepper: Stepper, state: Array, extra: Array, nudge: float = USUAL_NUDGE) -> Array:
    """One rate for each cluster of the `extra` variables' rates. What a burst forgets outright is given as a bound."""
    changes, elapsed = _changes(stepper, state, extra, nudge)
    rates = _rates(changes[np.abs(1 + changes) > _FORGOTTEN], elapsed)
    if not rates.size:
        return np.array([math.log(_FORGOTTEN) / elapsed + 0j])
    rates = rates[np.argsort(-rates.real, kind="stable")]
    clusters = np.split(rates, 1 + np.flatnonzero(-np.diff(rates.real) > _CLUSTER_WIDTH * np.abs(rates[1:].real)))
    return np.array([np.median(cluster.real) + 1j * np.median(np.abs(cluster.imag)) for cluster in clusters])


def slow_rates(
    stepper: Stepper, state: Array, chosen: Array, count: int, conserved: bool, nudge: float = USUAL_NUDGE
) -> Array:
    """The `count` slowest rates of a burst in which all the chosen variables are free."""
    return _rates(*_changes(stepper, state, chosen, nudge))[int(conserved) : count]


def stiffest_rate(stepper: Stepper, state: Array) -> float:
    linear = Linearization(lambda nearby: stepper.burst(0.0, nearby).derivative, state, USUAL_NUDGE)
    rates, _ = ritz_values(linear.times, state.size, _STEPS_FOR_THE_STIFFEST)
    return float(np.abs(rates).max())
