"""Formulas as graphs of operations, which can be composed and differentiated before a kernel evaluates them.

Constants are folded as a graph is built, so the slope of 100 + 50x is the number 50 and costs nothing.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, TypeVar

import numpy as np

from chemcli.arrays import Array
from chemcli.config import jets
from chemcli.config.expressions import Expression

T = TypeVar("T")
NUMBER = "number"


@dataclass(frozen=True, eq=False)
class Term:
    operation: str  # or a variable's name, or NUMBER
    operands: tuple[Term, ...] = ()
    number: float = math.nan

    def __add__(self, other: Term | float) -> Term:
        return apply("+", self, other)

    def __sub__(self, other: Term | float) -> Term:
        return apply("-", self, other)

    def __mul__(self, other: Term | float) -> Term:
        return apply("*", self, other)

    def __truediv__(self, other: Term | float) -> Term:
        return apply("/", self, other)

    def __neg__(self) -> Term:
        return apply("*", self, -1.0)

    @property
    def variables(self) -> set[str]:
        return set(self._variables)

    @cached_property
    def _variables(self) -> frozenset[str]:
        return frozenset(term.operation for term in in_order([self]) if not term.operands) - {NUMBER}


def constant(number: float) -> Term:
    return Term(NUMBER, number=float(number))


def _compute(operation: str, *values: Any) -> Array:
    if operation == "floor":
        return np.asarray(np.floor(*values))
    if operation == "chain":  # f′(u) u′. Where u is flat, as max(x, 0) is, an infinite f′ does not count
        outer, inner = values
        return np.where(inner == 0, 0.0, outer * inner)
    return jets.OPERATIONS[operation](*(jets.Jet(np.asarray(value, float), None, None) for value in values)).value


def apply(operation: str, *given: Term | float) -> Term:
    operands = tuple(each if isinstance(each, Term) else constant(each) for each in given)
    if all(each.operation == NUMBER for each in operands):
        with np.errstate(all="ignore"):
            return constant(float(_compute(operation, *(each.number for each in operands))))
    first = operands[0]
    last = operands[-1]
    if operation == "chain" and last.operation == NUMBER:
        return first * last
    if (operation in ("+", "-") and last.number == 0) or (operation in ("*", "/", "^") and last.number == 1):
        return first
    if (operation == "+" and first.number == 0) or (operation == "*" and first.number == 1):
        return last
    if (operation == "*" and 0 in (first.number, last.number)) or (operation == "/" and first.number == 0):
        return constant(0)
    if operation == "where" and operands[1].number == last.number:
        return last
    return Term(operation, operands)


def from_expression(expression: Expression, bindings: Mapping[str, Term]) -> Term:
    stack: list[Term] = []
    for step in expression.program:
        if isinstance(step, tuple):
            name, count = step
            stack[-count:] = [_in_fewer_operations(name, stack[-count:])]
        else:
            stack.append(bindings[step] if isinstance(step, str) else constant(step))
    return stack[0]


def _in_fewer_operations(name: str, operands: list[Term]) -> Term:
    u = operands[0]
    match name:
        case "negative":
            return -u
        case ">" | ">=":
            return apply(name.replace(">", "<"), *reversed(operands))
        case "ln":
            return apply("log", u)
        case "log10":
            return apply("log", u) / math.log(10)
        case "cos":
            return _cos(u)
        case "tan":
            return apply("sin", u) / _cos(u)
        case "sinh" | "cosh":
            return apply("-" if name == "sinh" else "+", apply("exp", u), apply("exp", -u)) * 0.5
        case "^" if operands[1].operation != NUMBER:
            return apply("exp", operands[1] * apply("log", u))
    return apply(name, *operands)


def _cos(u: Term) -> Term:
    return apply("sin", u + math.pi / 2)


def in_order(outputs: Sequence[Term]) -> list[Term]:
    """Every term that the outputs need, once, after its operands."""
    done: dict[Term, None] = {}
    waiting = list(outputs)
    while waiting:
        missing = [operand for operand in waiting[-1].operands if operand not in done]
        if missing:
            waiting += missing
        else:
            done[waiting.pop()] = None
    return list(done)


@lru_cache(16)
def _schedule(term: Term) -> tuple[list[Term], dict[Term, Term]]:
    """Its terms in order, and the last that uses each. A time step evaluates the same few again and again."""
    order = in_order([term])
    return order, {operand: each for each in order for operand in each.operands}


def fold(term: Term, combine: Callable[[Term, list[T]], T]) -> T:
    """`combine` gets each term with the results for its operands. A result is dropped after its last use."""
    order, last_user = _schedule(term)
    results: dict[Term, T] = {}
    for each in order:
        results[each] = combine(each, [results[operand] for operand in each.operands])
        for operand in each.operands:
            if last_user[operand] is each:
                results.pop(operand, None)
    return results[term]


def evaluate(term: Term, values: Mapping[str, Array | float]) -> Array:
    def combine(each: Term, operands: list[Any]) -> Any:
        if operands:
            return _compute(each.operation, *operands)
        return each.number if each.operation == NUMBER else values[each.operation]

    with np.errstate(all="ignore"):
        return np.broadcast_to(fold(term, combine), np.broadcast_shapes(*map(np.shape, values.values())))


def substitute(term: Term, bindings: Mapping[str, Term]) -> Term:
    def combine(each: Term, operands: list[Term]) -> Term:
        return apply(each.operation, *operands) if operands else bindings.get(each.operation, each)

    return fold(term, combine)


# f′(u), from u and f(u).
_SLOPES: dict[str, Callable[[Term, Term], Term]] = {
    "abs": lambda u, f: apply("where", apply("<", u, 0), -1, 1),
    "atan": lambda u, f: constant(1) / (u * u + 1),
    "erf": lambda u, f: apply("exp", -apply("^", u, 2)) * (2 / math.sqrt(math.pi)),
    "exp": lambda u, f: f,
    "log": lambda u, f: constant(1) / u,
    "sin": lambda u, f: _cos(u),
    "sqrt": lambda u, f: constant(0.5) / f,
    "tanh": lambda u, f: constant(1) - apply("^", f, 2),
}


def derivative(term: Term, rates: Mapping[str, Term]) -> Term:
    """How fast the term changes when the variables change at these rates. The others stand still."""

    def combine(each: Term, changes: list[Term]) -> Term:
        if not changes:
            return rates.get(each.operation, constant(0))
        u = each.operands[0]
        v = each.operands[-1]
        du = changes[0]
        dv = changes[-1]
        match each.operation:
            case "+" | "-":
                return apply(each.operation, du, dv)
            case "*":
                return du * v + u * dv
            case "/":
                return (du - each * dv) / v
            case "^":
                return apply("chain" if v.number < 1 else "*", apply("^", u, v.number - 1) * v, du)
            case "min" | "max":
                return apply("where", apply("<=", u, v) if each.operation == "min" else apply("<=", v, u), du, dv)
            case "where":
                return apply("where", u, *changes[1:])
            case "<" | "<=" | "floor":
                return constant(0)
        return apply("chain" if each.operation == "sqrt" else "*", _SLOPES[each.operation](u, each), du)

    return fold(term, combine)


def partial(term: Term, variable: str) -> Term:
    return derivative(term, {variable: constant(1)})
