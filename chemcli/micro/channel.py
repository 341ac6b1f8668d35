"""A walker with internal state between two reflecting walls: what it senses on its next flight, and where it lands.

A walker's place is its signed position, heading × x. Flying always adds to it, a turn negates it, and the walls are
at L for a walker heading right and at 0 for one heading left.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from chemcli.arrays import TINY, Array
from chemcli.compiled.jit import inlined
from chemcli.compiled.lanes import Lanes, convert, gather, splat, where
from chemcli.micro.flights import INSTANT, Pair


class Channel(NamedTuple):
    """The walkers' world during one window of time."""

    sensed: Array  # the signal at the window's start, at evenly spaced points from wall to wall
    trend: Array  # its rate of change there, or empty
    length: float
    speed: float
    duration: float
    longest_flight: float


class Route(NamedTuple):
    """The flight that a walker will make unless it turns first."""

    span: Lanes
    to_wall: Lanes  # in time
    levels: Pair  # at both ends
    gradients: Pair  # S′ at both ends
    slopes: Pair  # S′ along the heading


@inlined
def _interpolate(table: Array, x: Lanes, scale: float) -> Pair:
    position = x * scale
    cell = convert(where(position > 0, min(position, table.size - 2), 0.0), np.uint32)  # in range even for a NaN
    left = gather(table, cell)
    rise = gather(table, cell + 1) - left
    return left + rise * (position - convert(cell, np.float64)), rise * scale


@inlined
def sense(channel: Channel, place: Lanes, time: Lanes) -> Pair:
    """The level and its gradient."""
    scale = (channel.sensed.size - 1) / channel.length
    level, gradient = _interpolate(channel.sensed, abs(place), scale)
    if channel.trend.size:
        level_change, gradient_change = _interpolate(channel.trend, abs(place), scale)
        return level + level_change * time, gradient + gradient_change * time
    return level, gradient


@inlined
def plan(channel: Channel, place: Lanes, time_left: Lanes, level: Lanes, gradient: Lanes) -> Route:
    heading = where(place >= 0, 1.0, -1.0)
    to_wall = where(place >= 0, channel.length - place, -place) * (1 / channel.speed)
    span = min(min(time_left, channel.longest_flight), to_wall)
    last_level, last_gradient = sense(channel, place + span * channel.speed, channel.duration - time_left + span)
    levels = (level, where(span > INSTANT, last_level, level))
    return Route(span, to_wall, levels, (gradient, last_gradient), (gradient * heading, last_gradient * heading))


@inlined
def land(
    channel: Channel, route: Route, place: Lanes, time_left: Lanes, flown: Lanes, turned: Lanes
) -> tuple[Lanes, Lanes, Lanes]:
    """The new place, level and gradient.

    The next flight starts from what was really sensed on this one, so the errors of the chords do not add up.
    """
    share = flown / max(route.span, TINY)
    first_level, last_level = route.levels
    first_gradient, last_gradient = route.gradients
    bounced = (flown >= route.to_wall) & (time_left > 0)
    at_wall = where(place >= 0, splat(-channel.length), 0.0)
    place = where(bounced, at_wall, place + flown * channel.speed)
    level = first_level + (last_level - first_level) * share
    gradient = first_gradient + (last_gradient - first_gradient) * share
    return where(turned, -place, place), level, gradient
