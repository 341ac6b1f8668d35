"""kind: continuation. Branches of steady states as one key of the config varies."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from chemcli.arrays import DENSITY, Array, nested, part
from chemcli.config.varying import UNSEEN_BY_TEETH, continuation_range, with_value
from chemcli.diagnostics.estimates import relative_size
from chemcli.diagnostics.notices import Code
from chemcli.experiments.base import Experiment, Session
from chemcli.experiments.branches import branch_notices, plan_of, progress_of, put_branches
from chemcli.experiments.cautions import field_notices, mesh_notices
from chemcli.experiments.systems import OnTeeth, discretize, fresh_seed, measured_transport, transport_for
from chemcli.experiments.trajectory import put_positions
from chemcli.multiscale import rates
from chemcli.multiscale.bursts import Surroundings
from chemcli.multiscale.transport import MeasuredTransport
from chemcli.parallel.executor import Executor
from chemcli.problem.problem import Problem, build_problem
from chemcli.solvers.continuation import Continuation
from chemcli.solvers.system import Equations, System
from chemcli.storage.record import Record

_MOST_PINNED_PAIRS = 1024  # new teeth run at every value, so they must be cheap


class ContinuationRun(Experiment):
    has_long_slices = True

    def __init__(self, session: Session) -> None:
        super().__init__(session)
        settings = session.settings
        self.problem = session.problem
        self.key, _, _ = continuation_range(settings)
        self.transport = transport_for(self.problem, session.seed, session.executor)
        self.fresh_transport = transport_for(self.problem, fresh_seed(session.seed), session.executor)
        self.mesh = discretize(self.problem, self.transport)
        system = self._system(self.transport)
        fresh = self._system(self.fresh_transport) if self.fresh_transport else None
        self.walk = Continuation(system, fresh, self.mesh.stepper.initial_state(), plan_of(settings))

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
        return not (self.key.startswith(UNSEEN_BY_TEETH) or is_only_speed)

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
        self.progress = progress_of(walk)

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
        put_branches(record, walk, walk.points, self.mesh.on_config_mesh, "x", self.problem.scales.clock)
        if self.done:
            self._judge(record, np.array([point.state[..., DENSITY, :].ravel() for point in walk.points]))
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
        session.add(branch_notices(walk, self.problem.settings.tolerance, densities))
        if self.problem.field:
            session.add(field_notices(self.problem, record["x"], record["signal"], record["density"]))
