"""What a mesh or a time step could miss of the given signal and flow. Two that both missed it would agree."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from chemcli.arrays import Array
from chemcli.config.terms import Term, evaluate
from chemcli.domain.box import Box
from chemcli.domain.grid import Grid
from chemcli.problem.pacing import Pacing

_SHORTEST_STEP = 1e-9  # of the time
_MOST_HIDDEN = 0.02  # of a formula's range
_MOST_POINTS = 1 << 15  # that are looked at. A feature draws thousands
_MOST_PIXELS = 1 << 18
Function = Callable[[Array], Array]  # of points


def _hidden(function: Function, points: Array, box: Box) -> float:
    """The most by which the function departs from the line between two centres, beyond what their bending explains."""
    here = function(points)
    worst = 0.0
    for axis, (cells, width) in enumerate(zip(box.shape, box.widths, strict=True)):
        if cells < 4:
            continue
        first = np.clip(np.floor(points[axis] / width - 0.5), 0, cells - 2)
        row = []
        for offset in (-1, 0, 1, 2):
            moved = points.copy()
            moved[axis] = (np.clip(first + offset, 0, cells - 1) + 0.5) * width
            row.append(function(moved))
        line = row[1] + (row[2] - row[1]) * (points[axis] / width - 0.5 - first)
        bending = np.abs(np.diff(row, 2, axis=0)).max(axis=0)
        worst = max(worst, float(np.nan_to_num(np.abs(here - line) - bending).max()))
    return worst


def _at_times(term: Term, box: Box, times: Array, points: Array) -> Array:
    return evaluate(term, box.named(points) | {"t": times}) + np.zeros(points.shape[1])


def _probes(pacing: Pacing, until: float) -> Iterator[tuple[Function, Array, float]]:
    """Each given function, points that crowd at its features, and its range."""
    habitat = pacing.habitat
    for term in pacing.surveyed:
        for seen in pacing.landscapes(term, until):
            some = slice(None, None, 1 + seen.points["t"].size // _MOST_POINTS)
            points = np.array([seen.points[axis][some] for axis in habitat.box.axes])
            yield partial(_at_times, term, habitat.box, seen.points["t"][some]), points, seen.range
    if isinstance(habitat.signal, Grid) and habitat.settings.field is None:
        pixels = habitat.signal.box
        chosen = np.arange(0, pixels.cells, -(-pixels.cells // _MOST_PIXELS))
        centres = (np.array(np.unravel_index(chosen, pixels.shape)) + 0.5) * pixels.widths[:, None]
        yield habitat.signal.at, centres, float(np.ptp(habitat.signal.values))


def sees_features(pacing: Pacing, box: Box, until: float) -> bool:
    with np.errstate(all="ignore"):
        return all(
            _hidden(function, points, box) <= _MOST_HIDDEN * extent
            for function, points, extent in _probes(pacing, until)
            if extent
        )


def longest_step(pacing: Pacing, time: float) -> float:
    """From this time, so as to land on the flank of any pulse, or just before a jump."""
    longest = math.inf
    for term in filter(lambda term: "t" in term.variables, pacing.surveyed):
        seen = pacing.landscapes(term, math.nextafter(time, math.inf))[-1]
        times, reaches = seen.reaches
        longest = min(longest, float(reaches[np.searchsorted(times, time)]) - time)
    return max(longest, _SHORTEST_STEP * time)


def fastest_change(pacing: Pacing, until: float) -> float:
    """How many times over the given signal or flow may pass through its range in unit time."""
    surveys = (seen for term in pacing.given for seen in pacing.landscapes(term, until))
    return max((seen.pace(0.0) for seen in surveys), default=0.0)
