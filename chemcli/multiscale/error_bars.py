"""The coarse method's estimate of its own error, in three parts.

noise             The spread of the ensemble's noisy members about its mean.
discretization    The distance from a second solution, on cells half as wide and with tighter steps.
closure           What a flux set by the density alone leaves out. Walkers follow a change one memory late, which is an
                  error of τ N_t while it lasts. And a profile held still spreads faster than a drifting group, whose
                  lasting effect is the distance from the ensemble's last member.
"""

from __future__ import annotations

import numpy as np

from chemcli.arrays import DENSITY, SIGNAL, Array, relative_error
from chemcli.diagnostics.estimates import Estimate, relative_signal_size
from chemcli.multiscale.adaptive import AdaptiveSolution
from chemcli.multiscale.ensemble import HELD_STILL, MEAN, NOISY
from chemcli.multiscale.stepper import initial_rows

_CHECK_FACTOR = 1.2  # the checking solution has an error of its own, about a sixth as large


def estimate_errors(main: AdaptiveSolution, check: AdaptiveSolution) -> Estimate:
    """Of the main solution, once both have reached one time."""
    problem = main.problem
    edges = problem.mesh.edges
    members = main.on(edges)
    rows = members[MEAN]
    variance = ((members[NOISY] - rows) ** 2).mean(axis=0)
    discretization = _CHECK_FACTOR * (rows - check.on(edges)[MEAN])
    held_still = rows - members[HELD_STILL]

    density = rows[DENSITY]
    noise = np.sqrt(variance[DENSITY])
    lag = check.stepper.lag_error(check.integrator.time, check.integrator.state, density)
    if problem.model.states:
        closure = np.hypot(lag, held_still[DENSITY])
        bias = np.hypot(discretization[DENSITY], closure)
    else:
        closure = lag + held_still[DENSITY]
        bias = _signed_sum(discretization[DENSITY], closure)
    bars = np.hypot(noise, bias)
    sizes = relative_error(density + np.array([bars, noise, discretization[DENSITY], closure]), density)
    total, noise_size, discretization_size, closure_size = sizes.tolist()

    signal_size = 0.0
    if problem.field:
        signal_bars = np.sqrt(variance[SIGNAL] + discretization[SIGNAL] ** 2 + held_still[SIGNAL] ** 2)
        signal_size = relative_signal_size(signal_bars, rows[SIGNAL], initial_rows(problem, edges)[SIGNAL])
    return Estimate(rows, bars, total, noise_size, discretization_size, closure_size, signal_size)


def _signed_sum(one: Array, other: Array) -> Array:
    """For errors whose signs are known. They may cancel, but that is believed only down to a half."""
    return np.asarray(np.maximum(np.abs(one + other), np.hypot(one, other) / 2))
