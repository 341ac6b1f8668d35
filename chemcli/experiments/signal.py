"""kind: signal. The signal and its two derivatives, as the other kinds will see them."""

from __future__ import annotations

import numpy as np

from chemcli.config.scaling import shown_times
from chemcli.experiments.base import SingleSlice
from chemcli.experiments.trajectory import put_positions
from chemcli.storage.record import Record


class SignalRun(SingleSlice):
    def compute(self, record: Record) -> None:
        problem = self.session.problem
        put_positions(record, problem, at_nodes=True)
        varies = problem.signal.varies
        if varies:
            record.put("time", "time", [0.0, *shown_times(self.session.settings)], units=problem.scales.time_unit)
        jet = problem.signal.jet(record["x"], np.array([0, *problem.settings.times])[:, None] if varies else 0.0)
        for name, values in zip(("signal", "signal_slope", "signal_curvature"), jet, strict=True):
            record.put(name, "time x" if varies else "x", values)
