"""Rules that span keys: which keys apply, which defaults depend on others, and which combinations are refused."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

from chemcli import limits
from chemcli.config import keys, space_rules
from chemcli.config.scaling import unit_complaints
from chemcli.config.settings import KINDS, MODELS, Settings, TableSettings
from chemcli.config.units import Quantity, unit_of
from chemcli.config.uses import Run
from chemcli.errors import Complaint

# Keys that belong to one choice of another key.
VARIANTS: dict[str, dict[str, tuple[str, ...]]] = {
    "signal.family": {"hat": ("alpha",), "expression": ("S",), "table": tuple(TableSettings.model_fields)},
    "model.name": MODELS,
}
_FIGURE_14_M = 198
TRAJECTORIES = ("pde", "direct", "coarse")
EQUILIBRIA = ("steady", "closure", "continuation")


def foreign_keys(selector: str, chosen: str) -> list[str]:
    """The keys that belong only to other choices."""
    section = selector.partition(".")[0]
    options = VARIANTS[selector]
    return [f"{section}.{name}" for names in options.values() for name in names if name not in options[chosen]]


def used_keys(settings: Settings) -> list[str]:
    """The keys that this run reads."""
    foreign = foreign_keys("signal.family", settings.signal.family) + foreign_keys("model.name", settings.model.name)
    foreign += space_rules.LINE_ONLY if settings.swimmer_keys else ()
    foreign += ["steady.max_iterations"] if settings.swimmer_keys and settings.kind == "steady" else []
    foreign += () if settings.uses_walkers else ("walkers.method", "walkers.budget")
    return [key for key in keys.catalogue() if keys.use(key).runs & settings.run and key not in foreign]


def _usual_discretization(settings: Settings) -> str:
    return "parabolic" if settings.swimmer_keys else "central"


def with_defaults(settings: Settings) -> Settings:
    """Fill in the defaults that depend on other keys."""
    projective = settings.projective
    accurate = settings.run == Run.ACCURATE
    if accurate and isinstance(projective.M, int) and projective.step is None:
        step = ((1 if projective.k is None else projective.k) + 1 + projective.M) * projective.dt
        settings = keys.replace(settings, "projective.step", Quantity(step, unit_of(projective.dt)))
    jump = projective.M
    if jump is None:
        jump = _FIGURE_14_M if settings.kind == "coarse" else "auto"
    defaults: dict[str, Any] = {
        "discretization": None if settings.uses_walkers else _usual_discretization(settings),
        "projective.M": jump,
        "projective.k": None if jump == "auto" and settings.kind in ("pde", "spectrum") else 1,
        # The largest stable M of a spectrum is that of the paper's Lemma 1, which extrapolates the whole state.
        "projective.flux": "projected" if settings.kind == "spectrum" else "previous",
    }
    defaults |= space_rules.defaults(settings)
    if projective.method in (None, "auto"):
        settings = keys.replace(settings, "projective.method", "auto" if accurate else "euler")
    for key, value in defaults.items():
        if keys.get(settings, key) is None:
            settings = keys.replace(settings, key, value)
    return settings


def complaints(settings: Settings) -> Iterator[Complaint]:
    if settings.kind is None:
        yield Complaint(f"is missing; give one of: {', '.join(KINDS)}", "kind")
        return
    if settings.kind == "stability":
        if not settings.stability.M and not isinstance(settings.projective.M, int):
            yield Complaint("is missing; list the regions to draw, as in stability: {M: [5, 10]}", "stability.M")
        return
    yield from unit_complaints(settings)
    yield from _missing(settings)
    yield from _combinations(settings)
    yield from space_rules.complaints(settings)
    saved = (len(settings.times) + 1) * (math.prod(settings.mesh.shape) + 1)
    if saved > limits.SAVED_VALUES:
        message = f"saves {saved:.3g} densities, past the limit of {limits.SAVED_VALUES:.3g}; save less often"
        yield Complaint(message, "times")


def _missing(settings: Settings) -> Iterator[Complaint]:
    def need(key: str, example: str) -> Iterator[Complaint]:
        if keys.get(settings, key) in (None, ()):
            yield Complaint(f"is missing; add it, as in {example}", key)

    if settings.kind in TRAJECTORIES:
        yield from need("times", "times: [1e3, 1e4]")
    if settings.kind in ("direct", "coarse"):
        yield from need("walkers.count", "walkers: {count: 1e6}")
    if settings.kind == "continuation":
        yield from need("continuation.key", "continuation: {key: field.secretion, to: 2}")
        yield from need("continuation.to", "continuation: {key: field.secretion, to: 2}")
    if settings.signal.family == "expression":
        yield from need("signal.S", 'S: "0.02*cos(pi*x)"')
    if settings.signal.family == "table":
        yield from need("signal.file", "file: signal.csv")
    if settings.model.name == "user" and (settings.model.file is None) == (settings.model.module is None):
        yield Complaint("a user's model needs either `file` or `module`; give exactly one", "model.file")


def _combinations(settings: Settings) -> Iterator[Complaint]:
    kind = settings.kind
    model = settings.model
    walk = settings.walk
    projective = settings.projective
    if settings.uses_walkers and walk.micro_dt and model.name != "directional":
        yield Complaint("applies to the directional model only; remove it", "walkers.micro_dt")
    if kind == "coarse" and walk.method in ("walkers", "kinetic") and walk.micro_dt:
        yield Complaint(f"cannot be used with walkers.method: {walk.method}; use kind: direct", "walkers.micro_dt")
    if settings.run == Run.PAPER and not isinstance(projective.M, int):
        yield Complaint("the paper's scheme needs a number here; or use scheme: accurate", "projective.M")
    if kind in ("pde", "spectrum") and projective.step is not None:
        yield Complaint("applies to the accurate coarse scheme only; give projective.M", "projective.step")
    if settings.run == Run.PAPER and projective.step is not None:
        yield Complaint("applies to the accurate scheme only; give projective.M", "projective.step")
    if kind == "spectrum" and settings.discretization == "reference":
        yield Complaint("the reference has no spectrum; use central, upwind or parabolic", "discretization")
    if kind == "spectrum" and settings.field is not None:
        yield Complaint("a spectrum is that of a fixed signal; remove the field, or use kind: continuation", "field")
    if kind in EQUILIBRIA:
        if settings.uses_walkers and settings.discretization is not None:
            yield Complaint("chooses the PDE while `walkers` chooses walkers; remove one", "discretization")
        elif not settings.uses_walkers and settings.discretization not in ("central", "parabolic"):
            yield Complaint(f"kind: {kind} takes central or parabolic; choose one of those", "discretization")
        elif kind == "closure" and settings.discretization == "parabolic" and not settings.swimmer_keys:
            yield Complaint("the parabolic equation has no variable but the density; use central", "discretization")
        if walk.scheme == "paper":
            yield Complaint(f"is too biased and noisy for kind: {kind}; use accurate", "walkers.scheme")
