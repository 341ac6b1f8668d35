"""kind: direct, for swimmers: in a plane or a volume, or on a line with more than plain walkers and reflecting walls.

The error estimate is that of `micro/checked.py`: counting noise, and with a field three small companions on finer
cells. Its norms weigh each cell by its fluid, since a sliver at a wall has a noisy density but holds almost nothing.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from chemcli.arrays import TINY, Array, nested, part
from chemcli.config.scaling import shown_times
from chemcli.diagnostics.estimates import relative_signal_size
from chemcli.diagnostics.notices import Code
from chemcli.experiments.base import Experiment, Session
from chemcli.experiments.trajectory import Snapshot, put_cumulative, stored_snapshots
from chemcli.micro.checked import COMPANION_SHARE, COMPANIONS, noise_and_discretization
from chemcli.micro.swimmers.scene import Scene
from chemcli.micro.swimmers.simulation import SwimmerSimulation, Tracks, field_on
from chemcli.storage.record import Record


class SwimmersRun(Experiment):
    def __init__(self, session: Session) -> None:
        super().__init__(session)
        self.scene = Scene(session.pacing)
        self.habitat = habitat = self.scene.habitat
        self.box = habitat.box
        self.targets = habitat.settings.times
        self.count = habitat.settings.walk.count or 1
        field = field_on(habitat, self.box)
        self.main = SwimmerSimulation(self.scene, session.executor, self.count, session.seed, field, tracked=True)
        finer_field = field_on(habitat, self.box.refined(2))
        companion_count = math.ceil(self.count * COMPANION_SHARE)
        self.companions = [
            SwimmerSimulation(
                self.scene, session.executor, companion_count, f"{session.seed}/companion {number}", finer_field
            )
            for number in range(COMPANIONS if finer_field else 0)
        ]
        self.simulations = [self.main, *self.companions]
        self.fractions = habitat.fluid.fractions(self.box)
        self.snapshots: list[Snapshot] = []

    def start(self) -> None:
        for simulation in self.simulations:
            simulation.lift()
        self.snapshots.append(self._observe())

    def advance(self) -> None:
        target = self.targets[len(self.snapshots) - 1]
        min(self.simulations, key=lambda simulation: simulation.time).advance(target)
        if all(simulation.time >= target for simulation in self.simulations):
            self.snapshots.append(self._observe())
        self._take_stock()

    def _take_stock(self) -> None:
        self.done = len(self.snapshots) > len(self.targets)
        self.progress = min(simulation.time for simulation in self.simulations) / self.targets[-1]

    def _density_of_one(self, simulation: SwimmerSimulation) -> Array:
        volumes = self.fractions * self.box.widths.prod()
        return np.divide(simulation.mass_of_each, volumes, out=np.zeros(volumes.shape), where=volumes > 0)

    def _observe(self) -> Snapshot:
        population = self.main.population
        counts = population.restrict(self.box)
        of_one = self._density_of_one(self.main)
        snapshot: Snapshot = {"density": counts * of_one}
        snapshot["msd"], snapshot["msd_error"] = population.squared_displacement()
        if "absorb" in self.box.walls:
            snapshot["mass"] = counts.sum() * self.main.mass_of_each
            snapshot["absorbed_by_wall"] = population.absorbed() * self.main.mass_of_each
            snapshot["absorbed"] = snapshot["absorbed_by_wall"].sum()
        return snapshot | self._errors(snapshot["density"], np.sqrt(counts * (1 - counts / self.count)) * of_one)

    def _errors(self, density: Array, counting: Array) -> Snapshot:
        weights = np.sqrt(self.fractions)
        # Noise adds its own square to that of the density, which would hide how large it is in a sparse count.
        squares = ((density * weights) ** 2).sum()
        size = math.sqrt(max(squares - ((counting * weights) ** 2).sum(), squares / self.count, TINY))

        def relative(errors: Array) -> float:
            return float(np.linalg.norm(errors * weights) / size) if squares else math.nan

        if not self.companions:
            return {"density_error": counting, "error_estimate": relative(counting)}
        ratio = self.companions[0].population.count / self.count

        def compare(main: Array, others: list[Array], least_noise: Array) -> Array:
            parts = noise_and_discretization(main * weights, np.array(others) * weights, least_noise * weights, ratio)
            return np.asarray(parts / np.maximum(weights, TINY))

        densities = [each.population.restrict(self.box) * self._density_of_one(each) for each in self.companions]
        noise, discretization = compare(density, densities, counting)
        signal = self.main.signal_on(self.box)
        signal_bars = np.hypot(*compare(signal, [each.signal_on(self.box) for each in self.companions], 0 * signal))
        first_signal = self.snapshots[0]["signal"] if self.snapshots else signal
        return {
            "signal": signal,
            "density_error": np.hypot(noise, discretization),
            "error_estimate": relative(np.hypot(noise, discretization)),
            "error_noise": relative(noise),
            "error_discretization": relative(discretization),
            "error_signal": relative_signal_size(signal_bars * weights, signal * weights, first_signal * weights),
        }

    def save(self) -> dict[str, Any]:
        saved = nested("run", self.main.save())
        for number, companion in enumerate(self.companions):
            saved |= nested(f"companion{number}", companion.save())
        return saved

    def restore(self, record: Record) -> None:
        self.main.restore(part("run", record.checkpoint))
        for number, companion in enumerate(self.companions):
            companion.restore(part(f"companion{number}", record.checkpoint))
        self.snapshots = stored_snapshots(record)
        if self.main.tracks:
            self.main.tracks.points = list(np.transpose([record[f"track_{axis}"] for axis in self.box.axes], (2, 0, 1)))
        self._take_stock()

    def record(self) -> Record:
        box = self.box
        scales = self.habitat.scales
        record = Record({"snapshot_variables": " ".join(self.snapshots[0]), "method": "direct"})
        record.attrs["boundary"] = " ".join(box.walls)
        times = [0.0, *shown_times(self.session.settings)][: len(self.snapshots)]
        record.put("time", "time", times, units=scales.time_unit)
        for axis, centres in zip(box.axes, box.centres, strict=True):
            record.put(axis, axis, centres, units=scales.length_unit)
        space = " ".join(box.axes)
        for name, first in self.snapshots[0].items():
            dims = "wall" if name == "absorbed_by_wall" else space if np.ndim(first) else ""
            unit = f"{scales.length_unit}^2" if name.startswith("msd") and scales.length_unit else ""
            record.put(name, f"time {dims}", [snapshot[name] for snapshot in self.snapshots], units=unit)
        if self.habitat.fluid.has_obstacles:
            record.put("fluid_fraction", space, self.fractions)
        if box.dimension == 1:
            put_cumulative(record, box.faces[0], box.widths[0], self.session.settings.estimator)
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
        record.put("work", "", self.count * self.targets[-1], long_name="walkers × model time simulated")
        record.put("gain/work", "", 1.0)
        record.put("gain/nominal", "", 1.0)
        record.put("gain/wall", "", 1.0, estimated=0)
        if not self.companions:  # these are independent walkers, so no fewer would reach their error
            record.put("gain/equal_error", "", 1.0, basis="error_estimate")
        if not self.scene.is_thinned:
            clamped = self.main.tally.clamped_fraction
            record.put("clamped_fraction", "", clamped, long_name="share of time with γ held at zero")
        elif self.companions and self._steepest_saved_slope() > 1:
            self.session.warn(Code.SLOPE_SATURATED)
        self.session.add(self.main.tally.notices())
        if not self.scene.flight.is_vectorised:
            self.session.warn(Code.NOT_VECTORISED)

    def _steepest_saved_slope(self) -> float:
        field = self.main.field
        assert field is not None
        return max(field.as_grid(snapshot["signal"][field.is_wet]).steepest for snapshot in self.snapshots)
