"""A solution at one time with its estimated errors, whatever method gave it."""

from __future__ import annotations

from dataclasses import dataclass, field, fields
from enum import IntEnum
from typing import Any

import numpy as np

from chemcli.arrays import TINY, Array

# An exhausted field's relative error means nothing, so it is measured against at least this share of its first size.
FAINTEST_SIGNAL = 0.01
PARTS = ("noise", "discretization", "closure")  # of an error


class Reason(IntEnum):
    """Why the default scheme used the means that it did at a save. Results store these numbers."""

    INITIAL = 0
    CLOSES = 1
    ASKED_FOR_COARSE = 2
    WALKERS_TOO_DEAR = 3
    UNTESTED = 4
    ASKED_FOR_WALKERS = 5
    NO_GAP = 6
    WALKERS_CHEAPER = 7
    CLOSURE_FAILED = 8
    COARSE_TOO_ROUGH = 9
    KINETIC_TOO_ROUGH = 10
    ASKED_FOR_KINETIC = 11
    KINETIC_CHEAPEST = 12
    KINETIC_AFTER_TEETH = 13
    KINETIC_NEAREST = 14

    @property
    def method(self) -> str:
        if self >= Reason.ASKED_FOR_KINETIC:
            return "kinetic"
        return "coarse" if self < Reason.ASKED_FOR_WALKERS else "walkers"


@dataclass(frozen=True)
class Estimate:
    """On the config's cells. `bars` is the density's whole error in each cell, and the others are relative L2 norms."""

    rows: Array  # the density and, with a field, the signal
    bars: Array
    total: float
    noise: float
    discretization: float = 0.0
    closure: float = 0.0
    signal: float = 0.0  # the whole error of a field
    absorbed: Array = field(default_factory=lambda: np.empty(0))  # the mass that each wall of a box has taken

    @property
    def worst(self) -> float:
        return max(self.total, self.signal)

    def save(self) -> dict[str, Any]:
        return {
            "rows": self.rows,
            "bars": self.bars,
            "total": self.total,
            "noise": self.noise,
            "discretization": self.discretization,
            "closure": self.closure,
            "signal": self.signal,
        }

    @classmethod
    def restore(cls, saved: dict[str, Any]) -> Estimate:
        return cls(
            saved["rows"],
            saved["bars"],
            saved["total"],
            saved["noise"],
            saved["discretization"],
            saved["closure"],
            saved["signal"],
        )


def relative_size(errors: Array, values: Array) -> float:
    return float(np.linalg.norm(errors) / max(float(np.linalg.norm(values)), TINY))


def relative_signal_size(errors: Array, signal: Array, first_signal: Array) -> float:
    scale = max(float(np.linalg.norm(signal)), FAINTEST_SIGNAL * float(np.linalg.norm(first_signal)), TINY)
    return float(np.linalg.norm(errors) / scale)


def save_all(estimates: dict[int, Estimate]) -> dict[str, Any]:
    """Estimates by the number of their save, as one array for each field."""
    names = [each.name for each in fields(Estimate)] if estimates else []
    columns = {name: np.array([getattr(each, name) for each in estimates.values()], float) for name in names}
    return columns | {"saves": np.array(list(estimates), np.int64)}


def restore_all(saved: dict[str, Any]) -> dict[int, Estimate]:
    return {
        save: Estimate(**{each.name: saved[each.name][row] for each in fields(Estimate)})
        for row, save in enumerate(saved["saves"].tolist())
    }
