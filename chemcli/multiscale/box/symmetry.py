"""The symmetries that a tooth's world really has, and by which teeth are pooled.

Open fluid is the same in every direction. Surroundings are then turned until the slope lies along x, so that only its
size needs a table. A flow that carries the tooth along changes nothing but the trend; its spin turns with the slope.

A square lattice keeps only its quarter turns and mirrors. A flow that repeats with the lattice is part of it, and
leaves those of them that map the flow onto itself. Any other flow is one more vector in the surroundings.

Quarter turns and mirrors are matrices R with one ±1 in each row. Surroundings R·z have the drift Rv and the tensor
RDRᵀ.
"""

from __future__ import annotations

import itertools

import numpy as np

from chemcli.arrays import TINY, Array
from chemcli.config.terms import evaluate
from chemcli.domain.subdivision import EVEN_STEPS
from chemcli.problem.habitat import Habitat

_PROBES = 512
_SAME = 1e-9  # of the flow's speed


def _flow_at(habitat: Habitat, points: Array) -> Array:
    values = habitat.box.named(points) | {"t": 0.0}
    return np.array([evaluate(component, values) + np.zeros(points.shape[1]) for component in habitat.flow])


def _probes(habitat: Habitat) -> Array:
    box = habitat.box
    return (np.arange(_PROBES) + 0.5) * EVEN_STEPS[: box.dimension, None] % 1 * np.array(box.lengths)[:, None]


def _agree(one: Array, other: Array) -> bool:
    with np.errstate(all="ignore"):
        return bool(np.nanmax(np.abs(one - other)) <= _SAME * np.nanmax(np.abs(one)))


def flow_repeats_with_pillars(habitat: Habitat) -> bool:
    pillars = habitat.fluid.pillars
    if pillars is None or not habitat.flow or any(component.variables & {"t", "z"} for component in habitat.flow):
        return False
    points = _probes(habitat)
    in_first_cell = points % pillars.spacing
    return _agree(_flow_at(habitat, points), _flow_at(habitat, in_first_cell))


def symmetries(habitat: Habitat) -> Array:
    dimension = habitat.box.dimension
    turns = itertools.permutations(np.eye(dimension, dtype=int))
    signs = itertools.product((1, -1), repeat=dimension)
    found = np.array([np.array(turn) * sign for turn, sign in itertools.product(turns, signs)])
    pillars = habitat.fluid.pillars
    if pillars and dimension == 3:
        found = found[found[:, 2, 2] != 0]
    if pillars and flow_repeats_with_pillars(habitat):
        centre = pillars.spacing / 2
        points = _probes(habitat) % pillars.spacing
        flow = _flow_at(habitat, points)
        found = found[[_agree(R @ flow, _flow_at(habitat, R @ (points - centre) + centre)) for R in found]]
    return found


def acting_on_spin(symmetry: Array) -> Array:
    """A spin has three components, and a mirror reverses its sense."""
    whole = np.eye(3, dtype=int)
    whole[: len(symmetry), : len(symmetry)] = symmetry
    return np.asarray(round(np.linalg.det(whole)) * whole)


def _directions(vectors: Array, otherwise: Array) -> Array:
    size = np.sqrt(np.einsum("pi,pi->p", vectors, vectors))[:, None]
    return np.where(size > np.sqrt(TINY), vectors / np.maximum(size, TINY), otherwise)


def frames(slope: Array, spin: Array) -> Array:
    """At each point, rows of unit vectors: the first along the slope, and in a volume the second toward the spin."""
    dimension = slope.shape[1]
    first = _directions(slope, np.eye(dimension)[0])
    if dimension == 2:
        return np.stack([first, first[:, ::-1] * [-1, 1]], axis=1)
    any_other = _directions(np.cross(first, np.eye(3)[np.abs(first).argmin(axis=1)]), first)
    sideways = np.cross(first, spin)
    is_clear = np.abs(sideways).sum(axis=1, keepdims=True) > _SAME * np.abs(spin).sum(axis=1, keepdims=True)
    third = _directions(sideways * is_clear, any_other)
    return np.stack([first, np.cross(third, first), third], axis=1)
