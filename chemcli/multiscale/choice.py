"""The default scheme: at each save, the cheapest means that is valid.

Plain walkers are always valid, and a pilot tells what they would cost. The coarse method can be far cheaper, but is
valid only if its estimate, which includes the walkers' own test of the closure, meets the tolerance. Neither its cost
nor its validity is known beforehand. So it is tried, but may spend only a share of what plain walkers would: if it
then fails, little is lost. The kinetic method goes first where it is expected to be the cheapest, and otherwise before
plain walkers would.

Each save is decided from that save and the earlier ones alone, so adding later saves changes nothing.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property
from typing import TYPE_CHECKING, Any

from chemcli.arrays import nested, part
from chemcli.diagnostics.estimates import Estimate, Reason
from chemcli.errors import InputError, RunError
from chemcli.micro.coupled import CoupledWalkers
from chemcli.micro.environment import Environment
from chemcli.micro.means import PlainWalkers
from chemcli.micro.splitting import SplitWalkers
from chemcli.multiscale.bursts import OverBudget
from chemcli.multiscale.checked import CoarseMethod
from chemcli.multiscale.examiner import Examiner
from chemcli.multiscale.kinetic_trial import KineticTrial
from chemcli.parallel.executor import Executor
from chemcli.problem import costs
from chemcli.problem.costs import Costs
from chemcli.problem.kinetic_costs import Outlook
from chemcli.problem.problem import Problem
from chemcli.problem.time_scale import TimeScale

if TYPE_CHECKING:
    from chemcli.macro.box.meshes import Meshes

_SAVE_COST = 0.005  # nominal seconds that either means spends on each save
_CHEAPEST_TRIAL = 0.3  # nominal seconds: hardly any coarse run costs less
_LONG_SHOT_SHARE = 0.05  # of the walkers' cost, that a trial may spend when it is not likely to succeed
_WHOLE_OVER_PILOT = 3  # plain walkers seldom cost less than this many pilots
_RETRY_FACTOR = 1.5  # a trial that is stopped loses its last tooth, so the next must be able to go much further


class _Stage(IntEnum):
    UNDECIDED = 0
    COARSE = 1
    PILOT = 2
    WALKERS = 3
    KINETIC = 4


@dataclass(frozen=True)
class Answer:
    estimate: Estimate
    reason: Reason


class ChosenMeans:
    def __init__(self, problem: Problem, meshes: Callable[[], Meshes], seed: int, executor: Executor) -> None:
        """`meshes` gives the same problem as a box of one dimension, for the kinetic method."""
        self.problem = problem
        self.seed = seed
        self.executor = executor
        self.settings = problem.settings
        self.costs = Costs.of(problem)
        self.time_scale = TimeScale(problem)
        self.examiner = Examiner(problem, self.time_scale)
        self.coarse: CoarseMethod | None = None
        self.kinetic = KineticTrial(Outlook.of_line(self.costs), meshes, seed, executor)
        self.stopped_at_cost = 0.0  # the limit that the coarse method last ran into
        self._begin_save(1)

    @cached_property
    def walkers(self) -> PlainWalkers:
        environment = Environment(self.problem, self.executor, self.time_scale)
        walkers = (CoupledWalkers if self.problem.field else SplitWalkers)(environment, self.seed)
        walkers.aim_at(min(self.save_index, len(self.settings.times)))
        return walkers

    @property
    def has_walkers(self) -> bool:
        """They are made only when first asked for."""
        return "walkers" in vars(self)

    @property
    def may_run_teeth(self) -> bool:
        """In the next slice. The other methods change their arrays in place, and so may not share one with teeth."""
        return self.stage in (_Stage.UNDECIDED, _Stage.COARSE)

    @property
    def work(self) -> float:
        """Walkers × model time, of everything that ran."""
        simulated = (self.coarse.work if self.coarse else 0.0) + (self.walkers.work if self.has_walkers else 0.0)
        return simulated + self.kinetic.work

    @property
    def target(self) -> float:
        return self.settings.times[self.save_index - 1]

    @property
    def share_done(self) -> float:
        """Of the way to the present save."""
        if solver := {_Stage.COARSE: self.coarse, _Stage.KINETIC: self.kinetic}.get(self.stage):
            before = (0.0, *self.settings.times)[self.save_index - 1]
            return max(solver.time - before, 0.0) / (self.target - before)
        if self.stage == _Stage.WALKERS:
            spent = self.walkers.cost - self.walkers_cost_before
            return spent / (spent + min(self.walkers.forecast(), self.cost_limit) + 1e-9)
        return 0.0

    def _begin_save(self, save: int) -> None:
        self.save_index = save
        self.stage = _Stage.UNDECIDED
        self.reason = Reason.ASKED_FOR_COARSE
        self.cost_limit = math.inf  # of the means that is running
        self.walkers_cost_before = 0.0
        self.rejected: Estimate | None = None  # the best answer so far, if it missed the tolerance
        self.rejected_reason = Reason.WALKERS_TOO_DEAR  # should it be kept after all
        self.blew_up = False

    def advance(self) -> Answer | None:
        """One slice of work toward the present save. With its answer, the next save becomes the present one."""
        if self.stage == _Stage.UNDECIDED:
            if self.has_walkers and self.walkers.save_index != self.save_index:
                self.walkers.aim_at(self.save_index)
            estimate = self._decide()
            if estimate is not None:
                return self._answer(estimate)
            if not self.may_run_teeth:
                return None
        if self.stage == _Stage.COARSE:
            estimate = self._advance_coarse()
        elif self.stage == _Stage.KINETIC:
            estimate = self._advance_kinetic()
        elif self.stage == _Stage.PILOT:
            estimate = self.walkers.advance(math.inf)
            if not self.walkers.needs_pilot:
                self.stage = _Stage.UNDECIDED
        else:
            estimate = self.walkers.advance(self.cost_limit)
        return None if estimate is None else self._answer(estimate)

    def _answer(self, estimate: Estimate) -> Answer:
        answer = Answer(estimate, self.reason)
        if self.rejected is not None and estimate.worst > max(self.rejected.worst, self.settings.tolerance):
            answer = Answer(self.rejected, self.rejected_reason)
        self._begin_save(self.save_index + 1)
        return answer

    def _decide(self) -> Estimate | None:
        """Sets the stage. Returns the rejected answer if nothing better can be had."""
        if self.settings.method == "coarse":
            self._try_coarse(Reason.ASKED_FOR_COARSE, math.inf)
        elif self.settings.method == "walkers":
            self._use_walkers(Reason.ASKED_FOR_WALKERS)
        elif self._kinetic_is_due(after_teeth=self.rejected is not None or self.blew_up or not self.costs.teeth_fit):
            self.stage = _Stage.KINETIC
        elif self.rejected is not None:
            return self._replace(self.rejected)
        elif self.blew_up:
            self._use_walkers(Reason.COARSE_TOO_ROUGH)
        elif not self.costs.teeth_fit and (self._is_affordable() or not self.walkers.needs_pilot):
            self._use_walkers(Reason.NO_GAP)
        else:
            self._race()
        return None

    def _kinetic_is_due(self, after_teeth: bool) -> bool:
        return self.kinetic.is_due(self.target, self.costs.walkers_until(self.target), after_teeth)

    def _race(self) -> None:
        """The walkers are not even set up while the coarse method stays within what it may always spend."""
        has_gap = self.costs.has_gap
        limit = costs.GRACE + _SAVE_COST * self.save_index if has_gap else 0.0
        # Cells without state and with short runs are what teeth do best, so there they are not cut short.
        may_hand_over = self.kinetic.outlook.teeth_seconds > 0
        if may_hand_over and not self._worth_a_trial(limit) and self._kinetic_is_due(after_teeth=True):
            limit += self.kinetic.outlook.seconds(self.target)
            if not self._worth_a_trial(limit):
                self.stage = _Stage.KINETIC
                return
        if not self._worth_a_trial(limit):
            if not self._is_affordable():
                self._try_coarse(Reason.CLOSES, math.inf)
                return
            forecast = self.walkers.forecast() * (_WHOLE_OVER_PILOT if self.walkers.needs_pilot else 1)
            limit += (costs.TRIAL_SHARE if has_gap else _LONG_SHOT_SHARE) * (self.walkers.cost + forecast)
        if self._worth_a_trial(limit):
            self._try_coarse(Reason.CLOSES, limit)
        else:
            self._use_walkers(Reason.WALKERS_CHEAPER if has_gap else Reason.NO_GAP)

    def _worth_a_trial(self, limit: float) -> bool:
        return limit > max(self.costs.teeth, _CHEAPEST_TRIAL, _RETRY_FACTOR * self.stopped_at_cost)

    def _replace(self, rejected: Estimate) -> Estimate | None:
        """Walkers that cannot meet the tolerance within the budget still run if they can halve the error."""
        if not self._is_affordable():
            best = costs.NOISE_SHARE * self.settings.tolerance * math.sqrt(self.walkers.forecast() / self._spare())
            if self.walkers.needs_pilot or not self.costs.walkers_resolve or best > rejected.worst / 2:
                self.reason = self.rejected_reason
                return rejected
        if self.rejected_reason.method == "kinetic":
            self._use_walkers(Reason.KINETIC_TOO_ROUGH)
            return None
        closure_failed = self.examiner.was_outrun or rejected.closure >= max(rejected.noise, rejected.discretization)
        self._use_walkers(Reason.CLOSURE_FAILED if closure_failed else Reason.COARSE_TOO_ROUGH)
        return None

    def _is_affordable(self) -> bool:
        return self.costs.walkers_resolve and self.walkers.cost + self.walkers.forecast() <= self.settings.walk.budget

    def _spare(self) -> float:
        """For a save that will miss the tolerance: half of what is left, since later saves may come."""
        return max(self.settings.walk.budget - self.walkers.cost, 0.0) / 2 + 1e-9

    def _try_coarse(self, reason: Reason, cost_limit: float) -> None:
        self.stage = _Stage.COARSE
        self.reason = reason
        self.cost_limit = cost_limit

    def _use_walkers(self, reason: Reason) -> None:
        """After a pilot, everything is decided anew."""
        self.stage = _Stage.PILOT if self.walkers.needs_pilot else _Stage.WALKERS
        self.reason = reason
        self.walkers_cost_before = self.walkers.cost
        self.cost_limit = self.settings.walk.budget if self._is_affordable() else self.walkers.cost + self._spare()

    def _advance_kinetic(self) -> Estimate | None:
        found = self.kinetic.advance(self.target, self.costs.walkers_until(self.target))
        self.stage = _Stage.UNDECIDED  # its cost is better known after each slice
        if found is None:
            return None
        self.reason = self.kinetic.reason(found, after_teeth=self.rejected is not None)
        if self.reason != Reason.KINETIC_NEAREST:
            return found
        if self.rejected is None or found.worst < self.rejected.worst:
            self.rejected = found
            self.rejected_reason = self.reason
        return None

    def _advance_coarse(self) -> Estimate | None:
        self.coarse = coarse = self.coarse or CoarseMethod(self.problem, self.seed, self.executor, self.time_scale)
        try:
            with coarse.within(self.cost_limit):
                coarse.advance(self.target)
            if coarse.time < self.target:
                return None
        except OverBudget:
            self.stopped_at_cost = self.cost_limit
            self.stage = _Stage.UNDECIDED
            return None
        except (RunError, InputError):  # a blow-up, or a model that fails in a tooth, past the real signal
            if self.settings.method == "coarse" or not (self._kinetic_is_due(True) or self._is_affordable()):
                raise
            self.blew_up = True
            self.stage = _Stage.UNDECIDED
            return None
        estimate = self.examiner.examine(coarse)
        is_trusted = not self.examiner.was_outrun and coarse.sees_signal
        if (estimate.worst <= self.settings.tolerance and is_trusted) or self.settings.method == "coarse":
            return estimate
        self.rejected = estimate
        self.stage = _Stage.UNDECIDED
        return None

    def save(self) -> dict[str, Any]:
        saved = {
            "save": self.save_index,
            "stage": int(self.stage),
            "reason": int(self.reason),
            "cost_limit": self.cost_limit,
            "walkers_cost_before": self.walkers_cost_before,
            "blew_up": int(self.blew_up),
            "stopped_at_cost": self.stopped_at_cost,
            "rejected_reason": int(self.rejected_reason),
        }
        saved |= nested("kinetic", self.kinetic.save())
        saved |= nested("examiner", self.examiner.save())
        saved |= nested("rejected", self.rejected.save() if self.rejected else {})
        saved |= nested("coarse", self.coarse.save() if self.coarse else {})
        return saved | nested("walkers", self.walkers.save() if self.has_walkers else {})

    def restore(self, saved: dict[str, Any]) -> None:
        self.save_index = saved["save"]
        self.stage = _Stage(saved["stage"])
        self.reason = Reason(saved["reason"])
        self.cost_limit = saved["cost_limit"]
        self.walkers_cost_before = saved["walkers_cost_before"]
        self.blew_up = bool(saved["blew_up"])
        self.examiner.restore(part("examiner", saved))
        self.stopped_at_cost = saved["stopped_at_cost"]
        self.rejected_reason = Reason(saved.get("rejected_reason", Reason.WALKERS_TOO_DEAR))
        self.kinetic.restore(part("kinetic", saved))
        if rejected := part("rejected", saved):
            self.rejected = Estimate.restore(rejected)
        if coarse := part("coarse", saved):
            self.coarse = CoarseMethod(self.problem, self.seed, self.executor, self.time_scale)
            self.coarse.restore(coarse)
        if walkers := part("walkers", saved):
            self.walkers.restore(walkers)
