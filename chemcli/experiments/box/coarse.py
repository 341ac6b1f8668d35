"""kind: coarse in a box."""

from __future__ import annotations

import itertools
import math
from functools import cached_property
from typing import Any

import numpy as np

from chemcli.arrays import DENSITY, TINY, nested, part
from chemcli.diagnostics.estimates import PARTS, Reason
from chemcli.diagnostics.gains import seconds_per_unit
from chemcli.diagnostics.notices import TOLERANCE_NOT_MET, Code
from chemcli.experiments.base import Experiment, Session, put_wall_gain
from chemcli.experiments.box.pde import converged
from chemcli.experiments.box.results import first_estimate, put_transport, snapshot_of, trajectory_record
from chemcli.experiments.cautions import missed_notices
from chemcli.experiments.kinetic_results import describe_methods
from chemcli.experiments.trajectory import ROUGH_REFERENCE
from chemcli.macro.box.converged import Converging
from chemcli.micro.swimmers.scene import Scene
from chemcli.micro.swimmers.simulation import SwimmerSimulation
from chemcli.micro.tally import Tally
from chemcli.multiscale.box.checked import CoarseInBox
from chemcli.multiscale.box.choice import ChosenInBox
from chemcli.multiscale.box.tooth_walk import REPLICAS, WINDOWS
from chemcli.parallel.executor import Executor
from chemcli.problem.habitat_checks import pattern_notices
from chemcli.problem.habitat_costs import filled_cells
from chemcli.problem.habitat_validity import has_reference
from chemcli.problem.pacing import Pacing
from chemcli.storage.record import Record

_REFERENCE_ALLOWANCE = 3.0  # nominal seconds, for refining it
_SAMPLE = 4096  # swimmers that are timed
_NEARLY = 0.9  # a fixed burst may be this much of what the memories call for
_CLOSED = (
    Reason.CLOSES,
    Reason.ASKED_FOR_COARSE,
    Reason.WALKERS_TOO_DEAR,
    Reason.KINETIC_CHEAPEST,
    Reason.ASKED_FOR_KINETIC,
)


def direct_seconds_per_work(scene: Scene) -> float:
    """Of our own direct kernel, on one thread, in the first signal. A field and growth are left out."""
    if scene.habitat.settings.field or scene.habitat.growth or scene.pacing.varies:
        scene = Scene(Pacing(scene.habitat.frozen(0.0)))
    last = scene.habitat.settings.times[-1]

    def run(duration: float) -> float:
        for _ in range(math.ceil(duration / last)):
            simulation.time = 0.0
            while simulation.time < min(duration, last):
                simulation.advance(min(duration, last))
        return _SAMPLE * math.ceil(duration / last) * min(duration, last)

    simulation = SwimmerSimulation(scene, Executor(), _SAMPLE, "timed", None)
    simulation.lift()
    return seconds_per_unit(run, min(1.0, last))


def teeth_notices(session: Session, coarse: CoarseInBox) -> None:
    table = coarse.table
    burst = coarse.settings.walk.burst
    if burst and burst < _NEARLY * WINDOWS * max(table.teeth.window_for(table.place(key)) for key in table.bursts):
        session.warn(Code.SHORT_BURST)
    if not table.teeth.scene.flight.is_vectorised:
        session.warn(Code.NOT_VECTORISED)


