"""Finding the header and the rows among a file's titles, comments and rows of units.

A header counts only if it has a name for each column below it. So a title cannot pass for one, and a name can never
be matched with its neighbour's numbers.
"""

from __future__ import annotations

import csv
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass

from chemcli.config.headings import Heading, heading
from chemcli.config.numbers import tidy
from chemcli.config.sheets import Line
from chemcli.errors import InputError

Row = tuple[int, list[str]]  # a line's number and its cells
_DELIMITERS = ("\t", ";", "|", ",", " ")
_PREAMBLE = 200  # lines searched for the header
_TITLE_ROWS = 2  # of numbers alone, such as a date, that may stand above it
_HEADER_ROWS = 8  # Origin writes names, units, comments and parameters
_LONGEST_HEADER = 100_000  # characters
_COMMENT = re.compile(r'[ "]*(?:#(?![A-Z/0]+[!?]|N/A|NV|##)|%|//)')  # but #N/A is a spreadsheet's bad value
# A word of a header that spaces divide. A unit in brackets or after a slash stays with its name.
_WORD = re.compile(r""""[^"]*"|'[^']*'|\S+?(?:\s*\([^)]*\)|\s*\[[^\]]*\]|\s+/\s*\S+)*(?=\s|$)""")


@dataclass(frozen=True)
class Layout:
    headings: list[Heading]  # empty for a table of bare numbers
    header_line: int
    notes: list[Line]  # between the header and the rows, as cells would be: units and comments
    titles: list[str]  # above the header
    delimiter: str
    rows: list[Row]

    def note_cells(self, column: int) -> Iterator[tuple[str, bool]]:
        """What stands under a heading, and whether that is in a comment."""
        for _, line in self.notes:
            for cells in _header_splits(line, self.delimiter):
                if column < len(cells) and (self.delimiter != " " or len(cells) == len(self.headings)):
                    yield cells[column], is_comment(line)
                    break


def is_comment(line: str) -> bool:
    return bool(_COMMENT.match(line))


def is_number(cell: str) -> bool:
    return bool(re.fullmatch(r"[+-]?[.,]?\d[\d.,' _]*(?:[eEdD][+-]?\d+)?", tidy(cell[:100])))


def cells_of(line: str, delimiter: str) -> list[str]:
    try:
        cells = next(csv.reader([line.strip(" ")], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        cells = [line]
    cells = [cell.strip().strip("'") for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def find_layout(place: str, lines: list[Line], is_header: Callable[[list[Heading]], bool]) -> Layout | None:
    """The first table whose header passes the test; else bare numbers, if the file has any."""
    numbers: list[tuple[int, str]] = []  # lines of numbers alone, with their delimiters
    found = None
    for index, (_, line) in enumerate(lines[:_PREAMBLE]):
        if found and index >= found[-1]:
            break
        if len(numbers) > _TITLE_ROWS:
            break
        if header := _header_at(lines, index, is_header):
            # A title may look like a header, so the lowest one wins, unless it is only a comment on the names above.
            if found is None or _is_plain(header[1]) or not _is_plain(found[1]):
                found = header
        elif delimiter := _delimiter_of_numbers(line):
            numbers.append((index, delimiter))
    if found:
        index, headings, delimiter, start = found
        rows = _rows(lines[start:], delimiter)
        rows = _without_row_names(rows, len(headings), lines[start][1], delimiter)
        _check_widths(place, rows, len(headings), delimiter)
        return Layout(headings, lines[index][0], lines[index + 1 : start], _texts(lines[:index]), delimiter, rows)
    if numbers:
        index, delimiter = numbers[0]
        rows = _rows(lines[index:], delimiter)
        return Layout([], lines[index][0], [], _texts(lines[:index]), delimiter, rows)
    return None


def _texts(lines: list[Line]) -> list[str]:
    return [line for _, line in lines]


def _is_plain(headings: list[Heading]) -> bool:
    return any(each.is_position for each in headings)


def _rows(lines: list[Line], delimiter: str) -> list[Row]:
    return [(number, cells_of(line, delimiter)) for number, line in lines if not is_comment(line)]


def _delimiter_of_numbers(line: str) -> str:
    for delimiter in () if is_comment(line) else _DELIMITERS:
        cells = cells_of(line, delimiter)
        if len(cells) > 1 and all(map(is_number, cells)):
            return delimiter
    return ""


def _header_splits(line: str, delimiter: str) -> Iterator[list[str]]:
    line = line[:_LONGEST_HEADER]
    if marker := re.match(r" *(?:#+|%+|//)(?![,;|\t]) *", line):  # before a delimiter it names a column
        line = line[marker.end() :]
    if delimiter != " ":
        yield cells_of(line, delimiter)
        return
    yield [word.strip("\"'") for word in _WORD.findall(line[: _LONGEST_HEADER // 50])]
    yield [name.strip("\"'") for name in re.split(r"\s{2,}", line.strip())]  # aligned names may hold single spaces


def _header_at(
    lines: list[Line], index: int, is_header: Callable[[list[Heading]], bool]
) -> tuple[int, list[Heading], str, int] | None:
    """The line's index, its headings, the rows' delimiter, and the index of the first row."""
    line = lines[index][1]
    for delimiter in _DELIMITERS:
        for names in _header_splits(line, delimiter):
            headings = [heading(name) for name in names]
            if len(headings) < 2 or not is_header(headings):
                continue
            # numpy.savetxt writes any header as a comment, whatever divides the numbers.
            for below in dict.fromkeys((delimiter, *_DELIMITERS) if is_comment(line) else (delimiter,)):
                start = _first_row(lines, index + 1, below)
                if start is None:
                    continue
                spare = len(cells_of(lines[start][1], below)) - len(headings)
                # Where cells keep their places, a row's fault is named later; elsewhere only the count can tell.
                if spare == 0 or (below == delimiter and (below != " " or spare == 1)):
                    return index, headings, below, start
    return None


def _first_row(lines: list[Line], start: int, delimiter: str) -> int | None:
    notes = 0
    for index in range(start, min(len(lines), start + _PREAMBLE)):
        line = lines[index][1]
        if is_comment(line):
            continue
        cells = cells_of(line, delimiter)
        if delimiter in line.strip(" ") and any(map(is_number, cells)):
            return index
        notes += 1
        if notes > _HEADER_ROWS or re.match(r"\W*\d", line):
            return None
    return None


def _without_row_names(rows: list[Row], width: int, first_line: str, delimiter: str) -> list[Row]:
    """R's write.table gives the rows names, which are quoted or count from 1, and gives their column no heading."""
    if any(len(cells) != width + 1 for _, cells in rows):
        return rows
    is_counted = delimiter != "," and all(cells[0] == str(count) for count, (_, cells) in enumerate(rows, 1))
    is_quoted = bool(re.match(r' *"[^"]*".\s*[^"\s]', first_line))
    return [(number, cells[1:]) for number, cells in rows] if is_counted or is_quoted else rows


def _check_widths(place: str, rows: list[Row], width: int, delimiter: str) -> None:
    for number, cells in rows:
        if len(cells) > width:
            remedy = "name every column, and quote numbers that have a decimal comma"
            raise InputError(f"has more cells than the header; {remedy}", place=f"{place}:{number}")
        if len(cells) < width and delimiter == " ":
            remedy = "fill it in or remove the row"
            raise InputError(f"lacks a cell, and spaces cannot show which; {remedy}", place=f"{place}:{number}")
