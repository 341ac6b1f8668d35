"""kind: continuation. Branches of steady states as one key of the config varies."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from chemcli.arrays import DENSITY, Array, nested, part
from chemcli.config.units import unit_of
from chemcli.config.varying import continuation_range, with_value
from chemcli.diagnostics.estimates import relative_size
from chemcli.diagnostics.notices import Code
from chemcli.experiments.base import Experiment, Session
from chemcli.experiments.cautions import field_notices, mesh_notices
from chemcli.experiments.systems import OnTeeth, discretize, fresh_seed, measured_transport, transport_for
from chemcli.experiments.trajectory import put_positions
from chemcli.multiscale import rates
from chemcli.multiscale.bursts import Surroundings
from chemcli.multiscale.transport import MeasuredTransport
from chemcli.parallel.executor import Executor
from chemcli.problem.problem import Problem, build_problem
from chemcli.solvers.branch_points import KINDS, columns
from chemcli.solvers.continuation import Continuation, Plan
from chemcli.solvers.system import Equations, System
from chemcli.storage.record import Record

# Teeth live in the sensed signal, and in units of s. So these keys leave them as they are.
_UNSEEN_BY_TEETH = ("field.", "initial", "mesh.", "signal.", "model.beta", "model.K")
_MOST_PINNED_PAIRS = 1024  # new teeth run at every value, so they must be cheap
_NEWTON_MARGIN, _TIGHTEST_NEWTON = 1e4, 1e-9  # the tolerance over Newton's own, since special points are bisected
_USUAL_POINTS = 1.5  # for each step asked for, to guess the progress
_SPECIAL_SHIFT = 0.1  # of the range, that fresh random numbers may move a special point
_BRANCH_SHIFT = 5  # and an ordinary one, times the tolerance
_SHARPEST_PEAK = 0.2  # a second difference over the largest density


class ContinuationRun(Experiment):
    has_long_slices = True

    def __init__(self, session: Session) -> None:
        super().__init__(session)
        settings = session.settings
        self.problem = session.problem
        self.key, self.first, last = continuation_range(settings)
        self.transport = transport_for(self.problem, session.seed, session.executor)
        self.fresh_transport = transport_for(self.problem, fresh_seed(session.seed), session.executor)
        plan = Plan(
            self.first,
            last,
            settings.continuation.steps,
            settings.continuation.max_points,
            settings.continuation.branches,
            max(settings.tolerance / _NEWTON_MARGIN, _TIGHTEST_NEWTON),
            settings.steady.max_iterations,
        )
        self.mesh = discretize(self.problem, self.transport)
        system = self._system(self.transport)
        fresh = self._system(self.fresh_transport) if self.fresh_transport else None
        self.walk = Continuation(system, fresh, self.mesh.stepper.initial_state(), plan)

    def _problem_at(self, value: float) -> Problem:
        return build_problem(with_value(self.session.settings, self.key, value))

    def _system(self, shared: MeasuredTransport | None) -> System:
        pinned = self._pinned_plan(shared) if shared and self._changes_teeth(shared) else None

        def build(value: float) -> Equations:
            problem = self._problem_at(value)
            transport = shared
            if shared and pinned:
                transport = measured_transport(problem, shared.bursts.seed, self.session.executor)
                transport.teeth.pinned = pinned
            return discretize(problem, transport).equations()

        return System(build)

    def _changes_teeth(self, transport: MeasuredTransport) -> bool:
        if transport.by_position:
            return True
        is_only_speed = self.key == "model.s" and not self.problem.model.states
        return not (self.key.startswith(_UNSEEN_BY_TEETH) or is_only_speed)

    def _pinned_plan(self, transport: MeasuredTransport) -> rates.Plan:
        """One plan for the teeth at every value keeps their noise a smooth function of it."""
        problem = self.problem
        level = float(problem.signal.value(problem.mesh.centres).mean()) if problem.model.senses_level else 0.0
        plan = transport.teeth.measure(Surroundings(level, transport.gentle_slope)).plan
        return plan if problem.settings.walk.per_tooth else replace(plan, pairs=min(plan.pairs, _MOST_PINNED_PAIRS))

    def advance(self) -> None:
        walk = self.walk
        walk.advance()
        self.done = walk.done
        expected = _USUAL_POINTS * walk.plan.steps * (1 + walk.plan.branches)
        self.progress = 1.0 if walk.done else min(0.95, len(walk.points) / expected)

    def save(self) -> dict[str, Any]:
        saved = nested("walk", self.walk.save())
        if self.transport and self.fresh_transport:
            saved |= nested("transport0", self.transport.save()) | nested("transport1", self.fresh_transport.save())
        return saved

    def restore(self, record: Record) -> None:
        self.walk.restore(part("walk", record.checkpoint))
        if self.transport and self.fresh_transport:
            self.transport.restore(part("transport0", record.checkpoint))
            self.fresh_transport.restore(part("transport1", record.checkpoint))
        self.done = self.walk.done

    def record(self) -> Record:
        walk = self.walk
        record = Record({"continuation_key": self.key})
        put_positions(record, self.problem, at_nodes=self.transport is None)
        if not walk.points:
            return record
        points = columns(walk.points)
        rows = np.array([self.mesh.on_config_mesh(state) for state in points["state"]])
        record.put("parameter", "point", points["parameter"], units=unit_of(self.first))
        record.put("branch", "point", points["branch"])
        record.put("unstable_modes", "point", points["unstable"])
        record.put("leading_rate", "point", points["rate"] / self.problem.scales.clock)
        for name, values in zip(("density", "signal"), rows.swapaxes(0, 1), strict=False):
            record.put(name, "point x", values)
        if walk.fresh:
            record.put("confirmation", "point", points["error"], long_name="relative change under fresh random numbers")
        if walk.special:
            special = columns(walk.special)
            record.put("special_parameter", "special", special["parameter"], units=unit_of(self.first))
            record.put("special_kind", "special", special["kind"], flag_meanings=" ".join(KINDS))
            record.put("special_branch", "special", special["branch"])
            record.put("special_error", "special", special["error"], long_name="shift under fresh random numbers")
            densities = [self.mesh.on_config_mesh(state)[DENSITY] for state in special["state"]]
            record.put("special_density", "special x", densities)
        if self.done:
            self._judge(record, points["state"][..., DENSITY, :].reshape(len(rows), -1))
        return record

    def _closes(self, problem: Problem, state: Array) -> bool:
        alone = Executor()  # this runs on rank 0 only
        mesh = OnTeeth(problem, measured_transport(problem, self.session.seed, alone))
        density = mesh.on_config_mesh(state)[DENSITY]
        errors = (mesh.stepper.lag_error(0.0, state, density), mesh.shown_by_walkers(state))
        return all(relative_size(bars, density) <= problem.settings.tolerance for bars in errors)

    def _judge(self, record: Record, densities: Array) -> None:
        walk = self.walk
        session = self.session
        for point in (walk.points[0], walk.points[-1]):
            problem = self._problem_at(point.parameter)
            session.add(mesh_notices(problem, self.mesh.cells))
            if self.transport and problem.model.states and not self._closes(problem, point.state):
                session.warn(Code.BRANCH_DOES_NOT_CLOSE)
        if walk.abandoned:
            session.warn(Code.BRANCHES_ABANDONED, count=walk.abandoned)
        if walk.fresh and not all(point.error < _SPECIAL_SHIFT * walk.span for point in walk.special):
            session.warn(Code.SPECIAL_POINTS_UNCONFIRMED)
        if walk.fresh and not all(
            point.error < _BRANCH_SHIFT * self.problem.settings.tolerance for point in walk.points
        ):
            session.warn(Code.BRANCH_UNCONFIRMED)
        if (np.abs(np.diff(densities, 2)).max(axis=1) > _SHARPEST_PEAK * densities.max(axis=1)).any():
            session.warn(Code.NARROW_PEAKS)
        if self.problem.field:
            session.add(field_notices(self.problem, record["x"], record["signal"], record["density"]))
