"""The default scheme in a box: at each output time, the cheapest of three methods that is valid.

The kinetic method goes first where it is expected to be the cheapest, and otherwise after teeth have failed. Teeth may
spend a share of what walkers would cost. An answer of either stands if its estimate meets the tolerance. Walkers then
answer the other times, all in one go. A time's method and its answer depend only on that time and the earlier ones, so
adding later ones changes nothing within the budget.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from chemcli.arrays import DENSITY, TINY, nested, part
from chemcli.diagnostics.estimates import Estimate, Reason, restore_all, save_all
from chemcli.errors import InputError, RunError
from chemcli.macro.box.law import MEAN
from chemcli.macro.box.meshes import Meshes
from chemcli.macro.box.round_meshes import meshes_for
from chemcli.micro.swimmers.checked import Histogram
from chemcli.micro.swimmers.means import Batches, Coupled, SwimmerMeans
from chemcli.micro.swimmers.scene import Scene
from chemcli.multiscale.box.checked import CoarseInBox
from chemcli.multiscale.kinetic_trial import KineticTrial
from chemcli.parallel.executor import Executor
from chemcli.problem import costs
from chemcli.problem.growth import BadGrowth
from chemcli.problem.habitat_forecast import plain_seconds, reason_before_a_trial
from chemcli.problem.kinetic_costs import Outlook

_SAVE_COST = 0.02  # nominal seconds that either means spends on each save
_TEETH_GRACE = 10.0  # nominal seconds in which teeth usually succeed, where the scales separate


class ChosenInBox:
    def __init__(self, scene: Scene, seed: int, executor: Executor, is_smooth: bool) -> None:
        """`is_smooth` is False if the signal or the flow jumps at a periodic wall, which no mesh resolves."""
        self.scene = scene
        self.seed = seed
        self.executor = executor
        self.is_smooth = is_smooth
        self.settings = scene.habitat.settings
        self.meshes = meshes_for(scene.pacing)
        self.histogram = Histogram(scene.habitat, self.meshes.fractions * scene.habitat.fluid.porosity)
        self.coarse: CoarseInBox | None = None
        self.kinetic = KineticTrial(Outlook.of_box(scene.pacing, is_smooth), lambda: self.meshes, seed, executor)
        self.walkers: SwimmerMeans | None = None
        self.reasons: list[Reason] = []  # for the saves that have been decided
        self.answers: dict[int, Estimate] = {}
        self.rejected: dict[int, Estimate] = {}  # the best so far, where walkers may yet do worse
        self.rejected_kinetic: set[int] = set()  # those of them that are the kinetic method's
        self.pending: Reason | None = None  # why the present time goes to walkers, unless the kinetic method answers
        self.transport = np.empty(0)  # at the last save that the coarse method answered
        self.has_failed = False  # the coarse method, with an error

    @property
    def done(self) -> bool:
        return len(self.answers) == len(self.settings.times)

    @property
    def progress(self) -> float:
        times = self.settings.times
        answered = [times[save] for save in self.answers]
        if self.walkers is not None and len(self.reasons) == len(times):
            return 1.0 if self.done else self.walkers.share_done
        reached = max(self.coarse.time if self.coarse else 0.0, self.kinetic.time)
        return max([*answered, reached if len(answered) == len(self.reasons) else 0.0]) / times[-1]

    @property
    def work(self) -> float:
        """Swimmers × model time, of everything that ran."""
        simulated = (self.coarse.work if self.coarse else 0.0) + (self.walkers.tally.time if self.walkers else 0.0)
        return simulated + self.kinetic.work

    def is_trusted(self, time: float) -> bool:
        """Whether the coarse method's estimate can see all its errors."""
        assert self.coarse is not None
        return self.is_smooth and self.meshes.sees(self.coarse.pair.level - 1, time)

    def advance(self) -> None:
        """One slice of work."""
        if len(self.reasons) < len(self.settings.times):
            save = len(self.reasons)
            self._toward_a_decision(save)
            if any(reason.method == "walkers" for reason in self.reasons[save:]):
                self.walkers = None  # after a resume that added saves they start again, since no batch is kept
        else:
            self._advance_walkers()

    def _advance_walkers(self) -> None:
        self.walkers = self.walkers or self._new_walkers()
        for save, found in self.walkers.advance().items():
            rejected = self.rejected.pop(save, None)
            if rejected is not None and found.worst > max(rejected.worst, self.settings.tolerance):
                found = rejected
                self.reasons[save] = self._reason_for_rejected(save)
            self.answers[save] = found

    def _reason_for_rejected(self, save: int) -> Reason:
        return Reason.KINETIC_NEAREST if save in self.rejected_kinetic else Reason.WALKERS_TOO_DEAR

    def _new_walkers(self) -> SwimmerMeans:
        saves = [save for save, reason in enumerate(self.reasons) if reason.method == "walkers"]
        shared = (self.scene, self.executor, self.seed, self.histogram, saves or [0])
        if self.settings.field or self.settings.growth:
            return Coupled(*shared, Meshes(self.scene.pacing).box)
        return Batches(*shared)

    def _plain_seconds(self, time: float) -> float:
        """For an even density, which is the dearest, until the coarse method has a better guess."""
        fractions = self.meshes.fractions
        if self.coarse is None or self.coarse.ensemble.time < time:
            return plain_seconds(self.scene.pacing, time, 1.0 * (fractions > 0), fractions)
        density = np.maximum(self.coarse.ensemble_rows()[MEAN, DENSITY], 0)
        left = (density * fractions).sum() / (self.meshes.first_rows[DENSITY] * fractions).sum()
        counted = 1.0 if self.settings.growth else max(left, TINY)  # a swimmer that a wall absorbs is wasted
        return float(plain_seconds(self.scene.pacing, time, density + TINY * (fractions > 0), fractions) / counted)

    def _toward_a_decision(self, save: int) -> None:
        time = self.settings.times[save]
        plain = self._plain_seconds(time)
        try:
            if self.kinetic.is_due(time, plain, after_teeth=self.pending is not None):
                self._try_kinetic(save, plain)
            elif self.pending is None:
                self._try_teeth(save, plain)
            else:
                self._settle(save, self.pending, plain)
        except (RunError, InputError):
            if len(self.answers) == save:
                raise
            self._advance_walkers()  # the earlier times come first, so that they are kept. It then fails again

    def _accept(self, save: int, found: Estimate, reason: Reason) -> None:
        self.reasons.append(reason)
        self.answers[save] = found
        self.rejected.pop(save, None)
        self.pending = None
        if reason.method == "coarse" and self.coarse:
            self.transport = self.coarse.transport()

    def _try_kinetic(self, save: int, plain: float) -> None:
        found = self.kinetic.advance(self.settings.times[save], plain)
        if found is None:
            return
        reason = self.kinetic.reason(found, after_teeth=save in self.rejected)
        if reason != Reason.KINETIC_NEAREST:
            self._accept(save, found, reason)
            return
        self.pending = Reason.KINETIC_TOO_ROUGH
        if save not in self.rejected or found.worst < self.rejected[save].worst:
            self.rejected[save] = found
            self.rejected_kinetic.add(save)

    def _try_teeth(self, save: int, plain: float) -> None:
        time = self.settings.times[save]
        budget = self.settings.walk.budget
        has_fallback = plain <= budget and self.settings.method != "coarse"
        limit = costs.GRACE + _SAVE_COST * save + costs.TRIAL_SHARE * plain if has_fallback else budget
        reason = reason_before_a_trial(self.scene.pacing, plain)
        if reason.method == "walkers":
            self.pending = reason
            return
        if self.has_failed or (has_fallback and self.coarse and self.coarse.cost > limit):
            self.pending = Reason.COARSE_TOO_ROUGH if self.has_failed else Reason.WALKERS_CHEAPER
            return
        if can_resolve_more := self.kinetic.is_due(time, plain, after_teeth=True):
            limit = min(limit, _TEETH_GRACE + _SAVE_COST * save + self.kinetic.outlook.seconds(time))
        try:
            self.coarse = self.coarse or CoarseInBox(self.scene, self.meshes, self.seed, self.executor)
            found = self.coarse.advance(time, limit, has_fallback or can_resolve_more)
        except (RunError, InputError) as error:  # a blow-up, or a model that fails in a tooth, past the real signal
            if isinstance(error, BadGrowth) or not (has_fallback or can_resolve_more):
                raise
            self.has_failed = True
            return
        if found is None:
            return
        is_trusted = self.is_trusted(time)
        if reason == Reason.ASKED_FOR_COARSE or (is_trusted and found.worst <= self.settings.tolerance):
            self._accept(save, found, reason)
            return
        closure_failed = found.closure >= max(found.noise, found.discretization) and is_trusted
        self.pending = Reason.CLOSURE_FAILED if closure_failed else Reason.COARSE_TOO_ROUGH
        self.rejected[save] = found

    def _settle(self, save: int, reason: Reason, plain: float) -> None:
        """Walkers that cannot meet the tolerance within the budget still run if they can halve the error."""
        budget = self.settings.walk.budget
        best = self.settings.tolerance * math.sqrt(plain / max(budget, 1e-9))
        if plain <= budget:
            self.rejected.pop(save, None)
        elif save in self.rejected and best >= self.rejected[save].worst / 2:
            self._accept(save, self.rejected[save], self._reason_for_rejected(save))
            return
        self.reasons.append(reason)
        self.pending = None

    def save(self) -> dict[str, Any]:
        saved = {
            "reasons": np.array(self.reasons, np.int64),
            "transport": self.transport,
            "has_failed": int(self.has_failed),
            "pending": int(self.pending or 0),
            "rejected_kinetic": np.array(sorted(self.rejected_kinetic), np.int64),
        }
        saved |= nested("kinetic", self.kinetic.save())
        saved |= nested("answers", save_all(self.answers)) | nested("rejected", save_all(self.rejected))
        saved |= nested("coarse", self.coarse.save() if self.coarse else {})
        return saved | nested("walkers", self.walkers.save() if self.walkers else {})

    def restore(self, saved: dict[str, Any]) -> None:
        self.reasons = [Reason(code) for code in saved["reasons"].tolist()]
        self.transport = saved["transport"]
        self.has_failed = bool(saved["has_failed"])
        self.pending = Reason(saved["pending"]) if saved.get("pending") else None
        self.rejected_kinetic = set(map(int, saved.get("rejected_kinetic", ())))
        self.kinetic.restore(part("kinetic", saved))
        self.answers = restore_all(part("answers", saved))
        self.rejected = restore_all(part("rejected", saved))
        if coarse := part("coarse", saved):
            self.coarse = CoarseInBox(self.scene, self.meshes, self.seed, self.executor)
            self.coarse.restore(coarse)
        if walkers := part("walkers", saved):
            self.walkers = self._new_walkers()
            self.walkers.restore(walkers)
