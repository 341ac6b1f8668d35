"""What the table of teeth is indexed by, and where its first cells lie.

Its three axes are the size of the sensed slope, the trend and the level, and an axis that the walkers cannot notice
has a single value. In a fixed signal, the level and the slope both follow from x. So there a model that senses the
level is indexed by x alone, which takes a row of teeth and not a square.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from chemcli.arrays import Array
from chemcli.models.base import CellModel
from chemcli.problem.problem import Problem
from chemcli.problem.survey import Survey

_UNUSED = np.zeros(1)
_TREND_SHARE = 1 / 8  # of the change that a walker swimming up the gentle slope would feel
_LEAST_LEVEL_RANGE = 1 / 8  # of the level's size, for a field that starts flat
_FLAT = 1e-4  # of the signal's size over the domain: stands in for the slope of a signal that has none
_SAMPLES = 2001
_MOST_HALVINGS = 10
_ROUGH = 0.2  # of a quantity's range: how far it may depart from linear within one of the first cells


class Axes(NamedTuple):
    """The breaks between cells."""

    slope_or_x: Array
    trend: Array
    level: Array


def is_by_position(problem: Problem) -> bool:
    return problem.model.senses_level and problem.is_static


def gentle_slope(problem: Problem, seen: Survey) -> float:
    """A sensed slope over which the response changes little."""
    if problem.model.gentle_slope is not None:
        return problem.model.gentle_slope
    typical = _size(seen) / problem.mesh.length
    steepest = float(np.abs(seen.slope).max())
    if problem.field:  # the cells will make slopes of their own
        return max(steepest, typical)
    return steepest or _FLAT * typical


def first_axes(problem: Problem, seen: Survey) -> Axes:
    model = problem.model
    if is_by_position(problem):
        return Axes(_breaks(model, seen.x, seen.level[0], seen.slope[0], cells=2), _UNUSED, _UNUSED)
    gentle = gentle_slope(problem, seen)
    return Axes(np.array([0, gentle]), _trends(problem, seen, gentle), _levels(model, seen, gentle))


def _size(seen: Survey) -> float:
    return float(np.abs(seen.level).max()) or 1.0


def _trends(problem: Problem, seen: Survey, gentle: float) -> Array:
    if not problem.model.states or problem.is_static:
        return _UNUSED
    trend = gentle * problem.model.s * _TREND_SHARE
    if problem.model.senses_level and problem.signal.varies:  # no tooth should run off to levels that never occur
        trend = min(trend, float(np.abs(seen.trend).max()) or trend)
    return np.array([-1, 0, 1]) * trend


def _levels(model: CellModel, seen: Survey, gentle: float) -> Array:
    low = float(seen.level.min())
    if model.senses_level:
        levels = np.linspace(low, max(float(seen.level.max()), low + _size(seen) * _LEAST_LEVEL_RANGE), _SAMPLES)
        return _breaks(model, levels, levels, np.full(levels.size, gentle), cells=1)
    # Any level will do. Zero keeps most digits for a state that follows it, and a user's rate is sure of a real one.
    return _UNUSED if model.states else _UNUSED + low


def _breaks(model: CellModel, axis: Array, level: Array, slope: Array, cells: int) -> Array:
    """Halve cells until the signal and the model's response are roughly linear in each, so no feature can hide."""
    kept = np.linspace(0, axis.size - 1, min(axis.size, _SAMPLES)).round().astype(int)
    axis = axis[kept]
    quantities = (level[kept], slope[kept], *model.responses(level[kept], slope[kept]))
    breaks = np.linspace(axis[0], axis[-1], cells + 1)
    for _ in range(_MOST_HALVINGS):
        is_rough = np.zeros(axis.size, bool)
        for values in quantities:
            chords = np.interp(axis, breaks, np.interp(breaks, axis, values))
            extent = max(np.ptp(values), 1e-3 * np.abs(values).max(), 1e-12)  # a constant has only its rounding
            is_rough |= np.abs(values - chords) > _ROUGH * extent
        halved = np.unique(np.clip(np.searchsorted(breaks, axis[is_rough]) - 1, 0, None))
        breaks = np.union1d(breaks, (breaks[halved] + breaks[halved + 1]) / 2)
    return breaks
