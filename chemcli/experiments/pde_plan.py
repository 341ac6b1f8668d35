"""The k and M that a PDE run will use, and the refusal of unstable ones. Nothing here loads numba."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from chemcli.diagnostics.notices import Code, Notice, notice
from chemcli.errors import InputError
from chemcli.paper.scheme_stability import RELAXED, Scheme
from chemcli.problem.problem import Problem
from chemcli.problem.survey import survey

MARGIN = 0.9  # of the largest stable M, for `auto`
_OVERRIDE = "or set projective.allow_unstable: true to study the instability"


@dataclass(frozen=True)
class StepPlan:
    k: int
    M: int  # for adaptive steps, the longest jump
    adaptive: bool
    notices: list[Notice]


def scheme_of(problem: Problem, whole_run: bool = True) -> Scheme:
    """In a signal that changes, the scheme at the moment when that is steepest."""
    settings = problem.settings
    seen = survey(problem, whole_run)
    steepest = np.abs(problem.limit.bias(seen.level, seen.slope)).max(axis=1).argmax()
    bias = problem.bias(problem.mesh.edges, float(seen.times[steepest, 0]))
    projective = settings.projective
    discretization = settings.discretization
    return Scheme(
        "central" if discretization in (None, "reference") else str(discretization),
        bias,
        problem.model.s / problem.mesh.dx,
        projective.dt,
        str(projective.flux),
        "euler" if projective.method == "auto" else str(projective.method),
    )


def jump_for(scheme: Scheme, k: int | None, M: int | str | None) -> tuple[int, int] | None:
    """The numbers that the config's k and M stand for, or None if they ask for a stable M and there is none."""
    if isinstance(M, int):
        return 1 if k is None else k, M
    if k is None:
        k, limit = scheme.recommendation() or (1, None)
    else:
        limit = scheme.largest_M(k)
    if limit is None:
        return None
    return k, limit if M == "max" else math.floor(MARGIN * limit)


def plan_steps(problem: Problem) -> StepPlan:
    projective = problem.settings.projective
    fixed = isinstance(projective.M, int)
    scheme = scheme_of(problem, whole_run=fixed)
    chosen = jump_for(scheme, projective.k, projective.M)
    if chosen is None:
        raise _refusal(scheme, projective.k or 1, 0)
    k, M = chosen
    if fixed and not projective.allow_unstable and not scheme.is_stable(k, M):
        raise _refusal(scheme, k, M)
    growth = scheme.own_growth * problem.settings.times[-1]
    if growth > math.log(2) and not projective.allow_unstable:
        cause = f"is too coarse for this signal: the scheme has a mode that grows as exp({growth:.3g}) over the run"
        raise InputError(f"{cause}; raise it, use discretization: upwind, {_OVERRIDE}", "mesh.n")
    # A limit found for the first signal says little about a later one, so `auto` then watches the error too.
    adaptive = projective.M == "adaptive" or (projective.M == "auto" and not problem.is_static)
    return StepPlan(k, M, adaptive and M > 0, _lag_notices(scheme, k, M))


def _refusal(scheme: Scheme, k: int, M: int) -> InputError:
    limit = scheme.largest_M(k)
    if limit is None:
        cause = f"plain steps of {scheme.dt:g} are already unstable at ε = s/δx = {scheme.epsilon:.3g}"
        return InputError(f"{cause}, so no M is stable; lower dt or mesh.n, {_OVERRIDE}", "projective.dt")
    what = f"{scheme.discretization}, k = {k}, flux: {scheme.flux}"
    excess = scheme.amplification(k, M) - 1
    factor = f"{1 + excess:.4g}" if excess > 0.01 else f"1 + {excess:.2g}"
    growth = f"errors grow by a factor of {factor} a step"
    return InputError(
        f"{M} is unstable ({what}): {growth}. The largest stable M is {limit}; use that or M: auto, {_OVERRIDE}",
        "projective.M",
    )


def _lag_notices(scheme: Scheme, k: int, M: int) -> list[Notice]:
    left = abs(1 - 2 * scheme.dt) ** k
    if M and scheme.flux == "zero" and scheme.discretization != "parabolic" and left > RELAXED:
        return [notice(Code.FLUX_NOT_RELAXED, left=left, k=k)]
    return []
