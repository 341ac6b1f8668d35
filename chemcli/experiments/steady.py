"""kind: steady."""

from __future__ import annotations

import math

import numpy as np

from chemcli.analysis.newton import Jacobian, Solution, newton
from chemcli.arrays import Array, relative_error
from chemcli.coarse.accurate import AccurateStepper
from chemcli.coarse.transport import DOUBTING, MEMBERS, NOISY, Transport
from chemcli.errors import RunError
from chemcli.experiments.base import Session, SingleSlice
from chemcli.experiments.systems import (
    SlopeStepper,
    closure_bars,
    fixed_system,
    on_config_mesh,
    steady_stepper,
    stepper_for,
    transport_for,
)
from chemcli.experiments.trajectory import put_positions
from chemcli.experiments.warnings import field_warnings, mesh_doubts, reference_doubts
from chemcli.pde.reference import steady_density
from chemcli.problem.problem import build_problem
from chemcli.problem.resolving import halvings_to_see
from chemcli.projective.integrator import BlowUp, Integrator
from chemcli.projective.methods import METHODS
from chemcli.results.record import Record

_MOST_CELLS = 30_000
_PATIENCE = 200  # times Newton's cost, after which the comparison stops integrating


class SteadyRun(SingleSlice):
    def __init__(self, session: Session) -> None:
        super().__init__(session)
        self.problem = build_problem(session.settings)
        self.transport = transport_for(self.problem, session.seed, session.team)
        self.tolerance = self.problem.settings.tolerance
        self.calls = 0

    def _solve(self, stepper: SlopeStepper, guess: Array | None = None) -> tuple[Solution, Array]:
        system = fixed_system(stepper)
        start = stepper.initial_state() if guess is None else guess
        found = newton(system, start, 0.0, max(self.tolerance / 100, 1e-8), self.problem.settings.steady.max_iterations)
        self.calls += system.calls
        return found, on_config_mesh(self.problem, stepper, found.state)

    def _refined(self, record: Record) -> tuple[SlopeStepper, Solution, Array, Array]:
        """The answer, and its difference from that on another mesh. Walkers' meshes are halved until they agree."""
        problem = self.problem
        adjustable = self.transport is not None and problem.settings.mesh.refine is None
        first = halvings = halvings_to_see(problem, problem.mesh.n, _MOST_CELLS / 4) if adjustable else 0
        stepper = stepper_for(problem, self.transport, halvings)
        found, rows = self._solve(stepper)
        while True:
            halvings += 1
            finer = stepper_for(problem, self.transport, halvings)
            guess = (
                np.repeat(found.state, 2, axis=-1)[..., : finer.widths.size]
                if found.converged and problem.field
                else None
            )
            better, better_rows = (
                self._solve(finer, guess) if found.converged or (adjustable and halvings < first + 4) else (found, rows)
            )
            difference = np.abs(better_rows[0] - rows[0]) * (4 / 3)
            agreed = (
                found.converged
                and better.converged
                and np.linalg.norm(difference) < self.tolerance / 4 * np.linalg.norm(rows[0])
            )
            if agreed or not adjustable or better is found or finer.widths.size > _MOST_CELLS:
                break
            stepper, found, rows = finer, better, better_rows
        record.put("residual", "iteration", found.residuals, long_name="norm of dN/dt")
        return stepper, found, rows, difference if better.converged else difference + np.inf

    def compute(self, record: Record) -> None:
        problem = self.problem
        put_positions(record, problem, at_nodes=self.transport is None)
        stepper, found, rows, discretization = self._refined(record)
        if not found.converged or found.jacobian is None:
            record.put("best_iterate", "x", rows[0])
            remedy = "raise steady.max_iterations or mesh.n, or start from a closer `initial`"
            raise RunError(f"Newton's method did not converge, and its best iterate is no steady state; {remedy}")
        noise, closure = self._walker_errors(stepper, found, found.jacobian, rows[0])
        bars = np.sqrt(noise**2 + discretization**2 + closure**2)
        size = np.linalg.norm(rows[0])
        if not np.linalg.norm(bars) < max(0.25, self.tolerance) * size:
            record.put("best_iterate", "x", rows[0])
            raise RunError(
                "the steady state changes with the mesh or the random numbers, or the scales do not separate. Wells "
                "that exchange almost no walkers have no computable one; raise mesh.n, or use kind: coarse"
            )
        for name, row in zip(("density", "signal"), rows, strict=False):
            record.put(name, "x", row)
        record.put("density_error", "x", bars)
        for name, values in (
            ("estimate", bars),
            ("noise", noise),
            ("discretization", discretization),
            ("closure", closure),
        ):
            record.put(f"error_{name}", "", np.linalg.norm(values) / size)
        self._confirm(record, stepper, found, rows[0])
        self._compare(record, stepper, found)
        rate = found.jacobian.slow_modes(6)[0][0].real
        record.put("slowest_rate", "", rate / problem.scales.clock)
        self._judge(record, rate, stepper.widths.size - (self.transport is None))

    def _walker_errors(
        self, stepper: SlopeStepper, found: Solution, jacobian: Jacobian, density: Array
    ) -> tuple[Array, Array]:
        """Noise and closure, from one linear solve for each member of the ensemble."""
        if not isinstance(stepper, AccurateStepper):
            return np.zeros(density.size), np.zeros(density.size)
        ensemble = steady_stepper(self.problem, stepper.transport, stepper.edges, MEMBERS)
        slopes = ensemble.burst(0.0, np.repeat(found.state, MEMBERS, axis=0)).slope
        shifts = (jacobian.precondition(np.append(-slope, 0))[:-1].reshape(found.state.shape) for slope in slopes)
        moves = np.array([on_config_mesh(self.problem, stepper, found.state + shift)[0] for shift in shifts]) - density
        closure = np.zeros(density.size)
        if self.problem.model.states:
            expected = np.hypot(moves[DOUBTING], stepper.closure_error(0.0, found.state, density))
            shown = closure_bars(stepper, found.state, self.session.seed, self.session.team)
            closure = max(expected, shown, key=np.linalg.norm)
        return np.sqrt(np.mean(moves[NOISY] ** 2, axis=0)), closure

    def _confirm(self, record: Record, stepper: SlopeStepper, found: Solution, density: Array) -> None:
        fresh: Transport | None = transport_for(self.problem, self.session.seed, self.session.team, fresh=True)
        if fresh is None or not isinstance(stepper, AccurateStepper):
            return
        again, rows = self._solve(steady_stepper(self.problem, fresh, stepper.edges), found.state)
        change = float(relative_error(rows[0], density)) if again.converged else math.inf
        record.put("confirmation", "", change, long_name="relative change under fresh random numbers")
        record.put(
            "work", "", fresh.teeth.work + stepper.transport.teeth.work, long_name="walkers × model time simulated"
        )
        self.session.warn(*stepper.transport.teeth.tally.warnings())

    def _compare(self, record: Record, stepper: SlopeStepper, found: Solution) -> None:
        """Really integrate, by projective RK4 with the same stepper, until as close as the tolerance."""
        integrator = Integrator(stepper, METHODS["rk4"], stepper.initial_state(), None, self.tolerance)
        rate = abs(found.jacobian.slow_modes(6)[0][0]) if found.jacobian else 1.0
        arrived = False
        try:
            while not arrived and integrator.cost < _PATIENCE * self.calls and integrator.time < 1e3 / rate:
                arrived = relative_error(integrator.state[..., 0, :], found.state[..., 0, :]).max() <= self.tolerance
                integrator.advance(1e3 / rate, 0 if arrived else 1)
        except BlowUp:
            pass
        record.put("cost/newton", "", self.calls, long_name="calls of the stepper, on all meshes and with the checks")
        record.put("cost/integration", "", integrator.cost, long_name="calls of the stepper")
        record.put("cost/integration_arrived", "", np.int8(arrived))
        record.put("cost/integration_time", "", integrator.time * self.problem.scales.clock)

    def _judge(self, record: Record, rate: float, cells: int) -> None:
        problem, warn = self.problem, self.session.warn
        if problem.field:
            warn(*field_warnings(problem, record["x"], record["signal"], record["density"]))
        elif problem.has_reference:
            record.put("reference", "x", steady_density(problem, at_nodes=self.transport is None))
            record.put("error", "", relative_error(record["density"], record["reference"]))
        if rate > 0:
            warn("This steady state is unstable. kind: continuation follows the branches that leave it.")
        met = (
            max(record["error_estimate"], record["confirmation"] / 3 if "confirmation" in record else 0)
            <= self.tolerance
        )
        doubts = mesh_doubts(problem, cells) + reference_doubts(problem, record)
        record.put("tolerance_met", "", np.int8(met and not doubts))
        warn(*doubts)
        if record["error_closure"] > self.tolerance / 2:
            warn("The scales do not separate well: the profile is only a few memories wide. Use kind: coarse.")
        if not met:
            remedy = "Raise mesh.n" + (" or walkers.per_tooth" if self.transport else "")
            warn(f"The tolerance is not met: the error is about {record['error_estimate']:.1e}. {remedy}.")
