"""The paper's bacteria, with excitation y1 and adaptation y2:

    y1′ = (g(S) − y1 − y2)/t_e,    y2′ = (g(S) − y2)/t_a,    γ = 1 − β y1.

The kernels sense β g(S) and carry β y1 and β y2, so they need neither β nor g.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from chemcli.arrays import Array
from chemcli.config.expressions import Expression, parse_expression
from chemcli.config.settings import ModelSettings
from chemcli.config.terms import Term, from_expression
from chemcli.errors import Complaint, RunError
from chemcli.models.base import FIRST_DOMAIN_SHARE, CellModel, Motion
from chemcli.models.limits import MacroscopicLimit, ShallowLimit

_FLIGHT_COST = 14e-9
_LONGEST_FLIGHT = 2.0  # most runs end sooner, so a longer one would save little
_GENTLE_SPREAD = 0.125  # of γ


@dataclass(frozen=True)
class Bacterial(CellModel):
    s: float
    beta: float
    t_a: float
    t_e: float
    g: Expression
    states = 2

    @property
    def limit(self) -> MacroscopicLimit:
        return ShallowLimit(self.s, 1.0, self.t_a, self.t_e, self.sensed, self.gain)

    @property
    def gentle_slope(self) -> float:
        return _GENTLE_SPREAD * math.sqrt(1 + 2 * self.t_a) / (self.t_a * self.s)

    def sensed(self, level: Array) -> Array:
        return self.beta * self.g.jet({"S": level})[0]

    def sensed_term(self, level: Term) -> Term:
        return from_expression(self.g, {"S": level}) * self.beta

    def gain(self, level: Array) -> Array:
        """β g′(S)."""
        return self.beta * self.g.jet({"S": level}, "S")[1]

    def sensed_change(self, level: Array, change: Array) -> Array:
        return np.asarray(self.gain(level) * change)

    def adapted(self, sensed: Array) -> Array:
        return np.stack([np.zeros_like(sensed), sensed])

    @property
    def _nudged_t_e(self) -> float:
        """The closed form divides by t_e and by t_a − t_e. These nudges change the model by a millionth."""
        t_e = max(self.t_e, 1e-7 * min(self.t_a, 1))
        return self.t_a * (1 - 1e-6) if abs(t_e / self.t_a - 1) < 1e-6 else t_e

    def rules(self, states: Array, sensed: Array, slope: Array) -> tuple[Array, Array]:
        excitation, adaptation = states
        unadapted = sensed - adaptation
        return np.array([(unadapted - excitation) / self._nudged_t_e, unadapted / self.t_a]), 1 - excitation

    @property
    def state_names(self) -> tuple[str, ...]:
        return "y1", "y2"

    @property
    def state_scale(self) -> tuple[float, float]:
        return 1 / self.beta if self.beta else math.nan, 0.0

    def motion(self, levels: Array, micro_dt: float | None) -> Motion:
        times = (self.t_a, self._nudged_t_e)
        flight = ("bacterial", _LONGEST_FLIGHT, times, _FLIGHT_COST)
        return Motion(*flight, max(self.t_a, self.t_e), domain_share=FIRST_DOMAIN_SHARE, quickest=min(times))

    def complaints(self, level: Array, steepest: float) -> Iterator[Complaint]:
        finite = np.isfinite(self.sensed(level) + self.gain(level))
        if not finite.all():
            where = level.flat[finite.argmin()]
            yield Complaint(f"or its slope is not finite at S = {where:.4g}; change g, K or the signal", "model.g")

    def failure(self) -> RunError:
        return RunError("the signal left the range on which g is finite; change model.g, or keep the signal positive")


def build(settings: ModelSettings, level: float) -> CellModel:
    logarithm = f"log(1 + S/{settings.K!r})"
    named = {"linear": "S", "saturating": f"S/({settings.K!r} + S)", "logarithmic": logarithm, "log": logarithm}
    g = parse_expression(named.get(settings.g, settings.g), ("S",))
    return Bacterial(settings.s, settings.beta, settings.t_a, settings.t_e, g)
