"""What can be known of a run of swimmers before it starts. Nothing here loads numba."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from chemcli import limits
from chemcli.config.settings import Settings
from chemcli.config.varying import UNSEEN_BY_TEETH, continuation_range, with_value
from chemcli.diagnostics.notices import Code, Notice, notice
from chemcli.domain.grid import Grid
from chemcli.errors import Complaint, InputError
from chemcli.problem import habitat_costs as costs
from chemcli.problem.costs import WITH_COMPANIONS
from chemcli.problem.habitat import Habitat, build_habitat
from chemcli.problem.habitat_checks import habitat_complaints, habitat_notices
from chemcli.problem.habitat_forecast import plain_seconds, reason_before_a_trial
from chemcli.problem.habitat_validity import limit_notices
from chemcli.problem.kinetic_costs import Outlook
from chemcli.problem.pacing import Pacing

_MOST_STEPS = 1e13  # of one swimmer. Beyond it a step would be lost in the rounding of the time
_HELD_BY_CELLS = 0.1  # of a first signal's range, that may be lost on a field's cells


def size_complaints(habitat: Habitat, ranks: int, available: float) -> Iterator[Complaint]:
    settings = habitat.settings
    needs = costs.memory_needed(habitat, ranks)
    if sum(needs.values()) > available:
        cause = f"needs about {sum(needs.values()) / 1e9:.3g} GB of memory, and there is {available / 1e9:.3g} GB"
        yield Complaint(f"{cause}; lower it", max(needs, key=lambda key: needs[key]))
    times = costs.track_times(settings)
    if settings.tracks and (times > limits.TRACK_TIMES or times * settings.tracks.count > limits.TRACK_POINTS):
        limit = f"{limits.TRACK_TIMES} times and {limits.TRACK_POINTS} points"
        yield Complaint(f"makes {times:.3g} points in each track, past the limit of {limit}; raise it", "tracks.every")
    if not 1e-12 <= habitat.model.s / max(habitat.box.lengths) <= habitat.model.s / min(habitat.box.lengths) <= 1e3:
        yield Complaint("must be from 1e-12 to 1e3 times mesh.length in one mean run; check its units", "model.s")


def check_continuation(settings: Settings, habitat: Habitat) -> None:
    """`settings` are in the user's units."""
    key, _, last = continuation_range(settings)
    is_only_speed = key == "model.s" and not (habitat.model.states or habitat.fluid.pillars)
    if settings.uses_walkers and not (key.startswith(UNSEEN_BY_TEETH) or is_only_speed):
        remedy = "remove `walkers` to follow the known equation, or sweep kind: steady"
        raise InputError(f"{key} changes the teeth, whose noise here is not smooth in it; {remedy}", "continuation.key")
    if complaints := habitat_complaints(build_habitat(with_value(settings, key, last))):
        raise InputError([Complaint(f"at this value, {complaint}", "continuation.to") for complaint in complaints])


def _steps_in_unit_time(pacing: Pacing) -> float:
    """At the start or just before the end, whichever has more."""
    just_before = math.nextafter(pacing.habitat.settings.times[-1], 0)
    return max(costs.steps_in_unit_time(pacing, pacing.pace(time)) for time in (just_before, 0.0))


def step_complaints(pacing: Pacing) -> Iterator[Complaint]:
    if pacing.habitat.settings.kind != "direct":  # no swimmer need then last the whole run
        return
    steps = _steps_in_unit_time(pacing) * pacing.habitat.settings.times[-1]
    if not steps < _MOST_STEPS:
        remedy = "end sooner, or check the units of the flow, the pillars and the rotational diffusion"
        yield Complaint(
            f"asks each swimmer for {steps:.1g} steps, past the limit of {_MOST_STEPS:.0e}; {remedy}", "times"
        )


def forecast(pacing: Pacing, ranks: int) -> dict[str, Any]:
    habitat = pacing.habitat
    settings = habitat.settings
    facts: dict[str, Any] = {"memory_bytes": round(sum(costs.memory_needed(habitat, ranks).values()))}
    if settings.kind not in ("direct", "coarse"):
        return facts
    count = settings.walk.count or 1
    fractions = habitat.fluid.fractions(habitat.box)
    facts["plain_walker_time"] = work = count * settings.times[-1]
    if settings.kind == "coarse":
        seconds = plain_seconds(pacing, settings.times[-1], 1.0 * (fractions > 0), fractions)
        reason = reason_before_a_trial(pacing, seconds)
        return facts | Outlook.of_box(pacing).forecast(seconds, reason)
    seconds = work * _steps_in_unit_time(pacing) * costs.step_seconds(pacing)
    if settings.growth:
        seconds = costs.capacity(settings) / 2 * costs.walker_seconds(pacing, settings.times[-1])
    return facts | {
        "walker_seconds": seconds * (WITH_COMPANIONS if settings.field or settings.growth else 1),
        "even_noise": math.sqrt(np.count_nonzero(fractions) / count),
    }


def notices(pacing: Pacing) -> Iterator[Notice]:
    yield from habitat_notices(pacing)
    habitat = pacing.habitat
    if not habitat.settings.uses_walkers:
        yield from limit_notices(pacing)
    if habitat.settings.field is None:
        return
    from chemcli.macro.box_field import BoxField, has_thin_walls

    is_direct = habitat.settings.kind == "direct"  # the other kinds choose a field's cells themselves
    if is_direct and has_thin_walls(habitat.fluid):
        yield notice(Code.FIELD_CROSSES_WALLS)
    if habitat.flow:
        field = BoxField(habitat, habitat.box)
        field.follow_flow(min(habitat.settings.times, default=0.0))
        if field.flow_meets_a_wall:
            yield notice(Code.FLOW_MEETS_WALL)
    if is_direct and not isinstance(habitat.signal, Grid):  # a picture is averaged, which loses none of it
        given = np.ptp(pacing.first_levels)
        if (
            np.ptp(BoxField(habitat, habitat.box.refined(2)).first)
            < (1 - _HELD_BY_CELLS) * given - 1e-9 * np.abs(pacing.first_levels).max()
        ):
            yield notice(Code.FIELD_UNRESOLVED)
