"""From a config to a result file."""

from __future__ import annotations

from pathlib import Path

from chemcli.config.study import Study, study_values
from chemcli.config.writing import dump_yaml
from chemcli.diagnostics.notices import Code, notice
from chemcli.execution.agreement import require_agreement
from chemcli.execution.casefiles import case_folder, case_path, earlier_seed
from chemcli.execution.context import Context
from chemcli.execution.single import run_case
from chemcli.execution.sweep import run_sweep
from chemcli.execution.validation import validate_study
from chemcli.storage.guard import Output, guard
from chemcli.storage.inputs import study_inputs
from chemcli.storage.marks import is_own_result


def output_path(study: Study, default: Path, given: Path | None, index: int | None) -> Path:
    """One case of a sweep goes into the folder of cases, unless a file is named for it."""
    if index is None or not 0 <= index < len(study) or (given is not None and not given.is_dir()):
        return given or default
    return case_path(given or case_folder(default), study.name(index))


def launch(study: Study, output: Path, context: Context, index: int | None = None, is_named: bool = True) -> None:
    """`is_named` is false if chemcli derived the name of `output`."""

    def seed() -> int:
        """One for all ranks, and for all runs that add to a sweep."""
        if study.is_single or (context.force and index is None):
            return study.drawn_seed
        earlier = earlier_seed(case_folder(output), output) if index is None else earlier_seed(output.parent, None)
        return study.drawn_seed if earlier is None else earlier

    study.drawn_seed = context.executor.lead(seed)
    checked = validate_study(study, index, context.executor.ranks)
    require_agreement([case for case, _ in checked], output, context)
    # Whether --force is needed is asked later, by the writer that holds the file's lock.
    guard([Output(output, True, None if is_named else is_own_result)], study_inputs(study))
    if index is None and not study.is_single:
        run_sweep(study, checked, output, context)
    else:
        case, found = checked[0]
        if index is not None and case.seed_drawn and case.settings.uses_walkers:
            context.observer.notice(notice(Code.SEED_FOR_EACH_CASE))
        extra = None if index is None else {"study": dump_yaml(study_values(study))}
        run_case(case, found, output, context, extra)
