"""Turns a problem's model and signal into what the kernels take."""

from __future__ import annotations

import importlib
from collections.abc import Callable
from typing import Any

import numpy as np

from chemcli.arrays import Array
from chemcli.compiled.jit import specialised
from chemcli.compiled.lanes import WIDTH
from chemcli.micro.flights import Walker
from chemcli.micro.flights.runge_kutta import tabulate_rates
from chemcli.micro.user_kernel import compile_model
from chemcli.models.base import CellModel, Motion
from chemcli.problem.costs import Costs
from chemcli.problem.problem import Problem


class FlightModel:
    """What the kernels of any dimension need."""

    def __init__(self, model: CellModel, motion: Motion) -> None:
        self.model = model
        self.motion = motion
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
        return specialised(template, "fly", importlib.import_module(f"chemcli.micro.flights.{self.flight}"))


class KernelModel(FlightModel):
    """On the line."""

    def __init__(self, problem: Problem) -> None:
        self.costs = Costs.of(problem)
        super().__init__(problem.model, self.costs.motion)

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
