"""A numba type for 16 values in SIMD lanes, with Python's operators on it.

LLVM's loop vectoriser gives up on gathers and on loops that end at different times, and it prefers half-width
registers. Explicit vectors avoid all three; LLVM splits them to fit whatever processor is there.
"""

from __future__ import annotations

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

WIDTH = 16
Lanes = Any  # annotates a SIMD value inside a kernel
_I32 = ir.IntType(32)
_ELEMENTS = {
    types.float32: (ir.FloatType(), "f32"),
    types.float64: (ir.DoubleType(), "f64"),
    types.uint32: (_I32, "i32"),
    types.int64: (ir.IntType(64), "i64"),
    types.boolean: (ir.IntType(1), "i1"),
}


class Vector(types.Type):
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        self.llvm = ir.VectorType(_ELEMENTS[dtype][0], WIDTH)
        self.is_float = isinstance(dtype, types.Float)
        super().__init__(f"Vector({dtype})")


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: Vector) -> None:
        super().__init__(manager, vector, vector.llvm)


F64 = Vector(types.float64)
U32 = Vector(types.uint32)
MASK = Vector(types.boolean)


def common_vector(*operands: Any) -> Vector | None:
    """The one vector type among the operands, if the rest are scalars that fit it."""
    vectors = {operand for operand in operands if isinstance(operand, Vector)}
    if len(vectors) != 1:
        return None
    vector = vectors.pop()
    scalars = (types.Integer, types.Float) if vector.is_float else (types.Integer, types.Boolean)
    return vector if all(operand == vector or isinstance(operand, scalars) for operand in operands) else None


def broadcast(context: Any, builder: Any, value: Any, given: Any, vector: Vector) -> Any:
    if isinstance(given, Vector):
        return value
    blank = vector.llvm(ir.Undefined)
    first = builder.insert_element(blank, context.cast(builder, value, given, vector.dtype), _I32(0))
    return builder.shuffle_vector(first, blank, ir.VectorType(_I32, WIDTH)(None))


def call_llvm(builder: Any, name: str, vector: Vector, *arguments: Any) -> Any:
    signature = ir.FunctionType(vector.llvm, [argument.type for argument in arguments])
    name = f"llvm.{name}.v{WIDTH}{_ELEMENTS[vector.dtype][1]}"
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), arguments)


def _binary(function: Any, emit: Callable[..., Any], applies: Callable[[Vector], bool], mask: bool = False) -> None:
    def typer(left: Any, right: Any) -> Vector | None:
        vector = common_vector(left, right)
        if vector is None or not applies(vector):
            return None
        return MASK if mask else vector

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector = common_vector(*signature.args)
        assert vector is not None
        operands = (broadcast(context, builder, *pair, vector) for pair in zip(values, signature.args, strict=True))
        return emit(builder, vector, *operands)

    type_callable(function)(lambda context: typer)
    for pair in ((Vector, Vector), (Vector, types.Number), (types.Number, Vector)):
        lower_builtin(function, *pair)(lower)


def _arithmetic(name: str, on_floats: str, on_integers: str) -> None:
    def emit(builder: Any, vector: Vector, left: Any, right: Any) -> Any:
        return getattr(builder, on_floats if vector.is_float else on_integers)(left, right)

    def applies(vector: Vector) -> bool:
        if vector == MASK:
            return name in ("and", "or", "xor")
        return bool(on_floats if vector.is_float else on_integers)

    for function in (f"__{name}__", f"__i{name}__"):
        _binary(getattr(operator, function), emit, applies)


def _compare(builder: Any, vector: Vector, symbol: str, left: Any, right: Any) -> Any:
    if vector.is_float:
        return (builder.fcmp_unordered if symbol == "!=" else builder.fcmp_ordered)(symbol, left, right)
    return (builder.icmp_unsigned if vector == U32 else builder.icmp_signed)(symbol, left, right)


def _comparison(function: Any, symbol: str, choose: bool = False) -> None:
    def emit(builder: Any, vector: Vector, left: Any, right: Any) -> Any:
        holds = _compare(builder, vector, symbol, left, right)
        return builder.select(holds, right, left) if choose else holds

    _binary(function, emit, lambda vector: vector != MASK, mask=not choose)


for _row in (
    ("add", "fadd", "add"),
    ("sub", "fsub", "sub"),
    ("mul", "fmul", "mul"),
    ("truediv", "fdiv", ""),
    ("and", "", "and_"),
    ("or", "", "or_"),
    ("xor", "", "xor"),
    ("lshift", "", "shl"),
    ("rshift", "", "lshr"),
):
    _arithmetic(*_row)
for _name, _symbol in {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "==", "ne": "!="}.items():
    _comparison(getattr(operator, _name), _symbol)
# As in Python, a NaN on the left survives.
_comparison(min, ">", choose=True)
_comparison(max, "<", choose=True)


