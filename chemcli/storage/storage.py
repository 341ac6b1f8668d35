"""Records as HDF5 that netCDF readers, and so xarray, open with named dimensions."""

from __future__ import annotations

import io
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from chemcli.errors import InputError
from chemcli.storage.atomic import replacing
from chemcli.storage.record import Record, Variable
from chemcli.version import FORMAT_VERSION

FORMAT = "chemcli"
CHECKPOINT = "checkpoint"
STATISTICS = "statistics"
_BARE_DIMENSION = "This is a netCDF dimension but not a netCDF variable."
_SCALE_ATTRIBUTES = ("CLASS", "NAME", "DIMENSION_LIST", "REFERENCE_LIST")


class _PatientFile(io.FileIO):
    """Holds back a failed write until HDF5 has closed the file: the library cannot recover from one."""

    failure: OSError | None = None

    def write(self, data: Any) -> int:
        view = memoryview(data).cast("B")
        try:
            done = 0
            while self.failure is None and done < len(view):
                done += super().write(view[done:])
        except OSError as error:
            self.failure = error
        return len(view)

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.failure = self.failure or error
            return 0


def group_name(case: str) -> str:
    """A slash would nest groups. The true name is in the group's `case` attribute."""
    escaped = re.sub(r"[/%]|^\.|^s(?=tatistics$)", lambda match: f"%{ord(match[0]):02X}", case)
    return escaped or "%"


def write_record(path: Path, record: Record, cases: Iterable[tuple[str, Record]] = ()) -> None:
    """`cases` are written one at a time, and may add to the record's attributes and statistics as they go."""
    with replacing(path) as draft, _PatientFile(draft, "w+") as raw:
        try:
            with h5py.File(raw, "w", track_order=True) as file:
                for name, case in cases:
                    _write_group(file.create_group(group_name(name), track_order=True), case)
                _write_group(file, record)
        finally:
            if raw.failure is not None:
                raise raw.failure


def _set_attributes(target: Any, attrs: dict[str, Any]) -> None:
    for key, value in attrs.items():
        text = isinstance(value, str)
        target.attrs[key] = value.replace("\0", "").encode(errors="backslashreplace").decode() if text else value


def _write_group(group: Any, record: Record) -> None:
    _set_attributes(group, {"format": FORMAT, "format_version": FORMAT_VERSION} | record.attrs)
    variables = dict(record.variables)
    for name, value in record.checkpoint.items():
        dims = tuple(f"{name}.{axis}" for axis in range(np.ndim(value)))
        variables[f"{CHECKPOINT}/{name}"] = Variable(dims, np.asarray(value), {})
    datasets = {}
    for name, variable in variables.items():
        # Random bits do not compress, and a checkpoint must be quick.
        packed = variable.values.size > 4096 and not name.startswith(CHECKPOINT)
        options = {"compression": "gzip", "compression_opts": 1, "shuffle": True, "fletcher32": True} if packed else {}
        datasets[name] = group.create_dataset(name, data=variable.values, **options)
        _set_attributes(datasets[name], variable.attrs | ({"axes": " ".join(variable.dims)} if variable.dims else {}))
        if variable.dims == (name,):
            datasets[name].make_scale(name)
    for name, variable in variables.items():
        for axis, dim in enumerate(variable.dims if variable.dims != (name,) else ()):
            scale = f"{CHECKPOINT}/{dim}" if name.startswith(CHECKPOINT) else dim
            if scale not in datasets:
                size = variable.values.shape[axis]
                datasets[scale] = group.create_dataset(scale, (size,), "f4")
                datasets[scale].make_scale(f"{_BARE_DIMENSION}{size:10}")
            datasets[name].dims[axis].attach_scale(datasets[scale])
    for name, statistics in record.statistics.items():
        _write_group(group.require_group(STATISTICS).create_group(group_name(name), track_order=True), statistics)


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    if not path.is_file():
        raise InputError("is not a file; check the path", place=str(path))
    try:
        # Readers need no lock, since a file is never changed in place; and locking fails on NFS and Lustre.
        with path.open("rb") as raw, h5py.File(raw, "r") as file:
            version = file.attrs.get("format_version")
            if not isinstance(file.attrs.get("format"), str) or file.attrs["format"] != FORMAT or version is None:
                raise InputError("is an HDF5 file, but chemcli did not write it; check the path", place=str(path))
            if int(version) > FORMAT_VERSION:
                message = (
                    f"has format version {version}, and this chemcli reads up to {FORMAT_VERSION}; upgrade chemcli"
                )
                raise InputError(message, place=str(path))
            yield file
    except (OSError, KeyError, ValueError, TypeError, RuntimeError):
        raise InputError(
            "is not a chemcli result, or is damaged or unreadable; check the path", place=str(path)
        ) from None


def _attributes(source: Any) -> dict[str, Any]:
    values = {key: source.attrs[key] for key in source.attrs if key not in _SCALE_ATTRIBUTES}
    return {key: value.item() if isinstance(value, np.generic) else value for key, value in values.items()}


def read_attributes(path: Path) -> dict[str, Any]:
    with _opened(path) as file:
        return _attributes(file)


def read_record(path: Path, checkpoint: bool = False) -> Record:
    with _opened(path) as file:
        return _read_group(file, checkpoint)


def read_cases(path: Path, whole: bool = True) -> Iterator[Record]:
    """A sweep's cases one at a time, each with its checkpoint; or only their attributes."""
    with _opened(path) as file:
        for group in file.values():
            if "case" in group.attrs:
                yield _read_group(group, True) if whole else Record(_attributes(group))


def _read_group(group: Any, checkpoint: bool) -> Record:
    record = Record(_attributes(group))
    for name, item in group.items():
        if isinstance(item, h5py.Dataset):
            _read_variable(record, name, item)
        elif "case" in item.attrs:
            record.cases[item.attrs["case"]] = _read_group(item, checkpoint)
        elif name == STATISTICS:
            record.statistics = {child.attrs["ensemble"]: _read_group(child, False) for child in item.values()}
        elif name != CHECKPOINT:
            for inner, dataset in item.items():
                _read_variable(record, f"{name}/{inner}", dataset)
        elif checkpoint:
            stored = {inner: dataset[()] for inner, dataset in item.items() if not dataset.is_scale}
            record.checkpoint = {inner: value if np.ndim(value) else value.item() for inner, value in stored.items()}
    return record


def _read_variable(record: Record, name: str, dataset: Any) -> None:
    attrs = _attributes(dataset)
    if dataset.is_scale and dataset.attrs["NAME"].startswith(_BARE_DIMENSION.encode()):
        return
    # Following the scales' references costs a search of the whole file, so the names are stored as well.
    record.variables[name] = Variable(tuple(attrs.pop("axes", "").split()), np.asarray(dataset[()]), attrs)
