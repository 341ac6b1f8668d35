"""The paper's coarse scheme, steps (a1) to (c), as a stepper. Step (d) is projective forward Euler.

The coarse variable is the cumulative density C_i at the mesh points. It changes only as walkers cross those points, so
only a narrow tooth about each is simulated:

    (a1)        lift walkers into the teeth (`lifting`), and heal: run one step δt and put them back, several times
    (b1), (b2)  run k steps and count the crossings, then one more step and count again
    (c)         dC_i/dt = (the second count − the first)/δt

A state's rows are the cell averages, which are the differences of C, and with a field the signal.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from chemcli.arrays import DENSITY, SIGNAL, Array
from chemcli.domain.curves import through_cells
from chemcli.domain.profiles import Profile
from chemcli.domain.slopes import level_and_slope
from chemcli.macro.field import Field
from chemcli.micro.kernel_model import KernelModel
from chemcli.micro.memoryless import SLOWEST_CLOCK, Clock
from chemcli.micro.streams import stream_key
from chemcli.micro.tally import Tally
from chemcli.paper import teeth_kernel
from chemcli.paper.lifting import Lifted, lift
from chemcli.paper.stateful_teeth import StatefulBurst
from chemcli.parallel.executor import Executor
from chemcli.problem.problem import Problem
from chemcli.solvers.stepper import Burst, Stepper

BLOWN_UP = 20  # times the mass, in the integral of |N|; the work of a step grows with it


class _Turning(NamedTuple):
    """How walkers without state turn in each tooth, during a burst of this length."""

    elapsed: float
    clock: Clock
    chances: Array  # a row for each tooth, as `teeth_kernel.Chances`
    clamped: Array  # for each tooth, the share of headings whose rate would be negative


class PaperStepper(Stepper):
    def __init__(self, problem: Problem, seed: int, executor: Executor) -> None:
        self.problem = problem
        self.seed = seed
        self.executor = executor
        self.walk = problem.settings.walk
        self.dt = problem.settings.projective.dt
        self.k = problem.settings.projective.k or 0
        self.kernel_model = KernelModel(problem)
        self.tally = Tally()
        self.field = Field.of(problem, np.diff(problem.mesh.edges))
        self.bursts = 0
        self._last_turning: _Turning | None = None

    def initial_state(self) -> Array:
        problem = self.problem
        density = problem.initial_averages(problem.mesh.edges)
        return np.array([density, problem.signal.value(problem.mesh.centres)] if self.field else [density])

    def burst(self, time: float, state: Array, limit: float = math.inf) -> Burst:
        problem = self.problem
        mesh = problem.mesh
        elapsed = min(limit, (self.k + 1) * self.dt)
        reach = problem.model.s * elapsed  # no walker further out can cross
        lifted = lift(state[DENSITY], mesh.dx, reach, (self.walk.count or 0) / problem.mass, self.walk.min_per_tooth)
        signal = through_cells(mesh, state[SIGNAL]) if self.field else problem.signal
        cost = lifted.walkers * (self.walk.healing * self.dt + elapsed)
        first_count, second_count = self._crossings(lifted, signal, time, elapsed, cost)
        self.bursts += 1

        derivative = np.zeros_like(state)
        derivative[DENSITY] = np.diff(second_count) / (mesh.dx * elapsed)
        end = self.project(state, derivative, elapsed)
        derivative[DENSITY] = np.diff(second_count - first_count) / (mesh.dx * (elapsed / (self.k + 1)))
        return Burst(end, derivative, elapsed, cost)

    def _crossings(self, lifted: Lifted, signal: Profile, time: float, elapsed: float, cost: float) -> list[Array]:
        """The change of C at each mesh point, at the two counts."""
        model = self.problem.model
        group = lifted.jobs[:, teeth_kernel.GROUP]
        if model.states:
            run = StatefulBurst(
                self.problem, self.kernel_model, lifted, signal, time, elapsed, (self.seed, self.bursts)
            )
            counts, tallies = np.hsplit(self.executor.map(len(lifted.jobs), run, cost), 2)
            self.tally.add(model, cost, *tallies.sum(axis=0))
        else:
            turning = self._turning(signal, time, elapsed)
            counts = self.executor.map(len(lifted.jobs), self._memoryless(lifted, turning), cost)
            self.tally.add(model, cost, cost * turning.clamped[lifted.point[group]].mean(), 0.0)
        points = self.problem.mesh.n + 1
        return [np.bincount(lifted.point[group] + 1, count * lifted.weight[group], points) for count in counts.T]

    def project(self, state: Array, derivative: Array, span: float) -> Array:
        moved = state + span * derivative
        if self.field and span > 0:
            moved[SIGNAL] = self.field.advance(state[SIGNAL], state[DENSITY], moved[DENSITY], span)
        return moved

    def is_sound(self, state: Array) -> bool:
        return bool(np.abs(state[DENSITY]).sum() * self.problem.mesh.dx <= BLOWN_UP * self.problem.mass)

    def _turning(self, signal: Profile, time: float, elapsed: float) -> _Turning:
        """From the rates at each tooth's middle and at its two ends, in mid-burst."""
        if self._last_turning is not None and self._last_turning.elapsed == elapsed and self.problem.is_static:
            return self._last_turning
        x = self.problem.mesh.edges[1:-1] + np.array([[0], [-1], [1]]) * self.problem.model.s * elapsed
        level, slope = self._in_teeth(signal, x, time + elapsed / 2)
        rates = self.kernel_model.rates(level, slope).reshape(2, *x.shape).swapaxes(0, 1)  # by place, then heading
        in_middle, _, _ = rates
        clamped = (in_middle < 0).mean(axis=0)
        rates = np.maximum(rates, 0)
        clock = Clock(max(rates.max(), SLOWEST_CLOCK), self.walk.micro_dt)
        middle, left, right = rates / clock.rate
        ticks = elapsed / clock.tick
        chances = np.stack([middle, (middle - left) / ticks, (right - middle) / ticks], axis=1).reshape(6, -1)
        self._last_turning = _Turning(elapsed, clock, chances.T.astype(np.float32), clamped)
        return self._last_turning

    def _in_teeth(self, signal: Profile, x: Array, time: float) -> tuple[Array, Array]:
        """A tooth stands for its whole stretch of mesh, so it takes the mesh's slope where its own would mislead."""
        level, slope, _ = signal.jet(x, time)
        in_middle, _, _ = slope
        _, on_mesh = level_and_slope(signal, self.problem.mesh.edges, time)
        if not np.allclose(on_mesh[1:-1], in_middle, rtol=1e-9, atol=0):
            slope = np.broadcast_to(on_mesh[1:-1], x.shape)
        return level.ravel(), slope.ravel()

    def _memoryless(self, lifted: Lifted, turning: _Turning) -> Callable[[int, int], Array]:
        clock = turning.clock
        healed = self.walk.healing * self.dt
        moments = (self.dt, healed, healed + turning.elapsed * self.k / (self.k + 1), healed + turning.elapsed)
        step, healing_ends, first_count, second_count = (np.float32(moment / clock.tick) for moment in moments)
        schedule = teeth_kernel.Schedule(step, healing_ends, first_count, second_count, clock.mean_wait)
        tilts = lifted.tilt.astype(np.float32)
        chances = np.ascontiguousarray(turning.chances[lifted.point])
        key = stream_key(self.seed, "teeth", self.bursts)
        discrete = clock.micro_dt is not None
        return lambda low, high: teeth_kernel.run_teeth(
            lifted.jobs[low:high], tilts, chances, key, low, schedule, discrete
        )
