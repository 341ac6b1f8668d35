"""The paper's step (a1): walkers for a tooth about each inner mesh point, from a piecewise-linear density.

Across a tooth, with ξ from −1 to 1, the density is its middle value times 1 + tilt × ξ. Each walker is drawn from its
own quantile of that. A tooth with fewer than m walkers is replicated, and each then stands for less mass.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from chemcli.arrays import Array
from chemcli.paper.teeth_kernel import CHUNK


@dataclass(frozen=True)
class Lifted:
    """Groups of walkers, each with a linear density across one tooth."""

    point: Array  # which inner mesh point
    tilt: Array
    weight: Array  # the mass that one walker stands for
    jobs: Array  # rows of (group, first walker, walkers in the group)
    walkers: int


def lift(density: Array, dx: float, reach: float, per_mass: float, least: int) -> Lifted:
    """A tooth extends `reach` to each side. Where the density is negative, so is the weight: nothing is clipped."""
    middle = (density[1:] + density[:-1]) / 2
    rise = np.diff(density) * (reach / dx)
    point = np.arange(middle.size)
    # A density that changes sign inside a tooth is the sum of two triangles, one at each end.
    mixed = np.abs(rise) > np.abs(middle)
    mass = reach * np.concatenate([2 * middle[~mixed], (middle - rise)[mixed], (middle + rise)[mixed]])
    plain_tilt = rise[~mixed] / np.where(middle == 0, 1, middle)[~mixed]
    tilt = np.concatenate([plain_tilt, np.repeat([-1.0, 1.0], mixed.sum())])
    point = np.concatenate([point[~mixed], point[mixed], point[mixed]])

    one_replica = np.maximum(np.rint(np.abs(mass) * per_mass), 1).astype(np.int64)
    replicas = -(-least // one_replica)
    walkers = one_replica * replicas * (mass != 0)

    chunks = -(-walkers // CHUNK)
    group = np.repeat(np.arange(mass.size), chunks)
    first = (np.arange(group.size) - np.repeat(np.cumsum(chunks) - chunks, chunks)) * CHUNK
    jobs = np.column_stack([group, first, walkers[group]])
    return Lifted(point, tilt, mass / np.maximum(walkers, 1), jobs, int(walkers.sum()))
