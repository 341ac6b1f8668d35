"""The kernel of the paper's steps (a1) to (b2) for walkers without internal state: lift, heal, run and count.

Positions are float32 offsets from the tooth's mesh point, in units of the distance run in one tick. One Poisson
process spans the whole burst, so putting the walkers back costs no extra events.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from chemcli.arrays import Array
from chemcli.compiled.jit import inlined, kernel
from chemcli.compiled.lanes import WIDTH, Lanes, any_lane, convert, lane_numbers, splat, total, where
from chemcli.micro.streams import Stream, draw, open_stream, uniform, waiting_time

CHUNK = 1 << 14  # walkers in one job: small enough to balance threads and to count in float32
GROUP, FIRST_WALKER, WALKERS = range(3)  # the columns of a job


class Schedule(NamedTuple):
    """In ticks."""

    healing_step: Any
    healing_ends: Any
    first_count: Any
    second_count: Any
    mean_wait: Any


class Chances(NamedTuple):
    """That a candidate turn is real: at the mesh point, and how that changes with the offset on either side of it."""

    rightward: float
    rightward_on_left: float
    rightward_on_right: float
    leftward: float
    leftward_on_left: float
    leftward_on_right: float


Ahead = tuple[Lanes, Stream]  # the next wait, and the stream after it


@inlined
def _lift(quantile: Lanes, tilt: float) -> Lanes:
    """The point of [-1, 1] at this quantile of the density 1 + tilt * x, in a form that is exact at tilt = 0."""
    shifted = quantile * 4 + (tilt - 2)
    return shifted / (math.sqrt(max(shifted * tilt + 1, 0)) + 1)


@inlined
def _burst(
    start: Lanes, heading: Lanes, ahead: Ahead, chances: Chances, schedule: Schedule, discrete: bool
) -> tuple[Lanes, Lanes, Ahead]:
    """The positions at the two counts."""
    step, healed, first, last, mean = schedule
    now = splat(np.float32(0))
    x = at_first = start
    wait, stream = ahead
    while True:
        then = min(now + wait, last)
        # Drawn a turn early, so that the test that ends the loop does not wait for a logarithm.
        bits, stream = draw(stream)
        wait = waiting_time(bits, mean, discrete)
        # A turn that ends a healing step comes before the walker is put back.
        steps = convert(convert((then - 0.5 if discrete else then) * (np.float32(1) / step), np.uint32), np.float32)
        put_back = min(steps * step, healed)
        x = where(put_back >= now, start, x) + heading * (then - max(now, put_back))
        at_first = where(now <= first, x - heading * (then - first), at_first)
        now = then
        if not any_lane(now < last):
            return at_first, x, (wait, stream)
        bits, stream = draw(stream)
        # The rate is linear on each side of the mesh point, where the paper's signal has its kinks.
        rightward = heading > 0
        on_left = where(rightward, splat(chances.rightward_on_left), chances.leftward_on_left)
        on_right = where(rightward, splat(chances.rightward_on_right), chances.leftward_on_right)
        at_point = where(rightward, splat(chances.rightward), chances.leftward)
        chance = x * where(x < 0, on_left, on_right) + at_point
        heading = where(uniform(bits) <= chance, -heading, heading)


@kernel
def run_teeth(
    jobs: Array, tilts: Array, chances: Array, key: Array, first_job: int, schedule: Schedule, discrete: bool
) -> Array:
    """For each job, the net number of walkers that have crossed leftward at each of the two counts.

    `tilts` and `chances` have a row for each group of walkers (`lifting`).
    """
    words = np.empty(4 * WIDTH, np.uint32)
    crossed = np.zeros((len(jobs), 2), np.int64)
    reach = schedule.second_count - schedule.healing_ends
    lane = convert(lane_numbers(), np.float32)
    heading = 1 - convert(lane_numbers() & 1, np.float32) * 2
    for job in range(len(jobs)):
        tooth = jobs[job, GROUP]
        begin = jobs[job, FIRST_WALKER]
        walkers = jobs[job, WALKERS]
        bits, stream = draw(open_stream(key, first_job + job, words))
        wait = waiting_time(bits, schedule.mean_wait, discrete)
        own = chances[tooth]
        tilt = tilts[tooth]
        share = 1 / walkers
        row = Chances(own[0], own[1], own[2], own[3], own[4], own[5])
        early = late = splat(np.float32(0))
        for index in range(begin, min(begin + CHUNK, walkers), WIDTH):
            bits, stream = draw(stream)
            start = _lift((lane + uniform(bits)) * share + index * share, tilt) * reach
            if discrete:
                at_first, at_last, (wait, stream) = _burst(start, heading, (wait, stream), row, schedule, True)
            else:
                at_first, at_last, (wait, stream) = _burst(start, heading, (wait, stream), row, schedule, False)
            real = where(lane < min(walkers - index, WIDTH), splat(np.float32(1)), 0)
            began_left = where(start < 0, real, 0)
            early += where(at_first < 0, real, 0) - began_left
            late += where(at_last < 0, real, 0) - began_left
        crossed[job, 0] = total(early)
        crossed[job, 1] = total(late)
    return crossed
