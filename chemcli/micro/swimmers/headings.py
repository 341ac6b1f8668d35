"""Turns, kicks and tumbles, by the one rule of `models/swimming.py`."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from chemcli.compiled.jit import inlined
from chemcli.compiled.lane_math import multiply_add
from chemcli.compiled.lanes import Lanes, convert, splat, where
from chemcli.micro.swimmers.blocks import SECOND_TURN, TUMBLING
from chemcli.micro.swimmers.vectors import Vector, along, as_heading, dot, times
from chemcli.models.swimming import Turn

_SINE = tuple((-1) ** (power // 2) / math.factorial(power) for power in range(11, 0, -2))  # to 6e-8 on ±π/2
_COSINE = tuple((-1) ** (power // 2) / math.factorial(power) for power in range(12, -1, -2))
_HALF_WORD = 1 << 16


class Gait(NamedTuple):
    dimension: int
    first: Turn
    second: Turn
    kick: Turn
    kick_rate: float
    tumble_duration: float


@inlined
def random_direction(bits: Lanes, dimension: int) -> Vector:
    """Half of the bits give the azimuth. On a sphere z is uniform (Archimedes), and the other half give that."""
    half_azimuth = (convert(bits & (_HALF_WORD - 1), np.float32) - (_HALF_WORD - 1) / 2) * (math.pi / _HALF_WORD)
    square = half_azimuth * half_azimuth
    sine = multiply_add(square, _SINE[0], _SINE[1])
    for term in range(2, len(_SINE)):
        sine = multiply_add(sine, square, _SINE[term])
    cosine = multiply_add(square, _COSINE[0], _COSINE[1])
    for term in range(2, len(_COSINE)):
        cosine = multiply_add(cosine, square, _COSINE[term])
    sine = sine * half_azimuth
    z = (convert(bits >> 16, np.float32) - (_HALF_WORD - 1) / 2) * (2 / _HALF_WORD if dimension == 3 else 0.0)
    radius = np.sqrt(1 - z * z)
    x = (cosine * cosine - sine * sine) * radius
    y = sine * cosine * 2 * radius
    return x, y, z


@inlined
def any_heading(bits: Lanes, dimension: int) -> Vector:
    """On a line too."""
    x, y, z = random_direction(bits, dimension)
    if dimension == 1:
        return where(x > 0, splat(np.float32(1)), -1), z, z
    return x, y, z


@inlined
def _of_event(is_second: Lanes, is_kicked: Lanes, first: float, second: float, kick: float) -> Lanes:
    return where(is_kicked, kick, where(is_second, second, splat(np.float32(first))))


@inlined
def redirect(
    gait: Gait, heading: Vector, phase: Lanes, turns: Lanes, is_kicked: Lanes, bits: Lanes
) -> tuple[Vector, Lanes]:
    """The heading and the phase afterwards. A tumble takes its new heading at once, and then stands still."""
    is_second = (phase & SECOND_TURN) != 0
    scatter = _of_event(is_second, is_kicked, gait.first.scatter, gait.second.scatter, gait.kick.scatter)
    keep = _of_event(is_second, is_kicked, gait.first.keep, gait.second.keep, gait.kick.keep)
    random = random_direction(bits, gait.dimension)
    if gait.second.sideways:
        keep = keep - where(is_second & turns, dot(random, heading), 0)
    heading = as_heading(along(times(random, scatter), heading, keep), turns | is_kicked, heading)
    return heading, where(turns, phase ^ (SECOND_TURN | (TUMBLING if gait.tumble_duration else 0)), phase)
