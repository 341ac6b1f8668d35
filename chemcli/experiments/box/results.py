"""How the kinds in a box lay out their results."""

from __future__ import annotations

import itertools
from collections.abc import Sequence

import numpy as np

from chemcli.arrays import DENSITY, SIGNAL, Array
from chemcli.config.scaling import shown_times
from chemcli.config.settings import Settings
from chemcli.diagnostics.estimates import Estimate
from chemcli.experiments.trajectory import Snapshot, put_cumulative
from chemcli.macro.box.meshes import Meshes
from chemcli.problem.fronts import Front
from chemcli.problem.habitat import Habitat
from chemcli.storage.record import Record


def first_estimate(meshes: Meshes) -> Estimate:
    rows = meshes.first_rows
    return Estimate(rows, 0 * rows[DENSITY], 0.0, 0.0, absorbed=np.zeros(2 * meshes.habitat.box.dimension))


def snapshot_of(habitat: Habitat, found: Estimate, fractions: Array, parts: Sequence[str]) -> Snapshot:
    snapshot: Snapshot = {"density": found.rows[DENSITY], "density_error": found.bars, "error_estimate": found.total}
    snapshot |= {f"error_{name}": getattr(found, name) for name in parts}
    if habitat.settings.field:
        snapshot |= {"signal": found.rows[SIGNAL], "error_signal": found.signal}
    if habitat.growth or "absorb" in habitat.box.walls:
        snapshot["mass"] = (found.rows[DENSITY] * fractions).sum() * habitat.box.widths.prod()
    if "absorb" in habitat.box.walls:
        snapshot |= {"absorbed_by_wall": found.absorbed, "absorbed": found.absorbed.sum()}
    return snapshot


def put_box(record: Record, habitat: Habitat, fractions: Array) -> None:
    box = habitat.box
    record.attrs["boundary"] = " ".join(box.walls)
    for axis, centres in zip(box.axes, box.centres, strict=True):
        record.put(axis, axis, centres, units=habitat.scales.length_unit)
    if habitat.fluid.has_obstacles:
        record.put("fluid_fraction", " ".join(box.axes), fractions)


def trajectory_record(given: Settings, habitat: Habitat, fractions: Array, snapshots: list[Snapshot]) -> Record:
    """`given` are the settings in the user's units."""
    box = habitat.box
    scales = habitat.scales
    record = Record({"snapshot_variables": " ".join(snapshots[0])})
    record.put("time", "time", [0.0, *shown_times(given)][: len(snapshots)], units=scales.time_unit)
    put_box(record, habitat, fractions)
    for name, first in snapshots[0].items():
        dims = "wall" if name == "absorbed_by_wall" else " ".join(box.axes) if np.ndim(first) else ""
        unit = f"{scales.length_unit}^2" if name.startswith("msd") and scales.length_unit else ""
        record.put(name, f"time {dims}", [snapshot[name] for snapshot in snapshots], units=unit)
    if habitat.growth:
        _put_front(record, habitat, fractions)
    if box.dimension == 1 and given.uses_walkers:
        put_cumulative(record, box.faces[0], box.widths[0], given.estimator)
    return record


def _put_front(record: Record, habitat: Habitat, fractions: Array) -> None:
    front = Front(habitat, fractions)
    scales = habitat.scales
    positions = np.array([front.position(density) for density in record["density"]])
    shifts = [front.shift(*pair) for pair in zip(record["density"], record["density_error"], strict=True)]
    record.put("front_position", "time", positions, units=scales.length_unit)
    record.put(
        "front_error",
        "time",
        np.hypot(shifts, [front.reading_error(density) for density in record["density"]]),
        units=scales.length_unit,
    )
    speeds = np.append(np.nan, np.diff(positions) / np.diff(record["time"]))
    record.put("front_speed", "time", speeds, units=scales.time_unit and f"{scales.length_unit}/{scales.time_unit}")


def put_transport(record: Record, habitat: Habitat, rows: Array) -> None:
    """The rows are those of v and then of D. Without any, where no teeth answered, they are NaN."""
    box = habitat.box
    scales = habitat.scales
    names = [f"drift_{axis}" for axis in box.axes] + [
        f"diffusivity_{i}{j}" for i, j in itertools.product(box.axes, repeat=2)
    ]
    for name, row in zip(names, rows if rows.size else np.full((len(names), *box.shape), np.nan), strict=True):
        kind, _, axes = name.partition("_")
        if list(axes) == sorted(axes):  # the tensor is symmetric
            unit = scales.time_unit and f"{scales.length_unit}{'^2' * (kind == 'diffusivity')}/{scales.time_unit}"
            record.put(name, " ".join(box.axes), row / scales.clock, units=unit)
