"""`chemcli stability`. Nothing that it imports loads numba."""

from __future__ import annotations

import sys
from pathlib import Path
from typing import Any

import numpy as np

from chemcli.cli.terminal import number, print_json, say, table
from chemcli.errors import InputError
from chemcli.paper.advice import region_facts
from chemcli.paper.stability_region import sigma
from chemcli.storage.guard import Output, guard
from chemcli.storage.record import Record
from chemcli.storage.summary import jsonable


def show_stability(
    k: int | None,
    M: int | None,
    config: Path | None,
    overrides: list[str],
    plot: Path | None,
    force: bool,
    as_json: bool,
) -> None:
    if overrides and config is None:
        raise InputError("changes a config; name one with --config", "--set")
    if plot is not None:
        from chemcli.config.loading import load_study
        from chemcli.storage.inputs import study_inputs

        guard([Output(plot, force)], study_inputs(load_study(config, overrides)) if config else ())
    z = np.empty(0, complex)
    facts = dict[str, Any]()
    if config is not None:
        k, M, z, facts = _of_config(config, overrides, k, M)
    elif M is None:
        raise InputError("give --M, as in `chemcli stability --k 10 --M 40`, or --config")
    k = 1 if k is None else k
    facts = region_facts(k, M) | facts
    if plot is not None:
        _plot(plot, k, M, z, facts.get("method", "euler"))
    if as_json:
        print_json(jsonable(facts))
        return
    say(f"Projective forward Euler, k = {k}, M = {M}: gain {number(facts['gain'])}")
    say("Stable for real λδt in " + " ∪ ".join(f"[{low:.6g}, {high:.6g}]" for low, high in facts["real_intervals"]))
    if facts["splits_at_M"] is not None:
        state = "has split" if facts["split"] else "is in one piece"
        say(f"The region {state}; it splits at M = {facts['splits_at_M']:.4f}.")
    say(_picture(k, M, z))
    if config is not None:
        _show_scheme(facts)


def _of_config(
    config: Path, overrides: list[str], k: int | None, M: int | None
) -> tuple[int, int, Any, dict[str, Any]]:
    from chemcli.config.loading import load_study
    from chemcli.execution.validation import validate_study
    from chemcli.experiments.pde_plan import jump_for, scheme_of
    from chemcli.paper.advice import scheme_facts
    from chemcli.problem.problem import build_problem

    study = load_study(config, overrides)
    cases = [case for case, _ in validate_study(study, shallow=True)][:50]
    if any(case.settings.kind not in ("pde", "spectrum") for case in cases):
        raise InputError("must be pde or spectrum to have a spectrum; add --set kind=pde", "kind", str(config))
    found = []
    for case in cases:
        problem = build_problem(case.settings)
        scheme = scheme_of(problem)
        projective = problem.settings.projective
        own_k, own_M = jump_for(scheme, projective.k if k is None else k, projective.M if M is None else M) or (
            k or 1,
            0,
        )
        found.append((own_k, own_M, scheme.z, scheme_facts(scheme, own_k, own_M)))
    if len(cases) > 1:
        rows = {case.name: {"k": row[0], "M": row[1]} | row[3] for case, row in zip(cases, found, strict=True)}
        found[0][3].update(case=cases[0].name, cases=rows)
    return found[0]


def _show_scheme(facts: dict[str, Any]) -> None:
    def advice(best: dict[str, Any] | None) -> str:
        return f"k = {best['k']}, M = {best['M']}, gain {number(best['gain'])}" if best else "lower projective.dt"

    say(
        f"\n{facts.get('case', 'This config')}: "
        + "{discretization}, flux {flux}, {method}, ε = {epsilon:.4g}".format_map(facts)
    )
    fast = facts["fast_real_parts"]
    rows = [
        ("slow Re λδt", "[{:.6g}, {:.6g}]".format(*facts["slow_real_parts"])),
        ("fast Re λδt", fast and "[{:.6g}, {:.6g}]".format(*fast)),
        ("largest Im λδt", facts["largest_imaginary_part"]),
        (
            "these k and M",
            "stable" if facts["stable"] else f"unstable: errors grow {facts['amplification']:.4g}× a step",
        ),
        ("largest stable M", f"{number(facts['max_stable_M'])}, gain {number(facts['max_stable_gain'])}"),
        ("Lemma 1 (whole state, every eigenvalue)", facts["lemma_1_M"]),
        ("Lemma 2 (k = 1, real parts only)", facts["lemma_2_M"]),
        ("Lemma 3 (interval ends only; may be unstable)", facts["lemma_3_M"]),
        ("gain by the paper's formula, corrected", facts["formula_gain"]),
        ("recommended", advice(facts["recommended"])),
    ]
    table(None, rows)
    if facts["own_growth_rate"]:
        say(f"  On this mesh a mode grows at the rate {facts['own_growth_rate']:.3g}, whatever M is. Raise mesh.n.")
    if facts["thinned_mesh"]:
        say("  The spectrum is that of a smaller mesh with the same ε, so the limit is approximate.")
    if "cases" in facts:
        say()
        listed = [
            (name, case["M"], case["stable"], case["max_stable_M"], advice(case["recommended"]))
            for name, case in facts["cases"].items()
        ]
        table(("case", "M", "stable", "largest stable M", "recommended"), listed)


def _picture(k: int, M: int, z: np.ndarray, width: int = 67, height: int = 15) -> str:
    """A character is filled if any of its part of the plane is stable, so that a tiny part still shows."""
    real = np.linspace(-2.1, 0.1, width)
    imag = np.linspace(1, -1, height)
    dx = real[1] - real[0]
    dy = imag[0] - imag[1]
    inside = np.zeros((height, width), bool)
    for shift in (-0.4, 0, 0.4):
        inside |= np.abs(sigma(real + shift * dx + 1j * imag[:, None], k, M)) <= 1
    inside[height // 2, np.abs(real[:, None] - np.array([0, -1] if k else [0])).argmin(axis=0)] = True
    rich = (sys.stdout.encoding or "").lower().startswith("utf")
    canvas = np.where(inside, "░" if rich else "#", " ")
    canvas[height // 2] = np.where(inside[height // 2], canvas[height // 2], "-")
    columns = np.rint((z.real - real[0]) / dx).astype(int)
    rows = np.rint((1 - z.imag) / dy).astype(int)
    seen = (columns >= 0) & (columns < width) & (rows >= 0) & (rows < height)
    canvas[rows[seen], columns[seen]] = "x"
    margins = {0: " i", height // 2: " 0", height - 1: "-i"}
    lines = [f"{margins.get(row, '  ')} |{''.join(canvas[row])}".rstrip() for row in range(height)]
    axis = "      -2" + "-1".rjust(30) + "0".rjust(30) + "   Re λδt"
    return "\n".join(["", *lines, "   +" + "-" * width, axis + ("   x: eigenvalues" if z.size else "")])


def _plot(path: Path, k: int, M: int, z: np.ndarray, method: str) -> None:
    from chemcli.experiments.stability import put_regions
    from chemcli.storage.plots.picture import write_picture

    record = Record({"k": k, "M": M, "method": method})
    if z.size:
        record.put("eigenvalue_real", "mode", z.real, units="× 1/δt")
        record.put("eigenvalue_imag", "mode", z.imag, units="× 1/δt")
        record.put("dt", "", 1.0)
        record.put("epsilon", "", np.nan)
    else:
        put_regions(record, k, [M], method)
    write_picture(record, path)
