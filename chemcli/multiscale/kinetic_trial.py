"""The kinetic method as one of the default scheme's three, on a line or in a box.

Its answer comes from `kinetic/hierarchy.py`. A short run of walkers from that answer tests it, since all levels of the
hierarchy would share a fault of its own. It is tried where `problem/kinetic_costs.py` expects it to be the cheapest,
and gives up as soon as its own steps show that it will not be.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from chemcli.arrays import DENSITY, TINY, Array, nested, part
from chemcli.diagnostics.estimates import Estimate, Reason
from chemcli.errors import InputError, RunError
from chemcli.micro.tally import Tally
from chemcli.parallel.executor import Executor
from chemcli.problem.growth import BadGrowth
from chemcli.problem.habitat_costs import walker_seconds
from chemcli.problem.kinetic_costs import Outlook

if TYPE_CHECKING:
    from chemcli.kinetic.hierarchy import Hierarchy
    from chemcli.macro.box.meshes import Meshes

_TEST_AGAIN = 16  # when the time has grown by this factor
_TESTED_SHARE = 1 / 8  # of the time so far: the most that each of the test's two windows may span
_TEST_SHARE = 0.05  # of the cost so far, that its walkers get
_LEAST_TEST = 0.02  # nominal seconds


class KineticTrial:
    def __init__(self, outlook: Outlook, meshes: Callable[[], Meshes], seed: int, executor: Executor) -> None:
        """`meshes` is called only if the method runs, so that a run without it pays nothing."""
        self.outlook = outlook
        self.settings = outlook.settings
        self._meshes = meshes
        self.seed = seed
        self.executor = executor
        self.is_forced = self.settings.method == "kinetic"
        self.decided_at = 0.0  # the last output time at which it gave an answer
        self.is_trusted = True  # whether the last answer's estimate can see all its errors
        self.has_failed = False
        self.tested_at = 0.0
        self.shown_by_test = 0.0  # the relative error
        self.test_cost = 0.0
        self.observed: dict[float, dict[str, Array]] = {}  # by time
        self.variables = 0  # at each point, in the last answer

    @cached_property
    def hierarchy(self) -> Hierarchy:
        from chemcli.kinetic.hierarchy import Hierarchy
        from chemcli.micro.kernel_model import FlightModel

        meshes = self._meshes()
        return Hierarchy(meshes, FlightModel(meshes.habitat.model, meshes.pacing.motion), self.executor)

    @property
    def has_started(self) -> bool:
        return "hierarchy" in vars(self)

    @property
    def time(self) -> float:
        return self.hierarchy.time if self.has_started else 0.0

    @property
    def cost(self) -> float:
        return self.hierarchy.solutions.cost + self.test_cost if self.has_started else 0.0

    @property
    def work(self) -> float:
        """The walkers × model time that a direct run would simulate in as long."""
        if not self.has_started:
            return 0.0
        end = self.settings.times[-1]
        return self.cost * end / walker_seconds(self.hierarchy.whole.pacing, end)

    def _rivals_seconds(self, time: float, walkers_seconds: float) -> float:
        """Walkers that cannot reach the last time within the budget are no rival at an earlier one either."""
        until_the_last = walkers_seconds * self.settings.times[-1] / time
        return until_the_last if until_the_last > self.settings.walk.budget else walkers_seconds

    def is_due(self, time: float, walkers_seconds: float, after_teeth: bool) -> bool:
        """Whether it should run next, where walkers would cost so much."""
        if self.has_failed or self.decided_at >= time:
            return False
        seconds = None
        if self.has_started and self.hierarchy.solutions:
            seconds = self.hierarchy.solutions.cost_until(time) - self.hierarchy.solutions.cost
        return self.outlook.prefers_kinetic(time, self._rivals_seconds(time, walkers_seconds), after_teeth, seconds)

    def advance(self, time: float, walkers_seconds: float) -> Estimate | None:
        """One slice of work toward an output time. The last one returns its answer."""
        limit = self.outlook.limit(self._rivals_seconds(time, walkers_seconds))
        try:
            found = self.hierarchy.advance(time, self.settings.walk.budget, limit)
            if found is not None:
                return self._accept(found, time)
        except (RunError, InputError) as error:  # an instability, or a model that fails at a state that no cell reaches
            if self.is_forced or isinstance(error, BadGrowth):
                raise
            self.has_failed = True
            self.hierarchy.solutions.keep_only([])
        return None

    def _accept(self, found: Estimate, time: float) -> Estimate:
        from chemcli.kinetic.observables import observe, observe_start

        hierarchy = self.hierarchy
        if time >= _TEST_AGAIN * self.tested_at and found.rows[DENSITY].any():
            self._test(found, time)
        if not self.observed:
            self.observed[0.0] = observe_start(hierarchy)
        self.observed[time] = observe(hierarchy)
        self.variables = hierarchy.main.equation.unknowns_at(hierarchy.combination.base.level)
        self.is_trusted = hierarchy.sees(time)
        self.decided_at = time
        return replace(
            found,
            bars=np.hypot(found.bars, self.shown_by_test * found.rows[DENSITY]),
            total=math.hypot(found.total, self.shown_by_test),
            closure=math.hypot(found.closure, self.shown_by_test),
        )

    def _test(self, found: Estimate, time: float) -> None:
        """Walkers and the kinetic equation both start from this density, adapted, in the signal as it stands."""
        from chemcli.kinetic.hierarchy import instability
        from chemcli.kinetic.solution import Unstable
        from chemcli.multiscale.box import unbroken

        hierarchy = self.hierarchy
        middle = hierarchy.on_meshes[1]
        solution = hierarchy.solutions[middle]
        start = unbroken.frozen(solution.uniform.sampled, time, *solution.means)
        beside = hierarchy.solutions.new(middle, start)
        window = min(solution.memories.longest, _TESTED_SHARE * time)
        densities = []
        try:
            for end in (window, 2 * window):
                while beside.time < end:
                    beside.advance(end)
                densities.append(beside.mesh.as_means(beside.density))
        except Unstable:
            raise instability() from None
        seconds = max(_TEST_SHARE * hierarchy.solutions.cost, _LEAST_TEST)
        comparison = unbroken.Comparison(start, densities, window, time, solution.memories.diffusivity)
        error, _ = comparison.error(f"{self.seed}/kinetic test {time!r}", self.executor, seconds)
        norm = hierarchy.whole.norm
        self.shown_by_test = norm(hierarchy.meshes.on_bins(middle.mesh, error)) / max(norm(found.rows[DENSITY]), TINY)
        self.tested_at = time
        self.test_cost += beside.cost + seconds

    def transport(self) -> Array:
        """The rows of v and then of D, on the bins. There are none unless the signal alone sets them."""
        from chemcli.kinetic.transport import transport_on_bins

        if not (self.observed and self.outlook.is_steady) or self.settings.flow:
            return np.empty(0)
        hierarchy = self.hierarchy
        solutions = hierarchy.solutions
        try:
            return transport_on_bins(hierarchy.whole, solutions.equation(hierarchy.combination.base), solutions.cell)
        except (RunError, InputError):  # the model fails at a state that no cell of the run has reached
            return np.empty(0)

    def reason(self, found: Estimate, after_teeth: bool) -> Reason:
        """Why this answer would be kept."""
        if self.is_forced:
            return Reason.ASKED_FOR_KINETIC
        if not (self.is_trusted and found.worst <= self.settings.tolerance):
            return Reason.KINETIC_NEAREST
        return Reason.KINETIC_AFTER_TEETH if after_teeth else Reason.KINETIC_CHEAPEST

    @property
    def tally(self) -> Tally:
        """As if the solution were as many walkers as its work."""
        hierarchy = self.hierarchy
        clamped = hierarchy.main.clamped_time / hierarchy.time if hierarchy.time else 0.0
        return Tally(self.work, clamped * self.work)

    def save(self) -> dict[str, Any]:
        if not self.has_started:
            return {}
        saved = {
            "decided_at": self.decided_at,
            "is_trusted": int(self.is_trusted),
            "has_failed": int(self.has_failed),
            "tested_at": self.tested_at,
            "shown_by_test": self.shown_by_test,
            "test_cost": self.test_cost,
            "variables": self.variables,
            "observed_times": np.array(list(self.observed)),
        }
        for number, each in enumerate(self.observed.values()):
            saved |= nested(f"observed{number}", each)
        return saved | nested("hierarchy", self.hierarchy.save())

    def restore(self, saved: dict[str, Any]) -> None:
        """From nothing, if the method had not run, or the checkpoint is older than it."""
        if not saved:
            return
        self.decided_at = float(saved["decided_at"])
        self.is_trusted = bool(saved["is_trusted"])
        self.has_failed = bool(saved["has_failed"])
        self.tested_at = float(saved["tested_at"])
        self.shown_by_test = float(saved["shown_by_test"])
        self.test_cost = float(saved["test_cost"])
        self.variables = int(saved["variables"])
        self.observed = {time: part(f"observed{n}", saved) for n, time in enumerate(saved["observed_times"].tolist())}
        self.hierarchy.restore(part("hierarchy", saved))
