"""What a shell offers on Tab. Typer keeps those that begin as typed."""

from __future__ import annotations

VIEWS = (
    "density",
    "signal",
    "flux",
    "state",
    "drift",
    "diffusivity",
    "tracks",
    "msd",
    "mass",
    "front",
    "error",
    "spectrum",
    "fit",
)


def example_names() -> list[str]:
    from chemcli.config.bundled import bundled_configs

    return list(bundled_configs())


def config_keys() -> list[str]:
    from chemcli.config.keys import catalogue

    return list(catalogue())


def views() -> list[str]:
    return list(VIEWS)
