"""The folder in which each case of a sweep has a file of its own."""

from __future__ import annotations

import hashlib
import re
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from chemcli import limits
from chemcli.config.loading import parse_study
from chemcli.config.study import Study, study_values
from chemcli.config.text import read_text
from chemcli.config.writing import dump_yaml
from chemcli.errors import InputError
from chemcli.storage.storage import read_attributes

MANIFEST = "study.yaml"


def default_output(config: Path) -> Path:
    return Path("runs") / f"{config.stem}.h5"


def case_folder(output: Path) -> Path:
    return output.with_name(f"{output.name.removesuffix('.h5')}.cases")


def slug(text: str) -> str:
    return re.sub(r"[^A-Za-z0-9=.]+", "_", text)[:60].strip("_.") or "case"


def case_path(folder: Path, name: str) -> Path:
    """By name and not by index, so that adding to a sweep leaves the finished cases where they are."""
    return folder / f"{slug(name)}-{hashlib.sha256(name.encode()).hexdigest()[:8]}.h5"


@dataclass(frozen=True)
class CaseFiles:
    study: Study
    text: str  # its config
    paths: dict[str, Path]  # every case in order, whether or not its file exists
    folder: Path


def _study(text: str, source: Path) -> Study:
    return parse_study(text, str(source), source.parent, trusted=True)


def is_case_file(path: Path) -> bool:
    with suppress(InputError):
        return bool(read_attributes(path).keys() & {"study", "case"}) and bool(re.search(r"-[0-9a-f]{8}$", path.stem))
    return False


def is_own_manifest(path: Path) -> bool:
    """It has no mark. It lies among its cases, or else reads exactly as chemcli would write it."""
    if any(map(is_case_file, path.parent.glob("*.h5"))):
        return True
    with suppress(InputError):
        text = read_text(path, 16 * limits.CONFIG_BYTES)[0]
        return text == dump_yaml(study_values(_study(text, path), fix_seed=True))
    return False


def earlier_seed(folder: Path, merged: Path | None) -> int | None:
    """The seed that an earlier run of this sweep drew."""
    with suppress(InputError):
        if (folder / MANIFEST).is_file():
            return find_cases([folder]).study.base_seed
        if merged is not None:
            return _study(read_attributes(merged)["config"], merged).base_seed
    return None


def find_cases(sources: list[Path]) -> CaseFiles:
    """From a folder of cases, the config or output that it belongs to, or the cases' own files."""
    source = sources[0]
    if len(sources) == 1 and not source.is_dir():
        folder = case_folder(source if source.suffix == ".h5" else default_output(source))
        if source.suffix != ".h5" and not folder.is_dir():
            raise InputError(f"has no cases in {folder}; run some with --case, or name their folder", place=str(source))
        source = folder if folder.is_dir() else source
    if (source / MANIFEST).is_file():
        text = read_text(source / MANIFEST, 16 * limits.CONFIG_BYTES)[0]
        study = _study(text, source / MANIFEST)
        return CaseFiles(
            study, text, {name: case_path(source, name) for name in map(study.name, range(len(study)))}, source
        )
    found = dict[str, Path]()
    text = ""
    for path in sorted(source.glob("*.h5")) if source.is_dir() else sources:
        attrs = read_attributes(path)
        if "study" not in attrs:
            if source.is_dir():
                continue
            if attrs["kind"] == "sweep":
                raise InputError("is already merged; `chemcli report` lists its cases", place=str(path))
            raise InputError("is not one case of a sweep; name files written with --case", place=str(path))
        if text not in ("", attrs["study"]):
            raise InputError("comes from another config than the files before it; collect them apart", place=str(path))
        if (name := attrs.get("case", "")) in found:
            raise InputError(f"holds the same case as {found[name]}; leave one out", place=str(path))
        found[name] = path
        text = attrs["study"]
    if not found:
        raise InputError("holds no cases; run some with --case, or check the path", place=str(source))
    folder = source if source.is_dir() else source.parent
    study = _study(text, folder / MANIFEST)
    return CaseFiles(
        study,
        text,
        {name: found.get(name, case_path(folder, name)) for name in map(study.name, range(len(study)))},
        folder,
    )
