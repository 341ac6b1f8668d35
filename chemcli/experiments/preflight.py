"""Everything that can be known of a run before it starts. Nothing here loads numba."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Any

from chemcli.config.scaling import Scales
from chemcli.config.settings import Settings
from chemcli.config.varying import continuation_range, with_value
from chemcli.diagnostics.notices import Code, Notice, notice
from chemcli.errors import Complaint, InputError
from chemcli.experiments.box import preflight as in_box
from chemcli.experiments.feasibility import memory_needed, size_complaints, walker_complaints
from chemcli.experiments.forecast import forecast
from chemcli.problem.checks import problem_complaints
from chemcli.problem.habitat import build_habitat
from chemcli.problem.habitat_checks import habitat_complaints
from chemcli.problem.kinetic_costs import method_complaints
from chemcli.problem.measured import Reading
from chemcli.problem.pacing import Pacing
from chemcli.problem.problem import Problem, build_problem
from chemcli.problem.survey import survey
from chemcli.problem.validity import limit_notices

_PAPERS_MICRO_DT = 0.01  # its bias of 1% is in the manual, and is not worth a warning on every figure


@dataclass
class Preflight:
    """`facts` are what `chemcli check` shows: the steps, the cost and the memory."""

    facts: dict[str, Any] = field(default_factory=dict)
    notices: list[Notice] = field(default_factory=list)
    # One of these two is for the run to use. A sweep's are dropped, since thousands would fill the memory.
    problem: Problem | None = None
    pacing: Pacing | None = None


def preflight(settings: Settings, ranks: int = 1, shallow: bool = False, memory: float = math.inf) -> Preflight:
    """Raises InputError with all that is wrong. `shallow` looks only at the signal and the initial density."""
    if settings.kind == "stability":
        return Preflight()
    if settings.swimmer_keys:
        return _of_swimmers(settings, ranks, shallow, memory)
    problem = build_problem(settings)
    complaints = [*problem_complaints(problem), *method_complaints(settings, problem.model)]
    if not shallow:
        complaints += size_complaints(problem, ranks, memory)
        complaints += walker_complaints(problem)
    if complaints:
        raise InputError(complaints)
    found = Preflight({"memory_bytes": round(memory_needed(problem, ranks))}, problem=problem)
    _tell_readings(found, problem.readings, problem.scales)
    if shallow:
        return found
    if settings.kind == "continuation":
        _check_last_value(settings)
    if settings.kind != "signal" and problem.field is None:
        seen = survey(problem)
        found.notices += limit_notices(problem, seen.level, seen.slope, seen.trend)
    # A walker that turns with the chance dt after each step dt has the diffusivity (1 − dt) s²/2.
    micro_dt = problem.settings.walk.micro_dt or 0.0
    if settings.uses_walkers and micro_dt > _PAPERS_MICRO_DT * (1 + 1e-9):
        found.notices.append(notice(Code.FIXED_STEP_BIAS, percent=100 * micro_dt))
    facts, notices = forecast(problem)
    found.facts |= facts
    found.notices += notices
    return _with_kinetic_memory(found, memory)


def _of_swimmers(settings: Settings, ranks: int, shallow: bool, memory: float) -> Preflight:
    habitat = build_habitat(settings)
    complaints = habitat_complaints(habitat) + method_complaints(settings, habitat.model)
    if not shallow:
        complaints += in_box.size_complaints(habitat, ranks, memory)
    if complaints:
        raise InputError(complaints)
    if shallow:
        return Preflight()
    if settings.kind == "continuation":
        in_box.check_continuation(settings, habitat)
    pacing = Pacing(habitat)
    if complaints := list(in_box.step_complaints(pacing)):
        raise InputError(complaints)
    found = Preflight(in_box.forecast(pacing, ranks), list(in_box.notices(pacing)), pacing=pacing)
    _tell_readings(found, habitat.readings, habitat.scales)
    return _with_kinetic_memory(found, memory)


def _with_kinetic_memory(found: Preflight, available: float) -> Preflight:
    needed = found.facts["memory_bytes"] + found.facts.pop("kinetic_bytes", 0)
    if needed > available:
        cause = f"the kinetic method needs about {needed / 1e9:.3g} GB of memory, and there is {available / 1e9:.3g} GB"
        raise InputError(f"{cause}; raise the tolerance, or set this to walkers", "walkers.method")
    found.facts["memory_bytes"] = needed
    return found


def _tell_readings(found: Preflight, readings: tuple[Reading, ...], scales: Scales) -> None:
    if readings:
        found.facts["tables"] = [reading.words for reading in readings]
    for reading in readings:
        if reading.unit_in_doubt:
            found.notices.append(notice(Code.TABLE_UNIT_ASSUMED, key=reading.key, unit=scales.length_unit))


def _check_last_value(settings: Settings) -> None:
    key, _, last = continuation_range(settings)
    at_end = problem_complaints(build_problem(with_value(settings, key, last)))
    if complaints := [Complaint(f"at this value, {complaint}", "continuation.to") for complaint in at_end]:
        raise InputError(complaints)
