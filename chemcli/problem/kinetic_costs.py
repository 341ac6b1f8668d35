"""What the kinetic method will cost, in the nominal seconds of `costs.py`. Nothing here loads numba."""

from __future__ import annotations

from chemcli.problem.habitat import Habitat

FEWEST_CELLS = {1: 22, 2: 11, 3: 7}  # along an axis of the coarsest mesh, by the number of axes that vary
SETUP = 0.01  # of one solution
_STEP = 3e-7
_UNKNOWN = 2e-9  # through one step, and as much again for each axis
_INTERVAL = 5e-4  # Python's share
_INTERVAL_VOLUME = 1.5e-7
_RULES = 1e-7  # of a user's model, at one node in one control volume


def step_seconds(unknowns: float, axes: int) -> float:
    return _STEP + _UNKNOWN * (1 + axes) * unknowns


def interval_seconds(habitat: Habitat, volumes: int, nodes: int) -> float:
    parts = 1 + bool(habitat.settings.field) + bool(habitat.flow) + 0.5 * bool(habitat.growth)
    rules = _RULES * nodes * volumes if habitat.model.senses_level or habitat.model.senses_slope else 0.0
    return parts * (_INTERVAL + _INTERVAL_VOLUME * volumes) + rules
