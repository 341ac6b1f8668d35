"""kind: continuation in a box. With growth, mass is not held, and the empty state is a branch of its own."""

from __future__ import annotations

from typing import Any

import numpy as np

from chemcli.arrays import DENSITY, SIGNAL, Array, nested, part
from chemcli.config.varying import continuation_range, with_value
from chemcli.diagnostics.notices import Code
from chemcli.domain.grid import nearest_wet
from chemcli.experiments.base import Experiment, Session
from chemcli.experiments.box.results import put_box
from chemcli.experiments.branches import branch_notices, plan_of, progress_of, put_branches
from chemcli.experiments.systems import fresh_seed
from chemcli.macro.box.known_law import KnownLaw
from chemcli.macro.box.meshes import Meshes
from chemcli.macro.box.sources import Sources
from chemcli.macro.box.stepper import BoxStepper
from chemcli.micro.swimmers.scene import Scene
from chemcli.multiscale.box.teeth import Teeth
from chemcli.multiscale.box.waiting_law import WaitingLaw
from chemcli.problem.habitat import build_habitat
from chemcli.problem.memories import Memories
from chemcli.problem.pacing import Pacing
from chemcli.solvers.branch_points import Point, leading_modes
from chemcli.solvers.continuation import Continuation
from chemcli.solvers.newton import newton
from chemcli.solvers.system import Equations, System
from chemcli.storage.record import Record

_LARGER_STARTS = 30.0 ** np.arange(9)  # times `initial`
_EMPTY = 1e-6  # of the first density. Below it a state is the empty one, and below minus it no population at all


def measured_law(session: Session, seed: int) -> WaitingLaw | None:
    """None where the config asks for the known equation."""
    if not session.settings.uses_walkers:
        return None
    return WaitingLaw(Teeth(Scene(session.pacing), seed, session.executor))


