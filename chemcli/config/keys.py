"""Dotted keys: spelling them right, and moving between nested settings and a flat mapping."""

from __future__ import annotations

import typing
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from typing import Any

from pydantic.fields import FieldInfo

from chemcli.config.document import Node
from chemcli.config.fields import Reads, suggestion
from chemcli.config.settings import Section, Settings
from chemcli.config.uses import Role, Use
from chemcli.errors import Complaint, InputError

PARAMETERS = "model.parameters"
STUDY_KEYS = ("cases", "sweep", "replicas")


@dataclass(frozen=True)
class Entry:
    value: Any  # None stands for the default
    place: str


Entries = dict[str, Entry]


@cache
def catalogue() -> dict[str, FieldInfo]:
    """Every key that holds a value."""
    return dict(_keys_of(Settings, ""))


def _keys_of(section: type[Section], prefix: str) -> Iterator[tuple[str, FieldInfo]]:
    for name, info in section.model_fields.items():
        if info.metadata:
            yield prefix + name, info
        else:
            options = typing.get_args(info.annotation) or (info.annotation,)
            inner = next(option for option in options if isinstance(option, type) and issubclass(option, Section))
            yield from _keys_of(inner, f"{prefix}{name}.")


@cache
def reader(key: str) -> Reads:
    return next(item for item in catalogue()[key].metadata if isinstance(item, Reads))


@cache
def use(key: str) -> Use:
    return next(item for item in catalogue()[key].metadata if isinstance(item, Use))


def with_role(*roles: Role) -> list[str]:
    return [key for key in catalogue() if use(key).role in roles]


@cache
def children(section: str) -> list[str]:
    prefix = f"{section}." if section else ""
    return list(dict.fromkeys(key.removeprefix(prefix).split(".")[0] for key in catalogue() if key.startswith(prefix)))


def spell(section: str, name: str) -> str:
    """The full, canonical key for a name, dotted or not, typed inside a section. Raises ValueError."""
    key = section
    for word in name.strip().split("."):
        if key == PARAMETERS:
            key = f"{key}.{word}"
            continue
        known = children(key)
        if word == "m" and key in ("projective", "stability", "walkers"):
            raise ValueError("is ambiguous: the paper's M is projective.M, and its m is walkers.min_per_tooth")
        folded = word.lower().replace("-", "_").replace(" ", "_")
        matches = [option for option in known if option.lower() == folded]
        if not matches:
            elsewhere = [option for option in catalogue() if option.rpartition(".")[2].lower() == folded]
            nearby = suggestion(word, known if key else [*known, *STUDY_KEYS])
            remedy = f"did you mean {' or '.join(elsewhere)}?" if elsewhere else nearby
            if folded in STUDY_KEYS:
                remedy = f"give {folded} whole, at the top level"
            if ":" in word:
                remedy = "put a space after the colon"
            if word[:1].isdigit():
                remedy = "write numbers with a decimal point and without commas"
            if not known:
                remedy = f"set {key} itself"
            raise ValueError(f"is not a known key; {remedy}")
        key = f"{key}.{matches[0]}" if key else matches[0]
    return key


def flatten(section: str, node: Node, complaints: list[Complaint], entries: Entries | None = None) -> Entries:
    """The entries under a mapping. A section that is present has an entry of its own, since that can carry meaning."""
    entries = {} if entries is None else entries
    seen: dict[str, str] = {}
    assert isinstance(node.value, tuple)
    for name, value in node.value:
        try:
            key = spell(section, str(name.value))
        except ValueError as error:
            complaints.append(Complaint(str(error), f"{section}.{name.value}".lstrip(".")[:80], name.place))
            continue
        earlier = seen.get(key) or (entries[key].place if key in entries and key in catalogue() else None)
        if earlier:
            complaints.append(Complaint(f"is given twice, also at {earlier}; remove one", key, name.place))
        else:
            seen[key] = name.place
            add(key, Node(value.value, name.place), complaints, entries)
    return entries


def add(key: str, node: Node, complaints: list[Complaint], entries: Entries) -> None:
    if key == PARAMETERS or children(key):
        entries[key] = Entry(None if node.value is None else {}, node.place)
        if isinstance(node.value, tuple):
            flatten(key, node, complaints, entries)
        elif node.value:
            example = f"{key}: {{{(children(key) or ['name'])[0]}: ...}}"
            complaints.append(Complaint(f"must be a mapping; write it like {example}", key, node.place))
    elif node.value == "":
        complaints.append(Complaint("has no value; give one, or remove the key", key, node.place))
    else:
        try:
            entries[key] = Entry(node.plain(), node.place)
        except InputError as error:
            complaints.extend(error.complaints)


def nest(values: dict[str, Any]) -> dict[str, Any]:
    tree: dict[str, Any] = {}
    for key, value in values.items():
        if value is None:
            continue
        *sections, name = key.split(".", 2)
        branch = tree
        for section in sections:
            branch = branch.setdefault(section, {})
        if value == {}:
            branch.setdefault(name, {})
        else:
            branch[name] = value
    return tree


def get(settings: Settings, key: str) -> Any:
    value: Any = settings
    for name in key.split(".", 2):
        value = value.get(name) if isinstance(value, dict) else getattr(value, name, None)
    return value


def replace(settings: Any, key: str, value: Any) -> Any:
    """A copy with one value changed, and nothing checked."""
    if isinstance(settings, dict):
        return settings | {key: value}
    name, _, rest = key.partition(".")
    return settings.model_copy(update={name: replace(getattr(settings, name), rest, value) if rest else value})
