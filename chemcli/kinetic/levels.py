"""A level of closure: the coarse variables that are kept at each point of the mesh."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from enum import IntEnum

from chemcli.arrays import Array

_MORE_NODES = 1.5  # from one level to the next
SPACING_GAIN = _MORE_NODES**3  # by which the error then falls, since it is of third order
_FURTHER = 1.0  # in the stretched coordinate of the state, which widens its range about e-fold
_SHORTER_INTERVALS = 2
# The first level. These only save time, since every one is then tested against the next.
_FIRST_SPACING = 0.5
_FIRST_RANGE = 4  # times the spread of the state
_WIDEST_FIRST_RANGE = 3.0  # in the stretched coordinate
_FIRST_INTERVAL_ERROR = 0.1  # of the tolerance


class Direction(IntEnum):
    """In which a level can be enriched. Checkpoints store these numbers."""

    HEADINGS = 0
    STATE_SPACING = 1
    STATE_RANGE = 2
    FAST_STATE = 3
    SPEEDS = 4
    INTERVALS = 5  # not a part of the closure, but as well seen on a coarse mesh


@dataclass(frozen=True)
class Level:
    degree: int  # of the highest mode of the heading. It is odd
    spacing: float  # between the nodes of a slow state, in its stretched coordinate
    below: float  # how far they reach to each side of the adapted state, in that coordinate
    above: float
    fast_nodes: int  # of a state that relaxes well within a run
    speeds: int  # classes of cells, where speeds differ
    interval_error: float  # of the predictions that couple the cells to a field, to growth, or to a changing signal

    @classmethod
    def of(cls, row: Array) -> Level:
        """From its fields as floats."""
        degree, spacing, below, above, fast_nodes, speeds, interval_error = row.tolist()
        return cls(int(degree), spacing, below, above, int(fast_nodes), int(speeds), interval_error)

    @property
    def of_state(self) -> Level:
        """With only what the nodes of the state depend on."""
        return replace(self, degree=1, speeds=1, interval_error=0.0)

    def enriched(self, direction: Direction) -> Level:
        if direction == Direction.HEADINGS:
            return replace(self, degree=self.degree + 2 * (1 + self.degree // 7))
        if direction == Direction.STATE_SPACING:
            return replace(self, spacing=self.spacing / _MORE_NODES)
        if direction == Direction.STATE_RANGE:
            return self.widened(True, True)
        if direction == Direction.FAST_STATE:
            return replace(self, fast_nodes=self.fast_nodes + 1)
        if direction == Direction.INTERVALS:
            return replace(self, interval_error=self.interval_error / _SHORTER_INTERVALS**2)
        return replace(self, speeds=self.speeds + 1 + self.speeds // 4)

    def widened(self, below: bool, above: bool) -> Level:
        return replace(self, below=self.below + _FURTHER * below, above=self.above + _FURTHER * above)


def first_level(spread: float, tolerance: float) -> Level:
    """`spread` is about that of the slow state, over the width of its nodes."""
    reach = min(math.asinh(_FIRST_RANGE * max(spread, 1)), _WIDEST_FIRST_RANGE)
    reach = _FIRST_SPACING * round(reach / _FIRST_SPACING)
    return Level(1, _FIRST_SPACING, reach, reach, 2, 2, _FIRST_INTERVAL_ERROR * tolerance)
