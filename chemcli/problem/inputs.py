"""The signal and the initial density that a config names, as functions of position."""

from __future__ import annotations

from chemcli.config.expressions import parse_expression
from chemcli.config.scaling import Scales
from chemcli.config.settings import Settings, TableSettings
from chemcli.domain.profiles import Formula, Hat, Profile
from chemcli.problem.measured import Reading, measured


def signal_of(settings: Settings, scales: Scales) -> tuple[Profile, Reading | None]:
    signal = settings.signal
    (length,) = settings.mesh.lengths
    if signal.family == "hat":
        return Hat(signal.alpha, length), None
    if signal.family == "expression":
        return Formula(parse_expression(str(signal.S), ("x", "t", "L")), length, scales.clock), None
    return measured(signal_source(settings), "signal.file", length, scales.length_unit)


def signal_source(settings: Settings) -> TableSettings:
    return TableSettings(**{name: getattr(settings.signal, name) for name in TableSettings.model_fields})


def initial_of(settings: Settings, scales: Scales) -> tuple[Profile, Reading | None]:
    (length,) = settings.mesh.lengths
    if isinstance(settings.initial, TableSettings):
        return measured(settings.initial, "initial", length, scales.length_unit)
    return Formula(parse_expression(str(settings.initial), ("x", "L")), length), None
