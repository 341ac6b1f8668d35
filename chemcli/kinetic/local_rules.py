"""A cell's own rules at the nodes of its state, in each control volume: its dynamics and its turning rate γ.

On level ground they make the stiff part C of `turning`. In their departure from the adapted state most models are the
same at any concentration, and then all volumes share one C. What a gradient adds to γ at once mixes the modes of the
heading.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from chemcli.arrays import Array
from chemcli.compiled.lanes import WIDTH
from chemcli.kinetic import kernels
from chemcli.kinetic.equation import KineticEquation
from chemcli.kinetic.headings import EVEN, ODD
from chemcli.kinetic.tiles import OTHER_PARITY, OWN_PARITY, Coupling
from chemcli.micro.flights.runge_kutta import FASTEST_TURNING
from chemcli.micro.kernel_model import FlightModel

_SAME = 1e-9  # relative


def _is_uniform(values: Array) -> bool:
    return bool(np.ptp(values, axis=-1).max(initial=0) <= _SAME * np.abs(values).max(initial=0))


def _at_kinks(rates: Array) -> Array:
    """What a sum over the nodes, which are the rows, misses of max(γ, 0) where γ crosses zero between two of them.

    By the formula of Euler and Maclaurin it is the step in γ times (θ² − θ + 1/6)/2, for a crossing the share θ of the
    way from the positive node. Without it, the error would jump about from level to level.
    """
    added = np.zeros(rates.shape)
    for own, other in ((slice(-1), slice(1, None)), (slice(1, None), slice(-1))):
        crosses = (rates[own] > 0) & (rates[other] <= 0) & (rates.min(axis=0) < 0)
        step = np.where(crosses, rates[own] - rates[other], 0.0)
        share = rates[own] / np.where(crosses, step, np.inf)
        missed = step * (share**2 - share + 1 / 6) / 2
        added[other] += np.maximum(missed, 0) * share  # no rate may become negative
        added[own] += missed - np.maximum(missed, 0) * share
    return added


class LocalRules:
    def __init__(self, equation: KineticEquation, cell: FlightModel, sensed: Array) -> None:
        self.equation = equation
        self.cell = cell
        nodes = equation.nodes
        turning = equation.turning
        self._levels = sensed if cell.model.senses_level else np.zeros(1)
        self._states = cell.adapted(self._levels)[:, None] + nodes.departures[:, :, None]
        change, rate = self._at(self._states, self._levels, 0.0)
        # The density, and how much of it is at each end of the state's range, or has a γ that is held at zero.
        functions = [np.ones(nodes.size), nodes.is_lowest, nodes.is_highest, (rate < 0).all(axis=1)]
        self.tallies = equation.integrals(np.array(functions))
        self._rate = np.maximum(rate, 0)
        rate = (
            self._rate + _at_kinks(rate.reshape(*nodes.shape[:1], -1)).reshape(rate.shape)
            if nodes.size > 1
            else self._rate
        )
        shape = (-1, turning.slots, 2 * turning.bandwidth + 1)
        if _is_uniform(change) and _is_uniform(rate):
            self.bands = turning.bands(change[..., :1], rate[:, :1]).reshape(*shape, 1)
        else:
            self.bands = equation.tiles.pack(turning.bands(change, rate).T).reshape(*shape, WIDTH)
        self._implicit: kernels.Implicit | None = None

    def _at(self, states: Array, levels: Array, slope: Array | float) -> tuple[Array, Array]:
        """The outer nodes lie beyond any cell's reach, where an exponential γ may well be huge. It is capped there."""
        change, rate = self.cell.rules(states, levels, slope)
        rate = np.minimum(rate, FASTEST_TURNING)
        if not (np.isfinite(change).all() and np.isfinite(rate).all() and rate.min(axis=0).max() < FASTEST_TURNING):
            raise self.cell.model.failure()
        return change, rate

    def implicit(self, step: float) -> kernels.Implicit:
        if self._implicit is None or self._implicit.step != step:
            turning = self.equation.turning
            factors = kernels.factor(self.bands, step)
            per_tile = turning.degrees * factors[0].size // WIDTH if factors.shape[-1] == WIDTH else 0
            self._implicit = kernels.Implicit(factors.ravel(), turning.bandwidth, per_tile, step)
        return self._implicit

    def excess(self, slopes: Array) -> Array:
        """Of γ over that on level ground: by node, volume and slope."""
        _, rate = self._at(self._states[..., None], self._levels[:, None], slopes)
        return np.asarray(np.maximum(rate, 0) - self._rate[..., None])

    def steering(self, gradient: Array) -> Iterator[tuple[int, Array, list[Coupling]]]:
        """The parts that are odd and even in the slope: the parity that each reads, its rate, and its terms."""
        equation = self.equation
        headings = equation.headings
        if not self.excess(np.linalg.norm(gradient, axis=0)[:, None] * [1, -1]).any():
            return
        slopes = gradient.T @ headings.points[list(equation.mesh.axes)]
        ahead = self.excess(slopes)
        back = self.excess(-slopes)
        for source, excess in ((OTHER_PARITY, (ahead - back) / 2), (OWN_PARITY, (ahead + back) / 2)):
            rates = 2 * np.abs(excess).max(axis=(0, 2))  # a reversal changes a mode by twice itself
            if rates.max() > _SAME * self._rate.max():
                products = headings.times(excess)
                yield source, rates, [self._coupling(products, parity, source) for parity in (EVEN, ODD)]

    def _coupling(self, products: Array, parity: int, source: int) -> Coupling:
        """`products` are by node, volume and two modes."""
        equation = self.equation
        turning = equation.turning
        blocks = equation.block(products, parity, parity if source == OWN_PARITY else 1 - parity)
        turns = turning.turns[equation.headings.degrees[equation.headings.of_parity[parity]]]
        _, volumes, targets, sources = blocks.shape
        is_used = np.expand_dims(blocks.any(axis=1), (-2, -1)) & (turns != 0)[:, None]
        node, target, origin, to_phase, from_phase = np.nonzero(is_used)
        classes = np.arange(equation.speeds.size)[:, None]
        rows = (classes * targets + target) * turning.slots + node * turning.phases + to_phase
        columns = (classes * sources + origin) * turning.slots + node * turning.phases + from_phase
        entries = np.stack(np.broadcast_arrays(rows, columns, 1, source, 0), axis=-1).reshape(-1, 5)
        weights = blocks[node, :, target, origin].T * turns[target, to_phase, from_phase]
        return Coupling(np.arange(volumes), entries, np.tile(weights, classes.size))
