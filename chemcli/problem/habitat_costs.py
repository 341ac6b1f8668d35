"""What swimmers will cost in time and memory. Times are nominal and never measured, as `costs.py` explains."""

from __future__ import annotations

import math

from chemcli.arrays import TINY, Array
from chemcli.config.settings import Settings
from chemcli.domain.box import Box
from chemcli.problem.costs import FIELD_WINDOW, WITH_COMPANIONS
from chemcli.problem.habitat import Habitat
from chemcli.problem.hidden_features import longest_step
from chemcli.problem.memories import Memories
from chemcli.problem.pacing import Pace, Pacing

_THINNED_STEP = 6e-9
_FLYING_STEP = 25e-9  # beside the model's own flight
_TOOTH_STEP = 8e-9  # likewise
_PLACING = 2e-7
_BRANCHING = 3e-8  # one swimmer, through one round of birth and death
_FIELD_CELL = 3e-7  # through one window
_CELLS_IN_A_WINDOW = 0.5  # about what a swimmer may cross
MOST_COUPLED = 20_000_000  # swimmers that the default scheme may hold at once
_AMONG_PILLARS = 8e-9
_AMONG_VOXELS = 35e-9
_IN_A_FLOW = 20e-9
_ON_A_GRID = 8e-9
_TRACK_POINTS_IN_A_RUN = 10
_FOLDS_IN_A_STEP = 0.1  # of the faster rate of growth. The step is of second order, and leaves about 1e-3
_CROSSINGS_IN_A_CROWD = 8  # of a cell, in one such step, if only the density counts. It varies over many cells
_USUAL_ROOM = 4  # times the first swimmers
_LEAST_CAPACITY = 100_000
_WHILE_BRANCHING = 3.5  # times the swimmers' memory: the old blocks, the new bags, and those joined
# In bytes.
_BASE_MEMORY = 450e6  # Python, numba, scipy, the survey of a signal, and a batch of swimmers being placed
_PER_SAVED_VALUE = 48  # with its error bar, and the copies that writing makes
_PER_CELL = 80
_PER_FIELD_CELL = 700
_PER_SOLVED_CELL = 1500  # for each axis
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


def tooth_step_seconds(pacing: Pacing) -> float:
    habitat = pacing.habitat
    seconds = _TOOTH_STEP + pacing.motion.flight_cost
    return seconds + (_AMONG_PILLARS if habitat.fluid.pillars else 0) + (_IN_A_FLOW if habitat.flow else 0)


def walker_seconds(pacing: Pacing, time: float) -> float:
    """Of one plain swimmer, from the start until this time."""
    seconds = _PLACING + time * steps_in_unit_time(pacing, pacing.pace(0.0)) * step_seconds(pacing)
    if pacing.habitat.growth:
        seconds += _BRANCHING * time / growth_step(pacing, pacing.habitat.box, 0.0, 0.0)
    return seconds


def capacity(settings: Settings) -> int:
    """The most swimmers that a direct run holds."""
    count = settings.walk.count or 0
    if settings.growth is None:
        return count
    return settings.growth.max_walkers or max(_USUAL_ROOM * count, _LEAST_CAPACITY)


def growth_step(pacing: Pacing, cells: Box, time: float, seen_rate: float) -> float:
    """The longest between two rounds of birth and death. Where rates vary, a swimmer must not stray far within it."""
    habitat = pacing.habitat
    assert habitat.growth is not None
    step = _FOLDS_IN_A_STEP / max(seen_rate, pacing.fastest_growth(math.nextafter(time, math.inf)), TINY)
    if "t" in habitat.growth.variables:
        step = min(step, longest_step(pacing, time))
    if varying := habitat.growth.variables - {"t"}:
        narrowest = _narrowest(cells)
        swimming = max(narrowest / habitat.model.s, narrowest**2 / (2 * Memories.of(pacing).diffusivity))
        crossing = min(swimming, narrowest / max(pacing.pace(time).flow_speed, TINY))
        step = min(step, crossing * (_CROSSINGS_IN_A_CROWD if varying == {"N"} else 1))
    return step


def _narrowest(box: Box) -> float:
    return float(
        min((width for width, n in zip(box.widths, box.shape, strict=True) if n > 1), default=min(box.lengths))
    )


def field_seconds(pacing: Pacing, box: Box, time: float) -> float:
    """Of a field on these cells, and of its companions' on finer ones."""
    if pacing.habitat.settings.field is None:
        return 0.0
    windows = 1 + time * pacing.habitat.model.s / (_CELLS_IN_A_WINDOW * _narrowest(box))
    return windows * (7 * FIELD_WINDOW + _FIELD_CELL * (box.cells + 6 * box.refined(2).cells))


def filled_cells(density: Array, fractions: Array) -> float:
    """The number of cells over which an even density would have this one's counting noise."""
    density = density / max(density.max(), TINY)
    return float((density * fractions).sum() * density[fractions > 0].sum() / max((fractions * density**2).sum(), TINY))


def noise_goal(tolerance: float, density: Array, fractions: Array) -> float:
    """The counting noise at which the error itself passes the tolerance only three standard deviations out."""
    return tolerance / (1 + 3 / math.sqrt(2 * max(filled_cells(density, fractions), 1)))


def track_interval(settings: Settings) -> float:
    """Of scaled settings."""
    return (settings.tracks and settings.tracks.every) or 1 / _TRACK_POINTS_IN_A_RUN


def track_times(settings: Settings) -> float:
    return settings.times[-1] / track_interval(settings) + 1 if settings.tracks and settings.kind == "direct" else 0


def swimmer_bytes(habitat: Habitat) -> int:
    dimension = habitat.box.dimension
    return 8 * (dimension + habitat.model.states) + 4 * (dimension + 2)


def memory_needed(habitat: Habitat, ranks: int) -> dict[str, float]:
    """The peak on one rank, by the key that decides each part."""
    settings = habitat.settings
    box = habitat.box
    cells = math.prod(box.shape)
    if settings.kind != "direct":
        saved = _PER_SAVED_VALUE * cells * (len(settings.times) + 1) * (2 if settings.field else 1)
        return {"times": 2 * saved, "mesh.n": 2 * _BASE_MEMORY + _PER_SOLVED_CELL * box.dimension * cells}
    swimmers: float = max(capacity(settings), settings.walk.count or 0) * swimmer_bytes(habitat)
    swimmers *= WITH_COMPANIONS if settings.field or settings.growth else 1
    swimmers *= _WHILE_BRANCHING if settings.growth else 1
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
