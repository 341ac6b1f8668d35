"""The kernel of the accurate scheme's teeth: mirrored pairs of walkers in a locally linear signal.

The two walkers of a pair start in opposite directions and share their thresholds. With no gradient their
displacements cancel exactly, so the noise in the drift is proportional to the drift, however weak that is. Looking
at them when the integral of their turning rate, the hazard, has a set value also keeps them from being caught out of
step, as they would be at a set time.

The thresholds of a replica come from a randomly shifted Korobov lattice. Each walker's are still independent and
exactly exponential, so nothing is biased, but together the walkers cover the possibilities evenly.
"""

from __future__ import annotations

import numpy as np

from chemcli.arrays import Array
from chemcli.compiled.jit import inlined
from chemcli.compiled.lanes import WIDTH, Lanes, any_lane, convert, lane_numbers, splat, store, total, where
from chemcli.walkers.flights import Walker, fly, workspace
from chemcli.walkers.streams import Stream, draw_where, exponential, shared_stream

MULTIPLIER = 844093  # the best of 60 tried, by the variance of drift and diffusivity with 256 to 16384 pairs
CHUNK = 1024  # the most pairs in one job
# What is summed over walkers at each look. ONWARD is the displacement along the first heading; LATE counts the
# walkers that ran out of time before they reached their hazard.
X, T, XX, XT, TT, ONWARD, LATE, CLAMPED, DEFECT = range(9)
Tooth = tuple[float, float, float, float, float]  # level, slope, trend, speed, and the lowest level there can be


@inlined
def _next_threshold(wanted: Lanes, point: Lanes, shifts: Stream) -> tuple[Lanes, Lanes, Stream]:
    shift, shifts = draw_where(wanted, shifts)
    threshold = convert(exponential(point + shift), np.float64)
    return threshold, where(wanted, point * MULTIPLIER, point), shifts


def run_pairs(
    first_job: int, jobs: int, pairs: int, key: Array, walker: Walker, tooth: Tooth, state: Array, looks: Array
) -> Array:
    """Sums for each job and look. Each replica has `pairs` pairs, a power of two. Lengths are in units of s.

    A look is a row (time, hazard, turns), and is taken at whichever comes first.
    """
    level, slope, trend, speed, floor = tooth
    words = np.empty(4 * WIDTH, np.uint32)
    work, io = workspace(walker)
    sums, size = np.zeros((jobs, len(looks), DEFECT + 1)), min(pairs, CHUNK)
    for job in range(jobs):
        replica, begin = divmod((first_job + job) * size, pairs)
        first_shifts = shared_stream(key, replica, words)
        for run in range(2 * size // WIDTH):
            point = (lane_numbers() + (begin + run // 2 * WIDTH)) * ((1 << 32) // pairs)
            threshold, point, shifts = _next_threshold(splat(True), point, first_shifts)
            for row in range(walker.states):
                store(work, row * WIDTH, state[row])
            side = -1.0 if run & 1 else 1.0
            heading = splat(side)
            x = now = hazard = turns = clamped = defect = splat(0.0)
            for look in range(len(looks)):
                until, goal, most = looks[look, 0], looks[look, 1], looks[look, 2]
                left = where((hazard < goal) & (turns < most), until - now, 0.0)
                while any_lane(left > 0):
                    span, along = min(left, walker.longest_flight), heading * slope
                    sensed = x * (slope * speed) + now * trend + level
                    levels = max(sensed, floor), max(sensed + (along * speed + trend) * span, floor)
                    nearer = min(threshold, max(goal - hazard, 0) + 1e-9)
                    flown, rest, reached, floored, error = fly(walker, work, io, levels, (along, along), span, nearer)
                    x, now = x + heading * flown, now + flown
                    hazard, threshold = hazard + (nearer - rest), threshold - (nearer - rest)
                    turned = reached & (threshold <= 0)
                    heading, turns = where(turned, -heading, heading), where(turned, turns + 1, turns)
                    left = where((hazard < goal) & (turns < most), left - flown, 0.0)
                    fresh, point, shifts = _next_threshold(turned, point, shifts)
                    threshold = where(turned, fresh, threshold)
                    clamped, defect = clamped + floored, defect + error
                late = where(hazard < goal, 1.0, 0.0)
                found = x, now, x * x, x * now, now * now, x * side, late, clamped, defect
                for quantity in range(len(found)):
                    sums[job, look, quantity] += total(found[quantity])
    return sums
