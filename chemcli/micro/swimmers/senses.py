"""The sensed signal at a swimmer, and its slope along the heading.

Both come from a program. A formula is part of it. Values on a grid, from an image or a field, are interpolated here
and handed to it as inputs. Their slope is that of the same interpolant, so steady states keep their exact form.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from chemcli.arrays import Array
from chemcli.compiled.jit import called, inlined
from chemcli.compiled.lanes import Lanes, convert, gather, splat, where
from chemcli.compiled.programs import Program, output, run, set_input
from chemcli.micro.swimmers.vectors import Triple, Vector, X, Y, Z, double

SIGNAL_INPUTS = ("x", "y", "z", "ex", "ey", "ez", "t", "gridded", "gridded slope")
_HEADING, _TIME, _GRIDDED, _GRIDDED_SLOPE = 3, 6, 7, 8
LEVEL, SLOPE = range(2)  # the outputs


class Gridded(NamedTuple):
    values: Array  # flat, with the ghost cells; or empty
    trend: Array  # their rate of change, or empty
    since: float  # the time of `values`
    cells: Triple
    cells_in_unit_length: Triple  # 0 along an axis of one cell
    is_periodic: Triple
    strides: tuple[int, int, int]


@inlined
def sense(program: Program, grid: Gridded, position: Vector, heading: Vector, time: Lanes) -> tuple[Lanes, Lanes]:
    if grid.values.size:
        _interpolate(program, grid, position, double(heading), time)
    return sense_formula(program, position, heading, time)


@inlined
def sense_formula(program: Program, position: Vector, heading: Vector, time: Lanes) -> tuple[Lanes, Lanes]:
    direction = double(heading)
    for axis in range(3):
        set_input(program, axis, position[axis])
        set_input(program, _HEADING + axis, direction[axis])
    set_input(program, _TIME, time)
    run(program)
    return output(program, LEVEL), output(program, SLOPE)


@inlined
def _locate(grid: Gridded, position: Vector, axis: int) -> tuple[Lanes, Lanes]:
    """The flat offset of the centre before the position, and the share of the way to the next."""
    cells = grid.cells[axis]
    place = position[axis] * grid.cells_in_unit_length[axis]
    if grid.is_periodic[axis]:
        place = place - np.floor(place * (1 / cells)) * cells
    before = where(place > 0, min(np.floor(place + 0.5), cells), 0.0)  # in range even for a NaN
    return convert(before, np.uint32) * grid.strides[axis], place + 0.5 - before


@inlined
def _along_x(grid: Gridded, index: Lanes, share: Lanes, elapsed: Lanes) -> tuple[Lanes, Lanes]:
    """The value on an edge of the interpolation cell, and its rise along that edge."""
    left = gather(grid.values, index)
    right = gather(grid.values, index + grid.strides[X])
    if grid.trend.size:
        left = left + gather(grid.trend, index) * elapsed
        right = right + gather(grid.trend, index + grid.strides[X]) * elapsed
    return left + (right - left) * share, right - left


@called
def _interpolate(program: Program, grid: Gridded, position: Vector, heading: Vector, time: Lanes) -> None:
    offset_x, share_x = _locate(grid, position, X)
    offset_y, share_y = _locate(grid, position, Y)
    offset_z, share_z = _locate(grid, position, Z)
    scale = grid.cells_in_unit_length
    level = slope = splat(0.0)
    for k in range(2 if scale[Z] else 1):
        weight_z = (share_z if k else 1 - share_z) if scale[Z] else splat(1.0)
        for j in range(2 if scale[Y] else 1):
            weight_y = (share_y if j else 1 - share_y) if scale[Y] else splat(1.0)
            index = offset_x + offset_y + offset_z + (j * grid.strides[Y] + k * grid.strides[Z])
            value, rise = _along_x(grid, index, share_x, time - grid.since)
            weights_slope = heading[Y] * weight_z * ((2 * j - 1) * scale[Y]) + heading[Z] * weight_y * (
                (2 * k - 1) * scale[Z]
            )
            level = level + value * weight_y * weight_z
            slope = slope + value * weights_slope + rise * heading[X] * weight_y * weight_z * scale[X]
    set_input(program, _GRIDDED, level)
    set_input(program, _GRIDDED_SLOPE, slope)
