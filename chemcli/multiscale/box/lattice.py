"""Where teeth stand in the space of surroundings, and the polynomials between them.

Along each axis the k-th node is at origin + scale × sinh(kδ)/sinh(δ₀). Nodes are so even near the origin, where the
response is nearly linear, and geometric far from it, where it saturates. Interpolation is Lagrange's, on the nearest
few.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from chemcli.arrays import Array
from chemcli.compiled.jit import inlined, kernel

CUBIC, QUARTIC = 4, 5  # nodes along each axis of a stencil
_FIRST_SPACING = 0.5  # δ₀. Far out, each node is 1.65 times the last
_ROUNDING, _NEGLIGIBLE = 1e-12, 1e-4  # of an axis's scale
_NEARLY_LINEAR = 100  # times that. So near the origin two nodes will do, which spares many teeth
_FURTHEST = 1e12  # scales, from the origin
_LEAST_DIFFUSIVITY = 0.1  # of the nearest tooth's, where a polynomial overshoots a steep fall
_MOST_CORRELATION = 0.95  # keeps a tensor positive definite


@dataclass(frozen=True)
class Axis:
    scale: float = math.inf  # where the first node is. Infinite if the response does not depend on this
    origin: float = 0.0
    is_one_sided: bool = False  # no node lies below the origin
    is_mirrored: bool = False  # it is a component of a vector, to which the drift is about proportional

    @property
    def nearness(self) -> float:
        """A value so near the origin is taken as at it. A vector's drift counts however weak it is."""
        return self.scale * (_ROUNDING if self.is_mirrored else _NEGLIGIBLE)

    def node(self, index: int, halvings: int) -> float:
        if not index:
            return self.origin
        return self.origin + self.scale * math.sinh(index * _FIRST_SPACING / 2**halvings) / math.sinh(_FIRST_SPACING)

    def indices(self, low: float, high: float, halvings: int) -> tuple[int, int]:
        """The first and the last node that any stencil between these values can use."""
        if max(abs(low - self.origin), abs(high - self.origin)) <= self.nearness:
            return 0, 0
        shares = np.clip((np.array([low, high]) - self.origin) / self.scale, -_FURTHEST, _FURTHEST)
        below, above = np.arcsinh(shares * math.sinh(_FIRST_SPACING)) * (2**halvings / _FIRST_SPACING)
        first = math.floor(below) - QUARTIC // 2
        last = math.ceil(above) + QUARTIC // 2
        return (max(first, 0), max(last, QUARTIC - 1)) if self.is_one_sided else (first, last)


class Lattice(NamedTuple):
    """A box of nodes, with an entry for each axis."""

    nodes: Array
    counts: Array
    origins: Array  # the index that the origin has, or would have
    nearness: Array  # within which a value counts as at the origin
    is_mirrored: Array


@inlined
def _stencil(value: float, lattice: Lattice, axis: int, width: int, weights: Array) -> tuple[int, int]:
    """Fills in the weights. Returns the first node and the number of them."""
    nodes = lattice.nodes[axis]
    count = lattice.counts[axis]
    origin = lattice.origins[axis]
    from_origin = abs(value - nodes[origin]) if 0 <= origin < count else math.inf
    if from_origin <= lattice.nearness[axis]:
        weights[0] = 1.0
        return origin, 1
    below = 0
    while below < count - 2 and nodes[below + 1] <= value:
        below += 1
    first = below - 1
    if not lattice.is_mirrored[axis] and from_origin < _NEARLY_LINEAR * lattice.nearness[axis]:
        first, width = below, 2
    if width == QUARTIC:
        # The fifth node is on the side of the origin, unless it would only mirror one of the four.
        is_inward = not (lattice.is_mirrored[axis] and origin - 1 <= below <= origin)
        first -= (below >= origin) == is_inward
    first = min(max(first, 0), count - width)
    for i in range(width):
        weight = 1.0
        for j in range(width):
            if j != i:
                weight *= (value - nodes[first + j]) / (nodes[first + i] - nodes[first + j])
        weights[i] = weight
    return first, width


@inlined
def _make_definite(found: Array, nearest: Array, dimension: int) -> None:
    for i in range(dimension):
        entry = dimension + i * (dimension + 1)
        found[entry] = max(found[entry], _LEAST_DIFFUSIVITY * nearest[entry])
    for i in range(dimension):
        for j in range(dimension):
            if i != j:
                product = found[dimension + i * (dimension + 1)] * found[dimension + j * (dimension + 1)]
                most = _MOST_CORRELATION * math.sqrt(product) / (dimension - 1)
                entry = dimension + i * dimension + j
                found[entry] = min(max(found[entry], -most), most)


@kernel
def interpolate(
    points: Array,
    lattice: Lattice,
    width: int,
    values: Array,
    frames: Array,
    importance: Array,
    drift: Array,
    diffusivity: Array,
) -> Array:
    """Fills in v and D at each point, turned back from its frame if it has one. Returns the use made of each node.

    `values` has a row for each node, of v and then D. A node's use is the sum of its weights, times their importance.
    """
    counts = lattice.counts
    axes = len(counts)
    dimension = drift.shape[1]
    use = np.zeros(len(values))
    weights = np.ones((axes + 1, QUARTIC))
    firsts = np.zeros(axes + 1, np.int64)
    widths = np.ones(axes + 1, np.int64)
    digits = np.zeros(axes + 1, np.int64)
    found = np.empty(values.shape[1])
    for point in range(len(drift)):
        corners = 1
        for axis in range(axes):
            firsts[axis], widths[axis] = _stencil(points[axis, point], lattice, axis, width, weights[axis])
            corners *= widths[axis]
            digits[axis] = 0
        for entry in range(found.size):
            found[entry] = 0.0
        nearest = 0
        heaviest = -math.inf
        for _ in range(corners):
            node = 0
            weight = 1.0
            for axis in range(axes):
                node = node * counts[axis] + firsts[axis] + digits[axis]
                weight *= weights[axis, digits[axis]]
            if weight != 0:
                use[node] += abs(weight) * (importance[point] if importance.size else 1.0)
                for entry in range(found.size):
                    found[entry] += weight * values[node, entry]
                if weight > heaviest:
                    nearest, heaviest = node, weight
            for axis in range(axes):  # on to the next corner, as an odometer counts
                digits[axis] += 1
                if digits[axis] < widths[axis]:
                    break
                digits[axis] = 0
        _make_definite(found, values[nearest], dimension)

        for i in range(dimension):
            drift[point, i] = 0.0 if frames.size else found[i]
            for j in range(dimension):
                diffusivity[point, i, j] = 0.0 if frames.size else found[dimension + i * dimension + j]
            for a in range(dimension if frames.size else 0):
                drift[point, i] += frames[point, a, i] * found[a]
                for j in range(dimension):
                    for b in range(dimension):
                        diffusivity[point, i, j] += (
                            frames[point, a, i] * found[dimension + a * dimension + b] * frames[point, b, j]
                        )
    return use
