"""kind: steady in a box. Implicit steps grow without bound as the state settles, and so turn into Newton's method.

They run for far longer than cells need to cross the box. That finds only stable states, and would not notice a barrier
that is too high to cross in that time. So without a field or growth a second solution, from another start, must reach
the same state.
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from chemcli.arrays import DENSITY, TINY, Array, nested, part
from chemcli.config import keys
from chemcli.diagnostics.estimates import PARTS, Estimate
from chemcli.diagnostics.notices import TOLERANCE_NOT_MET, Code
from chemcli.domain.control_volumes import ControlVolumes
from chemcli.errors import RunError
from chemcli.experiments.base import Experiment, Session
from chemcli.experiments.box.coarse import teeth_notices
from chemcli.experiments.box.pde import CONVERGING_ALLOWANCE, converged
from chemcli.experiments.box.results import put_box, put_transport, snapshot_of
from chemcli.macro.box.converged import Converging, advance_a_slice, relative_sizes, rows_on_config
from chemcli.macro.box.law import MEAN
from chemcli.macro.box.round_meshes import meshes_for
from chemcli.micro.swimmers.scene import Scene
from chemcli.multiscale.box.checked import CoarseInBox
from chemcli.problem.memories import Memories
from chemcli.problem.pacing import Pacing
from chemcli.storage.record import Record

_CROSSINGS = 1e4  # of the box, by diffusion. Rounding in much longer steps would show
_OTHER_START = (3.0, 2.0, 1.3)  # e-folds of its density along each axis
_USELESS = 0.25  # an error past which there is no result


def tilted(mesh: ControlVolumes, density: Array, share: float = 1.0) -> Array:
    """Another start, with the same mass in each chamber that walls close off. This share of the cells has moved."""
    links = (mesh.faces.below[~mesh.is_wall], mesh.faces.above[~mesh.is_wall])
    _, chamber = connected_components(coo_array((np.ones(links[0].size), links), (mesh.size,) * 2), directed=False)
    shape = np.exp(mesh.centroids @ (np.array(_OTHER_START[: mesh.box.dimension]) / mesh.box.lengths))
    masses, of_shape = (np.bincount(chamber, mesh.volumes * each)[chamber] for each in (density, shape))
    return np.asarray((1 - share) * density + share * masses * shape / (of_shape + TINY))


class SteadyInBox(Experiment):
    def __init__(self, session: Session) -> None:
        super().__init__(session)
        given = session.pacing.habitat
        crossing = max(given.box.lengths) ** 2 / Memories.of(session.pacing).diffusivity
        self.end = _CROSSINGS * max(crossing, 1 / (session.pacing.fastest_growth(1.0) or math.inf))
        self.habitat = replace(given, settings=keys.replace(given.settings, "times", (self.end,)))
        self.meshes = meshes_for(Pacing(self.habitat))
        self.solver: CoarseInBox | Converging
        if session.settings.uses_walkers:
            self.solver = CoarseInBox(Scene(self.meshes.pacing), self.meshes, session.seed, session.executor)
        else:
            self.solver = converged(self.meshes, CONVERGING_ALLOWANCE)
        self.found: Estimate | None = None

    def advance(self) -> None:
        solver = self.solver
        if isinstance(solver, CoarseInBox):
            found = solver.advance(self.end, CONVERGING_ALLOWANCE, may_give_up=False)
            steps = solver.ensemble.cost if solver.ensemble.time < self.end else 0.0
        else:
            solver.advance(self.end)
            found = solver.answers.get(0)
            steps = solver.pair.check.cost if solver.pair.check.time < self.end else 0.0
        if steps > CONVERGING_ALLOWANCE:
            raise RunError("the state does not settle, and may oscillate; follow it with kind: coarse")
        self.progress = math.log1p(solver.pair.time) / math.log1p(self.end)
        if found is not None:
            self.found = self._with_unsettled(found)
            self.done = True

    def _with_unsettled(self, found: Estimate) -> Estimate:
        meshes = self.meshes
        pair = self.solver.pair
        unsettled = self.end * meshes.on_config(pair.level, pair.main.states[MEAN].change)
        if self.habitat.settings.field is None and self.habitat.growth is None:
            unsettled = np.hypot(
                unsettled, self._from_another_start() - rows_on_config(meshes, pair.level - 1, pair.check)[DENSITY]
            )
        size = relative_sizes(meshes, unsettled[None], found.rows[:1])[DENSITY]
        if not math.hypot(found.total, size) < max(_USELESS, self.habitat.settings.tolerance):
            raise RunError(
                "the steady state changes with the start, the mesh or the random numbers. Wells that exchange almost "
                "no walkers have no computable one; raise mesh.n, or use kind: coarse"
            )
        bars = np.hypot(found.bars, unsettled)
        return replace(
            found, bars=bars, total=math.hypot(found.total, size), discretization=math.hypot(found.discretization, size)
        )

    def _from_another_start(self) -> Array:
        pair = self.solver.pair
        other = pair.solution(pair.level - 1, is_check=True)
        first = other.states[MEAN]
        densities = np.array([tilted(other.mesh, density) for density in first.densities])
        other.states = [replace(first, densities=densities)]
        while other.time < self.end:
            advance_a_slice(other, self.end)
        return rows_on_config(self.meshes, pair.level - 1, other)[DENSITY]

    def save(self) -> dict[str, Any]:
        return {} if self.done else nested("solver", self.solver.save())

    def restore(self, record: Record) -> None:
        self.solver.restore(part("solver", record.checkpoint))

    def record(self) -> Record:
        record = Record()
        habitat = self.habitat
        fractions = self.meshes.fractions * habitat.fluid.porosity
        put_box(record, habitat, fractions)
        if self.found is None:
            return record
        for name, values in snapshot_of(habitat, self.found, fractions, PARTS).items():
            record.put(name, " ".join(habitat.box.axes) if np.ndim(values) else "", values)
        pair = self.solver.pair
        record.attrs |= {"steps": pair.main.steps, "cells": pair.main.mesh.size}
        if isinstance(self.solver, CoarseInBox):
            record.attrs |= {"teeth": len(self.solver.table.bursts), "method": "coarse", "coarse_variables": 1}
            record.put("work", "", self.solver.work, long_name="walkers × model time simulated")
            put_transport(record, habitat, self.solver.transport())
            teeth_notices(self.session, self.solver)
            self.session.add(self.solver.table.tally().notices())
        self._judge(self.found)
        record.put("tolerance_met", "", np.int8(not self.session.has(TOLERANCE_NOT_MET)))
        return record

    def _judge(self, found: Estimate) -> None:
        session = self.session
        tolerance = self.habitat.settings.tolerance
        if session.has([Code.NOT_PERIODIC]) or not self.meshes.sees(self.solver.pair.level - 1, self.end):
            session.warn(Code.SIGNAL_UNSEEN)
        if found.closure > tolerance / 2:
            session.warn(Code.STEADY_BARELY_CLOSES)
        if not found.worst <= tolerance:
            session.warn(Code.STEADY_MISSED, error=found.worst, keys="mesh.n or the tolerance")
