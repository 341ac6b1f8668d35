"""Merges the files of single cases into a sweep's one file."""

from __future__ import annotations

import json
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from chemcli.arrays import Array, relative_error
from chemcli.config.cases import Case, input_files
from chemcli.config.settings import AXES
from chemcli.errors import InputError
from chemcli.execution.casefiles import CaseFiles
from chemcli.execution.provenance import changed_keys, machine, stored_settings
from chemcli.storage.record import COMPLETE, FAILED, INCOMPLETE, Record
from chemcli.storage.storage import read_record, write_record


def collect(files: CaseFiles, output: Path) -> list[str]:
    """Returns the names of the cases that are not complete. Failed ones are merged too, for what they kept."""
    root = Record({"kind": "sweep", "config": files.text} | machine())
    missing = list[str]()
    ensembles: dict[str, _Ensemble] = {}
    study = files.study
    digests = dict[Path, str]()

    def cases() -> Iterator[tuple[str, Record]]:
        for index, (name, path) in enumerate(files.paths.items()):
            case = read_record(path, checkpoint=True) if path.exists() else Record({"status": ""})
            case.attrs.pop("study", None)
            if case.attrs["status"] != COMPLETE:
                missing.append(name)
            else:
                _check_belongs(study.case(index)[0], case, path, digests)
            if (
                case.attrs["status"] == COMPLETE
                and "replica_of" in case.attrs
                and "density" in case
                and "parameter" not in case
            ):
                ensembles.setdefault(case.attrs["replica_of"], _Ensemble(case)).add(case["density"])
            if case.attrs["status"] in (COMPLETE, FAILED):
                yield name, case
        root.attrs |= {"status": INCOMPLETE if missing else COMPLETE, "missing": json.dumps(missing)}
        root.statistics = {name: group.record(name) for name, group in ensembles.items() if group.count > 1}

    if list(files.paths) == [""] and files.paths[""].exists():  # a single run that was submitted as a job
        single = dict(cases()).get("")
        write_record(output, single or root)
    else:
        write_record(output, root, cases())
    return missing


def _check_belongs(expected: Case, case: Record, path: Path, digests: dict[Path, str]) -> None:
    """`digests` are those of the input files that earlier cases read."""
    stored = stored_settings(case.attrs, path)
    remedy = "run that case again with --force"
    for key in changed_keys(stored, expected.settings):
        if key != "seed" or not expected.seed_drawn:
            raise InputError(f"differs from the sweep's config; {remedy}", key, str(path))
    read = json.loads(case.attrs["inputs"])
    for key, digest in read.items():
        if digests.setdefault(input_files(stored).get(key) or Path(str(stored.model.module)), digest) != digest:
            raise InputError(f"names a file that has changed since other cases ran; {remedy}", key, str(path))


class _Ensemble:
    """The running mean and variance of replicas, by Welford's update."""

    def __init__(self, first: Record) -> None:
        self.shared = {
            name: first.variables[name] for name in ("time", *AXES, "fluid_fraction", "reference") if name in first
        }
        self.dims = " ".join(first.variables["density"].dims)
        self.count = 0
        self.mean = np.zeros_like(first["density"])
        self.squares = np.zeros_like(first["density"])

    def add(self, density: Array) -> None:
        self.count += 1
        step = density - self.mean
        self.mean = self.mean + step / self.count
        self.squares = self.squares + step * (density - self.mean)

    def record(self, name: str) -> Record:
        record = Record({"ensemble": name, "replicas": self.count}, dict(self.shared))
        record.put("density", self.dims, self.mean, long_name="mean over replicas")
        record.put(
            "density_error",
            self.dims,
            np.sqrt(self.squares / self.count / (self.count - 1)),
            long_name="standard error",
        )
        if "reference" in record:
            record.put("error", self.dims.removesuffix("x"), relative_error(self.mean, record["reference"]))
        return record
