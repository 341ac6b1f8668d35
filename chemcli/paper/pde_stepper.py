"""The paper's inner integrator as a stepper: k + 1 forward Euler steps of a discretization of (NJ).

A state's rows are the density, the flux (U or J), and with a field the signal. A jump extrapolates the density.
The flux is extrapolated too (`projected`), kept as the burst left it (`previous`), or set to zero (`zero`).
"""

from __future__ import annotations

import math

import numpy as np

from chemcli.arrays import Array
from chemcli.macro.field import Field
from chemcli.paper import pde_kernels
from chemcli.paper.operators import face_weights
from chemcli.paper.pde_kernels import Blend
from chemcli.problem.problem import Problem
from chemcli.solvers.integrator import SLACK
from chemcli.solvers.stepper import Burst, Stepper

BLOWN_UP = 1e6  # times the mass, in the integral of |N|
DENSITY, FLUX, SIGNAL = range(3)
_DERIVATIVE = Blend(0.0, 1.0, 0.0, 1.0)


class PdeStepper(Stepper):
    def __init__(self, problem: Problem, discretization: str, k: int, dt: float, flux: str) -> None:
        self.problem = problem
        self.k = k
        self.dt = dt
        self.flux = flux
        self.code = pde_kernels.CODES[discretization]
        mesh = problem.mesh
        self.x = mesh.edges
        self.widths = mesh.node_weights
        self.epsilon = problem.model.s / mesh.dx
        self.field = Field.of(problem, self.widths, np.full(mesh.n, mesh.dx))
        self.weights = self._weights(problem.bias(self.x))
        self.ceiling = BLOWN_UP * float(self.widths @ self.initial_state()[DENSITY])

    def initial_state(self) -> Array:
        rows = [np.maximum(self.problem.initial.value(self.x), 0), np.zeros(self.x.size)]
        return np.array([*rows, self.problem.signal.value(self.x)] if self.field else rows)

    def _weights(self, bias: Array) -> Array:
        """Three rows of coefficients, as the kernel takes them."""
        weights = np.zeros((3, pde_kernels.padded_length(bias.size)))
        rows = weights[:, pde_kernels.PAD : pde_kernels.PAD + bias.size]
        if self.code == pde_kernels.UPWIND:
            from_left, from_right, turning = rows
            from_left[1:] = from_right[:-1] = self.epsilon / 2
            from_left[-1] = from_right[0] = self.epsilon  # a wall's half cell
            turning[:] = 2 * bias
        else:
            left, right, inverse_width = rows
            left[:-1], right[:-1] = face_weights(bias, self.epsilon)
            inverse_width[:] = self.problem.mesh.dx / self.widths
        return weights

    def _weights_at(self, time: float, state: Array) -> Array:
        if self.problem.is_static:
            return self.weights
        if self.field is None:
            return self._weights(self.problem.bias(self.x, time))
        signal = state[SIGNAL]
        slope = np.zeros(self.x.size)
        slope[1:-1] = (signal[2:] - signal[:-2]) / (2 * self.problem.mesh.dx)
        return self._weights(self.problem.limit.bias(signal, slope))

    def derivative(self, time: float, state: Array) -> Array:
        found = pde_kernels.run(self.code, state[:SIGNAL], self._weights_at(time, state), self.dt, 0, _DERIVATIVE, 1)
        return np.vstack([found, self.field.rate(state[SIGNAL], state[DENSITY])]) if self.field else found

    def _move(self, state: Array, derivative: Array, span: float) -> Array:
        moved = state + span * derivative
        if self.field and span > 0:
            moved[SIGNAL] = self.field.advance(state[SIGNAL], state[DENSITY], moved[DENSITY], span)
        elif self.field:
            moved[SIGNAL] = state[SIGNAL]  # diffusion cannot run backward
        return moved

    def burst(self, time: float, state: Array, limit: float = math.inf) -> Burst:
        elapsed = min(limit, (self.k + 1) * self.dt)
        steps = max(1, math.ceil(elapsed / self.dt - SLACK))
        if self.problem.is_static:
            plain = Blend(1.0, self.dt, 1.0, self.dt)
            state = pde_kernels.run(self.code, state, self.weights, self.dt, 0, plain, steps - 1)
        else:
            for step in range(steps - 1):
                state = self._move(state, self.derivative(time + step * self.dt, state), self.dt)
        healed = (steps - 1) * self.dt
        derivative = self.derivative(time + healed, state)
        return Burst(self._move(state, derivative, elapsed - healed), derivative, elapsed, steps)

    def project(self, state: Array, derivative: Array, span: float) -> Array:
        moved = self._move(state, derivative, span)
        if self.flux == "previous":
            moved[FLUX] = state[FLUX]
        elif self.flux == "zero":
            moved[FLUX] = 0.0
        return moved

    def size(self, change: Array) -> float:
        return float(np.linalg.norm(change[DENSITY]))

    def is_sound(self, state: Array) -> bool:
        return bool(self.widths @ np.abs(state[DENSITY]) <= self.ceiling)

    def leap(self, state: Array, step: float, count: int) -> tuple[Array, float] | None:
        """The last inner step and the jump follow one derivative, so they are taken together."""
        if not self.problem.is_static:
            return None
        span = step - self.k * self.dt
        jumps = span > self.dt * (1 + SLACK)
        if jumps and self.flux == "projected":
            last = Blend(1.0, span, 1.0, span)
        elif jumps and self.flux == "zero":
            last = Blend(1.0, span, 0.0, 0.0)
        else:
            last = Blend(1.0, span, 1.0, self.dt)
        return pde_kernels.run(self.code, state, self.weights, self.dt, self.k, last, count), count * (self.k + 1)
