"""Formulas inside kernels: a graph of terms becomes a list of instructions, which one interpreter runs on SIMD lanes.

So a signal is exact at every place and time, needs no table, and a new formula needs no compiling. Choosing an
instruction costs little, since it serves sixteen walkers at once.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from chemcli.arrays import Array
from chemcli.compiled.jit import allocating, called, inlined
from chemcli.compiled.lane_math import exp, log, sin
from chemcli.compiled.lanes import WIDTH, Lanes, load, store, where
from chemcli.config.terms import NUMBER, Term, in_order

_NAMES = ("+", "-", "*", "/", "<", "<=", "min", "max", "where", "chain", "abs", "floor", "sqrt")
ADD, SUBTRACT, MULTIPLY, DIVIDE, LESS, AT_MOST, MIN, MAX, WHERE, CHAIN, ABS, FLOOR, SQRT = range(len(_NAMES))
_DEAR_NAMES = ("exp", "log", "sin", "tanh", "atan", "erf")
EXP, LOG, SIN, TANH, ATAN, ERF = range(len(_NAMES), len(_NAMES) + len(_DEAR_NAMES))
_OPERATION, _RESULT, _FIRST, _SECOND, _THIRD = range(5)  # the columns of an instruction
_LINE = 64  # bytes in a cache line, which a register should not straddle


class Program(NamedTuple):
    code: Array
    registers: Array  # as they start: the inputs' first, and then the constants' among the rest
    outputs: Array  # where in the registers each is found
    reads: int  # a bit for each input that it uses


class _Assembler:
    def __init__(self, inputs: Sequence[str]) -> None:
        self.values = [0.0] * len(inputs)
        self.known: dict[object, int] = {name: WIDTH * row for row, name in enumerate(inputs)}
        self.code: list[list[int]] = []

    def _register(self, key: object, value: float) -> int:
        self.known[key] = WIDTH * len(self.values)
        self.values.append(value)
        return self.known[key]

    def number(self, value: float) -> int:
        return self.known[value] if value in self.known else self._register(value, value)

    def emit(self, name: str, *operands: int) -> int:
        """What has been computed once is not computed again."""
        key = (name, *operands)
        if key not in self.known:
            self.code.append([(_NAMES + _DEAR_NAMES).index(name), self._register(key, 0.0), *(operands * 3)[:3]])
        return self.known[key]

    def power(self, base: int, exponent: float) -> int:
        if exponent < 0:
            return self.emit("/", self.number(1.0), self.power(base, -exponent))
        if exponent in (0, 1):
            return base if exponent else self.number(1.0)
        if exponent == 0.5:
            return self.emit("sqrt", base)
        if not exponent.is_integer():
            return self.emit("exp", self.emit("*", self.number(exponent), self.emit("log", base)))
        root = self.power(base, exponent // 2)
        square = self.emit("*", root, root)
        return self.emit("*", square, base) if exponent % 2 else square


def assemble(outputs: Sequence[Term], inputs: Sequence[str]) -> Program:
    assembler = _Assembler(inputs)
    places: dict[Term, int] = {}
    for term in in_order(outputs):
        operands = [places[operand] for operand in term.operands]
        if term.operation == NUMBER:
            places[term] = assembler.number(term.number)
        elif not operands:
            places[term] = assembler.known[term.operation]
        elif term.operation == "^":
            places[term] = assembler.power(operands[0], term.operands[1].number)
        elif term.operation == "/" and abs(term.operands[1].number) > 0:  # a product is several times quicker
            places[term] = assembler.emit("*", operands[0], assembler.number(1 / term.operands[1].number))
        else:
            places[term] = assembler.emit(term.operation, *operands)
    code = np.array(assembler.code, np.int64).reshape(-1, 5)
    reads = sum({1 << inputs.index(term.operation) for term in places if term.operation in inputs})
    return Program(
        code, np.repeat(assembler.values, WIDTH), np.array([places[term] for term in outputs], np.int64), reads
    )


@allocating
def own_copy(program: Program) -> Program:
    """With registers for one thread."""
    size = program.registers.size
    room = np.empty(size + _LINE // 8)
    start = np.int64(-np.int64(room.ctypes.data) % _LINE // 8)
    for index in range(size):
        room[start + index] = program.registers[index]
    return Program(program.code, room[start : start + size], program.outputs, program.reads)


@inlined
def set_input(program: Program, row: int, value: Lanes) -> None:
    if program.reads & (1 << row):
        store(program.registers, row * WIDTH, value)


@inlined
def output(program: Program, number: int) -> Lanes:
    return load(program.registers, program.outputs[number])


@inlined
def run(program: Program) -> None:
    registers = program.registers
    code = program.code
    for line in range(len(code)):
        operation = code[line, _OPERATION]
        a = load(registers, code[line, _FIRST])
        b = load(registers, code[line, _SECOND])
        if operation == MULTIPLY:
            store(registers, code[line, _RESULT], a * b)
        elif operation == ADD:
            store(registers, code[line, _RESULT], a + b)
        elif operation == SUBTRACT:
            store(registers, code[line, _RESULT], a - b)
        else:  # a call makes the caller put its vectors away, so the commonest three do without
            _other(
                registers, operation, code[line, _RESULT], code[line, _FIRST], code[line, _SECOND], code[line, _THIRD]
            )


@called
def _other(registers: Array, operation: int, result: int, first: int, second: int, third: int) -> None:
    if operation >= ATAN:  # rare, so the C library serves them a lane at a time
        for lane in range(WIDTH):
            value = registers[first + lane]
            registers[result + lane] = math.atan(value) if operation == ATAN else math.erf(value)
    else:
        store(
            registers,
            result,
            _value(operation, load(registers, first), load(registers, second), load(registers, third)),
        )


@inlined
def _value(operation: int, a: Lanes, b: Lanes, c: Lanes) -> Lanes:
    if operation == DIVIDE:
        return a / b
    if operation == LESS:
        return where(a < b, 1.0, 0.0)
    if operation == AT_MOST:
        return where(a <= b, 1.0, 0.0)
    if operation == MIN:
        return min(a, b)
    if operation == MAX:
        return max(a, b)
    if operation == WHERE:
        return where(a != 0, b, c)
    if operation == CHAIN:
        return where(b == 0, 0.0, a * b)
    if operation == ABS:
        return abs(a)
    if operation == FLOOR:
        return np.floor(a)
    if operation == SQRT:
        return np.sqrt(a)
    if operation == EXP:
        return exp(a)
    if operation == LOG:
        return log(a)
    if operation == SIN:
        return sin(a)
    return 1 - 2 / (exp(a * 2) + 1)
