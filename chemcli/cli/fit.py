"""`chemcli fit`."""

from __future__ import annotations

import shlex
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path

from chemcli.cli.options import chosen_columns
from chemcli.cli.progress import ProgressDisplay
from chemcli.cli.reading import free_picture, picture_beside
from chemcli.cli.reports import show_summary
from chemcli.cli.terminal import print_json, say
from chemcli.config.loading import load_study
from chemcli.config.units import parse_length_unit
from chemcli.errors import InputError, Stopped
from chemcli.execution.casefiles import default_output
from chemcli.execution.context import Context
from chemcli.execution.interrupts import Interrupts
from chemcli.fitting.columns import ROLES
from chemcli.fitting.fit import Fit, case_to_fit, fitted_config
from chemcli.fitting.profiles import read_profiles
from chemcli.fitting.unknowns import unknowns_of
from chemcli.parallel.executor import Executor
from chemcli.parallel.resources import available_cores
from chemcli.storage.atomic import claim, write_text
from chemcli.storage.guard import Output, guard
from chemcli.storage.inputs import sources_text, study_inputs
from chemcli.storage.marks import is_own_fitted_config, is_own_result
from chemcli.storage.record import COMPLETE
from chemcli.storage.storage import read_attributes
from chemcli.storage.summary import summarize


@dataclass(frozen=True)
class Data:
    path: Path
    columns: list[str]
    unit: str | None
    sheet: str | None
    are_bins: bool | None


def _outputs(config: Path, named: Path | None) -> tuple[Path, Path, Path]:
    """The result, the fitted config and the picture. -o names either of the first two, and the others lie beside it."""
    usual = default_output(config)
    named = named or usual.with_name(f"{usual.stem}-fit.h5")
    if not named.name or named.is_dir():
        raise InputError("is a folder; name a file", place=str(named))
    if named.suffix.lower() in (".yaml", ".yml"):
        return named.with_suffix(".h5"), named, named.with_suffix(".png")
    image = picture_beside(named)
    return named, image.with_suffix(".yaml"), image


def fit_config(
    config: Path,
    overrides: list[str],
    data: Data,
    vary: list[str],
    output: Path | None,
    threads: int | None,
    interrupts: Interrupts,
    *,
    resume: bool,
    force: bool,
    wall_time: float | None,
    as_json: bool,
) -> None:
    try:
        if data.unit is not None:
            parse_length_unit(data.unit)
    except ValueError as error:
        raise InputError(str(error), "--unit") from None
    study = load_study(config, overrides)
    case = case_to_fit(study)
    unknowns = unknowns_of(case.settings, vary)
    profiles = read_profiles(
        data.path, case.settings, chosen_columns(data.columns, ROLES), data.unit, data.sheet, data.are_bins
    )
    if profiles.density.size < len(unknowns) + 2:
        raise InputError(
            f"has too few rows for {len(unknowns)} key(s); measure more, or vary fewer", place=str(data.path)
        )
    result, fitted, image = _outputs(config, output)
    with (
        claim(result),
        closing(Executor(threads or available_cores())) as executor,
        closing(ProgressDisplay()) as display,
    ):
        resumes = resume and result.exists()
        remedy = "--resume to continue the fit, "
        outputs = [Output(result, force or resumes, None if result == output else is_own_result, remedy)]
        inputs = [data.path, *study_inputs(study)]
        guard(outputs, inputs)
        # The user may have edited the config of a finished fit.
        keeps_config = resumes and not force and fitted.exists() and read_attributes(result)["status"] == COMPLETE
        if not keeps_config:
            is_own = None if fitted == output and (force or not resumes) else is_own_fitted_config
            guard([*outputs, Output(fitted, force or resumes, is_own, remedy)], inputs)
        context = Context(executor, interrupts, display, resume, force, wall_time)
        try:
            record = Fit(case, unknowns, profiles, result, context, sources_text(config, data.path)).execute()
        except Stopped as error:
            if as_json:
                print_json({"output": str(result), "status": "stopped", "message": str(error)})
            raise
        if not keeps_config:
            write_text(fitted, fitted_config(study, case, unknowns, record, fitted.parent))

    from chemcli.storage.plots.picture import write_picture

    image = free_picture(result, image)
    write_picture(record, image)
    if as_json:
        print_json({"output": str(result), "config": str(fitted), "plot": str(image)} | summarize(record))
        return
    show_summary(summarize(record), str(result), explain=False)
    say(f"  The data, the fit and its residuals are in {image}.")
    say(f"  Next: chemcli run {shlex.quote(str(fitted))} -o prediction.h5 --plot")
