"""What every cell model answers.

A cell swims at the speed s and turns at a rate γ. That rate may depend on the signal's level S, on its slope S′ along
the heading, and on internal variables y that follow the signal along the cell's path. Time is in mean runs.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from chemcli.arrays import Array
from chemcli.config.terms import Term
from chemcli.errors import Complaint, RunError
from chemcli.models.limits import MacroscopicLimit
from chemcli.models.user_code import UserCode

# Bounds the flights of the first models. Their stored runs drew numbers with it, and resume to the same bits with it.
FIRST_DOMAIN_SHARE = 0.005


@dataclass(frozen=True)
class Motion:
    """How the kernels are to move a model's walkers, in a given range of the signal."""

    flight: str  # the module of `flights` that advances a walker to its next turn
    longest_flight: float
    parameters: tuple[float, ...]
    flight_cost: float  # nominal seconds: see `problem/costs.py`
    memory: float = 0.0  # the slowest relaxation time of the internal variables
    adapted_rate: float = 1.0  # γ at rest
    code: UserCode | None = None  # functions that the flight calls
    domain_share: float = math.inf  # the most of the domain that one flight of a plain, direct walker may span
    quickest: float = 0.0  # the shortest relaxation time, where there are several internal variables


class CellModel(ABC):
    s: float
    states: int = 0  # the number of internal variables
    judged_by_limit = True  # whether runs of its walkers report their distance from `limit` as their error

    @property
    def senses_level(self) -> bool:
        """Whether adding a constant to the sensed signal changes how the cell moves."""
        return False

    @property
    def senses_slope(self) -> bool:
        """Whether γ may depend on the slope along the heading."""
        return not self.states

    @property
    def limit(self) -> MacroscopicLimit | None:
        """The equation that the density obeys, where one is known."""
        return None

    @property
    def gentle_slope(self) -> float | None:
        """A sensed slope over which the response changes little. None: only the signal can set the scale."""
        return None

    def slope_response(self, level: float, slope: float) -> float:
        """The share by which this slope changes γ at once. Asked only of a model without a `gentle_slope`."""
        return 0.0

    def gentle_trend(self, level: float, memory: float) -> float:
        """Likewise for the sensed signal's rate of change. A run along a slope is a trend that lasts only so long."""
        return (self.gentle_slope or math.inf) * self.s / math.sqrt(1 + 2 * memory)

    def sensed(self, level: Array) -> Array:
        """What the cell makes of the signal. The kernels tabulate this, and take it as linear over a flight."""
        return level

    def sensed_term(self, level: Term) -> Term:
        """The same, as a formula for the kernels of a plane or a volume."""
        return level

    def sensed_change(self, level: Array, change: Array) -> Array:
        """The slope or trend of the sensed signal, from that of the signal."""
        return change

    def steering_slope(self, level: Array, slope: Array) -> Array:
        """The sensed slope, as far as the cell can respond to it."""
        return self.sensed_change(level, slope)

    def adapted(self, sensed: Array) -> Array:
        """The internal variables of cells at rest: a row for each variable, a column for each sensed value."""
        return np.empty((0, sensed.size))

    def resting_rate(self, level: float) -> float:
        """γ of an adapted cell on level ground."""
        return 1.0

    def responses(self, level: Array, slope: Array) -> Array:
        """Rows of numbers that change wherever the response does. Only a model that senses the level has any."""
        return np.empty((0, level.size))

    def nudges(self, level: float, duration: float) -> Array:
        """For each internal variable, a departure from rest that changes γ by a few per cent within `duration`."""
        return np.full(self.states, 0.05)

    def rules(self, states: Array, sensed: Array, slope: Array) -> tuple[Array, Array]:
        """y′ and γ, for columns of the state, and the slope along the heading. A model given by code is asked there."""
        raise TypeError("the model's rules are in its compiled functions")

    @property
    def state_names(self) -> tuple[str, ...]:
        return tuple(f"y[{number}]" for number in range(self.states))

    @property
    def state_scale(self) -> tuple[float, float]:
        """A factor and an offset, which turn the kernels' variables into those of the model's equations."""
        return 1.0, 0.0

    @abstractmethod
    def motion(self, levels: Array, micro_dt: float | None) -> Motion:
        """`levels` are the values that the signal takes."""

    def complaints(self, level: Array, steepest: float) -> Iterator[Complaint]:
        """Why the model cannot live in a signal with these levels and slopes."""
        return iter(())

    def failure(self) -> RunError:
        """What to tell the user when a kernel meets a number that is not finite."""
        return RunError("the signal left the range on which the model is finite; keep it positive")
