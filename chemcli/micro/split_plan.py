"""When to split walkers on their way to a save, and into how many copies.

Much of a histogram's noise arises late: where a walker ends within the last few cells is decided in its last moments.
So the way is cut into stages, and each lineage is carried through stage j by c_j copies, each with its own luck. If
stage j lasts d_j and adds the variance v_j, then n lineages have

    variance = Σ v_j/c_j / n,    work = n Σ c_j d_j.

A pilot measures v_j. Two walkers that part at the start of stage j end in one cell with some chance q_j, and
v_j = q_(j+1) − q_j. This is multilevel splitting, after Kahn and Harris, used here for no rare event but for the mean.
"""

from __future__ import annotations

import math

import numpy as np

from chemcli.arrays import Array

_MOST_SPLITS = 8  # the pilot doubles its walkers at each, and must stay small
_LAST_STAGE = 2.0  # in runs. In a shorter one, sixteen walkers mostly wait for the last of them
_STAGE_OVERHEAD = 2.0  # in runs: that waiting, and the copying
_LEAST_VARIANCE = 1e-3  # of a stage. The pilot cannot tell less from nothing
_MOST_COPIES = 1024


def stage_ends(previous_save: float, save: float, run: float) -> Array:
    """The time left shrinks geometrically. No copy is made before the previous save, which lineages pass whole."""
    first = (save - previous_save) / 2
    last = _LAST_STAGE * run
    splits = min(_MOST_SPLITS, math.floor(math.log2(first / last)) + 1) if first >= last else 0
    return np.append(save - np.geomspace(first, last, splits), save)


def stage_lengths(ends: Array, start: float, run: float) -> Array:
    """d_j, for lineages that stand at the time `start`."""
    return np.diff(ends, prepend=start) + _STAGE_OVERHEAD * run


def stage_variances(cells: Array, starts: Array) -> Array:
    """v_j, from the pilot's final cells: an axis for the lineage, then one of two copies for each split.

    Lineages are lifted by strata, so for the first stage it is neighbours in `starts` that count as having parted.
    """
    in_order = cells[np.argsort(starts)]
    chances = [np.mean(in_order[0::2] == in_order[1::2])]
    chances += [np.mean(cells.take(0, axis) == cells.take(1, axis)) for axis in range(1, cells.ndim)]
    return np.maximum(np.diff([*chances, 1.0]), _LEAST_VARIANCE)


def best_copies(variances: Array, lengths: Array, wanted_variance: float, fewest_lineages: float) -> Array:
    """c_j, found by doubling the copies from one stage on for as long as that saves work."""

    def work(copies: Array) -> float:
        lineages = max((variances / copies).sum() / wanted_variance, fewest_lineages)
        return float(lineages * (copies * lengths).sum())

    stages = np.arange(variances.size)
    best = np.ones(stages.size, np.int64)
    while best[-1] < _MOST_COPIES:
        doubled = (np.where(stages >= first, 2 * best, best) for first in stages[1:])
        better = min(doubled, key=work, default=best)
        if work(better) >= work(best):
            break
        best = better
    return best
