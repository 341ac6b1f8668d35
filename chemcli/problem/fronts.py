"""The front of a spreading population: the distance from its start at which the density last falls through a level.

The start is the initial density's centre of mass, or the wall against which it is piled. Distances count only the axes
along which the problem varies, so a straight front in a channel and a ring on a plate both have one position.
"""

from __future__ import annotations

import math

import numpy as np

from chemcli.arrays import TINY, Array
from chemcli.problem.habitat import Habitat

_PILED = 0.99  # of the largest density, beside a wall
_FAINTEST = 1e-6  # of the level. An emptier place counts as this, so that it has a logarithm


class Front:
    def __init__(self, habitat: Habitat, fractions: Array) -> None:
        box = habitat.box
        assert habitat.settings.growth is not None
        self.given_level = habitat.settings.growth.front_level
        self.first_peak = habitat.initial.peak
        self.fractions = fractions.ravel()
        points, masses = habitat.initial.quadrature()
        offsets = []
        for axis, x in enumerate(np.meshgrid(*box.centres, indexing="ij")):
            if habitat.varies_along(axis):
                offset = np.abs(x.ravel() - _start(habitat, axis, points[axis], masses))
                offsets.append(np.minimum(offset, box.lengths[axis] - offset) if box.is_periodic[axis] else offset)
        distances = np.sqrt(np.sum(np.square(offsets), axis=0)) if offsets else np.zeros(box.cells)
        narrowest = min((box.widths[axis] for axis in range(box.dimension) if habitat.varies_along(axis)), default=1.0)
        self._band = np.floor(distances / narrowest).astype(np.int64)
        self._volumes = np.bincount(self._band, self.fractions)
        self.distances = self._by_distance(distances)

    def _by_distance(self, values: Array) -> Array:
        has_fluid = self._volumes > 0
        return np.asarray(
            np.bincount(self._band, self.fractions * values.ravel())[has_fluid] / self._volumes[has_fluid]
        )

    def position(self, density: Array) -> float:
        """NaN if the density does not fall through the level."""
        profile = self._by_distance(density)
        return self._crossing(profile, self._level(profile))

    def _level(self, profile: Array) -> float:
        return self.given_level or min(self.first_peak, float(profile.max())) / 2

    def _crossing(self, profile: Array, level: float, distances: Array | None = None) -> float:
        distances = self.distances if distances is None else distances
        above = np.flatnonzero(profile >= level)
        if not above.size or above[-1] == profile.size - 1 or level <= 0:
            return math.nan
        last = above[-1]
        inner, outer = np.log(np.maximum(profile[last : last + 2], _FAINTEST * level) / level)
        near, far = distances[last : last + 2]
        return float(near + (far - near) * inner / max(inner - outer, TINY))

    def reading_error(self, density: Array) -> float:
        """From the cells' width: about half of what it moves when pairs of them are merged, in either way."""
        profile = self._by_distance(density)
        level = self._level(profile)
        merged = [[_in_pairs(values[first:]) for values in (profile, self.distances)] for first in (0, 1)]
        moved = [
            self._crossing(values, level, distances) - self._crossing(profile, level) for values, distances in merged
        ]
        return float(np.fmax(*np.abs(moved)) / 2)

    def shift(self, density: Array, errors: Array) -> float:
        """How far these errors could move it."""
        profile = self._by_distance(density)
        level = self._level(profile)
        moved = self._crossing(profile + self._by_distance(errors), level)
        return abs(moved - self._crossing(profile, level))


def _in_pairs(values: Array) -> Array:
    return np.asarray(values[: values.size // 2 * 2].reshape(-1, 2).mean(axis=1))


def _start(habitat: Habitat, axis: int, x: Array, masses: Array) -> float:
    box = habitat.box
    length = box.lengths[axis]
    if box.is_periodic[axis]:
        return float(np.angle((masses * np.exp(2j * np.pi * x / length)).sum()) / (2 * np.pi) % 1 * length)
    by_cell, _ = np.histogram(x, box.faces[axis], weights=masses)
    low, high = by_cell[[0, -1]] >= _PILED * by_cell.max()
    if low != high:
        return 0.0 if low else length
    return float(np.average(x, weights=masses))
