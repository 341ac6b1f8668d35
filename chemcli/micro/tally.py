"""What the kernels count of their own shortcomings."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

from chemcli.diagnostics.notices import Code, Notice, notice
from chemcli.models.base import CellModel

_LARGEST_DEFECT = 2e-3  # in unit time. It is a second-order estimate, and the third-order step's error is far smaller
_ROUNDING = 1e-9


@dataclass
class Tally:
    time: float = 0.0  # walkers × model time
    clamped: float = 0.0  # the part of it in which γ would have been negative
    defect: float = 0.0  # the summed error estimates of the hazard's integration

    def add(self, model: CellModel, time: float, clamped: float, defect: float) -> None:
        if not math.isfinite(clamped + defect):
            raise model.failure()
        self.time += time
        self.clamped += float(clamped)
        self.defect += float(defect)

    def __add__(self, other: Tally) -> Tally:
        return Tally(self.time + other.time, self.clamped + other.clamped, self.defect + other.defect)

    @property
    def clamped_fraction(self) -> float:
        return self.clamped / self.time if self.time else 0.0

    def notices(self) -> list[Notice]:
        found = []
        if self.clamped_fraction > _ROUNDING:
            found.append(notice(Code.RATE_CLAMPED, percent=100 * self.clamped_fraction))
        if self.defect > _LARGEST_DEFECT * self.time:
            found.append(notice(Code.MODEL_STEP_TOO_LONG))
        return found

    def save(self) -> dict[str, Any]:
        return {"time": self.time, "clamped": self.clamped, "defect": self.defect}

    @classmethod
    def restore(cls, saved: dict[str, Any]) -> Tally:
        return cls(saved["time"], saved["clamped"], saved["defect"])
