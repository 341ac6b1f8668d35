"""A formula's walls, as a plane in each voxel that they cut.

The condition x² + y² > r² becomes the level set φ = x² + y² − r², which is positive in the fluid. `and` is then the
least of two level sets, and `or` the greatest. From φ at a voxel's corners comes the plane that fits best. Where no
plane fits, at a sharp corner or a wall thinner than the voxel, the whole voxel is solid: so nothing ever leaks.
"""

from __future__ import annotations

import itertools

import numpy as np

from chemcli.arrays import TINY, Array
from chemcli.config.intervals import bounds
from chemcli.config.terms import Term, apply, constant, evaluate, fold
from chemcli.domain.box import Box
from chemcli.domain.voxels import Voxels

_WORST_FIT = 0.1  # φ's departure from the plane, over its range in the voxel. It is the voxel's size over 4 radii
_BISECTIONS = 32  # of an edge, in search of a thin wall: to about 1e-12 of the domain
_MOST_PIECES = 1 << 21  # of edges, still in doubt. Beyond it they all count as walls
_THINNEST_FLUID = 1e-4  # of a voxel. In a thinner sliver a swimmer would do nothing but bounce
_SLAB = 1 << 18  # points that are evaluated at once


def level_set(condition: Term) -> Term:
    """A formula that is no condition is its own level set."""

    def combine(term: Term, parts: list[Term | None]) -> Term | None:
        if term.operation == "<" and term.operands[0].number == 0 and parts[1] is not None:
            return parts[1]
        if term.operation in ("<", "<="):  # the two sides may be equal over a whole region, as in max(0, x) > 0
            return term.operands[1] - term.operands[0] + (-TINY if term.operation == "<" else TINY)
        if term.number in (0, 1):
            return constant(2 * term.number - 1)
        if not parts or None in parts:
            return None
        sets = [part for part in parts if part is not None]
        if term.operation == "-" and term.operands[0].number == 1:
            return -sets[1]
        if term.operation == "where" and {each.number for each in term.operands[1:]} == {0, 1}:
            return sets[0] * sets[1]
        if term.operation == "where":
            return apply("where", term.operands[0], *sets[1:])
        if term.operation in ("*", "min", "+", "max") and not any(each.number in (0, 1) for each in term.operands):
            return apply("min" if term.operation in ("*", "min") else "max", *sets)
        return None

    # A formula such as (x < 1) - (y < 1) is 0 over whole regions, which must be solid.
    return fold(condition, combine) or condition - TINY


def voxels_of(condition: Term, box: Box) -> Voxels:
    """`box`'s cells are the voxels."""
    phi = level_set(condition)
    at_corners, may_be_cut = _survey(phi, box)
    corners = np.array(list(itertools.product((0, 1), repeat=box.dimension)))
    near = np.argwhere(may_be_cut)
    values = np.array([at_corners[tuple((near + corner).T)] for corner in corners]).T
    is_solid = values < 0
    is_crossed = is_solid.any(axis=1) & ~is_solid.all(axis=1)
    planes, fits = _fit_planes(values, is_solid, corners)
    is_blocked = _hides_a_wall(phi, box, near, corners, is_solid) | (is_crossed & ~fits)

    is_fluid = np.array(at_corners[(slice(-1),) * box.dimension] >= 0)
    is_fluid[tuple(near.T)] = ~is_solid.any(axis=1) & ~is_blocked
    deepest = planes[:, 0] + np.maximum(planes[:, 1:], 0).sum(axis=1)
    is_cut = is_crossed & ~is_blocked & (deepest > _THINNEST_FLUID)
    lost = float((1 - is_solid[is_blocked].mean(axis=1)).sum())
    return Voxels(box, is_fluid, np.ravel_multi_index(tuple(near[is_cut].T), box.shape), planes[is_cut], lost)


def _survey(phi: Term, box: Box) -> tuple[Array, Array]:
    """φ at every corner, and the voxels in which it may change sign."""
    faces = np.meshgrid(*box.faces, indexing="ij", sparse=True)
    at_corners = np.empty([n + 1 for n in box.shape])
    may_be_cut = np.empty(box.shape, bool)
    rows = max(1, _SLAB // at_corners[0].size)
    for first in range(0, box.shape[0], rows):
        slab = [faces[0][first : first + rows + 1], *faces[1:]]
        at_corners[first : first + rows + 1] = evaluate(phi, dict(zip(box.axes, slab, strict=True)))
        ends = [(np.delete(each, -1, axis), np.delete(each, 0, axis)) for axis, each in enumerate(slab)]
        low, high = bounds(phi, dict(zip(box.axes, ends, strict=True)))
        may_be_cut[first : first + rows] = (low < 0) & (high >= 0)
    if np.isnan(at_corners).any():
        place = np.argwhere(np.isnan(at_corners))[0] * box.widths
        raise ValueError(f"is not a number at ({', '.join(f'{x:.4g}' for x in place)}); change it there")
    return np.clip(at_corners, -1e100, 1e100), may_be_cut


def _fit_planes(values: Array, is_solid: Array, corners: Array) -> tuple[Array, Array]:
    """Rows of the offset and the unit normal, in the voxel's own coordinates from 0 to 1; and which of them fit."""
    centred = corners - 0.5
    gradients = values @ centred / (len(corners) / 4)
    fitted = values.mean(axis=1, keepdims=True) + gradients @ centred.T
    fits = np.abs(fitted - values).max(axis=1) < _WORST_FIT * np.ptp(values, axis=1)
    # Every solid corner must stay solid, or a thin wall that lies along a face would leak there.
    excess = np.where(is_solid, fitted, 0.0).max(axis=1).clip(min=0)
    sizes = np.maximum(np.linalg.norm(gradients, axis=1), TINY)
    offsets = (fitted[:, 0] - excess) / sizes - Voxels.THINNEST
    return np.column_stack([offsets, gradients / sizes[:, None]]), fits


def _hides_a_wall(phi: Term, box: Box, near: Array, corners: Array, is_solid: Array) -> Array:
    """Which voxels have an edge that is solid between two fluid ends. Bisection follows the bounds to it."""
    owners, starts, steps = [], [], []
    for (first, start), (second, end) in itertools.combinations(enumerate(corners), 2):
        if np.abs(end - start).sum() == 1:
            open_ended = np.flatnonzero(~is_solid[:, first] & ~is_solid[:, second])
            owners.append(open_ended)
            starts.append((near[open_ended] + start) * box.widths)
            steps.append(np.tile((end - start) * box.widths, (open_ended.size, 1)))
    owner, start, step = np.concatenate(owners), np.concatenate(starts), np.concatenate(steps)
    is_blocked = np.zeros(len(near), bool)
    for _ in range(_BISECTIONS):
        low, _ = bounds(phi, dict(zip(box.axes, zip(start.T, (start + step).T, strict=True), strict=True)))
        in_doubt = (low < 0) & ~is_blocked[owner]
        owner, start, step = owner[in_doubt], start[in_doubt], step[in_doubt] / 2
        is_blocked[owner[evaluate(phi, box.named((start + step).T)) < 0]] = True
        if owner.size > _MOST_PIECES:
            is_blocked[owner] = True
        owner, start, step = np.tile(owner, 2), np.vstack([start, start + step]), np.vstack([step, step])
    return is_blocked
