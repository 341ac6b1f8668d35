"""Steady states, closure and bifurcation diagrams."""

from __future__ import annotations

import numpy as np
from matplotlib.figure import Figure

from chemcli.storage.plots import style
from chemcli.storage.plots.style import Cases, label, line, literal, panels, shared_legend, spaced_sample

_MARKERS = {"fold": "^", "branch": "o", "hopf": "s"}


def draw_steady(cases: Cases) -> Figure:
    figure, (profile, history) = panels(2)
    for index, (name, case) in enumerate(cases.items()):
        look = line(index, len(cases))
        converged = "density" in case
        values = case["density" if converged else "best_iterate"]
        text = (literal(name) or "steady state") if converged else f"{literal(name)} not converged".strip()
        profile.plot(case["x"], values, label=text, **look)
        if converged:
            bars = 2 * case["density_error"]
            profile.fill_between(
                case["x"],
                values - bars,
                values + bars,
                color=look["color"],
                alpha=0.3,
                lw=0,
                label="± 2 × estimated error",
            )
        if "reference" in case:
            profile.plot(case["x"], case["reference"], label="exp(2S/s)", **style.REFERENCE)
        if "residual" in case:
            history.semilogy(
                np.maximum(case["residual"], 1e-20 * (case["residual"].max() or 1)), marker="o", markersize=3, **look
            )
        profile.set(xlabel=label(case, "x", "x"), ylabel="density N")
    if any(case.attrs.get("method") == "kinetic" for case in cases.values()):
        history.set(xlabel="doublings of the time", ylabel="distance from another start")
    else:
        history.set(xlabel="Newton iteration", ylabel="‖dN/dt‖")
    history.xaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]
    shared_legend(figure)
    return figure


def draw_closure(cases: Cases) -> Figure:
    figure, (axes,) = panels(1)
    shown = spaced_sample(list(cases.items()), 20)
    ticks = []
    figure.set_figheight(1.7 + 0.5 * len(shown))
    for row, (name, case) in enumerate(shown):
        for group, text, marker, colour in (
            ("slow", "density", "o", style.BLUE),
            ("fast", "flux and internal state", "D", style.RED),
        ):
            rates = np.abs(case[f"{group}_rate_real"])
            axes.semilogx(rates, np.full(rates.size, row), marker, color=colour, markersize=5, label=text)
        verdict = "closes" if case["closes"] else "does not close"
        ticks.append("\n".join(filter(None, [literal(name), f"gap {case['gap']:.3g}: {verdict}"])))
    axes.set_yticks(range(len(shown)), ticks)
    axes.set(xlabel=label(case, "slow_rate_real", "rate of decay"), ylim=(len(shown) - 0.5, -0.5))
    shared_legend(figure)
    return figure


def draw_branches(cases: Cases) -> Figure:
    shown = spaced_sample(list(cases.items()), 4)
    figure, grid = panels(2 * len(shown), columns=2, height=3)
    for (name, case), diagram, profiles in zip(shown, grid[::2], grid[1::2], strict=True):
        key = literal(case.attrs["continuation_key"])
        branches = np.unique(case["branch"])
        special = (
            [case[f"special_{part}"] for part in ("parameter", "density", "kind")]
            if "special_kind" in case
            else [[]] * 3
        )
        for branch in branches:
            own = case["branch"] == branch
            parameter = case["parameter"][own]
            peak = case["density"][own].reshape(own.sum(), -1).max(axis=1)
            stable = case["unstable_modes"][own] == 0
            for index in range(parameter.size - 1):
                firm = stable[index] and stable[index + 1]
                look = (
                    {"color": style.BLUE, "label": "stable"}
                    if firm
                    else {"color": style.RED, "linestyle": ":", "label": "unstable"}
                )
                diagram.plot(parameter[index : index + 2], peak[index : index + 2], **look)  # type: ignore[arg-type]
        for parameter, density, kind in zip(*special, strict=True):
            kind = case.variables["special_kind"].attrs["flag_meanings"].split()[kind]
            diagram.plot(parameter, density.max(), _MARKERS[kind], color="black", markersize=5, label=f"{kind} point")
        diagram.set(xlabel=label(case, "parameter", key), ylabel="largest density", title=literal(name))
        entries = {text: handle for handle, text in zip(*diagram.get_legend_handles_labels(), strict=True)}
        diagram.legend(entries.values(), entries.keys())
        rows = spaced_sample(np.flatnonzero(case["branch"] == branches[-1]).tolist(), 4)
        for index, row in enumerate(rows):
            along_x = case["density"][row].reshape(case["x"].size, -1).max(axis=1)  # in a plane, the largest across
            profiles.plot(case["x"], along_x, label=f"{case['parameter'][row]:.3g}", **line(index, len(rows)))
        profiles.set(xlabel=label(case, "x", "x"), ylabel="density N", title="along the last branch")
        profiles.legend(title=key, title_fontsize=8)
    return figure
