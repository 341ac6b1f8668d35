"""The paper's four ways to get a density from the cumulative density C."""

from __future__ import annotations

import numpy as np

from chemcli.arrays import Array

# Each averages the central differences of C that reach this many cells to either side.
_REACHES = {"central": (1,), "wide": (2,), "smooth": (1, 2)}
FORMULAS = {
    "cell": "(C[i+1] − C[i]) / δx",
    "central": "(C[i+1] − C[i−1]) / 2δx",
    "wide": "(C[i+2] − C[i−2]) / 4δx",
    "smooth": "(C[i+2] + C[i+1] − C[i−1] − C[i−2]) / 6δx",
}


def estimate_density(name: str, edges: Array, cumulative: Array) -> tuple[Array, Array]:
    """The positions and the density there. Beyond a wall the density is mirrored."""
    dx = edges[1] - edges[0]
    if name == "cell":
        return (edges[1:] + edges[:-1]) / 2, np.diff(cumulative) / dx
    padded = np.pad(cumulative, [(0, 0)] * (cumulative.ndim - 1) + [(2, 2)], "reflect", reflect_type="odd")
    spans = [np.roll(padded, -reach, -1) - np.roll(padded, reach, -1) for reach in _REACHES[name]]
    return edges, np.sum(spans, axis=0)[..., 2:-2] / (2 * sum(_REACHES[name]) * dx)
