"""Elementary functions on SIMD lanes. A call to the C library would take the lanes one at a time."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic, overload

from chemcli.compiled.jit import FLAGS, inlined
from chemcli.compiled.lanes import (
    F64,
    MASK,
    Lanes,
    broadcast,
    call_llvm,
    common_vector,
    convert,
    reinterpret,
    splat,
    unary,
    where,
)

LN2_HIGH, LN2_LOW = 0.6931471803691238, 1.9082149292705877e-10  # split so that n * LN2_HIGH is exact
ROUNDER = 1.5 * 2.0**52  # adding it leaves the nearest integer in the low bits
EXP_SERIES = tuple(1 / math.factorial(power) for power in range(12, -1, -1))
ATANH_SERIES = tuple(2 / power for power in range(21, 0, -2))
SINE_SERIES = tuple((-1) ** (power // 2) / math.factorial(power) for power in range(19, 0, -2))
# The Chebyshev interpolant of log(1 + f) / f on [sqrt(1/2) - 1, sqrt(2) - 1]; log(1 + f) is then good to 7e-8.
LOG_SERIES = (-0.0989535074, 0.161262479, -0.172782061, 0.199133479, -0.24968907, 0.33334606, -0.500003751, 0.999999968)

for _sqrt in (math.sqrt, np.sqrt):
    unary(_sqrt, lambda builder, vector, x: call_llvm(builder, "sqrt", vector, x), lambda vector: vector.is_float)
unary(np.floor, lambda builder, vector, x: call_llvm(builder, "floor", vector, x), lambda vector: vector.is_float)


@intrinsic
def multiply_add(typing: Any, a: Any, b: Any, c: Any) -> Any:
    """a * b + c, fused where the processor can."""
    vector = common_vector(a, b, c) or F64

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        operands = (broadcast(context, builder, *pair, vector) for pair in zip(values, signature.args, strict=True))
        return call_llvm(builder, "fmuladd", vector, *operands)

    return vector(a, b, c), emit


@inlined
def log32(x: Lanes) -> Lanes:
    """The logarithm of positive, normal float32 values. Nothing is fused, so every processor gives the same bits."""
    shifted = reinterpret(x, np.uint32) + (0x3F800000 - 0x3F3504F3)
    exponent = convert((shifted >> 23) - 127, np.float32)
    f = reinterpret((shifted & 0x007FFFFF) + 0x3F3504F3, np.float32) - 1
    series = f * LOG_SERIES[0] + LOG_SERIES[1]
    for term in range(2, len(LOG_SERIES)):
        series = series * f + LOG_SERIES[term]
    return series * f + exponent * math.log(2)


@inlined
def exp(x: Lanes) -> Lanes:
    bounded = min(max(x, -700.0), 709.0)
    shifted = multiply_add(bounded, 1 / math.log(2), ROUNDER)
    n = shifted - ROUNDER
    r = multiply_add(n, -LN2_LOW, multiply_add(n, -LN2_HIGH, bounded))
    series = splat(EXP_SERIES[0])
    for term in range(1, len(EXP_SERIES)):
        series = multiply_add(series, r, EXP_SERIES[term])
    value = series * reinterpret((reinterpret(shifted, np.int64) + 1023) << 52, np.float64)
    return where(x < -700.0, 0.0, where(x > 709.0, math.inf, value))


@inlined
def log(x: Lanes) -> Lanes:
    shifted = reinterpret(x, np.int64) + (0x3FF0000000000000 - 0x3FE6A09E667F3BCD)
    exponent = convert((shifted >> 52) - 1023, np.float64)
    mantissa = reinterpret((shifted & 0x000FFFFFFFFFFFFF) + 0x3FE6A09E667F3BCD, np.float64)
    r = (mantissa - 1) / (mantissa + 1)
    series = splat(ATANH_SERIES[0])
    for term in range(1, len(ATANH_SERIES)):
        series = multiply_add(series, r * r, ATANH_SERIES[term])
    value = multiply_add(exponent, math.log(2), series * r)
    return where(x > 0.0, where(x < math.inf, value, x), where(x == 0.0, -math.inf, splat(math.nan)))


@inlined
def sin(x: Lanes) -> Lanes:
    half_turns = np.floor(x * (1 / math.pi) + 0.5)
    r = multiply_add(half_turns, -math.pi, x)
    series = splat(SINE_SERIES[0])
    for term in range(1, len(SINE_SERIES)):
        series = multiply_add(series, r * r, SINE_SERIES[term])
    return where(np.floor(half_turns * 0.5) * 2 == half_turns, r, -r) * series


def _exp(x: Lanes) -> Lanes:
    return exp(x)


def _log(x: Lanes) -> Lanes:
    return log(x)


def _whole_power(base: Lanes, power: Lanes) -> Lanes:
    result = splat(1.0)
    square = base
    left = abs(power)
    while left:
        if left & 1:
            result = result * square
        square = square * square
        left = left >> 1
    return result if power >= 0 else 1.0 / result


def _real_power(base: Lanes, power: Lanes) -> Lanes:
    bases = base + splat(0.0)
    powers = power + splat(0.0)
    size = where(powers == 0.0, 1.0, exp(powers * log(abs(bases))))
    whole = (powers + ROUNDER) - ROUNDER == powers
    odd = (reinterpret(powers + ROUNDER, np.int64) & 1) == 1
    return where(bases < 0.0, where(whole, where(odd, -size, size), math.nan), size)


def _teach(functions: tuple[Any, ...], implementation: Callable[[Lanes], Lanes]) -> None:
    """Let a user's model call these on lanes. Anything untaught makes that model compile one lane at a time."""

    def choose(x: Lanes) -> Any:
        return implementation if x == F64 else None

    for function in functions:
        overload(function, jit_options=FLAGS)(choose)


_teach((math.exp, np.exp), _exp)
_teach((math.log, np.log), _log)


@overload(operator.pow, jit_options=FLAGS)
def _power(base: Lanes, power: Lanes) -> Any:
    if common_vector(base, power) != F64:
        return None
    return _whole_power if isinstance(power, types.Integer) else _real_power


@overload(np.where, jit_options=FLAGS)
def _where(condition: Lanes, x: Lanes, y: Lanes) -> Any:
    def choose(condition: Lanes, x: Lanes, y: Lanes) -> Lanes:
        return where(condition, x, y)

    return choose if condition == MASK else None
