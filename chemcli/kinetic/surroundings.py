"""The terms of the kinetic equation that the signal, the flow and growth give over one interval, and its time step.

Over the interval the sensed signal is linear in time. The flow, the rates of growth and the coefficients of the cell's
rules are held at their values in its middle.
"""

from __future__ import annotations

import math

import numpy as np

from chemcli.arrays import TINY, Array
from chemcli.compiled.lanes import WIDTH
from chemcli.kinetic import kernels
from chemcli.kinetic.equation import KineticEquation
from chemcli.kinetic.headings import EVEN, ODD
from chemcli.kinetic.tiles import OTHER_PARITY, OWN_PARITY, Coupling
from chemcli.macro.box.sampling import Current
from chemcli.micro.kernel_model import FlightModel

# The product of the step and the highest frequency. Leapfrog is stable up to 2, and the smoothing takes some of that.
_LEAPFROG_LIMIT = 1.75
# The same where terms that are extrapolated in time outweigh the damping by turns. From the scheme's symbol, with
# upwind differences of third order, the limit is 0.85.
_EXTRAPOLATED_LIMIT = 0.8
_EXTRAPOLATED_WEIGHT = 1.5  # of their rates beside a frequency, since Adams–Bashforth is stable only up to about 0.6
_MOST_SMOOTHING = 0.3  # in one step
_SAME = 1e-9  # relative


