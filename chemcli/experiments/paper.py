"""kind: coarse with scheme: paper."""

from __future__ import annotations

from typing import Any

from chemcli.arrays import DENSITY, nested, part
from chemcli.diagnostics.notices import Code
from chemcli.experiments.base import Session
from chemcli.experiments.trajectory import Snapshot, Trajectory
from chemcli.experiments.walker_gains import put_gains
from chemcli.micro.tally import Tally
from chemcli.paper.coarse_scheme import PaperStepper
from chemcli.paper.work import gain_parts
from chemcli.solvers.integrator import FixedIntegrator
from chemcli.solvers.methods import METHODS
from chemcli.storage.record import Record


class PaperRun(Trajectory):
    blow_up_remedy = "lower projective.M, or use scheme: accurate"

    def __init__(self, session: Session) -> None:
        super().__init__(session)
        projective = self.problem.settings.projective
        self.stepper = stepper = PaperStepper(self.problem, session.seed, session.executor)
        step = (stepper.k + 1 + int(projective.M or 0)) * stepper.dt
        self.integrator = FixedIntegrator(stepper, METHODS[str(projective.method)], stepper.initial_state(), step)
        if stepper.kernel_model.memory > stepper.walk.healing * stepper.dt:
            session.warn(Code.SHORT_HEALING)

    @property
    def time(self) -> float:
        return self.integrator.time

    def step_toward(self, target: float) -> None:
        self.integrator.advance(target)
        self.warn_if_negative(self.integrator.state[DENSITY], Code.NEGATIVE_IN_PAPER_SCHEME)

    def observe(self) -> Snapshot:
        return dict(zip(("density", "signal"), self.integrator.state, strict=False))

    def state(self) -> dict[str, Any]:
        return self.integrator.save() | {"bursts": self.stepper.bursts} | nested("tally", self.stepper.tally.save())

    def set_state(self, saved: dict[str, Any]) -> None:
        self.integrator.restore(saved)
        self.stepper.bursts = saved["bursts"]
        self.stepper.tally = Tally.restore(part("tally", saved))

    def describe(self, record: Record) -> None:
        projective = self.problem.settings.projective
        record.attrs |= {"scheme": "paper", "k": projective.k, "M": projective.M, "steps": self.integrator.steps}
        put_gains(self, record, self.integrator.cost, self.stepper.tally, gain_parts(self.problem))
