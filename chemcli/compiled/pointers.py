"""Reading and writing tuples through a raw pointer, which numba has no way to say. A user's model is called so."""

from __future__ import annotations

from typing import Any

import numba
from numba import types
from numba.extending import intrinsic

from chemcli.compiled.lanes import F64, WIDTH, broadcast


def _element(builder: Any, pointer: Any, offset: int, kind: Any) -> Any:
    address = builder.gep(pointer, [numba.core.cgutils.int32_t(offset)])
    return builder.bitcast(address, F64.llvm.as_pointer()) if kind == F64 else address


def tuple_reader(result: Any, kind: Any, first: int, stride: int) -> Any:
    """A function that reads a tuple from memory."""

    @intrinsic
    def read(typing: Any, pointer: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            places = (_element(builder, values[0], first + i * stride, kind) for i in range(len(result)))
            return context.make_tuple(builder, result, [builder.load(place, align=8) for place in places])

        return result(pointer), emit

    return read


def tuple_writer(kind: Any, first: int, count: int) -> Any:
    """A function that writes a tuple of so many numbers to memory, one to a row of lanes."""

    @intrinsic
    def write(typing: Any, pointer: Any, items: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            for i, given in enumerate(items):
                item = builder.extract_value(values[1], i)
                if kind == F64:
                    item = broadcast(context, builder, item, given, F64)
                else:
                    item = context.cast(builder, item, given, kind)
                builder.store(item, _element(builder, values[0], first + i * WIDTH, kind), align=8)

        fits = isinstance(items, types.BaseTuple) and len(items) == count
        return (types.void(pointer, items), emit) if fits and all(_is_number(item, kind) for item in items) else None

    return write


def _is_number(given: Any, kind: Any) -> bool:
    return given == kind or isinstance(given, types.Integer | types.Float | types.Boolean)


@intrinsic
def offset_by(typing: Any, pointer: Any, count: Any) -> Any:
    return pointer(pointer, types.intp), lambda context, builder, signature, values: builder.gep(values[0], [values[1]])
