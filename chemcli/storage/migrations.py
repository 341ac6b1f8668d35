"""Brings a stored run up to today's format, so that it can be resumed.

Results are never migrated for reading: each format only adds names. It is checkpoints whose layout changes. Every
`save` method spells out the names that it stores, so renaming an attribute changes nothing here. To change a stored
name, raise FORMAT_VERSION, add a step from the format before, and keep that format's test files as they are.
"""

from __future__ import annotations

import re
from collections.abc import Callable
from typing import Any

import numpy as np

from chemcli.arrays import nested, part
from chemcli.diagnostics.estimates import Reason
from chemcli.diagnostics.notices import Code, notice, to_json
from chemcli.storage.record import Record
from chemcli.version import FORMAT_VERSION


def _from_format_1(record: Record) -> None:
    _notices_from_words(record)
    checkpoint = record.checkpoint
    for name in [name for name in checkpoint if name.endswith(".anchor")]:  # one for each set of teeth
        teeth = name.removesuffix("anchor")
        checkpoint[f"{teeth}control_means"] = checkpoint.pop(name)
        checkpoint[f"{teeth}cost"] = 0.0
    if "run.transport.points" in checkpoint:
        _coarse_method_becomes_a_choice(record)


def _notices_from_words(record: Record) -> None:
    """Format 1 kept only the words. All its lasting warnings but one are found again as a run starts."""
    found = re.search(
        r"^The density is negative at t = (.*?), x = (.*?)\. Mass", record.attrs["warnings"], re.MULTILINE
    )
    code = Code.NEGATIVE_IN_PAPER_SCHEME if record.attrs["kind"] == "coarse" else Code.NEGATIVE_IN_PDE
    record.attrs["lasting_notices"] = to_json([notice(code, time=found[1], x=found[2])] if found else [])


def _coarse_method_becomes_a_choice(record: Record) -> None:
    saves = record["time"].size
    coarse = part("run", record.checkpoint) | {"other_cost": 0.0, "has_flux": 0}
    coarse["other_work"] = coarse.pop("discarded_work")
    examiner = {"passed_at": 0.0, "was_outrun": 0, "events_tested": 0, "lasting": np.zeros(record["x"].size)}
    choice: dict[str, Any] = {"save": saves, "stage": 0, "reason": 0, "cost_limit": np.inf, "walkers_cost_before": 0.0}
    choice |= {"blew_up": 0, "stopped_at_cost": 0.0} | nested("examiner", examiner) | nested("coarse", coarse)
    record.checkpoint = nested("run", choice)  # the journal's keys have changed, so its bursts are simply run again
    added = {"error_signal": np.full(saves, np.nan)} if "signal" in record else {}
    added["reason"] = np.array([Reason.INITIAL] + [Reason.UNTESTED] * (saves - 1), np.int8)
    for name, values in added.items():
        record.put(name, "time", values)
        record.attrs["snapshot_variables"] += f" {name}"


_STEPS: dict[int, Callable[[Record], None]] = {1: _from_format_1}


def migrate(record: Record) -> None:
    for version in range(record.attrs["format_version"], FORMAT_VERSION):
        _STEPS[version](record)
