"""Keller's pseudo-arclength continuation of the steady states F(u, p) = 0, with folds and branch points.

From a point with the unit tangent t, a step predicts (u, p) + ds t, and Newton's method corrects that within the plane
across t. That plane is crossed even where the branch folds back in p. Wherever the number of growing modes changes,
bisection finds the special point: a Hopf point if the critical mode oscillates, a fold if p has turned back, and
otherwise a branch point, which a new branch leaves along the critical mode.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from chemcli.arrays import Array, nested, part
from chemcli.errors import RunError
from chemcli.solvers.branch_points import BRANCH, FOLD, HOPF, ORDINARY, Point, columns, from_columns, leading_modes
from chemcli.solvers.jacobian import Arc, Jacobian
from chemcli.solvers.newton import newton
from chemcli.solvers.system import System

_HALVINGS = 12  # of the step in which the stability changed
_CORRECTIONS = 8  # Newton steps. A prediction that needs more was too far out
# Steps, as shares of the longest.
_FIRST_STEP = 0.25
_SHORTEST_STEP = 1e-4
_STEP_GROWTH = 1.5
_SHARPEST_TURN = 0.8  # the cosine between two tangents. Past it a step has cut a corner, or jumped to another branch
_TANGENT_ACCURACY = 1e-2  # it only guides the prediction
_FRESH_TOLERANCE = 100  # times the plan's. Only the size of the change matters
_OSCILLATING = 10  # times its real part, that a Hopf mode's imaginary part must be


@dataclass(frozen=True)
class Plan:
    start: float
    stop: float
    steps: int = 20
    max_points: int = 200
    branches: int = 1
    tolerance: float = 1e-6
    max_iterations: int = 30


class Continuation:
    """Each `advance` adds one point. `fresh` is the same system with other random numbers."""

    def __init__(self, system: System, fresh: System | None, guess: Array, plan: Plan) -> None:
        self.system = system
        self.fresh = fresh
        self.guess = guess
        self.plan = plan
        self.span = abs(plan.stop - plan.start)
        self.points: list[Point] = []
        self.special: list[Point] = []
        self.heads: list[Point] = []  # where each unfinished branch goes on from; the first is the current one
        self.step = _FIRST_STEP
        self.abandoned = 0  # branches

    @property
    def done(self) -> bool:
        return bool(self.points) and not self.heads

    def advance(self) -> None:
        if not self.points:
            self._begin()
            return
        head = self.heads[0]
        low, high = sorted((self.plan.start, self.plan.stop))
        guess = head.flat + head.tangent * self.step / self.plan.steps
        is_last = not low < guess[-1] < high and guess[-1] != head.parameter
        if is_last:  # land on the end of the range
            end = min(max(guess[-1], low), high)
            guess = head.flat + head.tangent * (end - head.parameter) / head.tangent[-1]
            guess[-1] = end
        point = self._correct(self.system, guess, head, free=not is_last)
        if point is None or self._turns_sharply(head, point):
            self._shorten_step()
            return
        if head.kind == ORDINARY:
            self._note_changes(head, point)
        self.points.append(self._confirmed(point))
        self.heads[0] = point
        self.step = min(1.0, _STEP_GROWTH * self.step)
        is_crowded = sum(other.branch == point.branch for other in self.points) >= self.plan.max_points
        if is_last or is_crowded or not low <= point.parameter <= high:
            self.abandoned += is_crowded and not is_last
            self._next_branch()

    def _begin(self) -> None:
        direction = np.append(np.zeros(self.guess.size), self.plan.stop - self.plan.start)
        seed = Point(self.guess, self.plan.start, direction)
        point = self._correct(self.system, seed.flat, seed, free=False)
        if point is None:
            raise RunError("no steady state was found at the first value; start from a guess nearer to one")
        self.points.append(self._confirmed(point))
        self.heads.append(point)

    def _metric(self, state: Array) -> Array:
        """Arclength counts relative changes of the state, and shares of the parameter's range."""
        scales = self.system.linearized(state, self.plan.start).scales
        return np.append(1 / (scales**2 * state.size), 1 / self.span**2)

    def _correct(self, system: System, guess: Array, along: Point, free: bool = True) -> Point | None:
        """The steady state near `guess`, with its tangent and stability. Unless `free`, the parameter is held."""
        arc = Arc(self._metric(along.state) * along.tangent, self.span)
        most = _CORRECTIONS if self.points else self.plan.max_iterations
        state = guess[:-1].reshape(along.state.shape)
        found = newton(system, state, float(guess[-1]), self.plan.tolerance, most, arc if free else None)
        if not found.converged:
            return None
        jacobian = found.jacobian if free else Jacobian(system, found.state, found.parameter, arc)
        assert jacobian is not None
        # The tangent changes no equation but the arc's, which is the last.
        unknowns = len(jacobian.columns)
        solved = jacobian.solve(np.eye(1, unknowns, unknowns - 1)[0], _TANGENT_ACCURACY)
        tangent = np.append(solved[: state.size], solved[-1]) if np.isfinite(solved).all() else along.tangent
        rates, _ = leading_modes(system, found.state, found.parameter)
        tangent = tangent / math.sqrt(self._metric(found.state) @ tangent**2)
        unstable = int((rates.real > 0).sum())
        return Point(found.state, found.parameter, tangent, unstable, float(rates[0].real), along.branch)

    def _turns_sharply(self, head: Point, point: Point) -> bool:
        if head.kind != ORDINARY:  # a new branch's first direction is only a guess
            return False
        metric = self._metric(head.state)
        return bool(metric @ (point.tangent * head.tangent) < _SHARPEST_TURN * math.sqrt(metric @ point.tangent**2))

    def _shorten_step(self) -> None:
        self.step /= 2
        if self.step < _SHORTEST_STEP:
            self.abandoned += 1
            self._next_branch()

    def _next_branch(self) -> None:
        del self.heads[0]
        self.step = _FIRST_STEP

    def _confirmed(self, point: Point) -> Point:
        if self.fresh is None:
            return point
        metric = self._metric(point.state)
        arc = Arc(metric * point.tangent, self.span)
        tolerance = _FRESH_TOLERANCE * self.plan.tolerance
        again = newton(self.fresh, point.state, point.parameter, tolerance, _CORRECTIONS, arc)
        moved = np.append(again.state, again.parameter) - point.flat
        return replace(point, error=math.sqrt(metric @ moved**2) if again.converged else math.inf)

    def _crossings(self, system: System, before: Point, after: Point, halvings: int = _HALVINGS) -> list[Point]:
        """Where the number of growing modes changes between two points of a branch."""
        if before.unstable == after.unstable:
            return []
        chord = replace(before, tangent=after.flat - before.flat)
        middle = self._correct(system, (before.flat + after.flat) / 2, chord) if halvings else None
        if middle is None:
            state = (before.state + after.state) / 2
            return [replace(before, state=state, parameter=(before.parameter + after.parameter) / 2)]
        return self._crossings(system, before, middle, halvings - 1) + self._crossings(
            system, middle, after, halvings - 1
        )

    def _note_changes(self, before: Point, after: Point) -> None:
        has_turned_back = before.tangent[-1] * after.tangent[-1] < 0
        for point in self._crossings(self.system, before, after):
            rates, modes = leading_modes(self.system, point.state, point.parameter)
            critical = int(np.abs(rates.real).argmin())
            if abs(rates[critical].imag) > _OSCILLATING * abs(rates[critical].real):
                kind = HOPF
            elif has_turned_back:
                kind = FOLD
            else:
                kind = BRANCH
            self.special.append(replace(point, kind=kind, error=self._shift(before, after, point)))
            if kind == BRANCH:
                self._start_branch(point, before.tangent, modes[:, critical].real)

    def _start_branch(self, point: Point, old_tangent: Array, mode: Array) -> None:
        started = max(other.branch for other in (*self.points, *self.heads))
        if started >= self.plan.branches:
            return
        metric = self._metric(point.state)
        direction = np.append(mode, 0.0)
        first_large = np.argmax(np.abs(direction) > np.abs(direction).max() / 2)
        direction *= np.sign(direction[first_large])  # an eigenvector's sign is arbitrary, and results must repeat
        direction -= old_tangent * (metric @ (direction * old_tangent)) / (metric @ old_tangent**2)
        tangent = direction / math.sqrt(metric @ direction**2)
        self.heads.append(replace(point, tangent=tangent, branch=started + 1, kind=BRANCH))

    def _shift(self, before: Point, after: Point, point: Point) -> float:
        """How far a special point moves under fresh random numbers; infinite if they do not find it."""
        if self.fresh is None:
            return math.nan
        chord = replace(point, tangent=after.flat - before.flat)
        low = self._correct(self.fresh, point.flat - chord.tangent, chord)
        high = self._correct(self.fresh, point.flat + chord.tangent, chord)
        found = self._crossings(self.fresh, low, high) if low and high else []
        return min((abs(other.parameter - point.parameter) for other in found), default=math.inf)

    def save(self) -> dict[str, Any]:
        saved: dict[str, Any] = {"step": self.step, "abandoned": self.abandoned}
        saved |= nested("points", columns(self.points))
        saved |= nested("special", columns(self.special))
        return saved | nested("heads", columns(self.heads))

    def restore(self, saved: dict[str, Any]) -> None:
        self.step = saved["step"]
        self.abandoned = saved["abandoned"]
        self.points = from_columns(part("points", saved))
        self.special = from_columns(part("special", saved))
        self.heads = from_columns(part("heads", saved))
