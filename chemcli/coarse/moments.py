"""A walker stepper lifted with more than the density: the flux, and the mean of each internal variable.

Unfold the domain into a circle, out and back. The walkers' distribution on it is a Fourier series whose cosines are
the density and whose sines are the flux; each internal variable's departure from adaptation has such a series too.
Walkers start from every quadrature node with the same random numbers, and a state only sets their weights, so the
burst is exactly linear in the state.
"""

from __future__ import annotations

import math

import numpy as np
from numpy.polynomial import chebyshev

from chemcli.arrays import Array
from chemcli.cluster.team import Team
from chemcli.problem.problem import Problem
from chemcli.projective.stepper import Burst, Stepper
from chemcli.walkers.models import KernelModel, Tally
from chemcli.walkers.population import as_blocks, stateful_run
from chemcli.walkers.streams import stream_key
from chemcli.walkers.tables import sample_rows, table_points

_NODES, _MOST_MODES = 48, 16


class MomentStepper(Stepper):
    """A state has a row for the walkers and one for each internal variable. Columns: modes −K..K, sines first."""

    def __init__(self, problem: Problem, seed: int, team: Team) -> None:
        model, length = problem.model, problem.mesh.length
        kernel_model, points = KernelModel(problem), table_points(problem)
        self.duration = min(0.5 / kernel_model.adapted_rate, length / model.s)
        highest = int(np.clip(0.5 * kernel_model.adapted_rate * length / (math.pi * model.s), 4, _MOST_MODES))
        self.modes = np.arange(-highest, highest + 1)
        self.shape = (1 + model.states, self.modes.size)
        walkers, reach = 1 << (14 if model.states else 16), model.s * self.duration
        degree = 5 + math.ceil(2 * highest * math.pi / length * reach)
        sensed = model.sensed(problem.signal.value(points))
        adapted, nudges = (
            model.adapted(sensed),
            model.nudges(float(problem.signal.value(problem.mesh.centres).mean()), self.duration),
        )
        run = stateful_run(problem, kernel_model, stream_key(seed, "moments"), self.duration, sensed, sensed)
        starts = (np.arange(-_NODES, _NODES) + 0.5) * (length / _NODES)  # heading × x

        def moments(start: float, nudge: Array) -> Array:
            """Chebyshev moments of the displacement, by final heading (left out, then included) and variable."""
            home = sample_rows(adapted, points, np.array([abs(start)])) + nudge[:, None]
            blocks = as_blocks(np.full(walkers, start), np.repeat(home, walkers, axis=1))
            Tally().add(model, 0.0, *run(blocks, 0).sum(axis=0))
            signed, *states = blocks.swapaxes(0, 1).reshape(self.shape[0], -1)
            carried = np.vstack(
                [np.ones(walkers), states - sample_rows(adapted, points, np.abs(signed))]
                if states
                else [np.ones(walkers)]
            )
            basis = chebyshev.chebvander((np.abs(signed) - abs(start)) / reach, degree)
            return np.asarray(np.einsum("hvw,wd->hvd", [carried, carried * np.sign(signed)], basis) / walkers)

        def node(start: float) -> list[Array]:
            plain = moments(start, np.zeros(model.states))
            return [plain, *((moments(start, nudge) - plain) / nudge.sum() for nudge in np.diag(nudges))]

        def task(low: int, high: int) -> Array:
            return np.array([node(start) for start in starts[low:high]]).reshape(
                -1, self.shape[0], 2, self.shape[0], degree + 1
            )

        self.work = starts.size * self.shape[0] * walkers * self.duration
        measured = team.map(starts.size, task, 100 * self.work)  # node, lifted variable, heading, variable, degree
        # Each mode near each node, as a Chebyshev series in the displacement.
        samples = chebyshev.chebpts1(degree + 1)
        nearby = self._basis(np.abs(starts)[:, None] + reach * samples, length)
        series = np.einsum("dp,npk->nkd", np.linalg.inv(chebyshev.chebvander(samples, degree)), nearby)
        arriving = np.einsum("nkd,nakvd->navk", series, measured[:, :, (self.modes < 0).astype(int)])
        self.matrix = np.einsum("navk,nj->vkaj", arriving, self._basis(starts, length)) / starts.size

    def _basis(self, u: Array, length: float) -> Array:
        angle = u[..., None] * (math.pi / length) * self.modes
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