class Surroundings:
    def __init__(
        self,
        equation: KineticEquation,
        cell: FlightModel,
        sensed: tuple[Array, Array],
        duration: float,
        tilts: Array,
        current: Current | None,
        growth: Array | None,
    ) -> None:
        """`sensed` is at both ends of the interval, and `tilts` is its step at each periodic wall."""
        self.equation = equation
        self.cell = cell
        self.mesh = mesh = equation.mesh
        self.frequency = np.zeros(mesh.size)  # of the fastest oscillation between the parities, apart from that in space
        self.extrapolated = np.zeros(mesh.size)  # the rate of the terms within a parity
        self.local: tuple[list[Coupling], list[Coupling]] = ([], [])
        self._ramp = tilts[list(mesh.axes)] / np.array(mesh.control_volumes.box.lengths)[list(mesh.axes)]
        if tilts.any():
            rise = mesh.gather(mesh.control_volumes.centroids[:, mesh.axes] @ self._ramp)
            sensed = (sensed[0] - rise, sensed[1] - rise)
        self._middle = (sensed[0] + sensed[1]) / 2
        self._flow = np.zeros((len(mesh.axes), mesh.size))
        self._advection = [] if current is None else [self._add_flow(current)]
        self._growth = np.empty((0, mesh.size)) if growth is None else growth
        self.extrapolated += np.abs(self._growth).sum(axis=0)
        self._follow_signal(sensed, duration)
        self._add_rules()

    def _gradient(self, values: Array, ramp: Array) -> tuple[Array, Array]:
        """All of it, and the part that differences miss: an endless ramp, and the last half cell at an absorbing wall."""
        slopes = self.mesh.slopes(values)
        missed = ramp[:, None] + slopes * (self.mesh.absorbing_areas > 0)
        return slopes + missed, missed

    def _add_flow(self, current: Current) -> object:
        mesh = self.mesh
        equation = self.equation
        at_centres = [[mesh.gather(mesh.control_volumes.from_faces(row)) for row in each.T] for each in current]
        self._flow = np.array(at_centres[0])[list(mesh.axes)]
        spin = np.array(at_centres[1])
        for parity in (EVEN, ODD) if spin.any() else ():
            blocks = np.einsum("av,aij->vij", spin, equation.block(equation.headings.rotation, parity, parity))
            self.local[parity].append(equation.coupling(np.arange(mesh.size), blocks, OWN_PARITY, False))
        advection = mesh.advection(current.velocity)
        self.extrapolated += equation.headings.highest_degree * np.linalg.norm(spin, axis=0)
        self.extrapolated += abs(advection).sum(axis=1)[: mesh.size]
        return advection

    def _follow_signal(self, sensed: tuple[Array, Array], duration: float) -> None:
        """The adapted state, and how it changes along a path."""
        equation = self.equation
        size = self.mesh.size
        # An endless ramp is only for a model whose adapted state is the sensed signal, plus a constant.
        ramped = sensed[0][:1] + bool(self._ramp.any())
        adapted = self.cell.adapted(np.concatenate([*sensed, ramped]))
        if not np.isfinite(adapted).all():
            raise self.cell.model.failure()
        self.variables = tuple(np.flatnonzero(np.ptp(adapted, axis=1)).tolist())
        first, last = adapted[self.variables, :size], adapted[self.variables, size:-1]
        self._adapted = first
        self._adapted_rate = (last - first) / duration
        self.felt_rate = self._adapted_rate.copy()
        self._missed = np.zeros((len(first), len(self._ramp), size))
        nodes = equation.nodes
        for row, variable in enumerate(self.variables):
            gradient, self._missed[row] = self._gradient((first[row] + last[row]) / 2, self._ramp)
            self.felt_rate[row] += (self._flow * gradient).sum(axis=0)
            wave_number = nodes.highest_wave_number * np.abs(nodes.coordinates.inverse[: nodes.slow_count, variable]).sum()
            self.frequency += wave_number * self._fastest * np.linalg.norm(gradient, axis=0)
            self.extrapolated += wave_number * np.abs(self.felt_rate[row])

    @property
    def _fastest(self) -> float:
        return float(self.equation.speeds.max() * self.equation.headings.fastest)

    def _add_rules(self) -> None:
        cell = self.cell
        levels = self._middle if cell.model.senses_level and np.ptp(self._middle) else self._middle[:1]
        states = cell.adapted(levels)[:, None] + self.equation.nodes.departures[:, :, None]
        change, rate = self._rules(states, levels, 0.0)
        self.clamped = rate < 0
        rate = np.maximum(rate, 0)
        if cell.model.senses_slope:
            self._add_steering(states, levels, rate)
        is_uniform = all(np.ptp(each, axis=-1).max(initial=0) <= _SAME * np.abs(each).max(initial=0) for each in (change, rate))
        places = slice(1) if is_uniform else slice(None)
        bands = self.equation.turning.bands(change[..., places], rate[:, places])
        turning = self.equation.turning
        if not is_uniform:
            bands = self.equation.tiles.pack(bands.T)
        self._bands = bands.reshape(-1, turning.slots, 2 * turning.bandwidth + 1, 1 if is_uniform else WIDTH)

    def _rules(self, states: Array, levels: Array, slope: Array | float) -> tuple[Array, Array]:
        change, rate = self.cell.rules(states, levels, slope)
        if not (np.isfinite(change).all() and np.isfinite(rate).all()):
            raise self.cell.model.failure()
        return change, rate

    def _add_steering(self, states: Array, levels: Array, level_rate: Array) -> None:
        """The part of γ that depends on the slope along the heading. It mixes the modes."""
        equation = self.equation
        headings = equation.headings
        turning = equation.turning
        gradient, _ = self._gradient(self._middle, self._ramp)
        if np.array_equal(*(self._rules(states, levels, sign * np.abs(gradient).max())[1] for sign in (1, 0))):
            if np.array_equal(*(self._rules(states, levels, sign * np.abs(gradient).max())[1] for sign in (-1, 0))):
                return
        slopes = gradient.T @ headings.points[list(self.mesh.axes)]
        ahead, back = (
            np.maximum(self._rules(states[..., None], levels[:, None], sign * slopes)[1], 0) - level_rate[..., None]
            for sign in (1, -1)
        )
        for source, excess in ((OTHER_PARITY, (ahead - back) / 2), (OWN_PARITY, (ahead + back) / 2)):
            sizes = 2 * np.abs(excess).max(axis=(0, 2))  # a reversal changes a mode by twice itself
            if sizes.max() <= _SAME * level_rate.max():
                continue
            rates = self.extrapolated if source == OWN_PARITY else self.frequency
            rates += sizes
            products = headings.times(excess)
            for parity in (EVEN, ODD):
                blocks = equation.block(products, parity, parity if source == OWN_PARITY else 1 - parity)
                turns = turning.turns[headings.degrees[headings.of_parity[parity]]]
                self.local[parity].append(self._steering(blocks, turns, source))

    def _steering(self, blocks: Array, turns: Array, source: int) -> Coupling:
        """`blocks` are by node, volume and two modes; `turns` by the first mode and two phases."""
        turning = self.equation.turning
        _, _, targets, sources = blocks.shape
        is_used = blocks.any(axis=1)[..., None, None] & (turns != 0)[:, None]
        node, target, origin, to_phase, from_phase = np.nonzero(is_used)
        classes = np.arange(self.equation.speeds.size)[:, None]
        rows = (classes * targets + target) * turning.slots + node * turning.phases + to_phase
        columns = (classes * sources + origin) * turning.slots + node * turning.phases + from_phase
        entries = np.stack(np.broadcast_arrays(rows, columns, 1, source, 0), axis=-1).reshape(-1, 5)
        weights = blocks[node, :, target, origin].T * turns[target, to_phase, from_phase]
        return Coupling(np.arange(self.mesh.size), entries, np.tile(weights, classes.size))

    def longest_step(self, heading_time: float) -> float:
        mesh = self.mesh
        in_space = self._fastest * mesh.highest_wave_number
        absorbing = self.equation.speeds.max() * mesh.absorbing_areas.sum(axis=0)
        # Extrapolation feeds a wave at their rate × (step × frequency)³/4, and turns damp it at 1/(2 heading time).
        damped = np.cbrt(2 / np.maximum(self.extrapolated * heading_time, TINY))
        limit = np.clip(damped, _EXTRAPOLATED_LIMIT, _LEAPFROG_LIMIT)
        rates = in_space + self.frequency + _EXTRAPOLATED_WEIGHT * (self.extrapolated + absorbing)
        return float((limit / rates).min())

    def forcing(self, step: float, diffusivity: float) -> kernels.Forcing:
        tiles = self.equation.tiles
        felt = self.felt_rate if self.felt_rate.any() else self.felt_rate[:0]
        rows = (self._adapted, self._adapted_rate, felt, self._missed.reshape(-1, self.mesh.size), self._growth)
        smoothing = min(diffusivity * math.fsum(self.mesh.widths**-2.0), _MOST_SMOOTHING / step)
        advection = tiles.diagonals(self._advection) if self._advection else tiles.no_diagonals
        adapted, adapted_rate, felt, missed, growth = map(tiles.spread, rows)
        return kernels.Forcing(adapted, adapted_rate, felt, missed, growth, advection, smoothing)

    def implicit(self, step: float) -> kernels.Implicit:
        turning = self.equation.turning
        factors = kernels.factor(self._bands, step)
        per_tile = turning.degrees * factors[0].size // WIDTH if factors.shape[-1] == WIDTH else 0
        return kernels.Implicit(factors.ravel(), turning.bandwidth, per_tile, step)
