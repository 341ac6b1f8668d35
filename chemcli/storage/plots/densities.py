"""Profiles over x, and errors over time."""

from __future__ import annotations

import json
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from chemcli.storage.estimators import FORMULAS, estimate_density
from chemcli.storage.plots import style
from chemcli.storage.plots.style import Cases, label, line, literal, panels, shared_legend, spaced_sample
from chemcli.storage.record import Record

_ERRORS = {
    "error": "against the reference",
    "error_estimate": "own estimate",
    "error_noise": "noise",
    "error_discretization": "discretization",
    "error_closure": "closure",
}


def _method(record: Record) -> str:
    if "replicas" in record.attrs:
        return f"mean of {record.attrs['replicas']} replicas"
    if record.attrs.get("method") == "walkers":
        return "plain walkers"
    if record.attrs.get("method") == "kinetic":
        return "kinetic method"
    if "scheme" in record.attrs:
        return f"coarse, {record.attrs['scheme']} scheme"
    if "k" in record.attrs:
        return f"k = {record.attrs['k']}, M = {record.attrs['M']}"
    return {"direct": "direct simulation"}.get(record.attrs.get("kind", ""), "computed")


def _groups(cases: Cases) -> dict[str, Cases]:
    """With more than one thing varied, the last goes into the lines and the rest into the panels."""
    groups: dict[str, Cases] = {}
    for name, case in cases.items():
        swept = list(json.loads(case.attrs.get("swept", "{}")).items())
        last = "=".join(swept[-1]) if swept else ""
        if last and name.endswith(f",{last}"):
            groups.setdefault(name.removesuffix(f",{last}"), {})[last] = case
        else:
            groups.setdefault("", {})[name] = case
    return groups


def draw_profiles(cases: Cases, quantity: str = "density", estimators: list[str] | None = None) -> Figure:
    first = next(iter(cases.values()))
    estimators = estimators or first.attrs.get("estimator", "cell").split()
    estimators = estimators if quantity == "density" and "cumulative" in first else ["cell"]
    groups = _groups(cases)
    times = sorted({time for case in cases.values() for time in case["time"].tolist()})
    times = spaced_sample(times[1:] or times, max(2, style.MOST_PANELS // len(estimators) // len(groups)))
    views = [
        (group, time, name) for group in spaced_sample(list(groups), 6) for time in times[-12:] for name in estimators
    ]
    figure, grid = panels(len(views))
    for axes, (group, time, estimator) in zip(grid, views, strict=True):
        drawn: list[tuple[np.ndarray, np.ndarray]] = []
        for index, (name, case) in enumerate(groups[group].items()):
            for row in np.flatnonzero(case["time"] == time):
                look = line(index, len(groups[group])) | {"label": literal(name) or _method(case)}
                _draw_profile(axes, case, quantity, int(row), estimator, look)
                key = "reference" if quantity == "density" else "reference_signal"
                if key in case:
                    drawn.append((case["x"], case[key][row]))
        _draw_references(axes, drawn)
        when = f"t = {time:g} {literal(first.unit('time'))}".strip()
        title = ", ".join(filter(None, [literal(group), when]))
        axes.set(xlabel=label(first, "x", "x"), ylabel="density N" if quantity == "density" else "signal S")
        axes.set_title(title + (f"\n{FORMULAS[estimator]}" if len(estimators) > 1 else ""))
    shared_legend(figure)
    return figure


def _draw_profile(axes: Axes, case: Record, quantity: str, row: int, estimator: str, look: dict[str, Any]) -> None:
    x = case["x"]
    values = case[quantity][row]
    if estimator != "cell" and "cumulative" in case:
        x, values = estimate_density(estimator, case["edge"], case["cumulative"][row])
    elif quantity == "density" and "density_error" in case:
        bars = 2 * case["density_error"][row]
        axes.fill_between(
            x, values - bars, values + bars, color=look["color"], alpha=0.3, lw=0, label="± 2 × estimated error"
        )
    axes.plot(x, values, **look)


def _draw_references(axes: Axes, references: list[tuple[np.ndarray, np.ndarray]]) -> None:
    """Finest first, leaving out those that only repeat it on another mesh."""
    shown: list[tuple[np.ndarray, np.ndarray]] = []
    for x, values in sorted(references, key=lambda pair: -pair[0].size):
        if not any(np.abs(np.interp(x, *other) - values).max() < 0.02 * np.abs(values).max() for other in shown):
            shown.append((x, values))
            axes.plot(x, values, label="reference", **style.REFERENCE)


def draw_errors(cases: Cases) -> Figure:
    figure, (axes,) = panels(1)
    first = next(iter(cases.values()))
    if len(cases) == 1:
        series = {text: (first, name) for name, text in _ERRORS.items() if name in first}
    else:
        series = {
            literal(name): (case, "error" if "error" in case else "error_estimate") for name, case in cases.items()
        }
    for index, (text, (case, name)) in enumerate(series.items()):
        axes.plot(case["time"][1:], case[name][1:], marker="o", markersize=3, label=text, **line(index, len(series)))
    positive = any((case[name][1:] > 0).any() for case, name in series.values())
    axes.set(xlabel=label(first, "time", "t"), ylabel="relative L2 error", yscale="log" if positive else "linear")
    if first["time"].size > 1 and first["time"][-1] > 20 * first["time"][1]:
        axes.set_xscale("log")
    shared_legend(figure)
    return figure


def draw_series(cases: Cases, name: str, text: str, scale: str = "linear") -> Figure:
    figure, (axes,) = panels(1)
    for index, (case_name, case) in enumerate(cases.items()):
        look: dict[str, Any] = line(index, len(cases)) | {"label": literal(case_name) or None}
        axes.plot(case["time"], case[name], marker=".", **look)
        axes.set(xlabel=label(case, "time", "t"), ylabel=label(case, name, text), yscale=scale)
    shared_legend(figure)
    return figure


def draw_signal(cases: Cases) -> Figure:
    figure, grid = panels(3)
    first = next(iter(cases.values()))
    curves = [
        (", ".join(filter(None, [literal(name), "" if row is ... else f"t = {case['time'][row]:g}"])), case, row)
        for name, case in cases.items()
        for row in (spaced_sample(list(range(case["time"].size)), 6) if "time" in case else [...])
    ]
    for axes, name, symbol in zip(grid, ("signal", "signal_slope", "signal_curvature"), ("S", "S′", "S″"), strict=True):
        for index, (text, case, row) in enumerate(curves):
            axes.plot(case["x"], case[name][row], label=text, **line(index, len(curves)))
        axes.set(xlabel=label(first, "x", "x"), ylabel=symbol)
    shared_legend(figure)
    return figure
