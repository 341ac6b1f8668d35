"""The one rule for what a command may write over. Commands ask before they do any work.

An input is never replaced. A file that the user named is replaced with --force. A file whose name chemcli derived is
replaced only if chemcli made it.
"""

from __future__ import annotations

import itertools
import os
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

from chemcli.errors import InputError


@dataclass(frozen=True)
class Output:
    path: Path
    may_replace: bool  # --force, or whatever else allows it
    is_own: Callable[[Path], bool] | None = None  # for a derived name: whether chemcli made the file that has it
    other_remedy: str = ""


def guard(outputs: Sequence[Output], inputs: Iterable[Path] = ()) -> None:
    """Raises InputError unless all may be written. `inputs` are only listed if some output exists."""
    taken = {}
    seen = set()
    for output in outputs:
        real = Path(os.path.realpath(output.path))  # where the writer will go
        if real in seen:
            raise InputError("is named for two outputs; give two names", place=str(output.path))
        seen.add(real)
        if os.path.exists(real):
            taken[real] = output
    read = {_identity(path) for path in inputs} if taken else set()
    for real, output in taken.items():
        if objection := _objection(output, real, _identity(real) in read):
            raise InputError(objection, place=str(output.path))


def _identity(path: Path) -> tuple[int, int] | None:
    """The same through any link or spelling."""
    try:
        found = path.stat()
    except (OSError, ValueError):
        return None
    return found.st_dev, found.st_ino


def _objection(output: Output, real: Path, is_input: bool) -> str:
    if is_input:
        return "is an input, which not even --force replaces; choose another name for the output"
    if not real.is_file():
        return "is not a regular file; name one"
    if not os.path.exists(output.path):  # a resume would find nothing there, and start afresh
        return f"leads to {real} through a folder that does not exist; correct the path"
    if output.is_own and real.stat().st_size and not output.is_own(real):
        return "is not as chemcli would have made it, so --force leaves it; move it, or name another output"
    if not output.may_replace:
        return f"exists; pass --force to replace it, {output.other_remedy}or choose another name"
    return ""


def free_name(path: Path, tag: str, is_own: Callable[[Path], bool], inputs: Iterable[Path]) -> Path:
    """A derived name that the guard allows: `path`, or else the first of NAME-tag, NAME-tag-2 and so on."""
    inputs = list(inputs) if os.path.exists(os.path.realpath(path)) else []
    endings = itertools.chain([f"-{tag}"], (f"-{tag}-{number}" for number in itertools.count(2)))
    name = path
    while True:
        try:
            guard([Output(name, True, is_own)], inputs)
        except InputError:
            name = path.with_stem(path.stem + next(endings))
        else:
            return name
