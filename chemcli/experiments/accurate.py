"""kind: coarse with scheme: accurate."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from chemcli.arrays import DENSITY, Array
from chemcli.diagnostics.estimates import PARTS, Estimate, Reason
from chemcli.diagnostics.gains import GainParts
from chemcli.diagnostics.notices import Code
from chemcli.domain.slopes import level_and_slope
from chemcli.experiments.base import Session
from chemcli.experiments.cautions import mesh_notices, missed_notices, put_verdict
from chemcli.experiments.kinetic_results import describe_methods
from chemcli.experiments.trajectory import Snapshot, Trajectory
from chemcli.experiments.walker_gains import put_gains
from chemcli.micro.tally import Tally
from chemcli.multiscale.checked import CoarseMethod
from chemcli.multiscale.choice import Answer, ChosenMeans
from chemcli.multiscale.ensemble import MEAN, REPLICAS
from chemcli.multiscale.stepper import initial_rows
from chemcli.multiscale.transport_law import LocalSignal
from chemcli.storage.record import Record

if TYPE_CHECKING:
    from chemcli.macro.box.meshes import Meshes

_NEARLY = 0.9  # a fixed burst may be this much of what the pilots call for
_A_FEW_MORE = 1.01


class AccurateRun(Trajectory):
    blow_up_remedy = "remove projective.step and projective.allow_unstable, or check that the signal stays finite"

    def __init__(self, session: Session) -> None:
        super().__init__(session)
        self.means = ChosenMeans(self.problem, self._meshes, session.seed, session.executor)
        rows = initial_rows(self.problem, self.problem.mesh.edges)
        self.answer: Answer | None = Answer(Estimate(rows, np.zeros(self.problem.mesh.n), 0.0, 0.0), Reason.INITIAL)

    def _meshes(self) -> Meshes:
        from chemcli.macro.box.meshes import Meshes

        return Meshes(self.session.pacing)

    @property
    def has_long_slices(self) -> bool:
        return self.has_every_save or self.means.may_run_teeth

    @property
    def time(self) -> float:
        """The last save that was answered; after a blow-up, the last good state."""
        if self.answer is None and self.last_good is not None and self.means.coarse:
            return self.means.coarse.time
        return (0.0, *self.targets)[self.means.save_index - 1]

    @property
    def _coarse(self) -> CoarseMethod | None:
        """The coarse method, if it has measured its first teeth, whether or not it went on to give an answer."""
        coarse = self.means.coarse
        return coarse if coarse and coarse.time > 0 else None

    def time_reached(self) -> float:
        if self.has_every_save:
            return self.time
        return self.time + self.means.share_done * (self.means.target - self.time)

    def step_toward(self, target: float) -> None:
        self.answer = None
        self.answer = self.means.advance()
        if self.answer is not None and self._coarse is not None:
            self._coefficients()  # on every rank, as it may need new teeth and `describe` runs on rank 0 alone

    def observe(self) -> Snapshot:
        if self.answer is None:  # after a blow-up
            assert self.means.coarse is not None
            return {"density": self.means.coarse.main.on(self.problem.mesh.edges)[MEAN, DENSITY]}
        estimate = self.answer.estimate
        snapshot: Snapshot = dict(zip(("density", "signal"), estimate.rows, strict=False))
        snapshot |= {"density_error": estimate.bars, "error_estimate": estimate.total}
        snapshot |= {f"error_{name}": getattr(estimate, name) for name in PARTS}
        if self.problem.field:
            snapshot["error_signal"] = estimate.signal
        return snapshot | {"reason": np.int8(self.answer.reason)}

    def state(self) -> dict[str, Any]:
        return self.means.save()

    def set_state(self, saved: dict[str, Any]) -> None:
        self.means.restore(saved)

    def _coefficients(self) -> dict[str, Array]:
        """Drift and diffusivity on the config's cells."""
        problem = self.problem
        assert self.means.coarse is not None
        if not problem.is_static:
            return {}
        x = problem.mesh.centres
        level, slope = level_and_slope(problem.signal, np.r_[0.0, x, problem.mesh.length])  # as the stepper sees it
        local = LocalSignal(x, level[1:-1], slope[1:-1], 0 * x)
        found = self.means.coarse.transport.at(problem, local, 1).of_member(MEAN)
        return {"drift": found.drift / problem.scales.clock, "diffusivity": found.diffusivity / problem.scales.clock}

    def _kinetic_coefficients(self) -> dict[str, Array]:
        """They are NaN if only walkers ran."""
        rows = self.means.kinetic.transport()
        rows = rows if rows.size else np.full((2, self.problem.mesh.n), math.nan)
        return dict(zip(("drift", "diffusivity"), rows / self.problem.scales.clock, strict=True))

    def describe(self, record: Record) -> None:
        reasons = [Reason(code) for code in record["reason"][1:]]
        methods = sorted({reason.method for reason in reasons})
        record.put("reason", "time", record["reason"], flag_meanings=" ".join(each.name.lower() for each in Reason))
        record.attrs |= {"scheme": "accurate"}
        coarse = self._coarse if "coarse" in methods else None
        tally = Tally()
        if coarse:
            tally += coarse.transport.bursts.tally
        if "walkers" in methods:
            tally += self.means.walkers.environment.tally
        if "kinetic" in methods:
            tally += self.means.kinetic.tally
        put_gains(self, record, self.means.work, tally, self._describe_coarse(record, self._coarse))
        describe_methods(self.session, record, self.means.kinetic, reasons)
        self._judge(record, coarse, reasons)

    def _describe_coarse(self, record: Record, coarse: CoarseMethod | None) -> GainParts:
        """Returns the parts of the nominal gain. Where no teeth ran, their own figures are NaN."""
        problem = self.problem
        scales = problem.scales
        count = problem.settings.walk.count or 1
        if coarse is None:
            record.attrs |= {"steps": 0, "rejected_steps": 0, "teeth": 0, "cells": problem.mesh.n}
            burst = relaxation_time = math.nan
            coefficients = self._kinetic_coefficients() if problem.is_static else {}
            parts = GainParts(time=1.0, space=count * self.time / self.means.work, replicas=1.0)
        else:
            integrator = coarse.main.integrator
            transport = coarse.transport
            record.attrs |= {"steps": integrator.steps, "rejected_steps": integrator.rejected}
            record.attrs |= {"teeth": len(transport.measured), "cells": coarse.main.mesh.size - 1}
            record.attrs["closure"] = str(coarse.closure)
            burst = transport.longest_burst
            relaxation_time = float(transport.relaxation_time(np.array(np.inf)))
            coefficients = self._coefficients()
            walkers = sum(2 * REPLICAS * tooth.pairs for tooth in transport.measured.values())
            parts = GainParts(self.time / burst, count / walkers, self.means.work / (walkers * burst))
        record.put("burst", "", burst * scales.clock, units=scales.time_unit)
        record.put("relaxation_time", "", relaxation_time * scales.clock, units=scales.time_unit)
        for name, values in coefficients.items():
            power = "^2" if name == "diffusivity" else ""
            record.put(name, "x", values, units=scales.time_unit and f"{scales.length_unit}{power}/{scales.time_unit}")
        return parts

    def _judge(self, record: Record, coarse: CoarseMethod | None, reasons: list[Reason]) -> None:
        if coarse:
            self._note_unseen_errors(coarse, reasons)
        self.session.add(missed_notices(record, self.problem.settings.tolerance))
        put_verdict(self.session, record)

    def _note_unseen_errors(self, coarse: CoarseMethod, reasons: list[Reason]) -> None:
        """Those that the coarse method's estimate cannot see."""
        session = self.session
        settings = self.problem.settings
        if Reason.ASKED_FOR_COARSE in reasons or Reason.WALKERS_TOO_DEAR in reasons:  # otherwise walkers took over
            session.add(mesh_notices(self.problem, coarse.main.resolution.finest.size - 1))
            if self.means.examiner.was_outrun:
                session.warn(Code.SIGNAL_OUTRAN_TEETH)
        if Reason.UNTESTED in reasons and self.problem.model.states:
            session.warn(Code.UNTESTED_SAVES)
        needed = 2 * max(tooth.healing_needed for tooth in coarse.transport.measured.values())
        if settings.walk.burst and coarse.transport.longest_burst < _NEARLY * needed:
            session.warn(Code.SHORT_BURST)
        step = settings.projective.step
        if step and coarse.main.integrator.steps > _A_FEW_MORE * self.time / step + len(self.targets):
            session.warn(Code.STEP_SHORTENED)
