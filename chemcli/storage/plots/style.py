"""What all pictures share."""

from __future__ import annotations

import math
from typing import Any

from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from chemcli.storage.record import Record

# Okabe and Ito's colours, which colour-blind readers can tell apart. Line styles repeat the distinction in grey.
BLUE, ORANGE, _, RED, _, SKY = COLOURS = ("#0072B2", "#E69F00", "#009E73", "#D55E00", "#CC79A7", "#56B4E9")
DASHES = ("-", "-.", ":", (0, (5, 1)), (0, (3, 1, 1, 1, 1, 1)), (0, (1, 3)))
REFERENCE: dict[str, Any] = {"color": "black", "linestyle": "--", "linewidth": 0.9, "zorder": 3}
SETTINGS: dict[Any, Any] = {
    "font.size": 9,
    "axes.titlesize": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.limits": (-3, 4),
    "axes.formatter.useoffset": False,
    "legend.frameon": False,
    "legend.fontsize": 8,
    "lines.linewidth": 1.3,
    "savefig.dpi": 170,
    "pdf.fonttype": 42,
    "svg.hashsalt": "chemcli",
    "text.usetex": False,
}
MOST_PANELS = 12
Cases = dict[str, Record]


def literal(text: str) -> str:
    """A user's text as a label: no mathtext, and no leading underscore, which would hide it from a legend."""
    text = text if len(text) <= 70 else f"{text[:69]}…"
    return ("\u200a" if text.startswith("_") else "") + text.replace("$", r"\$")


def line(index: int, count: int) -> dict[str, Any]:
    if count > len(COLOURS):
        return {"color": colormaps["viridis"](0.9 * index / (count - 1)), "linewidth": 1.0}
    return {"color": COLOURS[index], "linestyle": DASHES[index]}


def panels(count: int, columns: int = 3, height: float = 2.5) -> tuple[Figure, list[Axes]]:
    columns = 2 if count == 4 and columns == 3 else min(count, columns)
    rows = math.ceil(count / columns)
    size = (5.2, 3.6) if count == 1 else (3.3 * columns, height * rows + 0.4)
    figure = Figure(size, layout="constrained")
    return figure, [figure.add_subplot(rows, columns, index + 1) for index in range(count)]


def label(record: Record, name: str, symbol: str) -> str:
    return f"{symbol} ({literal(record.unit(name))})" if record.unit(name) else symbol


def shared_legend(figure: Figure) -> None:
    entries: dict[str, Any] = {}
    for axes in figure.axes:
        handles, names = axes.get_legend_handles_labels()
        entries = dict(zip(names, handles, strict=True)) | entries
    names = spaced_sample(list(entries), 12)
    if names:
        per_row = max(1, int(figure.get_figwidth() * 13 / (max(map(len, names)) + 7)))
        figure.legend(
            [entries[name] for name in names], names, loc="outside lower center", ncols=min(len(names), per_row)
        )


def spaced_sample(items: list[Any], most: int) -> list[Any]:
    if len(items) <= most:
        return items
    return [items[round(index * (len(items) - 1) / (most - 1))] for index in range(most)]
