"""The table of teeth. A tooth serves every place and time with its surroundings, and all their mirror images.

Teeth are measured only where a solution asks for them. Each starts small. Those that the solution leans on are then
given more swimmers, in the proportions that cut its noise at the least cost (Neyman, 1934).
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from chemcli import limits
from chemcli.arrays import TINY, Array, nested, part
from chemcli.errors import RunError
from chemcli.macro.box.law import Transport
from chemcli.micro.tally import Tally
from chemcli.multiscale.box.lattice import CUBIC, QUARTIC, Axis, Lattice, interpolate
from chemcli.multiscale.box.symmetry import acting_on_spin, symmetries
from chemcli.multiscale.box.teeth import Burst, Place, Teeth
from chemcli.multiscale.box.tooth_walk import REPLICAS

Key = tuple[int, ...]  # a node's index along each axis: the slope's, the flow's, the spin's, and then the rest
_FIRST_COST = 0.008  # nominal seconds, of a new tooth
_MOST_GROWTH = 8  # of a tooth at once, so that too short a burst is found out while that is still cheap
_SLICE = 1.0  # nominal seconds
_LEAST_DIFFUSIVITY = 1e-3  # of a tooth's largest: a small tooth's noise can be as large as D
_PROFILE = 0.25  # of the box: the length over which an error of the drift adds up
_MOST_PECLET = 10  # over that length. Beyond it a profile drifts, and an error no longer grows exponentially
_WORTH_TELLING = 1e-5  # of the time, at a negative rate
_MOST_NODES = 300_000  # in the box of nodes about all the surroundings met


class Unmeasured(Exception):
    """A lookup needs new teeth. They have been noted, so it can be repeated once the table has measured them."""


@dataclass
class _Block:
    """A box of nodes, as the kernel takes it."""

    low: Array
    high: Array
    nodes: Array
    values: Array  # by the mean and then each replica, node, and component of v and D
    keys: dict[int, Key]  # of the tooth that each filled node is an image of

    def key(self, node: int) -> Array:
        return np.asarray(self.low + np.unravel_index(node, self.high - self.low + 1))


class Table:
    def __init__(self, teeth: Teeth, axes: list[Axis]) -> None:
        self.teeth = teeth
        self.habitat = teeth.habitat
        self.dimension = teeth.habitat.box.dimension
        self.axes = axes
        self.turns = symmetries(teeth.habitat)
        self.actions = np.array([block_diag(R, R, acting_on_spin(R), np.eye(4, dtype=int)) for R in self.turns])
        self.first_cost = _FIRST_COST
        self.halvings = 0
        self.bursts: dict[Key, Burst] = {}
        self.wanted: dict[Key, int] = {}  # swimmers in each replica, for the teeth that still lack some
        self.use: dict[Key, float] = {}
        self._block: _Block | None = None
        self._least = self._most = np.zeros(len(axes))  # the values that it is known to cover
        self._nearness = np.array([axis.nearness for axis in axes])
        self._is_mirrored = np.array([axis.is_mirrored for axis in axes])

    def place(self, key: Key) -> Place:
        values = np.array([axis.node(index, self.halvings) for axis, index in zip(self.axes, key, strict=True)])
        slope, flow, spin, (trend, level, log_speed, birth) = np.split(
            values, np.cumsum([self.dimension, self.dimension, 3])
        )
        return Place(slope, flow, spin, trend, level, math.exp(log_speed), birth)

    def lookup(
        self, points: list[Any], frames: Array, count: int, replica: int | None, width: int = CUBIC
    ) -> Transport:
        """In units of the speed. `points` has values, or one value, for each axis. Raises Unmeasured."""
        while True:
            block, found, use = self._interpolated(points, frames, count, replica, width, np.empty(0))
            missing = [node for node in np.flatnonzero(use).tolist() if node not in block.keys]
            if not missing:
                return found
            if not all([self._fill(block, node) for node in missing]):  # noqa: C419 (every one is to be noted)
                raise Unmeasured

    def note_use(self, points: list[Any], importance: Array) -> None:
        """The wider stencil counts, so that the teeth that only check the interpolation are not left noisy."""
        block, _, use = self._interpolated(points, np.empty((0, 0, 0)), importance.size, None, QUARTIC, importance)
        for node in np.flatnonzero(use).tolist():
            if node in block.keys or self._fill(block, node):
                self.use[block.keys[node]] = self.use.get(block.keys[node], 0.0) + use[node]

    def _interpolated(
        self, points: list[Any], frames: Array, count: int, replica: int | None, width: int, importance: Array
    ) -> tuple[_Block, Transport, Array]:
        block = self._block_about(points)
        active = np.flatnonzero((block.high > block.low) | (block.low != 0))
        rows = np.empty((active.size, count))
        for row, axis in zip(rows, active.tolist(), strict=True):
            row[:] = points[axis]
        found = Transport(np.empty((count, self.dimension)), np.empty((count, self.dimension, self.dimension)))
        values = block.values[0 if replica is None else 1 + replica]
        lattice = Lattice(
            block.nodes[active],
            (block.high - block.low + 1)[active],
            -block.low[active],
            self._nearness[active],
            self._is_mirrored[active],
        )
        use = interpolate(rows, lattice, width, values, np.ascontiguousarray(frames), importance, *found)
        return block, found, use

    def _block_about(self, points: list[Any]) -> _Block:
        """A lookup's result does not depend on the block, which only ever grows."""
        least, most = np.transpose([(x, x) if isinstance(x, float) else (x.min(), x.max()) for x in points])
        if self._block is not None and (least >= self._least).all() and (most <= self._most).all():
            return self._block
        if self._block is not None:
            least = np.minimum(least, self._least)
            most = np.maximum(most, self._most)
        self._least, self._most = least, most
        low, high = np.transpose(
            [axis.indices(a, b, self.halvings) for axis, a, b in zip(self.axes, least, most, strict=True)]
        )
        if self._block is not None and (low == self._block.low).all() and (high == self._block.high).all():
            return self._block
        size = math.prod((high - low + 1).tolist())
        if size > _MOST_NODES:
            self._block = None
            raise _too_varied()
        nodes = np.zeros((len(self.axes), (high - low).max() + 1))
        for row, axis, first, last in zip(nodes, self.axes, low.tolist(), high.tolist(), strict=True):
            row[: last - first + 1] = [axis.node(index, self.halvings) for index in range(first, last + 1)]
        self._block = _Block(
            low, high, nodes, np.zeros((1 + REPLICAS, size, self.dimension * (1 + self.dimension))), {}
        )
        return self._block

    def _fill(self, block: _Block, node: int) -> bool:
        """From the one of its images that is measured. Returns False if that one is still to be."""
        images = [tuple(image) for image in (self.actions @ block.key(node)).tolist()]
        key = max(images)
        if key not in self.bursts:
            self.wanted.setdefault(key, 0)
            if len(self.wanted) + len(self.bursts) > limits.TEETH:
                raise _too_varied()
            return False
        # Several symmetries may lead to that image. Their mean has every symmetry that these surroundings have.
        turns = self.turns[[image == key for image in images]]
        rates = self.bursts[key].rates
        drift = np.einsum("gai,ra->ri", turns, rates.drift) / len(turns)
        tensor = np.einsum("gai,rab,gbj->rij", turns, rates.diffusivity, turns) / len(turns)
        diagonal = tensor.mean(axis=0).diagonal()
        tensor += np.diag(np.maximum(_LEAST_DIFFUSIVITY * np.abs(diagonal).max() + math.sqrt(TINY) - diagonal, 0))
        replicas = np.hstack([drift, tensor.reshape(REPLICAS, -1)])
        mean = replicas.mean(axis=0)
        # Each replica's row is about one standard error from the mean.
        noisy = mean + (replicas - mean) / math.sqrt(REPLICAS - 1)
        is_diagonal = np.append(np.zeros(self.dimension, bool), np.eye(self.dimension, dtype=bool))
        block.values[:, node] = [mean, *np.where(is_diagonal, np.maximum(noisy, mean / 2), noisy)]
        block.keys[node] = key
        return True

    def measure(self) -> None:
        """One slice of the work that is wanted."""
        teeth = self.teeth
        until = teeth.cost + _SLICE
        self._block = None
        while self.wanted and teeth.cost < until:
            key = min(self.wanted)
            place = self.place(key)
            burst = self.bursts.get(key) or teeth.first_burst(place)
            each = self._cost_of_each(burst)
            asked = self.habitat.settings.walk.per_tooth
            missing = (
                max(self.wanted[key], asked // REPLICAS if asked else int(self.first_cost / each)) - burst.swimmers
            )
            if missing > 0:
                burst = teeth.enlarged(
                    place, burst, min(missing, _MOST_GROWTH * burst.swimmers, math.ceil(_SLICE / each))
                )
            self.bursts[key] = teeth.healed(place, burst)
            if missing <= 0 and self.bursts[key] is burst:
                del self.wanted[key]

    def _cost_of_each(self, burst: Burst) -> float:
        """Of one more swimmer in every replica."""
        return burst.steps * self.teeth.step_seconds / burst.swimmers

    @property
    def cost_ahead(self) -> float:
        """Of the work that is wanted."""
        return sum(
            self._cost_of_each(burst) * max(swimmers - burst.swimmers, 0)
            if (burst := self.bursts.get(key))
            else self.first_cost
            for key, swimmers in self.wanted.items()
        )

    def cut_noise(self, factor: float, allowance: float) -> float:
        """Ask for the swimmers that cut the solution's noise by this factor, or as many as the allowance pays for.

        Returns the factor that they should give.
        """
        keys = sorted(self.use)
        use = np.array([self.use[key] for key in keys]) / max(math.fsum(self.use.values()), TINY)
        bursts = [self.bursts[key] for key in keys]
        rates = [burst.rates for burst in bursts]
        diffusivity = (use * [abs(np.trace(each.diffusivity.mean(axis=0))) / self.dimension for each in rates]).sum()
        drift = np.abs(use[:, None] * [each.drift.mean(axis=0) for each in rates]).sum()
        length = min(
            _PROFILE * max(self.habitat.box.lengths) / self.habitat.model.s, _MOST_PECLET * diffusivity / (drift + TINY)
        )
        # A tooth in level ground has no drift, by symmetry, and so no noise in it.
        may_drift = [self.teeth.holds_flow or any(key[: 2 * self.dimension]) for key in keys]
        spreads = np.array([[each.diffusivity.var(axis=0).mean(), each.drift.var(axis=0).mean()] for each in rates])
        variances = use**2 * (spreads[:, 0] + spreads[:, 1] * length**2 * np.array(may_drift))
        swimmers = np.array([burst.swimmers for burst in bursts], float)
        costs = np.array([self._cost_of_each(burst) for burst in bursts])
        best = np.sqrt(variances * swimmers / costs) + TINY
        chosen = swimmers
        gained = 1.0
        multiple = (swimmers / best).min()
        while gained < factor:
            multiple *= 1.1
            more = np.maximum(swimmers, np.floor(multiple * best))
            if ((more - swimmers) * costs).sum() > allowance:
                break
            chosen = more
            gained = math.sqrt(variances.sum() / max((variances * swimmers / chosen).sum(), TINY))
        self.wanted = {key: int(count) for key, count, had in zip(keys, chosen, swimmers, strict=True) if count > had}
        return gained

    def tally(self) -> Tally:
        """Of the teeth as far as they were used. One that stands beyond all real surroundings counts for little."""
        total = max(math.fsum(self.use.values()), TINY)
        shares = sum(
            (use / total * self.bursts[key].shortcomings for key, use in sorted(self.use.items())), np.zeros(2)
        )
        time = self.teeth.time
        return Tally(time, *(time * np.where(shares > _WORTH_TELLING, shares, 0)).tolist())

    def halve(self) -> None:
        """Put a node between every two."""
        self.halvings += 1
        self.bursts = {tuple(2 * index for index in key): burst for key, burst in self.bursts.items()}
        self.use = {}
        self._block = None

    def save(self) -> dict[str, Any]:
        def keys(of: dict[Key, Any]) -> Array:
            return np.array(list(of), np.int64).reshape(-1, len(self.axes))

        bursts = self.bursts.values()
        saved = {
            "halvings": self.halvings,
            "keys": keys(self.bursts),
            "wanted_keys": keys(self.wanted),
            "used_keys": keys(self.use),
        }
        saved |= {
            name: np.array([getattr(burst, name) for burst in bursts])
            for name in ("window", "doublings", "swimmers", "sums")
        }
        saved |= {"wanted": np.array(list(self.wanted.values()), np.int64), "use": np.array(list(self.use.values()))}
        return saved | nested("teeth", self.teeth.save())

    def restore(self, saved: dict[str, Any]) -> None:
        def by_key(name: str, values: Any) -> dict[Key, Any]:
            return dict(zip(map(tuple, saved[name].tolist()), values, strict=True))

        self.halvings = saved["halvings"]
        columns = [saved[name].tolist() for name in ("window", "doublings", "swimmers")]
        self.bursts = by_key("keys", [Burst(self.dimension, *row) for row in zip(*columns, saved["sums"], strict=True)])
        self.wanted = by_key("wanted_keys", saved["wanted"].tolist())
        self.use = by_key("used_keys", saved["use"].tolist())
        self.teeth.restore(part("teeth", saved))


def _too_varied() -> RunError:
    return RunError(
        f"the cells meet more kinds of surroundings than {limits.TEETH} teeth can cover; "
        "use walkers.method: walkers, or a flow or a signal that varies in fewer ways"
    )