class CoarseRunInBox(Experiment):
    def __init__(self, session: Session) -> None:
        super().__init__(session)
        self.scene = Scene(session.pacing)
        self.habitat = self.scene.habitat
        self.settings = self.habitat.settings
        self.targets = self.settings.times
        self.means = ChosenInBox(self.scene, session.seed, session.executor, not session.has([Code.NOT_PERIODIC]))
        self.meshes = self.means.meshes
        self.reference: Converging | None = None

    @property
    def _wants_reference(self) -> bool:
        """Where the density alone was not enough, the equation is no reference."""
        is_coarse = all(reason in _CLOSED for reason in self.means.reasons)
        return self.settings.reference and is_coarse and self._has_reference

    @cached_property
    def _has_reference(self) -> bool:
        return has_reference(self.scene.pacing)

    @property
    def activity(self) -> str:
        return "reference" if self.means.done else "solve"

    def advance(self) -> None:
        if self.means.done:
            self.reference = self.reference or converged(self.meshes, _REFERENCE_ALLOWANCE)
            self.reference.advance(self.targets[len(self.reference.answers)])
        else:
            self.means.advance()
        self._take_stock()

    def _take_stock(self) -> None:
        is_solved = self.reference is not None and len(self.reference.answers) == len(self.targets)
        self.done = self.means.done and (is_solved or not self._wants_reference)
        self.progress = self.means.progress

    def save(self) -> dict[str, Any]:
        saved = {"times": np.array(self.targets)} | nested("means", self.means.save())
        return saved | nested("reference", self.reference.save() if self.reference else {})

    def restore(self, record: Record) -> None:
        """The means look ahead of the saves that are published. If a resume has changed those, all starts again."""
        saved = record.checkpoint
        if tuple(saved["times"].tolist()) != self.targets[: saved["times"].size]:
            return
        self.means.restore(part("means", saved))
        if reference := part("reference", saved):
            self.reference = converged(self.meshes, _REFERENCE_ALLOWANCE)
            self.reference.restore(reference)
        self._take_stock()

    def record(self) -> Record:
        means = self.means
        saves = list(itertools.takewhile(means.answers.__contains__, range(len(self.targets))))
        estimates = [first_estimate(self.meshes), *(means.answers[save] for save in saves)]
        snapshots = [snapshot_of(self.habitat, found, means.histogram.fractions, PARTS) for found in estimates]
        record = trajectory_record(self.session.settings, self.habitat, means.histogram.fractions, snapshots)
        reasons = np.array([Reason.INITIAL, *means.reasons[: len(saves)]], np.int8)
        record.put("reason", "time", reasons, flag_meanings=" ".join(each.name.lower() for each in Reason))
        if self.done:
            self._put_reference(record)
            self._describe(record)
            self._put_gains(record)
            self._judge(record)
        return record

    def _put_reference(self, record: Record) -> None:
        if self.reference is None or not self._wants_reference:
            return
        answers = self.reference.answers.values()
        accuracy = max(found.total for found in answers)
        if accuracy > max(ROUGH_REFERENCE, self.settings.tolerance / 4):  # it would only blur the estimate
            return
        exact = np.array([self.meshes.first_rows[DENSITY], *(found.rows[DENSITY] for found in answers)])
        norm = self.meshes.norm
        errors = [
            norm(ours - theirs) / max(norm(theirs), TINY) for ours, theirs in zip(record["density"], exact, strict=True)
        ]
        record.put("reference", " ".join(["time", *self.habitat.box.axes]), exact, accuracy=accuracy)
        record.put("error", "time", errors)

    def _describe(self, record: Record) -> None:
        means = self.means
        scales = self.habitat.scales
        methods = sorted({reason.method for reason in means.reasons})
        record.attrs |= {
            "scheme": "accurate",
            "steps": 0,
            "rejected_steps": 0,
            "teeth": 0,
            "cells": self.habitat.box.cells,
        }
        burst = relaxation = math.nan
        tally = means.walkers.tally if means.walkers else Tally()
        if means.coarse and "coarse" in methods:
            main = means.coarse.pair.main
            table = means.coarse.table
            record.attrs |= {"steps": main.steps, "rejected_steps": main.rejected, "cells": main.mesh.size}
            record.attrs["teeth"] = len(table.bursts)
            burst = WINDOWS * max(each.window for each in table.bursts.values())
            relaxation = means.coarse.law.memories.longest
            tally += table.tally()
            teeth_notices(self.session, means.coarse)
        describe_methods(self.session, record, means.kinetic, means.reasons)
        if "kinetic" in methods:
            tally += means.kinetic.tally
        if self.habitat.growth:
            effect = means.coarse.growth_effect if means.coarse and "coarse" in methods else math.nan
            record.put("growth_effect", "", effect, long_name="share by which births change the measured diffusivity")
        record.put("burst", "", burst * scales.clock, units=scales.time_unit)
        record.put("relaxation_time", "", relaxation * scales.clock, units=scales.time_unit)
        put_transport(record, self.habitat, means.transport if means.transport.size else means.kinetic.transport())
        if not self.scene.is_thinned:
            record.put("clamped_fraction", "", tally.clamped_fraction, long_name="share of time with γ held at zero")
        self.session.add(tally.notices())
        if "walkers" in methods:
            self.session.add(pattern_notices(self.habitat))

    def _put_gains(self, record: Record) -> None:
        session = self.session
        means = self.means
        count = self.settings.walk.count or 1
        last = self.targets[-1]
        work = max(means.work, 1.0)
        record.put("work", "", work, long_name="walkers × model time simulated")
        record.put("gain/work", "", count * last / work)
        parts = {"time": 1.0, "space": count * last / work, "replicas": 1.0}
        if means.coarse and record.attrs["teeth"]:
            swimmers = REPLICAS * sum(burst.swimmers for burst in means.coarse.table.bursts.values())
            burst = float(record["burst"]) / self.habitat.scales.clock
            parts = {"time": last / burst, "space": count / swimmers, "replicas": work / (swimmers * burst)}
        record.put("gain/nominal", "", parts["time"] * parts["space"] / parts["replicas"])
        for name, value in parts.items():
            record.put(f"gain_parts/{name}", "", value)
        put_wall_gain(session, record, lambda: direct_seconds_per_work(self.scene) * count * last)
        if count * last < work:
            session.warn(Code.DEARER_THAN_POPULATION)
        is_coupled = self.settings.field or self.settings.growth
        if not is_coupled and record["error_estimate"][-1] > 0:  # or no simulation has independent walkers
            needed = filled_cells(record["density"][-1], means.histogram.fractions) / record["error_estimate"][-1] ** 2
            record.put("gain/equal_error", "", needed * last / work, basis="error_estimate")

    def _judge(self, record: Record) -> None:
        means = self.means
        self.session.add(missed_notices(record, self.settings.tolerance))
        coarse_saves = [
            time for time, reason in zip(self.targets, means.reasons, strict=True) if reason.method == "coarse"
        ]
        was_rejected = Reason.ASKED_FOR_COARSE in means.reasons or Reason.WALKERS_TOO_DEAR in means.reasons
        if was_rejected and not means.is_trusted(coarse_saves[-1]):
            self.session.warn(Code.SIGNAL_UNSEEN)
        record.put("tolerance_met", "", np.int8(not self.session.has(TOLERANCE_NOT_MET)))
