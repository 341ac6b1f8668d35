"""The PDE inner integrator as a stepper."""

from __future__ import annotations

import math

import numpy as np

from chemcli.arrays import Array
from chemcli.pde import kernels
from chemcli.pde.operators import face_weights
from chemcli.problem.problem import Problem
from chemcli.projective.stepper import Burst, Stepper

BLOWN_UP = 1e6  # times the mass, in the integral of |N|
_SLOPE = (0.0, 1.0, 0.0, 1.0)


class PdeStepper(Stepper):
    """A state's rows are the density, the flux (U or J), and with a field the signal."""

    def __init__(self, problem: Problem, discretization: str, k: int, dt: float, flux: str) -> None:
        self.problem, self.k, self.dt, self.flux = problem, k, dt, flux
        self.code = kernels.CODES[discretization]
        mesh = problem.mesh
        self.x, self.widths, self.epsilon = mesh.edges, mesh.node_weights, problem.model.s / mesh.dx
        self.field = problem.field_on(self.widths, np.full(mesh.n, mesh.dx))
        self.weights = self._weights(problem.bias(self.x))
        self.ceiling = BLOWN_UP * float(self.widths @ self.initial_state()[0])

    def initial_state(self) -> Array:
        rows = [np.maximum(self.problem.initial.value(self.x), 0), np.zeros(self.x.size)]
        return np.array([*rows, self.problem.signal.value(self.x)] if self.field else rows)

    def _weights(self, bias: Array) -> Array:
        weights = np.zeros((3, kernels.padded_length(bias.size)))
        nodes = weights[:, kernels.PAD : kernels.PAD + bias.size]
        if self.code == kernels.UPWIND:
            nodes[0, 1:] = nodes[1, :-1] = self.epsilon / 2
            nodes[0, -1] = nodes[1, 0] = self.epsilon
            nodes[2] = 2 * bias
        else:
            nodes[:2, :-1] = face_weights(bias, self.epsilon)
            nodes[2] = self.problem.mesh.dx / self.widths
        return weights

    def _weights_at(self, time: float, state: Array) -> Array:
        if self.field is None:
            return self._weights(self.problem.bias(self.x, time)) if self.problem.signal.varies else self.weights
        slope = np.zeros(self.x.size)
        slope[1:-1] = (state[2, 2:] - state[2, :-2]) / (2 * self.problem.mesh.dx)
        return self._weights(self.problem.limit.bias(state[2], slope))

    def slope(self, time: float, state: Array) -> Array:
        slope = kernels.run(self.code, state[:2], self._weights_at(time, state), self.dt, 0, _SLOPE, 1)
        return np.vstack([slope, self.field.rate(state[2], state[0])]) if self.field else slope

    def _move(self, state: Array, slope: Array, span: float) -> Array:
        moved = state + span * slope
        if self.field and span > 0:
            moved[2] = self.field.advance(state[2], state[0], moved[0], span)
        elif self.field:
            moved[2] = state[2]  # diffusion cannot run backward
        return moved

    def burst(self, time: float, state: Array, limit: float = math.inf) -> Burst:
        elapsed = min(limit, (self.k + 1) * self.dt)
        steps = max(1, math.ceil(elapsed / self.dt - 1e-9))
        if self.problem.is_static:
            state = kernels.run(self.code, state, self.weights, self.dt, 0, (1.0, self.dt, 1.0, self.dt), steps - 1)
        else:
            for step in range(steps - 1):
                state = self._move(state, self.slope(time + step * self.dt, state), self.dt)
        healed = (steps - 1) * self.dt
        slope = self.slope(time + healed, state)
        return Burst(self._move(state, slope, elapsed - healed), slope, elapsed, steps)

    def project(self, state: Array, slope: Array, span: float) -> Array:
        moved = self._move(state, slope, span)
        if self.flux != "projected":
            moved[1] = state[1] if self.flux == "previous" else 0.0
        return moved

    def size(self, change: Array) -> float:
        return float(np.linalg.norm(change[0]))

    def is_sound(self, state: Array) -> bool:
        return bool(self.widths @ np.abs(state[0]) <= self.ceiling)

    def leap(self, state: Array, step: float, count: int) -> tuple[Array, float] | None:
        if not self.problem.is_static:
            return None
        span = step - self.k * self.dt
        rule = self.flux if span > self.dt * (1 + 1e-9) else "previous"
        flux = {"projected": (1.0, span), "previous": (1.0, self.dt), "zero": (0.0, 0.0)}[rule]
        end = kernels.run(self.code, state, self.weights, self.dt, self.k, (1.0, span, *flux), count)
        return end, count * (self.k + 1)
