"""The sbatch options that a config's `slurm` section stands for."""

from __future__ import annotations

import math
import re
import shlex
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from chemcli.config.settings import SlurmSettings
from chemcli.config.units import parse_duration
from chemcli.errors import InputError, shorten

LONGEST_LEAD = 300  # seconds that a job leaves for its last slice and its checkpoint, or a quarter of a short limit
_SHORTEST_SIGNALLED = 5  # minutes. Slurm may send the signal a minute early, which would leave no time at all
# The first three decide what runs and where. With the others, sbatch does not give the id of a new job.
_RESERVED = ("array", "chdir", "wrap", "quiet", "test-only", "help", "usage", "version")
_SHORT_NAMES = {"a": "array", "D": "chdir", "Q": "quiet", "h": "help", "V": "version", "t": "time"}
_SHORT_SWITCHES = "hHOQsvVW"  # they take no value, so more options may follow in the same word


@dataclass(frozen=True)
class JobOptions:
    directives: list[str]  # the script's lines, with the user's last
    minutes: int
    logs_itself: bool  # if Slurm cannot be told where the log goes

    @property
    def arguments(self) -> list[str]:
        """SBATCH_* variables outrank a script's lines, and the command line outranks both."""
        return [word for directive in self.directives for word in _words(directive)]


def job_options(settings: SlurmSettings, folder: Path, name: str) -> JobOptions:
    given = [_as_option(directive) for directive in settings.directives]
    minutes = time_limit_minutes(settings.time)
    for directive in given:
        for option, value in _options(_words(directive)):
            if any(reserved.startswith(option) for reserved in _RESERVED):
                raise InputError(f"{shorten(directive)} is for chemcli to decide; remove it", "slurm.directives")
            if option == "time":
                with suppress(InputError):  # such as UNLIMITED, which is for sbatch to judge
                    minutes = time_limit_minutes(value)
    lead = min(LONGEST_LEAD, 60 * minutes // 4)
    memory = settings.memory and re.sub(r"\s*([KMGT])I?B?$", r"\1", settings.memory.upper())
    is_misread = bool(re.search(r"[%\\]", str(folder)))  # Slurm takes these for patterns even in the folder's own name
    options = {
        "job-name": f"chemcli-{name}",
        "partition": _word("partition", settings.partition, r"[\w.,+-]+", "short"),
        "time": f"{minutes // 60}:{minutes % 60:02}:00",
        "cpus-per-task": settings.cpus,
        "mem": _word("memory", memory, r"\d+[KMGT]?", "4G"),
        "output": "/dev/null" if is_misread else "logs/%A_%a.log",
        "open-mode": "append",
        "signal": f"B:USR1@{lead // 2}" if minutes >= _SHORTEST_SIGNALLED else None,
    }
    own = [f"--{key}={value}" for key, value in options.items() if value is not None]
    return JobOptions([*own, "--requeue", *given], minutes, is_misread)


def _as_option(directive: str) -> str:
    option = directive.strip().removeprefix("#SBATCH").strip()
    return option if option.startswith("-") else f"--{option}"


def _words(directive: str) -> list[str]:
    try:
        return shlex.split(directive, comments=True)
    except ValueError:
        raise InputError(f"{shorten(directive)} has an open quote; close it", "slurm.directives") from None


def _options(words: list[str]) -> Iterator[tuple[str, str]]:
    """Each long name, perhaps abbreviated, with what would be its value. sbatch reads them as getopt does."""
    takes_a_value = False
    for word, following in zip(words, [*words[1:], ""], strict=False):
        if word.startswith("--"):
            name, equals, value = word[2:].partition("=")
            yield name, value or following
            takes_a_value = not equals
        elif word.startswith("-"):
            for place, letter in enumerate(word[1:], 2):
                if letter in _SHORT_NAMES:
                    yield _SHORT_NAMES[letter], word[place:] or following
                takes_a_value = letter not in _SHORT_SWITCHES and not word[place:]
                if letter not in _SHORT_SWITCHES:
                    break
        elif takes_a_value:
            takes_a_value = False
        else:
            raise InputError(f"{shorten(word)} is no option; quote a value that holds spaces", "slurm.directives")


def time_limit_minutes(text: str) -> int:
    """Slurm's own forms, in which a bare number is minutes; or a duration with a unit."""
    if found := re.fullmatch(r"(?:(\d{1,4})-)?(\d{1,7})(?::(\d\d?))?(?::(\d\d?))?", text):
        days, *parts = (None if part is None else int(part) for part in found.groups())
        sizes = (3600, 60, 1) if days is not None or parts[2] is not None else (60, 1, 0)
        seconds: float = 86400 * (days or 0) + sum(size * (part or 0) for size, part in zip(sizes, parts, strict=True))
    else:
        try:
            seconds = parse_duration(text) if re.search("[a-z]$", text) else 0
        except ValueError:
            seconds = 0
    if not 0 < seconds < 1e9:
        raise InputError(f"{shorten(text)} is not a time limit; write it like 1:30:00 or 90 min", "slurm.time")
    return math.ceil(seconds / 60)


def _word(key: str, text: str | None, pattern: str, example: str) -> str | None:
    if text is not None and not re.fullmatch(pattern, text):
        raise InputError(f"{shorten(text)} is not valid; write it like {example}", f"slurm.{key}")
    return text
