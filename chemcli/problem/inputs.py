"""The signal and the initial density that a config names, as functions of position."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from chemcli.config.expressions import parse_expression
from chemcli.config.scaling import Scales
from chemcli.config.settings import Settings, TableSettings
from chemcli.config.tables import DENSITY_NAMES, SIGNAL_NAMES, read_table
from chemcli.config.units import LENGTH, parse_unit
from chemcli.domain.curves import through_measurements
from chemcli.domain.profiles import Formula, Hat, Profile
from chemcli.errors import InputError


def signal_of(settings: Settings, scales: Scales) -> Profile:
    signal = settings.signal
    length = settings.mesh.length
    if signal.family == "hat":
        return Hat(signal.alpha, length)
    if signal.family == "expression":
        return Formula(parse_expression(str(signal.S), ("x", "t", "L")), length, scales.clock)
    return _measured(TableSettings(file=str(signal.file), column=signal.column), "signal.file", length, scales)


def initial_of(settings: Settings, scales: Scales) -> Profile:
    if isinstance(settings.initial, TableSettings):
        return _measured(settings.initial, "initial", settings.mesh.length, scales)
    return Formula(parse_expression(str(settings.initial), ("x", "L")), settings.mesh.length)


def _measured(source: TableSettings, key: str, length: float, scales: Scales) -> Profile:
    try:
        table = read_table(Path(source.file), DENSITY_NAMES if key == "initial" else SIGNAL_NAMES, source.column)
    except InputError as error:
        raise InputError(str(error), key) from None
    x = table.x
    if table.x_unit and scales.length_unit:
        try:
            unit = parse_unit(table.x_unit)
            if unit.dimension != LENGTH:
                raise ValueError(f"{table.x_unit!r} is not a length; head the column like x (mm)")
        except ValueError as error:
            raise InputError(f"{source.file}: {error}", key) from None
        x = x * float(unit.size / parse_unit(scales.length_unit).size)
    if x[0] > 1e-6 * length or x[-1] < (1 - 1e-6) * length:
        covered = f"{source.file} covers x from {x[0]:g} to {x[-1]:g}, but the domain is 0 to {length:g}"
        raise InputError(f"{covered}; extend the table, or change mesh.length", key)
    if np.abs([x, table.values]).max() > 1e100 or np.diff(x).min() < 1e-12 * length:
        raise InputError(f"{source.file} has huge values or rows at almost one position; correct them", key)
    if key == "initial" and table.values.min() < 0:
        raise InputError(f"{source.file} has a negative density at x = {x[table.values.argmin()]:g}; correct it", key)
    return through_measurements(x, table.values)
