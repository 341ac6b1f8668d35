"""What the default scheme asks of plain walkers, when they are to give the density at a save."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any

from chemcli.diagnostics.estimates import Estimate
from chemcli.micro.environment import Environment


class PlainWalkers(ABC):
    """Real walkers in the real signal, from time 0. They need no closure, so they are always valid."""

    def __init__(self, environment: Environment, seed: int) -> None:
        self.environment = environment
        self.problem = environment.problem
        self.seed = seed
        self.save_index = 1
        self.work = 0.0  # walkers × model time
        self.cost = 0.0  # nominal seconds

    @abstractmethod
    def aim_at(self, save: int) -> None:
        """Begin on the numbered save, where time 0 is the first. Saves come in order, but some may be left out."""

    @property
    @abstractmethod
    def needs_pilot(self) -> bool:
        """Whether `advance` must run a pilot before `forecast` is more than a lower bound."""

    @abstractmethod
    def forecast(self) -> float:
        """The nominal seconds still needed to meet the tolerance at this save."""

    @abstractmethod
    def advance(self, cost_limit: float) -> Estimate | None:
        """One slice of work. The answer comes once it meets the tolerance, or more would take `cost` past the limit."""

    @abstractmethod
    def save(self) -> dict[str, Any]: ...

    @abstractmethod
    def restore(self, saved: dict[str, Any]) -> None: ...
