"""Nodes for the internal state.

The state is taken as its departure y − y_adapted(S) from that of a cell at rest, so one narrow range serves the whole
domain. Along a cell's path that departure changes at the rate

    f(y, S) − d y_adapted/dt.

Its coordinates z are the eigenvectors of the dynamics at rest, where those relax at clearly different rates. A slow
coordinate has the nodes z = width × sinh(ξ) at even steps of ξ: they crowd where γ changes, and still reach the long
tail of cells that run up a gradient. A fast one needs only its first few moments, and so two or three nodes.

Each node holds a weight. The weights move by the transpose of a matrix that differentiates smooth functions of z, so
they give the right mean of any such function, even where the distribution is far narrower than the nodes' spacing. One
weight alone means little, and may be negative. Mass is conserved, since the derivative of a constant is zero.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cache, cached_property, lru_cache

import numpy as np

from chemcli.arrays import TINY, Array
from chemcli.domain.grid import Grid
from chemcli.kinetic.levels import Level
from chemcli.micro.kernel_model import FlightModel
from chemcli.problem.kinetic_costs import SEPARATE_TIMES, is_fast
from chemcli.problem.memories import Memories
from chemcli.problem.pacing import Pacing

CENTRAL, RISING, FALLING = range(3)  # a derivative for motion either way, and upwind ones for each
_INSTANT = 1e-4  # of the time for which a heading lasts. A state that relaxes within it is left out
_LARGE_CHANGE = 2.0  # of ln γ, which sets a coordinate's unit
_TRIED_SIZES = 2.0 ** np.arange(-40, 40, 0.25)
_NARROWEST = 1e-3  # of that unit. Within it the response is linear
_WIDTH_IN_SPREADS = 2  # the first level's nodes then reach past nearly all cells
_RELATIVE_NUDGE = 1e-6
_PROBED_LEVELS = 65
_KINK_SEARCH = np.linspace(-3, 3, 601)
_REACHABLE = 4  # widths
_KINK_WIDTH = 0.35  # tuned on the maze of the benchmark, where it saves two thirds of the nodes
_CLOSE = 0.1
_TABULATED = 4096  # values of ξ, among which the nodes are interpolated
_MARGIN = 1.0  # of ξ, beyond the range


@dataclass(frozen=True, eq=False)
class Coordinates:
    """Of the state. A departure is `vectors` @ z, and a unit of z changes γ severalfold."""

    vectors: Array
    times: Array  # of relaxation, the slowest first
    has_fast: bool  # whether the last is fast
    kinks: Array  # for each coordinate, where γ reaches zero; or infinity
    width: float = 1.0

    @classmethod
    def of(cls, cell: FlightModel, sensed: float, heading_time: float) -> Coordinates:
        """For a cell at rest in this sensed signal."""
        count = cell.model.states
        if not count:
            return cls(np.empty((0, 0)), np.empty(0), False, np.empty(0))
        level = np.array([sensed])
        rest = cell.adapted(level)
        nudges = np.diag(_RELATIVE_NUDGE * np.maximum(np.abs(rest[:, 0]), 1e-3))
        jacobian = (cell.rules(rest + nudges, level)[0] - cell.rules(rest - nudges, level)[0]) / (2 * nudges.diagonal())
        eigenvalues, vectors = np.linalg.eig(jacobian)
        order = np.argsort(np.abs(eigenvalues))
        times = np.minimum(1 / np.maximum(np.abs(eigenvalues.real[order]), TINY), cell.motion.memory)
        are_separate = count > 1 and times[0] > SEPARATE_TIMES * times[-1]
        vectors = vectors.real[:, order] if are_separate else np.eye(count)
        # A variable may act on γ only through the other, so the departure that it soon causes is tried too.
        soon = jacobian @ vectors * (0 if are_separate else times[-1])
        units = [_unit(cell, level, rest, np.array(pair)) for pair in zip(vectors.T, soon.T, strict=True)]
        has_fast = is_fast(times[-1], times[0], heading_time)
        if has_fast and times[-1] < _INSTANT * min(heading_time, times[0]):
            times[-1] = 0.0
        kinks = np.array([_kink(cell, level, rest, vector) for vector in (vectors * units).T])
        return cls(vectors * units, times, has_fast, kinks)

    @cached_property
    def inverse(self) -> Array:
        return np.linalg.inv(self.vectors)

    @property
    def is_instant(self) -> bool:
        return self.has_fast and not self.times[-1]

    def slow_nodes(self, axis: int, level: Level) -> Array:
        return _slow_nodes(self.width, float(self.kinks[axis]), level.spacing, level.below, level.above)

    def shape_at(self, level: Level) -> tuple[int, ...]:
        """The number of nodes along each."""
        slow = tuple(self.slow_nodes(axis, level).size for axis in range(self.times.size - self.has_fast))
        return (*slow, 1 if self.is_instant else level.fast_nodes) if self.has_fast else slow


def coordinates_for(cell: FlightModel, pacing: Pacing) -> tuple[Coordinates, float]:
    """With nodes that are narrowed to the spread of the state in a weak signal; and that spread, over their width."""
    habitat = pacing.habitat
    with np.errstate(all="ignore"):
        levels = np.sort(habitat.model.sensed(pacing.first_levels))
    heading = Memories.of(pacing).heading
    coordinates = Coordinates.of(cell, float(levels[levels.size // 2]), heading)
    if not habitat.model.states or pacing.varies or habitat.settings.field:
        return coordinates, 1.0
    memory = float(coordinates.times[0])
    # A cell adds up the rises along its runs, for as long as it remembers them.
    lasting = memory * math.sqrt(heading / (heading + memory) / habitat.box.dimension)
    slow = coordinates.inverse[: habitat.model.states - coordinates.has_fast]
    spread = habitat.model.s * lasting * max(_steepest(cell, pacing, combination) for combination in slow)
    width = float(np.clip(_WIDTH_IN_SPREADS * spread, _NARROWEST, 1))
    return replace(coordinates, width=width), spread / width


def _steepest(cell: FlightModel, pacing: Pacing, combination: Array) -> float:
    """The largest gradient of this combination of the adapted state, in a fixed signal."""
    signal = pacing.habitat.signal
    if isinstance(signal, Grid):
        values = combination @ cell.adapted(cell.model.sensed(signal.values.ravel()))
        return Grid(signal.box, values.reshape(signal.values.shape)).steepest
    assert pacing.sensed is not None
    (seen,) = pacing.landscapes(pacing.sensed, math.inf)
    is_finite = np.isfinite(seen.levels + seen.slopes)
    levels = seen.levels[is_finite]
    known = np.linspace(levels.min(), levels.max(), _PROBED_LEVELS)
    gains = np.abs(np.diff(combination @ cell.adapted(known))) / max(known[1] - known[0], TINY)
    return float((np.interp(levels, (known[1:] + known[:-1]) / 2, gains) * seen.slopes[is_finite]).max())


def _unit(cell: FlightModel, level: Array, rest: Array, directions: Array) -> float:
    """The least multiple of any of these directions that changes γ severalfold, or by most of what it can."""
    sizes = np.concatenate([_TRIED_SIZES, -_TRIED_SIZES])
    rates = cell.rules(rest[:, :, None] + directions.T[:, :, None] * sizes, level)[1]
    resting = max(float(cell.rules(rest, level)[1][0]), TINY)
    changes = np.nan_to_num(np.abs(np.log(np.maximum(rates, TINY) / resting)), nan=np.inf).max(axis=0)
    if not changes.any():
        return 1.0
    return float(np.abs(sizes[changes >= min(_LARGE_CHANGE, changes.max() / 2)]).min())


def _kink(cell: FlightModel, level: Array, rest: Array, vector: Array) -> float:
    rates = cell.rules(rest + vector[:, None] * _KINK_SEARCH, level)[1]
    return float(min(_KINK_SEARCH[rates <= 0], key=abs, default=math.inf))


@lru_cache(64)
def _slow_nodes(width: float, kink: float, spacing: float, below: float, above: float) -> Array:
    """At even steps of ξ = asinh(z/width), and with one at zero.

    Where cells can reach a kink of γ, ξ crowds there too.
    """
    z = width * np.sinh(np.linspace(-below - _MARGIN, above + _MARGIN, _TABULATED))
    z = np.union1d(z, [0.0])
    stretched = np.arcsinh(z / width)
    if abs(kink) < _REACHABLE * width:
        stretched = (stretched + 2 * (np.arcsinh((z - kink) / _KINK_WIDTH) + math.asinh(kink / _KINK_WIDTH))) / 3
    first, last = np.interp(width * np.sinh([-below, above]), z, stretched) / spacing
    nodes = np.interp(spacing * np.arange(round(first), round(last) + 1), stretched, z)
    return np.where(np.abs(nodes) < _RELATIVE_NUDGE * width, 0.0, nodes)


@cache
def _difference_weights(first: int, last: int) -> Array:
    """For the derivative at 0, from the values at the whole numbers first … last."""
    powers = np.vander(np.arange(first, last + 1.0), increasing=True).T
    return np.linalg.solve(powers, 1.0 * (np.arange(len(powers)) == 1))


def _differences(nodes: Array, reaches: list[tuple[int, int]]) -> Array:
    """The derivative from so many nodes behind and ahead of each. It is scaled to be exact for a linear function."""
    matrix = np.zeros((nodes.size, nodes.size))
    for row, (behind, ahead) in enumerate(reaches):
        if behind + ahead:
            weights = _difference_weights(-behind, ahead)
            matrix[row, row - behind : row + ahead + 1] = weights / (weights @ nodes[row - behind : row + ahead + 1])
    return matrix


def _slow_axis(nodes: Array) -> tuple[Array, Array]:
    """The nodes, and their three derivatives, of fourth and third order. Nothing moves outward from an end."""
    room = [(row, nodes.size - 1 - row) for row in range(nodes.size)]
    central = [(min(*each, 2),) * 2 for each in room]
    rising = [(min(behind, 1) * (ahead > 1), min(ahead, 2)) for behind, ahead in room]
    falling = [(min(behind, 2), min(ahead, 1) * (behind > 1)) for behind, ahead in room]
    return nodes, np.array([_differences(nodes, reaches) for reaches in (central, rising, falling)])


def _fast_axis(spacing: float, count: int) -> tuple[Array, Array]:
    """Its derivative is that of the polynomial through all the nodes, so the first `count` moments are exact."""
    # Two nodes have none at zero, so they stand close, or they would blur γ even for a cell at rest.
    nodes = spacing * (_CLOSE if count == 2 else 1 / 2) * (np.arange(count) - (count - 1) / 2)
    return nodes, np.array([_differences(nodes, [(row, count - 1 - row) for row in range(count)])] * 3)


class StateNodes:
    """All combinations of the coordinates' nodes. A model without state has one node."""

    def __init__(self, coordinates: Coordinates, level: Level) -> None:
        self.coordinates = coordinates
        self.shape = coordinates.shape_at(level)
        slow_count = coordinates.times.size - coordinates.has_fast
        axes = [_slow_axis(coordinates.slow_nodes(axis, level)) for axis in range(slow_count)]
        if coordinates.has_fast:
            axes.append(_fast_axis(coordinates.width * level.spacing, self.shape[-1]))
        self.size = math.prod(self.shape)
        z = np.reshape(np.meshgrid(*(nodes for nodes, _ in axes), indexing="ij"), (len(axes), self.size))
        self.departures = coordinates.vectors @ z
        self.slow_departures = coordinates.vectors[:, :slow_count] @ z[:slow_count]
        self.derivatives = np.zeros((3, len(axes), self.size, self.size))  # by kind and by coordinate
        for axis, (_, matrices) in enumerate(axes):
            before, after = np.eye(math.prod(self.shape[:axis])), np.eye(math.prod(self.shape[axis + 1 :]))
            self.derivatives[:, axis] = [np.kron(before, np.kron(matrix, after)) for matrix in matrices]
        self.at_rest = np.ones(1)
        for nodes, _ in axes:
            self.at_rest = np.outer(self.at_rest, _weights_at_zero(nodes)).ravel()
        self.slow_count = slow_count
        self.highest_wave_number = max(
            (float(np.abs(np.linalg.eigvals(each[CENTRAL])).max()) for _, each in axes[:slow_count]), default=0.0
        )
        self.is_lowest = np.any(z[:slow_count] == z[:slow_count].min(initial=0), axis=0)
        self.is_highest = np.any(z[:slow_count] == z[:slow_count].max(initial=0), axis=0)

    def shifts(self, direction: Array) -> Array:
        """The three matrices that move the weights, as the state changes by this vector in unit time."""
        speeds = self.coordinates.inverse @ direction
        forward = np.maximum(speeds, 0)[:, None, None]
        backward = np.minimum(speeds, 0)[:, None, None]
        central, rising, falling = self.derivatives
        by_kind = [
            (forward + backward) * central,
            forward * rising + backward * falling,
            forward * falling + backward * rising,
        ]
        return np.sum(by_kind, axis=1).swapaxes(1, 2)


def _weights_at_zero(nodes: Array) -> Array:
    if (nodes == 0).any():
        return 1.0 * (nodes == 0)
    return np.linalg.solve(np.vander(nodes / nodes[-1], increasing=True).T, np.eye(nodes.size)[0])
