"""A model's named constants, and the config's new values for them."""

from __future__ import annotations

from chemcli.config.fields import suggestion
from chemcli.errors import InputError


def with_overrides(defaults: dict[str, float], given: dict[str, float]) -> dict[str, float]:
    for name in given:
        if name not in defaults:
            remedy = suggestion(name, list(defaults)) if defaults else "add it there"
            raise InputError(f"is not in the model's PARAMETERS; {remedy}", f"model.parameters.{name}")
    return defaults | given
