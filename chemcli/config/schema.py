"""The JSON Schema of a config, for editors."""

from __future__ import annotations

from typing import Any

from chemcli.config import keys
from chemcli.config.fields import NUMERIC, RANGE
from chemcli.config.writing import plain


def json_schema() -> dict[str, Any]:
    dotted: dict[str, Any] = {}
    nested: dict[str, Any] = {}
    for key, info in keys.catalogue().items():
        dotted[key] = {"description": info.description, **keys.reader(key).schema}
        if info.default not in (None, (), {}):
            dotted[key]["default"] = plain(info.default)
        while "." in key:
            section, _, name = key.rpartition(".")
            blank = {"type": ["object", "null"], "properties": {}, "additionalProperties": False}
            nested.setdefault(section, blank)["properties"][name] = {"$ref": f"#/definitions/{key}"}
            key = section
    settings = {key: {"$ref": f"#/definitions/{key}"} for key in [*dotted, *nested]}
    mapping = {"patternProperties": {r"^model\.parameters\.": NUMERIC}, "additionalProperties": False}
    override = {"type": ["object", "null"], "properties": settings, **mapping}
    study = {
        "cases": {"description": "Names, each with overrides.", "type": "object", "additionalProperties": override},
        "sweep": {
            "description": "Dotted keys, each with values; their product is run.",
            "type": "object",
            "additionalProperties": {"anyOf": [{"type": "array"}, RANGE]},
        },
        "replicas": {"description": "Run every case with this many seeds.", **NUMERIC},
    }
    return {
        "$schema": "http://json-schema.org/draft-07/schema#",
        "title": "chemcli config",
        "type": "object",
        "properties": settings | study,
        **mapping,
        "definitions": dotted | nested,
    }
