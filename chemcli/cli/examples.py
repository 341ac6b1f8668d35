"""`chemcli init`."""

from __future__ import annotations

import filecmp
import itertools
import os
import shlex
from functools import partial
from pathlib import Path

from chemcli.cli.terminal import note, say
from chemcli.config.bundled import bundled_configs, bundled_files
from chemcli.errors import InputError, RunError
from chemcli.storage.atomic import replacing
from chemcli.storage.guard import Output, guard


def list_examples() -> None:
    examples = bundled_configs()
    width = max(map(len, examples))
    for topic, group in itertools.groupby(examples.items(), lambda item: item[1].topic):
        say(topic)
        for name, example in group:
            say(f"  {name:{width}}  {example.duration:>5}  {example.purpose}")
        say()
    say("Times are rough, on two cores. A first run also compiles, for some seconds. Start with: chemcli init ecoli")


def write_example(name: str, output: Path | None, force: bool) -> None:
    config, *companions = sources = bundled_files(name)
    target = output or Path(config.name)
    target = target / config.name if os.path.isdir(target) else target
    copies = [(config, target), *((source, target.parent / source.name) for source in companions)]
    # A companion that differs is the user's own model or table, which other configs may read.
    needed = [copies[0], *(pair for pair in copies[1:] if pair[1] == target or not _is_copy(*pair))]
    is_own = None if target == output else partial(_begins_alike, config)
    others = [Output(path, True, partial(_is_copy, source)) for source, path in needed[1:]]
    guard([Output(target, force, is_own), *others], sources)
    for source, path in needed:
        try:
            with replacing(path) as draft:
                draft.write_bytes(source.read_bytes())
        except RunError as error:
            raise InputError(str(error)) from None
    for _, path in copies:
        say(str(path))
    note(f"Next: chemcli run {shlex.quote(str(target))} --plot")


def _is_copy(source: Path, path: Path) -> bool:
    return os.path.isfile(path) and filecmp.cmp(source, path, shallow=False)


def _begins_alike(config: Path, path: Path) -> bool:
    """An example is known by its first line, so that --force can undo edits to it."""
    return path.read_bytes().splitlines()[:1] == config.read_bytes().splitlines()[:1]
