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
def single(a: Vector) -> Vector:
    """Headings are kept in single precision, which halves the cost of a turn."""
    return convert(a[X], np.float32), convert(a[Y], np.float32), convert(a[Z], np.float32)


@inlined
def double(a: Vector) -> Vector:
    return convert(a[X], np.float64), convert(a[Y], np.float64), convert(a[Z], np.float64)


@inlined
def as_heading(a: Vector, wanted: Lanes, otherwise: Vector) -> Vector:
    """Its direction, where that is wanted and it has one."""
    square = dot(a, a)
    return choose(wanted & (square > _FAINTEST), times(a, 1 / np.sqrt(square)), otherwise)


@inlined
def mirrored(a: Vector, normal: Vector) -> Vector:
    """Reflected in a wall if it points into it. `normal` points out of the wall."""
    return along(a, normal, min(dot(a, normal), 0) * -2)
