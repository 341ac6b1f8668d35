"""The configs that ship with the package."""

from __future__ import annotations

import re
from dataclasses import dataclass
from pathlib import Path

from chemcli.config.cases import input_files
from chemcli.config.fields import suggestion
from chemcli.config.loading import load_study
from chemcli.errors import InputError, shorten

TOPICS = (
    "Gradients in a channel",
    "Chambers, obstacles and plates",
    "Gradients that the cells make",
    "The method",
    "The paper's figures",
)


def _folder() -> Path:
    package = Path(__file__).parents[1]
    return package / "bundled" if (package / "bundled").is_dir() else package.parent / "configs"  # wheel, or checkout


@dataclass(frozen=True)
class Example:
    """A config's first line is its purpose. Its second gives the topic and the time, on two cores with a warm cache."""

    purpose: str
    topic: str
    duration: str


def bundled_configs() -> dict[str, Example]:
    """By name, in the order of TOPICS and then of the figures."""
    examples = {}
    for path in _folder().glob("*.yaml"):
        first, second, *_ = (line.lstrip("# ") for line in path.read_text(encoding="utf-8").splitlines())
        topic, _, duration = second.partition("; about ")
        examples[path.stem] = Example(first, topic, duration.removesuffix("."))

    def order(name: str) -> tuple[int, int, str]:
        figure = re.fullmatch(r"fig(\d+)", name)
        return TOPICS.index(examples[name].topic), int(figure[1]) if figure else 0, name

    return {name: examples[name] for name in sorted(examples, key=order)}


def bundled_files(name: str) -> list[Path]:
    """A config, and then the files that it names."""
    name = name.lower().removesuffix(".yaml")
    if name not in bundled_configs():
        raise InputError(f"no bundled config is called {shorten(name)}; {suggestion(name, list(bundled_configs()))}")
    config = _folder() / f"{name}.yaml"
    return [config, *input_files(load_study(config).case(0)[0].settings).values()]
