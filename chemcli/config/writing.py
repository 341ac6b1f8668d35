"""Settings as plain values and as YAML, to be stored, shown or sent."""

from __future__ import annotations

from typing import Any

import yaml

from chemcli.config import keys, rules
from chemcli.config.settings import Settings, TableSettings
from chemcli.config.units import unit_of


def plain(value: Any) -> Any:
    """A setting as YAML and JSON can hold it."""
    if isinstance(value, tuple):
        return [plain(item) for item in value]
    if isinstance(value, TableSettings):
        return value.model_dump(exclude_none=True)
    if isinstance(value, float):
        return f"{float(value)!r} {unit_of(value)}" if unit_of(value) else float(value)
    return value


def resolved(settings: Settings) -> dict[str, Any]:
    """The value of every key that the run reads, defaults included."""
    values = {key: plain(keys.get(settings, key)) for key in rules.used_keys(settings)}
    return {key: value for key, value in values.items() if value not in (None, [], {})}


def to_values(settings: Settings) -> dict[str, Any]:
    """All of the settings, as JSON can hold them, for another process."""
    values = {key: plain(keys.get(settings, key)) for key in keys.catalogue()}
    return keys.nest({key: value for key, value in values.items() if value not in (None, [], {})})


def from_values(values: dict[str, Any]) -> Settings:
    """They were resolved once already, so no default, rule or path is applied again."""
    return Settings.model_validate(values)


def dump_yaml(values: dict[str, Any]) -> str:
    dumper = getattr(yaml, "CSafeDumper", yaml.SafeDumper)
    return str(
        yaml.dump(values, Dumper=dumper, sort_keys=False, default_flow_style=None, allow_unicode=True, width=110)
    )


def to_yaml(settings: Settings) -> str:
    return dump_yaml(keys.nest(resolved(settings)))
