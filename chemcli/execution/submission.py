"""A study as a Slurm job array: freezing its inputs, submitting it, and the state of its cases."""

from __future__ import annotations

import hashlib
import json
import re
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from chemcli import limits
from chemcli.config.cases import Case, input_files, with_folder
from chemcli.config.keys import Entries, Entry, with_role
from chemcli.config.study import Study, study_values
from chemcli.config.text import read_bytes
from chemcli.config.uses import Role
from chemcli.config.writing import dump_yaml
from chemcli.errors import InputError, RunError
from chemcli.execution.casefiles import MANIFEST, CaseFiles, case_path, find_cases, is_case_file, is_own_manifest, slug
from chemcli.execution.slurm import commands
from chemcli.execution.slurm.options import JobOptions, job_options
from chemcli.execution.slurm.script import job_script
from chemcli.execution.validation import validate_study
from chemcli.models.user_code import module_file
from chemcli.storage.atomic import claim, is_claimed, replacing
from chemcli.storage.guard import Output, guard
from chemcli.storage.inputs import study_inputs
from chemcli.storage.marks import head, is_own_script
from chemcli.storage.record import COMPLETE, FAILED
from chemcli.storage.storage import read_attributes

SCRIPT = "job.sh"
JOBS = "jobs.json"
STATES = ("done", "running", "queued", "stopped", "failed", "missing")
_LOG_NAME = re.compile(r"\d+_\d+\.log|\d+\.failed")


@dataclass(frozen=True)
class Submission:
    script: str
    options: JobOptions
    max_concurrent: int | None
    files: dict[str, bytes]  # frozen, by their names in the folder


def prepare(study: Study, folder: Path, name: str) -> Submission:
    """Nothing is written."""
    cases = [case for case, _ in validate_study(study, check_memory=False)]
    settings = cases[0].settings.slurm
    try:
        if any(case.settings.slurm != settings for case in cases):
            raise InputError(
                "must be the same in every case, since they share one job array; move it to the top", "slurm"
            )
        options = job_options(settings, folder.absolute(), slug(name))
    except InputError as error:
        raise InputError(cases[0].locate(error.complaints)) from None
    files, frozen = _frozen_inputs(study, cases)
    files[MANIFEST] = dump_yaml(study_values(frozen, fix_seed=True)).encode()
    array = commands.array_text(list(range(min(len(cases), commands.USUAL_ARRAY_SIZE))), settings.max_concurrent)
    script = job_script(options, array, settings.setup, folder.absolute(), MANIFEST)
    return Submission(script, options, settings.max_concurrent, files)


def _frozen_inputs(study: Study, cases: list[Case]) -> tuple[dict[str, bytes], Study]:
    copies = {}
    files: dict[str, bytes] = {}
    for path in {path for case in cases for path in input_files(case.settings).values()}:
        content = read_bytes(path, limits.INPUT_BYTES)
        copies[str(path)] = f"inputs/{hashlib.sha256(content).hexdigest()[:8]}-{slug(path.name)}"
        files[copies[str(path)]] = content
    # A model that is one plain module is frozen too, where the script's PYTHONPATH finds it first.
    for module in {case.settings.model.module for case in cases} - {None}:
        source = Path(module_file(str(module)))
        if source.name == f"{module}.py":
            files[f"inputs/{source.name}"] = read_bytes(source, limits.CONFIG_BYTES)

    def renamed(value: Any) -> Any:
        return copies.get(with_folder(str(value), study.folder), value)

    def rewritten(entries: Entries) -> Entries:
        result = dict(entries)
        for key, entry in entries.items():
            if key in with_role(Role.FILE) and entry.value is not None:
                result[key] = Entry(renamed(entry.value), entry.place)
            elif key in with_role(Role.PHYSICS_OR_FILE) and isinstance(entry.value, dict):
                result[key] = Entry(entry.value | {"file": renamed(entry.value["file"])}, entry.place)
        return result

    return files, replace(
        study,
        base=rewritten(study.base),
        forced=rewritten(study.forced),
        named=[(name, rewritten(entries)) for name, entries in study.named],
        axes={key: [(label, rewritten(entries)) for label, entries in choices] for key, choices in study.axes.items()},
    )


