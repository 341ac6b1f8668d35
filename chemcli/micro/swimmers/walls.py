"""The first wall that a straight path meets: of the box, of a pillar, or of the voxels.

The path is followed through every lattice cell or voxel on its way (Amanatides and Woo, 1987), so no wall can be
stepped over, however thin it is. Far from walls it crosses a whole cube of clear voxels at once.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from chemcli.arrays import TINY, Array
from chemcli.compiled.jit import called, inlined
from chemcli.compiled.lanes import Lanes, any_lane, convert, gather, splat, where
from chemcli.domain.voxels import SOLID, WIDEST_CLEARANCE
from chemcli.micro.swimmers.vectors import Triple, Vector, X, Y, Z, along, choose, dot, times

_STANDOFF = 1e-7  # voxels, by which a path ends short of its wall, so that rounding cannot put it in the solid


class Walls(NamedTuple):
    low: Triple  # infinite along an axis that is periodic, or absent
    high: Triple
    absorbs: Triple  # 1 or 0
    pillar_radius: float  # 0 without pillars
    pillar_spacing: float
    codes: Array  # of the voxels, or empty: see `domain/voxels.py`
    planes: Array  # four numbers for each
    voxels: Triple  # how many
    voxels_in_unit_length: Triple  # 0 along an axis of one voxel
    is_plain: bool  # nothing absorbs, stands in the way or flows


class Hit(NamedTuple):
    time: Lanes  # infinite if there is none
    normal: Vector  # out of the wall
    absorbs: Lanes  # 1 or 0


@inlined
def _facing(velocity: Lanes, is_this_axis: Lanes) -> Lanes:
    return where(is_this_axis, where(velocity >= 0, -1.0, 1.0), 0.0)


@inlined
def _slowness(velocity: Vector) -> Vector:
    """The time to cover a unit of length along each axis."""
    return 1 / abs(velocity[X]), 1 / abs(velocity[Y]), 1 / abs(velocity[Z])


@inlined
def _leave_box(position: Vector, velocity: Vector, slowness: Vector, low: Vector, high: Vector) -> tuple[Lanes, Vector]:
    """When a path leaves a box, and the inward normal of the face. A path along a face never leaves by it."""
    tx = where(velocity[X] >= 0, high[X] - position[X], position[X] - low[X]) * slowness[X]
    ty = where(velocity[Y] >= 0, high[Y] - position[Y], position[Y] - low[Y]) * slowness[Y]
    tz = where(velocity[Z] >= 0, high[Z] - position[Z], position[Z] - low[Z]) * slowness[Z]
    time = min(min(min(splat(math.inf), tx), ty), tz)
    by_x = tx == time
    by_y = (ty == time) & ~by_x
    return max(time, 0), (_facing(velocity[X], by_x), _facing(velocity[Y], by_y), _facing(velocity[Z], ~(by_x | by_y)))


@inlined
def _everywhere(values: Triple) -> Vector:
    return splat(values[X]), splat(values[Y]), splat(values[Z])


@inlined
def _sooner(hit: Hit, time: Lanes, normal: Vector) -> Hit:
    is_sooner = time < hit.time
    return Hit(min(hit.time, time), choose(is_sooner, normal, hit.normal), where(is_sooner, 0.0, hit.absorbs))


@called
def first_wall(walls: Walls, position: Vector, velocity: Vector, span: Lanes) -> Hit:
    """It looks no further than `span`."""
    time, normal = _leave_box(position, velocity, _slowness(velocity), _everywhere(walls.low), _everywhere(walls.high))
    hit = Hit(time, normal, abs(dot(normal, _everywhere(walls.absorbs))))
    if walls.pillar_radius:
        time, normal = _first_pillar(walls, position, velocity, min(span, hit.time))
        hit = _sooner(hit, time, normal)
    if walls.codes.size:
        time, normal = _first_voxel_wall(walls, position, velocity, min(span, hit.time))
        hit = _sooner(hit, time, normal)
    return hit


@inlined
def _first_pillar(walls: Walls, position: Vector, velocity: Vector, span: Lanes) -> tuple[Lanes, Vector]:
    """A pillar lies wholly in its own lattice cell. Lengths are in spacings, from the centre of the pillar in turn."""
    scale = 1 / walls.pillar_spacing
    radius = walls.pillar_radius * scale
    vx = velocity[X] * scale
    vy = velocity[Y] * scale
    x = position[X] * scale - np.floor(position[X] * scale) - 0.5
    y = position[Y] * scale - np.floor(position[Y] * scale) - 0.5
    step_x = where(vx >= 0, 1.0, -1.0)
    step_y = where(vy >= 0, 1.0, -1.0)
    crossing_x = 1 / max(abs(vx), TINY)
    crossing_y = 1 / max(abs(vy), TINY)
    square = vx * vx + vy * vy
    is_searching = span > 0
    is_found = span < 0
    while any_lane(is_searching):
        approach = x * vx + y * vy
        is_found = is_found | (
            is_searching & (approach < 0) & (approach * approach > square * (x * x + y * y - radius**2))
        )
        leave_x = (0.5 - x * step_x) * crossing_x
        leave_y = (0.5 - y * step_y) * crossing_y
        is_searching = is_searching & ~is_found & (min(leave_x, leave_y) < span)
        x = where(is_searching & (leave_x <= leave_y), x - step_x, x)
        y = where(is_searching & (leave_x > leave_y), y - step_y, y)
    approach = x * vx + y * vy
    time = max((-approach - np.sqrt(approach * approach - square * (x * x + y * y - radius**2))) / square, 0)
    return where(is_found, time, math.inf), times((x + vx * time, y + vy * time, splat(0.0)), splat(1 / radius))


@inlined
def _wrapped(walls: Walls, voxel: Vector, axis: int) -> Lanes:
    count = walls.voxels[axis]
    index = voxel[axis]
    if walls.high[axis] == math.inf:
        index = index - np.floor((index + 0.5) * (1 / count)) * count
    return where(index > 0, min(index, count - 1), 0.0)  # in range even for a NaN


@inlined
def _next_index(place: Lanes, low: Lanes, high: Lanes, normal: Lanes) -> Lanes:
    """On leaving a cube of voxels: just beyond the face that was crossed, and otherwise still within the cube."""
    return where(normal < 0, high, where(normal > 0, low - 1, min(max(np.floor(place), low), high - 1)))


@inlined
def _first_voxel_wall(walls: Walls, position: Vector, velocity: Vector, span: Lanes) -> tuple[Lanes, Vector]:
    """When the path meets a wall, and that wall's normal. Lengths are in voxels.

    Each round looks up the voxel that the path is in. It stops at the face that it came in by, if it came into solid;
    or at the voxel's plane, if it sinks to that before it leaves. Otherwise it goes on to the far face of the clear
    cube about the voxel, which is `reach` voxels more on every side. `depth` is the height above the plane at entry.
    """
    scale = walls.voxels_in_unit_length
    start = (position[X] * scale[X], position[Y] * scale[Y], position[Z] * scale[Z])
    v = (velocity[X] * scale[X], velocity[Y] * scale[Y], velocity[Z] * scale[Z])
    slowness = _slowness(v)
    voxel = (np.floor(start[X]), np.floor(start[Y]), np.floor(start[Z]))
    time = splat(0.0)  # at which the path entered this voxel
    normal = (time, time, time)  # of the face that it entered by, or of the wall once that is found
    is_searching = span > 0
    is_found = has_entered = span < 0
    while any_lane(is_searching):
        flat = (_wrapped(walls, voxel, X) * walls.voxels[Y] + _wrapped(walls, voxel, Y)) * walls.voxels[Z]
        code = gather(walls.codes, convert(flat + _wrapped(walls, voxel, Z), np.uint32))
        is_cut = is_searching & (code > WIDEST_CLEARANCE)
        reach = where(is_cut, 0.0, max(convert(code, np.float64) - 1, 0))
        low = (voxel[X] - reach, voxel[Y] - reach, voxel[Z] - reach)
        high = (voxel[X] + reach + 1, voxel[Y] + reach + 1, voxel[Z] + reach + 1)
        leaving, face = _leave_box(start, v, slowness, low, high)
        stops = is_searching & has_entered & (code == SOLID)
        if any_lane(is_cut):
            row = where(is_cut, code - (WIDEST_CLEARANCE + 1), 0) * 4
            tilt = (gather(walls.planes, row + 1), gather(walls.planes, row + 2), gather(walls.planes, row + 3))
            depth = gather(walls.planes, row) + dot(tilt, along(along(start, voxel, splat(-1.0)), v, time))
            stops = stops | (is_cut & has_entered & (depth < 0))  # it came in on the plane's solid side
            sinking = -dot(tilt, v)
            meeting = time + max(depth, 0) / sinking
            meets = is_cut & ~stops & (sinking > 0) & (meeting <= leaving)
            time = where(meets, meeting, time)
            normal = choose(meets, tilt, normal)
            stops = stops | meets
        is_found = is_found | stops
        is_searching = is_searching & ~stops & (leaving <= span)
        if not any_lane(is_searching):
            break
        time = where(is_searching, leaving, time)
        normal = choose(is_searching, face, normal)
        place = along(start, v, time)
        voxel = (
            _next_index(place[X], low[X], high[X], face[X]),
            _next_index(place[Y], low[Y], high[Y], face[Y]),
            _next_index(place[Z], low[Z], high[Z], face[Z]),
        )
        has_entered = is_searching
    if not any_lane(is_found):
        return splat(math.inf), normal
    normal = (normal[X] * scale[X], normal[Y] * scale[Y], normal[Z] * scale[Z])
    time = max(time - _STANDOFF / np.sqrt(dot(v, v)), 0)
    return where(is_found, time, math.inf), times(normal, 1 / np.sqrt(dot(normal, normal)))
