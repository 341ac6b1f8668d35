"""The coarse method's stepper: N_t = −(vN − DN′)′, with v and D from a transport law, and any field beside it.

The paper's stepper runs new walkers at every call. This one looks up what its teeth have measured already, so its
burst takes no model time, and any ordinary integrator can use it. A state has the shape (members, rows, cells).
"""

from __future__ import annotations

import math
from collections.abc import Callable
from enum import StrEnum

import numpy as np

from chemcli.arrays import DENSITY, SIGNAL, Array
from chemcli.domain.slopes import level_and_slope
from chemcli.macro import banded, flux_memory, fluxes
from chemcli.macro.field import Field
from chemcli.macro.implicit import implicit_solver, remove_change_of_mass
from chemcli.macro.norms import norm
from chemcli.macro.positivity import positive_step
from chemcli.macro.remap import remap
from chemcli.macro.stencils import stencils_on
from chemcli.multiscale.ensemble import HELD_STILL, MEAN
from chemcli.multiscale.transport_law import Coefficients, LocalSignal, TransportLaw
from chemcli.problem.problem import Problem
from chemcli.solvers.stepper import LARGEST_SOUND, Burst, Stepper


class Closure(StrEnum):
    """What sets the flux. The last two are for walkers without internal state: see `macro.flux_memory`."""

    DENSITY = "density"
    DENSITY_AND_FLUX = "density and flux"
    STEADY_FLUX = "steady flux"  # exact where nothing changes, and keeps the Jacobian banded


def initial_rows(problem: Problem, edges: Array) -> Array:
    """Averages over the cells."""
    rows = [problem.initial_averages(edges)]
    if problem.field:
        gauss_points = (edges[1:] + edges[:-1]) / 2 + np.array([[-1], [1]]) * np.diff(edges) / math.sqrt(12)
        rows.append(problem.signal.value(gauss_points).mean(axis=0))
    return np.array(rows)


