"""kind: pde. Projective integration of a discretization."""

from __future__ import annotations

import time
from typing import Any

import numpy as np

from chemcli.diagnostics.gains import seconds_per_unit
from chemcli.diagnostics.notices import Code
from chemcli.experiments.base import Session
from chemcli.experiments.pde_plan import plan_steps
from chemcli.experiments.trajectory import Snapshot, Trajectory
from chemcli.paper.pde_stepper import DENSITY, SIGNAL, PdeStepper
from chemcli.paper.stability_region import nominal_gain
from chemcli.problem.resolving import hides_signal
from chemcli.problem.time_scale import TimeScale
from chemcli.solvers.adaptive import AdaptiveIntegrator
from chemcli.solvers.integrator import FixedIntegrator
from chemcli.solvers.methods import METHODS
from chemcli.storage.record import Record

_COMPILED_SLICE = 5e8  # nodes × inner steps
_STEP_OVERHEAD = 50  # in nodes
_PYTHON_SLICE = 200  # inner steps
_SIGNAL_SHARE = 0.1  # of a given signal's range, that may pass in one step
_LONGEST_TIMING = 0.5  # seconds. Plain stepping that would take longer is timed on a sample


class PdeRun(Trajectory):
    at_nodes = True

    def __init__(self, session: Session) -> None:
        super().__init__(session)
        problem = self.problem
        settings = problem.settings
        projective = settings.projective
        self.plan = plan = plan_steps(problem)
        session.add(plan.notices)
        self.stepper = PdeStepper(problem, str(settings.discretization), plan.k, projective.dt, str(projective.flux))
        self.method = METHODS[str(projective.method)]
        start = self.stepper.initial_state()
        self.adaptive = (
            AdaptiveIntegrator(self.stepper, self.method, start, settings.tolerance) if plan.adaptive else None
        )
        step = (plan.k + 1 + plan.M) * projective.dt
        self.integrator = self.adaptive or FixedIntegrator(self.stepper, self.method, start, step)
        self.time_scale = TimeScale(problem)
        share = float(self.stepper.widths @ start[DENSITY]) / problem.mass
        if abs(share - 1) > settings.tolerance:
            session.warn(Code.MASS_UNRESOLVED, share=share)
        if hides_signal(problem):
            session.warn(Code.SIGNAL_LEFT_OUT)
        is_compiled = problem.is_static and not plan.adaptive and not self.method.nodes
        inner_steps = _COMPILED_SLICE / (problem.mesh.n + _STEP_OVERHEAD) if is_compiled else _PYTHON_SLICE
        self.slice = max(1, int(inner_steps / (plan.k + 1)))
        self.stepper.derivative(0.0, start)  # loads the kernel before any timing starts

    @property
    def time(self) -> float:
        return self.integrator.time

    def step_toward(self, target: float) -> None:
        if self.adaptive is None:
            self.integrator.advance(target, self.slice)
            return
        for _ in range(self.slice):
            for_signal = self.time_scale.longest_step(self.time, _SIGNAL_SHARE)
            self.adaptive.max_step = min(self.plan.M * self.stepper.dt, for_signal)
            self.adaptive.advance(target)

    def observe(self) -> Snapshot:
        state = self.integrator.state
        self.warn_if_negative(state[DENSITY], Code.NEGATIVE_IN_PDE)
        return {"density": state[DENSITY]} | ({"signal": state[SIGNAL]} if self.problem.field else {})

    def state(self) -> dict[str, Any]:
        return self.integrator.save()

    def set_state(self, saved: dict[str, Any]) -> None:
        self.integrator.restore(saved)

    def describe(self, record: Record) -> None:
        plan = self.plan
        dt = self.stepper.dt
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
                if plain.leap(state, plain.dt, int(count)) is None:
                    for _ in range(int(count)):
                        plain.burst(0.0, state)
            return count

        seconds = seconds_per_unit(run, 10) * steps
        if seconds > _LONGEST_TIMING:
            return seconds, True
        started = time.perf_counter()
        run(steps)
        return time.perf_counter() - started, False
