"""The accurate scheme's stepper: the flux that the teeth's walkers would carry through each edge of a mesh."""

from __future__ import annotations

import math
from collections.abc import Callable
from enum import StrEnum

import numpy as np

from chemcli.arrays import Array
from chemcli.coarse import flux_memory, fluxes
from chemcli.coarse.transport import DOUBTING, Transport
from chemcli.problem.problem import Problem
from chemcli.problem.slopes import level_and_slope
from chemcli.projective.stepper import Burst, Stepper


class Closure(StrEnum):
    """What sets the flux. The last two are for walkers without internal state: see `flux_memory`."""

    DENSITY = "density"
    DENSITY_AND_FLUX = "density and flux"
    STEADY_FLUX = "steady flux"  # exact where nothing changes, and keeps the Jacobian banded


def initial_rows(problem: Problem, edges: Array) -> Array:
    rows = [problem.initial_averages(edges)]
    if problem.field:
        gauss = (edges[1:] + edges[:-1]) / 2 + np.array([[-1], [1]]) * np.diff(edges) / math.sqrt(12)
        rows.append(problem.signal.value(gauss).mean(axis=0))
    return np.array(rows)


class AccurateStepper(Stepper):
    """A state has the shape (members, rows, cells). Its rows are the density and, with a field, the signal."""

    reach = 3

    def __init__(
        self,
        problem: Problem,
        transport: Transport,
        edges: Array,
        members: int = 1,
        closure: Closure = Closure.DENSITY,
        limited: bool = True,
        care: float = 1.0,
    ) -> None:
        """Newton's method needs a smooth slope, and so goes without the limiter at fronts. `care` is for the field."""
        self.closure = closure
        self.problem, self.transport, self.edges = problem, transport, edges
        self.members, self.limited = members, limited
        self.stencils = fluxes.Stencils.on(edges)
        self.widths = self.stencils.widths
        self.field = problem.field_on(self.widths, care=care)
        self._given: tuple[float, Array] | None = None

    @property
    def _has_held_member(self) -> bool:
        return self.members > 1 and self.closure == Closure.DENSITY

    def initial_state(self) -> Array:
        return np.tile(initial_rows(self.problem, self.edges), (self.members, 1, 1))

    def coefficients(self, time: float, state: Array, trend: Array | None = None) -> Array:
        """Drift and diffusivity at the inner edges."""
        problem, x = self.problem, self.edges[1:-1]
        if self.field:
            signal = state[:, 1]
            trend = self.field.rate(signal, state[:, 0]) if trend is None else trend
            level, trend = ((row[:, 1:] + row[:, :-1]) / 2 for row in (signal, trend))
            return self.transport.at(problem, x, level, np.diff(signal) / self.field.gaps, trend, len(state))
        time = time if problem.signal.varies else 0.0
        if self._given is None or self._given[0] != time:
            level, slope = (values[1:-1] for values in level_and_slope(problem.signal, self.edges, time))
            trend = problem.signal.trend(x, time) if problem.model.states else 0 * x
            self._given = time, self.transport.at(problem, x, level, slope, trend, self.members)
        return self._given[1]

    def burst(self, time: float, state: Array, limit: float = math.inf) -> Burst:
        """The cost is one call. The walkers' work is counted by the teeth, which serve many calls."""
        trend = self.field.rate(state[:, 1], state[:, 0]) if self.field else None
        transport = self._closed(self.coefficients(time, state, trend))
        doubt = np.empty(0)
        if self._has_held_member:
            doubt = self._doubt(transport[0, DOUBTING])
        slope, max_step = fluxes.divergence(state, transport, self.widths, self.stencils.weights, self.limited, doubt)
        if self.closure == Closure.DENSITY_AND_FLUX:
            drift, diffusivity = transport
            flux_memory.relax(slope, drift * diffusivity / self.problem.model.s**2, self.widths)
        if trend is not None:
            slope[:, 1] = trend
        return Burst(
            state, slope, 0.0, 1, max_step=math.inf if self.problem.settings.projective.allow_unstable else max_step
        )

    def _closed(self, transport: Array) -> Array:
        """Drift and diffusivity as this closure takes them."""
        if self.closure == Closure.DENSITY:
            return transport
        drift, diffusivity = transport
        speed = self.problem.model.s
        at_rest = 0.5 / self.transport.teeth.kernel_model.adapted_rate
        return np.array([drift, speed**2 * flux_memory.heading_memory(drift, diffusivity, speed, at_rest)])

    def _doubt(self, drift: Array) -> Array:
        """Teeth measure how a drifting group spreads. A profile held still spreads faster, by about this much."""
        return np.asarray(self.transport.relaxation_time(np.abs(drift)) * drift**2)

    def project(self, state: Array, slope: Array, span: float) -> Array:
        moved: Array = fluxes.positive_step(state, slope, span, self.widths)
        if self.field:
            moved[:, 1] = self.field.advance(state[:, 1], state[:, 0], moved[:, 0], span)
        return moved

    def damping(self, time: float, state: Array, span: float) -> Callable[[Array], Array]:
        transport = self._closed(self.coefficients(time, state))[:, :1]
        solvers = [(slice(None), self._implicit_solver(transport, span))]
        if self._has_held_member:
            drift, diffusivity = transport
            held = np.array([drift, diffusivity + self._doubt(drift)])
            solvers.append((slice(DOUBTING, None), self._implicit_solver(held, span)))
        shares = state[:, 0] / (state[:, 0] * self.widths).sum(axis=1, keepdims=True)

        def damp(slope: Array) -> Array:
            damped = slope.copy()
            for members, solve in solvers:
                damped[members, 0] = solve(slope[members, 0])
            # Over a long jump the solver's rounding would add up to a change of mass.
            damped[:, 0] -= shares * (damped[:, 0] * self.widths).sum(axis=1, keepdims=True)
            return damped

        return damp

    def _implicit_solver(self, transport: Array, span: float) -> Callable[[Array], Array]:
        """Applies the inverse of I − span × the Jacobian to rows of dN/dt."""
        from scipy.linalg.lapack import dgbtrf, dgbtrs

        bands = fluxes.implicit_bands(transport, self.widths, self.stencils.weights, span)
        if self.closure != Closure.DENSITY_AND_FLUX:
            factors, pivots, _ = dgbtrf(bands.T, 3, 3, overwrite_ab=True)
            return lambda rows: np.asarray(dgbtrs(factors, 3, 3, rows.T, pivots)[0].T)
        # With the mass matrix K, the Jacobian is K⁻¹A, and so the inverse is (K − span A)⁻¹ K.
        drift, diffusivity = transport[:, 0]
        lower, main, upper = flux_memory.mass_matrix(drift * diffusivity / self.problem.model.s**2, self.widths)
        bands[:-1, fluxes.MAIN_BAND + 1] += lower
        bands[:, fluxes.MAIN_BAND] += main - 1
        bands[1:, fluxes.MAIN_BAND - 1] += upper
        factors, pivots, _ = dgbtrf(bands.T, 3, 3, overwrite_ab=True)

        def solve(rows: Array) -> Array:
            weighted = main * rows
            weighted[:, 1:] += lower * rows[:, :-1]
            weighted[:, :-1] += upper * rows[:, 1:]
            return np.asarray(dgbtrs(factors, 3, 3, weighted.T, pivots)[0].T)

        return solve

    def closure_error(self, time: float, state: Array, density: Array) -> Array:
        """On the config's cells: the walkers' memory times the rate at which the density moves.

        An internal state blurs even a profile that is at rest. So there it is the rate at which drift alone, or
        diffusion alone, would move it.
        """
        mesh = self.problem.mesh
        drift, diffusivity = (
            np.interp(mesh.edges[1:-1], self.edges[1:-1], row) for row in self.coefficients(time, state)[:, 0]
        )
        if self.problem.model.states:
            flows = [drift * (density[1:] + density[:-1]) / 2, diffusivity * np.diff(density) / mesh.dx]
            rate = max((-np.diff(flow, prepend=0, append=0) / mesh.dx for flow in flows), key=np.linalg.norm)
        else:
            rate = fluxes.remap(self.edges, self.burst(time, state).slope[0, :1], mesh.edges, False)[0]
        speeds = np.abs(np.pad(drift, 1))
        return np.asarray(self.transport.memory(np.maximum(speeds[1:], speeds[:-1])) * rate)

    def size(self, change: Array) -> float:
        """Over the members, so that none goes unstable unseen. The held one has a kink in its flux, which would keep
        the steps short, and only its rough size matters."""
        return float(fluxes.norm(change[:DOUBTING] if self._has_held_member else change, self.widths, False))

    def scale(self, state: Array) -> float:
        """The variation about the mean, so that a faint ripple is followed as closely as a tall peak."""
        return float(fluxes.norm(state, self.widths, True))

    def is_sound(self, state: Array) -> bool:
        return bool(fluxes.norm(state, self.widths, False) < 1e150)
