"""The Jacobian F_u of a function of states, by central differences. No equation is consulted.

    F_u v ≈ (F(u + εv) − F(u − εv))/(2ε),

with ε so small that no variable moves by more than the share `nudge` of its own scale.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from chemcli.arrays import Array

USUAL_NUDGE = 1e-5  # balances truncation, which goes as its square, against rounding
_EMPTY_ROW = 1e-9  # of the largest. Such a row has no scale of its own
_INVARIANT = 1e-10  # a new Arnoldi vector this short means that the space is exhausted


@dataclass(frozen=True)
class Linearization:
    """A function of states, about one state. Vectors here are flat."""

    function: Callable[[Array], Array]
    state: Array
    nudge: float  # relative to the scales
    typical: Array | None = None

    @property
    def scales(self) -> Array:
        if self.typical is not None:
            return np.asarray(np.maximum(np.abs(self.state), self.typical).ravel())
        sizes = np.abs(self.state).max(axis=-1, keepdims=True)
        sizes = np.where(sizes > _EMPTY_ROW * sizes.max(), sizes, sizes.max() or 1.0)
        return np.broadcast_to(sizes, self.state.shape).ravel()

    def times(self, vector: Array) -> Array:
        size = np.abs(vector / self.scales).max()
        if size == 0:
            return np.zeros(vector.size)
        step = (self.nudge / size * vector).reshape(self.state.shape)
        change = self.function(self.state + step) - self.function(self.state - step)
        return np.asarray(change.ravel() * (size / (2 * self.nudge)))

    def probe(self, reach: int | None) -> sparse.csc_matrix:
        """The whole Jacobian. Cells too far apart to interact are nudged together, so a mesh takes a few calls."""
        size = self.state.size
        cells = self.state.shape[-1]
        period = cells if reach is None else min(cells, 2 * reach + 1)
        row, cell = np.divmod(np.arange(size), cells)
        rows = []
        columns = []
        values = []
        for component in range(size // cells):
            for colour in range(period):
                source = np.full(size, colour)  # for each entry, the nudged cell that is within its reach
                if period < cells:
                    source += (cell - colour + period // 2) // period * period
                inside = (source >= 0) & (source < cells)
                rows.append(np.flatnonzero(inside))
                columns.append(component * cells + source[inside])
                values.append(self.times(((row == component) & (cell % period == colour)) * 1.0)[inside])
        return sparse.csc_matrix(
            (np.concatenate(values), (np.concatenate(rows), np.concatenate(columns))), (size, size)
        )


def start_vector(size: int) -> Array:
    """Fixed, so that results repeat; irregular, so that no symmetry hides a mode."""
    return np.sin(np.arange(1, size + 1) ** 1.5)


def ritz_values(times: Callable[[Array], Array], size: int, steps: int) -> tuple[Array, Array]:
    """Arnoldi's approximate eigenvalues and their residuals.

    ARPACK returns the few at one end of a spectrum. Here one from each cluster is wanted, which a short run gives.
    """
    basis = [start_vector(size) / np.linalg.norm(start_vector(size))]
    hessenberg = np.zeros((steps + 1, steps))
    for step in range(min(steps, size)):
        vector = times(basis[step])
        for _ in range(2):  # once more, since one pass of Gram–Schmidt leaves rounding
            overlap = np.array(basis) @ vector
            hessenberg[: step + 1, step] += overlap
            vector = vector - overlap @ basis
        hessenberg[step + 1, step] = length = np.linalg.norm(vector)
        if length <= _INVARIANT * np.abs(hessenberg).max():
            break
        basis.append(vector / length)
    values, vectors = np.linalg.eig(hessenberg[: step + 1, : step + 1])
    return values.astype(complex), np.abs(length * vectors[-1])
