"""Projective Runge–Kutta methods.

A burst gives the derivative k_1 at its end y. A jump of length h then has the stages

    k_i = the derivative of a burst from y + c_i h k_(i−1),    and ends at y + h Σ b_i k_i.

With one stage this is the paper's projective forward Euler method, and h is its M δt.
"""

from __future__ import annotations

from dataclasses import dataclass

from chemcli.arrays import Array
from chemcli.solvers.stepper import Burst, Stepper


@dataclass(frozen=True)
class Method:
    order: int
    nodes: tuple[float, ...]  # c_i, of the stages after the first
    weights: tuple[float, ...]  # b_i
    error_weight: float  # times the jump, times (last stage's derivative − next step's first), estimates the error
    error_order: int  # that estimate, over the step's change, falls as this power of the jump
    reach: float  # the stable jump for upwinded transport, in units of the stepper's `max_step`

    def step(self, stepper: Stepper, time: float, first: Burst, jump: float) -> tuple[Array, list[Burst]]:
        """Jump from the end of the burst that started at `time`. Returns the new state and all the bursts."""
        bursts = [first]
        for node in self.nodes:
            # A stage starts one burst early, so that its derivative belongs to the stage's own time.
            start = stepper.project(first.state, bursts[-1].derivative, node * jump - first.elapsed)
            bursts.append(stepper.burst(time + node * jump, start))
        mean = self.weights[0] * first.derivative
        for weight, burst in zip(self.weights[1:], bursts[1:], strict=True):
            mean += weight * burst.derivative
        return stepper.project(first.state, mean, jump), bursts


METHODS = {
    "euler": Method(order=1, nodes=(), weights=(1.0,), error_weight=1 / 2, error_order=1, reach=0.9),
    "rk2": Method(order=2, nodes=(1.0,), weights=(1 / 2, 1 / 2), error_weight=1 / 3, error_order=2, reach=0.9),
    "rk4": Method(
        order=4,
        nodes=(1 / 2, 1 / 2, 1.0),
        weights=(1 / 6, 1 / 3, 1 / 3, 1 / 6),
        error_weight=1 / 6,
        error_order=3,
        reach=1.3,
    ),
}
