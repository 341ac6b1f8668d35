"""Brings a stored run up to today's format, so that it can be resumed.

Results are never migrated for reading: each format only adds names. It is checkpoints whose layout changes. To change
one, raise FORMAT_VERSION, add a step here from the format before, and keep that format's test files as they are.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from chemcli.arrays import nested, part
from chemcli.estimates import Reason
from chemcli.results.record import Record
from chemcli.version import FORMAT_VERSION


def _from_format_1(record: Record) -> None:
    """Teeth count their cost, and the coarse method has become one of the default scheme's two means."""
    checkpoint = record.checkpoint
    for name in [name for name in checkpoint if name.endswith(".anchor")]:
        checkpoint[name.removesuffix("anchor") + "cost"] = 0.0
    if "run.transport.points" not in checkpoint:
        return
    saves = record["time"].size
    choice: dict[str, Any] = {"save": saves, "stage": 0, "reason": 0, "cost_limit": np.inf, "walkers_cost_before": 0.0}
    choice |= {"blew_up": 0, "stopped_at_cost": 0.0}
    choice |= nested("examiner", {"passed_at": 0.0, "was_outrun": 0, "events_tested": 0})
    choice["examiner.lasting"] = np.zeros(record["x"].size)
    coarse = part("run", checkpoint) | {"other_cost": 0.0, "closure": 0}
    record.checkpoint = nested("run", choice | nested("coarse", coarse)) | nested(
        "journal", part("journal", checkpoint)
    )
    added = {"error_signal": np.full(saves, np.nan)} if "signal" in record else {}
    added["reason"] = np.array([Reason.INITIAL] + [Reason.UNTESTED] * (saves - 1), np.int8)
    for name, values in added.items():
        record.put(name, "time", values)
        record.attrs["snapshot_variables"] += f" {name}"


_STEPS: dict[int, Callable[[Record], None]] = {1: _from_format_1}


def migrate(record: Record) -> None:
    for version in range(record.attrs["format_version"], FORMAT_VERSION):
        _STEPS[version](record)
