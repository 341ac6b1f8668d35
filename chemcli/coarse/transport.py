"""The walkers' drift and diffusivity wherever the coarse scheme needs them.

How a walker moves depends on the signal around it and not on the density, so a burst need not be repeated when the
same surroundings come round again. Teeth are run for the surroundings that occur, kept, and interpolated between.
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np

from chemcli.arrays import Array, nested, part
from chemcli.coarse.quadratic_table import Point, QuadraticTable
from chemcli.coarse.tooth import REPLICAS, Surroundings, Teeth
from chemcli.models.base import CellModel
from chemcli.problem.checks import Survey, survey
from chemcli.problem.problem import Problem
from chemcli.walkers.models import Tally

MEMBERS = 2 + REPLICAS  # the estimate, its copies for the noise, and one for the closure
NOISY, DOUBTING = slice(1, -1), -1
_UNUSED = np.zeros(1)


class Transport:
    """The table's axes are |slope|, trend and level. A fixed signal whose level matters is indexed by x instead."""

    def __init__(self, problem: Problem, teeth: Teeth) -> None:
        self.problem, self.teeth = problem, teeth
        self.by_position = teeth.senses_level and problem.is_static
        self.nodes: dict[Point, Array] = {}
        self.plans: dict[Point, tuple[float, ...]] = {}  # healing, pairs, the healing needed, and |drift|
        self._memories = np.empty((2, 0))
        seen = survey(problem, whole_run=False)
        self.is_concentration = teeth.senses_level and seen.level.min() >= 0
        # The table's corners pair levels with slopes that they never meet, and a logarithm must survive those too.
        self.floor = float(seen.level.min()) / 2 if problem.signal.varies else 0.0
        self.unit, axes = self._first_axes(seen)
        self.table = QuadraticTable(
            axes,
            self._node,
            MEMBERS,
            problem.settings.first_tolerance * np.array([2, 4]) / (1 if problem.model.states else 4),
            np.array([0, 0.1 / teeth.kernel_model.adapted_rate]),
        )

    def _first_axes(self, seen: Survey) -> tuple[float, list[Array]]:
        """A slope over which the response changes little, and the first cells."""
        problem, model = self.problem, self.problem.model
        low, high = float(seen.level.min()), float(seen.level.max())
        size = max(abs(low), abs(high)) or 1.0
        unit = model.gentle_slope
        if unit is None:
            typical = size / problem.mesh.length
            unit = max(float(np.abs(seen.slope).max()), typical if problem.field else 0) or 1e-4 * typical
        if self.by_position:
            return unit, [_resolving(seen.x, seen.level[0], seen.slope[0], model), _UNUSED, _UNUSED]
        trend = unit * model.s / 8
        if self.teeth.senses_level and problem.signal.varies:
            trend = min(trend, float(np.abs(seen.trend).max()) or trend)
        trends = np.array([-1, 0, 1]) * trend if model.states and not problem.is_static else _UNUSED
        levels = _UNUSED + (0.0 if model.states else low)
        if self.teeth.senses_level:
            levels = np.linspace(low, max(high, low + size / 8), 2001)
            levels = _resolving(levels, levels, np.full(levels.size, unit), model, cells=1)
        return unit, [np.array([0, unit]), trends, levels]

    def _node(self, point: Point) -> Array:
        """Mobility (drift over slope) and diffusivity, for each member."""
        if point not in self.nodes:
            if self.by_position:
                level, slope, _ = self.problem.signal.jet(np.array(point[0]))
                tooth = Surroundings(float(level), abs(float(slope)))
            else:
                tooth = Surroundings(point[2], point[0], point[1])
            floor = min(self.floor, tooth.level / 2) if self.is_concentration and tooth.level >= 0 else -math.inf
            tooth = replace(tooth, slope=max(tooth.slope, 1e-3 * self.unit), floor=floor)
            found = self.teeth.measure(tooth)
            replicas = np.column_stack([found.drift[:, 0] / tooth.slope, found.diffusivity[:, 0] + found.shared_noise])
            mean = replicas.mean(axis=0)
            self.nodes[point] = np.vstack([mean, mean + (replicas - mean) / math.sqrt(REPLICAS - 1), mean])
            plan = found.plan
            self.plans[point] = plan.healing, plan.pairs, max(plan.needed, plan.healing), abs(mean[0]) * tooth.slope
        return self.nodes[point]

    def at(self, problem: Problem, x: Array, level: Array, slope: Array, trend: Array, members: int) -> Array:
        """Drift and diffusivity, of shape (2, members, x.size). `problem` may differ where teeth would not notice."""
        model = problem.model
        concentration = np.maximum(level, 0) if problem.field and problem.field.consumption else level
        slope = model.steering_slope(concentration, slope)
        trend = model.sensed_change(concentration, trend)
        points = np.empty((3, members, x.size))
        points[0], points[1], points[2] = x if self.by_position else np.abs(slope), trend, level
        found = self.table(points)
        found[0] *= model.s * slope
        found[1] = model.s**2 * np.maximum(found[1], 0)
        return found

    @property
    def longest_healing(self) -> float:
        return max(plan[0] for plan in self.plans.values())

    def relaxation_time(self, speed: Array) -> Array:
        """The walkers' measured memory where they drift this fast. It is longer in steep gradients."""
        if self._memories.shape[1] != len(self.plans):
            _, _, healing, drift = np.array(sorted(self.plans.values(), key=lambda plan: plan[3])).T
            memory = np.maximum.accumulate(healing) / math.log(1 / self.teeth.bias_goal)
            self._memories = np.array([drift * self.problem.model.s, memory])
        return np.asarray(np.interp(speed, *self._memories))

    def memory(self, speed: Array) -> Array:
        """How long walkers remember the signal. A weak one disturbs them too little for the teeth to wait that long."""
        return np.maximum(self.relaxation_time(speed), self.teeth.kernel_model.memory)

    def save(self) -> dict[str, Any]:
        teeth = self.teeth
        return {
            "points": np.array(list(self.nodes)).reshape(-1, 3),
            "nodes": np.array(list(self.nodes.values())).reshape(-1, MEMBERS, 2),
            "plans": np.array(list(self.plans.values())).reshape(-1, 4),
            "anchor": np.empty((0, 1)) if teeth.anchor is None else teeth.anchor,
            "work": teeth.work,
            "cost": teeth.cost,
            **{f"axis{number}": axis for number, axis in enumerate(self.table.axes)},
            **nested("tally", teeth.tally.save()),
        }

    def restore(self, saved: dict[str, Any]) -> None:
        points = [tuple(point) for point in saved["points"].tolist()]
        self.nodes = dict(zip(points, saved["nodes"], strict=True))
        self.plans = dict(zip(points, map(tuple, saved["plans"].tolist()), strict=True))
        self.table.set_axes([saved[f"axis{number}"] for number in range(3)])
        self.teeth.anchor = saved["anchor"] if saved["anchor"].size else None
        self.teeth.work = saved["work"]
        self.teeth.cost = saved["cost"]
        self.teeth.tally = Tally(**part("tally", saved))


def _resolving(x: Array, level: Array, slope: Array, model: CellModel, cells: int = 2) -> Array:
    """Breaks between which the signal and the model's own response are roughly linear, so no feature can hide."""
    kept = np.linspace(0, x.size - 1, min(x.size, 2001)).round().astype(int)
    x, level, slope = x[kept], level[kept], slope[kept]
    responses = model.responses(level, slope)
    breaks = np.linspace(x[0], x[-1], cells + 1)
    for _ in range(10):
        rough = np.zeros(x.size, bool)
        for values in (level, slope, *responses):
            chords = np.interp(x, breaks, np.interp(breaks, x, values))
            rough |= np.abs(values - chords) > 0.2 * max(np.ptp(values), 1e-3 * np.abs(values).max(), 1e-12)
        halved = np.unique(np.clip(np.searchsorted(breaks, x[rough]) - 1, 0, None))
        breaks = np.union1d(breaks, (breaks[halved] + breaks[halved + 1]) / 2)
    return breaks
