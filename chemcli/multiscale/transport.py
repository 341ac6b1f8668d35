"""The transport law as teeth measure it, wherever the coarse method needs it.

How a walker moves depends on the signal around it and not on the density. So a burst need not be repeated when the
same surroundings come round again: teeth are run for those that occur, kept, and interpolated between. This is why
the walkers' work hardly grows with the end time.

Left and right are alike, so v is odd in the slope g and D is even. The table holds the mobility v/(s g) and D/s² at
|g|. The mobility is smooth through g = 0, so a faint slope's drift is as accurate as a strong one's.
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from chemcli.arrays import Array, nested, part
from chemcli.micro.tally import Tally
from chemcli.multiscale import table_axes
from chemcli.multiscale.bursts import Surroundings
from chemcli.multiscale.ensemble import MEMBERS, REPLICAS
from chemcli.multiscale.quadratic_table import Point, QuadraticTable
from chemcli.multiscale.teeth import Teeth
from chemcli.multiscale.transport_law import Coefficients, LocalSignal, TransportLaw
from chemcli.problem.problem import Problem
from chemcli.problem.survey import survey

# Times the tolerance: how far the mobility and D may sag from a chord of the table. The quadratic is far closer.
_ALLOWED_SAG = np.array([2, 4])
_CHEAP_TEETH = 4  # divides that for walkers without state
_LEAST_DIFFUSIVITY = 0.1  # of s²/γ. Where D is smaller still, the drift rules, and D's sag is measured against this
_FAINTEST_SLOPE = 1e-3  # of the gentle one. It stands in for zero, where v/g is 0/0


class Tooth(NamedTuple):
    """What is kept of one that has run."""

    healing: float
    pairs: float
    healing_needed: float
    speed: float  # |v|/s


class MeasuredTransport(TransportLaw):
    def __init__(self, problem: Problem, teeth: Teeth) -> None:
        self.problem = problem
        self.teeth = teeth
        self.bursts = teeth.bursts
        self.by_position = table_axes.is_by_position(problem)
        self.nodes: dict[Point, Array] = {}
        self.measured: dict[Point, Tooth] = {}
        self._memories: tuple[Array, Array] = (np.empty(0), np.empty(0))  # speeds, and the relaxation time at each
        seen = survey(problem, whole_run=False)
        self.gentle_slope = table_axes.gentle_slope(problem, seen)
        self.is_concentration = problem.model.senses_level and seen.level.min() >= 0
        # The table's corners pair levels with slopes that they never meet, and a logarithm must survive those too.
        self.floor = float(seen.level.min()) / 2 if problem.signal.varies else 0.0
        sag = problem.settings.first_tolerance * _ALLOWED_SAG / (1 if problem.model.states else _CHEAP_TEETH)
        least = np.array([0, _LEAST_DIFFUSIVITY / self.adapted_rate])
        self.table = QuadraticTable(list(table_axes.first_axes(problem, seen)), self._node, MEMBERS, sag, least)

    def at(self, problem: Problem, signal: LocalSignal, members: int) -> Coefficients:
        model = problem.model
        level = signal.level
        if problem.field and problem.field.consumption:  # rounding may take it a hair below zero
            level = np.maximum(level, 0)
        slope = model.steering_slope(level, signal.slope)
        points = np.empty((3, members, signal.x.size))
        points[0] = signal.x if self.by_position else np.abs(slope)
        points[1] = model.sensed_change(level, signal.trend)
        points[2] = level
        mobility, diffusivity = self.table(points)
        return Coefficients(mobility * (model.s * slope), model.s**2 * np.maximum(diffusivity, 0))

    def _node(self, point: Point) -> Array:
        """The mobility and D/s² for each member of the ensemble."""
        if point not in self.nodes:
            surroundings = self._surroundings(point)
            found = self.teeth.measure(surroundings)
            mobility = found.drift.whole / surroundings.slope
            replicas = np.column_stack([mobility, found.diffusivity.whole + found.shared_noise])
            mean = replicas.mean(axis=0)
            # With √(R − 1), these rows' mean square departure is the squared standard error of the R replicas' mean.
            noisy = mean + (replicas - mean) / math.sqrt(REPLICAS - 1)
            self.nodes[point] = np.vstack([mean, noisy, mean])  # the last is the member HELD_STILL
            plan = found.plan
            mean_mobility, _ = mean
            speed = abs(mean_mobility) * surroundings.slope
            # Healing that was doubled shows a longer memory. Healing that the config fixed shows nothing.
            needed = plan.needed if self.teeth.walk.burst else max(plan.needed, plan.healing)
            self.measured[point] = Tooth(plan.healing, plan.pairs, needed, speed)
        return self.nodes[point]

    def _surroundings(self, point: Point) -> Surroundings:
        slope_or_x, trend, level = point
        tooth = Surroundings(level, slope_or_x, trend)
        if self.by_position:
            jet = self.problem.signal.jet(np.array(slope_or_x))
            tooth = Surroundings(float(jet.level), abs(float(jet.slope)))
        if self.is_concentration and tooth.level >= 0:
            tooth = replace(tooth, floor=min(self.floor, tooth.level / 2))
        return replace(tooth, slope=max(tooth.slope, _FAINTEST_SLOPE * self.gentle_slope))

    @property
    def adaptation_time(self) -> float:
        return self.bursts.model.memory

    @property
    def adapted_rate(self) -> float:
        return self.bursts.model.adapted_rate

    @property
    def longest_burst(self) -> float:
        return 2 * max(tooth.healing for tooth in self.measured.values())

    def relaxation_time(self, speed: Array) -> Array:
        """Teeth heal for τ ln(1/bias), which gives τ back. It is taken never to fall as the drift grows."""
        speeds, times = self._memories
        if speeds.size != len(self.measured):
            teeth = sorted(self.measured.values(), key=lambda tooth: tooth.speed)
            speeds = np.array([tooth.speed for tooth in teeth]) * self.problem.model.s
            times = np.maximum.accumulate([tooth.healing_needed for tooth in teeth]) / math.log(
                1 / self.teeth.bias_goal
            )
            self._memories = (speeds, times)
        return np.asarray(np.interp(speed, speeds, times))

    def save(self) -> dict[str, Any]:
        means = self.teeth.control.means
        plans = [(tooth.healing, tooth.pairs, tooth.healing_needed, tooth.speed) for tooth in self.measured.values()]
        return {
            "points": np.array(list(self.nodes)).reshape(-1, 3),
            "nodes": np.array(list(self.nodes.values())).reshape(-1, MEMBERS, 2),
            "plans": np.array(plans).reshape(-1, 4),
            "control_means": np.empty((0, 1)) if means is None else means,
            "work": self.bursts.work,
            "cost": self.bursts.cost,
            **{f"axis{number}": axis for number, axis in enumerate(self.table.axes)},
            **nested("tally", self.bursts.tally.save()),
        }

    def restore(self, saved: dict[str, Any]) -> None:
        points = [tuple(point) for point in saved["points"].tolist()]
        self.nodes = dict(zip(points, saved["nodes"], strict=True))
        self.measured = {
            point: Tooth(healing, pairs, needed, speed)
            for point, (healing, pairs, needed, speed) in zip(points, saved["plans"].tolist(), strict=True)
        }
        self.table.set_axes([saved[f"axis{number}"] for number in range(3)])
        self.teeth.control.means = saved["control_means"] if saved["control_means"].size else None
        self.bursts.work = saved["work"]
        self.bursts.cost = saved["cost"]
        self.bursts.tally = Tally.restore(part("tally", saved))
