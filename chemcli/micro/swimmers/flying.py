"""The kernel for swimmers with a memory, and for any model that a user writes.

A step is one of the line's `flights`: along its straight path the sensed signal is taken as linear in time, and the
swimmer turns when its hazard reaches a threshold. The step is shortened until the signal at its middle lies near that
chord. Thresholds and the waits for kicks have no memory, so each step draws its own.
"""

from __future__ import annotations

import numpy as np

from chemcli.arrays import TINY, Array
from chemcli.compiled.jit import called, inlined
from chemcli.compiled.lanes import WIDTH, Lanes, any_lane, convert, load, splat, store, total, where
from chemcli.compiled.programs import Program, own_copy
from chemcli.micro.flights import INSTANT, Pair, Walker, fly, workspace
from chemcli.micro.streams import draw, exponential, open_stream
from chemcli.micro.swimmers.blocks import ABSORBED, BLOCK, TUMBLING, put_back, take
from chemcli.micro.swimmers.headings import Gait, redirect
from chemcli.micro.swimmers.paths import Route, ahead, land, plan
from chemcli.micro.swimmers.senses import Gridded, sense
from chemcli.micro.swimmers.vectors import Vector, dot
from chemcli.micro.swimmers.walls import Walls
from chemcli.micro.swimmers.window import CLAMPED, DEFECT, Window

NEVER = 1e30  # a wait or a threshold that is not reached, and with which arithmetic stays finite
_SAFETY = 0.8  # on the step at which the sag, which grows as its square, would just be allowed
_MOST_RETRIES = 5
_DEEPEST_CUT = 0.25  # of a step, at one retry
_SHORTEST_STRIDE = 1e-3  # of the longest step


@called
def _sensed(signal: Program, grid: Gridded, position: Vector, heading: Vector, time: Lanes) -> Pair:
    return sense(signal, grid, position, heading, time)


@inlined
def _chord(
    window: Window,
    walls: Walls,
    signal: Program,
    grid: Gridded,
    route: Route,
    position: Vector,
    heading: Vector,
    time: Lanes,
    level: Lanes,
) -> tuple[Lanes, Lanes, Pair, Lanes]:
    """The step's length, the level at its end, the slopes at both ends, and the length to try next."""
    span = route.span
    for retry in range(_MOST_RETRIES + 1):
        middle, middle_slope = _sensed(
            signal, grid, ahead(walls, route, position, span * 0.5), heading, time + span * 0.5
        )
        last, last_slope = _sensed(signal, grid, ahead(walls, route, position, span), heading, time + span)
        sag = abs(middle - (level + last) * 0.5)
        allowed = span * _SAFETY * np.sqrt(window.sag / max(sag, TINY))
        is_too_long = (sag > window.sag) & (span > INSTANT)
        if retry == _MOST_RETRIES or not any_lane(is_too_long):
            break
        span = where(is_too_long, max(allowed, span * _DEEPEST_CUT), span)
    stride = min(max(allowed, window.longest_step * _SHORTEST_STRIDE), window.longest_step)
    return span, where(span > INSTANT, last, level), (middle_slope * 2 - last_slope, last_slope), stride


def swim(
    places: Array,
    poses: Array,
    first_block: int,
    key: Array,
    window: Window,
    gait: Gait,
    walls: Walls,
    flow: Program,
    signal: Program,
    grid: Gridded,
    walker: Walker,
) -> Array:
    words = np.empty(4 * WIDTH, np.uint32)
    work, io = workspace(walker)
    flow = own_copy(flow)
    signal = own_copy(signal)
    between_kicks = 1 / max(gait.kick_rate, 1 / NEVER)
    tallies = np.zeros((len(places), 2))
    for block in range(len(places)):
        stream = open_stream(key, first_block + block, words)
        for start in range(0, BLOCK, WIDTH):
            position, heading, own_speed, phase = take(places[block], poses[block], start)
            for row in range(walker.states):
                store(work, row * WIDTH, load(places[block], (gait.dimension + row) * BLOCK + start))
            time_left = where(phase < ABSORBED, window.duration, 0.0)
            level, _ = _sensed(signal, grid, position, heading, window.end - time_left)
            stride = splat(window.longest_step)
            clamped = defect = splat(0.0)
            while any_lane(time_left > 0):
                is_swimming = time_left > 0
                is_tumbling = (phase & TUMBLING) != 0
                speed = where(is_tumbling, 0.0, own_speed)
                time = window.end - time_left
                bits, stream = draw(stream)
                wait = convert(exponential(bits), np.float64) * where(is_tumbling, gait.tumble_duration, between_kicks)
                route = plan(walls, flow, position, heading, speed, time, min(min(wait, stride), time_left))
                span, last, slopes, stride = _chord(window, walls, signal, grid, route, position, heading, time, level)

                bits, stream = draw(stream)
                threshold = where(is_tumbling, NEVER, max(convert(exponential(bits), np.float64), TINY))
                flown, _, turns, time_clamped, error = fly(walker, work, io, (level, last), slopes, span, threshold)
                position, heading, absorbed = land(walls, flow, route, position, heading, speed, time, flown)
                # The next chord starts from what was really sensed on this one, so their errors do not add up.
                level = level + (last - level) * (flown / max(span, TINY))
                clamped = clamped + time_clamped
                defect = defect + where(is_swimming, error + (level + dot(position, position)) * 0, 0.0)

                is_due = is_swimming & (flown >= wait) & ~turns
                phase = where(is_due & is_tumbling, phase ^ TUMBLING, phase)
                bits, stream = draw(stream)
                heading, phase = redirect(gait, heading, phase, turns & is_swimming, is_due & ~is_tumbling, bits)
                phase = where(is_swimming & (absorbed > 0), phase | ABSORBED, phase)
                time_left = where(phase < ABSORBED, time_left - flown, 0.0)
            put_back(places[block], poses[block], start, position, heading, phase)
            for row in range(walker.states):
                store(places[block], (gait.dimension + row) * BLOCK + start, load(work, row * WIDTH))
            tallies[block, CLAMPED] += total(clamped)
            tallies[block, DEFECT] += total(defect)
    return tallies
