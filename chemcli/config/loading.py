"""Reads a config, from a file or a mapping, with its overrides, into a study."""

from __future__ import annotations

import json
import math
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from chemcli import limits
from chemcli.config import keys
from chemcli.config.cases import merge
from chemcli.config.document import Node, from_python, parse_yaml
from chemcli.config.fields import integer
from chemcli.config.keys import STUDY_KEYS, Entries
from chemcli.config.numbers import spaced
from chemcli.config.study import Choice, Study
from chemcli.config.text import read_text
from chemcli.errors import Complaint, InputError, shorten


def load_study(config: Path | Mapping[str, Any], overrides: Sequence[str] = ()) -> Study:
    """Read a config and apply `key=value` overrides. What is wrong with single keys is kept in `complaints`."""
    if isinstance(config, Mapping):
        return _read_study(from_python(_builtin(config), "config"), "config", Path.cwd(), overrides)
    text, guessed = read_text(config, limits.CONFIG_BYTES)
    study = parse_study(text, str(config), config.absolute().parent, overrides)
    for name, _ in study.named if guessed else ():
        if not name.isascii():
            message = f"the name {shorten(name)} is in an unknown code page; save the config as UTF-8"
            study.complaints.append(Complaint(message, "cases", str(config)))
    return study


def _builtin(value: Any) -> Any:
    """Arrays, numpy scalars and paths, as a Python caller passes them."""
    if isinstance(value, Mapping):
        return {str(key): _builtin(item) for key, item in value.items()}
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, list | tuple | range):
        return [_builtin(item) for item in value]
    return value if value is None or type(value) in (bool, int, float) else str(value)


def override_text(key: str, value: Any) -> str:
    return f"{key}={json.dumps(_builtin(value), ensure_ascii=False)}"


def parse_study(
    text: str, source: str, folder: Path, overrides: Sequence[str] = (), numbered: bool = True, trusted: bool = False
) -> Study:
    """`trusted` text is our own, in which ranges may have been written out past the limit on values."""
    root = parse_yaml(text, source, numbered, limits.YAML_VALUES * (10 if trusted else 1))
    return _read_study(root, source, folder, overrides)


def _read_study(root: Node, source: str, folder: Path, overrides: Sequence[str]) -> Study:
    if not isinstance(root.value, tuple):
        raise InputError("is not a config; it needs keys, as in `kind: pde`. Try `chemcli init`", place=source)
    study = Study(source, folder)
    ordinary = []
    special = dict[str, Node]()
    for key, value in root.value:
        name = str(key.value).lower()
        if name in special:
            message = f"is given twice, also at {special[name].place}; remove one"
            study.complaints.append(Complaint(message, name, key.place))
        elif name in STUDY_KEYS:
            special[name] = Node(value.value, key.place)
        else:
            ordinary.append((key, value))
    study.base = keys.flatten("", Node(tuple(ordinary), source), study.complaints)
    for override in overrides:
        try:
            _apply_override(study, override, special)
        except InputError as error:
            study.complaints.extend(error.complaints)
    for name, read in (("cases", _read_cases), ("sweep", _read_sweep), ("replicas", _read_replicas)):
        try:
            if name in special and special[name].value is not None:
                read(study, special[name])
        except ValueError as error:
            study.complaints.append(Complaint(str(error), name, special[name].place))
        except InputError as error:
            study.complaints.extend(error.complaints)
    size = math.prod((len(study.named) or 1, study.replicas, *map(len, study.axes.values())))
    if size > limits.CASES:
        message = f"makes more than the limit of {limits.CASES} cases; split the study"
        raise InputError(message, "sweep", special.get("sweep", root).place)
    return study


def _apply_override(study: Study, override: str, special: dict[str, Node]) -> None:
    name, equals, text = override.partition("=")
    if not equals:
        raise InputError(f"{shorten(override)} has no value; write it like model.s=1e-3", place="--set")
    node = parse_yaml(text, "--set", numbered=False)
    if name.strip().lower() in STUDY_KEYS:
        special[name.strip().lower()] = node
        return
    layer = keys.flatten("", Node(((Node(name, "--set"), node),), "--set"), study.complaints)
    study.forced = merge(study.forced, layer)


def _read_cases(study: Study, node: Node) -> None:
    if not isinstance(node.value, tuple) or not node.value:
        raise ValueError("must map names to overrides, as in cases: {weak: {signal: {alpha: 0.1}}}")
    for name, override in node.items():
        if (
            not name
            or len(name) > 200
            or not name.isprintable()
            or (override.value and not isinstance(override.value, tuple))
        ):
            message = "needs a printable name of up to 200 characters and a mapping, as in name: {seed: 1}"
            study.complaints.append(Complaint(message, f"cases.{name[:60]}", override.place))
        else:
            study.named.append((name, keys.flatten("", override, study.complaints) if override.value else {}))


def _read_sweep(study: Study, node: Node, section: str = "") -> None:
    if not isinstance(node.value, tuple) or not node.value:
        raise ValueError("must map dotted keys to lists, as in sweep: {signal.alpha: [0, 0.5, 1]}")
    for name, values in node.items():
        try:
            key = keys.spell(section, name)
            if key in study.axes:
                raise ValueError("is swept twice; remove one")
            if isinstance(values.value, tuple) and (keys.children(key) or key == keys.PARAMETERS):
                _read_sweep(study, values, key)
            elif key not in study.forced:
                study.axes[key] = _choices(study, key, values)
        except ValueError as error:
            study.complaints.append(Complaint(str(error), f"sweep.{name[:60]}", values.place))


def _choices(study: Study, key: str, values: Node) -> list[Choice]:
    items = values.value
    if isinstance(items, tuple):
        items = [Node(text, values.place) for text in spaced(values.plain(), limits.CASES)]
    if not isinstance(items, list) or not items:
        raise ValueError("needs a list of values, as in [0, 0.5, 1], or a range {from: 0, to: 1, count: 3}")
    choices: dict[str, Entries] = {}
    for item in items:
        label = re.sub(r"['\"]", "", str(item.plain()))
        if label in choices:
            raise ValueError(f"lists {shorten(label)} twice; remove one, and write numbers without commas")
        keys.add(key, item, study.complaints, choices.setdefault(label, {}))
    return list(choices.items())


def _read_replicas(study: Study, node: Node) -> None:
    study.replicas = integer(1, limits.CASES).read(node.plain())