class CoarseStepper(Stepper):
    reach = banded.BANDS

    def __init__(
        self,
        problem: Problem,
        law: TransportLaw,
        edges: Array,
        members: int = 1,
        closure: Closure = Closure.DENSITY,
        limited: bool = True,
        care: float = 1.0,
    ) -> None:
        """Newton's method needs smoothness, and so goes without the limiter. `care` divides the field's tolerance."""
        self.problem = problem
        self.law = law
        self.edges = edges
        self.members = members
        self.closure = closure
        self.limited = limited
        self.stencils = stencils_on(edges, problem.mesh.boundary)
        self.widths = self.stencils.widths
        self.field = Field.of(problem, self.widths, care=care)
        self._has_held_member = members > 1 and closure == Closure.DENSITY
        self._last_lookup: tuple[float, Coefficients] | None = None  # in a given signal, with its time

    def initial_state(self) -> Array:
        return np.tile(initial_rows(self.problem, self.edges), (self.members, 1, 1))

    def burst(self, time: float, state: Array, limit: float = math.inf) -> Burst:
        """The cost is one call. The walkers' work is counted by the teeth, which serve many calls."""
        trend = self.field.rate(state[:, SIGNAL], state[:, DENSITY]) if self.field else None
        drift, diffusivity = self._closed(self.coefficients(time, state, trend))
        held_still = self._held_still(drift[HELD_STILL]) if self._has_held_member else np.empty(0)
        derivative, max_step = fluxes.divergence(state, drift, diffusivity, self.stencils, self.limited, held_still)
        if self.closure == Closure.DENSITY_AND_FLUX:
            flux_memory.relax(derivative, self._lag(drift, diffusivity), self.widths)
        if trend is not None:
            derivative[:, SIGNAL] = trend
        if self.problem.settings.projective.allow_unstable:
            max_step = math.inf
        return Burst(state, derivative, elapsed=0.0, cost=1, max_step=max_step)

    def coefficients(self, time: float, state: Array, trend: Array | None = None) -> Coefficients:
        """v and D at the inner edges. `trend` is a field's, if that is known already."""
        problem = self.problem
        x = self.edges[1:-1]
        if self.field:
            signal = state[:, SIGNAL]
            if trend is None:
                trend = self.field.rate(signal, state[:, DENSITY])
            local = LocalSignal(x, _at_edges(signal), np.diff(signal) / self.field.gaps, _at_edges(trend))
            return self.law.at(problem, local, len(state))
        if not problem.signal.varies:
            time = 0.0
        if self._last_lookup is not None:
            last_time, found = self._last_lookup
            if last_time == time:
                return found
        level, slope = level_and_slope(problem.signal, self.edges, time)
        trend = problem.signal.trend(x, time) if problem.model.states else 0 * x  # only a memory can notice it
        found = self.law.at(problem, LocalSignal(x, level[1:-1], slope[1:-1], trend), self.members)
        self._last_lookup = (time, found)
        return found

    def _closed(self, measured: Coefficients) -> Coefficients:
        """With the flux among the variables, the diffusivity is D₀ = τs²."""
        if self.closure == Closure.DENSITY:
            return measured
        speed = self.problem.model.s
        at_rest = 0.5 / self.law.adapted_rate  # reversals at the rate γ make the mean heading decay as exp(−2γt)
        memory = flux_memory.heading_memory(measured.drift, measured.diffusivity, speed, at_rest)
        return Coefficients(measured.drift, speed**2 * memory)

    def _lag(self, drift: Array, still_diffusivity: Array) -> Array:
        """τv."""
        return np.asarray(drift * still_diffusivity / self.problem.model.s**2)

    def _held_still(self, drift: Array) -> Array:
        """τv². Teeth measure how a drifting group spreads, and a profile held still spreads faster by about this.

        This τ is the law's relaxation time, which covers internal state. That of `_closed` and `_lag` is D/(s² − v²).
        """
        return np.asarray(self.law.relaxation_time(np.abs(drift)) * drift**2)

    def project(self, state: Array, derivative: Array, span: float) -> Array:
        """A field is stiff, so it follows the density by implicit steps of its own."""
        moved: Array = positive_step(state, derivative, span, self.widths)
        if self.field:
            moved[:, SIGNAL] = self.field.advance(state[:, SIGNAL], state[:, DENSITY], moved[:, DENSITY], span)
        return moved

    def damping(self, time: float, state: Array, span: float) -> Callable[[Array], Array]:
        """The mean's Jacobian serves the noisy members too."""
        drift, diffusivity = self._closed(self.coefficients(time, state)).of_member(MEAN)
        lag = self._lag(drift, diffusivity) if self.closure == Closure.DENSITY_AND_FLUX else None
        solvers = [(slice(None), implicit_solver(drift, diffusivity, self.stencils, span, lag))]
        if self._has_held_member:
            held = implicit_solver(drift, diffusivity + self._held_still(drift), self.stencils, span)
            solvers.append((slice(HELD_STILL, None), held))

        def damp(derivative: Array) -> Array:
            damped = derivative.copy()
            for members, solve in solvers:
                damped[members, DENSITY] = solve(derivative[members, DENSITY])
            remove_change_of_mass(damped, state, self.widths)
            return damped

        return damp

    def lag_error(self, time: float, state: Array, density: Array) -> Array:
        """τ N_t on the config's cells, which hold `density`: real walkers follow a change one memory τ late.

        An internal state blurs even a profile that is at rest. So there N_t is the rate at which drift alone, or
        diffusion alone, would move it. And τ is at least its adaptation time, even where a signal is so weak that no
        tooth waits that long.
        """
        mesh = self.problem.mesh
        on_own_edges = self.coefficients(time, state).of_member(MEAN)
        drift, diffusivity = (np.interp(mesh.edges[1:-1], self.edges[1:-1], row) for row in on_own_edges)
        if self.problem.model.states:
            parts = [drift * (density[1:] + density[:-1]) / 2, diffusivity * np.diff(density) / mesh.dx]
            change = max((-np.diff(mesh.boundary.all_fluxes(flux)) / mesh.dx for flux in parts), key=np.linalg.norm)
        else:
            (change,) = remap(self.edges, self.burst(time, state).derivative[MEAN, [DENSITY]], mesh.edges, False)
        speeds = np.abs(mesh.boundary.all_fluxes(drift))
        memory = np.maximum(self.law.relaxation_time(np.maximum(speeds[1:], speeds[:-1])), self.law.adaptation_time)
        return np.asarray(memory * change)

    def size(self, change: Array) -> float:
        """Over the members, so that none goes unstable unseen."""
        if self._has_held_member:  # its flux has a kink, which would keep steps short, and only its rough size matters
            change = change[:HELD_STILL]
        return float(norm(change, self.widths, False))

    def scale(self, state: Array) -> float:
        """The variation about the mean, so that a faint ripple is followed as closely as a tall peak."""
        return float(norm(state, self.widths, True))

    def is_sound(self, state: Array) -> bool:
        return bool(norm(state, self.widths, False) < LARGEST_SOUND)


def _at_edges(rows: Array) -> Array:
    return (rows[:, 1:] + rows[:, :-1]) / 2
