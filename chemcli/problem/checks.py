"""Checks that need the signal and the initial density to be evaluated."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from chemcli.errors import Complaint
from chemcli.problem.problem import Problem
from chemcli.problem.survey import Survey, survey

LARGEST = 1e100  # of a signal or a density, so that its square and its products stay finite
_ROUNDING = 1e-9
SIGNAL_KEYS = {"hat": "signal.alpha", "expression": "signal.S", "table": "signal.file"}


def problem_complaints(problem: Problem) -> Iterator[Complaint]:
    with np.errstate(all="ignore"):
        if problem.model.limit is None and not problem.settings.uses_walkers and problem.settings.kind != "signal":
            yield Complaint("no equation is known for this model; run it with walkers", "model.name")
        yield from _signal_complaints(problem, survey(problem))
        yield from _initial_complaints(problem)


def _signal_complaints(problem: Problem, seen: Survey) -> Iterator[Complaint]:
    model = problem.model
    key = SIGNAL_KEYS[problem.settings.signal.family]
    clock = problem.scales.clock
    finite = np.abs(seen.level) + np.abs(seen.slope) < LARGEST
    if not finite.all():
        yield Complaint(f"or its slope is not finite at {seen.place(finite.argmin(), clock)}; change it there", key)
        return
    steepest = np.abs(seen.slope).max()
    jumps = np.abs(np.diff(seen.level)) - 2 * steepest * np.diff(seen.x)
    if jumps.max() > _ROUNDING * np.abs(seen.level).max():
        where = f"x = {seen.x[jumps.max(axis=0).argmax()]:.4g}"
        yield Complaint(f"jumps near {where}, where it has no slope; smooth the step, for example with tanh", key)
    if model.limit is not None and steepest > model.limit.steepest_slope + _ROUNDING:
        where = seen.place(np.abs(seen.slope).argmax(), clock)
        cause = f"|S′| reaches {steepest:.4g} at {where}, so a turning rate would be negative"
        yield Complaint(f"{cause}; scale the signal down until |S′| ≤ 1", key)
    if problem.signal.varies and problem.field is not None:
        yield Complaint("is only the field's initial state, so it cannot depend on t; remove t or the field", key)
    elif problem.signal.varies and problem.settings.kind not in ("pde", "direct", "coarse", "signal"):
        yield Complaint(f"cannot depend on t in kind: {problem.settings.kind}; remove t", key)
    if problem.field is not None and problem.field.consumption and seen.level.min() < 0:
        yield Complaint("is negative, but the cells consume it; add a constant", key)
    yield from model.complaints(seen.level, float(steepest))


def _initial_complaints(problem: Problem) -> Iterator[Complaint]:
    x = np.linspace(0, problem.mesh.length, 8001)
    density = problem.initial.value(x)
    if not (np.abs(density) <= LARGEST).all():
        yield Complaint(
            f"is not finite at x = {x[(np.abs(density) <= LARGEST).argmin()]:.4g}; change it there", "initial"
        )
    elif density.min() < -1e-12 * density.max():
        yield Complaint(f"is negative at x = {x[density.argmin()]:.4g}; a density must be at least 0", "initial")
    elif not density.max() > 1 / LARGEST:
        yield Complaint("is zero everywhere; give the walkers somewhere to start", "initial")
