"""kind: steady. Newton's method finds the state, on meshes that are halved until two agree."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from chemcli.arrays import DENSITY, Array, relative_error
from chemcli.diagnostics.notices import Code
from chemcli.errors import RunError
from chemcli.experiments.base import Session, SingleSlice
from chemcli.experiments.cautions import field_notices, mesh_notices, put_verdict
from chemcli.experiments.systems import Discretized, OnTeeth, discretize, fresh_seed, measured_transport, transport_for
from chemcli.experiments.trajectory import put_positions
from chemcli.macro.reference import steady_density
from chemcli.multiscale.ensemble import HELD_STILL, MEMBERS, NOISY
from chemcli.multiscale.transport import MeasuredTransport
from chemcli.problem.resolving import halvings_to_see
from chemcli.solvers.adaptive import AdaptiveIntegrator
from chemcli.solvers.integrator import BlowUp
from chemcli.solvers.jacobian import Jacobian
from chemcli.solvers.methods import METHODS
from chemcli.solvers.newton import Solution, newton
from chemcli.storage.record import Record

_MOST_CELLS = 30_000
_MOST_FAILED_MESHES = 4
_NEWTON_MARGIN, _TIGHTEST_NEWTON = 100, 1e-8  # the tolerance over Newton's own, and the least that rounding allows
_MESH_MARGIN = 4  # the tolerance over two meshes' distance
_ERROR_OVER_DISTANCE = 4 / 3  # at second order
_USELESS = 0.25  # an error past which there is no result
_CONFIRMATION_MARGIN = 3  # two noisy answers may differ by this many times the tolerance
_MODES = 6
_PATIENCE = 200  # times Newton's cost, after which the comparison stops integrating
_LONG_ENOUGH = 1e3  # of the slowest relaxation time


class _Found(NamedTuple):
    halvings: int
    mesh: Discretized
    solution: Solution
    rows: Array  # on the config's mesh


class SteadyRun(SingleSlice):
    def __init__(self, session: Session) -> None:
        super().__init__(session)
        self.problem = session.problem
        self.transport = transport_for(self.problem, session.seed, session.executor)
        self.tolerance = self.problem.settings.tolerance
        self.calls = 0

    def compute(self, record: Record) -> None:
        put_positions(record, self.problem, at_nodes=self.transport is None)
        found, discretization = self._refined()
        record.put("residual", "iteration", found.solution.residuals, long_name="norm of dN/dt")
        jacobian = found.solution.jacobian
        if not found.solution.converged or jacobian is None:
            record.put("best_iterate", "x", found.rows[DENSITY])
            remedy = "raise steady.max_iterations or mesh.n, or start from a closer `initial`"
            raise RunError(f"Newton's method did not converge, and its best iterate is no steady state; {remedy}")
        self._put_state(record, found, jacobian, discretization)
        if self.transport is not None:
            self._confirm(record, found, self.transport)
            record.attrs |= {"method": "coarse", "coarse_variables": 1}
        rates, _ = jacobian.slow_modes(_MODES)
        self._compare_with_integration(record, found, abs(rates[0]))
        record.put("slowest_rate", "", rates[0].real / self.problem.scales.clock)
        self._judge(record, rates[0].real, found.mesh.cells)

    def _solve(self, mesh: Discretized, halvings: int, guess: Array | None = None) -> _Found:
        system = mesh.system()
        start = mesh.stepper.initial_state() if guess is None else guess
        tolerance = max(self.tolerance / _NEWTON_MARGIN, _TIGHTEST_NEWTON)
        solution = newton(system, start, 0.0, tolerance, self.problem.settings.steady.max_iterations)
        self.calls += system.calls
        return _Found(halvings, mesh, solution, mesh.on_config_mesh(solution.state))

    def _refined(self) -> tuple[_Found, Array]:
        """The answer, and its error as a finer mesh shows it. The PDE keeps the config's mesh, as the paper does."""
        problem = self.problem
        adjustable = self.transport is not None and problem.settings.mesh.refine is None
        first = halvings_to_see(problem, problem.mesh.n, _MOST_CELLS / 4) if adjustable else 0
        found = self._solve(discretize(problem, self.transport, first), first)
        while True:
            halvings = found.halvings + 1
            may_try_again = adjustable and halvings < first + _MOST_FAILED_MESHES
            if not (found.solution.converged or may_try_again):
                return found, np.full(found.rows[DENSITY].size, np.inf)
            mesh = discretize(problem, self.transport, halvings)
            guess = None
            if found.solution.converged and problem.field:  # there may be several states, and this is the one meant
                guess = np.repeat(found.solution.state, 2, axis=-1)[..., : mesh.stepper.widths.size]
            finer = self._solve(mesh, halvings, guess)
            error = np.abs(finer.rows[DENSITY] - found.rows[DENSITY]) * _ERROR_OVER_DISTANCE
            if not finer.solution.converged:
                error += np.inf
            is_close = np.linalg.norm(error) < self.tolerance / _MESH_MARGIN * np.linalg.norm(found.rows[DENSITY])
            if (found.solution.converged and is_close) or not adjustable or mesh.cells > _MOST_CELLS:
                return found, error
            found = finer

    def _put_state(self, record: Record, found: _Found, jacobian: Jacobian, discretization: Array) -> None:
        density = found.rows[DENSITY]
        noise = closure = np.zeros(density.size)
        if self.transport is not None:
            noise, closure = self._walker_errors(found, jacobian, self.transport)
        bars = np.sqrt(noise**2 + discretization**2 + closure**2)
        size = np.linalg.norm(density)
        if not np.linalg.norm(bars) < max(_USELESS, self.tolerance) * size:
            record.put("best_iterate", "x", density)
            raise RunError(
                "the steady state changes with the mesh or the random numbers, or the scales do not separate. Wells "
                "that exchange almost no walkers have no computable one; raise mesh.n, or use kind: coarse"
            )
        for name, row in zip(("density", "signal"), found.rows, strict=False):
            record.put(name, "x", row)
        record.put("density_error", "x", bars)
        parts = {"estimate": bars, "noise": noise, "discretization": discretization, "closure": closure}
        for name, values in parts.items():
            record.put(f"error_{name}", "", np.linalg.norm(values) / size)

    def _walker_errors(self, found: _Found, jacobian: Jacobian, transport: MeasuredTransport) -> tuple[Array, Array]:
        """Noise and closure. One Newton step takes each member of the ensemble to its own steady state."""
        state = found.solution.state
        density = found.rows[DENSITY]
        mesh = OnTeeth(self.problem, transport, found.halvings)
        ensemble = OnTeeth(self.problem, transport, found.halvings, MEMBERS).stepper
        derivatives = ensemble.burst(0.0, np.repeat(state, MEMBERS, axis=0)).derivative
        shifts = (jacobian.precondition(np.append(-each, 0))[:-1].reshape(state.shape) for each in derivatives)
        moves = np.array([mesh.on_config_mesh(state + shift)[DENSITY] for shift in shifts]) - density
        noise = np.sqrt(np.mean(moves[NOISY] ** 2, axis=0))
        if not self.problem.model.states:  # their closure is exact at rest
            return noise, np.zeros(density.size)
        expected = np.hypot(moves[HELD_STILL], mesh.stepper.lag_error(0.0, state, density))
        return noise, max(expected, mesh.shown_by_walkers(state), key=np.linalg.norm)

    def _confirm(self, record: Record, found: _Found, transport: MeasuredTransport) -> None:
        fresh = measured_transport(self.problem, fresh_seed(self.session.seed), self.session.executor)
        again = self._solve(OnTeeth(self.problem, fresh, found.halvings), found.halvings, found.solution.state)
        change = math.inf
        if again.solution.converged:
            change = float(relative_error(again.rows[DENSITY], found.rows[DENSITY]))
        record.put("confirmation", "", change, long_name="relative change under fresh random numbers")
        record.put("work", "", fresh.bursts.work + transport.bursts.work, long_name="walkers × model time simulated")
        self.session.add(transport.bursts.tally.notices())

    def _compare_with_integration(self, record: Record, found: _Found, slowest_rate: float) -> None:
        """Really integrate, by projective RK4 with the same stepper, until as close as the tolerance."""
        stepper = found.mesh.stepper
        integrator = AdaptiveIntegrator(stepper, METHODS["rk4"], stepper.initial_state(), self.tolerance)
        steady = found.solution.state[..., DENSITY, :]
        end = _LONG_ENOUGH / slowest_rate
        arrived = False
        try:
            while not arrived and integrator.cost < _PATIENCE * self.calls and integrator.time < end:
                arrived = relative_error(integrator.state[..., DENSITY, :], steady).max() <= self.tolerance
                if not arrived:
                    integrator.advance(end)
        except BlowUp:
            pass
        record.put("cost/newton", "", self.calls, long_name="calls of the stepper, on all meshes and with the checks")
        record.put("cost/integration", "", integrator.cost, long_name="calls of the stepper")
        record.put("cost/integration_arrived", "", np.int8(arrived))
        record.put("cost/integration_time", "", integrator.time * self.problem.scales.clock)

    def _judge(self, record: Record, leading_rate: float, cells: int) -> None:
        problem = self.problem
        session = self.session
        if problem.field:
            session.add(field_notices(problem, record["x"], record["signal"], record["density"]))
        elif problem.has_reference:
            record.put("reference", "x", steady_density(problem, at_nodes=self.transport is None))
            record.put("error", "", relative_error(record["density"], record["reference"]))
        if leading_rate > 0:
            session.warn(Code.STEADY_UNSTABLE)
        session.add(mesh_notices(problem, cells))
        if record["error_closure"] > self.tolerance / 2:
            session.warn(Code.STEADY_BARELY_CLOSES)
        is_confirmed = "confirmation" not in record or record["confirmation"] <= _CONFIRMATION_MARGIN * self.tolerance
        if not (record["error_estimate"] <= self.tolerance and is_confirmed):
            keys = "mesh.n or walkers.per_tooth" if self.transport else "mesh.n"
            session.warn(Code.STEADY_MISSED, error=record["error_estimate"], keys=keys)
        put_verdict(session, record)
