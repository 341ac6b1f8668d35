"""The default scheme in a box: at each save, the cheapest means that is valid.

The coarse method goes through the saves first. It may spend a share of what plain swimmers would cost, and its answer
stands if its estimate meets the tolerance. Plain swimmers then answer the other saves, all in one go. A save's means
and its answer depend only on that save and the earlier ones, so adding later saves changes nothing within the budget.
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
from chemcli.parallel.executor import Executor
from chemcli.problem import costs
from chemcli.problem.growth import BadGrowth
from chemcli.problem.habitat_forecast import plain_seconds, reason_before_a_trial

_SAVE_COST = 0.02  # nominal seconds that either means spends on each save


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
        self.walkers: SwimmerMeans | None = None
        self.reasons: list[Reason] = []  # for the saves that have been decided
        self.answers: dict[int, Estimate] = {}
        self.rejected: dict[int, Estimate] = {}  # the coarse method's, where swimmers may yet do worse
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
        return (
            max([*answered, self.coarse.time if self.coarse and len(answered) == len(self.reasons) else 0.0])
            / times[-1]
        )

    @property
    def work(self) -> float:
        """Swimmers × model time, of everything that ran."""
        return (self.coarse.work if self.coarse else 0.0) + (self.walkers.tally.time if self.walkers else 0.0)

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
                self.reasons[save] = Reason.WALKERS_TOO_DEAR
            self.answers[save] = found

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
        is_forced = self.settings.method == "coarse"
        budget = self.settings.walk.budget
        plain = self._plain_seconds(time)
        has_fallback = plain <= budget and not is_forced
        limit = costs.GRACE + _SAVE_COST * save + costs.TRIAL_SHARE * plain if has_fallback else budget
        reason = reason_before_a_trial(self.scene.pacing, plain)
        if reason.method == "walkers":
            self.reasons.append(reason)
            return
        if self.has_failed or (has_fallback and self.coarse and self.coarse.cost > limit):
            self.reasons.append(Reason.COARSE_TOO_ROUGH if self.has_failed else Reason.WALKERS_CHEAPER)
            return
        try:
            self.coarse = self.coarse or CoarseInBox(self.scene, self.meshes, self.seed, self.executor)
            found = self.coarse.advance(time, limit, has_fallback)
        except (RunError, InputError) as error:  # a blow-up, or a model that fails in a tooth, past the real signal
            if has_fallback and not isinstance(error, BadGrowth):
                self.has_failed = True
            elif len(self.answers) < save:  # the earlier saves come first, so that they are kept. It then fails again
                self._advance_walkers()
            else:
                raise
            return
        if found is not None:
            self._decide(save, found, reason, plain)

    def _decide(self, save: int, found: Estimate, reason: Reason, plain: float) -> None:
        assert self.coarse is not None
        settings = self.settings
        is_trusted = self.is_trusted(settings.times[save])
        if reason != Reason.ASKED_FOR_COARSE and not (is_trusted and found.worst <= settings.tolerance):
            # Swimmers that cannot meet the tolerance within the budget still run if they can halve the error.
            best = settings.tolerance * math.sqrt(plain / max(settings.walk.budget, 1e-9))
            if plain <= settings.walk.budget or best < found.worst / 2:
                closure_failed = found.closure >= max(found.noise, found.discretization) and is_trusted
                self.reasons.append(Reason.CLOSURE_FAILED if closure_failed else Reason.COARSE_TOO_ROUGH)
                if plain > settings.walk.budget:
                    self.rejected[save] = found
                return
            reason = Reason.WALKERS_TOO_DEAR
        self.reasons.append(reason)
        self.answers[save] = found
        self.transport = self.coarse.transport()

    def save(self) -> dict[str, Any]:
        saved = {
            "reasons": np.array(self.reasons, np.int64),
            "transport": self.transport,
            "has_failed": int(self.has_failed),
        }
        saved |= nested("answers", save_all(self.answers)) | nested("rejected", save_all(self.rejected))
        saved |= nested("coarse", self.coarse.save() if self.coarse else {})
        return saved | nested("walkers", self.walkers.save() if self.walkers else {})

    def restore(self, saved: dict[str, Any]) -> None:
        self.reasons = [Reason(code) for code in saved["reasons"].tolist()]
        self.transport = saved["transport"]
        self.has_failed = bool(saved["has_failed"])
        self.answers = restore_all(part("answers", saved))
        self.rejected = restore_all(part("rejected", saved))
        if coarse := part("coarse", saved):
            self.coarse = CoarseInBox(self.scene, self.meshes, self.seed, self.executor)
            self.coarse.restore(coarse)
        if walkers := part("walkers", saved):
            self.walkers = self._new_walkers()
            self.walkers.restore(walkers)
