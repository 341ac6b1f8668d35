"""The flight of a model that is given by functions: one Runge–Kutta step of its state y and its hazard.

The step is Bogacki and Shampine's, of third order. Its stages k1, k2, k3 are at 0, 1/2 and 3/4 of the step, and k4 is
at its end:

    change = (2 k1 + 3 k2 + 4 k3)/9,    error = (−5 k1 + 6 k2 + 8 k3 − 9 k4)/72.

Within the step, the cubic with the end slopes k1 and k4 gives the time of the turn and the state at that time.
"""

from __future__ import annotations

import math

import numpy as np

from chemcli.arrays import Array
from chemcli.compiled.jit import inlined, kernel
from chemcli.compiled.lanes import WIDTH, Lanes, call_address, load, store, where
from chemcli.micro.flights import LEVEL, RATE, SLOPE, STATE, Flight, Pair, Walker, workspace

FASTEST_TURNING = 1e6  # beyond it a model counts as broken, since the run would never end
_NEWTON_STEPS = 3


@inlined
def _between(ends: Pair, fraction: float) -> Lanes:
    first, last = ends
    return first + (last - first) * fraction


@inlined
def _stage(walker: Walker, io: Array, levels: Pair, slopes: Pair, fraction: float) -> Lanes:
    """Call the model on the state in `io`, this far through the step. Returns γ, and leaves y′ in `io`."""
    store(io, LEVEL * WIDTH, _between(levels, fraction))
    store(io, SLOPE * WIDTH, _between(slopes, fraction))
    call_address(walker.address, io, walker.parameters)
    rate = load(io, RATE * WIDTH)
    return where(rate < FASTEST_TURNING, rate, math.nan)


@inlined
def _hermite(start: Lanes, change: Lanes, first: Lanes, last: Lanes, at: Lanes) -> Pair:
    """The cubic with this change and these end derivatives over [0, 1]: its value and its derivative."""
    cubic = first + last - change * 2
    square = change - first - cubic
    return start + at * (first + at * (square + at * cubic)), first + at * (square * 2 + at * cubic * 3)


@inlined
def fly(walker: Walker, work: Array, io: Array, levels: Pair, slopes: Pair, span: Lanes, threshold: Lanes) -> Flight:
    size = walker.states * WIDTH
    k1, k2, change = size, 2 * size, 3 * size  # where these rows start in `work`
    trial = STATE * WIDTH  # and these in `io`
    derivative = trial + size
    for i in range(0, size, WIDTH):
        store(io, trial + i, load(work, i))
    hazard1 = max(_stage(walker, io, levels, slopes, 0.0), 0) * span
    for i in range(0, size, WIDTH):
        store(work, k1 + i, load(io, derivative + i) * span)
        store(io, trial + i, load(work, i) + load(work, k1 + i) * 0.5)
    middle_rate = _stage(walker, io, levels, slopes, 0.5)
    hazard2 = max(middle_rate, 0) * span
    for i in range(0, size, WIDTH):
        store(work, k2 + i, load(io, derivative + i) * span)
        store(io, trial + i, load(work, i) + load(work, k2 + i) * 0.75)
    hazard3 = max(_stage(walker, io, levels, slopes, 0.75), 0) * span
    for i in range(0, size, WIDTH):
        whole = (load(work, k1 + i) * 2 + load(work, k2 + i) * 3 + load(io, derivative + i) * span * 4) * (1 / 9)
        store(work, change + i, whole)
        store(io, trial + i, load(work, i) + whole)
    hazard4 = max(_stage(walker, io, levels, slopes, 1.0), 0) * span

    hazard = (hazard1 * 2 + hazard2 * 3 + hazard3 * 4) * (1 / 9)
    turned = hazard > threshold
    share = where(turned, threshold / hazard, 1.0)  # of the step that is flown
    for _ in range(_NEWTON_STEPS):
        miss, growth = _hermite(-threshold, hazard, hazard1, hazard4, share)
        corrected = share - miss / max(growth, hazard * 0.1)
        share = where(turned, min(max(corrected, share * 0.25), 1), 1.0)
    for i in range(0, size, WIDTH):
        k4 = load(io, derivative + i) * span
        state, _ = _hermite(load(work, i), load(work, change + i), load(work, k1 + i), k4, share)
        store(work, i, state)
    error = abs(hazard2 * 6 + hazard3 * 8 - hazard1 * 5 - hazard4 * 9) * (1 / 72) * share
    flown = span * share
    return flown, where(turned, 0.0, threshold - hazard), turned, where(middle_rate < 0, flown, 0.0), error


@kernel
def tabulate_rules(walker: Walker, given: Array) -> Array:
    """Rows of γ and then y′, from rows of the level, the slope and then y. They hold whole vectors."""
    _, io = workspace(walker)
    found = np.zeros((1 + walker.states, given.shape[1]))
    for i in range(0, given.shape[1] - WIDTH + 1, WIDTH):
        level = load(given[LEVEL], i)
        slope = load(given[SLOPE], i)
        for row in range(walker.states):
            store(io, (STATE + row) * WIDTH, load(given[2 + row], i))
        _stage(walker, io, (level, level), (slope, slope), 0.0)
        store(found[0], i, load(io, RATE * WIDTH))  # however huge
        for row in range(walker.states):
            store(found[1 + row], i, load(io, (STATE + walker.states + row) * WIDTH))
    return found
