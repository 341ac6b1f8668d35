"""Everything that can be known of a run before it starts. Nothing here loads numba."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from chemcli import limits
from chemcli.config.settings import Settings
from chemcli.config.varying import continuation_range, with_value
from chemcli.errors import Complaint, InputError
from chemcli.estimates import Reason
from chemcli.experiments.pde_plan import plan_steps
from chemcli.pde.spectra import is_real
from chemcli.problem.checks import problem_complaints, steepness_warning, survey
from chemcli.problem.costs import GRACE, SHORTEST_RUN, TRIAL_SHARE, Costs
from chemcli.problem.problem import Problem, build_problem
from chemcli.projective.methods import METHODS
from chemcli.projective.stability import nominal_gain
from chemcli.results.reasons import WORDS

_USUAL_SAVING = 0.3  # what strata, splitting and an uneven density leave of the walkers' worst cost
_PAPERS_MICRO_DT = 0.01  # its bias of 1% is in the manual, and is not worth a warning on every figure
_BASE_MEMORY = 250e6  # Python, numba and scipy


@dataclass
class Preflight:
    """`facts` are what `chemcli check` shows: the steps, the cost and the memory."""

    facts: dict[str, Any] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)


def preflight(settings: Settings, ranks: int = 1, shallow: bool = False, memory: float = math.inf) -> Preflight:
    """Raises InputError with all that is wrong. `shallow` looks only at the signal and the initial density."""
    if settings.kind == "stability":
        return Preflight()
    problem = build_problem(settings)
    complaints = list(problem_complaints(problem))
    if not shallow:
        complaints += _size_complaints(problem, ranks, memory)
        complaints += _walker_complaints(problem) if settings.uses_walkers else []
    if complaints:
        raise InputError(complaints)
    found = Preflight({"memory_bytes": round(memory_needed(problem, ranks))})
    if shallow:
        return found
    if settings.kind == "continuation":
        key, _, last = continuation_range(settings)
        at_end = problem_complaints(build_problem(with_value(settings, key, last)))
        if complaints := [Complaint(f"at this value, {complaint}", "continuation.to") for complaint in at_end]:
            raise InputError(complaints)
    if settings.kind != "signal" and problem.field is None:
        seen = survey(problem)
        found.warnings += filter(None, [steepness_warning(problem, seen.level, seen.slope, seen.trend)])
    if settings.uses_walkers:
        found.warnings += _fixed_step_warnings(problem)
    _add_costs(problem, found)
    return found


def memory_needed(problem: Problem, ranks: int = 1) -> float:
    """The peak on one rank, in bytes."""
    settings, cells = problem.settings, problem.mesh.n + 1
    needed = _BASE_MEMORY + 8 * 10 * cells * (len(settings.times) + 1) * (2 if problem.field else 1) + 1000 * cells
    if settings.kind == "direct":
        walkers = (settings.walk.count or 0) * (8 * (1 + problem.model.states) if problem.model.states else 4)
        needed += walkers * (1 + 1 / ranks if ranks > 1 else 1)  # rank 0 gathers them for a checkpoint
    elif settings.kind == "coarse" and settings.walk.scheme == "paper":
        needed += (settings.walk.count or 0) * _tooth_share(problem) / 100
    elif settings.uses_walkers:
        needed += 20_000 * cells * (1 << (settings.mesh.refine or 0))
    return float(needed)


def _size_complaints(problem: Problem, ranks: int, available: float) -> Iterator[Complaint]:
    settings, n = problem.settings, problem.mesh.n
    needed = memory_needed(problem, ranks)
    if needed > available:
        key = "walkers.count" if settings.kind == "direct" else "times" if len(settings.times) > 100 else "mesh.n"
        remedy = "lower it" + (", or use kind: coarse" if settings.kind == "direct" else "")
        yield Complaint(
            f"needs about {needed / 1e9:.3g} GB of memory, and there is {available / 1e9:.3g} GB; {remedy}", key
        )
    if settings.kind == "spectrum" and n > limits.DENSE_SPECTRUM_CELLS:
        real = settings.discretization != "upwind" and is_real(
            problem.bias(problem.mesh.edges), problem.model.s / problem.mesh.dx
        )
        if not real or n > 25 * limits.DENSE_SPECTRUM_CELLS:
            remedy = "lower it, or use `chemcli stability --config`, which takes any mesh"
            yield Complaint(f"is past the limit for a whole spectrum of this matrix; {remedy}", "mesh.n")
    if settings.times and settings.times[-1] > limits.STEPS * settings.projective.dt:
        yield Complaint(f"spans more than the limit of {limits.STEPS:.0e} inner steps; end sooner", "times")
    if not 1e-12 <= problem.model.s / problem.mesh.length <= 1e3:
        yield Complaint("must be from 1e-12 to 1e3 times mesh.length in one mean run; check its units", "model.s")


def _tooth_share(problem: Problem) -> float:
    projective = problem.settings.projective
    return 2 * ((projective.k or 0) + 1) * projective.dt * problem.model.s / problem.mesh.dx


def _is_multiple(length: float, step: float) -> bool:
    return abs(length / step - round(length / step)) < 1e-6 * max(1, length / step / 1e6)


def _walker_complaints(problem: Problem) -> Iterator[Complaint]:
    settings, walk, crossings = problem.settings, problem.settings.walk, problem.model.s / problem.mesh.length
    paper = settings.kind == "coarse" and walk.scheme == "paper"
    if paper and _tooth_share(problem) > 1 + 1e-9:
        cause = f"the teeth overlap: each is {_tooth_share(problem):.3g} cells wide"
        yield Complaint(f"{cause}; lower mesh.n, projective.k or projective.dt, or use kind: direct", "mesh.n")
    is_plain = settings.kind == "direct" or (settings.kind == "coarse" and not paper and settings.method == "walkers")
    if is_plain and crossings < SHORTEST_RUN and not problem.model.states:
        yield Complaint(
            "is under 1e-8 of mesh.length, finer than plain walkers resolve; use the coarse method", "model.s"
        )
    needs_teeth = settings.kind in ("steady", "continuation") or (
        settings.kind == "coarse" and settings.method == "coarse"
    )
    if needs_teeth and not paper and crossings > 0.1:
        cause = (
            "the scales do not separate: a mean run spans over a tenth of the domain, so teeth would overlap the walls"
        )
        yield Complaint(f"{cause}; use kind: coarse with its defaults", "model.s")
    if walk.micro_dt:
        if not 1e-6 <= walk.micro_dt <= 0.5 or walk.micro_dt * crossings > 0.02:
            yield Complaint(
                "must be from 1e-6 to 0.5, and a step far shorter than the domain; change it", "walkers.micro_dt"
            )
        elif paper and not _is_multiple(settings.projective.dt, walk.micro_dt):
            yield Complaint("must divide projective.dt; change one of them", "walkers.micro_dt")
        elif settings.kind == "direct" and not all(_is_multiple(time, walk.micro_dt) for time in settings.times):
            yield Complaint("must be whole numbers of walkers.micro_dt; change them, or remove that key", "times")


def paper_gain_parts(problem: Problem) -> tuple[float, float, float]:
    """The paper's own count: the gains in time and in space, and its worst case for the replicas."""
    walk, projective = problem.settings.walk, problem.settings.projective
    burst, jump = (projective.k or 0) + 1, int(projective.M or 0)
    stages = len(METHODS[str(projective.method)].weights) if jump else 1
    replicas = 1 + problem.mesh.n * walk.min_per_tooth / ((walk.count or 1) * _tooth_share(problem))
    return (burst + jump) / (stages * (burst + walk.healing)), 1 / _tooth_share(problem), replicas


