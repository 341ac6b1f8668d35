"""`chemcli submit`, `chemcli status` and `chemcli collect`."""

from __future__ import annotations

import shlex
import sys
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

from chemcli.cli.reading import print_result
from chemcli.cli.terminal import note, print_json, say, table
from chemcli.config.loading import load_study
from chemcli.errors import InputError, RunError
from chemcli.execution.casefiles import CaseFiles, case_folder, default_output, find_cases
from chemcli.execution.collect import collect
from chemcli.execution.submission import STATES, case_states, prepare, submit
from chemcli.storage.atomic import claim
from chemcli.storage.guard import Output, guard
from chemcli.storage.inputs import result_inputs, study_inputs
from chemcli.storage.marks import is_own_result
from chemcli.storage.record import COMPLETE, INCOMPLETE
from chemcli.storage.storage import read_attributes, read_cases, read_record


def submit_config(
    config: Path, overrides: list[str], output: Path | None, dry_run: bool, resume: bool, force: bool, as_json: bool
) -> None:
    study = load_study(config, overrides)
    folder = case_folder(output or default_output(config))
    if dry_run:
        script = prepare(study, folder, config.stem).script
        print_json({"folder": str(folder), "script": script}) if as_json else sys.stdout.write(script)
        note(f"Nothing was written. A real submission freezes the config and its inputs in {folder}.")
        return
    if resume and overrides:
        note("warning: --resume runs the config as it was frozen; only the slurm settings are taken anew.")
    jobs, cases = submit(study, folder, config.stem, resume, force)
    if as_json:
        print_json({"folder": str(folder), "jobs": jobs, "cases": cases})
    else:
        say(f"Submitted {cases} case(s) as job {', '.join(jobs)}." if jobs else "Every case is done, or in the queue.")
        say(f"Watch:  chemcli status {shlex.quote(str(folder))}\nMerge:  chemcli collect {shlex.quote(str(folder))}")


def show_status(sources: list[Path], as_json: bool) -> None:
    states = case_states(find_cases(sources))
    counts = dict.fromkeys(STATES, 0) | Counter(states.values())
    if as_json:
        print_json({"counts": counts, "cases": states})
        return
    say(", ".join(f"{count} {state}" for state, count in counts.items()))
    if rows := [(index, state, name) for index, (name, state) in enumerate(states.items()) if state != "done"]:
        table(("index", "state", "case"), rows)


def collect_cases(sources: list[Path], output: Path | None, force: bool, as_json: bool) -> None:
    files = find_cases(sources)
    if output is None and files.folder.suffix != ".cases":
        raise InputError("name the merged file with -o")
    is_own = None if output else is_own_result
    output = output or files.folder.with_suffix(".h5")
    guard([Output(output, True, is_own)], _collected_inputs(sources, files, output))
    with claim(output):
        if not force and (lost := _cases_only_in(output, files.paths)):
            message = f"holds {len(lost)} finished case(s) that these files lack, and --force would lose them"
            raise InputError(f"{message}; choose another name with -o", place=str(output))
        guard([Output(output, force or _is_earlier_merge(output, files.text))])
        missing = collect(files, output)
    print_result(read_record(output), output, as_json, explain=False)
    if missing:
        raise RunError(f"{len(missing)} of {len(files.paths)} cases are missing or failed: {'; '.join(missing)}")


def _collected_inputs(sources: list[Path], files: CaseFiles, output: Path) -> Iterator[Path]:
    yield from (source for source in sources if source.suffix != ".h5")  # the merged file may stand for its folder
    yield from files.paths.values()
    if not is_own_result(output):  # no run reads a result, and opening every case is slow
        yield from study_inputs(files.study)
        for path in files.paths.values():
            yield from result_inputs(path, [output])


def _cases_only_in(output: Path, paths: dict[str, Path]) -> list[str]:
    try:
        merged = [case.attrs for case in read_cases(output, whole=False)]
    except InputError:
        return []
    return [
        case["case"] for case in merged if case["status"] == COMPLETE and not paths.get(case["case"], Path()).is_file()
    ]


def _is_earlier_merge(output: Path, text: str) -> bool:
    """An incomplete merge of this same study may be brought up to date."""
    try:
        attrs = read_attributes(output)
    except InputError:
        return False
    return bool(attrs["status"] == INCOMPLETE and attrs["config"] == text)
