"""Compiles a user's model into the one function that the kernels call."""

from __future__ import annotations

import inspect
import re
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from types import FunctionType
from typing import Any

import numba
from numba import types

from chemcli.compiled import lane_math  # noqa: F401  (teaches numba the elementary functions on lanes)
from chemcli.compiled.code_digest import code_digest
from chemcli.compiled.jit import allocating, cache_folder
from chemcli.compiled.lanes import F64, WIDTH, load, store
from chemcli.compiled.machine_code import MachineCode
from chemcli.compiled.pointers import offset_by, tuple_reader, tuple_writer
from chemcli.errors import InputError
from chemcli.micro.flights import LEVEL, RATE, SLOPE, STATE
from chemcli.models.user_code import UserCode, line_of

_SIGNATURE = types.void(types.CPointer(types.float64), types.CPointer(types.float64))


def _jitted(function: Any, tag: str, seen: dict[Any, Any]) -> Any:
    """Compile a function together with the plain functions that it calls, leaving the user's own untouched."""
    if function not in seen:
        names = dict(function.__globals__)
        copy = FunctionType(function.__code__, names, function.__name__, function.__defaults__, function.__closure__)
        copy.__qualname__ = f"{function.__qualname__}_{tag}"
        seen[function] = allocating(copy)
        for name in function.__code__.co_names:
            callee = names.get(name)
            if inspect.isfunction(callee) and not callee.__module__.startswith("numpy"):
                names[name] = _jitted(callee, tag, seen)
    return seen[function]


def _no_dynamics(y: Any, signal: Any, p: Any) -> tuple[()]:
    return ()


def _evaluator(code: UserCode, states: int, kind: Any, tag: str) -> Callable[[Any, Any], None]:
    """`tag` goes into every symbol, so that code from the cache is never linked to another model's."""
    seen: dict[Any, Any] = {}
    turning_rate = _jitted(code.turning_rate, tag, seen)
    dynamics = _jitted(code.dynamics or _no_dynamics, tag, seen)
    named = types.NamedUniTuple(types.float64, len(code.parameter_type._fields), code.parameter_type)
    read_parameters = tuple_reader(named, types.float64, 0, 1)
    read_state = tuple_reader(types.UniTuple(kind, states) if states else types.Tuple(()), kind, STATE * WIDTH, WIDTH)
    write_change = tuple_writer(kind, (STATE + states) * WIDTH, states)

    def all_lanes(io: Any, values: Any) -> None:
        p = read_parameters(values)
        y = read_state(io)
        signal = load(io, LEVEL * WIDTH)
        rate = turning_rate(y, signal, load(io, SLOPE * WIDTH), p)
        change = dynamics(y, signal, p)
        store(io, RATE * WIDTH, rate)
        write_change(io, change)

    def lane_by_lane(io: Any, values: Any) -> None:
        p = read_parameters(values)
        for lane in range(WIDTH):
            own = offset_by(io, lane)
            y = read_state(own)
            signal = own[LEVEL * WIDTH]
            rate = turning_rate(y, signal, own[SLOPE * WIDTH], p)
            change = dynamics(y, signal, p)
            own[RATE * WIDTH] = rate
            write_change(own, change)

    evaluate = all_lanes if kind == F64 else lane_by_lane
    evaluate.__qualname__ += f"_{tag}"
    return evaluate


@dataclass(frozen=True)
class CompiledModel:
    """Keep it alive while its address is in use."""

    function: MachineCode
    is_vectorised: bool  # whether it works on all lanes at once

    @property
    def address(self) -> int:
        return self.function.address


@lru_cache(maxsize=16)
def compile_model(code: UserCode, states: int) -> CompiledModel:
    """From the cache, if the functions and everything that they refer to are as they were."""
    digest = code_digest(code.turning_rate, code.dynamics, code.parameter_type._fields, states)
    folder = cache_folder(__name__) if digest else None
    paths = {kind: folder and folder / f"{digest}.{name}" for kind, name in ((F64, "lanes"), (types.float64, "scalar"))}
    for kind, path in paths.items():
        if path and (stored := MachineCode.load(path)):
            return CompiledModel(stored, kind == F64)
    for kind, path in paths.items():
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                evaluate = _evaluator(code, states, kind, digest or "uncached")
                function = MachineCode.of(numba.cfunc(_SIGNATURE, error_model="numpy")(evaluate))
        except Exception as error:  # a branch on the state needs the lanes one at a time
            failure = re.sub(r"\x1b\[\d*m", "", str(error))
            continue
        if path:
            function.store(path)
        return CompiledModel(function, kind == F64)
    lines = re.findall(rf'File "[^"\n]*{re.escape(code.file.rpartition("/")[2])}", line (\d+)', failure)
    reason = next((line for line in failure.splitlines() if line.strip() and not line.startswith("Failed in")), "")
    remedy = "keep to numbers, tuples, arithmetic and the math module"
    place = f"{code.file}:{lines[0]}" if lines else line_of(code.turning_rate)
    raise InputError(f"numba cannot compile this ({reason.strip()[:200]}); {remedy}", place=place)
