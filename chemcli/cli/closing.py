"""The last lines of a run, in plain words: what ran, how far to trust it, where it is, and what to do next."""

from __future__ import annotations

import math
import shlex
import textwrap
from pathlib import Path
from typing import Any

from chemcli.cli.terminal import say
from chemcli.config.settings import Settings
from chemcli.config.units import unit_of
from chemcli.execution.provenance import stored_settings
from chemcli.storage.record import COMPLETE, Record

Summary = dict[str, Any]
_WIDTH = 100
_CELLS = {
    "directional": "cells that sense the gradient directly",
    "bacterial": "bacteria that adapt",
    "ecoli": "E. coli",
    "user": "your own cells",
}
_SPACES = {1: "along a line of", 2: "in a plane of", 3: "in a volume of"}
_MEANS = {
    "coarse": "from short bursts of simulated cells",
    "walkers": "by simulating just enough cells throughout",
    "kinetic": "from the kinetic equation of the cell's own rules",
}
_ANALYSES = {
    "spectrum": "The eigenvalues of the known equation",
    "stability": "The stability regions of projective integration",
    "signal": "The signal and its derivatives",
    "steady": "The steady state",
    "closure": "The test of whether the density closes the problem",
    "continuation": "The branches of steady states",
}
_ONLY_NUMERICAL = "That is the simulation's error, and not how well the model describes real cells."


def show_closing(record: Record, summary: Summary, path: Path, image: Path | None) -> None:
    if "cases" in summary:
        ran = f"{len(summary['cases'])} cases."
        trust = _trust_in_cases(list(summary["cases"].values()))
    else:
        settings = stored_settings(record.attrs, path)
        ran = f"{_what_ran(settings, summary)}. That took {summary['seconds']['solve']:.2g} s."
        trust = _trust(settings, summary)
    say()
    for title, text in (("Ran", ran), ("Trust", trust)):
        say(textwrap.fill(text, _WIDTH, initial_indent=f"{title:8}", subsequent_indent=" " * 8))
    say(f"Result  {path}" + (f", drawn in {image}" if image else ""))
    say(f"Next    {_next_command(record, summary, path, image)}")


def _quantity(value: float) -> str:
    return f"{value:g} {unit_of(value)}".strip()


def _percent(share: float) -> str:
    return f"{float(f'{100 * share:.2g}'):g}%"


def _what_ran(settings: Settings, summary: Summary) -> str:
    kind = str(settings.kind)
    if kind in ("stability", "signal"):
        return _ANALYSES[kind]
    mesh = settings.mesh
    cells = f"{_CELLS.get(settings.model.name, settings.model.name)} {_SPACES[mesh.dimension]} "
    cells += " × ".join(map(_quantity, mesh.lengths))
    if kind in _ANALYSES:
        return f"{_ANALYSES[kind]}, for {cells}"
    if kind == "direct":
        means = f"by simulating {settings.walk.count or 0:,} cells throughout"
    elif kind == "pde":
        means = "from the known equation, without simulating cells"
    elif settings.walk.scheme == "paper":
        means = "by the paper's own scheme"
    else:
        used = [_MEANS[method] for method in summary.get("method", "").split("+") if method]
        means = " at some times, and ".join(used) + " at others" * (len(used) > 1) or "by the default scheme"
    return f"The density of {cells}, up to t = {_quantity(settings.times[-1])}, {means}"


def _largest(summary: Summary, *names: str) -> float | None:
    """Over the saves after the first. A value that is not finite was stored as None."""
    rows = [
        summary[name][1:] if isinstance(summary[name], list) else [summary[name]] for name in names if name in summary
    ]
    return max((math.inf if value is None else value for row in rows for value in row), default=None)


def _trust(settings: Settings, summary: Summary) -> str:
    if summary["status"] != COMPLETE:
        return "The run did not finish. Only the saves listed above are kept."
    estimate = _largest(summary, "error_estimate", "error_signal")
    error = _largest(summary, "error")
    if summary.get("tolerance_met"):
        verdict = f"The profile's relative error is about {_percent(estimate or 0)}, "
        verdict += f"within the tolerance of {_percent(settings.tolerance)}. {_ONLY_NUMERICAL}"
    elif "tolerance_met" in summary:
        verdict = f"The tolerance of {_percent(settings.tolerance)} is NOT met. "
        verdict += f"The error is estimated at up to {_percent(estimate or 0)}, and may be larger."
    elif estimate is not None:
        remedy = " Four times walkers.count halves the counting noise." if settings.kind == "direct" else ""
        verdict = f"The profile's relative error is about {_percent(estimate)}. {_ONLY_NUMERICAL}{remedy}"
    elif error is not None:
        verdict = f"It is up to {_percent(error)} from the converged solution of the known equation."
    elif summary.get("confirmation") is not None:
        verdict = (
            f"Fresh random numbers change it by {_percent(summary['confirmation'])}. The mesh's error is not known."
        )
    elif settings.kind in ("stability", "signal", "spectrum"):
        verdict = "No cells were simulated, so there is no noise."
    else:
        verdict = "This run has no estimate of its error. Repeat it with a larger mesh.n, and compare."
    return verdict + _warned(len(summary["warnings"]))


def _warned(count: int) -> str:
    return {0: "", 1: " Read the warning too."}.get(count, f" Read the {count} warnings too.")


def _trust_in_cases(cases: list[Summary]) -> str:
    unfinished = sum(case["status"] != COMPLETE for case in cases)
    missed = sum(case.get("tolerance_met") is False for case in cases)
    sentences = [f"{unfinished} did not finish."] * bool(unfinished) + [f"{missed} did NOT meet the tolerance."] * bool(
        missed
    )
    errors = [_largest(case, "error_estimate" if "error_estimate" in case else "error") for case in cases]
    known = [error for error in errors if error is not None]
    sentences.append(
        f"The largest error, at any time, is about {_percent(max(known))}." if known else "They have no error bars."
    )
    return " ".join(sentences) + _warned(sum(len(case["warnings"]) for case in cases))


def _next_command(record: Record, summary: Summary, path: Path, image: Path | None) -> str:
    name = shlex.quote(str(path))
    if summary["status"] != COMPLETE:
        return f"chemcli report {name}"
    if image is None:
        return f"chemcli plot {name}"
    export = " --table" if "cases" in summary else " --csv" if "density" in record else ""
    return f"chemcli report {name}" + (export and f"{export} {shlex.quote(str(path.with_suffix('.csv')))}")
