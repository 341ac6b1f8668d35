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
    level, sampled, _ = signal.jet(points, time)
    gaps = np.diff(points)
    # Each point's own stretch reaches to the midpoints beside it, or to a wall.
    middles = (points[1:] + points[:-1]) / 2
    ends = np.concatenate([points[:1], middles, points[-1:]])
    differenced = np.diff(np.concatenate([level[:1], signal.value(middles, time), level[-1:]])) / np.diff(ends)
    true_rises = np.diff(level)

    def miss(slope: Array) -> float:
        drifted = ((slope[1:] + slope[:-1]) / 2 * gaps - true_rises).cumsum()
        return float(max(drifted.max(), 0.0) - min(drifted.min(), 0.0))

    if miss(sampled) > _CLEARLY_BETTER * miss(differenced) + _ROUNDING * np.abs(level).max():
        return level, differenced
    return level, sampled
