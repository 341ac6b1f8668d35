"""kind: coarse with scheme: accurate."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from chemcli.arrays import Array
from chemcli.coarse.accurate import initial_rows
from chemcli.coarse.checked import CheckedSimulation
from chemcli.coarse.choice import Answer, ChosenMeans
from chemcli.coarse.tooth import REPLICAS
from chemcli.estimates import Estimate, Reason
from chemcli.experiments.base import Session
from chemcli.experiments.trajectory import Snapshot, Trajectory
from chemcli.experiments.walker_gains import put_gains
from chemcli.experiments.warnings import mesh_doubts, reference_doubts
from chemcli.results.reasons import explain
from chemcli.results.record import Record
from chemcli.walkers.models import Tally

_PARTS = ("noise", "discretization", "closure")


class AccurateRun(Trajectory):
    blow_up_remedy = "remove projective.step and projective.allow_unstable, or check that the signal stays finite"

    def __init__(self, session: Session) -> None:
        super().__init__(session)
        self.means = ChosenMeans(self.problem, session.seed, session.team)
        rows = initial_rows(self.problem, self.problem.mesh.edges)
        self.answer: Answer | None = Answer(Estimate(rows, np.zeros(self.problem.mesh.n), 0.0, 0.0), Reason.INITIAL)

    @property
    def has_long_slices(self) -> bool:
        return not self.means.is_running_walkers

    @property
    def time(self) -> float:
        """The last save that was answered; after a blow-up, the last good state."""
        if self.answer is None and self.last_good is not None and self.means.coarse:
            return self.means.coarse.time
        return (0.0, *self.targets)[self.means.save_index - 1]

    @property
    def _coarse(self) -> CheckedSimulation | None:
        """The coarse method, if it has measured its first teeth, whether or not it went on to give an answer."""
        coarse = self.means.coarse
        return coarse if coarse and coarse.time > 0 else None

    def time_reached(self) -> float:
        if self.done:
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
            return {"density": self.means.coarse.main.on(self.problem.mesh.edges)[0, 0]}
        estimate = self.answer.estimate
        snapshot: Snapshot = dict(zip(("density", "signal"), estimate.rows, strict=False))
        snapshot |= {"density_error": estimate.bars, "error_estimate": estimate.total}
        snapshot |= {f"error_{name}": getattr(estimate, name) for name in _PARTS}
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
        level, slope, _ = problem.signal.jet(x)
        found = self.means.coarse.transport.at(problem, x, level, slope, 0 * x, 1)[:, 0] / problem.scales.clock
        return dict(zip(("drift", "diffusivity"), found, strict=True))

    def describe(self, record: Record) -> None:
        reasons = [Reason(code) for code in record["reason"][1:]]
        methods = sorted({reason.method for reason in reasons})
        record.put("reason", "time", record["reason"], flag_meanings=" ".join(each.name.lower() for each in Reason))
        record.attrs |= {"scheme": "accurate", "method": "+".join(methods)}
        record.attrs["method_reason"] = "\n".join(explain(reasons))
        coarse = self._coarse if "coarse" in methods else None
        tally = Tally()
        if coarse:
            tally += coarse.transport.teeth.tally
        if "walkers" in methods:
            tally += self.means.walkers.environment.tally
        put_gains(self, record, self.means.work, tally, self._describe_coarse(record, self._coarse))
        self._judge(record, coarse, reasons, tally)

    def _describe_coarse(self, record: Record, coarse: CheckedSimulation | None) -> tuple[float, float, float]:
        """Returns the parts of the nominal gain. Where no teeth ran, what they measure is NaN."""
        problem = self.problem
        scales = problem.scales
        count = problem.settings.walk.count or 1
        if coarse is None:
            record.attrs |= {"steps": 0, "rejected_steps": 0, "teeth": 0, "cells": problem.mesh.n}
            burst = relaxation_time = math.nan
            unmeasured = ("drift", "diffusivity") if problem.is_static else ()
            coefficients = dict.fromkeys(unmeasured, np.full(problem.mesh.n, math.nan))
            parts = 1.0, count * self.time / self.means.work, 1.0
        else:
            integrator = coarse.main.integrator
            transport = coarse.transport
            record.attrs |= {"steps": integrator.steps, "rejected_steps": integrator.rejected}
            record.attrs |= {"teeth": len(transport.plans), "cells": coarse.main.mesh.size - 1}
            record.attrs["closure"] = str(coarse.closure)
            burst = 2 * transport.longest_healing
            relaxation_time = float(transport.relaxation_time(np.array(np.inf)))
            coefficients = self._coefficients()
            walkers = sum(2 * REPLICAS * pairs for _, pairs, _, _ in transport.plans.values())
            parts = self.time / burst, count / walkers, self.means.work / (walkers * burst)
        record.put("burst", "", burst * scales.clock, units=scales.time_unit)
        record.put("relaxation_time", "", relaxation_time * scales.clock, units=scales.time_unit)
        for name, values in coefficients.items():
            power = "^2" if name == "diffusivity" else ""
            record.put(name, "x", values, units=scales.time_unit and f"{scales.length_unit}{power}/{scales.time_unit}")
        return parts

    def _judge(self, record: Record, coarse: CheckedSimulation | None, reasons: list[Reason], tally: Tally) -> None:
        errors = record["error_estimate"]
        if self.problem.field:
            errors = np.fmax(errors, record["error_signal"])
        worst = int(errors.argmax())
        met = errors[worst] <= self.problem.settings.tolerance
        doubts = reference_doubts(self.problem, record)
        if coarse:
            doubts += self._coarse_doubts(coarse, reasons)
        record.put("tolerance_met", "", np.int8(met and not doubts and not tally.steps_are_too_long))
        self.session.warn(*doubts)
        if not met:
            self._explain_miss(record, worst, float(errors[worst]), reasons[worst - 1])

    def _coarse_doubts(self, coarse: CheckedSimulation, reasons: list[Reason]) -> list[str]:
        """Errors that the coarse method's estimate cannot see."""
        settings = self.problem.settings
        doubts = []
        if Reason.ASKED_FOR_COARSE in reasons or Reason.WALKERS_TOO_DEAR in reasons:
            doubts += mesh_doubts(self.problem, coarse.main.resolution.finest.size - 1)
            if self.means.examiner.was_outrun:
                doubts.append("The scales do not separate: the signal changes within one burst. Use plain walkers.")
        if Reason.UNTESTED in reasons and self.problem.model.states:
            doubts.append("The first saves are from a release that did not test the closure. Run again with --force.")
        needed = max(plan[2] for plan in coarse.transport.plans.values())
        if settings.walk.burst and coarse.transport.longest_healing < 0.9 * needed:
            doubts.append(
                "walkers.burst is too short for the walkers to relax, which biases the flux unseen. Remove it."
            )
        step = settings.projective.step
        if step and coarse.main.integrator.steps > 1.01 * self.time / step + len(self.targets):
            self.session.warn(
                "Steps of the length asked for would be unstable on this mesh, so shorter ones were taken."
            )
        return doubts

    def _explain_miss(self, record: Record, save: int, error: float, reason: Reason) -> None:
        cause = max(_PARTS, key=lambda name: record[f"error_{name}"][save])
        if error > record["error_estimate"][save]:
            cause = "in the signal"
        if reason != Reason.ASKED_FOR_COARSE:
            remedy = "Raise walkers.budget or the tolerance, or lower mesh.n"
        elif cause == "closure":
            remedy = "The scales do not separate: leave the choice of method to the run"
        elif cause == "noise":
            remedy = "Raise walkers.per_tooth or the tolerance"
        else:
            remedy = "Raise mesh.refine or the tolerance, or remove a fixed projective.step"
        when = record["time"][save]
        self.session.warn(
            f"The tolerance is not met: at t = {when:g} the error is {error:.1e}, mostly {cause}. {remedy}."
        )