class ContinuationInBox(Experiment):
    def __init__(self, session: Session) -> None:
        super().__init__(session)
        settings = session.settings
        self.key, _, _ = continuation_range(settings)
        self.meshes = Meshes(session.pacing, every_axis=True)
        self.habitat = self.meshes.habitat
        self.level = settings.mesh.refine or 0
        self.stepper = BoxStepper(
            self.meshes.sampled(self.level), measured_law(session, session.seed) or KnownLaw(self.habitat)
        )
        start = self.stepper.initial_state()
        self.typical: Array | None = None
        self.empty = -np.inf  # the largest density of a state that counts as empty
        if self.habitat.growth:
            start = self._living_start(start)
        fresh = self._system(fresh_seed(session.seed)) if settings.uses_walkers else None
        self.walk = Continuation(self._system(session.seed), fresh, start, plan_of(settings))

    def _living_start(self, start: Array) -> Array:
        """From a small inoculum Newton's method finds the empty state. If that is unstable, a larger one is tried.

        Tolerances are relative to the guess, so one far above the carrying capacity is first brought down to it.
        """
        plan = plan_of(self.session.settings)
        capacity = self._capacity()
        least = min(capacity / start[DENSITY].max(), 1.0) if capacity else 1.0
        for factor in (*_LARGER_STARTS, 1.0):
            guess = start.copy()
            guess[DENSITY] *= least * factor
            self._take_sizes(guess, guess[DENSITY].max())
            system = System(lambda _: self.stepper.equations())
            found = newton(system, guess, 0.0, plan.tolerance, plan.max_iterations)
            is_empty = np.abs(found.state[DENSITY]).max() < self.empty
            if found.converged and not (is_empty and leading_modes(system, found.state, 0.0)[0][0].real > 0):
                break
        if is_empty and capacity:  # the living branches will be of that size
            self._take_sizes(guess, capacity)
            guess[DENSITY] = 0
        return guess

    def _capacity(self) -> float:
        """The larger of those at the range's ends, since cells may not grow at one of them."""
        _, *ends = continuation_range(self.session.settings)
        samplings = [self._meshes_at(value).sampled(self.level) for value in ends]
        has_field = self.habitat.settings.field is not None
        return max(Sources(each).capacity(1.0, each.first_signal if has_field else None) for each in samplings)

    def _take_sizes(self, state: Array, density: float) -> None:
        """Those to which tolerances are relative. The empty state has none of its own."""
        sizes = np.abs(state).max(axis=1, keepdims=True)
        sizes[DENSITY] = density
        self.typical = self.stepper.typical = np.where(sizes > 0, sizes, self.habitat.model.s)
        self.empty = _EMPTY * float(density)

    def _meshes_at(self, value: float) -> Meshes:
        meshes = Meshes(Pacing(build_habitat(with_value(self.session.settings, self.key, value))))
        meshes.varies = self.meshes.varies  # the state must keep its shape
        meshes.base = self.meshes.base
        return meshes

    def _system(self, seed: int) -> System:
        measured = measured_law(self.session, seed)

        def build(value: float) -> Equations:
            sampled = self._meshes_at(value).sampled(self.level)
            stepper = BoxStepper(
                sampled, measured.in_habitat(sampled.habitat) if measured else KnownLaw(sampled.habitat)
            )
            stepper.typical = self.typical
            return stepper.equations()

        return System(build)

    def advance(self) -> None:
        self.walk.advance()
        if self.habitat.growth and self._is_a_population(last := self.walk.points[-1]):
            rows = self.stepper.rows(last.state)
            sources = Sources(self._meshes_at(last.parameter).sampled(self.level))
            sources.check(1.0, rows[DENSITY], rows[SIGNAL] if len(rows) > SIGNAL else None)
        self.done = self.walk.done
        self.progress = progress_of(self.walk)

    def _is_a_population(self, point: Point) -> bool:
        """A branch goes on through the empty state to negative densities, which are not shown."""
        return bool(point.state[DENSITY].mean() > -abs(self.empty))

    def save(self) -> dict[str, Any]:
        """Teeth depend only on the seed, and are measured again."""
        return nested("walk", self.walk.save())

    def restore(self, record: Record) -> None:
        self.walk.restore(part("walk", record.checkpoint))
        self.done = self.walk.done

    def _on_config(self, state: Array) -> Array:
        rows = np.array([self.meshes.on_config(self.level, row) for row in self.stepper.rows(state)])
        is_empty = rows[DENSITY].max() < self.empty
        rows[DENSITY] = 0 if is_empty else np.maximum(rows[DENSITY], 0)
        return rows

    def record(self) -> Record:
        habitat = self.habitat
        record = Record({"continuation_key": self.key})
        put_box(record, habitat, self.meshes.fractions * habitat.fluid.porosity)
        shown = list(filter(self._is_a_population, self.walk.points))
        if not shown:
            return record
        put_branches(record, self.walk, shown, self._on_config, " ".join(habitat.box.axes), habitat.scales.clock)
        if self.done:
            self._judge(record, shown)
        return record

    def _judge(self, record: Record, shown: list[Point]) -> None:
        session = self.session
        tolerance = self.habitat.settings.tolerance
        nearest = nearest_wet(self.habitat.box, self.meshes.fractions > 0)  # or an obstacle would look like a peak
        session.add(branch_notices(self.walk, tolerance, np.array([density[nearest] for density in record["density"]])))
        for point in (shown[0], shown[-1]):
            meshes = self._meshes_at(point.parameter)
            if not meshes.sees(self.level, 1.0):
                session.warn(Code.SIGNAL_UNSEEN)
            memories = Memories.of(meshes.pacing)
            slowest = max(
                abs(point.rate),
                meshes.pacing.fastest_growth(1.0),
                memories.diffusivity / max(meshes.habitat.box.lengths) ** 2,
            )
            if memories.longest * slowest > tolerance:
                session.warn(Code.STEADY_BARELY_CLOSES)
