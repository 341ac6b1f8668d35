"""kind: direct in a box."""

from __future__ import annotations

from typing import Any

import numpy as np

from chemcli.diagnostics.notices import Code
from chemcli.experiments.base import Experiment, Session
from chemcli.experiments.box.results import snapshot_of, trajectory_record
from chemcli.experiments.trajectory import Snapshot, stored_snapshots
from chemcli.micro.swimmers.checked import CheckedSwimmers, Histogram
from chemcli.micro.swimmers.scene import Scene
from chemcli.micro.swimmers.simulation import Tracks
from chemcli.storage.record import Record


class DirectInBox(Experiment):
    def __init__(self, session: Session) -> None:
        super().__init__(session)
        self.scene = Scene(session.pacing)
        self.habitat = habitat = self.scene.habitat
        self.box = habitat.box
        self.targets = habitat.settings.times
        self.count = habitat.settings.walk.count or 1
        self.fractions = habitat.fluid.fractions(self.box)
        histogram = Histogram(habitat, self.fractions)
        self.swimmers = CheckedSwimmers(
            self.scene, session.executor, self.count, session.seed, histogram, self.box, True
        )
        self.main = self.swimmers.main
        self.snapshots: list[Snapshot] = []

    def start(self) -> None:
        self.swimmers.lift()
        self.snapshots.append(self._observe())

    def advance(self) -> None:
        target = self.targets[len(self.snapshots) - 1]
        self.swimmers.advance(target)
        if self.swimmers.time >= target:
            self.snapshots.append(self._observe())
        self._take_stock()

    def _take_stock(self) -> None:
        self.done = len(self.snapshots) > len(self.targets)
        self.progress = self.swimmers.time / self.targets[-1]

    def _observe(self) -> Snapshot:
        parts = ("noise", "discretization") if self.swimmers.companions else ()
        snapshot = snapshot_of(self.habitat, self.swimmers.estimate(), self.fractions, parts)
        if self.main.colony is None:
            snapshot["msd"], snapshot["msd_error"] = self.main.population.squared_displacement()
        return snapshot

    def save(self) -> dict[str, Any]:
        return self.swimmers.save()

    def restore(self, record: Record) -> None:
        self.swimmers.restore(record.checkpoint)
        self.snapshots = stored_snapshots(record)
        if self.main.tracks:
            self.main.tracks.points = list(np.transpose([record[f"track_{axis}"] for axis in self.box.axes], (2, 0, 1)))
        self._take_stock()

    def record(self) -> Record:
        record = trajectory_record(self.session.settings, self.habitat, self.fractions, self.snapshots)
        record.attrs["method"] = "direct"
        if self.main.colony:
            scales = self.habitat.scales
            record.put("resampling_began", "", self.main.colony.resampled_at * scales.clock, units=scales.time_unit)
        if self.main.tracks:
            self._put_tracks(record, self.main.tracks)
        if self.done:
            self._describe(record)
        return record

    def _put_tracks(self, record: Record, tracks: Tracks) -> None:
        scales = self.habitat.scales
        times = np.arange(len(tracks.points)) * (tracks.every * scales.clock)
        record.put("track_time", "track_time", times, units=scales.time_unit)
        for axis, rows in zip(self.box.axes, np.transpose(tracks.points, (1, 2, 0)), strict=True):
            record.put(f"track_{axis}", "track track_time", rows, units=scales.length_unit)

    def _describe(self, record: Record) -> None:
        work = self.main.tally.time if self.main.colony else self.count * self.targets[-1]
        record.put("work", "", work, long_name="walkers × model time simulated")
        record.put("gain/work", "", 1.0)
        record.put("gain/nominal", "", 1.0)
        record.put("gain/wall", "", 1.0, estimated=0)
        if not self.swimmers.companions:  # these are independent walkers, so no fewer would reach their error
            record.put("gain/equal_error", "", 1.0, basis="error_estimate")
        if not self.scene.is_thinned:
            clamped = self.main.tally.clamped_fraction
            record.put("clamped_fraction", "", clamped, long_name="share of time with γ held at zero")
        elif self.main.field and self._steepest_saved_slope() > 1:
            self.session.warn(Code.SLOPE_SATURATED)
        self.session.add(self.main.tally.notices())
        if not self.scene.flight.is_vectorised:
            self.session.warn(Code.NOT_VECTORISED)

    def _steepest_saved_slope(self) -> float:
        field = self.main.field
        assert field is not None
        return max(field.as_grid(snapshot["signal"][field.is_wet]).steepest for snapshot in self.snapshots)
