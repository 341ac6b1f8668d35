"""Projective integration: a burst, then a jump along its derivative. All state is explicit, so it can be resumed."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from chemcli.arrays import Array
from chemcli.errors import RunError
from chemcli.solvers.methods import Method
from chemcli.solvers.stepper import Burst, Stepper

SLACK = 1e-9  # of a step: a remainder this small is rounding


class BlowUp(RunError):
    """The next step would have left a meaningless state. The integrator still holds the last good one."""


class Integrator(ABC):
    def __init__(self, stepper: Stepper, method: Method, state: Array) -> None:
        self.stepper = stepper
        self.method = method
        self.state = state
        self.time = 0.0
        self.cost = 0.0
        self.steps = 0
        self.rejected = 0

    @abstractmethod
    def _step(self, target: float) -> None:
        """One outer step, which does not pass the target."""

    def advance(self, target: float, most: int = 1) -> None:
        """Take up to `most` steps toward `target`, landing on it exactly."""
        with np.errstate(all="ignore"):
            for _ in range(most):
                if self.time >= target:
                    break
                self._step(target)

    def _burst(self, time: float, state: Array, limit: float = math.inf) -> Burst:
        burst = self.stepper.burst(time, state, limit)
        self.cost += burst.cost
        return burst

    def _jump(self, first: Burst, jump: float) -> tuple[Array, list[Burst]]:
        if jump <= SLACK * first.elapsed:
            return first.state, [first]
        state, bursts = self.method.step(self.stepper, self.time, first, jump)
        self.cost += sum(burst.cost for burst in bursts[1:])
        return state, bursts

    def _accept(self, state: Array) -> None:
        if not self.stepper.is_sound(state):
            raise BlowUp("the solution blew up")
        self.state = state

    def save(self) -> dict[str, Any]:
        return {
            "state": self.state,
            "time": self.time,
            "cost": self.cost,
            "steps": self.steps,
            "rejected": self.rejected,
        }

    def restore(self, saved: dict[str, Any]) -> None:
        self.state = saved["state"]
        self.time = saved["time"]
        self.cost = saved["cost"]
        self.steps = saved["steps"]
        self.rejected = saved["rejected"]


class FixedIntegrator(Integrator):
    """Steps of one length, the paper's (k + 1 + M) δt. Only the last before a target is shorter."""

    def __init__(self, stepper: Stepper, method: Method, state: Array, step: float) -> None:
        super().__init__(stepper, method, state)
        self.step = step
        # Times are counted in whole steps from the last target, so that they do not drift.
        self.origin = 0.0
        self.taken = 0

    def advance(self, target: float, most: int = 1) -> None:
        with np.errstate(all="ignore"):
            leapt = self._leap(target, most)
        super().advance(target, most - leapt)

    def _leap(self, target: float, most: int) -> int:
        """Many whole steps in the stepper's own compiled loop, if it has one. Returns how many."""
        count = min(most, math.floor((target - self.origin) / self.step + SLACK) - self.taken)
        if count <= 0 or self.method.nodes:
            return 0
        leapt = self.stepper.leap(self.state, self.step, count)
        if leapt is None:
            return 0
        state, cost = leapt
        if not self.stepper.is_sound(state):
            return 0  # single steps will find the last good state
        self.state = state
        self.cost += cost
        self._count(count, target)
        return count

    def _step(self, target: float) -> None:
        length = min(self.step, target - self.time)
        first = self._burst(self.time, self.state, length)
        state, _ = self._jump(first, length - first.elapsed)
        self._accept(state)
        self._count(1, target)

    def _count(self, count: int, target: float) -> None:
        self.steps += count
        self.taken += count
        self.time = self.origin + self.taken * self.step
        if self.time >= target - SLACK * self.step:
            self.time = self.origin = target
            self.taken = 0

    def save(self) -> dict[str, Any]:
        return super().save() | {"origin": self.origin, "taken": self.taken}

    def restore(self, saved: dict[str, Any]) -> None:
        super().restore(saved)
        self.origin = saved["origin"]
        self.taken = saved["taken"]
