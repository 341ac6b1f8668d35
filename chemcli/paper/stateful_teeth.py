"""The paper's steps (a1) to (b2) for walkers with internal state, on the kernel of direct simulation."""

from __future__ import annotations

import numpy as np

from chemcli.arrays import Array
from chemcli.domain.profiles import Profile
from chemcli.micro import stateful
from chemcli.micro.kernel_model import KernelModel
from chemcli.micro.population import as_blocks, stateful_run
from chemcli.micro.streams import numpy_generator, stream_key
from chemcli.micro.tables import sample_rows, table_points
from chemcli.paper.lifting import Lifted
from chemcli.paper.teeth_kernel import CHUNK
from chemcli.problem.problem import Problem


class StatefulBurst:
    """Its phases are the healing steps, then k steps to the first count, then one more to the second."""

    def __init__(
        self,
        problem: Problem,
        model: KernelModel,
        lifted: Lifted,
        signal: Profile,
        time: float,
        elapsed: float,
        name: tuple[int, int],
    ) -> None:
        """`name` is the seed and the burst's number."""
        self.problem = problem
        self.lifted = lifted
        self.elapsed = elapsed
        self.seed, self.number = name
        self.healing = problem.settings.walk.healing
        self.points = table_points(problem)
        k = problem.settings.projective.k or 0
        step = elapsed / (k + 1)
        start = at_first = at_last = problem.model.sensed(signal.value(self.points, time))
        if signal.varies:
            at_first = problem.model.sensed(signal.value(self.points, time + k * step))
            at_last = problem.model.sensed(signal.value(self.points, time + elapsed))
        phases = [(problem.settings.projective.dt, start, start)] * self.healing
        phases.append((k * step, start, at_first if k else start))
        phases.append((step, at_first, at_last))
        self.runs = [
            stateful_run(problem, model, stream_key(self.seed, "teeth", self.number, number), *phase)
            for number, phase in enumerate(phases)
        ]
        self.adapted = problem.model.adapted(start)

    def __call__(self, low: int, high: int) -> Array:
        """For each of these jobs: the net crossings leftward at the two counts, and the two tallies."""
        return np.array([self._run_job(job) for job in range(low, high)]).reshape(-1, 4)

    def _run_job(self, job: int) -> list[float]:
        group, first, walkers = self.lifted.jobs[job]
        real = min(CHUNK, walkers - first)  # the rest only pad the last block
        centre = (self.lifted.point[group] + 1) * self.problem.mesh.dx
        jitter = numpy_generator(self.seed, "lift", self.number, job).random(real)
        # The inverse of the tooth's cumulative density, as in `teeth_kernel`.
        shifted = 4 * (first + np.arange(real) + jitter) / walkers + self.lifted.tilt[group] - 2
        offset = shifted / (1 + np.sqrt(np.maximum(1 + self.lifted.tilt[group] * shifted, 0)))
        padded = -(-real // stateful.BLOCK) * stateful.BLOCK
        x = np.resize(centre + offset * self.problem.model.s * self.elapsed, padded)
        at_home = sample_rows(self.adapted, self.points, x)
        blocks = as_blocks(x * np.resize([1.0, -1.0], x.size), at_home)
        counts = []
        tallies = np.zeros(2)
        for number, run in enumerate(self.runs):
            tallies += run(blocks, job * (CHUNK // stateful.BLOCK)).sum(axis=0) * (real / x.size)
            places = blocks[:, stateful.PLACE].ravel()
            if number < self.healing:
                # Put the walkers back. What they carry is the departure from the adapted state, not the state itself.
                shift = at_home - sample_rows(self.adapted, self.points, np.abs(places))
                blocks += as_blocks(np.copysign(x, places) - places, shift)
            else:
                counts.append(float((np.abs(places[:real]) < centre).sum() - (x[:real] < centre).sum()))
        return [*counts, *tallies]
