"""kind: closure. The rates of the variables that the density leaves out, against the density's own."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from chemcli.arrays import Array
from chemcli.config import keys
from chemcli.config.scaling import Scales
from chemcli.diagnostics.notices import Code
from chemcli.experiments.base import Session, SingleSlice
from chemcli.experiments.cautions import mesh_notices
from chemcli.experiments.systems import discretize, fresh_seed, transport_for
from chemcli.multiscale.moments import MomentStepper
from chemcli.multiscale.transport import MeasuredTransport
from chemcli.paper.pde_stepper import FLUX, PdeStepper
from chemcli.problem.problem import Problem
from chemcli.problem.resolving import halvings_to_see
from chemcli.solvers.jacobian import Jacobian
from chemcli.solvers.spectral_gap import CLOSING_GAP, SpectralGap, fast_rates, slow_rates, stiffest_rate
from chemcli.storage.record import Record

SLOW_RATES = 4  # slow ones reported
_FAST_MODES = 2  # the longest waves give the fast variables' own rates
_SETTLED = 0.01  # the relative change of the slowest rate, from half the modes or cells
_CONFIRMED = 0.1  # and under fresh random numbers
_SOME_GAP = CLOSING_GAP / 5
_MOST_FIRST_CELLS = 4096
_MOST_MESHES = 6
_PDE_STEP, _PDE_STEPS = 0.002, 24  # so short that forward Euler does not bend the rates


def put_gap(session: Session, record: Record, scales: Scales, found: SpectralGap, again: SpectralGap | None) -> None:
    """`again` is with fresh random numbers."""
    clock = scales.clock
    unit = scales.time_unit
    for name, rates in (("slow", found.slow_rates), ("fast", found.fast_rates)):
        for suffix, values in (("real", rates.real), ("imag", rates.imag)):
            record.put(f"{name}_rate_{suffix}", f"{name}_mode", values / clock, units=unit and f"1/{unit}")
    record.put("gap", "", found.gap)
    record.put("closes", "", np.int8(found.closes))
    record.put("suggested_burst", "", found.burst * clock, units=unit)
    record.put("suggested_step", "", found.step * clock, units=unit)
    if again is not None:
        change = found.change_to(again)
        record.put("confirmation", "", change, long_name="relative change under fresh random numbers")
        if again.closes != found.closes or change > _CONFIRMED:
            session.warn(Code.RATES_UNCONFIRMED)
    if found.closes and found.step < found.burst:
        session.warn(Code.JUMP_SHORTER_THAN_BURST)


class ClosureRun(SingleSlice):
    def compute(self, record: Record) -> None:
        # A field is a coarse variable by construction. The question is about the walkers, so it is frozen.
        session = self.session
        problem = replace(session.problem, settings=keys.replace(session.problem.settings, "field", None))
        found = self._measure(problem, session.seed)
        again = self._measure(problem, fresh_seed(session.seed)) if problem.settings.uses_walkers else None
        put_gap(session, record, problem.scales, found, again)

    def _measure(self, problem: Problem, seed: int) -> SpectralGap:
        transport = transport_for(problem, seed, self.session.executor)
        coarse = discretize(problem, transport).stepper
        stiffest = stiffest_rate(coarse, coarse.initial_state())
        if transport is None:
            return self._of_pde(problem, stiffest)
        lifted = MomentStepper(problem, seed, self.session.executor)
        zero = np.zeros(lifted.shape)
        _, left_out = lifted.variables(_FAST_MODES)

        def slow_rates_up_to(highest: int) -> Array:
            return slow_rates(lifted, zero, np.logical_or(*lifted.variables(highest)), SLOW_RATES + 1, conserved=True)

        highest = int(lifted.modes[-1])
        slow = slow_rates_up_to(highest)
        found = SpectralGap(slow, fast_rates(lifted, zero, left_out), stiffest, problem.settings.tolerance)
        # A few modes cannot hold a narrow peak, nor means the spread of internal states. Then the slow rates come
        # from bursts lifted with the density alone, which is sound as long as there is a gap.
        if problem.model.states or abs(slow_rates_up_to(highest // 2)[0] / slow[0] - 1) > _SETTLED:
            closed = replace(found, slow_rates=self._density_rates(problem, transport))
            if closed.gap > _SOME_GAP:
                return closed
        return found

    def _density_rates(self, problem: Problem, transport: MeasuredTransport | None) -> Array:
        """On meshes halved until the slowest rate settles."""
        rates = np.array([np.inf])
        first = halvings_to_see(problem, problem.mesh.n, _MOST_FIRST_CELLS)
        self.session.add(mesh_notices(problem, problem.mesh.n << first))
        for halvings in range(first, first + _MOST_MESHES):
            mesh = discretize(problem, transport, halvings)
            before = rates[0]
            rates, _ = Jacobian(mesh.system(), mesh.stepper.initial_state(), 0.0).slow_modes(SLOW_RATES + 2)
            rates = rates[:SLOW_RATES]
            if abs(before - rates[0]) < _SETTLED * abs(rates[0]):
                return rates
        self.session.warn(Code.WELLS_ISOLATED)
        return rates

    def _of_pde(self, problem: Problem, stiffest: float) -> SpectralGap:
        relaxed = self._density_rates(problem, None)
        dt = _PDE_STEP / max(1, problem.model.s / problem.mesh.dx) ** 2
        stepper = PdeStepper(problem, "central", _PDE_STEPS, dt, "projected")
        is_flux = np.zeros((2, problem.mesh.n + 1), bool)
        is_flux[FLUX] = True
        fast = fast_rates(stepper, np.zeros(is_flux.shape), is_flux)
        # With the flux's own rate f, each mode has two rates, λ² − fλ = −f × relaxed. This is the slower.
        slow = 2 * relaxed / (1 + np.sqrt(1 - 4 * relaxed / fast[0]))
        return SpectralGap(slow, fast, stiffest, problem.settings.tolerance)
