"""kind: continuation."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from chemcli.analysis.continuation import KINDS, Continuation, Plan, columns
from chemcli.analysis.newton import Constraint, System
from chemcli.arrays import Array, nested, part
from chemcli.cluster.team import Team
from chemcli.coarse.accurate import AccurateStepper
from chemcli.coarse.tooth import Surroundings
from chemcli.coarse.transport import Transport
from chemcli.config.units import unit_of
from chemcli.config.varying import continuation_range, with_value
from chemcli.estimates import relative_size
from chemcli.experiments.base import Experiment, Session
from chemcli.experiments.systems import (
    SlopeStepper,
    closure_bars,
    on_config_mesh,
    stepper_for,
    transport_for,
    with_mass,
)
from chemcli.experiments.trajectory import put_positions
from chemcli.experiments.warnings import field_warnings, mesh_doubts
from chemcli.problem.problem import Problem, build_problem
from chemcli.results.record import Record

_UNSEEN_BY_TEETH = ("field.", "initial", "mesh.", "signal.", "model.beta", "model.K")


class ContinuationRun(Experiment):
    has_long_slices = True

    def __init__(self, session: Session) -> None:
        super().__init__(session)
        settings, wanted = session.settings, session.settings.continuation
        self.key, self.first, last = continuation_range(settings)
        self.problem = problem = build_problem(settings)
        self.transports = [transport_for(problem, session.seed, session.team, fresh) for fresh in (False, True)]
        tolerance = max(settings.tolerance / 1e4, 1e-9)
        plan = Plan(
            self.first,
            last,
            wanted.steps,
            wanted.max_points,
            wanted.branches,
            tolerance,
            settings.steady.max_iterations,
        )
        self.system, fresh = (self._system(transport) for transport in self.transports)
        guess = stepper_for(problem, self.transports[0]).initial_state()
        self.walk = Continuation(self.system, fresh if settings.uses_walkers else None, guess, plan)

    def _system(self, shared: Transport | None) -> System:
        same_teeth = self.key.startswith(_UNSEEN_BY_TEETH) or self.problem.settings.model.name == "directional"
        plan = None
        if shared is not None and (shared.by_position or not same_teeth):
            # New teeth are run at each value. One plan for all keeps their noise a smooth function of it.
            level = float(self.problem.signal.value(self.problem.mesh.centres).mean())
            plan = shared.teeth.measure(Surroundings(level * shared.teeth.senses_level, shared.unit)).plan
            plan = replace(plan, pairs=plan.pairs if self.problem.settings.walk.per_tooth else min(plan.pairs, 1024))

        def build(value: float) -> tuple[SlopeStepper, Constraint]:
            problem, transport = build_problem(with_value(self.session.settings, self.key, value)), shared
            if shared is not None and plan is not None:
                transport = transport_for(problem, shared.teeth.seed, self.session.team)
                assert transport is not None
                transport.teeth.pinned = plan
            return with_mass(stepper_for(problem, transport))

        return System(build)

    def advance(self) -> None:
        walk = self.walk
        walk.advance()
        self.done = walk.done
        self.progress = (
            1.0 if walk.done else min(0.95, len(walk.points) / (1.5 * walk.plan.steps * (1 + walk.plan.branches)))
        )

    def save(self) -> dict[str, Any]:
        saved = nested("walk", self.walk.save())
        for number, transport in enumerate(self.transports):
            saved |= nested(f"transport{number}", transport.save() if transport else {})
        return saved

    def restore(self, record: Record) -> None:
        self.walk.restore(part("walk", record.checkpoint))
        for number, transport in enumerate(self.transports):
            if transport:
                transport.restore(part(f"transport{number}", record.checkpoint))
        self.done = self.walk.done

    def record(self) -> Record:
        walk, record, unit = self.walk, Record({"continuation_key": self.key}), unit_of(self.first)
        put_positions(record, self.problem, at_nodes=self.transports[0] is None)
        if not walk.points:
            return record
        points, stepper = columns(walk.points), stepper_for(self.problem, self.transports[0])
        rows = np.array([on_config_mesh(self.problem, stepper, state) for state in points["state"]])
        record.put("parameter", "point", points["parameter"], units=unit)
        record.put("branch", "point", points["branch"])
        record.put("unstable_modes", "point", points["unstable"])
        record.put("leading_rate", "point", points["rate"] / self.problem.scales.clock)
        for name, values in zip(("density", "signal"), rows.swapaxes(0, 1), strict=False):
            record.put(name, "point x", values)
        if walk.fresh:
            record.put("confirmation", "point", points["error"], long_name="relative change under fresh random numbers")
        if walk.special:
            special = columns(walk.special)
            record.put("special_parameter", "special", special["parameter"], units=unit)
            record.put("special_kind", "special", special["kind"], flag_meanings=" ".join(KINDS))
            record.put("special_branch", "special", special["branch"])
            record.put("special_error", "special", special["error"], long_name="shift under fresh random numbers")
            record.put(
                "special_density", "special x", [on_config_mesh(self.problem, stepper, s)[0] for s in special["state"]]
            )
        if self.done:
            self._judge(record, points["state"][..., 0, :].reshape(len(rows), -1))
        return record

    def _closes(self, problem: Problem, state: Array) -> bool:
        alone = Team()  # this runs on rank 0 only
        stepper = stepper_for(problem, transport_for(problem, self.session.seed, alone))
        assert isinstance(stepper, AccurateStepper)
        density = on_config_mesh(problem, stepper, state)[0]
        expected = stepper.closure_error(0.0, state, density)
        shown = closure_bars(stepper, state, self.session.seed, alone)
        return max(relative_size(expected, density), relative_size(shown, density)) <= problem.settings.tolerance

    def _judge(self, record: Record, densities: Any) -> None:
        walk, warn = self.walk, self.session.warn
        cells = self.problem.mesh.n << (self.problem.settings.mesh.refine or 0)
        for point in (walk.points[0], walk.points[-1]):
            problem = build_problem(with_value(self.session.settings, self.key, point.parameter))
            warn(*mesh_doubts(problem, cells))
            if problem.settings.uses_walkers and problem.model.states and not self._closes(problem, point.state):
                warn("The scales do not separate: unbroken walkers leave these states. Check one with kind: coarse.")
        if walk.abandoned:
            remedy = "Raise continuation.max_points or mesh.n, or end the range before the states grow without bound"
            warn(f"{walk.abandoned} branch(es) ended inside the range. {remedy}.")
        if walk.fresh and not all(point.error < 0.1 * walk.span for point in walk.special):
            warn("Fresh random numbers do not confirm every special point. Raise walkers.per_tooth.")
        if walk.fresh and not all(point.error < 5 * self.problem.settings.tolerance for point in walk.points):
            warn("Fresh random numbers move parts of a branch past the tolerance. Raise walkers.per_tooth.")
        if (np.abs(np.diff(densities, 2)).max(axis=1) > 0.2 * densities.max(axis=1)).any():
            warn("Some states have peaks only a few cells wide, and are not accurate. Raise mesh.n.")
        if self.problem.field:
            warn(*field_warnings(self.problem, record["x"], record["signal"], record["density"]))
