"""Vectors in space, for sixteen swimmers at once. Below three dimensions the spare coordinates are zero."""

from __future__ import annotations

import numpy as np

from chemcli.compiled.jit import inlined
from chemcli.compiled.lane_math import multiply_add
from chemcli.compiled.lanes import Lanes, convert, where

Vector = tuple[Lanes, Lanes, Lanes]
Triple = tuple[float, float, float]  # one number for each axis
X, Y, Z = range(3)
_FAINTEST = 1e-30  # a squared length that float32 still holds


@inlined
def dot(a: Vector, b: Vector) -> Lanes:
    return multiply_add(a[X], b[X], multiply_add(a[Y], b[Y], a[Z] * b[Z]))


@inlined
def cross(a: Vector, b: Vector) -> Vector:
    return a[Y] * b[Z] - a[Z] * b[Y], a[Z] * b[X] - a[X] * b[Z], a[X] * b[Y] - a[Y] * b[X]


@inlined
def times(a: Vector, factor: Lanes) -> Vector:
    return a[X] * factor, a[Y] * factor, a[Z] * factor


@inlined
def along(start: Vector, direction: Vector, distance: Lanes) -> Vector:
    """start + direction × distance."""
    return (
        multiply_add(direction[X], distance, start[X]),
        multiply_add(direction[Y], distance, start[Y]),
        multiply_add(direction[Z], distance, start[Z]),
    )


@inlined
def choose(condition: Lanes, yes: Vector, no: Vector) -> Vector:
    return where(condition, yes[X], no[X]), where(condition, yes[Y], no[Y]), where(condition, yes[Z], no[Z])


@inlined
def as_heading(a: Vector, wanted: Lanes, otherwise: Vector) -> Vector:
    """Its direction, where that is wanted and it has one. The length is 1 to single precision, which is far quicker."""
    square = dot(a, a)
    scale = convert(1 / np.sqrt(convert(square, np.float32)), np.float64)
    return choose(wanted & (square > _FAINTEST), times(a, scale), otherwise)


@inlined
def mirrored(a: Vector, normal: Vector) -> Vector:
    """Reflected in a wall if it points into it. `normal` points out of the wall."""
    return along(a, normal, min(dot(a, normal), 0) * -2)
