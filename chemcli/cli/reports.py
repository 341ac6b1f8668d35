"""Results as text."""

from __future__ import annotations

from typing import Any

from chemcli.cli.terminal import number, percent, say, table
from chemcli.storage.summary import TOTALS

Summary = dict[str, Any]
_GAINS = {
    "equal_error": "the work of the fewest independent walkers that reach this error, over this run's",
    "wall": "the time of walkers.count walkers, on our fastest kernel, over this run's",
    "work": "their work over this run's, counted",
    "nominal": "the paper's formula for these settings",
}
_ERRORS = {
    "error": "error",
    "error_estimate": "estimate",
    "error_noise": "noise",
    "error_discretization": "discretization",
    "error_closure": "closure",
    "error_signal": "of the signal",
}
_FACTS = {
    "max_stable_M": "largest stable M",
    "epsilon": "ε = s/δx",
    "splits_at_M": "the region splits at M",
    "last_good_time": "last good state at t",
    "burst": "burst length",
    "resampling_began": "resampling began at t",
    "growth_effect": "births change the diffusivity by",
    "clamped_fraction": "share of time at γ = 0",
    "slowest_rate": "slowest rate",
    "gap": "gap",
    "suggested_burst": "suggested burst",
    "suggested_step": "suggested projective step",
    "confirmation": "change under fresh random numbers",
    "points": "points",
}
_TIMES = ("last_good_time", "burst", "resampling_began")
_MOST_ROWS = 20
_MOSTLY = 0.5


def show_summary(summary: Summary, name: str, explain: bool) -> None:
    """`explain` gives every row, what each gain means, and the stored warnings."""
    words = [summary.get("kind"), summary.get("scheme") and f"{summary['scheme']} scheme", summary["status"]]
    say(f"{name}: {', '.join(filter(None, words))}")
    for line in dict.fromkeys(
        line for case in summary.get("cases", {"": summary}).values() for line in case.get("tables", ())
    ):
        say(f"  {line}")
    if "cases" in summary:
        _show_cases(summary, explain)
        return
    if "parameters" in summary:
        _show_fit(summary)
    for line in summary.get("method_reason", "").splitlines():
        say(f"  method: {line}")
    _show_errors(summary, explain)
    if explain and "tolerance_met" in summary:
        say(f"\n  The tolerance is {'met' if summary['tolerance_met'] else 'NOT met'}.")
    if "gain" in summary:
        _show_gains(summary, explain)
    _show_equilibria(summary)
    time_unit = summary.get("units", {}).get("time", "")
    known = [
        key for key in _FACTS if summary.get(key) is not None and (explain or summary[key] or key != "clamped_fraction")
    ]
    if facts := [(_FACTS[key], f"{number(summary[key])} {time_unit if key in _TIMES else ''}") for key in known]:
        say()
        table(None, facts)
    if explain:
        say("\n  seconds: " + ", ".join(f"{key} {value:.3g}" for key, value in summary["seconds"].items()))
        for text in filter(None, [summary.get("message"), *(f"warning: {text}" for text in summary["warnings"])]):
            say(f"  {text}")
    if "region" in summary:
        _show_region(summary)


def _show_region(summary: Summary) -> None:
    region = summary["region"]
    times = [f"{time:g} {summary.get('units', {}).get('time', '')}" for time in summary.get("time", ())]
    say(f"\n  The share of all cells that are where {region['condition']}, with its error in percentage points:\n")
    rows = zip(
        times or ["-"] * len(region["share"]), map(percent, region["share"]), map(percent, region["error"]), strict=True
    )
    table(["t", "share", "±"], list(rows))


def _show_fit(summary: Summary) -> None:
    rows = [
        [
            key,
            f"{each['value']:.5g}",
            f"{each['low']:.5g} to {each['high']:.5g}",
            summary["units"].get(key, ""),
            percent(round(summary["simulation_share"][key], 2)),
            "" if summary["determined"][key] else "NOT determined",
        ]
        for key, each in summary["parameters"].items()
    ]
    say()
    table(["key", "value", "95% interval", "unit", "variance from the runs", ""], rows)
    if len(rows) > 1:
        say()
        correlations = [
            [key, *(f"{value:+.2f}" for value in row.values())] for key, row in summary["correlation"].items()
        ]
        table(["correlation", *summary["correlation"]], correlations)
    verdict = "fits" if summary["model_fits"] else "does NOT fit"
    evidence = "judged by the pattern of its residuals, since the table has no errors"
    if summary["chi_square"] is not None:
        evidence = f"χ² is {summary['chi_square']:.4g} for {summary['degrees_of_freedom']} degrees of freedom"
    say(f"\n  The model {verdict}: {evidence}.")
    if any(share > _MOSTLY and summary["determined"][key] for key, share in summary["simulation_share"].items()):
        say("  The runs are less exact than the data. A lower `tolerance`, or more walkers, may narrow the intervals.")
    reused = f" {summary['bursts_reused']} of {summary['bursts']} bursts were reused." if summary["bursts"] else ""
    say(f"  {summary['runs']} runs took {summary['seconds']['fit']:.3g} s.{reused}")


