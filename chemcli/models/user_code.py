"""Loads the Python functions that define a walker. Loading a user's file runs their code."""

from __future__ import annotations

import importlib.util
import inspect
import runpy
import traceback
from collections import namedtuple
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any

from chemcli import limits
from chemcli.config.text import read_bytes
from chemcli.errors import InputError

SIGNATURES = {"adapted": ("S", "p"), "dynamics": ("y", "S", "p"), "turning_rate": ("y", "S", "slope", "p")}


@dataclass(frozen=True)
class UserCode:
    file: str
    turning_rate: Callable[..., Any]
    adapted: Callable[..., Any] | None
    dynamics: Callable[..., Any] | None
    defaults: tuple[tuple[str, float], ...]

    @property
    def parameter_type(self) -> Any:
        return _parameter_type(tuple(name for name, _ in self.defaults))


@lru_cache
def _parameter_type(names: tuple[str, ...]) -> Any:
    return namedtuple("Parameters", names or ("none",))


def line_of(function: Callable[..., Any]) -> str:
    return f"{function.__code__.co_filename}:{function.__code__.co_firstlineno}"


@contextmanager
def blamed_on(file: str, doing: str) -> Iterator[None]:
    """Turn any failure of the user's code into a message with their own file and line."""
    try:
        yield
    except InputError:
        raise
    except (Exception, SystemExit) as error:
        theirs = [frame for frame in traceback.extract_tb(error.__traceback__) if frame.filename == file]
        place = f"{file}:{theirs[-1].lineno}" if theirs else file
        reason = str(error)
        if isinstance(error, SyntaxError):
            place = f"{error.filename or file}:{error.lineno or 1}"
            reason = error.msg
        raise InputError(f"{type(error).__name__} {doing}: {reason}; correct the model", place=place) from None


def from_file(file: str) -> UserCode:
    return _run_file(file, read_bytes(Path(file), limits.CONFIG_BYTES))


@lru_cache(maxsize=16)
def _run_file(file: str, content: bytes) -> UserCode:
    """Cached by content, so that a sweep compiles once and an edited file is read again."""
    with blamed_on(file, "while loading"):
        return from_names(file, runpy.run_path(file, run_name="chemcli_user_model"))


def from_names(file: str, names: dict[str, Any]) -> UserCode:
    """`names` are a module's globals."""
    functions: dict[str, Any] = {name: getattr(names.get(name), "py_func", names.get(name)) for name in SIGNATURES}
    stateful = functions["adapted"] or functions["dynamics"]
    for name, function in functions.items():
        wanted = f"def {name}({', '.join(SIGNATURES[name])})"
        if not inspect.isfunction(function):
            if stateful or name == "turning_rate":
                raise InputError(f"does not define {name}; add `{wanted}`", place=file)
        elif function.__code__.co_argcount != len(SIGNATURES[name]):
            raise InputError(f"{name} takes the wrong arguments; write `{wanted}`", place=line_of(function))
    try:
        defaults = tuple((name, float(value)) for name, value in names.get("PARAMETERS", {}).items())
        _parameter_type(tuple(name for name, _ in defaults))
    except (AttributeError, TypeError, ValueError):
        raise InputError('PARAMETERS must map Python names to numbers, as in {"gain": 6}', place=file) from None
    return UserCode(file, defaults=defaults, **functions)


def module_file(name: str) -> str:
    try:
        spec = importlib.util.find_spec(name)
    except (ImportError, ValueError):
        spec = None
    if spec is None or spec.origin is None:
        raise InputError("cannot be found; install it, put it on PYTHONPATH, or give `file` instead", "model.module")
    return spec.origin


def from_module(name: str) -> UserCode:
    file = module_file(name)
    with blamed_on(file, "while importing"):
        return from_names(file, vars(importlib.import_module(name)))
