"""Whether a habitat is a disc or a ball about the box's centre, in which nothing depends on the direction.

Trying a formula at points could overlook a small spot, which growth would make much of. So only polynomials are tried,
which can hide nothing. Any other formula is round if it is made of round ones.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from chemcli.arrays import Array
from chemcli.config.terms import NUMBER, Term, evaluate, fold
from chemcli.domain.box import Box
from chemcli.domain.subdivision import EVEN_STEPS
from chemcli.problem.habitat import Habitat

_SAME = 1e-10  # of a polynomial's size
_PROBES = 64
_BISECTIONS = 50
_CLEAR = 2  # voxels' diagonals, from the rim


class _Shape(NamedTuple):
    is_polynomial: bool
    is_round: bool


def _on_the_ray(box: Box, radii: Array) -> dict[str, Array]:
    return box.named(np.array(box.lengths)[:, None] / 2 + np.eye(box.dimension)[:, :1] * radii)


def _is_round(term: Term, box: Box) -> bool:
    shares = (np.arange(_PROBES) + 0.5) * EVEN_STEPS[:, None] % 1
    offsets = (shares[: box.dimension] - 0.5) * np.array(box.lengths)[:, None]
    others = dict.fromkeys(("t", "N", "S"), 1 + shares[-1])
    anywhere = box.named(offsets + np.array(box.lengths)[:, None] / 2) | others
    turned = _on_the_ray(box, np.sqrt((offsets**2).sum(axis=0))) | others

    def shape_of(each: Term, operands: list[_Shape]) -> _Shape:
        if not operands:
            return _Shape(True, each.operation not in box.axes)
        by_a_number = each.operation in ("/", "^") and each.operands[1].operation == NUMBER
        is_polynomial = (each.operation in ("+", "-", "*") or by_a_number) and all(
            part.is_polynomial for part in operands
        )
        if all(part.is_round for part in operands) or not is_polynomial:
            return _Shape(is_polynomial, all(part.is_round for part in operands))
        values = evaluate(each, anywhere)
        return _Shape(True, bool(np.abs(values - evaluate(each, turned)).max() <= _SAME * np.abs(values).max()))

    return fold(term, shape_of).is_round


def round_radius(habitat: Habitat) -> float | None:
    box = habitat.box
    condition = habitat.fluid.condition
    voxels = habitat.fluid.voxels
    if condition is None or voxels is None or habitat.flow or habitat.fluid.pillars or set(box.walls) != {"reflect"}:
        return None
    rates = [habitat.growth.birth, habitat.growth.death] if habitat.growth else []
    if not all(
        isinstance(each, Term) and _is_round(each, box)
        for each in (condition, habitat.signal, habitat.initial.density, *rates)
    ):
        return None
    inner, outer = 0.0, min(box.lengths) / 2
    for _ in range(_BISECTIONS):
        middle = (inner + outer) / 2
        is_fluid = evaluate(condition, _on_the_ray(box, np.array([middle])))[0] > 0
        inner, outer = (middle, outer) if is_fluid else (inner, middle)
    # The voxels have found any other wall, however thin.
    along = [x - length / 2 for x, length in zip(voxels.box.centres, box.lengths, strict=True)]
    from_rim = np.sqrt(sum(x**2 for x in np.meshgrid(*along, indexing="ij", sparse=True))) - outer
    clear = _CLEAR * float(np.linalg.norm(voxels.box.widths))
    is_a_ball = voxels.is_fluid[from_rim < -clear].all() and not voxels.fractions[from_rim > clear].any()
    return outer if is_a_ball and inner > clear else None
