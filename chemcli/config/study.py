"""A whole config: the product of its cases, its sweep and its seed replicas."""

from __future__ import annotations

import math
import secrets
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from chemcli.config import keys
from chemcli.config.cases import Case, merge, validate
from chemcli.config.keys import Entries
from chemcli.errors import Complaint

Choice = tuple[str, Entries]  # a label, and what choosing it sets


@dataclass
class Study:
    source: str
    folder: Path
    base: Entries = field(default_factory=dict)
    forced: Entries = field(default_factory=dict)
    named: list[Choice] = field(default_factory=list)
    axes: dict[str, list[Choice]] = field(default_factory=dict)
    replicas: int = 1
    complaints: list[Complaint] = field(default_factory=list)
    drawn_seed: int = field(default_factory=lambda: secrets.randbits(32))

    @property
    def is_single(self) -> bool:
        return not self.named and not self.axes and self.replicas == 1

    @property
    def base_seed(self) -> int | None:
        return validate(self.base, self.folder)[0].seed

    def telling_indices(self) -> list[int]:
        """Cases that between them make every choice once, those of the short lists first."""
        sizes = [len(choices) for choices in reversed(self.axes.values())]
        stride = self.replicas
        lines = []
        for size in (*sizes, len(self.named) or 1):
            lines.append(range(0, size * stride, stride))
            stride *= size
        ends = (index for line in lines for index in (line[0], line[-1]))
        return list(
            dict.fromkeys([len(self) - 1, *ends, *(index for line in sorted(lines, key=len) for index in line)])
        )

    def __len__(self) -> int:
        return max(len(self.named), 1) * math.prod(map(len, self.axes.values())) * self.replicas

    def _picks(self, index: int) -> tuple[Choice, dict[str, Choice], int]:
        """Replicas vary fastest, and `cases` slowest."""
        rest, replica = divmod(index, self.replicas)
        picked: dict[str, Choice] = {}
        for key, choices in reversed(self.axes.items()):
            rest, position = divmod(rest, len(choices))
            picked = {key: choices[position]} | picked
        return self.named[rest] if self.named else ("", {}), picked, replica

    def name(self, index: int, with_replica: bool = True) -> str:
        (name, _), picked, replica = self._picks(index)
        last = f"replica={replica}" if with_replica and self.replicas > 1 else ""
        return ",".join(filter(None, [name, *(f"{key}={label}" for key, (label, _) in picked.items()), last]))

    def case(self, index: int) -> tuple[Case, list[Complaint]]:
        """One case, at a cost that does not depend on how many there are."""
        (_, override), picked, replica = self._picks(index)
        entries = self.base
        for layer in (override, *(entries for _, entries in picked.values()), self.forced):
            entries = merge(entries, layer)
        settings, complaints = validate(entries, self.folder)
        seed = (self.drawn_seed if settings.seed is None else settings.seed) + replica
        case = Case(
            settings=keys.replace(settings, "seed", seed),
            source=self.source,
            places={key: entry.place for key, entry in entries.items()},
            name=self.name(index),
            index=index,
            swept=tuple((key, label) for key, (label, _) in picked.items()),
            ensemble=(self.name(index, with_replica=False) or "all") if self.replicas > 1 else "",
            seed_drawn=settings.seed is None,
        )
        return case, case.locate(complaints)


def study_values(study: Study, fix_seed: bool = False) -> dict[str, Any]:
    """The study as one config, with its overrides applied."""

    def values(entries: Entries) -> dict[str, Any]:
        return {key: entry.value for key, entry in entries.items() if entry.value != {} or not _has_keys(key, entries)}

    tree = keys.nest(values(merge(study.base, study.forced)))
    if fix_seed:
        tree.setdefault("seed", study.drawn_seed)
    if study.named:
        tree["cases"] = {name: values(merge(entries, study.forced)) for name, entries in study.named}
    if study.axes:
        tree["sweep"] = {key: [_at(key, values(item)) for _, item in choices] for key, choices in study.axes.items()}
    return tree | ({"replicas": study.replicas} if study.replicas > 1 else {})


def _has_keys(section: str, entries: Entries) -> bool:
    return any(key.startswith(f"{section}.") for key in entries)


def _at(key: str, values: dict[str, Any]) -> Any:
    tree: Any = keys.nest(values)
    for name in key.split(".", 2):
        tree = tree.get(name) if tree else None
    return tree
