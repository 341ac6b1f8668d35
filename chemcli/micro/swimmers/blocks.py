"""Swimmers in memory, in blocks of 256 that each draw from a random stream of their own.

`places` has a row of float64 for each axis, and then one for each internal variable. Along a periodic axis a position
is never wrapped back, so it also gives the displacement. `poses` has rows of float32: the phase, the speed, and then
the heading. In a volume that makes 44 bytes for a directional swimmer, 52 for E. coli and 60 for a bacterium.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from chemcli.arrays import Array
from chemcli.compiled.jit import inlined
from chemcli.compiled.lanes import Lanes, convert, load, splat, store
from chemcli.micro.swimmers.vectors import Vector

BLOCK = 256
PHASE, SPEED, HEADING = range(3)  # the rows of `poses`
# The bits of a phase. The last two do not swim: one rests at the wall that absorbed it, and one only fills a block.
SECOND_TURN, TUMBLING, ABSORBED, ABSENT = 1, 2, 4, 8


class Swimmers(NamedTuple):
    position: Vector
    heading: Vector
    speed: Lanes
    phase: Lanes


@inlined
def take(places: Array, poses: Array, start: int) -> Swimmers:
    """Sixteen of one block."""
    dimension = len(poses) - HEADING
    zero = splat(0.0)
    position = (
        load(places, start),
        load(places, BLOCK + start) if dimension > 1 else zero,
        load(places, 2 * BLOCK + start) if dimension > 2 else zero,
    )
    no_heading = splat(np.float32(0))
    heading = (
        load(poses, HEADING * BLOCK + start),
        load(poses, (HEADING + 1) * BLOCK + start) if dimension > 1 else no_heading,
        load(poses, (HEADING + 2) * BLOCK + start) if dimension > 2 else no_heading,
    )
    phase = convert(load(poses, PHASE * BLOCK + start), np.uint32)
    return Swimmers(position, heading, convert(load(poses, SPEED * BLOCK + start), np.float64), phase)


@inlined
def put_back(places: Array, poses: Array, start: int, position: Vector, heading: Vector, phase: Lanes) -> None:
    for axis in range(len(poses) - HEADING):
        store(places, axis * BLOCK + start, position[axis])
        store(poses, (HEADING + axis) * BLOCK + start, heading[axis])
    store(poses, PHASE * BLOCK + start, convert(phase, np.float32))
