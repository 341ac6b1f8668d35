"""What swimmers will cost in time and memory. Times are nominal and never measured, as `costs.py` explains."""

from __future__ import annotations

import math

from chemcli.config.settings import Settings
from chemcli.problem.costs import WITH_COMPANIONS
from chemcli.problem.habitat import Habitat
from chemcli.problem.pacing import Pace, Pacing

_THINNED_STEP = 6e-9
_FLYING_STEP = 25e-9  # beside the model's own flight
_AMONG_PILLARS = 8e-9
_AMONG_VOXELS = 35e-9
_IN_A_FLOW = 20e-9
_ON_A_GRID = 8e-9
_TRACK_POINTS_IN_A_RUN = 10
# In bytes.
_BASE_MEMORY = 450e6  # Python, numba, scipy, the survey of a signal, and a batch of swimmers being placed
_PER_SAVED_VALUE = 48  # with its error bar, and the copies that writing makes
_PER_CELL = 80
_PER_FIELD_CELL = 700
_PER_VOXEL = 30
_PER_TRACK_VALUE = 32


def steps_in_unit_time(pacing: Pacing, pace: Pace) -> float:
    """Of one swimmer: turns, kicks, walls, and steps that end only because they are as long as they may be."""
    habitat = pacing.habitat
    pillars = habitat.fluid.pillars
    free_path = min(*habitat.box.lengths, pillars.spacing if pillars else math.inf)
    walls = (habitat.model.s + pace.flow_speed) / free_path
    longest = min(pace.flow_step, math.inf if pacing.is_thinned else pace.longest_flight)
    return pacing.motion.adapted_rate + habitat.swimming.kick_rate + walls + 1 / longest


def step_seconds(pacing: Pacing) -> float:
    habitat = pacing.habitat
    seconds = _THINNED_STEP if pacing.is_thinned else _FLYING_STEP + pacing.motion.flight_cost
    seconds += _AMONG_PILLARS if habitat.fluid.pillars else 0
    seconds += _AMONG_VOXELS if habitat.fluid.voxels else 0
    seconds += _IN_A_FLOW if habitat.flow else 0
    return seconds + (_ON_A_GRID if pacing.sensed is None or habitat.settings.field else 0)


def track_interval(settings: Settings) -> float:
    """Of scaled settings."""
    return (settings.tracks and settings.tracks.every) or 1 / _TRACK_POINTS_IN_A_RUN


def track_times(settings: Settings) -> float:
    return settings.times[-1] / track_interval(settings) + 1 if settings.tracks else 0


def swimmer_bytes(habitat: Habitat) -> int:
    dimension = habitat.box.dimension
    return 8 * (dimension + habitat.model.states) + 4 * (dimension + 2)


def memory_needed(habitat: Habitat, ranks: int) -> dict[str, float]:
    """The peak on one rank, by the key that decides each part."""
    settings = habitat.settings
    box = habitat.box
    cells = math.prod(box.shape)
    swimmers = (settings.walk.count or 0) * swimmer_bytes(habitat) * (WITH_COMPANIONS if settings.field else 1)
    field_cells = cells + 3 * math.prod(box.refined(2).shape) if settings.field else 0
    voxels = math.prod(habitat.fluid.voxels.box.shape) if habitat.fluid.voxels else 0
    return {
        "walkers.count": swimmers * (1 + 1 / ranks if ranks > 1 else 1),  # rank 0 gathers them all for a checkpoint
        "times": _PER_SAVED_VALUE * cells * (len(settings.times) + 1) * (2 if settings.field else 1),
        "mesh.n": _BASE_MEMORY + _PER_CELL * cells + _PER_FIELD_CELL * field_cells + _PER_VOXEL * voxels,
        "tracks.count": _PER_TRACK_VALUE
        * box.dimension
        * track_times(settings)
        * (settings.tracks.count if settings.tracks else 0),
    }
