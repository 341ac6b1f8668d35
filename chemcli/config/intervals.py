"""Bounds on a formula over whole boxes, by interval arithmetic (Moore, 1966).

Samples can miss a thin wall or a narrow pulse. Bounds cannot: they may be too wide, but never too narrow.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from functools import reduce
from typing import Any

import numpy as np

from chemcli.arrays import Array
from chemcli.config.jets import erf
from chemcli.config.terms import NUMBER, Term, fold

Interval = tuple[Any, Any]


def _rising(function: Callable[[Array], Array], lowest: float = -math.inf) -> Callable[[Interval], Interval]:
    return lambda u: (function(np.maximum(u[0], lowest)), function(np.maximum(u[1], lowest)))


def _product(a: Interval, b: Interval) -> Interval:
    corners = [np.where((x == 0) | (y == 0), 0.0, x * y) for x in a for y in b]
    return reduce(np.minimum, corners), reduce(np.maximum, corners)


def _reciprocal(u: Interval) -> Interval:
    low, high = u
    holds_zero = (low < 0) & (high > 0)
    return np.where(holds_zero | (high == 0), -np.inf, 1 / high), np.where(holds_zero | (low == 0), np.inf, 1 / low)


def _magnitude(u: Interval) -> Interval:
    low, high = u
    return np.maximum(np.maximum(low, -high), 0), np.maximum(-low, high)


def _power(base: Interval, exponent: Interval) -> Interval:
    power = float(exponent[0])  # always a number: see `terms`
    if power < 0:
        return _reciprocal(_power(base, (-power, -power)))
    if power % 2 == 0:
        base = _magnitude(base)
    return _rising(lambda u: u**power, -math.inf if power.is_integer() else 0.0)(base)


def _sine(u: Interval) -> Interval:
    low, high = u

    def passes(angle: float) -> Any:
        return np.floor((high - angle) / math.tau) > np.floor((low - angle) / math.tau)

    return (
        np.where(passes(-math.pi / 2), -1.0, np.minimum(np.sin(low), np.sin(high))),
        np.where(passes(math.pi / 2), 1.0, np.maximum(np.sin(low), np.sin(high))),
    )


def _where(condition: Interval, yes: Interval, no: Interval) -> Interval:
    may_hold = (condition[0] != 0) | (condition[1] != 0)
    may_fail = (condition[0] <= 0) & (condition[1] >= 0)
    return (
        np.minimum(np.where(may_hold, yes[0], np.inf), np.where(may_fail, no[0], np.inf)),
        np.maximum(np.where(may_hold, yes[1], -np.inf), np.where(may_fail, no[1], -np.inf)),
    )


_OPERATIONS: dict[str, Callable[..., Interval]] = {
    "+": lambda a, b: (a[0] + b[0], a[1] + b[1]),
    "-": lambda a, b: (a[0] - b[1], a[1] - b[0]),
    "*": _product,
    "chain": _product,
    "/": lambda a, b: _product(a, _reciprocal(b)),
    "^": _power,
    "<": lambda a, b: (1.0 * (a[1] < b[0]), 1.0 * (a[0] < b[1])),
    "<=": lambda a, b: (1.0 * (a[1] <= b[0]), 1.0 * (a[0] <= b[1])),
    "min": lambda a, b: (np.minimum(a[0], b[0]), np.minimum(a[1], b[1])),
    "max": lambda a, b: (np.maximum(a[0], b[0]), np.maximum(a[1], b[1])),
    "where": _where,
    "abs": _magnitude,
    "sin": _sine,
    "atan": _rising(np.arctan),
    "erf": _rising(erf),
    "exp": _rising(np.exp),
    "floor": _rising(np.floor),
    "log": _rising(np.log, 0.0),
    "sqrt": _rising(np.sqrt, 0.0),
    "tanh": _rising(np.tanh),
}


def bounds(term: Term, boxes: Mapping[str, Interval]) -> tuple[Array, Array]:
    """The least and the most that the term can be, while each variable lies in its interval."""

    def combine(each: Term, operands: list[Interval]) -> Interval:
        if not operands:
            return (np.float64(each.number),) * 2 if each.operation == NUMBER else boxes[each.operation]
        low, high = _OPERATIONS[each.operation](*operands)
        return np.fmax(low, -np.inf), np.fmin(high, np.inf)  # a NaN could be anything

    with np.errstate(all="ignore"):
        low, high = fold(term, combine)
    shape = np.broadcast_shapes(*(np.shape(end) for box in boxes.values() for end in box))
    return np.broadcast_to(low, shape), np.broadcast_to(high, shape)
