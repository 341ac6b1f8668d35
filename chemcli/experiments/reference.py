"""kind: pde with discretization: reference."""

from __future__ import annotations

import numpy as np

from chemcli.config.scaling import shown_times
from chemcli.diagnostics.notices import Code
from chemcli.experiments.base import SingleSlice
from chemcli.experiments.cautions import field_notices
from chemcli.experiments.trajectory import ROUGH_REFERENCE, put_positions
from chemcli.macro.reference import reference_solution
from chemcli.storage.record import Record


class ReferenceRun(SingleSlice):
    def compute(self, record: Record) -> None:
        problem = self.session.problem
        reference = reference_solution(
            problem, problem.settings.times, at_nodes=True, journal=self.session.executor.journal
        )
        record.put("time", "time", [0.0, *shown_times(self.session.settings)], units=problem.scales.time_unit)
        put_positions(record, problem, at_nodes=True)
        record.put("density", "time x", reference.density)
        record.put("reference", "time x", reference.density, accuracy=reference.accuracy)
        record.put("error", "time", np.zeros(len(reference.density)))
        record.put("error_estimate", "time", reference.accuracy * (record["time"] > 0))
        if reference.signal is not None:
            record.put("signal", "time x", reference.signal)
            self.session.add(field_notices(problem, record["x"], reference.signal, reference.density))
        if reference.accuracy > ROUGH_REFERENCE:
            self.session.warn(Code.ROUGH_REFERENCE, accuracy=reference.accuracy)
