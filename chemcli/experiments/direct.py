"""kind: direct."""

from __future__ import annotations

from typing import Any

import numpy as np

from chemcli.arrays import nested, part
from chemcli.diagnostics.notices import Code
from chemcli.experiments.base import Session
from chemcli.experiments.trajectory import Snapshot, Trajectory
from chemcli.experiments.walker_gains import put_gains
from chemcli.micro.checked import CheckedDirect
from chemcli.micro.environment import Environment
from chemcli.micro.tally import Tally
from chemcli.problem.resolving import halvings_to_hold
from chemcli.storage.record import Record


class DirectRun(Trajectory):
    def __init__(self, session: Session) -> None:
        super().__init__(session)
        self.environment = Environment(self.problem, session.executor)
        self.simulation = CheckedDirect(self.environment, self.problem.settings.walk.count or 1, session.seed)

    @property
    def time(self) -> float:
        return self.simulation.time

    def start(self) -> None:
        self.simulation.lift()
        super().start()

    def step_toward(self, target: float) -> None:
        self.simulation.advance(target)

    def observe(self) -> Snapshot:
        return dict(zip(("density", "signal"), self.simulation.rows(), strict=False))

    def state(self) -> dict[str, Any]:
        return self.simulation.save() | nested("tally", self.environment.tally.save())

    def set_state(self, saved: dict[str, Any]) -> None:
        self.simulation.restore(saved)
        self.environment.tally = Tally.restore(part("tally", saved))

    def describe(self, record: Record) -> None:
        record.attrs["method"] = "direct"
        estimates = [
            self.simulation.estimate(save, np.array(list(snapshot.values())))
            for save, snapshot in enumerate(self.snapshots)
        ]
        record.put("density_error", "time x", [estimate.bars for estimate in estimates])
        record.put("error_estimate", "time", [estimate.total for estimate in estimates])
        if self.problem.field:
            record.put("error_noise", "time", [estimate.noise for estimate in estimates])
            record.put("error_discretization", "time", [estimate.discretization for estimate in estimates])
            record.put("error_signal", "time", [estimate.signal for estimate in estimates])
            if halvings_to_hold(self.problem, self.problem.mesh.n, 1):
                self.session.warn(Code.FIELD_UNRESOLVED)
        put_gains(self, record, self.simulation.count * self.time, self.environment.tally, None)
