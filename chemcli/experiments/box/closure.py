"""kind: closure in a box. The density's slowest rates, growth included, against those of what it leaves out.

The first are those of the coarse equation about the initial state, with any field frozen. Of the others, the heading's
comes from the measured diffusivity, as s²/(dD). The rest are the model's own: see `problem/memories.py`.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from chemcli.arrays import TINY
from chemcli.config import keys
from chemcli.diagnostics.notices import Code
from chemcli.experiments.base import SingleSlice
from chemcli.experiments.box.continuation import measured_law
from chemcli.experiments.closure import SLOW_RATES, put_gap
from chemcli.experiments.systems import fresh_seed
from chemcli.macro.box.known_law import KnownLaw
from chemcli.macro.box.meshes import Meshes
from chemcli.macro.box.stepper import BoxStepper
from chemcli.problem.memories import Memories
from chemcli.problem.pacing import Pacing
from chemcli.solvers.jacobian import Jacobian
from chemcli.solvers.spectral_gap import SpectralGap, stiffest_rate
from chemcli.solvers.system import System
from chemcli.storage.record import Record

_NEUTRAL = 1e-10  # of the stiffest rate. Such a mode is conserved, as the mass is where births balance deaths
_MODES = 24  # that are sought near zero, of which the leading ones are kept


class ClosureInBox(SingleSlice):
    def compute(self, record: Record) -> None:
        session = self.session
        given = session.pacing.habitat
        meshes = Meshes(Pacing(replace(given, settings=keys.replace(given.settings, "field", None))), every_axis=True)
        found = self._measure(meshes, session.seed)
        again = self._measure(meshes, fresh_seed(session.seed)) if session.settings.uses_walkers else None
        put_gap(session, record, given.scales, found, again)
        if not meshes.sees(0, 1.0):
            session.warn(Code.SIGNAL_UNSEEN)

    def _measure(self, meshes: Meshes, seed: int) -> SpectralGap:
        habitat = meshes.habitat
        stepper = BoxStepper(meshes.sampled(0), measured_law(self.session, seed) or KnownLaw(habitat))
        state = stepper.initial_state()
        stiffest = stiffest_rate(stepper, state)
        jacobian = Jacobian(System(lambda _: stepper.equations()), state, 0.0)
        rates, _ = jacobian.slow_modes(_MODES, shift=2 * meshes.pacing.fastest_growth(1.0))
        slow = rates[np.abs(rates) > _NEUTRAL * stiffest][:SLOW_RATES]

        density = stepper.rows(state)[0]
        ((_, transport, _),) = stepper.equation.motions(0.0, density, None, None)
        persistence = np.average(
            np.einsum("fii->f", transport.diffusivity), weights=stepper.mesh.at_faces(density) + TINY
        )
        memories = Memories.of(meshes.pacing)
        times = {float(persistence) / habitat.model.s**2, memories.lattice, memories.signal}
        times |= {memories.axis} if memories.axis > memories.heading else set()
        fast = np.array([-1 / time + 0j for time in sorted(times - {0.0}, reverse=True)])
        return SpectralGap(slow, fast, stiffest, habitat.settings.tolerance)
