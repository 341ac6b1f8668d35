"""The package's own source files that a module imports, directly or through others."""

from __future__ import annotations

import re
from collections.abc import Iterable
from functools import cache
from pathlib import Path

_ROOT = Path(__file__).parents[2]
# Parsing each file properly would add a tenth of a second to every start. A test holds this to Python's own parser.
_IMPORT = re.compile(r"^from (chemcli[\w.]*) import (\([^)]*\)|.*)|^import (chemcli[\w.]*)", re.MULTILINE)


@cache
def _source_of(module: str) -> Path | None:
    path = _ROOT.joinpath(*module.split("."))
    return next((file for file in (path.with_suffix(".py"), path / "__init__.py") if file.is_file()), None)


@cache
def imported_by(source: Path) -> list[str]:
    """Names that may be modules. Only imports at the top level count, since a kernel can reach only globals."""
    found = []
    for package, names, module in _IMPORT.findall(source.read_text(encoding="utf-8")):
        found.append(package or module)
        found += [f"{package}.{name}" for name in re.findall(r"\w+", names)]
    return found


def reachable_sources(modules: Iterable[str]) -> set[Path]:
    waiting = list(modules)
    found: set[Path] = set()
    while waiting:
        source = _source_of(waiting.pop())
        if source is not None and source not in found:
            found.add(source)
            waiting += imported_by(source)
    return found
