"""One step of a swimmer: its velocity, the wall that may end it, and where it lands.

In still fluid a step is straight and exact, and a wall reflects it like a mirror. A flow u carries the swimmer and,
as it does a sphere, turns it at half the vorticity (Jeffery, 1922):

    x′ = s e + u(x, t),    e′ = (∇ × u)/2 × e.

That is integrated by the midpoint rule, in steps that `problem/pacing.py` keeps short.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from chemcli.compiled.jit import called, inlined
from chemcli.compiled.lane_math import multiply_add
from chemcli.compiled.lanes import Lanes, any_lane, splat, where
from chemcli.compiled.programs import Program, output, run, set_input
from chemcli.micro.swimmers.vectors import (
    Vector,
    X,
    Y,
    Z,
    along,
    as_heading,
    choose,
    cross,
    dot,
    double,
    mirrored,
    single,
    times,
)
from chemcli.micro.swimmers.walls import Hit, Walls, first_wall

FLOW_INPUTS = ("x", "y", "z", "t")
_TIME = 3
_SPIN = 3  # where half the vorticity starts among a flow's outputs, after the velocity
_SHORTEST_IN_A_FLOW = 0.02  # mean runs, of a step that meets a wall: a flow can pin a swimmer, and time must still pass
_MOST_TURNING = 0.5  # radians in a step: ten times what the steps are chosen for
_MOST_BOUNCES = 8  # within one such step. After them the swimmer rests in its corner


class Route(NamedTuple):
    velocity: Vector
    span: Lanes
    hit: Hit


@inlined
def has_flow(flow: Program) -> bool:
    return flow.outputs.size > 0


@called
def current_at(flow: Program, position: Vector, time: Lanes) -> tuple[Vector, Vector]:
    for axis in range(3):
        set_input(flow, axis, position[axis])
    set_input(flow, _TIME, time)
    run(flow)
    spin = (output(flow, _SPIN + X), output(flow, _SPIN + Y), output(flow, _SPIN + Z))
    return (output(flow, X), output(flow, Y), output(flow, Z)), spin


@inlined
def within(walls: Walls, position: Vector) -> Vector:
    """A step to a wall may overshoot it by rounding."""
    return (
        min(max(position[X], walls.low[X]), walls.high[X]),
        min(max(position[Y], walls.low[Y]), walls.high[Y]),
        min(max(position[Z], walls.low[Z]), walls.high[Z]),
    )


@inlined
def _folded(place: Lanes, heading: Lanes, low: float, high: float) -> tuple[Lanes, Lanes]:
    inside = min(max(place, low), high)
    return multiply_add(inside, 2, -place), where(inside == place, heading, -heading)


@inlined
def fly_folded(walls: Walls, position: Vector, heading: Vector, distance: Lanes) -> tuple[Vector, Vector]:
    """In a plain box the axes reflect apart, so a step that is shorter than the box need not end at its walls."""
    step = double(times(heading, distance))
    x, heading_x = _folded(position[X] + step[X], heading[X], walls.low[X], walls.high[X])
    y, heading_y = _folded(position[Y] + step[Y], heading[Y], walls.low[Y], walls.high[Y])
    z, heading_z = _folded(position[Z] + step[Z], heading[Z], walls.low[Z], walls.high[Z])
    return (x, y, z), (heading_x, heading_y, heading_z)


@inlined
def plan(
    walls: Walls, flow: Program, position: Vector, heading: Vector, speed: Lanes, time: Lanes, span: Lanes
) -> Route:
    """The step, of at most `span`, that the swimmer makes unless it turns first."""
    velocity = times(double(heading), speed)
    shortest = 0.0
    if has_flow(flow):
        current, _ = current_at(flow, position, time)
        velocity = along(current, double(heading), speed)
        shortest = _SHORTEST_IN_A_FLOW
    hit = first_wall(walls, position, velocity, span)
    return Route(velocity, min(span, max(hit.time, shortest)), hit)


@inlined
def ahead(walls: Walls, route: Route, position: Vector, flown: Lanes) -> Vector:
    """On the route's straight line, up to its wall."""
    return within(walls, along(position, route.velocity, min(flown, route.hit.time)))


@inlined
def land(
    walls: Walls,
    flow: Program,
    route: Route,
    position: Vector,
    heading: Vector,
    speed: Lanes,
    time: Lanes,
    flown: Lanes,
) -> tuple[Vector, Vector, Lanes]:
    """The position and the heading after `flown`, and 1 where a wall has absorbed the swimmer."""
    if has_flow(flow):
        return _drift(walls, flow, route, position, heading, speed, time, flown)
    arrives = flown >= route.hit.time
    heading = choose(arrives, mirrored(heading, single(route.hit.normal)), heading)
    return ahead(walls, route, position, flown), heading, where(arrives, route.hit.absorbs, 0.0)


@called
def _drift(
    walls: Walls,
    flow: Program,
    route: Route,
    position: Vector,
    heading: Vector,
    speed: Lanes,
    time: Lanes,
    flown: Lanes,
) -> tuple[Vector, Vector, Lanes]:
    half = flown * 0.5
    current, spin = current_at(flow, ahead(walls, route, position, half), time + half)
    # At a wall the vorticity may be infinite, as that of sqrt(y) is.
    turning = np.sqrt(dot(spin, spin)) * flown
    spin = choose(
        turning < math.inf,
        times(spin, _MOST_TURNING / max(turning, _MOST_TURNING)),
        (splat(0.0), splat(0.0), splat(0.0)),
    )
    halfway = along(double(heading), cross(spin, double(heading)), half)
    velocity = along(current, halfway, speed)
    heading = as_heading(single(along(double(heading), cross(spin, halfway), flown)), flown > 0, heading)
    absorbed = splat(0.0)
    left = flown
    for _ in range(_MOST_BOUNCES):
        hit = first_wall(walls, position, velocity, left)
        arrives = (left >= hit.time) & (left > 0)
        position = within(walls, along(position, velocity, min(left, hit.time)))
        heading = choose(arrives, mirrored(heading, single(hit.normal)), heading)
        velocity = choose(arrives, mirrored(velocity, hit.normal), velocity)
        absorbed = where(arrives, hit.absorbs, absorbed)
        left = where(arrives & (absorbed == 0), left - hit.time, 0.0)
        if not any_lane(left > 0):
            break
    return position, heading, absorbed
