"""The teeth's kernel: antithetic pairs of walkers, in a signal that is linear in space and time.

    S(x, t) = level + slope × x + trend × t.

The two walkers of a pair start at x = 0 in opposite directions, and share the thresholds at which they turn
(`micro.flights`). With no slope their displacements cancel exactly, so the noise in the drift is proportional to the
drift, however weak that is. Looking at them when their hazard, the integral of γ, has a set value also keeps them from
being caught out of step, as they would be at a set time.

The thresholds come from a randomly shifted Korobov lattice. Of P pairs, pair i takes its n-th from the uniform number

    u = (i aⁿ/P + shift_n) mod 1,

where each replica draws its own shifts. So a walker's thresholds are independent and exactly exponential, and nothing
is biased; but together the pairs cover the possibilities evenly.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from chemcli.arrays import Array
from chemcli.compiled.jit import inlined
from chemcli.compiled.lanes import WIDTH, Lanes, any_lane, convert, lane_numbers, splat, store, total, where
from chemcli.micro.flights import Walker, fly, workspace
from chemcli.micro.streams import Stream, draw_where, exponential, shared_stream

MULTIPLIER = 844093  # a. The best of 60 tried, by the variance of drift and diffusivity with 256 to 16384 pairs
CHUNK = 1024  # the most pairs in one job
_JUST_PAST = 1e-9  # so that rounding cannot leave a walker short of the hazard that it flew to
# A look is a row of these three limits, and is taken at whichever a walker reaches first.
TIME, HAZARD, TURNS = range(3)
# What is summed over walkers at each look, from the displacement x and the time t. ONWARD is x along the first
# heading; LATE counts the walkers that ran out of time before their hazard; the last two are for the `Tally`.
X, T, XX, XT, TT, ONWARD, LATE, CLAMPED, DEFECT = range(9)


class LinearSignal(NamedTuple):
    level: float
    slope: float
    trend: float
    speed: float  # s. With zero, a walker feels the slope but stays at one level
    floor: float  # the lowest level there can be


@inlined
def _next_threshold(wanted: Lanes, lattice: Lanes, shifts: Stream) -> tuple[Lanes, Lanes, Stream]:
    """`lattice` is i aⁿ/P, as a fraction of 2^32. It and the shifts move on only in the lanes that are `wanted`."""
    shift, shifts = draw_where(wanted, shifts)
    threshold = convert(exponential(lattice + shift), np.float64)
    return threshold, where(wanted, lattice * MULTIPLIER, lattice), shifts


def run_pairs(
    first_job: int, jobs: int, pairs: int, key: Array, walker: Walker, signal: LinearSignal, state: Array, looks: Array
) -> Array:
    """Sums by job, look and quantity. Each replica has `pairs` pairs, a power of two. Lengths are divided by s."""
    words = np.empty(4 * WIDTH, np.uint32)
    work, io = workspace(walker)
    sums = np.zeros((jobs, len(looks), DEFECT + 1))
    size = min(pairs, CHUNK)
    for job in range(jobs):
        replica, first_pair = divmod((first_job + job) * size, pairs)
        first_shifts = shared_stream(key, replica, words)
        # Sixteen walkers at a time: those that start rightward, and then their partners.
        for run in range(2 * size // WIDTH):
            first_heading = -1.0 if run & 1 else 1.0
            lattice = (lane_numbers() + (first_pair + run // 2 * WIDTH)) * ((1 << 32) // pairs)
            threshold, lattice, shifts = _next_threshold(splat(True), lattice, first_shifts)
            for row in range(walker.states):
                store(work, row * WIDTH, state[row])
            heading = splat(first_heading)
            x = now = hazard = turns = clamped = defect = splat(0.0)
            for look in range(len(looks)):
                hazard_goal = looks[look, HAZARD]
                most_turns = looks[look, TURNS]
                time_left = where((hazard < hazard_goal) & (turns < most_turns), looks[look, TIME] - now, 0.0)
                while any_lane(time_left > 0):
                    span = min(time_left, walker.longest_flight)
                    slope = heading * signal.slope
                    here = x * (signal.slope * signal.speed) + now * signal.trend + signal.level
                    ahead = here + (slope * signal.speed + signal.trend) * span
                    levels = (max(here, signal.floor), max(ahead, signal.floor))
                    # The flight ends at the walker's next turn, or at the look if that comes sooner.
                    stop = min(threshold, max(hazard_goal - hazard, 0) + _JUST_PAST)
                    flight = fly(walker, work, io, levels, (slope, slope), span, stop)
                    flown, short_of_stop, reached_stop, time_clamped, error = flight
                    x = x + heading * flown
                    now = now + flown
                    hazard = hazard + (stop - short_of_stop)
                    threshold = threshold - (stop - short_of_stop)
                    turned = reached_stop & (threshold <= 0)
                    heading = where(turned, -heading, heading)
                    turns = where(turned, turns + 1, turns)
                    time_left = where((hazard < hazard_goal) & (turns < most_turns), time_left - flown, 0.0)
                    fresh, lattice, shifts = _next_threshold(turned, lattice, shifts)
                    threshold = where(turned, fresh, threshold)
                    clamped = clamped + time_clamped
                    defect = defect + error
                late = where(hazard < hazard_goal, 1.0, 0.0)
                found = (x, now, x * x, x * now, now * now, x * first_heading, late, clamped, defect)
                for quantity in range(len(found)):
                    sums[job, look, quantity] += total(found[quantity])
    return sums
