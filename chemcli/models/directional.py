"""The paper's first model: a walker turns at the rate γ = 1 − S′ when it heads right, and 1 + S′ when it heads left."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from chemcli.arrays import Array
from chemcli.config.settings import ModelSettings
from chemcli.models.base import CellModel, Motion
from chemcli.models.limits import ExactLimit, MacroscopicLimit

_FLIGHT_COST = 6e-9
_ANY_LENGTH = 1e9  # its flights are exact, so nothing limits them


@dataclass(frozen=True)
class Directional(CellModel):
    s: float

    @property
    def limit(self) -> MacroscopicLimit:
        return ExactLimit()

    @property
    def gentle_slope(self) -> float:
        return 0.125

    def steering_slope(self, level: Array, slope: Array) -> Array:
        """Past 1 a rate would be negative."""
        return np.clip(slope, -1, 1)

    def rules(self, states: Array, sensed: Array, slope: Array) -> tuple[Array, Array]:
        return states, 1 - self.steering_slope(sensed, slope)

    def motion(self, levels: Array, micro_dt: float | None) -> Motion:
        return Motion("directional", _ANY_LENGTH, (micro_dt or 0.0,), _FLIGHT_COST)


def build(settings: ModelSettings, level: float) -> CellModel:
    return Directional(settings.s)
