"""What `kind: continuation` does alike on the line and in a box: its plan, its record and its warnings."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np

from chemcli.arrays import DENSITY, Array
from chemcli.config.settings import Settings
from chemcli.config.units import unit_of
from chemcli.config.varying import continuation_range
from chemcli.diagnostics.notices import Code, Notice, notice
from chemcli.solvers.branch_points import KINDS, Point, columns
from chemcli.solvers.continuation import Continuation, Plan
from chemcli.storage.record import Record

_NEWTON_MARGIN, _TIGHTEST_NEWTON = 1e4, 1e-9  # the tolerance over Newton's own, since special points are bisected
_USUAL_POINTS = 1.5  # for each step asked for, to guess the progress
_SPECIAL_SHIFT = 0.1  # of the range, that fresh random numbers may move a special point
_BRANCH_SHIFT = 5  # and an ordinary one, times the tolerance
_SHARPEST_PEAK = 0.2  # a second difference over the largest density


def plan_of(settings: Settings) -> Plan:
    _, first, last = continuation_range(settings)
    return Plan(
        first,
        last,
        settings.continuation.steps,
        settings.continuation.max_points,
        settings.continuation.branches,
        max(settings.tolerance / _NEWTON_MARGIN, _TIGHTEST_NEWTON),
        settings.steady.max_iterations,
    )


def progress_of(walk: Continuation) -> float:
    expected = _USUAL_POINTS * walk.plan.steps * (1 + walk.plan.branches)
    return 1.0 if walk.done else min(0.95, len(walk.points) / expected)


def put_branches(
    record: Record, walk: Continuation, shown: list[Point], rows_of: Callable[[Array], Array], axes: str, clock: float
) -> None:
    """`rows_of` takes a state to the config's mesh, whose `axes` are given."""
    unit = unit_of(walk.plan.start)
    points = columns(shown)
    rows = np.array([rows_of(state) for state in points["state"]])
    record.put("parameter", "point", points["parameter"], units=unit)
    record.put("branch", "point", points["branch"])
    record.put("unstable_modes", "point", points["unstable"])
    record.put("leading_rate", "point", points["rate"] / clock)
    for name, values in zip(("density", "signal"), rows.swapaxes(0, 1), strict=False):
        record.put(name, f"point {axes}", values)
    if walk.fresh:
        record.put("confirmation", "point", points["error"], long_name="relative change under fresh random numbers")
    if walk.special:
        special = columns(walk.special)
        record.put("special_parameter", "special", special["parameter"], units=unit)
        record.put("special_kind", "special", special["kind"], flag_meanings=" ".join(KINDS))
        record.put("special_branch", "special", special["branch"])
        record.put("special_error", "special", special["error"], long_name="shift under fresh random numbers")
        record.put("special_density", f"special {axes}", [rows_of(state)[DENSITY] for state in special["state"]])


def branch_notices(walk: Continuation, tolerance: float, densities: Array) -> Iterator[Notice]:
    """`densities` are by point, and then on the mesh."""
    if walk.abandoned:
        yield notice(Code.BRANCHES_ABANDONED, count=walk.abandoned)
    if walk.fresh and not all(point.error < _SPECIAL_SHIFT * walk.span for point in walk.special):
        yield notice(Code.SPECIAL_POINTS_UNCONFIRMED)
    if walk.fresh and not all(point.error < _BRANCH_SHIFT * tolerance for point in walk.points):
        yield notice(Code.BRANCH_UNCONFIRMED)
    space = tuple(range(1, densities.ndim))
    sharpest = np.max([np.abs(np.diff(densities, 2, axis)).max(axis=space, initial=0) for axis in space], axis=0)
    if (sharpest > _SHARPEST_PEAK * densities.max(axis=space)).any():
        yield notice(Code.NARROW_PEAKS)
