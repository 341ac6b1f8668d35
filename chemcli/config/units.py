"""Physical units: lengths, times, and their products and quotients."""

from __future__ import annotations

import re
from dataclasses import dataclass
from fractions import Fraction

from chemcli.config.numbers import parse_number, split_unit, tidy
from chemcli.errors import shorten

Dimension = tuple[int, int]  # powers of length and of time
LENGTH = (1, 0)
TIME = (0, 1)
SPEED = (1, -1)
RATE = (0, -1)
DIFFUSIVITY = (2, -1)
EXAMPLES = {LENGTH: "1 cm", TIME: "6 h", SPEED: "10 um/s", RATE: "1 /s", DIFFUSIVITY: "800 um^2/s"}

_NAMES: dict[str, tuple[Fraction, Dimension]] = {
    name: (Fraction(size), dimension)
    for names, size, dimension in (
        ("nm", "1e-9", LENGTH),
        ("um µm μm micron microns", "1e-6", LENGTH),
        ("mm", "1e-3", LENGTH),
        ("cm", "1e-2", LENGTH),
        ("m", "1", LENGTH),
        ("ms", "1e-3", TIME),
        ("s sec second seconds", "1", TIME),
        ("min minute minutes", "60", TIME),
        ("h hr hour hours", "3600", TIME),
        ("d day days", "86400", TIME),
        ("Hz hz", "1", RATE),
    )
    for name in names.split()
}


@dataclass(frozen=True)
class Unit:
    size: Fraction  # in metres and seconds; exact, so that 1 cm is 10 mm to the last bit
    dimension: Dimension


def parse_unit(text: str) -> Unit:
    size = Fraction(1)
    length = 0
    time = 0
    for index, side in enumerate(tidy(text).replace("**", "^").split("/")):
        for factor in re.split(r"[ *·]+", side.strip()):
            if index == 0 and factor in ("", "1"):
                continue
            found = re.fullmatch(r"([^\W\d_]+)\^?([+-]?[1-3])?", factor)
            if found is None or found[1] not in _NAMES:
                known = "nm, um, mm, cm, m, ms, s, min, h, d and Hz"
                raise ValueError(f"the unit {shorten(text)} is unknown; build it from {known}, minding letter case")
            power = int(found[2] or 1) * (-1 if index else 1)
            base, dimension = _NAMES[found[1]]
            size = size * base**power
            length = length + dimension[0] * power
            time = time + dimension[1] * power
    return Unit(size, (length, time))


class Quantity(float):
    """A number that remembers the unit it was typed in. A bare number has an empty unit."""

    unit: str

    def __new__(cls, value: float, unit: str = "") -> Quantity:
        quantity = super().__new__(cls, value)
        quantity.unit = unit
        return quantity

    def measured_in(self, size: Fraction) -> float:
        try:
            return float(Fraction(repr(float(self))) * parse_unit(self.unit).size / size)
        except OverflowError:
            return float("inf")


def unit_of(value: object) -> str:
    return value.unit if isinstance(value, Quantity) else ""


def parse_quantity(value: object, dimension: Dimension | None) -> Quantity:
    number, unit = split_unit(value) if isinstance(value, str) else (parse_number(value), unit_of(value))
    if unit and parse_unit(unit).dimension != dimension and dimension is not None:
        raise ValueError(f"{shorten(unit)} is the wrong kind of unit; write it like {EXAMPLES[dimension]}")
    return Quantity(number, unit)


def parse_length_unit(text: str) -> Fraction:
    """In metres, from "um" or "0.65 um"."""
    step = parse_quantity(f"1 {text}" if text[:1].isalpha() else text, LENGTH)
    if not step.unit or not 1e-30 < step < 1e30:
        raise ValueError(f"{shorten(text)} is not a length; write it like um, or 0.65 um for a pixel")
    return Fraction(repr(float(step))) * parse_unit(step.unit).size


def parse_duration(value: object) -> float:
    """Wall-clock seconds, from 90, "10 min" or "1:30:00"."""
    if isinstance(value, str) and (clock := re.fullmatch(r"(?:(\d{1,4})-)?(\d{1,6}):(\d\d):(\d\d)", value.strip())):
        return float(
            sum(int(part or 0) * size for part, size in zip(clock.groups(), (86400, 3600, 60, 1), strict=True))
        )
    if isinstance(value, str) and ":" in value:
        raise ValueError(f"{shorten(value)} is ambiguous; write hours:minutes:seconds, or a unit as in 10 min")
    quantity = parse_quantity(value, TIME)
    return quantity.measured_in(Fraction(1))