def submit(study: Study, folder: Path, name: str, resume: bool, force: bool) -> tuple[list[str], int]:
    """The new jobs' ids, and how many cases they hold.

    With `resume`, those of the frozen study's cases go that are neither done nor in the queue.
    """
    submission = prepare(study, folder, name)
    commands.require_slurm()
    with claim(folder):
        is_continued = resume and (folder / SCRIPT).exists()
        recorded = _jobs(folder)
        in_queue = {job for job, _, _ in commands.active_tasks(list(recorded))}
        if is_continued:
            guard([Output(folder / SCRIPT, True, is_own_script)], study_inputs(study))
            states = case_states(find_cases([folder])).values()
            indices = [index for index, state in enumerate(states) if state not in ("done", "running", "queued")]
        elif in_queue:
            remedy = "wait for them, scancel them, or pass --resume to send only the other cases"
            raise InputError(f"still has jobs in the queue; {remedy}", place=str(folder))
        else:
            _start_afresh(study, folder, submission, force)
            indices = list(range(len(study)))
        with replacing(folder / SCRIPT) as draft:
            draft.write_bytes(submission.script.encode(errors="surrogateescape"))
        (folder / "logs").mkdir(exist_ok=True)
        try:
            earlier = {job: offset for job, offset in recorded.items() if job in in_queue}
            return _send(folder, submission, indices, earlier), len(indices)
        except RunError:
            if not is_continued and not (folder / JOBS).exists():
                _withdraw(folder, submission)
            raise


def _start_afresh(study: Study, folder: Path, submission: Submission, force: bool) -> None:
    if folder.exists() and any(folder.iterdir()) and not force:
        remedy = "pass --resume to submit what is unfinished, --force to start afresh, or -o for another name"
        raise InputError(f"exists; {remedy}", place=str(folder))
    was_submitted = is_own_script(folder / SCRIPT)

    def is_own(path: Path) -> bool:
        return was_submitted or head(path, limits.INPUT_BYTES) in submission.files.values()

    # Whatever else the user keeps in the folder stays.
    old = {case_path(folder, study.name(index)) for index in range(len(study))}
    old |= set(filter(is_case_file, folder.glob("*.h5")))
    old |= {path for path in folder.glob("logs/*") if was_submitted and _LOG_NAME.fullmatch(path.name)}
    outputs = [Output(folder / name, True, is_own) for name in {*submission.files, SCRIPT, JOBS} - {MANIFEST}]
    outputs.append(Output(folder / MANIFEST, True, lambda path: was_submitted or is_own_manifest(path)))
    guard([*outputs, *(Output(path, True) for path in old)], study_inputs(study))
    for path in (*old, folder / JOBS):
        path.unlink(missing_ok=True)
    for relative, content in submission.files.items():
        with replacing(folder / relative) as draft:
            draft.write_bytes(content)


def _withdraw(folder: Path, submission: Submission) -> None:
    """Nothing was accepted, so the corrected command need not pass --force."""
    for relative in (*submission.files, SCRIPT):
        (folder / relative).unlink()
    for inner in ("logs", "inputs"):
        with suppress(OSError):
            (folder / inner).rmdir()


def _send(folder: Path, submission: Submission, indices: list[int], earlier: dict[str, int]) -> list[str]:
    """Each job is recorded as soon as it is accepted, whatever becomes of the next."""
    jobs = dict(earlier)
    sent = 0
    last = next(reversed(earlier), "")
    arguments = submission.options.arguments
    try:
        for job, offset, cases in commands.submit_arrays(
            folder, SCRIPT, arguments, indices, submission.max_concurrent, last
        ):
            jobs[job] = offset
            sent += cases
            with replacing(folder / JOBS) as draft:
                draft.write_text(json.dumps(jobs))
    except RunError as error:
        if not sent:
            raise
        rest = "Send the rest with the same command and --resume, once some have ended"
        raise RunError(f"{folder}: {sent} of {len(indices)} cases were submitted. {rest}. {error}") from None
    return [job.partition(";")[0] for job in jobs if job not in earlier]


def _jobs(folder: Path) -> dict[str, int]:
    """The first case of each job."""
    try:
        return dict(json.loads((folder / JOBS).read_text())) if (folder / JOBS).exists() else {}
    except (ValueError, TypeError):
        raise InputError("is damaged; remove it once its jobs have left the queue", place=str(folder / JOBS)) from None


def case_states(files: CaseFiles) -> dict[str, str]:
    """One of STATES for each case."""
    jobs = _jobs(files.folder)
    tasks = commands.active_tasks(list(jobs))
    active = {jobs[job] + task: "queued" if is_waiting else "running" for job, task, is_waiting in tasks}
    states = {}
    for index, (name, path) in enumerate(files.paths.items()):
        status = read_attributes(path)["status"] if path.exists() else ""
        if status == COMPLETE:
            states[name] = "done"
        elif index in active or is_claimed(path):
            states[name] = active.get(index, "running")
        elif status == FAILED or (files.folder / "logs" / f"{index}.failed").exists():
            states[name] = "failed"
        else:
            states[name] = "stopped" if status else "missing"
    return states
