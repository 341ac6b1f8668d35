"""One flight of sixteen walkers: until each one turns, or its step ends. There is a module for each way to fly.

A walker turns when the integral of its turning rate γ, the hazard, reaches a threshold that it drew at its last turn
from the unit exponential distribution. Unlike thinning, this makes the path a continuous function of the signal, so
walkers that share thresholds stay close.

Each module has one function,

    fly(walker, work, io, levels, slopes, span, threshold) -> Flight

`levels` and `slopes` are the sensed signal and its slope along the heading, at both ends of a step of length `span`;
between them they are linear in time. The internal variables are the first rows of `work`, and are advanced in place.
`io` is where a model's own functions are given their arguments, and leave their results.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from chemcli.arrays import Array
from chemcli.compiled.jit import allocating, inlined
from chemcli.compiled.lanes import WIDTH, Lanes

LEVEL, SLOPE, RATE, STATE = range(4)  # the rows of `io`. A user's derivatives follow the rows of the state
_WORK_ROWS = 4  # for each internal variable: itself, and three Runge–Kutta stages
INSTANT = 1e-9  # over a shorter flight, a change of level is only rounding
Pair = tuple[Lanes, Lanes]
# The time flown, the threshold left, whether the walker turned, the time at γ < 0, and the hazard's estimated error.
Flight = tuple[Lanes, Lanes, Lanes, Lanes, Lanes]

fly: Any = None  # a kernel that calls this is a template: `jit.specialised` puts one module's flight in its place


class Walker(NamedTuple):
    """A model as the kernels take it."""

    states: int
    longest_flight: float
    parameters: Array
    address: int  # of a user's compiled functions


@allocating
def workspace(walker: Walker) -> tuple[Array, Array]:
    """`work` and `io`."""
    return np.zeros(_WORK_ROWS * WIDTH * max(walker.states, 1)), np.zeros(WIDTH * (STATE + 2 * walker.states))


@inlined
def ramp_over(levels: Pair, span: Lanes) -> Lanes:
    """How fast the sensed signal rises along the path."""
    return (levels[1] - levels[0]) / max(span, INSTANT)
