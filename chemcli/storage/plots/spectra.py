"""Eigenvalues and stability regions."""

from __future__ import annotations

import json

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from chemcli.paper.stability_region import sigma
from chemcli.storage.plots import style
from chemcli.storage.plots.style import Cases, label, line, literal, panels, shared_legend, spaced_sample
from chemcli.storage.record import Record


def draw_spectra(cases: Cases) -> Figure:
    """The slow eigenvalues over the stability region, and the whole spectrum below them."""
    shown = spaced_sample(list(cases.items()), 4)
    figure, grid = panels(2 * len(shown), columns=max(len(shown), 2) if len(shown) != 2 else 2)
    for index, (name, case) in enumerate(shown):
        values = case["eigenvalue_real"] + 1j * case["eigenvalue_imag"]
        slow = values[values.real * case["dt"] > -0.5]
        title = f"k = {case.attrs['k']}, M = {_jump(case)}"
        _draw_spectrum(grid[index], case, slow, ", ".join(filter(None, [literal(name), "slow modes"])))
        _draw_spectrum(grid[len(shown) + index], case, values, f"all modes, {title}")
    shared_legend(figure)
    return figure


def _jump(case: Record) -> int:
    return int(case["max_stable_M"]) if isinstance(case.attrs["M"], str) else int(case.attrs["M"])


def _draw_spectrum(axes: Axes, case: Record, values: np.ndarray, title: str) -> None:
    width = max(np.ptp(values.real), 1e-12)
    height = max(np.abs(values.imag).max(), 0.12 * width)
    real = np.linspace(values.real.min() - 0.25 * width, values.real.max() + 0.1 * width, 400)
    imag = np.linspace(-1.2 * height, 1.2 * height, 301)
    z = (real + 1j * imag[:, None]) * case["dt"]
    size = np.nan_to_num(np.abs(sigma(z, case.attrs["k"], max(_jump(case), 0), case.attrs["method"])), nan=2.0)
    axes.contourf(real, imag, size, [0, 1], colors=[style.SKY], alpha=0.3)
    axes.fill([], [], color=style.SKY, alpha=0.3, lw=0, label="stable when the whole state is extrapolated")
    axes.plot(values.real, values.imag, ".", color=style.RED, markersize=2.5, label="eigenvalues")
    axes.set(xlabel=label(case, "eigenvalue_real", "Re λ"), ylabel=label(case, "eigenvalue_imag", "Im λ"), title=title)
    axes.xaxis.set_major_locator(MaxNLocator(4))


def epsilon_families(cases: Cases) -> dict[str, list[Record]]:
    """The cases that differ only in ε, if that is what the sweep is about."""
    families: dict[str, list[Record]] = {}
    for name, case in cases.items():
        varied = [
            f"{key}={value}"
            for key, value in json.loads(case.attrs.get("swept", "{}")).items()
            if key in ("model.s", "mesh.n", "mesh.length")
        ]
        families.setdefault(",".join(part for part in name.split(",") if part not in varied), []).append(case)
    many = all(len({float(case["epsilon"]) for case in family}) > 4 for family in families.values())
    return families if many else {}


def draw_against_epsilon(families: dict[str, list[Record]]) -> Figure:
    shown = spaced_sample(list(families.items()), style.MOST_PANELS)
    figure, grid = panels(len(shown), height=3)
    for axes, (name, family) in zip(grid, shown, strict=True):
        values = np.concatenate([case["eigenvalue_real"] + 1j * case["eigenvalue_imag"] for case in family])
        epsilon = np.concatenate([np.full(case["eigenvalue_real"].size, case["epsilon"]) for case in family])
        waves = np.abs(values.imag) > 1e-6 * np.abs(values).max()
        for chosen, text, marker, colour in ((~waves, "real", ".", style.BLUE), (waves, "complex", "x", style.ORANGE)):
            if chosen.any():
                axes.plot(
                    epsilon[chosen],
                    values.real[chosen],
                    marker,
                    color=colour,
                    markersize=2,
                    mew=0.5,
                    label=f"{text} eigenvalues",
                )
        axes.set(xlabel="ε = s/δx", ylabel=label(family[0], "eigenvalue_real", "Re λ"), title=literal(name))
    shared_legend(figure)
    return figure


def draw_regions(cases: Cases) -> Figure:
    """A single case also gets the ends of its real intervals against M."""
    shown = spaced_sample(list(cases.values()), style.MOST_PANELS)
    with_ends = len(shown) == 1 and "boundary_M" in shown[0]
    figure, grid = panels(len(shown) + with_ends, height=3.3)
    for axes, case in zip(grid, shown, strict=False):
        for index, (M, size) in enumerate(zip(case["M"], case["amplification"], strict=True)):
            look = line(index, case["M"].size)
            axes.contour(
                case["z_real"],
                case["z_imag"],
                size,
                [1],
                colors=[look["color"]],
                linestyles=[look.get("linestyle", "-")],
            )
            axes.plot([], [], label=f"M = {M}", **look)
        rows, columns = np.nonzero((case["amplification"] <= 1).any(axis=0))
        top = 1.15 * case["z_imag"][rows.max()] + 0.01
        axes.set(xlim=(case["z_real"][columns.min()] - 0.1, 0.1), ylim=(-top, top), aspect="equal")
        axes.set(xlabel="Re λδt", ylabel="Im λδt", title=f"k = {case.attrs['k']}")
        axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.2), ncols=2)
    if with_ends:
        case = shown[0]
        axes = grid[1]
        M, a, b, c = (case[f"boundary_{name}"] for name in "MABC")
        axes.fill_between(M, c, 0, color=style.SKY, alpha=0.3, lw=0, label="stable")
        axes.fill_between(M, b, a, color="white", lw=0)
        for index, (name, values) in enumerate((("A", a), ("B", b), ("C", c))):
            axes.plot(M, values, label=f"{name}(M)", **line(index, 3))
        axes.set(xlabel="M", ylabel="λδt", title="on the real axis")
        axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.2), ncols=2)
    return figure
