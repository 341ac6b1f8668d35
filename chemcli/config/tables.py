"""Tables of measured values, as spreadsheets and instruments save them."""

from __future__ import annotations

import csv
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from chemcli import limits
from chemcli.arrays import Array
from chemcli.config.numbers import decimal_mark, parse_number, tidy
from chemcli.config.text import read_text
from chemcli.errors import InputError, shorten

POSITION_NAMES = ("x", "position", "distance")
SIGNAL_NAMES = ("s", "signal", "concentration")
DENSITY_NAMES = ("n", "density", "initial")
_DELIMITERS = ("\t", ";", "|", ",", " ")
_PREAMBLE = 50  # lines searched for the header
_TITLE_ROWS = 2  # of numbers alone, such as a date, that may stand above it
Row = tuple[int, list[str]]  # a line number and its cells


@dataclass(frozen=True)
class Table:
    x: Array  # rising
    values: Array
    x_unit: str  # from a header such as "x (mm)"


@dataclass(frozen=True)
class _Layout:
    delimiter: str
    start: int
    position: int
    value: int
    width: int
    x_unit: str = ""


def read_table(path: Path, value_names: tuple[str, ...], column: str | None = None) -> Table:
    """Read the position and one other column: `column`, else the one with a usual name, else the only other."""
    lines = read_text(path, limits.TABLE_BYTES)[0].split("\n", 2 * limits.TABLE_ROWS + _PREAMBLE)
    numbered = [(number, line) for number, line in enumerate(lines, 1) if line.strip(' \t\u00a0,;|"')]
    if len(numbered) > limits.TABLE_ROWS or "\n" in lines[-1].strip():
        raise InputError(f"has more than the limit of {limits.TABLE_ROWS} rows; thin it out", place=str(path))
    layout = _find_layout(path, numbered, value_names, column)
    rows = [(number, _cells(line, layout.delimiter)) for number, line in numbered[layout.start :] if _is_data(line)]
    x, values = _numbers(path, rows, layout)
    order = np.argsort(x, kind="stable")
    x = x[order]
    values = values[order]
    repeated = x[1:] == x[:-1]
    for index in np.flatnonzero(repeated & (values[1:] != values[:-1]))[:1]:
        other = rows[order[index]][0]
        message = f"x = {x[index]:g} has another value on line {other}; keep one of them, or their mean"
        raise InputError(message, place=f"{path}:{rows[order[index + 1]][0]}")
    keep = np.concatenate([[True], ~repeated])[: x.size]
    if keep.sum() < 2:
        raise InputError("has fewer than two rows of numbers; add the measurements", place=str(path))
    return Table(x[keep], values[keep], layout.x_unit)


def _is_data(line: str) -> bool:
    """Not a comment. A spreadsheet's error, such as #N/A, is a bad value and must not pass for one."""
    return not re.match(r'[ "]*#(?![A-Z/0]+[!?]|N/A|NV|##)', line)


def _cells(line: str, delimiter: str) -> list[str]:
    try:
        cells = next(csv.reader([line.strip(" ")], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        cells = [line]
    cells = [cell.strip().strip("'") for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _heading(cell: str) -> tuple[str, str]:
    """ "X (mm)" as ("x", "mm")."""
    name, unit = re.fullmatch(r"([^(\[/]*)[(\[/]?(.*?)[)\]]?", cell[:200], re.DOTALL).groups()  # type: ignore[union-attr]
    return name.strip("# ").lower(), "" if unit.lower() == "x" else unit.strip()


def _is_number(cell: str) -> bool:
    return bool(re.fullmatch(r"[+-]?[.,]?\d[\d.,' _]*(?:[eEdD][+-]?\d+)?", tidy(cell[:100])))


def _find_layout(path: Path, lines: list[tuple[int, str]], names: tuple[str, ...], column: str | None) -> _Layout:
    first_numbers = None  # the start of the data, unless a header follows and they were a title
    for index, (number, line) in enumerate(lines[:_PREAMBLE]):
        if first_numbers and index > first_numbers[0] + _TITLE_ROWS:
            break
        for delimiter in _DELIMITERS:
            cells = _cells(line.lstrip("# ") if line[:1] == "#" and not line[1:2].strip() else line, delimiter)
            headings = [_heading(cell) for cell in cells]
            if len(cells) > 1 and any(name in POSITION_NAMES for name, _ in headings):
                below = [_cells(text, delimiter) for _, text in lines[index + 1 : index + 3]] + [[], []]
                # A second header row, without a number in it, holds the units.
                units = below[0] if below[1] and not any(re.match(r"\W*\d|#", cell) for cell in below[0]) else None
                following = below[0 if units is None else 1]
                if len(following) > 1 and any(map(_is_number, following)):
                    position, value = _columns(f"{path}:{number}", cells, names, column)
                    unit = units[position].strip("()[]- ") if units and position < len(units) else headings[position][1]
                    return _Layout(delimiter, index + 1 + (units is not None), position, value, len(cells), unit)
            if len(cells) > 1 and _is_data(line) and all(map(_is_number, cells)):
                first_numbers = first_numbers or (index, delimiter, len(cells))
                break
    if first_numbers:
        index, delimiter, width = first_numbers
        # With no header above it, a table can only be position, then value.
        if not any(_is_data(above) for _, above in lines[:index]) and width == 2 and column is None:
            return _Layout(delimiter, 0, 0, 1, 2)
        message = f"has no header with a column called x above this line; add one like x,{names[1]}"
        raise InputError(message, place=f"{path}:{lines[index][0]}")
    raise InputError(f"holds no table; it needs a header like x,{names[1]} and rows of numbers", place=str(path))


def _columns(place: str, cells: list[str], names: tuple[str, ...], column: str | None) -> tuple[int, int]:
    headings = [_heading(cell)[0] for cell in cells]
    positions = [index for index, name in enumerate(headings) if name in POSITION_NAMES]
    others = [index for index, name in enumerate(headings) if name and index not in positions]
    if column is not None:
        values = [index for index in others if cells[index] == column]
        values = values or [index for index in others if column.lower() in (cells[index].lower(), headings[index])]
    else:
        values = [index for index in others if headings[index] in names] or others
    if len(positions) > 1:
        raise InputError("has more than one position column; rename all but one", place=place)
    if len(values) != 1:
        found = ", ".join(shorten(cells[index], 20) for index in others[:10])
        raise InputError(f"has the columns {found}; name exactly one of them with `column`", place=place)
    return positions[0], values[0]


def _numbers(path: Path, rows: list[Row], layout: _Layout) -> tuple[Array, Array]:
    for number, cells in rows:
        if len(cells) > layout.width:
            remedy = "quote numbers that have a decimal comma, or separate the cells with semicolons"
            raise InputError(f"has more cells than the header; {remedy}", place=f"{path}:{number}")
        if len(cells) <= max(layout.position, layout.value) or not (cells[layout.position] and cells[layout.value]):
            raise InputError("lacks a position or a value; fill it in or remove the row", place=f"{path}:{number}")
    used = (cells[index] for _, cells in rows for index in (layout.position, layout.value))
    mark = next(filter(None, map(decimal_mark, used)), None)
    table = np.empty((len(rows), 2))
    for row, (number, cells) in enumerate(rows):
        try:
            table[row] = parse_number(cells[layout.position], mark), parse_number(cells[layout.value], mark)
        except ValueError as error:
            raise InputError(str(error), place=f"{path}:{number}") from None
    return table[:, 0], table[:, 1]
