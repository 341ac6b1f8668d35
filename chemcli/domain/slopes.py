"""The slope of a given signal, as a mesh should take it.

What moves cells over a distance is the slope's integral, the signal's rise. A slope sampled at the mesh's points adds
up to that rise only if it is smooth between them. That of a rounded or noisy table, or of a fine ripple, is not: its
samples can be wrong all in one direction. Differences of the signal itself always add up, but blur a smooth slope.
So both are tried, and the differences are used where they give the signal back much better.
"""

from __future__ import annotations

import numpy as np

from chemcli.arrays import Array
from chemcli.domain.profiles import Profile

_CLEARLY_BETTER = 2.0  # on a smooth signal the samples are the better by a half, so they are kept
_ROUNDING = 1e-9  # of the signal's size


def level_and_slope(signal: Profile, points: Array, time: float = 0.0) -> tuple[Array, Array]:
    """At rising points, which include both walls."""
    both = np.empty(2 * points.size - 1)
    both[0::2] = points
    both[1::2] = (points[1:] + points[:-1]) / 2
    levels, slopes, _ = np.broadcast_arrays(*signal.jet(both, time))
    level = levels[0::2]
    sampled = slopes[0::2]
    ends = np.r_[0, 1 : both.size : 2, -1]  # of each point's own stretch: the midpoints, and the walls
    differenced = np.diff(levels[ends]) / np.diff(both[ends])

    def miss(slope: Array) -> float:
        rise = np.cumsum((slope[1:] + slope[:-1]) / 2 * np.diff(points))
        return float(np.ptp(np.append(rise - (level[1:] - level[0]), 0.0)))

    if miss(sampled) > _CLEARLY_BETTER * miss(differenced) + _ROUNDING * np.abs(level).max():
        return level, differenced
    return level, np.ascontiguousarray(sampled)
