"""kind: steady by the kinetic method, on a line or in a box. The cells are followed over ever longer times, until a
second solution from a tilted start has reached the same state. So the state is stable, or the run says that it is not.
"""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from chemcli.arrays import DENSITY, TINY, nested, part
from chemcli.config import keys
from chemcli.diagnostics.estimates import PARTS, Estimate, restore_all, save_all
from chemcli.diagnostics.notices import TOLERANCE_NOT_MET, Code
from chemcli.errors import RunError
from chemcli.experiments.base import Experiment, Session
from chemcli.experiments.box.results import put_box, put_transport, snapshot_of
from chemcli.experiments.box.steady import tilted
from chemcli.experiments.kinetic_results import describe_kinetic, put_observables
from chemcli.kinetic.hierarchy import instability
from chemcli.kinetic.solution import KineticSolution, Unstable
from chemcli.kinetic.solutions import Key
from chemcli.macro.box.converged import relative_sizes
from chemcli.macro.box.round_meshes import meshes_for
from chemcli.multiscale.box.unbroken import Lifted
from chemcli.multiscale.kinetic_trial import KineticTrial
from chemcli.problem.kinetic_costs import Outlook, settling_time
from chemcli.problem.pacing import Pacing
from chemcli.storage.record import Record

_SETTLED = 0.1  # of the tolerance: the distance between the two solutions at which they count as one
_SMALL_TILT = 0.02  # of that of `box/steady.py`. With a field or growth, a large one might lead to another state
_GROWN = 3  # times its first size, from which the tilt shows an instability
_ROUNDING = 1e-9


