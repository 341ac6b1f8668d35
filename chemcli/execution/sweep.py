"""Runs the cases of a sweep that are still missing, and merges them."""

from __future__ import annotations

from contextlib import ExitStack, suppress
from dataclasses import replace
from pathlib import Path

from chemcli.config.cases import Case
from chemcli.config.study import Study, study_values
from chemcli.config.writing import dump_yaml
from chemcli.diagnostics.notices import Notice
from chemcli.errors import InputError, Stopped
from chemcli.execution.casefiles import MANIFEST, CaseFiles, case_folder, case_path, is_own_manifest
from chemcli.execution.collect import collect
from chemcli.execution.context import Context, Observer
from chemcli.execution.pool import Outcomes, Task, run_in_processes
from chemcli.execution.provenance import continued
from chemcli.execution.single import RecordedFailure
from chemcli.execution.worker import attempt
from chemcli.experiments.preflight import Preflight
from chemcli.parallel.resources import available_memory
from chemcli.storage.atomic import claim, replacing
from chemcli.storage.guard import Output, guard
from chemcli.storage.inputs import study_inputs
from chemcli.storage.record import COMPLETE, FAILED, INCOMPLETE
from chemcli.storage.storage import read_attributes, read_cases, write_record


def run_sweep(study: Study, checked: list[tuple[Case, Preflight]], output: Path, context: Context) -> None:
    folder = case_folder(output)
    executor = context.executor
    paths = {case.name: case_path(folder, case.name) for case, _ in checked}
    files = CaseFiles(study, dump_yaml(study_values(study, fix_seed=True)), paths, folder)
    with ExitStack() as stack:

        def prepare() -> list[int]:
            stack.enter_context(claim(output))
            return _missing([case for case, _ in checked], files, output, context)

        every_task = [(case, found, paths[case.name]) for case, found in checked]
        tasks = [every_task[index] for index in executor.lead(prepare)]
        memory = max(found.facts.get("memory_bytes", 1) for _, found in checked)
        processes = min(len(tasks), executor.threads, available_memory() // memory) if executor.ranks == 1 else 1
        outcomes = run_in_processes(tasks, processes, context) if processes > 1 else _run_in_turn(tasks, context)
        failures = [f"{name}: {message}" for name, (status, message) in outcomes.items() if status == FAILED]
        finished = sum(status == COMPLETE for status, _ in outcomes.values())
        if finished + len(failures) < len(tasks):
            done = len(checked) - len(tasks) + finished
            raise Stopped(
                f"Stopped with {done} of {len(checked)} cases done, kept in {folder}. Continue with --resume."
            )
        executor.lead(lambda: _finish(files, output))
    if failures:
        listed = "\n".join(failures[:20])
        raise RecordedFailure(
            f"{len(failures)} of {len(checked)} cases failed. A rerun does only these; the rest are kept:\n{listed}"
        )


def _missing(cases: list[Case], files: CaseFiles, output: Path, context: Context) -> list[int]:
    """Set the folder up with whatever earlier runs left, and list what there is still to do."""
    unfinished = False
    with suppress(InputError):
        unfinished = read_attributes(output)["status"] == INCOMPLETE
    guard([Output(output, context.force or context.resume or unfinished, other_remedy="--resume to continue it, ")])
    if (files.folder / "job.sh").exists():
        raise InputError("belongs to a Slurm submission; use `chemcli collect`, or another -o", place=str(files.folder))
    # A case's name ends in a digest, so the file that has it is ours even if it is damaged.
    kept = [Output(path, True) for path in files.paths.values()]
    guard([Output(files.folder / MANIFEST, True, is_own_manifest), *kept], study_inputs(files.study))
    afresh = context.force and not context.resume
    merged = {}
    if output.exists() and not afresh:
        if read_attributes(output)["kind"] != "sweep":
            raise InputError("holds a single run, but this is a sweep; choose another -o", place=str(output))
        merged = {case.attrs["case"]: case.attrs for case in read_cases(output, whole=False)}
    for name in [name for name, attrs in merged.items() if name not in files.paths and attrs["status"] == COMPLETE][:1]:
        raise InputError(
            f"holds the case {name}, which this config lacks; restore it, or use --force", place=str(output)
        )
    missing = []
    for case in cases:
        path = files.paths[case.name]
        if afresh:
            path.unlink(missing_ok=True)
        if case.name in merged:
            continued(case, merged[case.name], output)  # it will be replaced, whatever the case's own file holds
        attrs = read_attributes(path) if path.exists() else merged.get(case.name)
        if attrs is None or not continued(case, attrs, path if path.exists() else output)[1]:
            missing.append(case.index)
    # A claim clears away the drafts of a writer that was killed.
    with claim(files.folder / MANIFEST), replacing(files.folder / MANIFEST) as draft:
        draft.write_text(files.text, encoding="utf-8")
    for stored in read_cases(output) if merged else ():
        if stored.attrs["case"] in files.paths and not files.paths[stored.attrs["case"]].exists():
            with claim(files.paths[stored.attrs["case"]]):
                write_record(files.paths[stored.attrs["case"]], stored)
    return missing


class _Share(Observer):
    """One case's progress as a share of the sweep's."""

    def __init__(self, whole: Observer, done: int, total: int) -> None:
        self.whole = whole
        self.done = done
        self.total = total

    def progress(self, fraction: float, label: str) -> None:
        self.whole.progress((self.done + fraction) / self.total, f"{self.done} of {self.total} cases")

    def notice(self, notice: Notice, case: str = "") -> None:
        self.whole.notice(notice, case)


def _run_in_turn(tasks: list[Task], context: Context) -> Outcomes:
    outcomes = Outcomes()
    for case, checked, path in tasks:
        if context.executor.decide(bool(outcomes and context.stop_reason(case))):
            break
        observer = _Share(context.observer, len(outcomes), len(tasks))
        outcomes[case.name] = attempt(case, checked, path, replace(context, observer=observer))
    return outcomes


def _finish(files: CaseFiles, output: Path) -> None:
    if not collect(files, output):
        with suppress(OSError):
            for path in (*files.paths.values(), files.folder / MANIFEST):
                path.unlink()
            files.folder.rmdir()
