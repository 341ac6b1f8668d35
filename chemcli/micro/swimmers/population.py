"""A population of swimmers: place them, advance them, count them, save and restore them."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from chemcli.arrays import Array
from chemcli.domain.box import Box
from chemcli.micro.streams import numpy_generator
from chemcli.micro.swimmers.blocks import ABSENT, ABSORBED, BLOCK, HEADING, PHASE, SECOND_TURN, SPEED, TUMBLING
from chemcli.micro.swimmers.scene import Kernel, Scene
from chemcli.parallel.executor import Executor

_BATCH = 256  # blocks that are placed from one random stream, and that numpy handles at once
_DISPLACED_BLOCKS = 4096  # whose starts are kept. A million swimmers give the mean squared displacement to 0.1%
_EVENT_WORK = 5  # one step of a swimmer, in those of the line's quickest kernel


def _as_blocks(rows: Array) -> Array:
    """The last swimmer fills the last block."""
    padded = np.pad(rows, ((0, 0), (0, -rows.shape[1] % BLOCK)), "edge")
    return padded.reshape(len(rows), -1, BLOCK).swapaxes(0, 1)


def _as_rows(blocks: Array) -> Array:
    return blocks.swapaxes(0, 1).reshape(blocks.shape[1], -1)


class SwimmerPopulation:
    def __init__(self, scene: Scene, executor: Executor, count: int, name: object) -> None:
        """`name` keys the random numbers."""
        self.scene = scene
        self.habitat = scene.habitat
        self.executor = executor
        self.count = count  # at the start
        self.size = count  # now
        self.name = name
        self.own = executor.share(-(-count // BLOCK))
        self.dimension = scene.habitat.box.dimension
        self.places = np.empty(0)
        self.poses = np.empty(0, np.float32)
        self._starts: Array | None = None

    def _batches(self, low: int, high: int) -> Iterator[tuple[int, slice, slice]]:
        """For these blocks: each batch's number, its blocks among this rank's, and the same within the batch."""
        for batch in range(low // _BATCH, -(-high // _BATCH) if high > low else 0):
            first = max(low, batch * _BATCH)
            last = min(high, (batch + 1) * _BATCH)
            yield (
                batch,
                slice(first - self.own.start, last - self.own.start),
                slice(first - batch * _BATCH, last - batch * _BATCH),
            )

    def _first_positions(self, batch: int) -> Array:
        count = min(self.count - batch * _BATCH * BLOCK, _BATCH * BLOCK)
        return self.habitat.initial.draw(count, numpy_generator(self.name, "places", batch))

    def _first_poses(self, batch: int, count: int) -> Array:
        """Headings, phases and speeds are those of a population that has long swum on level ground."""
        generator = numpy_generator(self.name, "poses", batch)
        swimming = self.habitat.swimming
        poses = np.empty((HEADING + self.dimension, count), np.float32)
        directions = generator.standard_normal((self.dimension, count))
        poses[HEADING:] = directions / np.linalg.norm(directions, axis=0)
        stops = self.scene.flight.adapted_rate * swimming.tumble_duration  # time at rest for each unit of swimming
        poses[PHASE] = SECOND_TURN * generator.integers(2, size=count) + TUMBLING * (
            generator.random(count) < stops / (1 + stops)
        )
        variance = swimming.speed_spread**2
        poses[SPEED] = self.habitat.model.s * (generator.gamma(1 / variance, variance, count) if variance else 1)
        return poses

    def _adapted(self, levels: Array) -> Array:
        model = self.habitat.model
        if not model.states:
            return np.empty((0, levels.size))
        sensed = model.sensed(levels)
        if not np.isfinite(sensed).all():
            raise model.failure()
        return self.scene.flight.adapted(sensed)

    def lift(self, level_at: Callable[[Array], Array]) -> None:
        """Independent swimmers from the initial density, adapted to the signal where they are."""
        self.places = np.empty((len(self.own), self.dimension + self.habitat.model.states, BLOCK))
        self.poses = np.empty((len(self.own), HEADING + self.dimension, BLOCK), np.float32)

        def place(first: int, last: int) -> None:
            for batch, here, there in self._batches(
                max(first * _BATCH, self.own.start), min(last * _BATCH, self.own.stop)
            ):
                positions = self._first_positions(batch)
                count = positions.shape[1]
                states = self._adapted(level_at(positions)) if self.habitat.model.states else np.empty((0, count))
                self.places[here] = _as_blocks(np.vstack([positions, states]))[there]
                poses = _as_blocks(self._first_poses(batch, count))
                poses[-1, PHASE, count % BLOCK or BLOCK :] = ABSENT
                self.poses[here] = poses[there]

        self.executor.spread(
            range(self.own.start // _BATCH, -(-self.own.stop // _BATCH)), place, _EVENT_WORK * self.count
        )

    def advance(self, kernel: Kernel, steps: float) -> Array:
        """`steps` is about how many each swimmer will take. Returns the kernel's tallies, summed."""

        def piece(low: int, high: int) -> Array:
            here = slice(low - self.own.start, high - self.own.start)
            return kernel(self.places[here], self.poses[here], low)

        own = np.concatenate(self.executor.spread(self.own, piece, _EVENT_WORK * self.size * steps))
        return np.asarray(np.concatenate(self.executor.exchange(own)).sum(axis=0))

    def _units(self, blocks: slice) -> Array | int:
        """What each swimmer counts for."""
        return 1

    def _counted(self, kind_of: Callable[[Array, Array], Array], kinds: int) -> Array:
        """How many swimmers there are of each kind, from a function of positions and phases. −1 is no kind."""

        def piece(low: int, high: int) -> Array:
            counts = np.zeros(kinds + 1, np.int64)
            for _, here, _ in self._batches(low, high):
                kind = kind_of(_as_rows(self.places[here, : self.dimension]), self.poses[here, PHASE].ravel())
                np.add.at(counts, kind, self._units(here))
            return counts[:-1]

        # Each piece has an array of counts, so many cells get few pieces.
        work = _EVENT_WORK * self.count * min(1, self.count / kinds / _BATCH)
        return self.executor.add(np.sum(self.executor.spread(self.own, piece, work), axis=0))

    def restrict(self, box: Box) -> Array:
        """How many swimmers each cell holds."""
        counts = self._counted(lambda x, phase: np.where(phase < ABSORBED, box.cell_of(*x), -1), box.cells)
        return counts.reshape(box.shape)

    def absorbed(self) -> Array:
        """How many lie at each wall: the low and the high one of each axis in turn."""
        box = self.habitat.box
        if "absorb" not in box.walls:
            return np.zeros(2 * self.dimension, np.int64)
        lengths = np.array(box.lengths)[:, None]
        absorbs = np.repeat(np.array(box.walls) == "absorb", 2)[:, None]

        def wall_of(positions: Array, phase: Array) -> Array:
            is_absorbed = (phase >= ABSORBED) & (phase < ABSENT)
            x = positions[:, is_absorbed]
            distances = np.stack([x, lengths - x], axis=1).reshape(2 * self.dimension, x.shape[1])
            walls = np.full(phase.size, -1)
            walls[is_absorbed] = np.where(absorbs, distances, np.inf).argmin(axis=0)
            return walls

        return self._counted(wall_of, 2 * self.dimension)

    def squared_displacement(self) -> tuple[float, float]:
        """Its mean over the swimmers that are not absorbed, and that mean's standard error."""
        batches = list(self._batches(self.own.start, min(self.own.stop, _DISPLACED_BLOCKS)))
        if self._starts is None:  # drawn again, which spares every checkpoint from holding them
            starts = [_as_blocks(self._first_positions(batch))[there] for batch, _, there in batches]
            self._starts = np.concatenate([np.empty((0, self.dimension, BLOCK)), *starts])
        sums = [np.empty((0, 3))]
        for _, here, _ in batches:
            squares = ((self.places[here, : self.dimension] - self._starts[here]) ** 2).sum(axis=1)
            swims = self.poses[here, PHASE] < ABSORBED
            sums.append(np.column_stack([(swims * squares**power).sum(axis=1) for power in range(3)]))
        count, first, second = np.concatenate(self.executor.exchange(np.concatenate(sums))).sum(axis=0)
        if count < 2:
            return (first if count else np.nan), np.nan
        return first / count, np.sqrt(max(second / count - (first / count) ** 2, 0) / (count - 1))

    def positions(self) -> Array:
        """A row for each axis, with NaN for a swimmer that has been absorbed. Every rank gets them all."""
        swims = self.poses[:, PHASE].ravel() < ABSORBED
        rows = self.places[:, : self.dimension].swapaxes(0, 1).reshape(self.dimension, swims.size)
        own = np.ascontiguousarray(np.where(swims, rows, np.nan).T)
        return np.concatenate(self.executor.exchange(own)).T[:, : self.count]

    def save(self) -> dict[str, Any]:
        """All the blocks, on rank 0."""
        return {"places": self.executor.gather(self.places), "poses": self.executor.gather(self.poses)}

    def restore(self, saved: dict[str, Any]) -> None:
        own = slice(self.own.start, self.own.stop)
        self.places = saved["places"][own].copy() if self.executor.ranks > 1 else saved["places"]
        self.poses = saved["poses"][own].copy() if self.executor.ranks > 1 else saved["poses"]
