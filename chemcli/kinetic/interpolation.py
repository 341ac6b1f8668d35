"""Values at the centres of one mesh, at those of another: by the cubic through the four nearest along each axis.

That is of fourth order, as the derivatives are. It is also local, so a faint leading edge stays apart from the bulk.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse

from chemcli.arrays import Array
from chemcli.kinetic.mesh import KineticMesh

_POINTS = 4


def _lagrange(known: Array, wanted: Array) -> tuple[Array, Array]:
    """For each wanted place, the indices of its known ones, and their weights."""
    count = min(_POINTS, known.size)
    first = np.clip(np.searchsorted(known, wanted) - count // 2, 0, known.size - count)
    indices = first[:, None] + np.arange(count)
    weights = np.ones(indices.shape)
    for own, other in np.argwhere(~np.eye(count, dtype=bool)):
        weights[:, own] *= (wanted - known[indices[:, other]]) / (known[indices[:, own]] - known[indices[:, other]])
    return indices, weights


def interpolation(source: KineticMesh, target: KineticMesh) -> Any:
    """The matrix between their volumes. A volume that took in slivers gets the mean over its cells."""
    volumes = target.control_volumes
    count = volumes.size
    cells = np.zeros((count, 1), np.int64)
    weights = (volumes.volumes / target.volumes[target.owner])[:, None]
    along_axes = np.unravel_index(volumes.cell, volumes.box.shape)
    for known, wanted, index in zip(source.centres, target.centres, along_axes, strict=True):
        indices, factors = _lagrange(known, wanted)
        cells = (cells[:, :, None] * known.size + indices[index, None]).reshape(count, -1)
        weights = (weights[:, :, None] * factors[index, None]).reshape(count, -1)
    places = (np.repeat(target.owner, cells.shape[1]), source.nearest.ravel()[cells.ravel()])
    return sparse.csr_array((weights.ravel(), places), (target.size, source.size))


class Transfer:
    """Of a solution's arrays, from one mesh to another."""

    def __init__(self, source: KineticMesh, target: KineticMesh) -> None:
        self.source = source
        self.target = target
        self.matrix = interpolation(source, target)

    def profile(self, values: Array) -> Array:
        """One that is given in the control volumes."""
        return np.asarray(self.matrix @ self.source.gather(values))[self.target.owner]

    def unknowns(self, packed: Array, mass_weights: Array | None = None) -> Array:
        """If these weights on the first unknowns give the density, the mass is kept."""
        source, target = self.source, self.target
        old, collected = np.split(source.tiles.unpack(packed), [source.size])
        new = self.matrix @ old
        if mass_weights is not None:
            mass = source.volumes @ old[:, : mass_weights.size] @ mass_weights
            new *= mass / (target.volumes @ new[:, : mass_weights.size] @ mass_weights) if mass else 1.0
        return target.tiles.pack(np.vstack([new, collected * (source.all_volumes[-1] / target.all_volumes[-1])]))
