"""The files that the guard must keep: what a config reads, and what a stored run read."""

from __future__ import annotations

import hashlib
import json
import os
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path

from chemcli import limits
from chemcli.config.cases import with_folder
from chemcli.config.keys import with_role
from chemcli.config.loading import parse_study
from chemcli.config.study import Study
from chemcli.config.uses import Role
from chemcli.errors import InputError
from chemcli.storage.storage import read_attributes, read_cases


def _values(study: Study, wanted: Iterable[str]) -> Iterator[object]:
    """From the config's layers, since a sweep may have far more cases than layers."""
    choices = (entries for axis in (study.named, *study.axes.values()) for _, entries in axis)
    for entries in (study.base, study.forced, *choices):
        yield from (entries[key].value for key in wanted if key in entries and entries[key].value is not None)


def _named_files(study: Study) -> Iterator[Path]:
    tables = (value for value in _values(study, with_role(Role.PHYSICS_OR_FILE)) if isinstance(value, dict))
    for name in (*_values(study, with_role(Role.FILE)), *(table.get("file") for table in tables)):
        if name is not None:
            yield Path(with_folder(str(name), study.folder))


def study_inputs(study: Study) -> Iterator[Path]:
    """The config, and the files of all its cases."""
    yield Path(study.source)
    yield from _named_files(study)
    for module in set(map(str, _values(study, ["model.module"]))):
        from chemcli.models.user_code import module_file

        with suppress(InputError):
            yield Path(module_file(module))


def sources_text(*paths: str | Path) -> str:
    """For a result's attribute `sources`: the inputs that its config does not name."""
    return json.dumps([os.path.abspath(path) for path in paths if os.path.isfile(path)])


def result_inputs(path: Path, suspects: Iterable[Path] = ()) -> Iterator[Path]:
    """A file and, if it is a result, what its run read. Inputs move, so `suspects` are compared by content too."""
    yield path
    digests = set[str]()
    with suppress(InputError):
        runs = [read_attributes(path), *(case.attrs for case in read_cases(path, whole=False))]
        for attrs in {(run.get("inputs"), run.get("sources")): run for run in runs}.values():
            yield from map(Path, json.loads(attrs.get("sources", "[]")))
            digests.update(json.loads(attrs.get("inputs", "{}")).values())
            yield from _named_files(parse_study(attrs["config"], str(path), path.parent, numbered=False, trusted=True))
    for suspect in suspects if digests else ():
        with suppress(OSError):
            is_small = suspect.is_file() and suspect.stat().st_size <= limits.INPUT_BYTES
            if is_small and hashlib.sha256(suspect.read_bytes()).hexdigest() in digests:
                yield suspect
