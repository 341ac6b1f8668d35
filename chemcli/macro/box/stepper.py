"""The equations on one mesh as a `Stepper`, for Newton's method, Arnoldi and continuation (`solvers`).

A state has a row for the density and one for any field. Its control volumes are ordered so that neighbours lie near
each other (Cuthill and McKee, 1969), which lets the Jacobian be probed in few calls.
"""

from __future__ import annotations

import math

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee

from chemcli.arrays import DENSITY, SIGNAL, Array
from chemcli.macro.box.equations import DensityEquation, FieldEquation
from chemcli.macro.box.law import MEAN, BoxLaw
from chemcli.macro.box.sampling import Sampled
from chemcli.macro.box.sources import Sources
from chemcli.solvers.stepper import Burst, Stepper
from chemcli.solvers.system import Conserved, Equations

_HOPS = 4  # from neighbour to neighbour, that a flux reaches: two for the upwinding, and two more for the cross terms


class BoxStepper(Stepper):
    def __init__(self, sampled: Sampled, law: BoxLaw) -> None:
        self.sampled = sampled
        self.mesh = mesh = sampled.mesh
        habitat = sampled.habitat
        self.sources = Sources(sampled, is_checked=False) if habitat.growth else None
        self.equation = DensityEquation(sampled, law, MEAN, np.ones(1), self.sources)
        self.field = FieldEquation(sampled) if habitat.settings.field else None
        linked, _, columns, starts = mesh.sparsity
        self._order = reverse_cuthill_mckee(sparse.csr_matrix((np.ones(columns.size), columns, starts)), True)
        self._place = np.argsort(self._order)
        apart = np.abs(self._place[mesh.faces.below[linked]] - self._place[mesh.faces.above[linked]])
        self.reach = _HOPS * int(apart.max(initial=0))

    def initial_state(self) -> Array:
        sampled = self.sampled
        return np.array([sampled.density, *([sampled.first_signal] if self.field else [])])[:, self._order]

    def rows(self, state: Array) -> Array:
        """In the mesh's own order."""
        return state[:, self._place]

    def equations(self) -> Equations:
        """With the mass held, unless growth or walls change it."""
        if self.sources or self.mesh.is_wall.any():
            return Equations(self, None)
        start = self.initial_state()
        weights = np.zeros(start.shape)
        weights[DENSITY] = self.mesh.volumes[self._order]
        return Equations(self, Conserved(weights, float((weights * start).sum())))

    def burst(self, time: float, state: Array, limit: float = math.inf) -> Burst:
        rows = self.rows(state)
        density = rows[DENSITY]
        signal = rows[SIGNAL] if self.field else None
        (motion,) = self.equation.motions(time, density, signal, None if signal is None else 0 * signal)
        rates = [self.mesh.gains(motion.fluxes.of(density))]
        if self.sources:
            rates[DENSITY] += self.sources.net(time, density, signal) * density
        if self.field:
            rates.append(self.field.rate(time, rows[SIGNAL], density))
        return Burst(state, np.array(rates)[:, self._order], 0.0, 1)
