"""Forward-mode differentiation to second order, for the operations that formulas allow."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from chemcli.arrays import Array


class Jet(NamedTuple):
    """A value and two derivatives. A constant has None for both, which skips their cost."""

    value: Array
    first: Any
    second: Any

    def derivatives(self) -> tuple[Any, Any]:
        return (0.0, 0.0) if self.first is None else (self.first, self.second)


def _chain(function: Callable[..., Array], slopes: Callable[[Array, Array], tuple[Any, Any]]) -> Callable[[Jet], Jet]:
    """Lift f to jets, given (f', f'') in terms of its argument and its value."""

    def lifted(u: Jet) -> Jet:
        value = function(u.value)
        if u.first is None:
            return Jet(value, None, None)
        first, second = slopes(u.value, value)
        # Where the argument is flat, as max(x, 0) is, an infinite f' does not count.
        flat = (u.first == 0) & (u.second == 0)
        return Jet(value, np.where(flat, 0, first * u.first), np.where(flat, 0, second * u.first**2 + first * u.second))

    return lifted


def _add(a: Jet, b: Jet) -> Jet:
    if a.first is None and b.first is None:
        return Jet(a.value + b.value, None, None)
    (a1, a2) = a.derivatives()
    (b1, b2) = b.derivatives()
    return Jet(a.value + b.value, a1 + b1, a2 + b2)


def _multiply(a: Jet, b: Jet) -> Jet:
    if a.first is None and b.first is None:
        return Jet(a.value * b.value, None, None)
    (a1, a2) = a.derivatives()
    (b1, b2) = b.derivatives()
    return Jet(a.value * b.value, a1 * b.value + a.value * b1, a2 * b.value + 2 * a1 * b1 + a.value * b2)


def _divide(a: Jet, b: Jet) -> Jet:
    value = a.value / b.value
    if a.first is None and b.first is None:
        return Jet(value, None, None)
    (a1, a2) = a.derivatives()
    (b1, b2) = b.derivatives()
    first = (a1 - value * b1) / b.value
    return Jet(value, first, (a2 - 2 * first * b1 - value * b2) / b.value)


def _power(base: Jet, power: Jet) -> Jet:
    if power.first is not None:
        return _exp(_multiply(power, _log(base)))
    p = power.value

    def slopes(u: Array, value: Array) -> tuple[Array, Array]:
        return np.where(p == 0, 0, p * u ** (p - 1)), np.where(p * (p - 1) == 0, 0, p * (p - 1) * u ** (p - 2))

    return _chain(lambda u: u**p, slopes)(base)


def _where(condition: Jet, a: Jet, b: Jet) -> Jet:
    def pick(yes: Any, no: Any) -> Array:
        return np.where(condition.value != 0, yes, no)

    if a.first is None and b.first is None:
        return Jet(pick(a.value, b.value), None, None)
    return Jet(pick(a.value, b.value), *map(pick, a.derivatives(), b.derivatives()))


def _compare(holds: Callable[[Array, Array], Array]) -> Callable[[Jet, Jet], Jet]:
    return lambda a, b: Jet(np.where(np.isnan(a.value + b.value), np.nan, holds(a.value, b.value)), None, None)


def _extreme(function: Any) -> Callable[[Jet, Jet], Jet]:
    def lifted(a: Jet, b: Jet) -> Jet:
        value = function(a.value, b.value)
        return _where(Jet(value == a.value, None, None), a, b)._replace(value=value)

    return lifted


def erf(u: Array) -> Array:
    from scipy import special

    return np.asarray(special.erf(u))


def _erf_slopes(u: Array, value: Array) -> tuple[Array, Array]:
    slope = 2 / math.sqrt(math.pi) * np.exp(-(u**2))
    return slope, -2 * u * slope


_negative = _chain(np.negative, lambda u, f: (-1.0, 0.0))
_exp = _chain(np.exp, lambda u, f: (f, f))
_log = _chain(np.log, lambda u, f: (1 / u, -1 / u**2))
_UNARY = {
    "abs": _chain(np.abs, lambda u, f: (np.sign(u), 0.0)),
    "atan": _chain(np.arctan, lambda u, f: (1 / (1 + u**2), -2 * u / (1 + u**2) ** 2)),
    "cos": _chain(np.cos, lambda u, f: (-np.sin(u), -f)),
    "cosh": _chain(np.cosh, lambda u, f: (np.sinh(u), f)),
    "erf": _chain(erf, _erf_slopes),
    "exp": _exp,
    "ln": _log,
    "log": _log,
    "log10": _chain(np.log10, lambda u, f: (1 / (u * math.log(10)), -1 / (u**2 * math.log(10)))),
    "sin": _chain(np.sin, lambda u, f: (np.cos(u), -f)),
    "sinh": _chain(np.sinh, lambda u, f: (np.cosh(u), f)),
    "sqrt": _chain(np.sqrt, lambda u, f: (0.5 / f, -0.25 / f**3)),
    "tan": _chain(np.tan, lambda u, f: (1 + f**2, 2 * f * (1 + f**2))),
    "tanh": _chain(np.tanh, lambda u, f: (1 - f**2, -2 * f * (1 - f**2))),
}
FUNCTIONS = dict.fromkeys(_UNARY, 1) | {"min": 2, "max": 2, "where": 3}  # name: number of arguments
OPERATIONS: dict[str, Callable[..., Jet]] = {
    **_UNARY,
    "min": _extreme(np.minimum),
    "max": _extreme(np.maximum),
    "where": _where,
    "negative": _negative,
    "+": _add,
    "-": lambda a, b: _add(a, _negative(b)),
    "*": _multiply,
    "/": _divide,
    "^": _power,
    "<": _compare(operator.lt),
    "<=": _compare(operator.le),
    ">": _compare(operator.gt),
    ">=": _compare(operator.ge),
}
