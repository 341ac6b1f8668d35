"""Any simulator as a stepper: lift, evolve for k + 1 steps of dt, and restrict.

The derivative is the chord over the last step, (u_(k+1) − u_k)/dt. The first k steps let fast variables heal.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from chemcli.arrays import Array
from chemcli.errors import InputError
from chemcli.solvers.stepper import Burst, Stepper


@dataclass(frozen=True, kw_only=True)
class BlackBox:
    """A fine-scale simulator, described by three functions.

    lift(coarse, rng) returns a fine state; evolve(fine, t, dt, rng) returns it a time dt later; restrict(fine)
    returns its coarse state, an array. A burst is k steps of dt to heal, then one to measure the time derivative. Noisy
    simulators take several replicas, whose spread tells the integrator the noise. `scale` is each
    variable's usual size; give it when some matter though they are far smaller than 1 and than the rest.
    """

    lift: Callable[[Array, np.random.Generator], Any]
    evolve: Callable[[Any, float, float, np.random.Generator], Any]
    restrict: Callable[[Any], Any]
    dt: float
    k: int = 1
    replicas: int = 1
    scale: ArrayLike | None = None

    def __post_init__(self) -> None:
        if not (0 < self.dt < math.inf and self.k >= 0 and self.replicas >= 1):
            raise InputError("a BlackBox needs dt > 0, k ≥ 0 and replicas ≥ 1")


class BlackBoxStepper(Stepper):
    def __init__(self, box: BlackBox, start: Array, seed: int, frozen: bool = False) -> None:
        """`frozen` is for Newton and Arnoldi: one set of random numbers, and the derivative over the whole burst."""
        self.box = box
        self.seed = seed
        self.frozen = frozen
        self.bursts = 0
        usual: Any = min(1.0, np.abs(start).max()) or 1.0
        if box.scale is not None:
            usual = np.abs(box.scale)
        self.typical = np.broadcast_to(usual, start.shape)
        self._sizes = np.maximum(usual, np.abs(start))

    def size(self, change: Array) -> float:
        return float(np.linalg.norm(change / self._sizes))

    def burst(self, time: float, state: Array, limit: float = math.inf) -> Burst:
        box = self.box
        dt = min(box.dt, limit / (box.k + 1))
        self.bursts += not self.frozen
        ends = []
        derivatives = []
        for replica in range(box.replicas):
            rng = np.random.default_rng([self.seed, self.bursts, replica])
            fine = box.lift(state.copy(), rng)
            for step in range(box.k):
                fine = box.evolve(fine, time + step * dt, dt, rng)
            healed = self._restrict(fine, state)
            ends.append(self._restrict(box.evolve(fine, time + box.k * dt, dt, rng), state))
            if self.frozen:  # healing erases fast modes from the last step, which would make a Jacobian singular
                derivatives.append((ends[-1] - state) / (dt * (box.k + 1)))
            else:
                derivatives.append((ends[-1] - healed) / dt)
        noise = np.std(derivatives, axis=0, ddof=1) / math.sqrt(box.replicas) if box.replicas > 1 else None
        elapsed = dt * (box.k + 1)
        return Burst(np.mean(ends, axis=0), np.mean(derivatives, axis=0), elapsed, elapsed * box.replicas, noise)

    def _restrict(self, fine: Any, like: Array) -> Array:
        coarse = np.array(self.box.restrict(fine), float, ndmin=1)
        if coarse.shape != like.shape:
            raise InputError(f"restrict returned the shape {coarse.shape}, but the coarse state has {like.shape}")
        return coarse
