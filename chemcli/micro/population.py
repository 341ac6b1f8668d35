"""Plain walkers, in blocks: lift them from a density, advance them, restrict them to cells, save and restore them.

A block draws from a random stream of its own, and is the unit that threads and ranks divide.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np

from chemcli.arrays import Array
from chemcli.domain.mesh import Mesh
from chemcli.micro import memoryless, stateful
from chemcli.micro.environment import Environment
from chemcli.micro.kernel_model import KernelModel
from chemcli.micro.memoryless import BATCH
from chemcli.micro.streams import numpy_generator, stream_key
from chemcli.micro.tables import channel_for, sample_rows
from chemcli.problem.problem import Problem

STATEFUL_WORK = 20  # a walker with state takes about as long as this many without
_SAMPLE = 1 << 16  # walkers, which give a mean squared displacement to 0.5% at no cost that would be noticed
_LIFTING_CELLS = 32768  # within each, the initial density is taken as even


class Population(ABC):
    block: int  # walkers in one
    blocks: Array  # this rank's

    def __init__(self, environment: Environment, count: int, name: object) -> None:
        """`name` keys the random numbers: the seed, or something made of it."""
        self.environment = environment
        self.problem = environment.problem
        self.executor = environment.executor
        self.count = count
        self.name = name
        self.own = self.executor.share(-(-count // self.block))

    @abstractmethod
    def as_blocks(self, places: Array, time: float) -> Array:
        """Adapted walkers at these places, heading × x, which fill whole blocks."""

    @abstractmethod
    def cells_of(self, blocks: Array, mesh: Mesh) -> Array:
        """Which cell holds each walker."""

    @abstractmethod
    def positions_of(self, blocks: Array, places: Array) -> Array:
        """Of the walkers at these places in these of this rank's blocks."""

    @abstractmethod
    def advance(self, window: int, duration: float, start: Array, end: Array) -> None:
        """Run the numbered window, while the sensed signal at the table's points goes from `start` to `end`."""

    def lift(self) -> None:
        """Draw independent positions from the initial density. They come out sorted, which keeps look-ups in cache."""
        fine = lifting_mesh(self.problem)
        weights = self.problem.initial_averages(fine.edges)
        ends = np.cumsum(numpy_generator(self.name, "bins").multinomial(self.count, weights / weights.sum()))
        self.blocks = self.empty(len(self.own))
        batch = BATCH // self.block
        for first in range(self.own.start // batch * batch, self.own.stop, batch):
            low = max(first, self.own.start)
            high = min(first + batch, self.own.stop)
            within = numpy_generator(self.name, "within", first).random((high - first) * self.block)
            filled: Array = np.diff(np.clip(ends, low * self.block, high * self.block), prepend=low * self.block)
            filled[-1] += (high - low) * self.block - filled.sum()  # walkers that only pad the last block
            x = (np.repeat(np.arange(fine.n), filled) + within[(low - first) * self.block :]) * fine.dx
            x[1::2] *= -1  # they head right and left in turn
            self.blocks[low - self.own.start : high - self.own.start] = self.as_blocks(x, 0.0)

    def empty(self, blocks: int) -> Array:
        none = self.as_blocks(np.empty(0), 0.0)
        return np.empty((blocks, *none.shape[1:]), none.dtype)

    def restrict(self, mesh: Mesh) -> Array:
        """How many walkers each cell holds."""

        def count(blocks: Array, first: int) -> Array:
            return self._count(blocks, max(self.count - first * self.block, 0), mesh)

        return self.executor.add(np.sum(self._spread(count, self.count), axis=0))

    def sample(self) -> Array:
        """The positions of evenly spaced walkers, on every rank. The stride is odd, since headings start in turn."""
        walkers = np.arange(0, self.count, -(-self.count // _SAMPLE) | 1)
        blocks, places = np.divmod(walkers, self.block)
        is_own = (blocks >= self.own.start) & (blocks < self.own.stop)
        return np.concatenate(
            self.executor.exchange(self.positions_of(blocks[is_own] - self.own.start, places[is_own]))
        )

    def _count(self, blocks: Array, walkers: int, mesh: Mesh) -> Array:
        """Of the first so many walkers of these blocks."""
        counts = np.zeros(mesh.cells, np.int64)
        batch = BATCH // self.block
        for first in range(0, len(blocks), batch):
            held = self.cells_of(blocks[first : first + batch], mesh)[: max(walkers - first * self.block, 0)]
            counts += np.bincount(held, minlength=mesh.cells)
        return counts

    def save(self) -> Array:
        """All the blocks, on rank 0."""
        return self.executor.gather(self.blocks)

    def whole(self) -> Array:
        """All the blocks, on every rank."""
        return np.concatenate(self.executor.exchange(self.blocks))

    def restore(self, blocks: Array) -> None:
        """Take this rank's share of all the blocks."""
        own = blocks[self.own.start : self.own.stop]
        self.blocks = own if self.executor.ranks == 1 else own.copy()

    def _spread(self, task: Callable[[Array, int], Array], work: float) -> list[Array]:
        def piece(low: int, high: int) -> Array:
            return task(self.blocks[low - self.own.start : high - self.own.start], low)

        return self.executor.spread(self.own, piece, work)


class Memoryless(Population):
    """Four bytes a walker."""

    block = memoryless.BLOCK

    def as_blocks(self, places: Array, time: float) -> Array:
        points = memoryless.encode(np.abs(places) / self.problem.mesh.length)
        return np.where(np.signbit(places), ~points, points).reshape(-1, self.block)

    def cells_of(self, blocks: Array, mesh: Mesh) -> Array:
        return memoryless.cells_of(blocks.reshape(-1), mesh.n)

    def positions_of(self, blocks: Array, places: Array) -> Array:
        points = self.blocks[blocks, places]
        return np.asarray(np.minimum(points, ~points) * (self.problem.mesh.length / memoryless.HALF_CIRCLE))

    def _count(self, blocks: Array, walkers: int, mesh: Mesh) -> Array:
        return np.asarray(memoryless.count_cells(blocks.reshape(-1)[:walkers], mesh.n))

    def advance(self, window: int, duration: float, start: Array, end: Array) -> None:
        thinning = self.environment.thinning(start, end)
        clock = thinning.clock

        def task(blocks: Array, first: int) -> Array:
            points = blocks.reshape(-1)
            is_discrete = clock.micro_dt is not None
            for lap, ticks in enumerate(thinning.laps(duration)):
                key = stream_key(self.name, "direct", window, lap)
                memoryless.walk(points, first, key, thinning.table, clock.mean_wait, thinning.speed, ticks, is_discrete)
            return blocks

        self._spread(task, self.count * duration)
        real = self.blocks.reshape(-1)[: max(self.count - self.own.start * self.block, 0)]
        (clamped,) = self.executor.add(np.array([thinning.count_clamped(real)]))
        self.environment.tally.add(self.problem.model, self.count * duration, clamped * duration, 0.0)


class Stateful(Population):
    block = stateful.BLOCK

    def as_blocks(self, places: Array, time: float) -> Array:
        adapted = self.environment.adapted_at(time)
        return as_blocks(places, sample_rows(adapted, self.environment.points, np.abs(places)))

    def cells_of(self, blocks: Array, mesh: Mesh) -> Array:
        return mesh.cell_of(np.abs(blocks[:, stateful.PLACE]).ravel())

    def positions_of(self, blocks: Array, places: Array) -> Array:
        return np.asarray(np.abs(self.blocks[blocks, stateful.PLACE, places]))

    def advance(self, window: int, duration: float, start: Array, end: Array) -> None:
        key = stream_key(self.name, "direct", window)
        run = stateful_run(self.problem, self.environment.kernel_model, key, duration, start, end)
        own = np.concatenate(self._spread(run, STATEFUL_WORK * self.count * duration))
        tallies = np.concatenate(self.executor.exchange(own))
        self.environment.tally.add(self.problem.model, len(tallies) * self.block * duration, *tallies.sum(axis=0))


def as_blocks(places: Array, states: Array) -> Array:
    """Walkers, a whole number of blocks of them, as the stateful kernel takes them."""
    rows = np.vstack([places, states])
    return np.ascontiguousarray(rows.reshape(len(rows), places.size // stateful.BLOCK, stateful.BLOCK).swapaxes(0, 1))


def stateful_run(
    problem: Problem, model: KernelModel, key: Array, duration: float, start: Array, end: Array
) -> Callable[[Array, int], Array]:
    """A function that advances blocks, given the number of the first."""
    channel = channel_for(problem, model, duration, start, end)
    walk = model.kernel(stateful.walk)
    return lambda blocks, first: walk(blocks, first, key, model.walker, channel)


def lifting_mesh(problem: Problem) -> Mesh:
    return problem.mesh.refined(max(1, _LIFTING_CELLS // problem.mesh.n))


def population_type(problem: Problem) -> type[Population]:
    return Stateful if problem.model.states else Memoryless


def population_for(environment: Environment, count: int, name: object) -> Population:
    """Not yet lifted or restored."""
    return population_type(environment.problem)(environment, count, name)
