"""Results in a plane or a volume: maps, slices, tracks, the mean squared displacement, and animations."""

from __future__ import annotations

import itertools
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.animation import PillowWriter
from matplotlib.axes import Axes
from matplotlib.colors import Normalize, PowerNorm
from matplotlib.figure import Figure

from chemcli.arrays import Array
from chemcli.config.settings import AXES
from chemcli.storage.plots.style import Cases, label, line, literal, panels, shared_legend, spaced_sample
from chemcli.storage.record import Record, saves_of

_TITLES = {"density": "density N", "signal": "signal S"}
_COLOURS = {"density": "viridis", "signal": "cividis"}
SOLID = "0.85"
_MOSTLY_SOLID = 0.2  # of the most fluid that any cell has. A sliver's density is mostly noise
_CROWDED = 20  # a peak this many times the mean would leave the rest of a linear scale dark
_MOST_MAPS = 6
_MOST_ROWS = 4
_MOST_TRACKS = 24
_MOST_FRAMES = 200
_FRAMES_A_SECOND = 6
_FRAME_DPI = 100
Plane = tuple[str, str]


def _axes_of(record: Record) -> list[str]:
    return [axis for axis in AXES if axis in record]


def planes_of(record: Record) -> list[Plane]:
    return list(itertools.combinations(_axes_of(record), 2))


def length_of(record: Record, axis: str) -> float:
    return float(record[axis][0] + record[axis][-1])


def _when(record: Record, row: int) -> str:
    if "time" not in record:
        return "steady state"
    return f"t = {record['time'][row]:.4g} {literal(record.unit('time'))}".strip()


def fluid_only(record: Record, values: Array) -> Array:
    if "fluid_fraction" not in record:
        return values
    return np.where(record["fluid_fraction"] > _MOSTLY_SOLID * record["fluid_fraction"].max(), values, np.nan)


def middle_slice(record: Record, values: Array, plane: Plane) -> tuple[Array, str]:
    """Through the middle of a volume, and where that is in words."""
    for index, axis in enumerate(_axes_of(record)):
        if axis not in plane:
            middle = record[axis].size // 2
            return values.take(middle, index), f", {axis} = {record[axis][middle]:.3g}"
    return values, ""


def _frame(axes: Axes, record: Record, plane: Plane) -> None:
    across, up = plane
    is_a_strip = not 1 / 8 < length_of(record, up) / length_of(record, across) < 8
    axes.set(
        xlabel=label(record, across, across), ylabel=label(record, up, up), aspect="auto" if is_a_strip else "equal"
    )


def show_map(axes: Axes, record: Record, values: Array, plane: Plane, **look: Any) -> Any:
    extent = (0, length_of(record, plane[0]), 0, length_of(record, plane[1]))
    image = axes.imshow(values.T, origin="lower", extent=extent, interpolation="nearest", **look)
    _frame(axes, record, plane)
    return image


def _look(quantity: str, shown: list[Array]) -> dict[str, Any]:
    """One scale for all the maps."""
    values = np.concatenate([each[np.isfinite(each)] for each in shown])
    values = values if values.size else np.zeros(1)
    is_crowded = values.min() >= 0 and values.max() > _CROWDED * values.mean()
    scale = PowerNorm(1 / 3, 0, values.max()) if is_crowded else Normalize(values.min(), values.max())
    return {"norm": scale, "cmap": colormaps[_COLOURS[quantity]].with_extremes(bad=SOLID)}


def grid_of(record: Record, count: int, columns: int) -> tuple[Figure, list[Axes]]:
    shape = float(np.clip(length_of(record, "y") / length_of(record, "x"), 0.35, 1.3))
    return panels(count, columns, height=2.5 * shape + 0.6)


