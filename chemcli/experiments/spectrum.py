"""kind: spectrum. With `times`, a projective trajectory is stored beside the spectrum."""

from __future__ import annotations

from typing import Any

from chemcli.diagnostics.notices import Code
from chemcli.experiments.base import Experiment, Session
from chemcli.experiments.pde_plan import scheme_of
from chemcli.paper.spectra import spectrum
from chemcli.storage.record import Record


class SpectrumRun(Experiment):
    def __init__(self, session: Session) -> None:
        super().__init__(session)
        self.trajectory: Experiment | None = None
        if session.settings.times:
            from chemcli.experiments.pde import PdeRun

            self.trajectory = PdeRun(session)

    @property
    def has_long_slices(self) -> bool:
        return self.trajectory is not None and self.trajectory.has_long_slices

    @property
    def activity(self) -> str:
        return self.trajectory.activity if self.trajectory else "solve"

    def start(self) -> None:
        if self.trajectory:
            self.trajectory.start()

    def advance(self) -> None:
        if self.trajectory and not self.trajectory.done:
            self.trajectory.advance()
        self.done = self.trajectory is None or self.trajectory.done
        self.progress = self.trajectory.progress if self.trajectory else 1.0

    def save(self) -> dict[str, Any]:
        return self.trajectory.save() if self.trajectory else {}

    def restore(self, record: Record) -> None:
        if self.trajectory:
            self.trajectory.restore(record)

    def record(self) -> Record:
        record = self.trajectory.record() if self.trajectory else Record()
        problem = self.session.problem
        scheme = scheme_of(problem)
        projective = problem.settings.projective
        scales = problem.scales
        k = record.attrs.get("k", 1 if projective.k is None else projective.k)
        values = spectrum(scheme.discretization, scheme.bias, scheme.epsilon) / scales.clock
        limit = scheme.largest_M(k)
        for name, part in (("real", values.real), ("imag", values.imag)):
            record.put(f"eigenvalue_{name}", "mode", part, units=scales.time_unit and f"1/{scales.time_unit}")
        record.put("max_stable_M", "", -1 if limit is None else limit, flux=scheme.flux)
        record.put("epsilon", "", scheme.epsilon)
        record.put("dt", "", scheme.dt * scales.clock, units=scales.time_unit)
        record.attrs |= {"k": k, "method": scheme.method}
        record.attrs.setdefault("M", projective.M if isinstance(projective.M, int) else limit or 0)
        if scheme.own_growth > 0:
            self.session.warn(Code.MESH_UNSTABLE)
        if limit is None:
            self.session.warn(Code.PLAIN_STEPS_UNSTABLE)
        return record
