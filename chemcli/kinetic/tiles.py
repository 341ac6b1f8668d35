"""How the kernels hold arrays and matrices: in tiles of sixteen control volumes, one in each SIMD lane.

A tile has one vector of lanes for each unknown. A sparse matrix is stored by its diagonals within each pair of tiles,
so applying it needs only whole vectors, read with a shift. That serves any mesh, and is quickest on a regular one. An
empty tile at each end gives the shifted reads room.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from chemcli.arrays import Array
from chemcli.compiled.lanes import WIDTH

OTHER_PARITY, OWN_PARITY = range(2)
_CACHE_LINE = 64  # bytes


def aligned(values: Array) -> Array:
    """A copy that starts on a cache line, so that no whole vector lies across two more than it must."""
    room = np.empty(values.size + _CACHE_LINE // values.itemsize, values.dtype)
    start = -room.ctypes.data % _CACHE_LINE // values.itemsize
    copy = room[start : start + values.size].reshape(values.shape)
    copy[...] = values
    return copy


class Diagonals(NamedTuple):
    """Of one or more matrices among control volumes."""

    starts: Array  # for each matrix and tile
    sources: Array  # for each diagonal: the tile that it reads, and its shift
    weights: Array


class Couplings(NamedTuple):
    """Matrices among the unknowns of one control volume, with other entries in each."""

    starts: Array  # for each tile
    # For each entry: its target and source, for how many slots in a row it holds, the source's parity, and whether only
    # cells that swim take part.
    entries: Array
    weights: Array


class Coupling(NamedTuple):
    volumes: Array
    entries: Array  # as in `Couplings`
    weights: Array  # a row for each volume


class Tiles:
    def __init__(self, size: int, pattern: Any) -> None:
        """Volumes fill either each tile or each lane in turn, whichever gives `pattern` fewer diagonals."""
        self.size = size
        self.count = -(-size // WIDTH)
        self.padded = (self.count + 2) * WIDTH
        numbers = np.arange(size)
        orders = [numbers + WIDTH, (numbers % self.count + 1) * WIDTH + numbers // self.count]
        links = sparse.coo_array(pattern)
        self.places = min(orders, key=lambda places: np.unique(self._keys(places, links)).size)
        self.no_diagonals = self.diagonals([])
        self._no_couplings: Couplings | None = None
        self._no_couplings = self.couplings([])

    def _keys(self, places: Array, links: Any) -> Array:
        (tile, lane), (source, source_lane) = (np.divmod(places[index], WIDTH) for index in (links.row, links.col))
        return np.asarray((tile * (self.count + 2) + source) * 2 * WIDTH + source_lane - lane + WIDTH)

    def spread(self, rows: Array) -> Array:
        """Rows of values for the first so many volumes, in the order of the lanes."""
        lanes = np.zeros((*rows.shape[:-1], self.padded))
        lanes[..., self.places[: rows.shape[-1]]] = rows
        return lanes

    def pack(self, columns: Array) -> Array:
        """From a row for each volume, with a column for each unknown."""
        return np.ascontiguousarray(self.spread(columns.T).reshape(columns.shape[1], -1, WIDTH).swapaxes(0, 1)).ravel()

    def unpack(self, packed: Array) -> Array:
        """The inverse of `pack`."""
        return np.asarray(
            packed.reshape(self.count + 2, -1, WIDTH).swapaxes(1, 2).reshape(self.padded, -1)[self.places]
        )

    def combined(self, packed: Array, weights: Array) -> Array:
        """A sum of the first unknowns in each volume, for each row of weights."""
        by_tile = packed.reshape(self.count + 2, -1, WIDTH)
        sums = np.matmul(weights, by_tile[:, : weights.shape[1]])
        return np.asarray(sums.swapaxes(0, 1).reshape(len(weights), -1)[:, self.places])

    def diagonals(self, matrices: Sequence[Any]) -> Diagonals:
        per_matrix = (self.count + 2) ** 2 * 2 * WIDTH
        links = [sparse.coo_array(matrix) for matrix in matrices]
        empty = np.empty(0, np.int64)
        keys = np.concatenate(
            [empty, *(n * per_matrix + self._keys(self.places, each) for n, each in enumerate(links))]
        )
        lanes = np.concatenate([empty, *(self.places[each.row] % WIDTH for each in links)])
        keys, diagonal = np.unique(keys, return_inverse=True)
        values = np.concatenate([empty, *(each.data for each in links)])
        weights = np.bincount(diagonal * WIDTH + lanes, values, keys.size * WIDTH).astype(float)
        pair, shift = np.divmod(keys, 2 * WIDTH)
        tile, source = np.divmod(pair, self.count + 2)
        starts = np.searchsorted(tile, np.arange(max(len(links), 1) * (self.count + 2) + 1))
        return Diagonals(starts, np.column_stack([source, shift - WIDTH]), aligned(weights))

    def couplings(self, parts: Sequence[Coupling]) -> Couplings:
        """An entry is left out of the tiles in which it is zero."""
        if not parts and self._no_couplings:
            return self._no_couplings
        tiles = [np.empty(0, np.int64)]
        entries = [np.empty((0, 5), np.int64)]
        weights = [np.empty((0, WIDTH))]
        for part in parts:
            tile, lane = np.divmod(self.places[part.volumes], WIDTH)
            used, index = np.unique(tile, return_inverse=True)
            lanes = np.zeros((used.size, len(part.entries), WIDTH))
            lanes[index, :, lane] = part.weights
            kept_tile, kept_entry = np.nonzero(lanes.any(axis=2))
            tiles.append(used[kept_tile])
            entries.append(part.entries[kept_entry])
            weights.append(lanes[kept_tile, kept_entry])
        tile = np.concatenate(tiles)
        order = np.argsort(tile, kind="stable")
        starts = np.searchsorted(tile[order], np.arange(self.count + 3))
        return Couplings(starts, np.concatenate(entries)[order], np.concatenate(weights)[order].ravel())
