"""The paper's steps (a1) to (c) as a stepper. Step (d) is projective forward Euler."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from chemcli.arrays import Array
from chemcli.cluster.team import Team
from chemcli.problem.problem import Problem
from chemcli.problem.profiles import Profile, through_cells
from chemcli.problem.slopes import level_and_slope
from chemcli.projective.stepper import Burst, Stepper
from chemcli.walkers import stateful, teeth
from chemcli.walkers.memoryless import Clock
from chemcli.walkers.models import KernelModel, Tally
from chemcli.walkers.population import as_blocks, stateful_run
from chemcli.walkers.streams import numpy_generator, stream_key
from chemcli.walkers.tables import sample_rows, table_points

BLOWN_UP = 20  # times the mass, in the integral of |N|; the work of a step grows with it


@dataclass(frozen=True)
class Lifted:
    """Groups of walkers, each with a linear density across one tooth."""

    point: Array  # which inner mesh point
    tilt: Array
    weight: Array  # the mass that one walker stands for
    jobs: Array  # rows of (group, first walker, walkers in the group)
    walkers: int


def lift(density: Array, dx: float, reach: float, per_mass: float, least: int) -> Lifted:
    """Step (a1). Where the scheme has made the density negative, walkers carry negative weight: nothing is clipped."""
    middle, rise = (density[1:] + density[:-1]) / 2, np.diff(density) * (reach / dx)
    point = np.arange(middle.size)
    # A density that changes sign inside a tooth is the sum of two triangles, one at each end.
    mixed = np.abs(rise) > np.abs(middle)
    mass = reach * np.concatenate([2 * middle[~mixed], (middle - rise)[mixed], (middle + rise)[mixed]])
    plain_tilt = rise[~mixed] / np.where(middle == 0, 1, middle)[~mixed]
    tilt = np.concatenate([plain_tilt, np.repeat([-1.0, 1.0], mixed.sum())])
    point = np.concatenate([point[~mixed], point[mixed], point[mixed]])
    one_replica = np.maximum(np.rint(np.abs(mass) * per_mass), 1).astype(np.int64)
    walkers = one_replica * -(-least // one_replica) * (mass != 0)
    chunks = -(-walkers // teeth.CHUNK)
    group = np.repeat(np.arange(mass.size), chunks)
    first = (np.arange(group.size) - np.repeat(np.cumsum(chunks) - chunks, chunks)) * teeth.CHUNK
    jobs = np.column_stack([group, first, walkers[group]])
    return Lifted(point, tilt, mass / np.maximum(walkers, 1), jobs, int(walkers.sum()))


class PaperStepper(Stepper):
    """A state's rows are the cell averages, which are the differences of C, and with a field the signal."""

    def __init__(self, problem: Problem, seed: int, team: Team) -> None:
        self.problem, self.seed, self.team = problem, seed, team
        self.walk, self.dt = problem.settings.walk, problem.settings.projective.dt
        self.k = problem.settings.projective.k or 0
        self.kernel_model, self.tally = KernelModel(problem), Tally()
        self.field = problem.field_on(np.diff(problem.mesh.edges))
        self.bursts = 0
        self._negative = np.zeros(problem.mesh.n - 1)  # at each mesh point, the share of headings with a rate below 0
        self._last_rates: tuple[float, Clock, Array] | None = None

    def initial_state(self) -> Array:
        problem = self.problem
        density = problem.initial_averages(problem.mesh.edges)
        return np.array([density, problem.signal.value(problem.mesh.centres)] if self.field else [density])

    def burst(self, time: float, state: Array, limit: float = math.inf) -> Burst:
        problem, mesh = self.problem, self.problem.mesh
        elapsed = min(limit, (self.k + 1) * self.dt)
        last_step, reach = elapsed / (self.k + 1), problem.model.s * elapsed
        lifted = lift(state[0], mesh.dx, reach, (self.walk.count or 0) / problem.mass, self.walk.min_per_tooth)
        signal = through_cells(mesh.edges, state[1]) if self.field else problem.signal
        cost = lifted.walkers * (self.walk.healing * self.dt + elapsed)
        run = (self._stateful if problem.model.states else self._memoryless)(lifted, signal, time, elapsed)
        rows = self.team.map(len(lifted.jobs), run, cost)
        clamped = cost * self._negative[lifted.point[lifted.jobs[:, 0]]].mean()
        self.tally.add(problem.model, cost, *(rows[:, 2:].sum(axis=0) if problem.model.states else (clamped, 0.0)))
        self.bursts += 1
        # Step (c): the change of C at each mesh point, at the two counts.
        group = lifted.jobs[:, 0]
        early, late = (
            np.bincount(lifted.point[group] + 1, rows[:, i] * lifted.weight[group], mesh.n + 1) for i in (0, 1)
        )
        slope = np.zeros_like(state)
        slope[0] = np.diff(late) / (mesh.dx * elapsed)
        end = self.project(state, slope, elapsed)
        slope[0] = np.diff(late - early) / (mesh.dx * last_step)
        return Burst(end, slope, elapsed, cost)

    def project(self, state: Array, slope: Array, span: float) -> Array:
        moved = state + span * slope
        if self.field and span > 0:
            moved[1] = self.field.advance(state[1], state[0], moved[0], span)
        return moved

    def is_sound(self, state: Array) -> bool:
        return bool(np.abs(state[0]).sum() * self.problem.mesh.dx <= BLOWN_UP * self.problem.mass)

    def _chances(self, signal: Profile, time: float, elapsed: float) -> tuple[Clock, Array]:
        if self._last_rates is None or self._last_rates[0] != elapsed or not self.problem.is_static:
            x = self.problem.mesh.edges[1:-1] + np.array([[0], [-1], [1]]) * self.problem.model.s * elapsed
            level, slope = self._in_teeth(signal, x, time + elapsed / 2)
            rates = self.kernel_model.rates(level, slope).reshape(2, 3, -1)
            self._negative, rates = (rates[:, 0] < 0).mean(axis=0), np.maximum(rates, 0)
            clock = Clock(max(rates.max(), 1e-3), self.walk.micro_dt)
            centre, left, right = rates.swapaxes(0, 1) / clock.rate
            ticks = elapsed / clock.tick
            table = np.stack([centre, (centre - left) / ticks, (right - centre) / ticks], axis=1).reshape(6, -1)
            self._last_rates = elapsed, clock, table.T.astype(np.float32)
        return self._last_rates[1:]

    def _in_teeth(self, signal: Profile, x: Array, time: float) -> tuple[Array, Array]:
        """The level and slope at rows of places about the mesh points. A tooth stands for its whole stretch of mesh."""
        level, slope, _ = signal.jet(x, time)
        standing = level_and_slope(signal, self.problem.mesh.edges, time)[1][1:-1]
        if not np.allclose(standing, slope[0], rtol=1e-9, atol=0):
            slope = np.broadcast_to(standing, x.shape)
        return level.ravel(), slope.ravel()

    def _memoryless(self, lifted: Lifted, signal: Profile, time: float, elapsed: float) -> Callable[[int, int], Array]:
        clock, chances = self._chances(signal, time, elapsed)
        healed = self.walk.healing * self.dt
        moments = (self.dt, healed, healed + elapsed * self.k / (self.k + 1), healed + elapsed)
        schedule = (*(np.float32(moment / clock.tick) for moment in moments), clock.mean_wait)
        tilts, chances = lifted.tilt.astype(np.float32), np.ascontiguousarray(chances[lifted.point])
        key, discrete = stream_key(self.seed, "teeth", self.bursts), clock.micro_dt is not None
        return lambda low, high: teeth.run_teeth(lifted.jobs[low:high], tilts, chances, key, low, schedule, discrete)

    def _stateful(self, lifted: Lifted, signal: Profile, time: float, elapsed: float) -> Callable[[int, int], Array]:
        problem, points = self.problem, table_points(self.problem)
        step = elapsed / (self.k + 1)
        sensed = [problem.model.sensed(signal.value(points, time + passed)) for passed in (0, self.k * step, elapsed)]
        sensed = sensed if signal.varies else sensed[:1] * 3
        phases = [(self.dt, sensed[0], sensed[0])] * self.walk.healing
        phases += [(self.k * step, sensed[0], sensed[1 if self.k else 0]), (step, sensed[1], sensed[2])]
        runs = [
            stateful_run(problem, self.kernel_model, stream_key(self.seed, "teeth", self.bursts, number), *phase)
            for number, phase in enumerate(phases)
        ]
        adapted = problem.model.adapted(sensed[0])

        def one_job(job: int) -> list[float]:
            group, first, walkers = lifted.jobs[job]
            real, centre = min(teeth.CHUNK, walkers - first), (lifted.point[group] + 1) * problem.mesh.dx
            jitter = numpy_generator(self.seed, "lift", self.bursts, job).random(real)
            shifted = 4 * (first + np.arange(real) + jitter) / walkers + lifted.tilt[group] - 2
            offset = shifted / (1 + np.sqrt(np.maximum(1 + lifted.tilt[group] * shifted, 0)))
            x = np.resize(centre + offset * problem.model.s * elapsed, -(-real // stateful.BLOCK) * stateful.BLOCK)
            at_home = sample_rows(adapted, points, x)
            blocks = as_blocks(x * np.resize([1.0, -1.0], x.size), at_home)
            counts, tallies = [], np.zeros(2)
            for number, run in enumerate(runs):
                tallies += run(blocks, job * (teeth.CHUNK // stateful.BLOCK)).sum(axis=0) * (real / x.size)
                signed = blocks[:, 0].ravel()
                if number < self.walk.healing:
                    # What is carried back is the departure from the adapted state, not the state itself.
                    shift = at_home - sample_rows(adapted, points, np.abs(signed))
                    blocks += as_blocks(np.copysign(x, signed) - signed, shift)
                else:
                    counts.append(float((np.abs(signed[:real]) < centre).sum() - (x[:real] < centre).sum()))
            return [*counts, *tallies]

        return lambda low, high: np.array([one_job(job) for job in range(low, high)]).reshape(-1, 4)
