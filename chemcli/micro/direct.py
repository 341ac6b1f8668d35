"""Direct simulation: every walker of a population, all of the time, in windows that a checkpoint can fall between.

Within a window the kernels take the signal as linear in time. A field is coupled by prediction and correction: the
walkers move in the field that their old density would make, and the field is then advanced with their new one.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from chemcli.arrays import Array
from chemcli.domain.curves import through_cells
from chemcli.domain.mesh import Mesh
from chemcli.macro.field import Field
from chemcli.micro.population import STATEFUL_WORK, Population
from chemcli.problem import costs
from chemcli.problem.problem import Problem

_WINDOW_WORK = 4e9  # walkers × model time: a few seconds, so that a request to stop is soon heard
_SHORTEST_WINDOW = 16.0
_LONGEST_WINDOW = 1024.0
SIGNAL_SHARE = 0.05  # of a given signal's range, that may pass in one window
SAG_IN_TIME = 0.01  # how far a signal may depart from linear in a window: of its change, or a field of its size
_NEGLIGIBLE_SAG = 1e-4  # of the signal's briefest event, in the sag's integral over the window
CELL_SHARE = 0.5  # of a field's cell, that a walker may cross in one window
_MOST_SIGNAL_HALVINGS = 40
MOST_FIELD_HALVINGS = 8


def static_window(problem: Problem, count: int) -> float:
    """Long windows waste least, since sixteen walkers wait at the end for the last of them."""
    work = count * (STATEFUL_WORK if problem.model.states else 1)
    return min(_LONGEST_WINDOW, max(_SHORTEST_WINDOW, _WINDOW_WORK / work))


class DirectSimulation:
    def __init__(self, population: Population, time: float = 0.0, cells: int = 0, step_scale: float = 1.0) -> None:
        """A field lives on `cells` cells, by default the config's. `step_scale` lengthens its windows."""
        self.population = population
        self.environment = population.environment
        self.problem = problem = population.problem
        self.mesh = problem.mesh.with_cells(cells or problem.mesh.n)
        self.step_scale = step_scale
        self.field = Field.of(problem, np.diff(self.mesh.edges))
        self.signal = problem.signal.value(self.mesh.centres) if self.field else np.empty(0)
        self.time = time
        self.windows = 0
        self._last_density: Array | None = None

    def density(self, mesh: Mesh) -> Array:
        return mesh.density(self.population.restrict(mesh), self.problem.mass / self.population.count)

    def advance(self, target: float) -> float:
        """Run one window toward a time, and return its nominal cost."""
        problem = self.problem
        population = self.population
        environment = self.environment
        longest = static_window(problem, population.count)
        if self.field:
            before = self.density(self.mesh) if self._last_density is None else self._last_density
            duration, end = self._window(target, self._coupling_step(before, longest))
            predicted = self.field.advance(self.signal, before, before, duration)
            population.advance(self.windows, duration, *self._tabulate(np.array([self.signal, predicted])))
            self._last_density = self.density(self.mesh)
            self.signal = self.field.advance(self.signal, before, self._last_density, duration)
            overhead = costs.FIELD_WINDOW
        elif problem.signal.varies:
            target = min(target, environment.time_scale.next_save(self.time))
            longest = min(longest, target - self.time, environment.time_scale.longest_step(self.time, SIGNAL_SHARE))
            duration, end = self._window(target, self._straight_step(longest))
            population.advance(self.windows, duration, environment.sensed_at(self.time), environment.sensed_at(end))
            overhead = costs.CHANGING_WINDOW
        else:
            duration, end = self._window(target, longest)
            population.advance(self.windows, duration, environment.first_sensed, environment.first_sensed)
            overhead = 0.0
        self.time = end
        self.windows += 1
        return overhead + population.count * duration * environment.walker_cost

    def _window(self, target: float, longest: float) -> tuple[float, float]:
        """The duration and the end of the first of equal windows that lead to the target."""
        windows = math.ceil((target - self.time) / longest - 1e-9)
        duration = (target - self.time) / max(windows, 1)
        if tick := self.problem.settings.walk.micro_dt:
            duration = max(1, round(duration / tick)) * tick
        if self.time + duration > target - 1e-6 * duration:
            return duration, target
        return duration, self.time + duration

    def _tabulate(self, signals: Array) -> Array:
        """A table for each row of cell values."""
        smooth = through_cells(self.mesh, signals.T).value(self.environment.points).T
        is_concentration = signals.min(axis=1, keepdims=True) >= 0  # which the spline must not take below zero
        return np.ascontiguousarray(
            self.problem.model.sensed(np.where(is_concentration, np.maximum(smooth, 0), smooth))
        )

    def _straight_step(self, step: float) -> float:
        """Halve the window until a given signal's sag in time does not matter."""
        problem = self.problem
        negligible = _NEGLIGIBLE_SAG * self.environment.time_scale.briefest_event(self.time)
        for _ in range(_MOST_SIGNAL_HALVINGS):
            levels = problem.signal.value(self.environment.points[::4], self.time + step * np.array([[0], [0.5], [1]]))
            sensed = problem.model.sensed(levels)
            sag = np.abs(np.diff(sensed, 2, axis=0)).max() / 2
            change = np.ptp(sensed, axis=0).max()
            if not sag > SAG_IN_TIME * change or sag / change * np.ptp(levels, axis=0).max() * step <= negligible:
                break
            step /= 2
        return step

    def _coupling_step(self, density: Array, longest: float) -> float:
        """Walkers cross little of a cell, and the field bends little in time."""
        assert self.field is not None
        step = min(longest, CELL_SHARE * self.step_scale * self.mesh.dx / self.problem.model.s)
        for _ in range(MOST_FIELD_HALVINGS):
            whole = self.field.advance(self.signal, density, density, step)
            allowed = SAG_IN_TIME * self.step_scale**2 * np.abs(whole).max()
            if np.abs(whole - self.signal).max() <= allowed:  # it cannot bend by more than it changes
                break
            half = self.field.advance(self.signal, density, density, step / 2)
            if np.abs(whole - 2 * half + self.signal).max() <= allowed:
                break
            step /= 2
        return step

    def save(self) -> dict[str, Any]:
        return {"time": self.time, "windows": self.windows, "signal": self.signal, "walkers": self.population.save()}

    def restore(self, saved: dict[str, Any]) -> None:
        self.time = saved["time"]
        self.windows = saved["windows"]
        self.signal = saved["signal"]
        self.population.restore(saved["walkers"])
