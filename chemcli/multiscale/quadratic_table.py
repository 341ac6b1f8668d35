"""A piecewise quadratic function of up to three variables, filled in only where it is asked for.

Along each axis a cell has nodes at its ends and its middle. At the share u of the way across, their weights are
Lagrange's: (1 − u)(1 − 2u), 4u(1 − u) and u(2u − 1). The axes' weights multiply.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable

import numpy as np

from chemcli.arrays import TINY, Array
from chemcli.compiled.jit import inlined, kernel

Point = tuple[float, ...]
_NEARLY_ZERO = 1e-3  # of an axis. An exhausted field would otherwise be followed down for ever
_NARROWEST = 1e-3  # of its distance from zero: a cell this narrow is not halved
_SIGNIFICANT = 4  # standard errors, before a sag counts
_MOST_CELLS = 256  # along one axis; a jump in the function would be halved for ever


@inlined
def _locate(breaks: Array, value: float, weights: Array) -> int:
    """The cell, or −1 outside. Fills in the weights of its three nodes."""
    if breaks.size == 1:
        weights[0] = 1.0
        return 0
    if not breaks[0] <= value <= breaks[-1]:
        return -1
    cell = 0
    while value > breaks[cell + 1]:
        cell += 1
    u = (value - breaks[cell]) / (breaks[cell + 1] - breaks[cell])
    weights[0] = (1 - u) * (1 - 2 * u)
    weights[1] = 4 * u * (1 - u)
    weights[2] = u * (2 * u - 1)
    return cell


@kernel
def _interpolate(a: Array, b: Array, c: Array, nodes: Array, ready: Array, points: Array, result: Array) -> bool:
    """False if a point lies in a cell that is not ready."""
    weights = np.empty((3, 3))
    for member in range(points.shape[1]):
        for n in range(points.shape[2]):
            i = _locate(a, points[0, member, n], weights[0])
            j = _locate(b, points[1, member, n], weights[1])
            k = _locate(c, points[2, member, n], weights[2])
            if i < 0 or j < 0 or k < 0 or not ready[i, j, k]:
                return False
            first = second = 0.0
            for di in range(3 if a.size > 1 else 1):
                for dj in range(3 if b.size > 1 else 1):
                    for dk in range(3 if c.size > 1 else 1):
                        weight = weights[0, di] * weights[1, dj] * weights[2, dk]
                        first += weight * nodes[member, 2 * i + di, 2 * j + dj, 2 * k + dk, 0]
                        second += weight * nodes[member, 2 * i + di, 2 * j + dj, 2 * k + dk, 1]
            result[0, member, n] = first
            result[1, member, n] = second
    return True


class QuadraticTable:
    """Two quantities, each for an ensemble: member 0 is the estimate, and the others' spread about it is its noise.

    A cell is halved while its middle departs from the chord by more than `tolerance`, beyond noise. The quadratic
    through the three nodes is then far closer than that. The tolerance is relative, to at least `least`. An axis with
    one break is not used. `node` gives both quantities for each member at one point.
    """

    def __init__(
        self, axes: list[Array], node: Callable[[Point], Array], members: int, tolerance: Array, least: Array
    ) -> None:
        self.node = node
        self.members = members
        self.tolerance = tolerance
        self.least = least
        self.set_axes(axes)

    def set_axes(self, axes: list[Array]) -> None:
        self.axes = axes
        self._nodes = np.zeros((self.members, *(2 * axis.size - 1 for axis in axes), 2))
        self._ready = np.zeros([max(axis.size - 1, 1) for axis in axes], bool)

    def __call__(self, points: Array) -> Array:
        """Points have the shape (3, members, n), and the result (2, members, n)."""
        result = np.empty((2, *points.shape[1:]))
        while not _interpolate(*self.axes, self._nodes, self._ready, points, result):
            if not np.isfinite(points).all():  # a step that has blown up, which the integrator will reject
                return result + np.nan
            self._prepare(points.reshape(3, -1))
        return result

    def _prepare(self, points: Array) -> None:
        """Fill the cells that hold these points, but stop if one is halved: the cells' numbers have then changed."""
        grown = [_covering(axis, along.min(), along.max()) for axis, along in zip(self.axes, points, strict=True)]
        if any(new.size != old.size for new, old in zip(grown, self.axes, strict=True)):
            self.set_axes(grown)
        found = [
            np.maximum(np.searchsorted(axis, along) - 1, 0) * (axis.size > 1)
            for axis, along in zip(grown, points, strict=True)
        ]
        for cell in map(tuple, np.unique(found, axis=1).T):
            if not self._ready[cell] and not self._fill(cell):
                return

    def _fill(self, cell: tuple[int, ...]) -> bool:
        """False if the cell had to be halved."""
        ends = [axis[index : index + 2] for axis, index in zip(self.axes, cell, strict=True)]
        ticks = [[pair[0], pair.mean(), pair[1]] if pair.size > 1 else [pair[0]] for pair in ends]
        values = np.array([self.node(tuple(map(float, point))) for point in itertools.product(*ticks)])
        values = values.reshape(*map(len, ticks), self.members, 2)
        # A quantity that all but vanishes in this cell need not be followed there more closely than elsewhere.
        scale = self.tolerance * np.maximum(np.abs(values[..., 0, :]).max(axis=(0, 1, 2)), self.least)
        excess = np.zeros(3)
        for axis in range(3):
            if self._may_halve(axis, ends[axis]):
                excess[axis] = (_sag_beyond_noise(values, axis) / np.maximum(scale, TINY)).max()
        if excess.max() > 1:
            worst = int(excess.argmax())
            halved = np.insert(self.axes[worst], cell[worst] + 1, ends[worst].mean())
            self.set_axes([halved if axis == worst else self.axes[axis] for axis in range(3)])
            return False
        block = tuple(slice(2 * index, 2 * index + 3) for index in cell)
        self._nodes[:, *block] = np.moveaxis(values, 3, 0)
        self._ready[cell] = True
        return True

    def _may_halve(self, axis: int, ends: Array) -> bool:
        is_used = ends.size > 1
        return is_used and self.axes[axis].size <= _MOST_CELLS and np.ptp(ends) > _NARROWEST * np.abs(ends).max()


def _sag_beyond_noise(values: Array, axis: int) -> Array:
    """`values` are by the nodes of three axes, member and quantity."""
    low, middle, high = np.moveaxis(values, axis, 0)
    sag = middle - (low + high) / 2
    noise = np.sqrt(((sag[..., 1:, :] - sag[..., :1, :]) ** 2).mean(axis=-2))
    return np.asarray(np.abs(sag[..., 0, :]) - _SIGNIFICANT * noise)


def _covering(breaks: Array, low: float, high: float) -> Array:
    """Grow an axis by doubling. It reaches zero only if it must: concentrations stop there, and logarithms fail."""
    while breaks.size > 1 and high > breaks[-1]:
        growth = breaks[-1] if breaks[-1] > 0 else max(-breaks[-1], np.ptp(breaks))
        breaks = np.append(breaks, breaks[-1] + growth)
    while breaks.size > 1 and low < breaks[0]:
        further = breaks[0] - np.ptp(breaks)
        if breaks[0] > 0:
            further = max(further, low / 2 if low > _NEARLY_ZERO * breaks[-1] else 0.0)
        breaks = np.insert(breaks, 0, further)
    return breaks
