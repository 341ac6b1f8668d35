"""A digest of Python functions and of everything that numba would compile into them.

A user's model may take constants and helpers from other files, or compute them from data as it loads. So the digest
is of the values that its functions refer to, and not of any file.
"""

from __future__ import annotations

import hashlib
import sys
from collections.abc import Iterator
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

_LIBRARIES = ("builtins", "math", "cmath", "operator", "_operator", "numpy")  # known by name and version alone
_PLAIN = (bool, int, float, complex, str, bytes, type(None), np.generic)


class _Opaque(Exception):
    """An object that might change without any sign that we can read."""


def code_digest(*values: Any) -> str | None:
    """None if something that they refer to cannot be described, so that no cache may be trusted."""
    digest = hashlib.sha256(f"{sys.version} {np.__version__}".encode())
    try:
        for word in _describe(values, (), []):
            digest.update(hashlib.sha256(repr(word).encode()).digest())
    except _Opaque:
        return None
    return digest.hexdigest()[:32]


def _describe(value: Any, names: tuple[str, ...], seen: list[Any]) -> Iterator[Any]:
    """`names` are all that the referring function mentions, and so all that it can take from a module."""
    yield type(value).__qualname__
    if isinstance(value, _PLAIN):
        yield value
    elif isinstance(value, np.ndarray) and not value.dtype.hasobject:
        yield value.dtype, value.shape, value.tobytes()
    elif isinstance(value, tuple):
        yield len(value), getattr(value, "_fields", ())
        for item in value:
            yield from _describe(item, names, seen)
    elif isinstance(value, CodeType):
        yield value.co_code, value.co_names, value.co_varnames, value.co_argcount
        yield from _describe(value.co_consts, names, seen)
    elif isinstance(value, ModuleType):
        yield from _describe_module(value, names, seen)
    elif isinstance(value, np.ufunc) and any(value is known for known in vars(np).values()):
        yield value.__name__
    elif callable(value) and _is_library(getattr(value, "__module__", None)):
        yield value.__module__, getattr(value, "__qualname__", repr(value))
    elif isinstance(value, FunctionType):
        yield from _describe_function(value, seen)
    else:
        raise _Opaque


def _is_library(module: str | None) -> bool:
    return str(module).partition(".")[0] in _LIBRARIES


def _describe_module(module: ModuleType, names: tuple[str, ...], seen: list[Any]) -> Iterator[Any]:
    yield module.__name__
    if _is_library(module.__name__) or (module, names) in seen:
        return
    if "__getattr__" in vars(module):
        raise _Opaque
    seen.append((module, names))
    for name in names:
        if name in vars(module):
            yield from _describe(vars(module)[name], names, seen)


def _describe_function(function: FunctionType, seen: list[Any]) -> Iterator[Any]:
    if function in seen:
        yield seen.index(function)
        return
    seen.append(function)
    names = _names_in(function.__code__)
    enclosed = tuple(cell.cell_contents for cell in function.__closure__ or ())
    keyword_defaults = tuple((function.__kwdefaults__ or {}).items())
    referred = tuple((name, function.__globals__[name]) for name in names if name in function.__globals__)
    yield from _describe((function.__code__, function.__defaults__, keyword_defaults, enclosed, referred), names, seen)


def _names_in(code: CodeType) -> tuple[str, ...]:
    inner = (name for item in code.co_consts if isinstance(item, CodeType) for name in _names_in(item))
    return (*code.co_names, *inner)
