"""The kernel for directional swimmers, which turn at the rate γ = 1 − e·∇S.

Events come at a constant rate Λ, that of the kicks plus at least the largest γ. Each is a kick, or a turn with the
chance γ/Λ, or nothing (thinning: Lewis and Shedler, 1979). In still fluid the walk is then exact in continuous time.
The wait for an event has no memory, so it is drawn anew after a wall.
"""

from __future__ import annotations

import numpy as np

from chemcli.arrays import Array
from chemcli.compiled.jit import inlined, kernel
from chemcli.compiled.lanes import WIDTH, Lanes, any_lane, convert, splat, total, where
from chemcli.compiled.programs import Program, own_copy
from chemcli.micro.streams import Stream, draw, exponential, open_stream, uniform
from chemcli.micro.swimmers.blocks import ABSORBED, BLOCK, TUMBLING, Swimmers, put_back, take
from chemcli.micro.swimmers.headings import Gait, redirect
from chemcli.micro.swimmers.paths import fly_folded, land, plan
from chemcli.micro.swimmers.senses import Gridded, sense, sense_formula
from chemcli.micro.swimmers.vectors import Vector, dot
from chemcli.micro.swimmers.walls import Walls
from chemcli.micro.swimmers.window import DEFECT, Window


@inlined
def _meet_event(
    gait: Gait, event_rate: float, heading: Vector, phase: Lanes, is_due: Lanes, slope: Lanes, stream: Stream
) -> tuple[Vector, Lanes, Stream]:
    """A kick, a turn, the end of a tumble, or nothing."""
    bits, stream = draw(stream)
    mark = uniform(bits) * event_rate - gait.kick_rate
    is_tumbling = (phase & TUMBLING) != 0
    is_kicked = is_due & ~is_tumbling & (mark < 0)
    turns = is_due & ~is_tumbling & ~is_kicked & (mark < 1 - slope)
    bits, stream = draw(stream)
    heading, phase = redirect(
        gait, heading, where(is_due & is_tumbling, phase ^ TUMBLING, phase), turns, is_kicked, bits
    )
    return heading, phase, stream


@inlined
def _wait(gait: Gait, event_rate: float, is_tumbling: Lanes, stream: Stream) -> tuple[Lanes, Stream]:
    bits, stream = draw(stream)
    return exponential(bits) * where(is_tumbling, gait.tumble_duration, splat(np.float32(1 / event_rate))), stream


@inlined
def _in_a_plain_box(
    swimmers: Swimmers, stream: Stream, window: Window, gait: Gait, walls: Walls, signal: Program
) -> tuple[Swimmers, Stream, Lanes]:
    """Sixteen swimmers through the window. Also returns the sum of their slopes, only so that a NaN is heard of.

    Only positions need double precision here. A window has a few thousand steps at most, which float32 can time.
    """
    position, heading, own_speed, phase = swimmers
    speed = convert(own_speed, np.float32)
    event_rate = gait.kick_rate + 1 + window.steepest
    time_left = where(phase < ABSORBED, splat(np.float32(window.duration)), 0)
    slopes = splat(np.float32(0))
    while any_lane(time_left > 0):
        is_tumbling = (phase & TUMBLING) != 0
        wait, stream = _wait(gait, event_rate, is_tumbling, stream)
        limit = min(time_left, window.longest_step)
        flown = min(wait, limit)
        position, heading = fly_folded(walls, position, heading, where(is_tumbling, 0, speed * flown))
        time_left = time_left - flown
        _, slope = sense_formula(signal, position, heading, window.end - convert(time_left, np.float64))
        slope = convert(slope, np.float32)
        slopes = where(wait < limit, slopes + slope, slopes)
        heading, phase, stream = _meet_event(gait, event_rate, heading, phase, wait < limit, slope, stream)
    return Swimmers(position, heading, own_speed, phase), stream, convert(slopes, np.float64)


@inlined
def _anywhere(
    swimmers: Swimmers,
    stream: Stream,
    window: Window,
    gait: Gait,
    walls: Walls,
    flow: Program,
    signal: Program,
    grid: Gridded,
) -> tuple[Swimmers, Stream, Lanes]:
    """The same, with steps that end at walls."""
    position, heading, own_speed, phase = swimmers
    event_rate = gait.kick_rate + 1 + window.steepest
    time_left = where(phase < ABSORBED, window.duration, 0.0)
    slopes = splat(0.0)
    while any_lane(time_left > 0):
        is_tumbling = (phase & TUMBLING) != 0
        speed = where(is_tumbling, 0.0, own_speed)
        short_wait, stream = _wait(gait, event_rate, is_tumbling, stream)
        wait = convert(short_wait, np.float64)
        time = window.end - time_left
        route = plan(walls, flow, position, heading, speed, time, min(min(wait, window.longest_step), time_left))
        position, heading, absorbed = land(walls, flow, route, position, heading, speed, time, route.span)
        phase = where((absorbed > 0) & (time_left > 0), phase | ABSORBED, phase)
        is_due = (route.span >= wait) & (time_left > 0)
        time_left = where(phase < ABSORBED, time_left - route.span, 0.0)
        _, slope = sense(signal, grid, position, heading, window.end - time_left)
        slopes = where(is_due, slopes + slope, slopes)
        heading, phase, stream = _meet_event(
            gait, event_rate, heading, phase, is_due, convert(slope, np.float32), stream
        )
    return Swimmers(position, heading, own_speed, phase), stream, slopes


@kernel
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
) -> Array:
    words = np.empty(4 * WIDTH, np.uint32)
    flow = own_copy(flow)
    signal = own_copy(signal)
    tallies = np.zeros((len(places), 2))
    for block in range(len(places)):
        stream = open_stream(key, first_block + block, words)
        for start in range(0, BLOCK, WIDTH):
            swimmers = take(places[block], poses[block], start)
            if walls.is_plain and not grid.values.size:
                swimmers, stream, slopes = _in_a_plain_box(swimmers, stream, window, gait, walls, signal)
            else:
                swimmers, stream, slopes = _anywhere(swimmers, stream, window, gait, walls, flow, signal, grid)
            put_back(places[block], poses[block], start, swimmers.position, swimmers.heading, swimmers.phase)
            tallies[block, DEFECT] += total(slopes + dot(swimmers.position, swimmers.position)) * 0
    return tallies
