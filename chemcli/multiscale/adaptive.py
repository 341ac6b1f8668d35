"""One solution of the coarse method: a few steps, then a new mesh, and so on.

Its `level` says how careful it is. Each level halves the cells, quarters the steps' tolerance, and halves how much of a
changing signal may pass in one step.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from chemcli.arrays import Array
from chemcli.macro.refinement import Resolution
from chemcli.macro.remap import remap
from chemcli.multiscale.ensemble import MEAN
from chemcli.multiscale.stepper import Closure, CoarseStepper
from chemcli.multiscale.transport_law import TransportLaw
from chemcli.problem.problem import Problem
from chemcli.problem.time_scale import TimeScale
from chemcli.solvers.adaptive import AdaptiveIntegrator
from chemcli.solvers.methods import METHODS

_STEPS_PER_MESH = 4  # a front moves about one cell a step, and cells are refined four ahead of it
# Cells are merged only when ln t has gained this much. A mesh that flips back and forth at every look would keep
# disturbing a settled solution, and so keep its steps short.
_MERGE_SPACING = 0.05
_STEP_MARGIN = 8  # the tolerance over the steps' own, which leaves most of it to the mesh
_SIGNAL_SHARE = 0.2  # of a given signal's range, that may pass in one step
_FIELD_CARE = 8.0  # for each level. The field's steps are of second order, so this halves them


class AdaptiveSolution:
    def __init__(
        self,
        problem: Problem,
        law: TransportLaw,
        closure: Closure,
        level: int,
        members: int = 1,
        checking: bool = False,
    ) -> None:
        """A checking solution is one level more careful, even in what the config has fixed; in its steps, two."""
        self.problem = problem
        self.law = law
        self.closure = closure
        self.members = members
        settings = problem.settings
        mesh_level = level if settings.mesh.refine is None else 0
        self.resolution = Resolution.of(problem, mesh_level + checking)
        self.signal_share = _SIGNAL_SHARE / 2 ** (level + checking)
        self.field_care = _FIELD_CARE ** (level + checking)
        self.fixed_step = settings.projective.step
        if self.fixed_step and checking:
            self.fixed_step /= 4
        self._fixed_signal: list[Array] | None = None

        # The first mesh is merged down from the finest, so that it misses nothing of the initial density.
        self.mesh = self.resolution.finest
        for _ in range(self.resolution.depth + 1):
            self.stepper = self._stepper(1)
            self.mesh = self._adapted(0.0, self.stepper.initial_state())
        self.stepper = self._stepper(members)

        tolerance = (
            math.inf if self.fixed_step else settings.first_tolerance / _STEP_MARGIN / 4 ** (level + 2 * checking)
        )
        is_automatic = settings.projective.method == "auto"
        method = METHODS["rk4" if is_automatic else str(settings.projective.method)]
        self.integrator = AdaptiveIntegrator(
            self.stepper, method, self.stepper.initial_state(), tolerance, is_automatic
        )
        self.integrator.jump = self.fixed_step or 0.0

    def advance(self, target: float, time_scale: TimeScale) -> None:
        integrator = self.integrator
        before = integrator.time
        for _ in range(_STEPS_PER_MESH):
            for_signal = time_scale.longest_step(integrator.time, self.signal_share)
            integrator.max_step = min(self.fixed_step or math.inf, for_signal)
            integrator.advance(target)
        if not self.resolution.depth:
            return
        may_merge = before == 0 or math.log(before) // _MERGE_SPACING != math.log(integrator.time) // _MERGE_SPACING
        mesh = self._adapted(integrator.time, integrator.state, may_merge)
        if not np.array_equal(mesh, self.mesh):
            state = self.on(self.resolution.edges(mesh))
            self.mesh = mesh
            self.stepper = self._stepper(self.members)
            integrator.restart(self.stepper, state)

    def on(self, edges: Array) -> Array:
        """The state as averages over other cells."""
        rows = [np.ascontiguousarray(row) for row in self.integrator.state.swapaxes(0, 1)]
        return np.stack([remap(self.stepper.edges, row, edges, bool(row.min() >= 0)) for row in rows], axis=1)

    def _stepper(self, members: int) -> CoarseStepper:
        edges = self.resolution.edges(self.mesh)
        return CoarseStepper(self.problem, self.law, edges, members, self.closure, care=self.field_care)

    def _adapted(self, time: float, state: Array, may_merge: bool = True) -> Array:
        signals = self._signals_to_resolve(time)
        if time == 0 and signals:
            # Drift stops at a wall, so a layer is about to form there, sooner than halving could catch up with it.
            slope, *others = signals
            signals = [self.problem.mesh.boundary.all_fluxes(slope[1:-1]), *others]
        return self.resolution.adapted(self.mesh, self.stepper.stencils, state[MEAN], signals, may_merge)

    def _signals_to_resolve(self, time: float) -> list[Array]:
        """On the finest mesh: the sensed slope, and the level if that matters. A field is a row of the state."""
        problem = self.problem
        if problem.field:
            return []
        if self._fixed_signal is None or problem.signal.varies:
            level, slope, _ = problem.signal.jet(self.resolution.edges(self.resolution.finest), time)
            self._fixed_signal = [problem.model.sensed_change(level, slope)]
            if problem.model.senses_level:
                self._fixed_signal.append(level)
        return self._fixed_signal

    def save(self) -> dict[str, Any]:
        return {"mesh": self.mesh} | self.integrator.save()

    def restore(self, saved: dict[str, Any]) -> None:
        self.mesh = saved["mesh"]
        self.integrator.stepper = self.stepper = self._stepper(self.members)
        self.integrator.restore(saved)
