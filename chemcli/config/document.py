"""YAML to a tree of text that remembers its lines.

Scalars stay text, and each key's own type reads them later. YAML's guesses are wrong too often: it takes 1e8 for
a string, 010 for eight and 1:30 for ninety.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import yaml

from chemcli import limits
from chemcli.errors import InputError, shorten

_LOADER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
_TAGS = {None, "!", *(f"tag:yaml.org,2002:{name}" for name in ("str", "int", "float", "bool", "seq", "map"))}
_NULLS = ("null", "Null", "NULL", "~", "None")


@dataclass(frozen=True)
class Node:
    """A value and where it was written. A mapping is a tuple of (key, value) pairs, so duplicates survive."""

    value: str | list[Node] | tuple[tuple[Node, Node], ...] | None
    place: str
    size: int = 1
    depth: int = 0

    def plain(self) -> Any:
        if isinstance(self.value, list):
            return [item.plain() for item in self.value]
        if isinstance(self.value, tuple):
            return {name.lower(): value.plain() for name, value in self.items()}
        return self.value

    def items(self) -> list[tuple[str, Node]]:
        """The pairs of a mapping whose keys are free text. Each value takes its key's line."""
        assert isinstance(self.value, tuple)
        found: dict[str, Node] = {}
        for key, value in self.value:
            name = str(key.value)
            if name in found:
                raise InputError(f"is given twice, also at {found[name].place}; remove one", name, key.place)
            found[name] = Node(value.value, key.place, value.size, value.depth)
        return list(found.items())


def parse_yaml(text: str, source: str, numbered: bool = True, most_values: int = limits.YAML_VALUES) -> Node:
    composer = _Composer(source, numbered, most_values)
    try:
        events = yaml.parse(text, Loader=_LOADER)
        documents = [composer.node(next(events), events, 0) for e in events if isinstance(e, yaml.DocumentStartEvent)]
    except yaml.YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        line = mark.line if mark else text[: getattr(error, "position", 0)].count("\n")
        problem = getattr(error, "problem", None) or getattr(error, "reason", "")
        tabs = any("\t" in row for row in text.split("\n")[line : line + 1])
        remedy = "indent with spaces, not tabs" if tabs else "check the indentation, brackets and quotes"
        raise InputError(f"is not valid YAML ({problem}); {remedy}", place=composer.place(line)) from None
    documents = [document for document in documents if document.value != ""]
    if len(documents) > 1:
        raise InputError("starts a second YAML document; use `cases` for several runs", place=documents[1].place)
    return documents[0] if documents else Node("", source)


def from_python(value: Any, place: str, depth: int = 0) -> Node:
    """The tree that the same values would give if they were written as YAML."""
    if depth > limits.YAML_DEPTH:
        raise InputError(f"nests deeper than the limit of {limits.YAML_DEPTH} levels; flatten it", place=place)
    if isinstance(value, dict):
        return Node(
            tuple((Node(key.strip(), place), from_python(item, place, depth + 1)) for key, item in value.items()), place
        )
    if isinstance(value, list):
        return Node([from_python(item, place, depth + 1) for item in value], place)
    if isinstance(value, bool):
        return Node(str(value).lower(), place)
    return Node(None if value is None else str(value).strip(), place)


class _Composer:
    def __init__(self, source: str, numbered: bool, most_values: int) -> None:
        self.source = source
        self.numbered = numbered
        self.most_values = most_values
        self.anchors: dict[str, Node] = {}
        self.values = 0

    def place(self, line: int) -> str:
        return f"{self.source}:{line + 1}" if self.numbered else self.source

    def node(self, event: Any, events: Iterator[Any], depth: int) -> Node:
        place = self.place(event.start_mark.line)
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self.anchors:
                raise InputError(
                    f"the alias {shorten(str(event.anchor))} has no anchor above it; define one", place=place
                )
            node = self.anchors[event.anchor]
            self._count(node.size, depth + node.depth, place)
            return node
        self._count(1, depth, place)
        if event.tag not in _TAGS:
            raise InputError(f"the tag {shorten(event.tag)} is not allowed; remove it", place=place)
        if isinstance(event, yaml.ScalarEvent):
            node = Node(None if not event.style and event.value in _NULLS else event.value.strip(), place)
        else:
            children = []
            while not isinstance(child := next(events), yaml.CollectionEndEvent):
                children.append(self.node(child, events, depth + 1))
            value = children if isinstance(event, yaml.SequenceStartEvent) else _pairs(children)
            height = 1 + max((child.depth for child in children), default=0)
            node = Node(value, place, 1 + sum(child.size for child in children), height)
        if event.anchor:
            self.anchors[event.anchor] = node
        return node

    def _count(self, values: int, depth: int, place: str) -> None:
        self.values += values
        if depth > limits.YAML_DEPTH:
            raise InputError(f"nests deeper than the limit of {limits.YAML_DEPTH} levels; flatten it", place=place)
        if self.values > self.most_values:
            raise InputError(f"expands past the limit of {self.most_values} values; split it up", place=place)


def _pairs(children: list[Node]) -> tuple[tuple[Node, Node], ...]:
    """Pair keys with values, and apply YAML's merge key."""
    own: list[tuple[Node, Node]] = []
    merged: list[tuple[Node, Node]] = []
    for key, value in zip(children[::2], children[1::2], strict=True):
        if isinstance(key.value, list | tuple):
            raise InputError("has a list or mapping where a key belongs; check the brackets", place=key.place)
        if key.value != "<<":
            own.append((key, value))
            continue
        for source in value.value if isinstance(value.value, list) else [value]:
            if not isinstance(source.value, tuple):
                raise InputError("can only merge mappings; check the alias", "<<", key.place)
            merged.extend(source.value)
    taken = {key.value for key, _ in own}
    for key, value in merged:
        if key.value not in taken:
            taken.add(key.value)
            own.append((key, value))
    return tuple(own)
