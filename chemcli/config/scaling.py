"""From physical units to the paper's scaling: time in units of 1/γ0, and length in the mesh's own unit."""

from __future__ import annotations

from dataclasses import dataclass
from fractions import Fraction
from typing import Any

from chemcli.config import keys
from chemcli.config.settings import MODELS, SWIMMING, Settings
from chemcli.config.units import EXAMPLES, Quantity, parse_unit, unit_of
from chemcli.errors import Complaint

# These choose a numerical step and describe no experiment, so they may stay multiples of 1/γ0.
_MAY_BE_BARE = ("projective.dt", "projective.step", "walkers.micro_dt", "walkers.burst", "model.max_step")


@dataclass(frozen=True)
class Scales:
    """The units of results and of x and t in formulas. Empty for a dimensionless config."""

    length_unit: str = ""
    time_unit: str = ""
    clock: float = 1.0  # time units in one scaled unit of time


def _dimensional(settings: Settings) -> dict[str, Any]:
    values = {key: keys.get(settings, key) for key in keys.catalogue() if keys.reader(key).dimension}
    own = (*SWIMMING, *MODELS[settings.model.name])
    foreign = [key for key in values if key.startswith("model.") and key.removeprefix("model.") not in own]
    return {key: value for key, value in values.items() if value and key not in foreign}


def _has_unit(value: Any) -> bool:
    return bool(unit_of(value[0] if isinstance(value, tuple) else value))


def unit_complaints(settings: Settings) -> list[Complaint]:
    values = _dimensional(settings)
    named = settings.units.length or settings.units.time or settings.model.turning_rate
    if not (named or any(map(_has_unit, values.values()))):
        return []
    return [
        Complaint(f"needs a unit, since this config is in physical units; write it like {EXAMPLES[dimension]}", key)
        for key, value in values.items()
        if not _has_unit(value) and key not in _MAY_BE_BARE and (dimension := keys.reader(key).dimension)
    ]


def _turn_time(settings: Settings) -> Fraction:
    rate = settings.model.turning_rate
    return 1 / (Fraction(repr(float(rate))) * parse_unit(unit_of(rate)).size) if rate else Fraction(1)


def scales_of(settings: Settings) -> Scales:
    length_unit = unit_of(settings.mesh.lengths[0])
    if not length_unit:
        return Scales()
    time_unit = settings.units.time or (unit_of(settings.times[-1]) if settings.times else "s")
    clock = float(_turn_time(settings) / parse_unit(time_unit).size)
    return Scales(settings.units.length or length_unit, time_unit, clock)


def scaled(settings: Settings) -> Settings:
    """The dimensionless twin."""
    length = parse_unit(scales_of(settings).length_unit).size
    time = _turn_time(settings)
    for key, value in _dimensional(settings).items():
        powers = keys.reader(key).dimension
        assert powers is not None
        size = length ** powers[0] * time ** powers[1]
        converted = tuple(_convert(item, size) for item in value) if isinstance(value, tuple) else _convert(value, size)
        settings = keys.replace(settings, key, converted)
    return settings


def _convert(value: float, size: Fraction) -> float:
    return value.measured_in(size) if isinstance(value, Quantity) and value.unit else float(value)


def shown_times(settings: Settings) -> list[float]:
    """The save times in the unit of the results, converted once so that they are exactly those asked for."""
    size = parse_unit(scales_of(settings).time_unit).size
    return [_convert(time, size) for time in settings.times]
