"""Turns a problem's model and signal into what the kernels take."""

from __future__ import annotations

import importlib
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from chemcli.arrays import Array
from chemcli.compiled.jit import specialised
from chemcli.compiled.lanes import WIDTH
from chemcli.models.base import CellModel
from chemcli.problem.costs import Costs
from chemcli.problem.problem import Problem
from chemcli.walkers.flights import Walker
from chemcli.walkers.flights.runge_kutta import tabulate_rates
from chemcli.walkers.user_kernel import compile_model

_LARGEST_DEFECT = 2e-3


class KernelModel:
    def __init__(self, problem: Problem) -> None:
        self.model = model = problem.model
        self.costs = Costs.of(problem)
        self.motion = motion = self.costs.motion
        self.flight = motion.flight
        self.memory = motion.memory
        self.adapted_rate = motion.adapted_rate
        self._compiled = compile_model(motion.code, model.states) if motion.code else None  # kept alive for its address
        self.is_vectorised = self._compiled is None or self._compiled.is_vectorised
        address = self._compiled.address if self._compiled else 0
        self.walker = Walker(model.states, float(motion.longest_flight), np.array(motion.parameters, float), address)

    @property
    def identity(self) -> list[Array]:
        """What tells this model's walkers from another's within one run."""
        return [np.array(self.flight), np.array(self.walker.longest_flight), self.walker.parameters]

    def kernel(self, template: Callable[..., Any]) -> Any:
        """A kernel that calls `flights.fly`, compiled for this model's flight alone."""
        return specialised(template, "fly", importlib.import_module(f"chemcli.walkers.flights.{self.flight}"))

    def rates(self, level: Array, slope: Array) -> Array:
        """The turning rates of a walker without state: rightward, then leftward. They may be negative."""
        known = self.model.turning_rates(level, slope)
        if known is not None:
            return known
        padded = 2 * level.size + WIDTH - 1
        rates = tabulate_rates(self.walker, np.resize(level, padded), np.resize([slope, -slope], padded))
        rates = rates[: 2 * level.size]
        if not np.isfinite(rates).all():
            raise self.model.failure()
        return np.asarray(rates.reshape(2, -1))


@dataclass
class Tally:
    """How much of the walkers' time was spent where the turning rate would be negative."""

    time: float = 0.0
    clamped: float = 0.0
    defect: float = 0.0

    def add(self, model: CellModel, time: float, clamped: float, defect: float) -> None:
        if not math.isfinite(clamped + defect):
            raise model.failure()
        self.time, self.clamped, self.defect = (
            self.time + time,
            self.clamped + float(clamped),
            self.defect + float(defect),
        )

    def __add__(self, other: Tally) -> Tally:
        return Tally(self.time + other.time, self.clamped + other.clamped, self.defect + other.defect)

    @property
    def clamped_fraction(self) -> float:
        return self.clamped / self.time if self.time else 0.0

    @property
    def steps_are_too_long(self) -> bool:
        return self.defect > _LARGEST_DEFECT * self.time

    def warnings(self) -> list[str]:
        found = []
        if self.clamped_fraction > 1e-9:
            share = f"{100 * self.clamped_fraction:.2g}% of the simulated walkers' time"
            found.append(f"The turning rate would have been negative for {share}. It was held at zero there.")
        if self.steps_are_too_long:
            found.append("The model's turning rate changes too fast for its integration step. Lower model.max_step.")
        return found

    def save(self) -> dict[str, Any]:
        return dict(vars(self))
