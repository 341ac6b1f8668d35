"""What every kind that steps through time shares: saves, the reference, errors and the last good state."""

from __future__ import annotations

import time
from abc import abstractmethod
from typing import TYPE_CHECKING, Any

import numpy as np

from chemcli.arrays import Array, nested, part, relative_error
from chemcli.config.scaling import shown_times
from chemcli.diagnostics.notices import Code
from chemcli.errors import RunError
from chemcli.experiments.base import Experiment, Session
from chemcli.experiments.cautions import field_notices
from chemcli.problem.problem import Problem
from chemcli.solvers.integrator import BlowUp
from chemcli.storage.record import Record

if TYPE_CHECKING:
    from chemcli.macro.reference import Reference

ROUGH_REFERENCE = 1e-3
_ROUNDING = 1e-9  # of the largest density
Snapshot = dict[str, Any]  # profiles over x, and single numbers


def put_positions(record: Record, problem: Problem, at_nodes: bool) -> None:
    mesh = problem.mesh
    record.put("x", "x", mesh.edges if at_nodes else mesh.centres, units=problem.scales.length_unit)


def put_cumulative(record: Record, edges: Array, dx: float, estimators: tuple[str, ...]) -> None:
    """For walkers on a line: the paper's C, from which plots estimate the density."""
    record.put("edge", "edge", edges, units=record.unit("x"))
    record.put("cumulative", "time edge", np.insert(np.cumsum(record["density"], axis=1) * dx, 0, 0, axis=1))
    record.attrs["estimator"] = " ".join(estimators)


def stored_snapshots(record: Record) -> list[Snapshot]:
    names = record.attrs["snapshot_variables"].split()
    return [{name: record[name][row] for name in names} for row in range(record["time"].size)]


class Trajectory(Experiment):
    at_nodes = False
    blow_up_remedy = "lower projective.M"

    def __init__(self, session: Session) -> None:
        super().__init__(session)
        self.problem = session.problem
        self.targets = self.problem.settings.times
        self.snapshots: list[Snapshot] = []
        self.last_good: Snapshot | None = None
        self.stepping_seconds = 0.0  # without the saves, which plain simulation would need as well
        self.wants_reference = self.problem.settings.reference and self.problem.has_reference
        self.reference: Reference | None = None

    @property
    def has_every_save(self) -> bool:
        """If so, and the run is not done, its last slice is the reference solution."""
        return len(self.snapshots) > len(self.targets)

    @property
    def has_long_slices(self) -> bool:
        return self.has_every_save

    @property
    def activity(self) -> str:
        return "reference" if self.has_every_save else "solve"

    @property
    @abstractmethod
    def time(self) -> float: ...

    @abstractmethod
    def step_toward(self, target: float) -> None: ...

    @abstractmethod
    def observe(self) -> Snapshot: ...

    @abstractmethod
    def state(self) -> dict[str, Any]: ...

    @abstractmethod
    def set_state(self, saved: dict[str, Any]) -> None: ...

    @abstractmethod
    def describe(self, record: Record) -> None:
        """Add the gains, and whatever else this kind knows, to the record of a finished run."""

    def start(self) -> None:
        self.snapshots.append(self.observe())

    def advance(self) -> None:
        if self.has_every_save:
            self._solve_reference()
            self.done = True
            return
        target = self.targets[len(self.snapshots) - 1]
        started = time.perf_counter()
        try:
            self.step_toward(target)
        except BlowUp as error:
            self.last_good = self.observe()
            when = f"t = {self.time * self.problem.scales.clock:.6g} {self.problem.scales.time_unit}".strip()
            raise RunError(
                f"{error} after {when}; the last good state is kept. To prevent it, {self.blow_up_remedy}"
            ) from None
        self.stepping_seconds += time.perf_counter() - started
        if self.time >= target:
            self.snapshots.append(self.observe())
        self._take_stock()

    def _take_stock(self) -> None:
        self.done = self.has_every_save and not self.wants_reference
        self.progress = self.time_reached() / self.targets[-1]

    def time_reached(self) -> float:
        """For the progress bar."""
        return self.time

    def save(self) -> dict[str, Any]:
        return nested("run", self.state())

    def restore(self, record: Record) -> None:
        self.set_state(part("run", record.checkpoint))
        self.stepping_seconds = record.attrs["stepping_seconds"]
        self.snapshots = stored_snapshots(record)
        self._take_stock()

    def record(self) -> Record:
        problem = self.problem
        record = Record({"snapshot_variables": " ".join(self.snapshots[0])})
        record.attrs["stepping_seconds"] = self.stepping_seconds
        times = [0.0, *shown_times(self.session.settings)][: len(self.snapshots)]
        record.put("time", "time", times, units=problem.scales.time_unit)
        put_positions(record, problem, self.at_nodes)
        for name, first in self.snapshots[0].items():
            record.put(name, "time x" if np.ndim(first) else "time", [snapshot[name] for snapshot in self.snapshots])
        if not self.at_nodes:
            put_cumulative(record, problem.mesh.edges, problem.mesh.dx, problem.settings.estimator)
        if self.last_good is not None:
            record.put("last_good_time", "", self.time * problem.scales.clock, units=problem.scales.time_unit)
            record.put("last_good_density", "x", self.last_good["density"])
        if self.done:
            if problem.field:
                self.session.add(field_notices(problem, record["x"], record["signal"], record["density"]))
            self.add_reference(record)
            self.describe(record)
        return record

    def _solve_reference(self) -> None:
        from chemcli.macro.reference import reference_solution

        try:
            journal = self.session.executor.journal
            self.reference = reference_solution(self.problem, self.targets, self.at_nodes, journal)
        except RunError:
            self.reference = None

    def add_reference(self, record: Record) -> None:
        reference = self.reference
        if reference is None:
            if self.wants_reference:
                self.session.warn(Code.NO_REFERENCE)
            return
        record.put("reference", "time x", reference.density, accuracy=reference.accuracy)
        record.put("error", "time", relative_error(record["density"], reference.density))
        if reference.signal is not None:
            record.put("reference_signal", "time x", reference.signal)
        if reference.accuracy > max(ROUGH_REFERENCE, record["error"].max() / 10):
            self.session.warn(Code.ROUGH_REFERENCE, accuracy=reference.accuracy)

    def warn_if_negative(self, density: Array, code: Code) -> None:
        """Once, with the time and the place."""
        if density.min() < -_ROUNDING * density.max() and not self.session.has([code]):
            mesh = self.problem.mesh
            scales = self.problem.scales
            x = (mesh.edges if self.at_nodes else mesh.centres)[density.argmin()]
            time = f"{self.time * scales.clock:.6g} {scales.time_unit}".strip()
            self.session.warn(code, time=time, x=f"{x:.4g} {scales.length_unit}".strip())