def draw_maps(cases: Cases, quantity: str) -> Figure:
    """One run at several times, or several runs at their last."""
    first = next(iter(cases.values()))
    cases = {name: case for name, case in cases.items() if planes_of(case) == planes_of(first)}
    planes = planes_of(first)
    most = _MOST_MAPS if len(planes) == 1 else _MOST_ROWS
    if len(cases) == 1:
        views = [
            (name, first, row)
            for name in cases
            for row in spaced_sample(list(range(len(saves_of(first, quantity)))), most)
        ]
    else:
        views = [(name, case, -1) for name, case in spaced_sample(list(cases.items()), 2 * most)]
    slices = [
        (name, case, row, plane, *middle_slice(case, fluid_only(case, saves_of(case, quantity)[row]), plane))
        for name, case, row in views
        for plane in planes
    ]
    figure, grid = grid_of(first, len(slices), 3)
    look = _look(quantity, [values for *_, values, _ in slices])
    for axes, (name, case, row, plane, values, place) in zip(grid, slices, strict=True):
        image = show_map(axes, case, values, plane, **look)
        axes.set_title("\n".join(filter(None, [literal(name), _when(case, row) + place])))
    figure.colorbar(image, ax=grid, label=_TITLES[quantity], shrink=0.8)
    return figure


def write_animation(record: Record, quantity: str, path: Path) -> None:
    """A GIF with a frame for each saved time."""
    planes = planes_of(record)
    rows = spaced_sample(list(range(record["time"].size)), _MOST_FRAMES)
    frames = [
        [middle_slice(record, fluid_only(record, record[quantity][row]), plane) for plane in planes] for row in rows
    ]
    figure, grid = grid_of(record, len(planes), 3)
    look = _look(quantity, [values for frame in frames for values, _ in frame])
    images = [
        show_map(axes, record, values, plane, **look)
        for axes, plane, (values, _) in zip(grid, planes, frames[0], strict=True)
    ]
    figure.colorbar(images[0], ax=grid, label=_TITLES[quantity], shrink=0.8)
    writer = PillowWriter(fps=_FRAMES_A_SECOND)
    with writer.saving(figure, path, _FRAME_DPI):
        for row, frame in zip(rows, frames, strict=True):
            for axes, image, (values, place) in zip(grid, images, frame, strict=True):
                image.set_data(values.T)
                axes.set_title(_when(record, row) + place)
            writer.grab_frame()
            figure.set_layout_engine("none")  # or the maps would jitter as the titles change


def draw_tracks(cases: Cases) -> Figure:
    """Of the first run. Along a periodic axis a track goes on beyond the box."""
    name, record = next(iter(cases.items()))
    planes = planes_of(record)
    figure, grid = grid_of(record, len(planes), 3) if planes else panels(1)
    count = min(len(record["track_x"]), _MOST_TRACKS)
    for axes, plane in zip(grid, planes, strict=False):
        if "fluid_fraction" in record and len(planes) == 1 and np.ptp(record["fluid_fraction"]):
            show_map(axes, record, 1 - record["fluid_fraction"], plane, cmap="Greys", vmin=0, vmax=3)
        across, up = (record[f"track_{axis}"][:count] for axis in plane)
        axes.plot(across.T, up.T, linewidth=0.6)
        axes.plot(across[:, 0], up[:, 0], "k.", markersize=3)
        axes.update_datalim([(0, 0), (length_of(record, plane[0]), length_of(record, plane[1]))])
        _frame(axes, record, plane)
    if not planes:
        grid[0].plot(record["track_time"], record["track_x"][:count].T, linewidth=0.6)
        grid[0].set(xlabel=label(record, "time", "t"), ylabel=label(record, "x", "x"))
    grid[0].set_title(", ".join(filter(None, [literal(name), f"{count} tracks"])))
    return figure


def draw_displacement(cases: Cases) -> Figure:
    figure, (axes,) = panels(1)
    for index, (name, case) in enumerate(cases.items()):
        look: dict[str, Any] = line(index, len(cases)) | {"label": literal(name) or None}
        axes.errorbar(case["time"], case["msd"], case["msd_error"], marker=".", **look)
        axes.set(xlabel=label(case, "time", "t"), ylabel=label(case, "msd", "mean squared displacement"))
    shared_legend(figure)
    return figure
