"""The configs that ship with the package."""

from __future__ import annotations

import re
from pathlib import Path

from chemcli.config.cases import input_files
from chemcli.config.fields import suggestion
from chemcli.config.loading import load_study
from chemcli.errors import InputError, shorten


def _folder() -> Path:
    package = Path(__file__).parents[1]
    return package / "bundled" if (package / "bundled").is_dir() else package.parent / "configs"  # wheel, or checkout


def bundled_configs() -> dict[str, str]:
    """Each name with the first line of its comment, figures first and in order."""

    def order(path: Path) -> tuple[float, str]:
        figure = re.fullmatch(r"fig(\d+)", path.stem)
        return float(figure[1] if figure else "inf"), path.stem

    paths = sorted(_folder().glob("*.yaml"), key=order)
    return {path.stem: path.read_text(encoding="utf-8").partition("\n")[0].lstrip("# ") for path in paths}


def write_bundled(name: str, target: Path | None, force: bool) -> list[Path]:
    """Write a config, and beside it the files that it names."""
    name = name.lower().removesuffix(".yaml")
    if name not in bundled_configs():
        raise InputError(f"no bundled config is called {shorten(name)}; {suggestion(name, list(bundled_configs()))}")
    config = _folder() / f"{name}.yaml"
    target = target or Path(config.name)
    target = target / config.name if target.is_dir() else target
    inputs = input_files(load_study(config).case(0)[0].settings).values()
    copies = {target: config.read_bytes()} | {target.parent / path.name: path.read_bytes() for path in inputs}
    try:
        for path, content in copies.items():
            if not force and path.exists() and (path == target or path.read_bytes() != content):
                raise InputError("exists; pass --force to replace it, or -o for another name", place=str(path))
        for path, content in copies.items():
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(content)
    except OSError as error:
        raise InputError(f"cannot be written ({error.strerror}); choose another with -o", place=str(target)) from None
    return list(copies)
