"""A transport law: the drift and the diffusion tensor of cells in given surroundings."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

from chemcli.arrays import Array

MEAN = 0  # the member of a law that is its best estimate. Others stand for its errors


@dataclass(frozen=True)
class Surroundings:
    """At many points, with a row for each. The signal is as the cell senses it."""

    level: Array
    slope: Array
    trend: Array  # at a fixed place
    flow: Array
    spin: Array  # half the vorticity. It has three components in any dimension
    speed: float = 1.0  # of these cells, over the population's mean
    birth: Array | float = 0.0  # the rate at which cells with random headings are born


class Transport(NamedTuple):
    drift: Array
    diffusivity: Array


class BoxLaw(ABC):
    includes_flow = False  # whether the drift is all of the mean velocity, and not only that through the fluid
    feels_growth = False  # whether `birth` changes its answer

    @abstractmethod
    def at(self, local: Surroundings, member: int = MEAN) -> Transport: ...

    def escape_speed(self, member: int) -> float:
        """The flux into an absorbing wall, over the density there."""
        return math.inf

    def felt_level(self, level: Array, slope: Array, trend: Array, spreading: Array) -> Array:
        """The signal that cells with a memory act on. `trend` is S_t + u·∇S, and `spreading` is ∇·(D∇S)."""
        return level

    def has_memory(self, member: int) -> bool:
        """Whether this member acts on `felt_level`."""
        return False

    def holding_time(self, member: int, local: Surroundings, transport: Transport) -> Array | None:
        """τ, if this member's diffusivity gains τv² where it holds the drift in balance."""
        return None

    def growth_lag(self, member: int) -> float:
        """τ, if this member's flux is less by the factor 1 + τ|b − d|, for lagging behind a growing density."""
        return 0.0

    def slow_layer(self, member: int) -> float:
        """The depth beside an obstacle within which this member's cells do not move along."""
        return 0.0

    def note_use(self, local: Surroundings, weights: Array) -> None:  # noqa: B027
        """Hear how many cells met these surroundings, and for how long."""
