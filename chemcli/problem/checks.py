"""Checks that need the signal and the initial density to be evaluated."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from chemcli.arrays import Array
from chemcli.errors import Complaint
from chemcli.problem.problem import Problem
from chemcli.problem.profiles import Curve

SHALLOW = 0.15  # the spread of γ up to which the bacteria's macroscopic equation is good to about 2%
_WIDEST_LAYER = 0.05  # of the domain, likewise
_KEYS = {"hat": "signal.alpha", "expression": "signal.S", "table": "signal.file"}


@dataclass(frozen=True)
class Survey:
    """The given signal on a fine grid, one row for each time."""

    x: Array
    times: Array
    level: Array
    slope: Array
    trend: Array

    def place(self, index: np.intp, clock: float) -> str:
        row, column = np.unravel_index(index, self.level.shape)
        return f"x = {self.x[column]:.4g}" + (f", t = {self.times[row, 0] * clock:.4g}" if self.times.size > 1 else "")


def survey(problem: Problem, whole_run: bool = True, more_times: Sequence[float] = ()) -> Survey:
    """What shapes a run's bits looks only as far as the first save, so that extending the run changes nothing."""
    signal, saves = problem.signal, problem.settings.times[: None if whole_run else 1]
    x = np.linspace(0, problem.mesh.length, 501 if signal.varies else 8001)
    if isinstance(signal, Curve):
        knots = signal.cubic.x
        points = np.concatenate([knots, (knots[1:] + knots[:-1]) / 2])
        x = np.union1d(x, points[(points > 0) & (points < x[-1])])
    # Uneven times, so that a periodic signal is not always caught in one phase.
    uneven = np.linspace(0, 1, 101) ** 1.3 * saves[-1] if signal.varies and saves else np.zeros(1)
    # Saves are where users put brief events.
    marks = np.array([*saves, *np.convolve((0.0, *saves), [0.5, 0.5], "valid")] if uneven.size > 1 else [])
    times = np.unique(np.concatenate([uneven, marks[:: 1 + marks.size // 200], more_times]))[:, None]
    level, slope, _ = np.broadcast_arrays(*signal.jet(x[None, :], times))
    return Survey(x, times, level, slope, np.broadcast_to(signal.trend(x[None, :], times), level.shape))


def problem_complaints(problem: Problem) -> Iterator[Complaint]:
    with np.errstate(all="ignore"):
        if problem.model.limit is None and not problem.settings.uses_walkers and problem.settings.kind != "signal":
            yield Complaint("no equation is known for this model; run it with walkers", "model.name")
        yield from _signal_complaints(problem, survey(problem))
        yield from _initial_complaints(problem)


def _signal_complaints(problem: Problem, seen: Survey) -> Iterator[Complaint]:
    model, key, clock = problem.model, _KEYS[problem.settings.signal.family], problem.scales.clock
    finite = np.abs(seen.level) + np.abs(seen.slope) < 1e100
    if not finite.all():
        yield Complaint(f"or its slope is not finite at {seen.place(finite.argmin(), clock)}; change it there", key)
        return
    steepest = np.abs(seen.slope).max()
    jumps = np.abs(np.diff(seen.level)) - 2 * steepest * np.diff(seen.x)
    if jumps.max() > 1e-9 * np.abs(seen.level).max():
        where = f"x = {seen.x[jumps.max(axis=0).argmax()]:.4g}"
        yield Complaint(f"jumps near {where}, where it has no slope; smooth the step, for example with tanh", key)
    if model.limit is not None and steepest > model.limit.steepest_slope + 1e-9:
        where = seen.place(np.abs(seen.slope).argmax(), clock)
        cause = f"|S′| reaches {steepest:.4g} at {where}, so a turning rate would be negative"
        yield Complaint(f"{cause}; scale the signal down until |S′| ≤ 1", key)
    if problem.signal.varies and problem.field is not None:
        yield Complaint("is only the field's initial state, so it cannot depend on t; remove t or the field", key)
    elif problem.signal.varies and problem.settings.kind not in ("pde", "direct", "coarse", "signal"):
        yield Complaint(f"cannot depend on t in kind: {problem.settings.kind}; remove t", key)
    if problem.field is not None and problem.field.consumption and seen.level.min() < 0:
        yield Complaint("is negative, but the cells consume it; add a constant", key)
    yield from model.complaints(seen.level, float(steepest))


def _initial_complaints(problem: Problem) -> Iterator[Complaint]:
    x = np.linspace(0, problem.mesh.length, 8001)
    density = problem.initial.value(x)
    if not (np.abs(density) <= 1e100).all():
        yield Complaint(
            f"is not finite at x = {x[(np.abs(density) <= 1e100).argmin()]:.4g}; change it there", "initial"
        )
    elif density.min() < -1e-12 * density.max():
        yield Complaint(f"is negative at x = {x[density.argmin()]:.4g}; a density must be at least 0", "initial")
    elif not density.max() > 1e-100:
        yield Complaint("is zero everywhere; give the walkers somewhere to start", "initial")


def steepness_warning(problem: Problem, level: Array, slope: Array, trend: Array) -> str | None:
    """Says so when the bacteria's macroscopic equation does not hold in this signal."""
    if problem.model.limit is None or (problem.settings.uses_walkers and not problem.model.judged_by_limit):
        return None
    spread = float(problem.limit.steepness(level, slope, trend).max())
    if not spread > SHALLOW:
        return _memory_warning(problem, level)
    return (
        f"The signal is steep, in space or in time: the bacteria's macroscopic equation drops terms of about "
        f"{spread**2:.1%} of the turning rate. Trust walkers over that equation, and over errors against it."
    )


def _memory_warning(problem: Problem, level: Array) -> str | None:
    """Even in a shallow signal, the equation misses layers as wide as a cell gets while it adapts."""
    reach = problem.model.s * math.sqrt(problem.limit.memory / 2) / problem.mesh.length
    contrast = 2 * np.ptp(problem.limit.potential(level), axis=-1).max() / problem.model.s  # of the steady density
    if not reach * min(contrast, 1) > _WIDEST_LAYER:
        return None
    return (
        f"A cell crosses {reach:.0%} of the domain while it adapts, which the bacteria's macroscopic equation leaves "
        f"out. Trust walkers over that equation, and over errors against it."
    )
