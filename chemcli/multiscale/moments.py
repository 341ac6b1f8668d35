"""For `kind: closure`: a stepper that is lifted with the flux and the internal variables' means, beside the density.

Unfold the domain into a circle, out and back, with u = heading × x. The walkers' distribution on it is a Fourier
series in πu/L, whose cosines are the density and whose sines are the flux. Each internal variable's departure from
adaptation has such a series too. A burst is linear in all these coefficients, and so is a matrix:

    matrix[v, k, a, j] = mean over starting nodes u of  mode_j(u) × ⟨ variable v × mode_k(where the walker ends) ⟩_a,

where ⟨·⟩_a is the response to a nudge of the variable a. Walkers start from every node with the same random numbers.
They do not get far, so each mode is a short Chebyshev series in their displacement, and only those moments are kept.
"""

from __future__ import annotations

import math

import numpy as np
from numpy.polynomial import chebyshev

from chemcli.arrays import Array
from chemcli.micro.environment import Environment
from chemcli.micro.population import as_blocks, stateful_run
from chemcli.micro.streams import stream_key
from chemcli.micro.tables import sample_rows
from chemcli.parallel.executor import Executor
from chemcli.problem.problem import Problem
from chemcli.solvers.stepper import Burst, Stepper

_NODES = 48  # for each heading: three to the shortest half wave
_FEWEST_MODES = 4
_MOST_MODES = 16
_BURST = 0.5  # runs: the flux's memory, so that its multiplier is neither near 0 nor near 1
_WALKERS_WITH_STATE, _WALKERS_WITHOUT = 1 << 14, 1 << 16  # at each node
_SPARE_DEGREES = 5
_WALKER_WORK = 100  # a walker and its moments take about as long as this many of the fastest plain ones


class MomentStepper(Stepper):
    """A state has a row for the walkers and one for each internal variable. Columns: modes −K..K, sines first."""

    def __init__(self, problem: Problem, seed: int, executor: Executor) -> None:
        self.problem = problem
        self.environment = environment = Environment(problem, executor)
        model = problem.model
        length = problem.mesh.length
        rate = environment.kernel_model.adapted_rate
        self.duration = min(_BURST / rate, length / model.s)
        # Shorter waves than this are crossed within a run, and oscillate instead of decaying.
        highest = int(np.clip(0.5 * rate * length / (math.pi * model.s), _FEWEST_MODES, _MOST_MODES))
        self.modes = np.arange(-highest, highest + 1)
        self.variables_count = 1 + model.states
        self.shape = (self.variables_count, self.modes.size)
        self.walkers = _WALKERS_WITH_STATE if model.states else _WALKERS_WITHOUT
        self.furthest = model.s * self.duration
        self.degree = _SPARE_DEGREES + math.ceil(2 * highest * math.pi / length * self.furthest)
        sensed = environment.first_sensed
        self._run = stateful_run(
            problem, environment.kernel_model, stream_key(seed, "moments"), self.duration, sensed, sensed
        )
        self._nudges = model.nudges(float(problem.signal.value(problem.mesh.centres).mean()), self.duration)
        self.matrix = self._measure((np.arange(-_NODES, _NODES) + 0.5) * (length / _NODES))

    def _measure(self, starts: Array) -> Array:
        def task(low: int, high: int) -> Array:
            responses = np.array([self._responses(start) for start in starts[low:high]])
            return responses.reshape(-1, self.variables_count, 2, self.variables_count, self.degree + 1)

        work = starts.size * self.variables_count * self.walkers * self.duration
        # By node, nudged variable, whether the heading is a factor, variable and degree.
        measured = self.environment.executor.map(starts.size, task, _WALKER_WORK * work)
        samples = chebyshev.chebpts1(self.degree + 1)
        nearby = self._basis(np.abs(starts)[:, None] + self.furthest * samples)
        series = np.einsum("dp,npk->nkd", np.linalg.inv(chebyshev.chebvander(samples, self.degree)), nearby)
        is_sine = (self.modes < 0).astype(int)  # a sine of u is the heading times that of x
        arriving = np.einsum("nkd,nakvd->navk", series, measured[:, :, is_sine])
        return np.asarray(np.einsum("navk,nj->vkaj", arriving, self._basis(starts)) / starts.size)

    def _responses(self, start: float) -> list[Array]:
        """The moments of adapted walkers, and then their derivatives in each internal variable."""
        adapted = self._moments(start, np.zeros(self.problem.model.states))
        return [adapted, *((self._moments(start, nudge) - adapted) / nudge.sum() for nudge in np.diag(self._nudges))]

    def _moments(self, start: float, nudge: Array) -> Array:
        """Chebyshev moments of the displacement: without and with the final heading as a factor, and by variable."""
        environment = self.environment
        adapted = environment.adapted_at(0.0)
        home = sample_rows(adapted, environment.points, np.array([abs(start)])) + nudge[:, None]
        blocks = as_blocks(np.full(self.walkers, start), np.repeat(home, self.walkers, axis=1))
        environment.tally.add(self.problem.model, 0.0, *self._run(blocks, 0).sum(axis=0))
        rows = blocks.swapaxes(0, 1).reshape(self.variables_count, -1)
        places = rows[0]
        departures = rows[1:] - sample_rows(adapted, environment.points, np.abs(places))
        carried = np.vstack([np.ones(self.walkers), departures])
        basis = chebyshev.chebvander((np.abs(places) - abs(start)) / self.furthest, self.degree)
        return np.asarray(np.einsum("hvw,wd->hvd", [carried, carried * np.sign(places)], basis) / self.walkers)

    def _basis(self, u: Array) -> Array:
        """Each mode at these places, scaled to a mean square of 1."""
        angle = u[..., None] * (math.pi / self.problem.mesh.length) * self.modes
        return np.where(self.modes < 0, -np.sin(angle), np.cos(angle)) * np.where(self.modes == 0, 1, math.sqrt(2))

    def variables(self, highest: int) -> tuple[Array, Array]:
        """Masks of the density's modes and of all the others, up to a wave number."""
        within = np.broadcast_to(np.abs(self.modes) <= highest, self.shape)
        density = np.zeros(self.shape, bool)
        density[0] = self.modes >= 0
        return density & within, ~density & within

    def burst(self, time: float, state: Array, limit: float = math.inf) -> Burst:
        end = np.einsum("vkaj,aj->vk", self.matrix, state)
        return Burst(end, (end - state) / self.duration, self.duration, 1)
