"""The flight of a directional walker: γ = 1 − slope is constant, so the turn comes at threshold/γ.

The paper's fixed-step walk turns with the chance γ dt after each step dt. That is the hazard −ln(1 − γ dt) a step,
with the turn put off to the step's end.
"""

from __future__ import annotations

import numpy as np

from chemcli.arrays import TINY, Array
from chemcli.compiled.jit import inlined
from chemcli.compiled.lane_math import log
from chemcli.compiled.lanes import Lanes, convert, splat, where
from chemcli.micro.flights import Flight, Pair, Walker

MICRO_DT = 0  # of the parameters; zero for the walk in continuous time
_MOST_STEPS = 1e9  # fits an int32


@inlined
def fly(walker: Walker, work: Array, io: Array, levels: Pair, slopes: Pair, span: Lanes, threshold: Lanes) -> Flight:
    micro_dt = walker.parameters[MICRO_DT]
    first_slope, last_slope = slopes
    rate = 1 - min(max((first_slope + last_slope) * 0.5, -1), 1)
    if micro_dt > 0:
        rate = log(max(1 - rate * micro_dt, TINY)) * (-1 / micro_dt)
        steps = convert(min(threshold / (max(rate, TINY) * micro_dt), _MOST_STEPS), np.uint32) + 1
        wait = convert(steps, np.float64) * micro_dt
        turned = wait < span + micro_dt / 2
        flown = min(wait, span)
        rest = threshold - rate * flown  # a whole step overshoots
    else:
        wait = threshold / rate
        turned = wait < span
        flown = where(turned, wait, span)
        rest = where(turned, 0.0, threshold - rate * span)
    return flown, rest, turned, splat(0.0), splat(0.0)
