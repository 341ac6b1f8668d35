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
from chemcli.micro.flights.runge_kutta import FASTEST_TURNING, tabulate_rules
from chemcli.micro.user_kernel import compile_model
from chemcli.models.base import CellModel, Motion
from chemcli.problem.costs import Costs
from chemcli.problem.problem import Problem

_ADAPTED_LEVELS = 1025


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

    def rules(self, states: Array, sensed: Array, slope: Array | float = 0.0) -> tuple[Array, Array]:
        """y′, with a row for each variable as `states` has, and γ, which may be negative. The arguments broadcast."""
        shape = np.broadcast_shapes(states.shape[1:], np.shape(sensed), np.shape(slope))
        given = np.array([np.broadcast_to(each, shape).ravel() for each in (sensed, slope, *states)], float)
        if self._compiled is None:
            with np.errstate(all="ignore"):
                change, rate = self.model.rules(given[2:], given[0], given[1])
        else:
            padded = np.pad(given, ((0, 0), (0, -given.shape[1] % WIDTH)), "edge")
            found = tabulate_rules(self.walker, padded)[:, : given.shape[1]]
            rate = found[0]
            change = found[1:]
        return change.reshape(len(states), *shape), rate.reshape(shape)

    def adapted(self, sensed: Array) -> Array:
        """As the model's own. A user's answers in plain Python, so among many levels it is interpolated."""
        if self._compiled is None or sensed.size <= _ADAPTED_LEVELS:
            return self.model.adapted(sensed)
        known = np.unique(np.quantile(sensed, np.linspace(0, 1, _ADAPTED_LEVELS)))
        known = np.union1d(known, np.linspace(known[0], known[-1], _ADAPTED_LEVELS))
        return np.array([np.interp(sensed, known, row) for row in self.model.adapted(known)]).reshape(-1, sensed.size)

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
        _, rates = self.rules(np.empty((0, 1)), level, np.array([slope, -slope]))
        if not (np.isfinite(rates).all() and (self._compiled is None or rates.max() < FASTEST_TURNING)):
            raise self.model.failure()
        return rates
