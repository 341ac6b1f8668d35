"""The one protocol: run a short burst from a coarse state, and report the time derivative where it ended.

This is the paper's coarse time-stepper. Everything else in this package sees only that, and no equation.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from chemcli.arrays import Array

LARGEST_SOUND = 1e150  # a state past this has blown up, and its square would soon overflow


@dataclass(frozen=True)
class Burst:
    state: Array  # where it ended
    derivative: Array  # of the state, in time
    elapsed: float
    cost: float
    noise: Array | None = None  # the derivative's standard error, where each burst draws afresh
    max_step: float = math.inf  # the longest forward Euler jump that is stable from here, if known

    def save(self) -> dict[str, Any]:
        saved = {"state": self.state, "slope": self.derivative, "elapsed": self.elapsed, "cost": self.cost}
        saved["max_step"] = self.max_step
        if self.noise is not None:
            saved["noise"] = self.noise
        return saved

    @classmethod
    def restore(cls, saved: dict[str, Any]) -> Burst:
        return cls(
            saved["state"], saved["slope"], saved["elapsed"], saved["cost"], saved.get("noise"), saved["max_step"]
        )


class Stepper(ABC):
    # The derivative in a cell (the state's last axis) depends on cells at most this far away. None: on any.
    reach: int | None = None
    # The size below which a variable counts as small. None: each row of the state is measured against its largest.
    typical: Array | None = None

    @abstractmethod
    def burst(self, time: float, state: Array, limit: float = math.inf) -> Burst:
        """Run from `state`, for no longer than `limit`."""

    def project(self, state: Array, derivative: Array, span: float) -> Array:
        """Extrapolate. A stepper overrides this to hold back fast variables, or to keep a density positive."""
        return state + span * derivative

    def damping(self, time: float, state: Array, span: float) -> Callable[[Array], Array]:
        """Applies the inverse of I − span × J to a derivative, where J is the known stiff part of the Jacobian."""
        return lambda derivative: derivative

    def size(self, change: Array) -> float:
        """The norm in which steps are controlled."""
        return float(np.linalg.norm(change))

    def scale(self, state: Array) -> float:
        """The size against which a change counts as negligible."""
        return self.size(state)

    def is_sound(self, state: Array) -> bool:
        return bool(np.abs(state).max() < LARGEST_SOUND)

    def leap(self, state: Array, step: float, count: int) -> tuple[Array, float] | None:
        """A compiled short cut for `count` projective forward Euler steps: the state and the cost, or None."""
        return None
