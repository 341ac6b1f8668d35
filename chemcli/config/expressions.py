"""Formulas typed by users. They are parsed to a tree of allowed operations and never run as Python."""

from __future__ import annotations

import ast
import difflib
import math
import re
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from chemcli import limits
from chemcli.arrays import Array
from chemcli.config import jets
from chemcli.config.jets import Jet
from chemcli.config.numbers import tidy
from chemcli.errors import shorten

CONSTANTS = {"pi": math.pi, "π": math.pi, "e": math.e}
_OPERATORS: dict[type, str] = {
    ast.Add: "+",
    ast.Sub: "-",
    ast.Mult: "*",
    ast.Div: "/",
    ast.Pow: "^",
    ast.Lt: "<",
    ast.LtE: "<=",
    ast.Gt: ">",
    ast.GtE: ">=",
}
Step = float | str | tuple[str, int]  # push a number, push a variable, or apply an operation to so many operands


@dataclass(frozen=True)
class Expression:
    program: tuple[Step, ...]

    def uses(self, variable: str) -> bool:
        return variable in self.program

    def jet(self, values: Mapping[str, Array | float], along: str | None = None) -> tuple[Array, Array, Array]:
        """The value, with its first two derivatives along one variable, exact to rounding."""
        stack: list[Jet] = []
        with np.errstate(all="ignore"):
            for step in self.program:
                if isinstance(step, tuple):
                    name, count = step
                    stack[-count:] = [jets.OPERATIONS[name](*stack[-count:])]
                else:
                    value = values[step] if isinstance(step, str) else step
                    stack.append(Jet(np.asarray(value, float), *((1.0, 0.0) if step == along else (None, None))))
        zero = np.zeros(np.broadcast_shapes(*(np.shape(value) for value in values.values())))
        result = stack[0]
        if result.first is None:
            return result.value + zero, zero, zero
        return result.value + zero, result.first + zero, result.second + zero


@lru_cache(maxsize=256)
def parse_expression(text: str, variables: tuple[str, ...]) -> Expression:
    """Raises ValueError with the cause and a remedy."""
    if len(text) > limits.EXPRESSION_CHARACTERS:
        raise ValueError(f"is longer than the limit of {limits.EXPRESSION_CHARACTERS} characters; use a table")
    source = " ".join(re.sub("[×·]", "*", tidy(text)).replace("^", "**").split())
    try:
        if "#" in source:
            raise SyntaxError
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            tree = ast.parse(source, mode="eval")
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        remedy = "check the brackets, and write products with *, as in 0.02*cos(pi*x)"
        raise ValueError(f"{shorten(text)} is not a formula; {remedy}") from None
    compiler = _Compiler(variables)
    compiler.visit(tree.body, 0)
    if len(compiler.program) > limits.EXPRESSION_TERMS:
        raise ValueError(f"has more than the limit of {limits.EXPRESSION_TERMS} terms; use a table")
    return Expression(tuple(compiler.program))


def _is_condition(node: ast.expr) -> bool:
    """Only these are sure to be 0 or 1, as `and`, `or` and `not` need."""
    return isinstance(node, ast.Compare | ast.BoolOp) or (
        isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.Not)
    )


class _Compiler:
    def __init__(self, variables: tuple[str, ...]) -> None:
        self.variables = {name.lower(): name for name in variables}
        self.program: list[Step] = []

    def apply(self, name: str, operands: list[ast.expr], depth: int) -> None:
        for operand in operands:
            self.visit(operand, depth + 1)
        self.program.append((name, len(operands)))

    def visit(self, node: ast.expr, depth: int) -> None:
        if depth > limits.EXPRESSION_DEPTH:
            raise ValueError(f"nests deeper than the limit of {limits.EXPRESSION_DEPTH} operations; use a table")
        match node:
            case ast.Constant(value=int() | float() as number) if not isinstance(number, bool):
                if abs(number) > 1e300:
                    raise ValueError("holds a number that is too large; rescale it")
                self.program.append(float(number))
            case ast.Name(id=name):
                self.program.append(self.name(name))
            case ast.UnaryOp(op=ast.UAdd(), operand=operand):
                self.visit(operand, depth + 1)
            case ast.UnaryOp(op=ast.USub(), operand=operand):
                self.apply("negative", [operand], depth)
            case ast.BinOp(left=left, op=op, right=right) if type(op) in _OPERATORS:
                self.apply(_OPERATORS[type(op)], [left, right], depth)
            case ast.Compare(left=left, ops=[op], comparators=[right]) if type(op) in _OPERATORS:
                self.apply(_OPERATORS[type(op)], [left, right], depth)
            case ast.Compare(left=left, ops=[first, second], comparators=[ast.Name() as middle, right]):
                self.apply("*", [ast.Compare(left, [first], [middle]), ast.Compare(middle, [second], [right])], depth)
            case ast.BoolOp(op=op, values=[first, *rest]) if all(map(_is_condition, node.values)):
                others = ast.BoolOp(op, rest) if len(rest) > 1 else rest[0]
                self.apply("min" if isinstance(op, ast.And) else "max", [first, others], depth)
            case ast.UnaryOp(op=ast.Not(), operand=operand) if _is_condition(operand):
                self.apply("-", [ast.Constant(1), operand], depth)
            case ast.Call(func=ast.Name(id=name), args=arguments, keywords=[]):
                self.apply(self.function(name, len(arguments)), arguments, depth)
            case ast.Tuple():
                raise ValueError("has a comma outside a function; write decimals with a point, as in 0.5")
            case _:
                allowed = f"numbers, {', '.join(self.variables.values())}, + - * / ^ < > and functions such as exp(x)"
                raise ValueError(f"holds something that a formula cannot; use only {allowed}")

    def name(self, name: str) -> Step:
        if name.lower() in self.variables:
            return self.variables[name.lower()]
        if name.lower() in CONSTANTS:
            return CONSTANTS[name.lower()]
        raise ValueError(f"{shorten(name)} is unknown here; use {', '.join(self.variables.values())}, pi or e")

    def function(self, name: str, count: int) -> str:
        if name.lower() not in jets.FUNCTIONS:
            close = difflib.get_close_matches(name.lower(), jets.FUNCTIONS, 1)
            remedy = f"did you mean {close[0]}?" if close else f"use one of {', '.join(jets.FUNCTIONS)}"
            raise ValueError(f"the function {shorten(name)} is unknown; {remedy}")
        if count != jets.FUNCTIONS[name.lower()]:
            wanted = jets.FUNCTIONS[name.lower()]
            raise ValueError(f"{name} takes {wanted} argument(s), not {count}; decimals are written with a point")
        return name.lower()
