"""Defaults and rules that depend on the dimension."""

from __future__ import annotations

import math
from collections.abc import Iterator
from fractions import Fraction
from typing import Any

from chemcli import limits
from chemcli.config import keys
from chemcli.config.expressions import parse_expression
from chemcli.config.settings import AXES, MeshSettings, Settings
from chemcli.config.units import Quantity, unit_of
from chemcli.config.uses import Run
from chemcli.errors import Complaint

TUMBLE_PERSISTENCE = 0.33  # of E. coli (Berg and Brown, 1972)
_CELLS_ALONG = {1: 200, 2: 40, 3: 16}  # the longest axis. A million walkers then fill each cell to 4% or 6%
_PLACES = {1: "on a line", 2: "in a plane", 3: "in a volume"}
RATE_KEYS = ("growth.birth", "growth.death")
_KINDS = ("direct", "coarse", "pde", "steady", "closure", "continuation")
# Keys of the line's own solvers.
LINE_ONLY = tuple(f"projective.{key}" for key in ("k", "M", "dt", "flux", "method", "allow_unstable"))
_NOT_ON_A_LINE = ("model.persistence", "model.rotational_diffusion", "mesh.inside", "mesh.pillars")


def defaults(settings: Settings) -> dict[str, Any]:
    mesh = settings.mesh
    model = settings.model
    if mesh.dimension == 1:
        return {"mesh.n": _CELLS_ALONG[1]}
    turns = model.turns or ("tumble" if model.name == "ecoli" or model.persistence is not None else "isotropic")
    return {
        "mesh.n": tuple(_cells_along(mesh, axis) for axis in range(mesh.dimension)),
        "model.turns": turns,
        "model.persistence": TUMBLE_PERSISTENCE if turns == "tumble" else None,
    }


def _in_metres(length: float) -> float:
    return length.measured_in(Fraction(1)) if isinstance(length, Quantity) and length.unit else length


def _cells_along(mesh: MeshSettings, axis: int) -> int:
    """About square, and among pillars a whole number of them wide, if the length is."""
    lengths = [_in_metres(length) for length in mesh.lengths]
    cells = max(1, round(_CELLS_ALONG[mesh.dimension] * lengths[axis] / max(lengths)))
    if mesh.pillars and mesh.pillars.spacing and axis < 2:
        across = lengths[axis] / _in_metres(mesh.pillars.spacing)
        if across >= 1 and math.isclose(across, round(across)):
            fitting = [n for n in range(1, 2 * cells + 1) if round(across) % n == 0]
            nearest = min(fitting, key=lambda n: abs(n - cells))
            return nearest if nearest == round(across) or 4 * nearest >= cells else cells
    return cells


def has_bare_rates(settings: Settings) -> bool:
    """Whether a rate of growth is in the formulas' unit of time."""
    rates = [keys.get(settings, key) for key in RATE_KEYS]
    return any(isinstance(rate, str) or (rate and not unit_of(rate)) for rate in rates)


def complaints(settings: Settings) -> Iterator[Complaint]:
    yield from _of_the_dimension(settings)
    yield from _of_formulas(settings)
    mesh = settings.mesh
    if settings.swimmer_keys:
        yield from _of_the_kind(settings)
    if settings.swimmer_keys and settings.walk.micro_dt:
        yield Complaint(f"cannot be used with {settings.swimmer_keys[0]}; remove it", "walkers.micro_dt")
    if settings.model.persistence is not None and settings.model.turns not in ("tumble", None):
        yield Complaint("is the mean cosine of a tumble; remove it, or give turns: tumble", "model.persistence")
    if settings.flow and settings.units.time is None and len(set(map(unit_of, settings.times))) > 1:
        yield Complaint("is needed, since `times` has several and the flow's unit is in doubt; give one", "units.time")
    for key in RATE_KEYS if settings.growth and not unit_of(mesh.lengths[0]) else ():
        if unit_of(keys.get(settings, key)):
            yield Complaint("has a unit, but mesh.length has none; give units everywhere or nowhere", key)
    if has_bare_rates(settings) and settings.units.time is None and len(set(map(unit_of, settings.times))) > 1:
        yield Complaint("is needed, since `times` has several and the rates' unit is in doubt; give one", "units.time")
    if mesh.voxels and not isinstance(mesh.inside, str):
        yield Complaint("applies to a formula in mesh.inside; remove it", "mesh.voxels")
    if mesh.pillars is not None and None in (mesh.pillars.radius, mesh.pillars.spacing):
        yield Complaint("needs both keys, as in {radius: 10 um, spacing: 40 um}", "mesh.pillars")
    if math.prod(mesh.shape) > limits.BOX_CELLS:
        yield Complaint(f"makes more than the limit of {limits.BOX_CELLS} cells; lower it", "mesh.n")
    if math.prod(mesh.shape) < 2 and not settings.swimmer_keys:
        yield Complaint("is 1; make it at least 2", "mesh.n")


