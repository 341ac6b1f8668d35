"""The kernel for directional swimmers, which turn at the rate γ = 1 − e·∇S.

Events come at a constant rate Λ, that of the kicks plus at least the largest γ. Each is a kick, or a turn with the
chance γ/Λ, or nothing (thinning: Lewis and Shedler, 1979). In still fluid the walk is then exact in continuous time.
The wait for an event has no memory, so it is drawn anew after a wall.
"""

from __future__ import annotations

import numpy as np

from chemcli.arrays import Array
from chemcli.compiled.jit import kernel
from chemcli.compiled.lanes import WIDTH, any_lane, convert, splat, total, where
from chemcli.compiled.programs import Program, own_copy
from chemcli.micro.streams import draw, exponential, open_stream, uniform
from chemcli.micro.swimmers.blocks import ABSORBED, BLOCK, TUMBLING, put_back, take
from chemcli.micro.swimmers.headings import Gait, redirect
from chemcli.micro.swimmers.paths import fly_folded, land, plan
from chemcli.micro.swimmers.senses import Gridded, sense
from chemcli.micro.swimmers.vectors import dot
from chemcli.micro.swimmers.walls import Walls
from chemcli.micro.swimmers.window import DEFECT, Window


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
    event_rate = gait.kick_rate + 1 + window.steepest
    tallies = np.zeros((len(places), 2))
    for block in range(len(places)):
        stream = open_stream(key, first_block + block, words)
        for start in range(0, BLOCK, WIDTH):
            position, heading, own_speed, phase = take(places[block], poses[block], start)
            time_left = where(phase < ABSORBED, window.duration, 0.0)
            slopes = splat(0.0)  # summed only so that a NaN is heard of
            while any_lane(time_left > 0):
                is_tumbling = (phase & TUMBLING) != 0
                speed = where(is_tumbling, 0.0, own_speed)
                bits, stream = draw(stream)
                wait = convert(exponential(bits), np.float64) * where(is_tumbling, gait.tumble_duration, 1 / event_rate)
                flown = min(min(wait, window.longest_step), time_left)
                if walls.is_plain:
                    position, heading = fly_folded(walls, position, heading, speed * flown)
                else:
                    time = window.end - time_left
                    route = plan(walls, flow, position, heading, speed, time, flown)
                    flown = route.span
                    position, heading, absorbed = land(walls, flow, route, position, heading, speed, time, flown)
                    phase = where(absorbed > 0, phase | ABSORBED, phase)
                is_due = (flown >= wait) & (time_left > 0)
                time_left = where(phase < ABSORBED, time_left - flown, 0.0)

                _, slope = sense(signal, grid, position, heading, window.end - time_left)
                slopes = slopes + where(is_due, slope, 0.0)
                bits, stream = draw(stream)
                mark = convert(uniform(bits), np.float64) * event_rate
                is_event = is_due & ~is_tumbling
                is_kicked = is_event & (mark < gait.kick_rate)
                turns = is_event & ~is_kicked & (mark < gait.kick_rate + 1 - slope)
                phase = where(is_due & is_tumbling, phase ^ TUMBLING, phase)
                bits, stream = draw(stream)
                heading, phase = redirect(gait, heading, phase, turns, is_kicked, bits)
            put_back(places[block], poses[block], start, position, heading, phase)
            tallies[block, DEFECT] += total(slopes + dot(position, position)) * 0
    return tallies
