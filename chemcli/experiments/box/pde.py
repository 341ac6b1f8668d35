"""kind: pde in a box: the drift–diffusion limit, on the config's own cells or converged."""

from __future__ import annotations

from typing import Any

import numpy as np

from chemcli.diagnostics.notices import Code
from chemcli.experiments.base import Experiment, Session
from chemcli.experiments.box.results import first_estimate, snapshot_of, trajectory_record
from chemcli.macro.box.converged import Converging, TwoMeshes
from chemcli.macro.box.known_law import KnownLaw
from chemcli.macro.box.meshes import Meshes
from chemcli.macro.box.round_meshes import meshes_for
from chemcli.problem.pacing import Pacing
from chemcli.storage.record import Record

REFERENCE_MARGIN = 10  # the tolerance over a converged solution's error
CONVERGING_ALLOWANCE = 120.0  # nominal seconds
# On the config's cells, steps shrink with the cells so that the whole is of second order. They meet the tolerance at
# this many cells along an axis, and are scaled only between the other two numbers.
_CELLS_AT_TOLERANCE, _FEWEST_CELLS, _MOST_CELLS = 32, 16, 128


def converged(meshes: Meshes, allowance: float) -> Converging:
    settings = meshes.habitat.settings
    pair = TwoMeshes(meshes, KnownLaw(meshes.habitat), settings.first_tolerance / 4, meshes.first_level())
    return Converging(pair, settings.tolerance / REFERENCE_MARGIN, allowance)


def _on_own_cells(pacing: Pacing) -> Converging:
    meshes = Meshes(pacing, refines_config=False)
    cells = np.clip(max(meshes.box(0).shape), _FEWEST_CELLS, _MOST_CELLS)
    tolerance = pacing.habitat.settings.first_tolerance * float(_CELLS_AT_TOLERANCE / cells) ** 2
    return Converging(TwoMeshes(meshes, KnownLaw(pacing.habitat), tolerance, 0), 0.0, 0.0)


class PdeInBox(Experiment):
    def __init__(self, session: Session) -> None:
        super().__init__(session)
        self.habitat = session.pacing.habitat
        self.targets = self.habitat.settings.times
        if session.settings.discretization == "reference":
            self.solver = converged(meshes_for(session.pacing), CONVERGING_ALLOWANCE)
        else:
            self.solver = _on_own_cells(session.pacing)
        self.meshes = self.solver.pair.meshes

    def advance(self) -> None:
        self.solver.advance(self.targets[len(self.solver.answers)])
        self._take_stock()

    def _take_stock(self) -> None:
        self.done = len(self.solver.answers) == len(self.targets)
        self.progress = self.solver.pair.time / self.targets[-1]

    def save(self) -> dict[str, Any]:
        return self.solver.save()

    def restore(self, record: Record) -> None:
        self.solver.restore(record.checkpoint)
        self._take_stock()

    def record(self) -> Record:
        habitat = self.habitat
        fractions = self.meshes.fractions * habitat.fluid.porosity
        estimates = [first_estimate(self.meshes), *self.solver.answers.values()]
        snapshots = [snapshot_of(habitat, found, fractions, ()) for found in estimates]
        record = trajectory_record(self.session.settings, habitat, fractions, snapshots)
        main = self.solver.pair.main
        record.attrs |= {"steps": main.steps, "rejected_steps": main.rejected, "cells": main.mesh.size}
        if self.done:
            worst = max(found.worst for found in estimates)
            if worst > habitat.settings.tolerance:
                self.session.warn(Code.PDE_UNRESOLVED, error=worst)
            if not self.meshes.sees(self.solver.pair.level, self.targets[-1]):
                self.session.warn(Code.SIGNAL_UNSEEN)
        return record
