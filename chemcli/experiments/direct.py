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

_ROWS = ("density", "signal")


class DirectRun(Trajectory):
    def __init__(self, session: Session) -> None:
        super().__init__(session)
        self.environment = Environment(self.problem, session.executor)
        self.simulation = CheckedDirect(self.environment, self.problem.settings.walk.count or 1, session.seed)
        self.starts = np.empty(0)  # of a sample. A checkpoint of format 1 has none, and its run goes on without

    @property
    def time(self) -> float:
        return self.simulation.time

    def start(self) -> None:
        self.simulation.lift()
        self.starts = self.simulation.main.population.sample()
        super().start()

    def step_toward(self, target: float) -> None:
        self.simulation.advance(target)

    def observe(self) -> Snapshot:
        snapshot: Snapshot = dict(zip(_ROWS, self.simulation.rows(), strict=False))
        if self.starts.size:
            squares = (self.simulation.main.population.sample() - self.starts) ** 2
            snapshot |= {"msd": squares.mean(), "msd_error": squares.std() / np.sqrt(max(squares.size - 1, 1))}
        return snapshot

    def state(self) -> dict[str, Any]:
        return self.simulation.save() | {"starts": self.starts} | nested("tally", self.environment.tally.save())

    def set_state(self, saved: dict[str, Any]) -> None:
        self.simulation.restore(saved)
        self.starts = saved.get("starts", self.starts)
        self.environment.tally = Tally.restore(part("tally", saved))

    def record(self) -> Record:
        record = super().record()
        unit = self.problem.scales.length_unit
        for name in ("msd", "msd_error") if unit and self.starts.size else ():
            record.variables[name].attrs["units"] = f"{unit}^2"
        return record

    def describe(self, record: Record) -> None:
        record.attrs["method"] = "direct"
        estimates = [
            self.simulation.estimate(save, np.array([snapshot[name] for name in _ROWS if name in snapshot]))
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
