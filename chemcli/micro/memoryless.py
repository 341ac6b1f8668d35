"""Direct simulation of walkers without internal state: the tuned kernel.

The domain is unfolded into a circle of 2^32 points: the way out from 0 to L, then the way back. A walker is one
uint32 that only ever grows. Walls are the integer's wrap-around and a turn is its complement, so the loop has no
branch and no index can leave the table.

Turns are found by thinning (Lewis and Shedler): candidates come at a constant rate Λ, at least the largest γ, and
each is a real turn with the chance γ/Λ. The walk is then exact in continuous time.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from chemcli.arrays import Array
from chemcli.compiled.jit import inlined, kernel
from chemcli.compiled.lanes import WIDTH, Lanes, any_lane, convert, gather, load, splat, store, where
from chemcli.micro.streams import LONGEST_WAIT, Stream, draw, open_stream, waiting_time

BLOCK = 1024  # walkers that share one stream; the unit that threads and ranks divide
BATCH = 1 << 18  # walkers that numpy handles at once, which bounds its temporary arrays
HALF_CIRCLE = 2.0**31
_MOST_STEPS_IN_A_LAP = 2.0**23  # float32 holds whole numbers exactly up to twice this
_MOST_CANDIDATES_IN_A_LAP = 4096  # a wait is then rounded to a four-thousandth of itself, without bias
SLOWEST_CLOCK = 1e-3  # for walkers that never turn


@dataclass(frozen=True)
class Clock:
    """The candidate turns of thinning. The fixed-step walk counts time in its steps, which float32 holds exactly."""

    rate: float
    micro_dt: float | None

    @property
    def tick(self) -> float:
        return self.micro_dt or 1.0

    @property
    def mean_wait(self) -> np.float32:
        if self.micro_dt is None:
            return np.float32(1 / self.rate)
        chance = self.rate * self.micro_dt
        return np.float32(-1 / math.log1p(-chance) if chance < 1 else 0.0)


@dataclass(frozen=True)
class Thinning:
    """Candidate turns come at the clock's rate, and each is real with the chance γ over that rate."""

    clock: Clock
    table: Array  # that chance around the circle, as a threshold on 32 random bits
    is_clamped: Array  # where around the circle γ would be negative
    speed: np.float32  # in points of the circle a tick

    @classmethod
    def of(cls, rates: Array, crossings: float, micro_dt: float | None) -> Thinning:
        """From the rightward and leftward turning rates, for walkers that cross the domain this often in unit time."""
        rightward, leftward = rates
        around = np.concatenate([rightward, leftward[::-1]])
        # Fast enough for every turning rate, and for no flight to span the domain.
        rate = max(around.max(), 2 * LONGEST_WAIT * crossings, SLOWEST_CLOCK)
        clock = Clock(min(rate, 1 / micro_dt) if micro_dt else rate, micro_dt)
        chance = np.maximum(around, 0) / clock.rate
        table = np.minimum(np.rint(chance * 2.0**32), 2.0**32 - 1).astype(np.uint32)
        return cls(clock, table, around < 0, np.float32(crossings * clock.tick * HALF_CIRCLE))

    def laps(self, duration: float) -> list[np.float32]:
        """A duration in ticks, cut into pieces that a float32 clock can resolve."""
        if self.clock.micro_dt:
            ticks = float(round(duration / self.clock.tick))
            most = _MOST_STEPS_IN_A_LAP
        else:
            ticks = duration
            most = _MOST_CANDIDATES_IN_A_LAP / self.clock.rate
        return [np.float32(min(most, ticks - lap * most)) for lap in range(math.ceil(ticks / most))]

    def count_clamped(self, points: Array) -> int:
        if not self.is_clamped.any():
            return 0
        shift = 33 - self.is_clamped.size.bit_length()
        batches = (points[first : first + BATCH] for first in range(0, points.size, BATCH))
        return sum(int(self.is_clamped[batch >> shift].sum()) for batch in batches)


def encode(fraction: Array) -> Array:
    """Walkers heading right, at these fractions of the domain's length."""
    return np.asarray(np.minimum(fraction * HALF_CIRCLE, HALF_CIRCLE - 1).astype(np.uint32))


def cells_of(points: Array, cells: int) -> Array:
    folded = np.minimum(points, ~points).astype(np.int64)
    return np.asarray((folded * cells) >> 31)


@inlined
def _fly_two(
    a: Lanes,
    b: Lanes,
    stream: Stream,
    table: Array,
    shift: int,
    wait: float,
    speed: float,
    ticks: float,
    discrete: bool,
) -> tuple[Lanes, Lanes, Stream]:
    """Two vectors at once: each one's work hides the latency of the other's gather."""
    left_a = left_b = splat(ticks)
    while True:
        a, left_a, stream = _event(a, left_a, stream, table, shift, wait, speed, discrete)
        b, left_b, stream = _event(b, left_b, stream, table, shift, wait, speed, discrete)
        if not any_lane(max(left_a, left_b) > 0):
            return a, b, stream


@inlined
def _event(
    point: Lanes, left: Lanes, stream: Stream, table: Array, shift: int, wait: float, speed: float, discrete: bool
) -> tuple[Lanes, Lanes, Stream]:
    """Fly to the next candidate, or to the end of the time left, and perhaps turn."""
    bits, stream = draw(stream)
    flight = waiting_time(bits, wait, discrete)
    bits, stream = draw(stream)
    has_candidate = flight <= left
    flight = min(flight, left)
    point = point + convert(flight * speed + 0.5, np.uint32)
    turns = has_candidate & (bits < gather(table, point >> shift))
    return where(turns, ~point, point), left - flight, stream


@kernel
def walk(
    points: Array, first_block: int, key: Array, table: Array, wait: float, speed: float, ticks: float, discrete: bool
) -> None:
    """Advance whole blocks of walkers. `speed` is in points per tick; `table` has a power of two entries."""
    words = np.empty(4 * WIDTH, np.uint32)
    shift = 32 - round(math.log2(table.size))
    for block in range(points.size // BLOCK):
        stream = open_stream(key, first_block + block, words)
        for start in range(block * BLOCK, (block + 1) * BLOCK, 2 * WIDTH):
            a = load(points, start)
            b = load(points, start + WIDTH)
            if discrete:  # a constant in each call, so that the compiler makes a loop without the test
                a, b, stream = _fly_two(a, b, stream, table, shift, wait, speed, ticks, True)
            else:
                a, b, stream = _fly_two(a, b, stream, table, shift, wait, speed, ticks, False)
            store(points, start, a)
            store(points, start + WIDTH, b)


@kernel
def count_cells(points: Array, cells: int) -> Array:
    counts = np.zeros(cells, np.int64)
    for point in points:
        folded = np.int64(point) if point < HALF_CIRCLE else 0xFFFFFFFF - np.int64(point)
        counts[(folded * cells) >> 31] += 1
    return counts
