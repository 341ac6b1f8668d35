"""A result in memory: named arrays with named dimensions, and attributes."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from chemcli.arrays import Array

COMPLETE = "complete"
RUNNING = "running"
STOPPED = "stopped"
FAILED = "failed"
INCOMPLETE = "incomplete"


@dataclass(frozen=True)
class Variable:
    dims: tuple[str, ...]
    values: Array
    attrs: dict[str, Any]


@dataclass
class Record:
    """A name with a slash, such as gain/work, lives in a group."""

    attrs: dict[str, Any] = field(default_factory=dict)
    variables: dict[str, Variable] = field(default_factory=dict)
    checkpoint: dict[str, Any] = field(default_factory=dict)
    cases: dict[str, Record] = field(default_factory=dict)
    statistics: dict[str, Record] = field(default_factory=dict)

    def put(self, name: str, dims: str, values: Any, **attrs: Any) -> None:
        """`dims` are separated by spaces. Empty attributes are left out."""
        kept = {key: value for key, value in attrs.items() if value != ""}
        self.variables[name] = Variable(tuple(dims.split()), np.asarray(values), kept)

    def __getitem__(self, name: str) -> Array:
        return self.variables[name].values

    def __contains__(self, name: str) -> bool:
        return name in self.variables

    def unit(self, name: str) -> str:
        return str(self.variables[name].attrs.get("units", ""))

    @property
    def warnings(self) -> list[str]:
        return str(self.attrs.get("warnings", "")).splitlines()


def saves_of(record: Record, name: str) -> Array:
    """With the saves, or a branch's points, as the first axis. A steady state is one save."""
    return record[name] if record.variables[name].dims[0] in ("time", "point") else record[name][None]
