"""The terms of the kinetic equation that the signal, the flow and growth give over one interval, and its time step.

Over the interval the sensed signal is linear in time. The flow, the rates of growth and the coefficients of the cell's
rules are held at their values in its middle.
"""

from __future__ import annotations

import math

import numpy as np

from chemcli.arrays import TINY, Array
from chemcli.kinetic import kernels
from chemcli.kinetic.headings import EVEN, ODD
from chemcli.kinetic.local_rules import LocalRules
from chemcli.kinetic.tiles import OWN_PARITY, Coupling
from chemcli.macro.box.sampling import Current

# The product of the step and the highest frequency. Leapfrog is stable up to 2, and the smoothing takes some of that.
_LEAPFROG_LIMIT = 1.75
# The same where terms that are extrapolated in time outweigh the damping by turns. From the scheme's symbol, with
# upwind differences of third order, the limit is 0.85.
_EXTRAPOLATED_LIMIT = 0.8
_EXTRAPOLATED_WEIGHT = 1.5  # of their rates beside a frequency, since Adams–Bashforth is stable only up to about 0.6
_MOST_SMOOTHING = 0.3  # in one step


class Surroundings:
    def __init__(
        self,
        rules: LocalRules,
        sensed: tuple[Array, Array],
        duration: float,
        tilts: Array,
        current: Current | None,
    ) -> None:
        """`sensed` is at both ends of the interval, and `tilts` is its step at each periodic wall."""
        self.rules = rules
        self.equation = equation = rules.equation
        self.cell = rules.cell
        self.mesh = mesh = equation.mesh
        self.frequency = np.zeros(mesh.size)  # of the fastest oscillation between the parities, but for that in space
        self.extrapolated = np.zeros(mesh.size)  # the rate of the terms within a parity
        self.local: tuple[list[Coupling], list[Coupling]] = ([], [])
        self._ramp = tilts[list(mesh.axes)] / np.array(mesh.control_volumes.box.lengths)[list(mesh.axes)]
        if tilts.any():
            rise = mesh.gather(mesh.control_volumes.centroids[:, mesh.axes] @ self._ramp)
            sensed = (sensed[0] - rise, sensed[1] - rise)
        self._middle = (sensed[0] + sensed[1]) / 2
        self._flow = np.zeros((len(mesh.axes), mesh.size))
        self._advection = [] if current is None else [self._add_flow(current)]
        self.growth = np.empty((0, mesh.size))  # rows of the rates of birth and death, if there are any
        self._follow_signal(sensed, duration)
        if self.cell.model.senses_slope:
            self._add_steering()

    def _gradient(self, values: Array, ramp: Array) -> tuple[Array, Array]:
        """All of it, and what differences miss: an endless ramp, and the last half cell at an absorbing wall."""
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
            wave_number = (
                nodes.highest_wave_number * np.abs(nodes.coordinates.inverse[: nodes.slow_count, variable]).sum()
            )
            self.frequency += wave_number * self._fastest * np.linalg.norm(gradient, axis=0)
            self.extrapolated += wave_number * np.abs(self.felt_rate[row])

    @property
    def _fastest(self) -> float:
        return float(self.equation.speeds.max() * self.equation.headings.fastest)

    def _add_steering(self) -> None:
        gradient, _ = self._gradient(self._middle, self._ramp)
        for source, rates, couplings in self.rules.steering(gradient):
            total = self.extrapolated if source == OWN_PARITY else self.frequency
            total += rates
            for parity in (EVEN, ODD):
                self.local[parity].append(couplings[parity])

    def longest_step(self, heading_time: float) -> float:
        mesh = self.mesh
        in_space = self._fastest * mesh.highest_wave_number
        absorbing = self.equation.speeds.max() * mesh.absorbing_areas.sum(axis=0)
        # Extrapolation feeds a wave at their rate × (step × frequency)³/4, and turns damp it at 1/(2 heading time).
        extrapolated = self.extrapolated + self.growth.sum(axis=0)
        damped = np.cbrt(2 / np.maximum(extrapolated * heading_time, TINY))
        limit = np.clip(damped, _EXTRAPOLATED_LIMIT, _LEAPFROG_LIMIT)
        rates = in_space + self.frequency + _EXTRAPOLATED_WEIGHT * (extrapolated + absorbing)
        return float((limit / rates).min())

    def forcing(self, step: float, diffusivity: float) -> kernels.Forcing:
        tiles = self.equation.tiles
        felt = self.felt_rate if self.felt_rate.any() else self.felt_rate[:0]
        rows = (self._adapted, self._adapted_rate, felt, self._missed.reshape(-1, self.mesh.size), self.growth)
        smoothing = min(diffusivity * math.fsum(self.mesh.widths**-2.0), _MOST_SMOOTHING / step)
        advection = tiles.diagonals(self._advection) if self._advection else tiles.no_diagonals
        adapted, adapted_rate, felt, missed, growth = map(tiles.spread, rows)
        return kernels.Forcing(adapted, adapted_rate, felt, missed, growth, advection, smoothing)
