"""Step control: how wrong a step was, and how long the next should be.

A step of length h moves the state by h times a mean derivative. That mean's error e is `Method.error_weight` times the
difference between the last stage's derivative and the next step's first. Both belong to the step's end, except in
Euler's method, whose only stage is at its start. The step is accepted if

    ratio = e / (tolerance × the mean derivative's size) ≤ 1.

The allowance is a share of the step's own change, so the errors add up to that share of the whole change, however many
steps there are. If the ratio grows as h^p, the next step is h × ratio^(−1/p), within bounds.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from chemcli.solvers.methods import Method
from chemcli.solvers.stepper import Burst, Stepper

NOISE_MARGIN = 2.0  # standard errors that a difference must exceed to count as truncation
_STANDSTILL = 1e-3  # of the state's scale over the time so far: a derivative below it counts as none
_SAFETY = 0.9  # aims under the allowance, since a rejected step is wasted
_MOST_GROWTH, _MOST_SHRINKAGE = 2.0, 0.2  # in one step, beyond which the power law is not to be trusted
_LEAST_RATIO = 1e-12


class StepError(NamedTuple):
    motion: float  # the size of the step's mean derivative
    error: float  # and of that derivative's error


def beyond_noise(stepper: Stepper, one: Burst, other: Burst) -> float:
    """How much two derivatives differ. Shorter steps cannot reduce noise, so it must not shorten them."""
    variance = sum(stepper.size(burst.noise) ** 2 for burst in (one, other) if burst.noise is not None)
    return math.sqrt(max(stepper.size(one.derivative - other.derivative) ** 2 - NOISE_MARGIN**2 * variance, 0.0))


def explicit_error(stepper: Stepper, method: Method, bursts: list[Burst], after: Burst) -> StepError:
    """`bursts` are the step's stages, and `after` starts the next step."""
    first = bursts[0]
    motion = max(stepper.size(first.derivative), stepper.size(after.derivative))
    error = method.error_weight * beyond_noise(stepper, bursts[-1], after)
    if len(bursts) == 1:  # a step that ends within its first burst has no stages
        return StepError(motion, error)
    # Both derivatives above belong to one time, so they cannot see a forcing that changes during the step. If the
    # derivative changes by the share r, as an exponential's would, the first term left out is r^order/(order+1)!.
    change = max(beyond_noise(stepper, first, burst) for burst in bursts[1::2])
    motion = max(motion, change / 2)
    left_out = change * (change / (motion or 1)) ** (method.order - 1) / math.factorial(method.order + 1)
    return StepError(motion, max(error, left_out))


def error_ratio(step: StepError, scale_over_time: float, tolerance: float) -> float:
    if not math.isfinite(step.error):
        return math.inf
    allowed = tolerance * (step.motion + _STANDSTILL * scale_over_time)
    return step.error / allowed if allowed > 0 else 0.0


def step_factor(error_order: int, ratio: float) -> float:
    ideal = max(ratio, _LEAST_RATIO) ** (-1 / error_order)
    return float(min(_MOST_GROWTH, max(_MOST_SHRINKAGE, _SAFETY * ideal)))
