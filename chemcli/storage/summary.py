"""A result as plain data: what `--json` prints, and what the tables are drawn from."""

from __future__ import annotations

import json
import math
from typing import Any

import numpy as np

from chemcli.diagnostics.intervals import Interval
from chemcli.storage.record import Record

ERRORS = ("error", "error_estimate", "error_noise", "error_discretization", "error_closure", "error_signal")
TOTALS = ("msd", "mass", "absorbed", "front_position", "front_speed")
_SERIES = ("time", *ERRORS, *TOTALS, "residual", "slow_rate_real", "slow_rate_imag", "fast_rate_real", "fast_rate_imag")
_SPECIAL = ("parameter", "kind", "branch", "error")


def jsonable(value: Any) -> Any:
    """JSON has no NaN or infinity; they become null."""
    if isinstance(value, dict):
        return {key: jsonable(item) for key, item in value.items()}
    value = value.tolist() if isinstance(value, np.ndarray | np.generic) else value
    if isinstance(value, list | tuple):
        return [jsonable(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _of_a_fit(record: Record) -> dict[str, Any]:
    summary = {key: record.attrs[key] for key in ("runs", "bursts", "bursts_reused")}
    if "fitted_value" not in record:
        return summary
    units = json.loads(record.attrs["fitted_keys"])

    def by_key(rows: Any) -> dict[str, Any]:
        return dict(zip(units, rows, strict=True))

    ends = zip(*(record[f"fitted_{end}"] for end in Interval._fields), strict=True)
    return summary | {
        "parameters": by_key(Interval(*each)._asdict() for each in ends),
        "units": {key: unit for key, unit in units.items() if unit},
        "determined": by_key(map(bool, record["determined"])),
        "simulation_share": by_key(record["simulation_share"]),
        "correlation": by_key(map(by_key, record["correlation"])),
        "model_fits": bool(record["model_fits"]),
    }


def summarize(record: Record) -> dict[str, Any]:
    attrs = record.attrs
    summary: dict[str, Any] = {
        key: attrs[key]
        for key in (
            "kind",
            "status",
            "message",
            "case",
            "scheme",
            "method",
            "method_reason",
            "closure",
            "coarse_variables",
            "seed",
            "k",
            "M",
        )
        if key in attrs
    }
    summary |= {name: record[name] for name in _SERIES if name in record}
    for name, variable in record.variables.items():
        if not variable.dims:
            group, _, key = name.rpartition("/")
            (summary.setdefault(group, {}) if group else summary)[key] = variable.values
    if "gain/wall" in record:
        summary["wall_gain_estimated"] = bool(record.variables["gain/wall"].attrs.get("estimated"))
    for flag in ("closes", "tolerance_met"):
        if flag in summary:
            summary[flag] = bool(summary[flag])
    if "special_kind" in record:
        names = record.variables["special_kind"].attrs["flag_meanings"].split()
        rows = zip(*(record[f"special_{name}"].tolist() for name in _SPECIAL), strict=True)
        summary["special_points"] = [dict(zip(_SPECIAL, row, strict=True)) | {"kind": names[row[1]]} for row in rows]
    if "parameter" in record:
        summary |= {"key": attrs["continuation_key"], "points": record["parameter"].size}
    if units := {
        name: record.unit(name)
        for name in ("time", "x", "msd", "front_position", "front_speed")
        if name in record and record.unit(name)
    }:
        summary["units"] = units
    summary["seconds"] = {
        key.removeprefix("seconds_"): value for key, value in attrs.items() if key.startswith("seconds_")
    }
    if "tables" in attrs:
        summary["tables"] = attrs["tables"].splitlines()
    summary["warnings"] = record.warnings
    summary["warning_codes"] = attrs.get("warning_codes", "").split()
    if attrs.get("kind") == "fit":
        summary |= _of_a_fit(record)
    if attrs.get("kind") == "sweep":
        summary["cases"] = {name: summarize(case) for name, case in record.cases.items()}
        summary["missing"] = json.loads(attrs.get("missing", "[]"))
        summary["statistics"] = {
            name: {"replicas": group.attrs["replicas"]} | {key: group[key] for key in ("time", "error") if key in group}
            for name, group in record.statistics.items()
        }
    return dict(jsonable(summary))


def case_row(case: Record) -> dict[str, Any]:
    """One line of a sweep's table: what was swept, and the case's single numbers and last errors."""
    row: dict[str, Any] = {"case": case.attrs.get("case", ""), "status": case.attrs["status"]}
    row |= json.loads(case.attrs.get("swept", "{}"))
    row |= {name: case[name].flat[-1].item() for name in ("time", *ERRORS, *TOTALS) if name in case and case[name].size}
    return row | {name: variable.values.item() for name, variable in case.variables.items() if not variable.dims}
