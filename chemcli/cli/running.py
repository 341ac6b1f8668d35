"""`chemcli run` and `chemcli check`."""

from __future__ import annotations

from contextlib import closing
from pathlib import Path

from chemcli.cli.closing import show_closing
from chemcli.cli.progress import ProgressDisplay, show_notice
from chemcli.cli.reading import free_picture, picture_beside, print_result
from chemcli.cli.terminal import note, number, print_json, say, table
from chemcli.config import keys
from chemcli.config.loading import load_study
from chemcli.config.scaling import scales_of
from chemcli.config.writing import resolved, to_yaml
from chemcli.diagnostics.wording import forecast, words
from chemcli.errors import InputError, Stopped
from chemcli.execution.casefiles import default_output
from chemcli.execution.context import Context, Observer
from chemcli.execution.interrupts import Interrupts
from chemcli.execution.launch import launch, output_path
from chemcli.execution.single import RecordedFailure
from chemcli.execution.validation import validate_study
from chemcli.experiments.pde_plan import scheme_of
from chemcli.parallel.launchers import is_open_mpi
from chemcli.parallel.mpi import open_executor
from chemcli.problem.problem import build_problem
from chemcli.storage.record import Record
from chemcli.storage.storage import read_record
from chemcli.storage.summary import summarize

_FACTS = {
    "k": "k",
    "M": "M",
    "max_stable_M": "largest stable M",
    "nominal_gain": "nominal gain",
    "inner_steps": "inner steps",
    "walker_time": "walkers × time, at most",
    "plain_walker_time": "walkers × time, plainly",
    "method": "likely method",
}


def run_config(
    config: Path,
    overrides: list[str],
    output: Path | None,
    index: int | None,
    threads: int | None,
    interrupts: Interrupts,
    *,
    resume: bool,
    force: bool,
    wall_time: float | None,
    plot: bool,
    as_json: bool,
) -> None:
    with closing(open_executor(threads)) as executor, closing(ProgressDisplay()) as display:
        study = load_study(config, overrides)
        path = output_path(study, default_output(config), output, index)
        context = Context(executor, interrupts, display if executor.rank == 0 else Observer(), resume, force, wall_time)
        if is_open_mpi() and executor.rank == 0:
            note("Open MPI: Ctrl-C keeps only the last checkpoint. To stop with a new one, send mpirun SIGUSR1.")
        try:
            # A case has a digest in its name, so its file is ours even if it is damaged.
            launch(study, path, context, index, is_named=path == output or index is not None)
        except (RecordedFailure, Stopped) as error:
            display.close()
            if executor.rank == 0 and isinstance(error, RecordedFailure):
                _show(path, as_json, plot)
            elif executor.rank == 0 and as_json:
                print_json({"output": str(path), "status": "stopped", "message": str(error)})
            raise
    if executor.rank == 0:
        _show(path, as_json, plot)


def _show(path: Path, as_json: bool, plot: bool) -> None:
    record = read_record(path)
    print_result(record, path, as_json, explain=False)
    image = _drawn(record, path) if plot else None
    if not as_json:
        show_closing(record, summarize(record), path, image)
    elif image:
        note(f"Drew {image}")


def _drawn(record: Record, path: Path) -> Path | None:
    from chemcli.storage.plots.picture import write_picture

    try:
        write_picture(record, image := free_picture(path, picture_beside(path)))
    except InputError as error:  # a failed run may have kept nothing, and its own error matters more
        note(f"warning: {error}")
        return None
    return image


def check_config(config: Path, overrides: list[str], as_json: bool) -> None:
    checked = validate_study(load_study(config, overrides))
    for case, found in checked:
        if case.settings.kind == "spectrum" or "inner_steps" in found.facts:
            found.facts["max_stable_M"] = scheme_of(found.problem or build_problem(case.settings)).largest_M(
                found.facts.get("k", case.settings.projective.k or 1)
            )
        if "reason" in found.facts:
            found.facts["method_reason"] = forecast(found.facts.pop("reason"))
        for notice in found.notices:
            show_notice(notice, case.name)
    # A seed that was drawn here is not the one that a run will draw.
    shown = [keys.replace(case.settings, "seed", None) if case.seed_drawn else case.settings for case, _ in checked]
    if as_json:
        cases = [
            {
                "index": case.index,
                "name": case.name,
                "settings": keys.nest(resolved(settings)),
                "warnings": list(map(words, found.notices)),
                "warning_codes": [notice.code for notice in found.notices],
            }
            | found.facts
            for (case, found), settings in zip(checked, shown, strict=True)
        ]
        print_json({"config": str(config), "valid": True, "cases": cases})
        return
    say(f"# {config} is valid." + (f" The first of its {len(checked)} cases:" if len(checked) > 1 else ""))
    say(to_yaml(shown[0]))
    if (scales := scales_of(shown[0])).length_unit:
        say(f"  In formulas and results, lengths are in {scales.length_unit} and times in {scales.time_unit}.\n")
    columns = [key for key in _FACTS if any(key in found.facts for _, found in checked)]
    rows = [
        [
            case.index,
            case.name or "-",
            *(found.facts.get(key) for key in columns),
            f"{number(round(found.facts.get('memory_bytes', 1e8) / 1e6))} MB",
        ]
        for case, found in checked
    ]
    table(["index", "case", *(_FACTS[key] for key in columns), "memory"], rows)
    for line in dict.fromkeys(line for _, found in checked for line in found.facts.get("tables", ())):
        say(f"\n  {line}")
    facts = checked[0][1].facts
    if "even_noise" in facts:
        say(f"\n  Forecast: about {facts['walker_seconds']:.2g} s of swimming on one core.")
        say(f"  Spread evenly, these walkers give each cell's density to {facts['even_noise']:.1%}.")
    if "method" in facts:
        say(f"\n  Forecast: {facts['method']}: {facts['method_reason']}.")
        if "kinetic_seconds" in facts:
            say(f"  It should take about {facts['kinetic_seconds']:.2g} s on one core, or longer for a narrow front.")
        say(f"  Plain walkers should meet the tolerance within about {facts['walker_seconds']:.2g} s on one core.")
        say("  The run chooses its own walkers. walkers.count only sets what its gains compare with.")
