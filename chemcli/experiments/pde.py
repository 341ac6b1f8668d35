"""kind: pde. Projective integration of a discretization."""

from __future__ import annotations

import time
from typing import Any

import numpy as np

from chemcli.analysis.gains import seconds_per_unit
from chemcli.experiments.base import Session
from chemcli.experiments.pde_plan import plan_steps
from chemcli.experiments.trajectory import Snapshot, Trajectory
from chemcli.pde.stepper import PdeStepper
from chemcli.problem.pace import Pace
from chemcli.problem.resolving import hides_signal
from chemcli.projective.integrator import Integrator
from chemcli.projective.methods import METHODS
from chemcli.projective.stability import nominal_gain
from chemcli.results.record import Record

_SLICE = 5e8  # nodes × inner steps in the compiled loop


class PdeRun(Trajectory):
    at_nodes = True

    def __init__(self, session: Session) -> None:
        super().__init__(session)
        problem, projective = self.problem, self.problem.settings.projective
        self.plan = plan = plan_steps(problem)
        session.warn(plan.warning)
        self.stepper = PdeStepper(
            problem, str(problem.settings.discretization), plan.k, projective.dt, str(projective.flux)
        )
        step = None if plan.adaptive else (plan.k + 1 + plan.M) * projective.dt
        self.method = METHODS[str(projective.method)]
        self.integrator = Integrator(
            self.stepper, self.method, self.stepper.initial_state(), step, problem.settings.tolerance
        )
        self.pace = Pace(problem)
        share = float(self.stepper.widths @ self.integrator.state[0]) / problem.mass
        if abs(share - 1) > problem.settings.tolerance:
            session.warn(
                f"The nodes hold {share:.3g} times the mass of `initial`, which they do not resolve. Raise mesh.n."
            )
        if hides_signal(problem):
            session.warn("The signal has features narrower than the cells, which the scheme leaves out. Raise mesh.n.")
        compiled = problem.is_static and not plan.adaptive and not self.method.nodes
        self.slice = max(1, int((_SLICE / (problem.mesh.n + 50) if compiled else 200) / (plan.k + 1)))
        self.stepper.slope(0.0, self.integrator.state)  # loads the kernel before any timing starts

    @property
    def time(self) -> float:
        return self.integrator.time

    def step_toward(self, target: float) -> None:
        if not self.plan.adaptive:
            self.integrator.advance(target, self.slice)
        for _ in range(self.slice if self.plan.adaptive else 0):
            self.integrator.max_step = min(self.plan.M * self.stepper.dt, self.pace.longest_step(self.time, 0.1))
            self.integrator.advance(target)

    def observe(self) -> Snapshot:
        state = self.integrator.state
        self.warn_if_negative(state[0], "Raise mesh.n, or lower projective.M.")
        return {"density": state[0]} | ({"signal": state[2]} if self.problem.field else {})

    def state(self) -> dict[str, Any]:
        return self.integrator.save()

    def set_state(self, saved: dict[str, Any]) -> None:
        self.integrator.restore(saved)

    def describe(self, record: Record) -> None:
        plan, dt = self.plan, self.stepper.dt
        jump = self.time / self.integrator.steps / dt - plan.k - 1 if plan.adaptive else plan.M
        record.attrs |= {"k": plan.k, "M": "adaptive" if plan.adaptive else plan.M, "steps": self.integrator.steps}
        plain_steps = float(np.ceil(np.diff([0, *self.targets]) / dt - 1e-9).sum())
        record.put("gain/nominal", "", nominal_gain(plan.k, jump, len(self.method.weights) if jump else 1))
        record.put("gain/work", "", plain_steps / self.integrator.cost)
        plain_seconds, estimated = self._plain_seconds(plain_steps)
        record.put("gain/wall", "", plain_seconds / self.stepping_seconds, estimated=int(estimated))

    def _plain_seconds(self, steps: float) -> tuple[float, bool]:
        plain = PdeStepper(self.problem, str(self.problem.settings.discretization), 0, self.stepper.dt, "projected")

        def run(count: float) -> float:
            state = self.stepper.initial_state()
            with np.errstate(all="ignore"):
                for _ in range(0 if plain.leap(state, plain.dt, int(count)) else int(count)):
                    plain.burst(0.0, state)
            return count

        seconds = seconds_per_unit(run, 10) * steps
        if seconds > 0.5:
            return seconds, True
        started = time.perf_counter()
        run(steps)
        return time.perf_counter() - started, False
