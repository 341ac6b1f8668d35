"""Two solutions, on one mesh and on the next coarser, and the error that their distance shows.

Steps are halved with the cells, and a class of speed is added, so the distance covers all three. At second order the
finer solution's error is a third of it. Where it is too large at a save, the finer solution becomes the check, and a
still finer one starts from the beginning.

Two meshes that both hide small obstacles would agree. So the check is slowed by as much as those might slow the cells.
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np

from chemcli.arrays import DENSITY, SIGNAL, TINY, Array, nested, part
from chemcli.diagnostics.estimates import FAINTEST_SIGNAL, Estimate, restore_all, save_all
from chemcli.macro.box.law import MEAN, BoxLaw
from chemcli.macro.box.meshes import Meshes
from chemcli.macro.box.solution import Solution
from chemcli.macro.box.step import faintest_density, has_fronts

_ERROR_OVER_DISTANCE = 0.6  # and not a third, since the order is lower until the cells resolve the solution
_STEP_SHARE = 0.2  # of the tolerance, for the first-order part of one step. The second-order whole then has about half
_FIRST_CLASSES = 4
_MOST_CLASSES = 12
_FAINTEST_REPORTED = 1e3  # times the faintest density that steps follow
_SLICE = 2.0  # nominal seconds


def advance_a_slice(solution: Solution, target: float) -> None:
    try:
        until = solution.cost + _SLICE
        while solution.time < target and solution.cost < until:
            solution.step_toward(target)
    finally:
        solution.forget_matrices()


class TwoMeshes:
    def __init__(self, meshes: Meshes, law: BoxLaw, tolerance: float, first_level: int) -> None:
        self.meshes = meshes
        self.law = law
        self.tolerance = tolerance
        self.first_level = first_level
        self.spent = 0.0  # nominal seconds, on solutions that have been dropped
        self._begin(first_level)

    def solution(self, level: int, members: int = 1, is_check: bool = False) -> Solution:
        finer = level - self.first_level
        step_error = _STEP_SHARE * self.tolerance / 4.0 ** max(finer, -1)
        classes = int(np.clip(_FIRST_CLASSES + finer, _FIRST_CLASSES - 1, _MOST_CLASSES + finer % 2))
        longest = (self.meshes.habitat.settings.projective.step or math.inf) * 2.0**-finer
        return Solution(self.meshes.sampled(level), self.law, step_error, classes, members, longest, is_check)

    def _begin(self, level: int) -> None:
        self.level = level
        self.check = self.solution(level - 1, is_check=True)
        self.main = self.solution(level)

    def restart(self) -> None:
        self.spent = self.cost
        self._begin(self.level)

    @property
    def cost(self) -> float:
        return self.spent + self.check.cost + self.main.cost

    @property
    def cost_of_refining(self) -> float:
        """Infinite if it cannot be done."""
        if not self.meshes.fits(self.level + 1):
            return math.inf
        return self.main.cost * 2 * self.meshes.cells(self.level + 1) / self.meshes.cells(self.level)

    def refine(self) -> None:
        self.spent += self.check.cost
        self.level += 1
        if self.main.mesh.hidden_surfaces.any():
            self.spent += self.main.cost
            self.check = self.solution(self.level - 1, is_check=True)
        else:
            self.check = self.main
        self.main = self.solution(self.level)

    @property
    def time(self) -> float:
        return min(self.check.time, self.main.time)

    def advance(self, target: float) -> None:
        """One slice."""
        advance_a_slice(self.check if self.check.time < target else self.main, target)

    def estimate(self) -> Estimate:
        """Once both have reached one time."""
        meshes = self.meshes
        rows = rows_on_config(meshes, self.level, self.main)
        errors = _ERROR_OVER_DISTANCE * np.abs(rows - rows_on_config(meshes, self.level - 1, self.check))
        sizes = relative_sizes(meshes, errors, rows)
        absorbed = self.main.states[MEAN].absorbed * meshes.habitat.fluid.porosity
        found = Estimate(rows, errors[DENSITY], sizes[DENSITY], 0.0, sizes[DENSITY], absorbed=absorbed)
        return replace(found, signal=sizes[SIGNAL]) if len(rows) > SIGNAL else found

    def save(self) -> dict[str, Any]:
        saved = {"level": self.level, "first_level": self.first_level, "spent": self.spent}
        return saved | nested("check", self.check.save()) | nested("main", self.main.save())

    def restore(self, saved: dict[str, Any]) -> None:
        self.first_level = saved["first_level"]
        self.spent = saved["spent"]
        self._begin(saved["level"])
        self.check.restore(part("check", saved))
        self.main.restore(part("main", saved))


def rows_on_config(meshes: Meshes, level: int, solution: Solution, member: int = MEAN) -> Array:
    """The density and any signal."""
    state = solution.states[member]
    return np.array([meshes.on_config(level, row) for row in (state.density, state.signal) if row is not None])


def relative_sizes(meshes: Meshes, errors: Array, rows: Array) -> list[float]:
    """The L2 norm of each row's error, over that of the row, or of the least that counts as any.

    A front may lie where the density is too faint for that norm. Its own relative error counts if it is the larger.
    """
    floors = (
        meshes.first_norms[: len(rows)]
        * [_FAINTEST_REPORTED * faintest_density(meshes.habitat), FAINTEST_SIGNAL][: len(rows)]
    )
    sizes = [
        meshes.norm(error) / max(meshes.norm(row), floor, TINY)
        for error, row, floor in zip(errors, rows, floors, strict=True)
    ]
    if meshes.front and has_fronts(meshes.habitat):
        shift = meshes.front.shift(rows[DENSITY], errors[DENSITY]) / meshes.front.position(rows[DENSITY])
        sizes[DENSITY] = float(np.fmax(sizes[DENSITY], shift))
    return sizes


class Converging:
    """The solution at each save, refined until its error is under a goal or an allowance of seconds is spent."""

    def __init__(self, pair: TwoMeshes, goal: float, allowance: float) -> None:
        self.pair = pair
        self.goal = goal
        self.allowance = allowance
        self.answers: dict[int, Estimate] = {}

    def advance(self, target: float) -> None:
        """One slice toward the next save."""
        pair = self.pair
        if pair.time < target:
            pair.advance(target)
            return
        found = pair.estimate()
        is_rough = found.worst > self.goal or not pair.meshes.sees(pair.level - 1, target)
        if is_rough and pair.cost + pair.cost_of_refining <= self.allowance:
            pair.refine()
        else:
            self.answers[len(self.answers)] = found

    def save(self) -> dict[str, Any]:
        return nested("pair", self.pair.save()) | nested("answers", save_all(self.answers))

    def restore(self, saved: dict[str, Any]) -> None:
        self.pair.restore(part("pair", saved))
        self.answers = restore_all(part("answers", saved))
