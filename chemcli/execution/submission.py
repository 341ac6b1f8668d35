"""A study as a Slurm job array: freezing its inputs, submitting it, and the state of its cases."""

from __future__ import annotations

import hashlib
import json
import shutil
from dataclasses import replace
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
from chemcli.execution import slurm
from chemcli.execution.casefiles import MANIFEST, CaseFiles, find_cases, slug
from chemcli.execution.validation import validate_study
from chemcli.models.user_code import module_file
from chemcli.storage.atomic import is_claimed, replacing
from chemcli.storage.record import COMPLETE, FAILED
from chemcli.storage.storage import read_attributes

SCRIPT = "job.sh"
JOBS = "jobs.json"
STATES = ("done", "running", "queued", "stopped", "failed", "missing")


def prepare(study: Study, folder: Path, name: str) -> tuple[str, dict[str, bytes]]:
    """The script, and the frozen files by their names in the folder. Nothing is written."""
    cases = [case for case, _ in validate_study(study, check_memory=False)]
    settings = cases[0].settings.slurm
    try:
        if any(case.settings.slurm != settings for case in cases):
            raise InputError(
                "must be the same in every case, since they share one job array; move it to the top", "slurm"
            )
        script = slurm.script(settings, folder.absolute(), slug(name), len(cases), MANIFEST)
    except InputError as error:
        raise InputError(cases[0].locate(error.complaints)) from None
    files, frozen = _frozen_inputs(study, cases)
    return script, files | {MANIFEST: dump_yaml(study_values(frozen, fix_seed=True)).encode()}


def _frozen_inputs(study: Study, cases: list[Case]) -> tuple[dict[str, bytes], Study]:
    copies = {}
    files: dict[str, bytes] = {}
    for path in {path for case in cases for path in input_files(case.settings).values()}:
        content = read_bytes(path, limits.TABLE_BYTES)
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
    """The job ids, and how many cases they hold. With `resume`, the frozen study's unfinished cases go again."""
    script, files = prepare(study, folder, name)
    slurm.require_slurm()
    earlier = (folder / SCRIPT).exists()
    if earlier and slurm.active_cases(_jobs(folder)):
        raise InputError("still has jobs in the queue; wait for them, or scancel them", place=str(folder))
    if earlier and resume:
        states = case_states(find_cases([folder]))
        indices = [index for index, state in enumerate(states.values()) if state != "done"]
    else:
        if folder.exists() and any(folder.iterdir()) and not force:
            remedy = "pass --resume to submit what is unfinished, --force to start afresh, or -o for another name"
            raise InputError(f"exists; {remedy}", place=str(folder))
        for old in folder.glob("*.h5"):
            old.unlink()
        shutil.rmtree(folder / "logs", ignore_errors=True)
        indices = list(range(len(study)))
        for relative, content in files.items():
            with replacing(folder / relative) as draft:
                draft.write_bytes(content)
    with replacing(folder / SCRIPT) as draft:
        draft.write_bytes(script.encode(errors="surrogateescape"))
    (folder / "logs").mkdir(exist_ok=True)
    jobs: dict[str, int] = {}
    try:
        limit = study.case(0)[0].settings.slurm.max_concurrent
        jobs.update(slurm.submit_arrays(folder, SCRIPT, indices, limit))
    except RunError:
        if not jobs and not (earlier and resume):
            for relative in (*files, SCRIPT):
                (folder / relative).unlink()
            for inner in ("logs", "inputs"):
                shutil.rmtree(folder / inner, ignore_errors=True)
        raise
    finally:
        if jobs:
            (folder / JOBS).write_text(json.dumps(jobs))
    return list(jobs), len(indices)


def _jobs(folder: Path) -> dict[str, int]:
    return dict(json.loads((folder / JOBS).read_text())) if (folder / JOBS).exists() else {}


def case_states(files: CaseFiles) -> dict[str, str]:
    """One of STATES for each case."""
    active = slurm.active_cases(_jobs(files.folder))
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
