"""Results as CSV."""

from __future__ import annotations

import csv
import itertools
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from chemcli.config.settings import AXES
from chemcli.errors import InputError
from chemcli.storage.atomic import replacing
from chemcli.storage.record import Record
from chemcli.storage.summary import case_row

_PROFILES = ("density", "reference", "density_error", "signal")


def _as_text(cell: Any) -> Any:
    """A spreadsheet would run a name that looks like a formula."""
    looks_live = isinstance(cell, str) and re.match(r"[=@]|[+-](?![\d.]+(e[+-]?\d+)?$)", cell)
    return f"'{cell}" if looks_live else cell


def _write(path: Path, header: list[str], rows: Iterable[dict[str, Any]]) -> None:
    with replacing(path) as draft, draft.open("w", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(file, header)
        writer.writeheader()
        writer.writerows({key: _as_text(cell) for key, cell in row.items()} for row in rows)


def export_table(record: Record, path: Path) -> None:
    rows = [case_row(case) for case in record.cases.values() or [record]]
    _write(path, list(dict.fromkeys(key for row in rows for key in row)), rows)


def _density_rows(name: str, record: Record) -> Iterator[dict[str, Any]]:
    def heading(key: str) -> str:
        return f"{key} ({record.unit(key)})" if record.unit(key) else key

    dims = record.variables["density"].dims
    labels = {"time": ("time",), "point": ("branch", "parameter")}.get(dims[0], ())
    columns = [key for key in _PROFILES if key in record and record.variables[key].dims == dims]
    axes = [axis for axis in AXES if axis in dims]
    places = [grid.ravel().tolist() for grid in np.meshgrid(*(record[axis] for axis in axes), indexing="ij")]
    fluid = {"fluid_fraction": record["fluid_fraction"].ravel().tolist()} if "fluid_fraction" in record else {}
    added = {key: record[key] for key in map("flux_{}".format, axes) if key in record}
    for number, variable in enumerate(record.variables["state"].attrs["names"].split() if "state" in record else ()):
        added[f"mean {variable}"] = record["state_mean"].take(number, len(dims) - len(axes))
    for index in range(len(record["density"])) if labels else [...]:
        lead = ({"case": name} if name else {}) | {heading(key): record[key][index].item() for key in labels}
        profiles = {key: record[key][index].ravel().tolist() for key in columns} | fluid
        profiles |= {key: values[index].ravel().tolist() for key, values in added.items()}
        for values in zip(*places, *profiles.values(), strict=True):
            yield lead | dict(zip([*map(heading, axes), *profiles], values, strict=True))


def export_densities(record: Record, path: Path) -> None:
    """One row for each case, time and position."""
    cases = {name: case for name, case in (record.cases or {"": record}).items() if "density" in case}
    header = list(dict.fromkeys(key for item in cases.items() for key in next(_density_rows(*item), {})))
    if not header:
        raise InputError("this result holds no density; --table exports its numbers")
    _write(path, header, itertools.chain.from_iterable(_density_rows(*item) for item in cases.items()))
