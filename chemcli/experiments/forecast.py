"""What a run through time will do and cost, for `chemcli check`. Nothing here loads numba."""

from __future__ import annotations

import math
from typing import Any

from chemcli.config.uses import Run
from chemcli.diagnostics.estimates import Reason
from chemcli.diagnostics.notices import Code, Notice, notice
from chemcli.experiments.pde_plan import plan_steps
from chemcli.paper import work
from chemcli.paper.stability_region import nominal_gain
from chemcli.problem.costs import GRACE, TRIAL_SHARE, Costs
from chemcli.problem.kinetic_costs import Outlook
from chemcli.problem.problem import Problem
from chemcli.solvers.methods import METHODS

Forecast = tuple[dict[str, Any], list[Notice]]
_USUAL_SAVING = 0.3  # what strata, splitting and an uneven density leave of the walkers' worst cost


def forecast(problem: Problem) -> Forecast:
    settings = problem.settings
    if not settings.times or not settings.run & Run.TRAJECTORY:
        return {}, []
    if settings.run == Run.PDE:
        return _of_pde(problem)
    plain_work = (settings.walk.count or 0) * settings.times[-1]
    facts: dict[str, Any] = {"plain_walker_time": plain_work}
    if settings.run == Run.PAPER:
        gain = work.gain_parts(problem).nominal
        facts |= {"k": settings.projective.k, "M": settings.projective.M, "nominal_gain": gain}
        return facts | {"walker_time": plain_work / gain}, _paper_instability(problem)
    if settings.run == Run.ACCURATE:
        facts |= _of_default_scheme(problem)
    return facts, []


def _of_pde(problem: Problem) -> Forecast:
    settings = problem.settings
    if settings.discretization == "reference":
        return {}, []
    plan = plan_steps(problem)
    stages = len(METHODS[str(settings.projective.method)].weights) if plan.M else 1
    gain = nominal_gain(plan.k, plan.M, stages)
    steps = math.ceil(settings.times[-1] / settings.projective.dt / gain)
    return {
        "k": plan.k,
        "M": plan.M,
        "adaptive": plan.adaptive,
        "nominal_gain": gain,
        "inner_steps": steps,
    }, plan.notices


def _of_default_scheme(problem: Problem) -> dict[str, Any]:
    """The likely means at the last save. The run itself decides from its pilots."""
    settings = problem.settings
    costs = Costs.of(problem)
    walker_seconds = costs.walkers_until(settings.times[-1])
    if settings.method == "coarse":
        reason = Reason.ASKED_FOR_COARSE
    elif settings.method == "walkers":
        reason = Reason.ASKED_FOR_WALKERS
    elif not costs.has_gap:
        reason = Reason.NO_GAP
    elif costs.teeth > GRACE + TRIAL_SHARE * walker_seconds * _USUAL_SAVING:
        reason = Reason.WALKERS_CHEAPER
    else:
        reason = Reason.CLOSES
    return Outlook.of_line(costs).forecast(walker_seconds, reason)


def _paper_instability(problem: Problem) -> list[Notice]:
    projective = problem.settings.projective
    if problem.model.limit is None or projective.method != "euler":
        return []
    burst = (projective.k or 0) + 1
    longest = work.longest_stable_step(problem)
    if (burst + int(projective.M or 0)) * projective.dt <= longest:
        return []
    return [notice(Code.PAPER_STEPS_UNSTABLE, M=max(0, math.floor(longest / projective.dt) - burst))]
