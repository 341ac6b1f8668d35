"""One case of a config: its layers of entries are merged, and become validated settings."""

from __future__ import annotations

import os
from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from chemcli.config import keys, rules
from chemcli.config.keys import Entries
from chemcli.config.settings import Settings
from chemcli.config.uses import Role
from chemcli.errors import Complaint


@dataclass(frozen=True)
class Case:
    settings: Settings
    source: str
    places: dict[str, str]
    name: str = ""
    index: int = 0
    swept: tuple[tuple[str, str], ...] = ()
    ensemble: str = ""  # the name that the replicas of one case share
    seed_drawn: bool = False

    def locate(self, complaints: Iterable[Complaint]) -> list[Complaint]:
        """Give each complaint the line of its key, or else of the key's section."""
        located = []
        for complaint in complaints:
            place = self.places.get(complaint.key) or self.places.get(complaint.key.partition(".")[0], self.source)
            located.append(complaint if complaint.place else replace(complaint, place=place))
        return located


def merge(base: Entries, override: Entries) -> Entries:
    """Later entries win. Choosing another signal family or model drops what belonged to the old one."""
    dropped = [key for key, entry in override.items() if entry.value is None]
    values = {key: entry.value for key, entry in override.items() if entry.value is not None}
    _infer_variants(values)
    for selector, options in rules.VARIANTS.items():
        if selector in values and (chosen := str(values[selector]).lower()) in options:
            dropped += [selector, *rules.foreign_keys(selector, chosen)]
    kept = {key: entry for key, entry in base.items() if not any(f"{key}.".startswith(f"{d}.") for d in dropped)}
    return kept | override


def validate(entries: Entries, folder: Path) -> tuple[Settings, list[Complaint]]:
    """The settings, with defaults in place of bad values, and everything that is wrong."""
    values = {key: entry.value for key, entry in entries.items() if entry.value is not None}
    _infer_variants(values)
    complaints = []
    try:
        settings = Settings.model_validate(keys.nest(values))
    except ValidationError as error:
        for item in error.errors():
            key = ".".join(map(str, item["loc"]))
            complaints.append(Complaint(str(item.get("ctx", {}).get("error", item["msg"])), key))
            values = {name: value for name, value in values.items() if not f"{name}.".startswith(f"{key}.")}
        settings = Settings.model_validate(keys.nest(values))
    bad = {complaint.key for complaint in complaints}
    for selector in rules.VARIANTS.keys() - bad:
        chosen = keys.get(settings, selector)
        for key in rules.foreign_keys(selector, chosen):
            if key in values:
                complaints.append(Complaint(f"does not apply to {selector}: {chosen}; remove it", key))
    settings = rules.with_defaults(_with_paths(settings, folder))
    if not bad & {"kind", *rules.VARIANTS}:
        # A rule's verdict on a value that stands in for a bad one would only mislead.
        complaints += [complaint for complaint in rules.complaints(settings) if complaint.key not in bad]
    return settings, complaints


def _infer_variants(values: dict[str, Any]) -> None:
    for key, selector, chosen in (
        ("signal.S", "signal.family", "expression"),
        ("signal.file", "signal.family", "table"),
        ("model.file", "model.name", "user"),
        ("model.module", "model.name", "user"),
    ):
        if key in values:
            values.setdefault(selector, chosen)


def input_files(settings: Settings) -> dict[str, Path]:
    """The files that a run reads, by the key that names them."""
    file_keys = keys.with_role(Role.FILE) + [f"{key}.file" for key in keys.with_role(Role.PHYSICS_OR_FILE)]
    named = {key: keys.get(settings, key) for key in file_keys}
    return {key: Path(name) for key, name in named.items() if name is not None}


def with_folder(name: str, folder: Path) -> str:
    found = folder / os.path.expanduser(name)
    if not os.path.exists(found) and "\\" in name:  # written on Windows
        found = folder / name.replace("\\", "/")
    return os.path.abspath(found)


def _with_paths(settings: Settings, folder: Path) -> Settings:
    for key, path in input_files(settings).items():
        settings = keys.replace(settings, key, with_folder(str(path), folder))
    return settings
