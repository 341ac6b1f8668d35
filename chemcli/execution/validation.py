"""Checks a whole config before any of it runs."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable
from functools import cache

from chemcli.config.cases import Case
from chemcli.config.keys import catalogue, get, with_role
from chemcli.config.rules import used_keys
from chemcli.config.study import Study
from chemcli.config.uses import Role
from chemcli.diagnostics.notices import Code, Notice, notice
from chemcli.errors import Complaint, InputError
from chemcli.experiments.preflight import Preflight, preflight
from chemcli.parallel.resources import available_memory

_MOST_COMPLAINTS = 30
_QUICK_LOOK = 1000
_PROBLEM_SECTIONS = ("kind", "model", "signal", "mesh", "initial", "field", "flow", "growth", "units", "times")


def validate_study(
    study: Study, only: int | None = None, ranks: int = 1, check_memory: bool = True, shallow: bool = False
) -> list[tuple[Case, Preflight]]:
    """Every case, or one. Raises InputError with all that is wrong."""
    if only is not None and not 0 <= only < len(study):
        raise InputError(f"is {only}, but the cases are numbered 0 to {len(study) - 1}", "--case", study.source)
    if only is None and len(set(map(study.name, range(len(study))))) < len(study):
        raise InputError("two cases get the same name; rename one", "cases", study.source)
    memory = available_memory() if check_memory else math.inf  # a login node says nothing of the compute nodes
    checked = []
    found = dict.fromkeys(study.complaints, "")
    resolve = cache(study.case)
    # A fault shows soonest in the cases that differ most, and reading settings is far cheaper than the rest.
    order = list(dict.fromkeys([*study.telling_indices(), *range(len(study))])) if only is None else [only]
    faulty = list(itertools.islice((index for index in order[:_QUICK_LOOK] if resolve(index)[1]), 1))
    for count, index in enumerate(dict.fromkeys([*faulty, *order])):
        case, complaints = resolve(index)
        # The signal can still be checked when the faults lie elsewhere, so that all are shown at once.
        if not any(complaint.key.partition(".")[0] in _PROBLEM_SECTIONS for complaint in complaints):
            try:
                facts = preflight(
                    case.settings, ranks, shallow or bool(study.complaints or faulty or complaints), memory
                )
                facts.notices += _unread_keys(study, case)
                if len(order) > 1:
                    facts.problem = facts.pacing = None
                checked.append((case, facts))
            except InputError as error:
                complaints = complaints + case.locate(error.complaints)
        for complaint in complaints:
            found[complaint] = "" if complaint in found else case.name  # a fault of several cases names none
        if len(found) >= _MOST_COMPLAINTS or (found and count >= 10):
            break
    if found:
        raise InputError(_in_order(found.items()))
    return sorted(checked, key=lambda pair: pair[0].index)


def _unread_keys(study: Study, case: Case) -> list[Notice]:
    """Keys that look like a slip: swept or set to no effect, or meant for the other coarse scheme."""
    settings = case.settings
    suspects = [*study.axes, *study.forced]
    if settings.kind == "coarse" and "walkers.scheme" not in suspects:
        suspects += [key for key in case.places if key.startswith("walkers.")]
    read = {*used_keys(settings), "seed", *with_role(Role.EXECUTION)}
    if settings.projective.step:
        read |= {"projective.k", "projective.M", "projective.dt"}  # they may have made the step
    given = [key for key in dict.fromkeys(suspects) if key in catalogue() and key in case.places]
    ignored = [key for key in given if key not in read and get(settings, key) is not None]
    run = f"scheme: {settings.walk.scheme}" if settings.kind == "coarse" else f"kind: {settings.kind}"
    return [notice(Code.UNREAD_KEYS, run=run, keys=", ".join(ignored))] if ignored else []


def _in_order(found: Iterable[tuple[Complaint, str]]) -> list[Complaint]:
    def line(complaint: Complaint) -> int:
        number = complaint.place.rpartition(":")[2]
        return int(number) if number.isdigit() else 0

    named = [Complaint(c.message + (f" (in case {name})" if name else ""), c.key, c.place) for c, name in found]
    return sorted(named, key=line)[:_MOST_COMPLAINTS]