class KineticSteady(Experiment):
    def __init__(self, session: Session) -> None:
        super().__init__(session)
        given = session.pacing.habitat
        self.end = settling_time(session.pacing)  # of the present stretch of time
        self.tolerance = given.settings.tolerance
        settings = keys.replace(keys.replace(given.settings, "times", (self.end,)), "walkers.method", "kinetic")
        settings = keys.replace(settings, "tolerance", self.tolerance * math.sqrt(1 - _SETTLED**2))
        self.habitat = replace(given, settings=settings)
        self.meshes = meshes_for(Pacing(self.habitat))
        self.trial = KineticTrial(
            Outlook.of_box(self.meshes.pacing), lambda: self.meshes, session.seed, session.executor
        )
        self.is_linear = self.trial.outlook.is_steady
        self.found: Estimate | None = None  # at the end of the present stretch
        self.other: tuple[Key, KineticSolution] | None = None
        self.distances: list[tuple[float, float]] = []  # between the two, by time
        self.is_unstable = False

    def advance(self) -> None:
        if self.found is None:
            self.found = self.trial.advance(self.end, math.inf)
            return
        key = self.trial.hierarchy.on_meshes[0]
        if self.other is None or self.other[0] != key:
            self.other = key, self._from_a_tilted_start(key)
        if self.other[1].time >= self.end:
            self._judge(*self.other, self.found)
            return
        try:
            self.other[1].advance(self.end)
        except Unstable:
            raise instability() from None

    def _from_a_tilted_start(self, key: Key) -> KineticSolution:
        sampled, _ = self.trial.hierarchy.meshes[key.mesh]
        density = tilted(sampled.mesh, sampled.density, 1.0 if self.is_linear else _SMALL_TILT)
        other = self.trial.hierarchy.solutions.new(key, Lifted(sampled.pacing, sampled.mesh, density))
        if not self.distances:
            self.distances.append((0.0, sampled.mesh.norm(density - sampled.density) / sampled.mesh.norm(density)))
        return other

    def _judge(self, key: Key, other: KineticSolution, found: Estimate) -> None:
        hierarchy = self.trial.hierarchy
        apart = np.abs(
            hierarchy.meshes.on_bins(key.mesh, other.means[DENSITY]) - hierarchy.solutions.rows(key)[DENSITY]
        )
        main = hierarchy.main
        rate = hierarchy.meshes.on_bins(hierarchy.combination.finest, main.as_means(main.mesh.gather(main.change)))
        unsettled = self.end * np.abs(rate)
        distance, change = (relative_sizes(self.meshes, each[None], found.rows[:1])[0] for each in (apart, unsettled))
        self.distances.append((self.end, distance))
        self.is_unstable = not self.is_linear and distance > _GROWN * self.distances[0][1]
        if change <= _SETTLED * self.tolerance and (self.is_unstable or distance <= _SETTLED * self.tolerance):
            size = max(change, 0.0 if self.is_unstable else distance)
            total, discretization = math.hypot(found.total, size), math.hypot(found.discretization, size)
            bars = np.hypot(found.bars, size * found.rows[DENSITY])
            self.found = replace(found, bars=bars, total=total, discretization=discretization)
            self.done = True
        elif self.trial.cost > self.habitat.settings.walk.budget:
            raise RunError(
                "the state has not settled within walkers.budget. It may oscillate, or have wells that exchange almost "
                "no cells; raise that budget, or follow it with kind: coarse"
            )
        else:
            self.found = None
            self.end *= 2
        self.progress = 1.0 if self.done else 1 - 1 / len(self.distances)

    def save(self) -> dict[str, Any]:
        if self.done:
            return {}
        saved = {"end": self.end, "distances": np.array(self.distances)} | nested("trial", self.trial.save())
        if self.other:
            saved |= {"other_key": np.array(self.other[0].row)} | nested("other", self.other[1].save())
        return saved | nested("found", save_all({0: self.found} if self.found else {}))

    def restore(self, record: Record) -> None:
        saved = record.checkpoint
        if "end" not in saved:  # it is of teeth, which an earlier release took here. It holds no result
            return
        self.end = float(saved["end"])
        self.distances = [(time, distance) for time, distance in saved["distances"].tolist()]
        self.trial.restore(part("trial", saved))
        self.found = restore_all(part("found", saved)).get(0)
        if "other_key" in saved:
            key = Key.of(saved["other_key"])
            self.other = key, self._from_a_tilted_start(key)
            self.other[1].restore(part("other", saved), partial(self.trial.hierarchy.meshes.graded, key.mesh))

    def record(self) -> Record:
        record = Record()
        habitat = self.habitat
        session = self.session
        put_box(record, habitat, self.meshes.fractions)
        if self.found is None or not self.done:
            return record
        for name, values in snapshot_of(habitat, self.found, self.meshes.fractions, PARTS).items():
            record.put(name, " ".join(habitat.box.axes) if np.ndim(values) else "", values)
        record.attrs |= {"method": "kinetic", "coarse_variables": self.trial.variables, "teeth": 0}
        describe_kinetic(session, record, self.trial)
        put_observables(record, self.trial, [self.end], "")
        record.put("work", "", self.trial.work, long_name="walkers × model time that would cost as much")
        if session.settings.swimmer_keys:
            put_transport(record, habitat, self.trial.transport())
        self._put_history(record)
        session.add(self.trial.tally.notices())
        if self.is_unstable:
            session.warn(Code.STEADY_UNSTABLE)
        if session.has([Code.NOT_PERIODIC]):
            session.warn(Code.SIGNAL_UNSEEN)
        if not self.found.worst <= self.tolerance:
            session.warn(Code.STEADY_MISSED, error=self.found.worst, keys="walkers.budget or the tolerance")
        record.put("tolerance_met", "", np.int8(not session.has(TOLERANCE_NOT_MET)))
        return record

    def _put_history(self, record: Record) -> None:
        """Under the names that Newton's method has on a line. The rate is that at which the two solutions met."""
        clock = self.habitat.scales.clock
        times, distances = np.transpose(self.distances)
        last = max(int(np.flatnonzero(distances > _ROUNDING).max(initial=0)), 1)
        rate = math.log(max(distances[last], TINY) / max(distances[last - 1], TINY)) / (times[last] - times[last - 1])
        record.put("residual", "iteration", distances, long_name="distance from a solution with another start")
        record.put("slowest_rate", "", rate / clock)
        record.put("confirmation", "", 0.0, long_name="relative change under fresh random numbers")
        record.put("cost/newton", "", 0)
        record.put("cost/integration", "", self.trial.hierarchy.main.steps, long_name="steps")
        record.put("cost/integration_arrived", "", np.int8(1))
        record.put("cost/integration_time", "", self.end * clock)
