"""One solution of the accurate scheme, on a mesh and with steps that adapt as it goes."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from chemcli.arrays import Array
from chemcli.coarse import fluxes
from chemcli.coarse.accurate import AccurateStepper, Closure
from chemcli.coarse.refinement import Resolution
from chemcli.coarse.transport import Transport
from chemcli.problem.pace import Pace
from chemcli.problem.problem import Problem
from chemcli.projective.integrator import Integrator
from chemcli.projective.methods import METHODS

_STEPS_PER_MESH, _MERGE_SPACING = 4, 0.05


class AdaptiveSolution:
    def __init__(
        self, problem: Problem, transport: Transport, level: int, members: int, checking: bool, closure: Closure
    ) -> None:
        """A checking solution is one level finer than `level`, also in what the config has fixed."""
        self.problem, self.transport, self.members = problem, transport, members
        self.closure = closure
        self.care = 8.0 ** (level + checking)
        settings = problem.settings
        self.resolution = Resolution.of(problem, checking + (level if settings.mesh.refine is None else 0))
        self.fixed_step = settings.projective.step and settings.projective.step / (4 if checking else 1)
        self.forcing_share = 0.2 / 2 ** (level + checking)  # of the signal's change, in one step
        self._samples: list[Array] | None = None
        self.mesh = self.resolution.finest
        self.stepper = self._stepper(1)
        for _ in range(self.resolution.depth + 1):
            self.mesh = self._adapted(0.0, self.stepper.initial_state())
            self.stepper = self._stepper(1)
        self.stepper = self._stepper(members)
        tolerance = math.inf if self.fixed_step else settings.first_tolerance / 8 / 4 ** (level + 2 * checking)
        method = METHODS.get(str(settings.projective.method), METHODS["rk4"])
        self.integrator = Integrator(self.stepper, method, self.stepper.initial_state(), None, tolerance)
        self.integrator.may_go_implicit = settings.projective.method == "auto"
        self.integrator.jump = self.fixed_step or 0.0

    def _stepper(self, members: int) -> AccurateStepper:
        return AccurateStepper(
            self.problem, self.transport, self.resolution.edges(self.mesh), members, self.closure, care=self.care
        )

    def _adapted(self, time: float, state: Array, may_merge: bool = True) -> Array:
        problem = self.problem
        if self._samples is None or problem.signal.varies:
            level, slope, _ = problem.signal.jet(self.resolution.edges(self.resolution.finest), time)
            slope = problem.model.sensed_change(level, slope)
            self._samples = [] if problem.field else [slope, level] if self.transport.teeth.senses_level else [slope]
        samples = self._samples
        if time == 0 and samples:
            # Drift stops at a wall, so a layer is about to form there, sooner than halving could catch up with it.
            samples = [np.pad(samples[0][1:-1], 1), *samples[1:]]
        return self.resolution.adapted(self.mesh, self.stepper.stencils, state[0], samples, may_merge)

    def advance(self, target: float, pace: Pace) -> None:
        """A few steps toward the target, then a new mesh."""
        integrator, before = self.integrator, self.integrator.time
        for _ in range(_STEPS_PER_MESH):
            integrator.max_step = min(
                self.fixed_step or math.inf, pace.longest_step(integrator.time, self.forcing_share)
            )
            integrator.advance(target)
        # Merging is tried once in each few per cent of the time. A mesh that flips back and forth at every look
        # would keep disturbing a settled solution, and so keep its steps short.
        may_merge = before == 0 or math.log(before) // _MERGE_SPACING != math.log(integrator.time) // _MERGE_SPACING
        mesh = self._adapted(integrator.time, integrator.state, may_merge) if self.resolution.depth else self.mesh
        if not np.array_equal(mesh, self.mesh):
            state = self.on(self.resolution.edges(mesh))
            self.mesh = mesh
            self.stepper = self._stepper(self.members)
            integrator.restart(self.stepper, state)

    def on(self, edges: Array) -> Array:
        """The state as averages over other cells."""
        rows = [np.ascontiguousarray(row) for row in self.integrator.state.swapaxes(0, 1)]
        return np.stack([fluxes.remap(self.stepper.edges, row, edges, bool(row.min() >= 0)) for row in rows], axis=1)

    def save(self) -> dict[str, Any]:
        return {"mesh": self.mesh} | self.integrator.save()

    def restore(self, saved: dict[str, Any]) -> None:
        self.mesh = saved["mesh"]
        self.integrator.stepper = self.stepper = self._stepper(self.members)
        self.integrator.restore(saved)