def _of_the_kind(settings: Settings) -> Iterator[Complaint]:
    first = settings.swimmer_keys[0]
    if settings.kind not in _KINDS:
        for key in settings.swimmer_keys:
            yield Complaint(f"asks for what kind: {settings.kind} cannot do; remove it, or use another kind", key)
        return
    if settings.kind == "direct":
        return
    if settings.run == Run.PAPER:
        yield Complaint(f"is for a plain line, and cannot be used with {first}; use accurate", "walkers.scheme")
    if settings.discretization in ("central", "upwind") and not settings.uses_walkers:
        yield Complaint(f"is for a plain line, and cannot be used with {first}; use parabolic", "discretization")
    if settings.kind in ("steady", "continuation") and "absorb" in settings.mesh.boundaries and not settings.growth:
        remedy = "add `growth`, or use kind: coarse"
        yield Complaint(f"absorbs every cell in the end, so no steady state is left; {remedy}", "mesh.boundary")
    if settings.kind in ("closure", "continuation"):
        if settings.model.speed_spread:
            yield Complaint(f"gives kind: {settings.kind} a density for each speed; remove it", "model.speed_spread")
        if math.prod(settings.mesh.shape) > limits.JACOBIAN_CELLS:
            limit = f"the limit of {limits.JACOBIAN_CELLS} cells for kind: {settings.kind}"
            yield Complaint(f"makes more than {limit}; lower it", "mesh.n")
    if math.prod(settings.mesh.shape) > limits.COARSE_CELLS:
        limit = f"the limit of {limits.COARSE_CELLS} cells for kind: {settings.kind}"
        yield Complaint(f"makes more than {limit}; lower it", "mesh.n")


def _of_the_dimension(settings: Settings) -> Iterator[Complaint]:
    mesh = settings.mesh
    place = _PLACES[mesh.dimension]
    listed = {"mesh.n": mesh.shape, "mesh.boundary": mesh.boundaries, "flow": settings.flow or mesh.lengths}
    for key, values in listed.items():
        if len(values) != mesh.dimension:
            yield Complaint(
                f"has {len(values)} value(s), but mesh.length puts the run {place}; give one for each axis", key
            )
    if mesh.dimension == 1:
        for key in filter(lambda key: keys.get(settings, key), _NOT_ON_A_LINE):
            yield Complaint("means nothing on a line; remove it, or give mesh.length a list", key)
        if settings.model.turns not in (None, "reverse"):
            yield Complaint("means nothing on a line, where every turn is a reversal; remove it", "model.turns")


def _of_formulas(settings: Settings) -> Iterator[Complaint]:
    dimension = settings.mesh.dimension
    formulas = [("signal.S", settings.signal.S), ("initial", settings.initial), ("mesh.inside", settings.mesh.inside)]
    formulas += [(key, keys.get(settings, key)) for key in RATE_KEYS]
    for key, text in [*formulas, *(("flow", component) for component in settings.flow)]:
        if isinstance(text, str):
            expression = parse_expression(text, (*AXES, "t", "L", "N", "S"))
            for axis in filter(expression.uses, AXES[dimension:]):
                yield Complaint(
                    f"uses {axis}, which does not exist {_PLACES[dimension]}; remove it, or extend mesh.length", key
                )
