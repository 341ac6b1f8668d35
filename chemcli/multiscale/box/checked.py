"""The coarse method in a box, with its error bars. For each save:

1. An ensemble runs on a coarse mesh, with a member for each error of the law (`measured_law`). If the teeth's noise is
   too large they get more swimmers, and if they stand too far apart they are doubled. All then starts again.
2. The answer runs on two meshes (`macro/box/converged.py`), which are refined until they agree.
3. Unbroken swimmers test it (`unbroken`).

The closure's error is the largest part that no effort reduces. Beside the ensemble's last member and that test, it has
the lag τ N_t, since the flux follows a change of the density one relaxation time late.
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np

from chemcli.arrays import DENSITY, SIGNAL, TINY, Array, nested, part
from chemcli.diagnostics.estimates import Estimate
from chemcli.macro.box.converged import TwoMeshes, advance_a_slice, relative_sizes, rows_on_config
from chemcli.macro.box.law import MEAN
from chemcli.macro.box.meshes import Meshes
from chemcli.macro.box.solution import Solution
from chemcli.micro.swimmers.scene import Scene
from chemcli.multiscale.box import unbroken
from chemcli.multiscale.box.measured_law import CLOSURE, MEMBERS, NOISY, QUARTIC, MeasuredLaw
from chemcli.multiscale.box.table import Unmeasured
from chemcli.multiscale.box.teeth import Teeth
from chemcli.parallel.executor import Executor
from chemcli.problem.hidden_features import fastest_change

# Shares of the tolerance. The noise's is small since eight replicas know it only to a quarter.
_MOST_NOISE = 0.4
_AIMED_NOISE = 0.28
_MOST_INTERPOLATION = 0.5
_MOST_DISCRETIZATION = 0.6
_BEYOND_NOISE = 2.5  # two interpolations through noisy teeth differ by up to about this many standard errors
_WORTH_A_RESTART = 1.3  # the least factor by which noise must then fall
_MOST_NOISE_CUT = 8  # in one round, since small teeth are a poor guide
_MOST_HALVINGS = 3  # of the table
_HOPELESS = 2  # tolerances, of closure error
_REFINED = 4  # by which the next mesh should cut the error
_SMALL_MESH = 1100  # cells, on which an ensemble costs no more than on fewer
_TEST_AGAIN = 2  # when the time has grown by this factor
# On the last member, whose memory is that of a weak signal. Steep signals have shown this much more.
_MARGIN_WITH_STATE = 2
_SETTLING = 4  # memories, as runs of E. coli in steep signals have shown
_LAG_FACTOR = 1.5  # the lag is of first order in τ, and terms of the same order are left out


class CoarseInBox:
    def __init__(self, scene: Scene, meshes: Meshes, seed: int, executor: Executor) -> None:
        self.meshes = meshes
        self.seed = seed
        self.executor = executor
        self.settings = settings = scene.habitat.settings
        self.law = MeasuredLaw(Teeth(scene, seed, executor))
        self.table = self.law.table
        self.is_fixed = settings.mesh.refine is not None
        first_level = meshes.first_level() if settings.mesh.refine is None else settings.mesh.refine
        self.pair = TwoMeshes(meshes, self.law, settings.first_tolerance, first_level)
        self.spent = 0.0  # nominal seconds, on ensembles that have been dropped and on tests
        self.test_work = 0.0
        self.tested_at = 0.0
        self.shown_by_test = 0.0  # the relative error
        self.growth_effect = 0.0
        self._rows: tuple[object, Array] | None = None
        self._begin_ensemble()

    def _begin_ensemble(self) -> None:
        self.ensemble_level = self._wanted_ensemble_level()
        self.ensemble = self.pair.solution(self.ensemble_level, MEMBERS)
        self.table.use = {}
        self.judged_at = 0.0  # the last time at which the ensemble found the teeth good enough

    def _wanted_ensemble_level(self) -> int:
        check = self.pair.level - 1
        may_be_coarser = self.pair.first_level == 0 or check >= self.pair.first_level  # or features would hide
        if (
            may_be_coarser
            and self.meshes.cells(check) > _SMALL_MESH
            and self.meshes.sees(check - 1, self.settings.times[0])
        ):
            return check - 1
        return check

    def _restart_ensemble(self) -> None:
        self.spent += self.ensemble.cost
        self._begin_ensemble()

    @property
    def cost(self) -> float:
        """With that of the teeth that have been asked for."""
        return self.spent + self.ensemble.cost + self.pair.cost + self.table.teeth.cost + self.table.cost_ahead

    @property
    def work(self) -> float:
        """Swimmers × model time."""
        return self.table.teeth.time + self.test_work

    @property
    def time(self) -> float:
        return self.pair.time

    def advance(self, target: float, cost_limit: float, may_give_up: bool) -> Estimate | None:
        """One slice of work toward a save. Its result is improved only within the limit.

        With `may_give_up`, a result whose closure fails is returned at once, as the ensemble has it.
        """
        try:
            if self.table.wanted:
                self.table.measure()
                for solution in (self.ensemble, self.pair.check, self.pair.main):
                    solution.forget_motions()
            elif self.ensemble.time < target:
                advance_a_slice(self.ensemble, target)
            elif self.judged_at < target:
                return self._judge_teeth(cost_limit, may_give_up)
            elif self.pair.time < target:
                self.pair.advance(target)
            else:
                return self._judge_meshes(cost_limit)
        except Unmeasured:  # the table has noted the teeth that it lacks. The next slice measures them
            pass
        return None

    def ensemble_rows(self) -> Array:
        """By member. They are kept, since the config may have far more cells than the ensemble."""
        if self._rows is None or self._rows[0] is not self.ensemble.states:
            level = self.ensemble_level
            rows = [rows_on_config(self.meshes, level, self.ensemble, member) for member in range(MEMBERS)]
            self._rows = self.ensemble.states, np.array(rows)
        return self._rows[1]

    def _ensemble_errors(self) -> tuple[Array, Array, Array, Array]:
        """Its mean's rows, and their errors from noise, interpolation and the closure."""
        members = self.ensemble_rows()
        rows = members[MEAN]
        noise = np.sqrt(((members[NOISY] - rows) ** 2).mean(axis=0))
        margin = _MARGIN_WITH_STATE if self.meshes.habitat.model.states else 1
        return rows, noise, np.abs(members[QUARTIC] - rows), margin * np.abs(members[CLOSURE] - rows)

    def _judge_teeth(self, cost_limit: float, may_give_up: bool) -> Estimate | None:
        """Passes them, or starts again with better ones. Returns an estimate only on giving up."""
        rows, *errors = self._ensemble_errors()
        errors[-1][DENSITY] = np.hypot(errors[-1][DENSITY], self._lag(self.ensemble_level, self.ensemble))
        noise, interpolation, closure = (max(relative_sizes(self.meshes, each, rows)) for each in errors)
        tolerance = self.settings.tolerance
        if may_give_up and closure > _HOPELESS * tolerance + noise:
            return Estimate(
                rows, errors[-1][DENSITY], closure, noise, 0.0, closure, absorbed=self.ensemble.states[MEAN].absorbed
            )
        tolerance = max(tolerance, closure)
        spare = cost_limit - self.cost - self.ensemble.cost - self.pair.cost
        if noise > _MOST_NOISE * tolerance and not self.settings.walk.per_tooth:
            factor = min(noise / (_AIMED_NOISE * tolerance), _MOST_NOISE_CUT)
            if self.table.cut_noise(factor, spare / 2) >= _WORTH_A_RESTART:
                self._restart()
                return None
            self.table.wanted = {}
        is_rough = interpolation > max(_MOST_INTERPOLATION * tolerance, _BEYOND_NOISE * noise)
        if is_rough and self.table.halvings < _MOST_HALVINGS and spare > 0:
            self.table.halve()
            self._restart()
            return None
        self.judged_at = self.ensemble.time
        return None

    def _restart(self) -> None:
        self._restart_ensemble()
        self.pair.restart()

    def _delay(self, solution: Solution) -> float:
        """By which the flux lags the density, in the places where that is changing."""
        memories = self.law.memories
        mesh = solution.mesh
        local, transport, _ = solution.motions()[-1]
        on_level_ground = self.law.at(replace(local, slope=0 * local.slope, trend=0 * local.trend)).diffusivity
        measured, resting = (np.einsum("fii->f", tensor) for tensor in (transport.diffusivity, on_level_ground))
        # Cells start adapted, and take a few memories to reach whatever the signal makes of their walk.
        distortion = np.minimum(_SETTLING * np.abs(measured / resting - 1), _SETTLING)
        if fastest_change(self.meshes.pacing, solution.time) * memories.signal > 1:  # teeth forget that at once
            distortion = np.maximum(distortion, 1)
        delays = np.maximum(memories.relaxation, self.law.persistence(local, transport)) + memories.signal * distortion
        weights = mesh.at_faces(mesh.volumes * solution.states[MEAN].change ** 2) + TINY
        return float(np.average(delays, weights=weights)) if delays.size else 0.0

    def _lag(self, level: int, solution: Solution) -> Array:
        state = solution.states[MEAN]
        delay = self._delay(solution)
        volumes = solution.mesh.volumes
        # Growth in place leaves the flux as right as it was, and a steady state has no lag: the lesser counts.
        moving = solution.transport_rate() if solution.step.sources else state.change
        change = np.where(np.abs(moving) < np.abs(state.change), moving, state.change)
        # Where walls absorb, a lag in the rate of decay is an error that grows with every e-fold.
        losing = min(abs((volumes * each).sum()) for each in (moving, state.change)) * solution.mesh.is_wall.any()
        folds = solution.time * losing / max((volumes * state.density).sum(), TINY)
        return _LAG_FACTOR * min(delay, solution.time) * (1 + folds) * np.abs(self.meshes.on_config(level, change))

    def _judge_meshes(self, cost_limit: float) -> Estimate | None:
        """The answer, or None if a finer mesh is to be tried."""
        pair = self.pair
        of_meshes = pair.estimate()
        found = self._with_all_errors(of_meshes)
        tolerance = max(self.settings.tolerance, found.closure)
        rough = of_meshes.worst
        # Past its share it is refined; within it, only if that would bring the whole within the tolerance.
        could_meet = math.sqrt(max(found.worst**2 - rough**2 + (rough / _REFINED) ** 2, 0)) <= tolerance < found.worst
        is_affordable = self.cost + pair.cost_of_refining <= cost_limit
        if (rough > _MOST_DISCRETIZATION * tolerance or could_meet) and is_affordable and not self.is_fixed:
            pair.refine()
            if self._wanted_ensemble_level() != self.ensemble_level:
                self._restart_ensemble()
            return None
        if self.meshes.habitat.growth:
            self.growth_effect = max(self.growth_effect, self._effect_of_births())
        if pair.time >= _TEST_AGAIN * self.tested_at and found.rows[DENSITY].any():
            self._test(found.rows)
            found = self._with_all_errors(of_meshes)
        self._forestall_a_restart(found.noise / tolerance, cost_limit)
        return found

    def _forestall_a_restart(self, noise_share: float, cost_limit: float) -> None:
        """Noise grows with time. Teeth that are improved now serve the later saves, and nothing need be done again."""
        restart = self.ensemble.cost + self.pair.check.cost + self.pair.main.cost
        if noise_share > _MOST_NOISE / 2 and not self.settings.walk.per_tooth:
            self.table.cut_noise(2, min(restart, (cost_limit - self.cost) / 2))

    def _test(self, rows: Array) -> None:
        window = self.table.teeth.window_for(self.table.place((0,) * len(self.table.axes)))
        name = f"{self.seed}/test {self.time!r}"
        error, work = unbroken.unbroken_error(self.pair, window, self.law.memories.diffusivity, name, self.executor)
        self.shown_by_test = self.meshes.norm(error) / self.meshes.norm(rows[DENSITY])
        self.tested_at = self.time
        self.test_work += work
        self.spent += unbroken.COST

    def _with_all_errors(self, found: Estimate) -> Estimate:
        meshes = self.meshes
        rows = found.rows
        _, noise, interpolation, closure = self._ensemble_errors()
        lag = self._lag(self.pair.level, self.pair.main)
        closure[DENSITY] = np.hypot.reduce([closure[DENSITY], lag, self.shown_by_test * rows[DENSITY]])
        interpolation[DENSITY] = np.hypot(interpolation[DENSITY], found.bars)
        parts = [noise, interpolation, closure]
        bars = np.hypot.reduce(parts)
        total, *sizes = (relative_sizes(meshes, each, rows) for each in (bars, *parts))
        signal = math.hypot(total[SIGNAL], found.signal) if len(rows) > SIGNAL else 0.0
        noise_size, discretization, closure_size = (size[DENSITY] for size in sizes)
        return replace(
            found,
            bars=bars[DENSITY],
            total=total[DENSITY],
            noise=noise_size,
            discretization=discretization,
            closure=closure_size,
            signal=signal,
        )

    def transport(self) -> Array:
        """At the last save, on the config's cells: the rows of v and then of D, averaged over the classes of speed."""
        main = self.pair.main
        _, shares = self.meshes.habitat.swimming.speed_classes(len(main.equations[MEAN].speeds))
        by_class = zip(*(motion.transport for motion in main.motions()), strict=True)
        return self.meshes.transport_on_config(self.pair.level, *(np.average(each, 0, shares) for each in by_class))

    def _effect_of_births(self) -> float:
        """The largest share by which teeth with births differ from teeth without, in their diffusivity."""
        local, transport, _ = self.pair.main.motions()[-1]
        without = self.law.at(replace(local, birth=0.0))
        return float(
            np.abs(self.law.persistence(local, transport) / self.law.persistence(local, without) - 1).max(initial=0)
        )

    def save(self) -> dict[str, Any]:
        names = ("spent", "test_work", "tested_at", "shown_by_test", "growth_effect", "judged_at", "ensemble_level")
        saved = {name: getattr(self, name) for name in names}
        return (
            saved
            | nested("table", self.table.save())
            | nested("pair", self.pair.save())
            | nested("ensemble", self.ensemble.save())
        )

    def restore(self, saved: dict[str, Any]) -> None:
        self.spent = saved["spent"]
        self.test_work = saved["test_work"]
        self.tested_at = saved["tested_at"]
        self.shown_by_test = saved["shown_by_test"]
        self.growth_effect = saved["growth_effect"]
        self.judged_at = saved["judged_at"]
        self.ensemble_level = saved["ensemble_level"]
        self.table.restore(part("table", saved))
        self.pair.restore(part("pair", saved))
        self.ensemble = self.pair.solution(self.ensemble_level, MEMBERS)
        self.ensemble.restore(part("ensemble", saved))
