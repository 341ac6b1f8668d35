"""Whether the drift–diffusion limit holds in a habitat. The sizes are rough, and only decide on a warning."""

from __future__ import annotations

import math

import numpy as np

from chemcli.arrays import TINY
from chemcli.diagnostics.notices import Code, Notice, notice
from chemcli.domain.grid import Grid
from chemcli.problem.checks import SIGNAL_KEYS
from chemcli.problem.landscape import Landscape
from chemcli.problem.memories import Memories
from chemcli.problem.pacing import Pacing

_WORTH_A_WARNING = 0.02
_GOOD_AS_A_REFERENCE = 0.005


def _dropped(pacing: Pacing) -> dict[str, float]:
    """The share of the transport that the limit leaves out, by the key that is the cause."""
    habitat = pacing.habitat
    model = habitat.model
    assert model.limit is not None
    memories = Memories.of(pacing)
    signal = habitat.signal
    last = max(habitat.settings.times, default=1.0)
    if isinstance(signal, Grid):
        level, slope, trend = np.median(signal.values)[None], np.array([signal.steepest]), np.zeros(1)
    else:
        seen = Landscape(signal, habitat.fluid, 0.0, last)
        level, slope, trend = seen.levels, seen.slopes, seen.trends
    with np.errstate(all="ignore"):
        steepness = model.limit.steepness(level, slope, trend) if model.states else slope
    dropped = {
        SIGNAL_KEYS[habitat.settings.signal.family]: float(np.nan_to_num(steepness, posinf=0).max()) ** 2,
        "model.s": memories.reach(memories.longest) / max(habitat.box.lengths),
    }
    if habitat.flow:
        spins = [
            np.nan_to_num(Landscape(each, habitat.fluid, 0.0, last).levels, posinf=0, neginf=0) for each in habitat.spin
        ]
        dropped["flow"] = (math.hypot(*(np.abs(spin).max() for spin in spins)) * memories.heading) ** 2
    if habitat.growth:
        dropped["growth"] = pacing.fastest_growth(TINY) * memories.relaxation
    if pillars := habitat.fluid.pillars:
        covered = 1 - pillars.porosity
        run_over_gap = model.s * memories.heading / (pillars.spacing - 2 * pillars.radius + TINY)
        # Rayleigh's next term is of the fifth power. A flow that runs into pillars is slowed by them, too.
        dropped["mesh.pillars"] = covered * (min(run_over_gap, 2) + covered**4 + bool(habitat.flow))
    return dropped


def limit_notices(pacing: Pacing) -> list[Notice]:
    dropped = _dropped(pacing)
    key = max(dropped, key=lambda name: dropped[name])
    return [notice(Code.LIMIT_ROUGH, key=key, share=min(dropped[key], 1.0))] if dropped[key] > _WORTH_A_WARNING else []


def has_reference(pacing: Pacing) -> bool:
    """Whether the distance from the limit's solution is worth reporting as a coarse run's error.

    It is not at an absorbing wall, where the limit is off by a run's length, nor in a field, which may grow steep, nor
    with growth, which magnifies a small error in the speed of a front.
    """
    habitat = pacing.habitat
    if habitat.model.limit is None or not habitat.model.judged_by_limit:
        return False
    if habitat.settings.field or habitat.growth or "absorb" in habitat.box.walls:
        return False
    return max(_dropped(pacing).values()) <= _GOOD_AS_A_REFERENCE
