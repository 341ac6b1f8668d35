"""What the kinetic method shows beside the density: the flux of cells, and their internal state."""

from __future__ import annotations

import numpy as np
from matplotlib.figure import Figure

from chemcli.arrays import TINY, Array
from chemcli.config.settings import AXES
from chemcli.storage.plots.maps import fluid_only, grid_of, middle_slice, planes_of
from chemcli.storage.plots.style import BLUE, Cases, label, line, literal, panels, shared_legend, spaced_sample
from chemcli.storage.plots.transport import coloured_map, draw_vectors
from chemcli.storage.record import Record, saves_of

_MOST_CURVES = 6


def _answered(record: Record) -> list[int]:
    """The output times that the kinetic method answered."""
    return [row for row, flux in enumerate(saves_of(record, "flux_x")) if np.isfinite(flux).any()]


def _when(record: Record, row: int) -> str:
    return (
        f"t = {record['time'][row]:.4g} {literal(record.unit('time'))}".strip() if "time" in record else "steady state"
    )


def _is_a_line(record: Record) -> bool:
    return all(record[axis].size == 1 for axis in AXES[1:] if axis in record)


def draw_flux(cases: Cases) -> Figure:
    """Of the first run: curves along a channel, or arrows at the last time."""
    record = next(iter(cases.values()))
    rows = _answered(record)
    if _is_a_line(record):
        figure, (axes,) = panels(1)
        shown = spaced_sample(rows[1:] or rows, _MOST_CURVES)
        for index, row in enumerate(shown):
            flux = saves_of(record, "flux_x")[row].ravel()
            axes.plot(record["x"], flux, label=_when(record, row), **line(index, len(shown)))
        axes.set(xlabel=label(record, "x", "x"), ylabel=label(record, "flux_x", "flux"))
        shared_legend(figure)
        return figure
    planes = planes_of(record)
    figure, grid = grid_of(record, len(planes), 3)
    for axes, plane in zip(grid, planes, strict=True):
        across, up = (saves_of(record, f"flux_{axis}")[rows[-1]] for axis in plane)
        draw_vectors(axes, record, plane, (across, up), label(record, "flux_x", "flux"))
        axes.set_title(_when(record, rows[-1]) + middle_slice(record, across, plane)[1])
    return figure


def _along_x(values: Array, density: Array) -> Array:
    """The mean over the cells at each x. The last axes of `values` are those of the density."""
    others = tuple(range(1 - density.ndim, 0))
    weights = np.where(np.isfinite(values), density, 0.0)
    totals = weights.sum(axis=others)
    return np.where(totals > 0, (np.nan_to_num(values) * weights).sum(axis=others) / np.maximum(totals, TINY), np.nan)


def draw_state(cases: Cases) -> Figure:
    """Of the first run at its last time: each variable's mean, and along x its departure from the adapted value."""
    record = next(iter(cases.values()))
    row = _answered(record)[-1]
    names = record.variables["state"].attrs["names"].split()
    density = saves_of(record, "density")[row]
    figure, grid = panels(2 * len(names), 2)
    for number, name in enumerate(names):
        of_mean, of_departure = grid[2 * number : 2 * number + 2]
        mean = saves_of(record, "state_mean")[row, number]
        if _is_a_line(record):
            of_mean.plot(record["x"], mean.ravel())
            of_mean.set(xlabel=label(record, "x", "x"), ylabel=f"mean {name}")
        else:
            plane = planes_of(record)[0]
            coloured_map(
                of_mean, record, middle_slice(record, fluid_only(record, mean), plane)[0], plane, f"mean {name}"
            )
        lowest, lower, median, upper, highest = _along_x(saves_of(record, "state_departure")[row, number], density)
        of_departure.fill_between(record["x"], lowest, highest, color=BLUE, alpha=0.2, lw=0, label="90% of cells")
        of_departure.fill_between(record["x"], lower, upper, color=BLUE, alpha=0.4, lw=0, label="half of them")
        of_departure.plot(record["x"], median, color=BLUE, label="median")
        of_departure.set(xlabel=label(record, "x", "x"), ylabel=f"{name} − adapted")
    figure.suptitle(_when(record, row))
    shared_legend(figure)
    return figure