def unary(function: Any, emit: Callable[..., Any], applies: Callable[[Vector], bool]) -> None:
    """Teach numba a function from a vector to a vector of the same type."""

    def typer(value: Any) -> Vector | None:
        return value if isinstance(value, Vector) and applies(value) else None

    type_callable(function)(lambda context: typer)
    lower_builtin(function, Vector)(lambda context, builder, sig, values: emit(builder, sig.args[0], values[0]))


unary(operator.neg, lambda b, v, x: b.fneg(x) if v.is_float else b.sub(v.llvm(None), x), lambda v: v != MASK)
unary(operator.invert, lambda b, v, x: b.not_(x), lambda v: not v.is_float)
unary(abs, lambda b, v, x: call_llvm(b, "fabs", v, x), lambda v: v.is_float)


@intrinsic
def splat(typing: Any, value: Any) -> Any:
    """One scalar in every lane."""
    vector = Vector(types.unliteral(value))
    return vector(value), lambda context, builder, sig, values: broadcast(context, builder, values[0], value, vector)


@intrinsic
def lane_numbers(typing: Any) -> Any:
    return U32(), lambda *_: U32.llvm(list(range(WIDTH)))


@intrinsic
def where(typing: Any, mask: Any, yes: Any, no: Any) -> Any:
    vector = common_vector(yes, no) or (F64 if isinstance(yes, types.Number) and isinstance(no, types.Number) else None)
    if mask != MASK or vector is None:
        return None

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        chosen = broadcast(context, builder, values[1], yes, vector)
        return builder.select(values[0], chosen, broadcast(context, builder, values[2], no, vector))

    return vector(mask, yes, no), emit


@intrinsic
def any_lane(typing: Any, mask: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        bits = builder.bitcast(values[0], ir.IntType(WIDTH))
        return builder.icmp_unsigned("!=", bits, bits.type(0))

    return types.boolean(mask), emit


@intrinsic
def total(typing: Any, vector: Any) -> Any:
    """The sum over the lanes, in a fixed order."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        items = [builder.extract_element(values[0], _I32(lane)) for lane in range(WIDTH)]
        add = builder.fadd if vector.is_float else builder.add
        while len(items) > 1:
            half = len(items) // 2
            items = [add(*pair) for pair in zip(items[:half], items[half:], strict=True)]
        return items[0]

    return vector.dtype(vector), emit


@intrinsic
def convert(typing: Any, vector: Any, dtype: Any) -> Any:
    """Convert by value. Integers count as signed, which every processor converts in one instruction."""
    result = Vector(dtype.instance_type)
    if vector.is_float and result.is_float:
        name = "fpext" if result == F64 else "fptrunc"
    else:
        name = "fptosi" if vector.is_float else "sitofp"
    return result(vector, dtype), lambda context, builder, sig, values: getattr(builder, name)(values[0], result.llvm)


@intrinsic
def reinterpret(typing: Any, vector: Any, dtype: Any) -> Any:
    result = Vector(dtype.instance_type)
    return result(vector, dtype), lambda context, builder, sig, values: builder.bitcast(values[0], result.llvm)


def _address(context: Any, builder: Any, array: Any, values: Any) -> Any:
    data = (
        values[0] if isinstance(array, types.CPointer) else context.make_array(array)(context, builder, values[0]).data
    )
    return builder.bitcast(builder.gep(data, [values[1]]), Vector(array.dtype).llvm.as_pointer())


@intrinsic
def load(typing: Any, array: Any, start: Any) -> Any:
    """Sixteen neighbours from a contiguous array or a pointer, by flat index."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, array, values), align=4)

    return Vector(array.dtype)(array, types.intp), emit


@intrinsic
def store(typing: Any, array: Any, start: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector = broadcast(context, builder, values[2], value, Vector(array.dtype))
        builder.store(vector, _address(context, builder, array, values), align=4)

    return (types.void(array, types.intp, value), emit) if common_vector(Vector(array.dtype), value) else None


@intrinsic
def gather(typing: Any, array: Any, index: Any) -> Any:
    """`array[index]` in every lane. Nothing checks the bounds."""
    vector = Vector(array.dtype)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data = context.make_array(array)(context, builder, values[0]).data
        # llvmlite has no vector form of this instruction, so a scalar one is widened.
        pointers = builder.gep(data, [_I32(0)])
        pointers.indices = [values[1]]
        pointers.type = ir.VectorType(data.type, WIDTH)
        arguments = (pointers, _I32(4), MASK.llvm([1] * WIDTH), vector.llvm(None))
        return call_llvm(builder, "masked.gather", vector, *arguments)

    return vector(array, index), emit


@intrinsic
def call_address(typing: Any, address: Any, first: Any, second: Any) -> Any:
    """Call a compiled `void(double*, double*)`, so that a cached kernel can run a user's model."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointers = [context.make_array(signature.args[i])(context, builder, values[i]).data for i in (1, 2)]
        function = ir.FunctionType(ir.VoidType(), [pointer.type for pointer in pointers])
        builder.call(builder.inttoptr(values[0], function.as_pointer()), pointers)

    return types.void(types.intp, first, second), emit