def _add_costs(problem: Problem, found: Preflight) -> None:
    settings, facts = problem.settings, found.facts
    if not settings.times or settings.kind not in ("pde", "spectrum", "direct", "coarse"):
        return
    end, projective = settings.times[-1], settings.projective
    if settings.uses_walkers:
        facts["plain_walker_time"] = (settings.walk.count or 0) * end
        if settings.kind == "coarse" and settings.walk.scheme == "paper":
            time, space, replicas = paper_gain_parts(problem)
            facts |= {"k": projective.k, "M": projective.M, "nominal_gain": time * space / replicas}
            facts["walker_time"] = facts["plain_walker_time"] / facts["nominal_gain"]
            found.warnings += _paper_instability(problem)
        elif settings.kind == "coarse":
            facts |= _forecast(problem)
    elif settings.discretization != "reference":
        plan = plan_steps(problem)
        gain = nominal_gain(plan.k, plan.M, len(METHODS[str(projective.method)].weights) if plan.M else 1)
        facts |= {"k": plan.k, "M": plan.M, "adaptive": plan.adaptive, "nominal_gain": gain}
        facts["inner_steps"] = math.ceil(end / projective.dt / gain)
        found.warnings += filter(None, [plan.warning])


def _forecast(problem: Problem) -> dict[str, Any]:
    """What the default scheme will probably do at the last save. The run itself decides from its pilots."""
    settings = problem.settings
    costs = Costs.of(problem)
    walker_seconds = costs.even_walkers * settings.times[-1] * costs.in_the_open
    if settings.method != "auto":
        reason = Reason.ASKED_FOR_COARSE if settings.method == "coarse" else Reason.ASKED_FOR_WALKERS
    elif not costs.has_gap:
        reason = Reason.NO_GAP
    elif costs.teeth > GRACE + TRIAL_SHARE * walker_seconds * _USUAL_SAVING:
        reason = Reason.WALKERS_CHEAPER
    else:
        reason = Reason.CLOSES
    why = WORDS[reason]
    if reason == Reason.CLOSES:
        why = "the scales seem to separate. Plain walkers take over if the closure fails its test"
    return {"method": reason.method, "method_reason": why, "walker_seconds": walker_seconds}


def _fixed_step_warnings(problem: Problem) -> list[str]:
    """A walker that turns with the chance dt after each step dt has the diffusivity (1 − dt) s²/2."""
    step = problem.settings.walk.micro_dt
    if not step or step <= _PAPERS_MICRO_DT * (1 + 1e-9):
        return []
    return [
        f"walkers.micro_dt makes the diffusivity {100 * step:.3g}% lower than that of the walk in continuous time, "
        f"and no error estimate includes that. Remove it, unless you are studying the fixed-step walk."
    ]


def _paper_instability(problem: Problem) -> list[str]:
    """Central fluxes under forward Euler need (vT)² ≤ 2DT. Only a warning: a few steps do no harm."""
    projective = problem.settings.projective
    if problem.model.limit is None or projective.method != "euler":
        return []
    step = ((projective.k or 0) + 1 + int(projective.M or 0)) * projective.dt
    bias, cell = float(np.abs(problem.bias(problem.mesh.edges)).max()), problem.mesh.dx / problem.model.s
    longest = min(2 / max(bias, 1e-9) ** 2, cell**2)
    if step <= longest:
        return []
    limit = max(0, math.floor(longest / projective.dt) - (projective.k or 0) - 1)
    return [
        f"Steps this long are unstable in this signal. Keep projective.M under about {limit}, or use scheme: accurate."
    ]
