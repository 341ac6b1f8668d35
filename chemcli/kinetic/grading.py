"""Local refinement: a mesh keeps its full resolution at a front, and has wider cells elsewhere.

Along each axis, a cell at x is r(x) times as wide as those of the uniform mesh, with

    r ∝ curvature^(−2/5),  between 1 and 8.

The curvature is the largest second derivative among the density, its logarithm and the field, each over its own largest
value. In a plane or a volume it is also the largest across the other axes. This exponent gives the least mean square
error of second order for a given number of cells, by spreading the error evenly among them (equidistribution). r does
not depend on the uniform mesh's own width, so a finer mesh is finer everywhere, and the distance between two meshes
shows the error of the wide cells too.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import islice

import numpy as np
from scipy.ndimage import gaussian_filter1d, minimum_filter1d

from chemcli.arrays import TINY, Array
from chemcli.domain.box import Box, Grading
from chemcli.kinetic.mesh import KineticMesh

WIDEST = 8  # the largest r
_EXPONENT = 2 / 5
# These were tuned on the benchmark's plates and its band, to keep the uniform mesh's error with the fewest cells.
_STEEP = 0.1  # of the largest curvature, from which r is 1
_FAINT = 1e-3  # of the largest density. Down to here, the leading edge sets the speed of a growing front
_MARGIN = 0.05  # of an axis's length, to each side of a front, so that a mesh serves while the front moves
_WIDENING = 1 / 24  # of that length, over which r may grow by 1. Differences lose their order at abrupt changes
_ROUNDED = 0.015  # of that length, over which the corners of r are smoothed
_TOO_WIDE = 1.15  # times the needed width, from which the mesh is made anew
_TOO_MANY = 0.7  # likewise if this share of its cells would do
_NEARLY_ALL = 0.8  # of the uniform mesh's cells, from which that mesh itself is taken
_FEWEST_CELLS = 8
_TICKS = 1 << 20  # along an axis


def uniform_grading(box: Box) -> Grading:
    return tuple(tuple(each.tolist()) for each in box.ticks)


def better_grading(mesh: KineticMesh, profiles: Sequence[Array], uniform: Box) -> Grading | None:
    """For the density and any field in the mesh's volumes; or None if the mesh still serves."""
    box = mesh.control_volumes.box
    needed = _needed_ratios(mesh, profiles, uniform)
    grading = list(uniform_grading(uniform))
    is_too_wide = False
    for axis, ratios in needed.items():
        grading[axis] = _ticks(ratios)
        present = np.interp(uniform.centres[axis], box.centres[axis], box.spacings[axis]) / uniform.widths[axis]
        is_too_wide |= bool((present > _TOO_WIDE * ratios).any())
    cells = math.prod(len(each) - 1 for each in grading)
    if not (is_too_wide or cells < _TOO_MANY * box.cells):
        return None
    return uniform_grading(uniform) if cells > _NEARLY_ALL * uniform.cells else tuple(grading)


def _needed_ratios(mesh: KineticMesh, profiles: Sequence[Array], uniform: Box) -> dict[int, Array]:
    """r in the uniform mesh's cells, for each axis that varies and is not periodic."""
    box = mesh.control_volumes.box
    scaled = np.array([each[mesh.nearest] / max(np.abs(each).max(), TINY) for each in profiles])
    logarithm = np.arcsinh(scaled[0] / _FAINT) / math.asinh(1 / _FAINT)
    scaled = np.array([*scaled, logarithm])
    curvatures = {axis: _curvature(scaled, box, axis) * uniform.widths[axis] ** 2 for axis in mesh.axes}
    largest = _STEEP * max(each.max() for each in curvatures.values()) + TINY
    needed = {}
    for axis in set(mesh.axes) - set(box.periodic_axes):
        curvature = np.interp(uniform.centres[axis], box.centres[axis][1:-1], curvatures[axis])
        needed[axis] = _gradual(np.clip(curvature / largest, WIDEST ** (-1 / _EXPONENT), 1) ** -_EXPONENT)
    return needed


def _curvature(profiles: Array, box: Box, axis: int) -> Array:
    """The largest over the profiles and the other axes, in each cell but the first and the last."""
    rows = np.moveaxis(profiles, 1 + axis, -1).reshape(-1, box.shape[axis])
    slopes = np.diff(rows) / np.diff(box.centres[axis])
    return np.asarray(np.abs(np.diff(slopes)).max(axis=0) / box.spacings[axis][1:-1])


def _gradual(ratios: Array) -> Array:
    """The largest function below these that widens no faster than it may."""
    rise = np.arange(ratios.size) / (ratios.size * _WIDENING)
    from_below = np.minimum.accumulate(ratios - rise) + rise
    from_above = np.minimum.accumulate((ratios + rise)[::-1])[::-1] - rise
    return np.asarray(np.minimum(from_below, from_above))


def _ticks(ratios: Array) -> tuple[int, ...]:
    count = ratios.size
    padded = minimum_filter1d(ratios, 1 + 2 * math.ceil(_MARGIN * count))
    cells_before = np.append(0, np.cumsum(gaussian_filter1d(1 / padded, _ROUNDED * count)))
    cells = max(round(cells_before[-1]), min(_FEWEST_CELLS, count))
    places = np.interp(np.linspace(0, cells_before[-1], cells + 1), cells_before, np.linspace(0, _TICKS, count + 1))
    return tuple(np.rint(places).astype(int).tolist())


def flattened(gradings: Sequence[tuple[float, Grading]]) -> Array:
    """For a checkpoint: each time, and then for each axis the number of its ticks and those ticks."""
    rows = [[time, *(number for ticks in grading for number in (len(ticks), *ticks))] for time, grading in gradings]
    return np.concatenate(rows)


def unflattened(flat: Array, dimension: int) -> list[tuple[float, Grading]]:
    numbers = iter(flat.tolist())

    def next_ticks() -> tuple[int, ...]:
        return tuple(map(int, islice(numbers, int(next(numbers)))))

    return [(time, tuple(next_ticks() for _ in range(dimension))) for time in numbers]