def _show_errors(summary: Summary, every_row: bool) -> None:
    columns = [key for key in _ERRORS if key in summary]
    if "time" not in summary:
        if columns:
            say()
            table([_ERRORS[key] for key in columns], [[percent(summary[key]) for key in columns]])
        return
    totals = [key for key in TOTALS if key in summary]
    rows = [
        [f"{time:g}", *(percent(summary[key][row]) for key in columns), *(summary[key][row] for key in totals)]
        for row, time in enumerate(summary["time"])
    ][1:]
    if not every_row and len(rows) > _MOST_ROWS:
        rows = [*rows[:3], ["…"] * len(rows[0]), *rows[-3:]]
    units = {key: f" ({unit})" for key, unit in summary.get("units", {}).items()}
    if rows:
        say()
        headings = [key + units.get(key, "") for key in totals]
        table(["t" + units.get("time", ""), *(_ERRORS[key] for key in columns), *headings], rows)


def _show_gains(summary: Summary, explain: bool) -> None:
    rows = []
    for key, meaning in _GAINS.items():
        if key in summary["gain"]:
            estimated = " (estimated)" if key == "wall" and summary["wall_gain_estimated"] else ""
            rows.append([key, number(summary["gain"][key]) + estimated, meaning])
    if not explain:
        if summary["kind"] != "direct":  # whose gains are all 1
            say(f"\n  gain over plain simulation: {', '.join(f'{key} {value}' for key, value, _ in rows)}")
    else:
        say(f"\n  Solved in {summary['seconds']['solve']:.3g} s.\n")
        table(["gain", "", ""], rows)
        if summary.get("scheme") == "accurate":
            say(
                "\n  The density is a large population's mean. walkers.count only sets what wall and work compare with."
            )
        if parts := summary.get("gain_parts"):
            time, space, replicas = (number(parts[key]) for key in ("time", "space", "replicas"))
            say(f"\n  nominal = time {time} × space {space} ÷ replicas {replicas}")
    if (summary["gain"].get("equal_error") or 1) < 1 and summary.get("scheme") == "paper":
        say("\n  Plain simulation of fewer independent walkers reaches this error with less work.")


def _show_equilibria(summary: Summary) -> None:
    if "cost" in summary and summary.get("method") != "kinetic":
        cost = summary["cost"]
        integrating = ("" if cost["integration_arrived"] else "more than ") + number(cost["integration"])
        say(f"\n  Newton's residual: {' → '.join(map(number, summary['residual']))}")
        say(f"  {cost['newton']} calls of the stepper; projective integration to this state takes {integrating}")
    if "closes" in summary:
        say()
        for group in ("slow", "fast"):
            rates = zip(summary[f"{group}_rate_real"], summary[f"{group}_rate_imag"], strict=True)
            texts = (
                number(real) + (f" ± {number(abs(imag))}i" if abs(imag) > 0.01 * abs(real) else "")
                for real, imag in rates
            )
            say(f"  {group} rates: {', '.join(dict.fromkeys(texts))}")
        say(
            "  The density closes the problem."
            if summary["closes"]
            else "  The density alone does not close the problem. Use kind: direct."
        )
    if special := summary.get("special_points"):
        say()
        rows = [[point["kind"], f"{point['parameter']:.5g}", point["error"], point["branch"]] for point in special]
        table(["point", summary["key"], "±", "on branch"], rows)


def _last(case: Summary, key: str) -> Any:
    return case[key][-1] if isinstance(case.get(key), list) else case.get(key)


def _show_cases(summary: Summary, explain: bool) -> None:
    cases = summary["cases"]
    columns: dict[str, list[Any]] = {"case": list(cases), "status": [case["status"] for case in cases.values()]}
    for key in ("method", "max_stable_M", "gap"):
        columns[key] = [case.get(key) for case in cases.values()]
    verdicts = {True: "closes", False: "does not close", None: None}
    columns["the density"] = [verdicts[case.get("closes")] for case in cases.values()]
    for key in ("error", "error_estimate"):
        columns[_ERRORS[key]] = [None if key not in case else percent(_last(case, key)) for case in cases.values()]
    for key in _GAINS:
        columns[f"gain/{key}"] = [case.get("gain", {}).get(key) for case in cases.values()]
    columns = {name: values for name, values in columns.items() if any(value is not None for value in values)}
    rows = list(zip(*columns.values(), strict=True))
    say()
    if rows:
        table(list(columns), rows if explain else rows[:_MOST_ROWS])
    if not explain and len(rows) > _MOST_ROWS:
        say(f"  … and {len(rows) - _MOST_ROWS} more; `chemcli report` lists all")
    for name, group in summary["statistics"].items():
        error = f", error {percent(_last(group, 'error'))}" if "error" in group else ""
        say(f"  {name}: mean of {group['replicas']} replicas{error}")
    if explain:
        for key in _GAINS:
            if f"gain/{key}" in columns:
                say(f"  gain/{key}: {_GAINS[key]}")
        for name, case in cases.items():
            for text in filter(None, [case.get("message"), *case["warnings"]]):
                say(f"  {name}: {text}")
    if summary["missing"]:
        say(f"  not complete: {'; '.join(summary['missing'])}")
