"""The drift and the diffusion tensor that teeth measured, over a plane or the middle slices of a volume."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import EllipseCollection
from matplotlib.figure import Figure

from chemcli.arrays import Array
from chemcli.errors import InputError
from chemcli.storage.plots.maps import SOLID, Plane, fluid_only, grid_of, length_of, middle_slice, planes_of, show_map
from chemcli.storage.plots.style import Cases, label, literal, panels
from chemcli.storage.record import Record

_MARKS = 16  # arrows or ellipses, along the longer side
_MARK_SIZE = 0.8  # of the distance between two


def _component(record: Record, name: str, plane: Plane) -> Array:
    return middle_slice(record, fluid_only(record, record[name]), plane)[0]


def _marks(record: Record, plane: Plane) -> tuple[Any, Array, Array, float]:
    """Which cells get one, where those are, and the size of the largest."""
    spacing = max(length_of(record, axis) for axis in plane) / _MARKS
    steps = [max(1, round(spacing / length_of(record, axis) * record[axis].size)) for axis in plane]
    chosen = tuple(
        slice(min(step // 2, record[axis].size // 2), None, step) for step, axis in zip(steps, plane, strict=True)
    )
    x, y = np.meshgrid(*(record[axis][some] for axis, some in zip(plane, chosen, strict=True)), indexing="ij")
    return chosen, x, y, _MARK_SIZE * spacing


def coloured_map(axes: Axes, record: Record, values: Array, plane: Plane, text: str) -> None:
    image = show_map(axes, record, values, plane, cmap=colormaps["YlGnBu"].with_extremes(bad=SOLID), alpha=0.7)
    axes.figure.colorbar(image, ax=axes, label=text, shrink=0.8)


def _draw_drift(axes: Axes, record: Record, plane: Plane) -> None:
    across, up = (record[f"drift_{axis}"] for axis in plane)
    draw_vectors(axes, record, plane, (across, up), label(record, "drift_x", "drift |v|"))


def draw_vectors(axes: Axes, record: Record, plane: Plane, components: tuple[Array, Array], text: str) -> None:
    across, up = (middle_slice(record, fluid_only(record, each), plane)[0] for each in components)
    speed = np.hypot(across, up)
    coloured_map(axes, record, speed, plane, text)
    chosen, x, y, size = _marks(record, plane)
    if fastest := np.nanmax(speed, initial=0):
        axes.quiver(x, y, across[chosen], up[chosen], angles="xy", scale_units="xy", scale=fastest / size, pivot="mid")


def _draw_tensor(axes: Axes, record: Record, plane: Plane) -> None:
    """An ellipse has the shape into which a drop of cells spreads."""
    i, j = plane
    along, mixed, across = (_component(record, f"diffusivity_{pair}", plane) for pair in (i + i, i + j, j + j))
    mean = (along + across) / 2
    coloured_map(axes, record, mean, plane, label(record, "diffusivity_xx", "mean diffusivity"))
    chosen, x, y, size = _marks(record, plane)
    excess = np.hypot((along - across) / 2, mixed)
    widths, heights = (
        np.sqrt(np.abs(mean + sign * excess)[chosen] / np.nanmax(mean + excess, initial=1e-300)) for sign in (1, -1)
    )
    angles = np.degrees(np.arctan2(2 * mixed, along - across) / 2)[chosen]
    shown = np.isfinite(widths)
    places = np.column_stack([x[shown], y[shown]])
    look: dict[str, Any] = {"units": "xy", "facecolors": "none", "edgecolors": "k", "linewidths": 0.5}
    shapes = (size * widths[shown], size * heights[shown], angles[shown])
    axes.add_collection(EllipseCollection(*shapes, offsets=places, offset_transform=axes.transData, **look))


def draw_transport(cases: Cases, quantity: str) -> Figure:
    """Of the first run, at the last save that teeth answered."""
    name, record = next(iter(cases.items()))
    if np.isnan(record["drift_x"]).all():
        raise InputError(f"no teeth answered this run, so no {quantity} was measured; set walkers.method: coarse")
    planes = planes_of(record)
    if not planes:
        figure, (axes,) = panels(1)
        stored = "drift_x" if quantity == "drift" else "diffusivity_xx"
        axes.plot(record["x"], record[stored])
        axes.set(xlabel=label(record, "x", "x"), ylabel=label(record, stored, quantity), title=literal(name))
        return figure
    figure, grid = grid_of(record, len(planes), 3)
    for axes, plane in zip(grid, planes, strict=True):
        (_draw_drift if quantity == "drift" else _draw_tensor)(axes, record, plane)
        axes.set_title((literal(name) + middle_slice(record, record["drift_x"], plane)[1]).strip(", "))
    return figure
