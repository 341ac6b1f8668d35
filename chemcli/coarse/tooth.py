"""One tooth of the accurate scheme: the drift and diffusivity that walkers show in a local signal.

Walkers start adapted and are never put back. Once they have relaxed, the mean and the variance of their
displacements grow at steady rates, and those rates carry the flux of the slow manifold.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from chemcli.arrays import Array
from chemcli.cluster.journal import WORK_BETWEEN_PAUSES
from chemcli.cluster.team import Team
from chemcli.coarse.growth import Growth, growth
from chemcli.models.directional import Directional
from chemcli.problem import costs
from chemcli.problem.problem import Problem
from chemcli.walkers import mirrored
from chemcli.walkers.mirrored import CLAMPED, DEFECT, LATE, ONWARD, T
from chemcli.walkers.models import KernelModel, Tally
from chemcli.walkers.streams import stream_key

REPLICAS = 16
_FEWEST_PAIRS = 16
_LOOKS = np.array([1, 1.5, 2])  # in healing times


class OverBudget(Exception):
    """The next piece of work would pass the cost that was allowed. All that is finished is kept."""


@dataclass(frozen=True)
class Surroundings:
    """The sensed signal about a tooth."""

    level: float
    slope: float
    trend: float = 0.0
    floor: float = -math.inf  # of a concentration, which walkers must not see pass below it


@dataclass(frozen=True)
class Plan:
    healing: float  # the burst is twice as long, and its second half is measured
    pairs: int  # in each replica
    by_hazard: bool = True  # rather than by time; not where runs are so long that some walkers never get there
    guess: float = 0.0  # of the drift, in units of s
    needed: float = 0.0  # the healing that the pilot called for, whatever the config has fixed


@dataclass(frozen=True)
class Measurement:
    """Values for each replica, in units of s and s². The last axis: the whole window, then its two halves."""

    drift: Array
    diffusivity: Array
    shared_noise: Array  # of the diffusivity, from the control's mean: more walkers in this tooth would not lessen it
    plan: Plan
    distortion: float  # a bound on how far the signal has pushed the walk from an unbiased one


def _mean_and_error(values: Array) -> tuple[float, float]:
    return float(values.mean()), float(values.std(ddof=1) / math.sqrt(values.size))


def _power_of_two(wanted: float) -> int:
    return 1 << math.ceil(math.log2(min(max(wanted, _FEWEST_PAIRS), 2**30)))


class Teeth:
    def __init__(self, problem: Problem, seed: int, team: Team, effort: int = 0) -> None:
        """Each step of `effort` halves the noise."""
        self.problem, self.seed, self.team = problem, seed, team
        self.kernel_model, self.tally = KernelModel(problem), Tally()
        self.walk, tolerance = problem.settings.walk, problem.settings.first_tolerance
        self.bias_goal, self.noise_goal = tolerance / 10, tolerance / 25 / 2.0**effort
        self.budget = self.kernel_model.costs.tooth_work * 4.0**effort
        self.senses_level = problem.model.senses_level
        self.pinned: Plan | None = None  # one plan for all teeth makes results smooth in the model's parameters
        self.work = 0.0
        self.cost = 0.0  # nominal seconds
        self.cost_limit = math.inf
        # Without state, a walker's flux is set by the rates where it is. With one, by the levels it has passed.
        self.remembers_level = self.senses_level and problem.model.states > 0
        self.anchor: Array | None = None
        self._blind = KernelModel(replace(problem, model=Directional(problem.model.s)))

    def _run(self, walker: KernelModel, tooth: Surroundings, looks: Array, pairs: int, name: str = "") -> Array:
        """Averages over walkers, by replica, look and quantity."""
        model, jobs = self.problem.model, max(1, pairs // mirrored.CHUNK)
        own, floor = walker is not self._blind, tooth.floor
        state = np.ascontiguousarray(model.adapted(np.array([max(tooth.level, floor)]))[:, 0]) if own else np.empty(0)
        speed = model.s if model.states else 0.0  # at which the level changes with the distance run
        local = (float(tooth.level), float(tooth.slope), float(tooth.trend), speed, floor)
        key = stream_key(self.seed, "pairs", name)
        run_pairs = walker.kernel(mirrored.run_pairs)

        work = 2 * REPLICAS * pairs * float(looks[-1].min())
        cost = costs.TOOTH_RUN + work * walker.costs.in_a_tooth
        if self.cost + cost > self.cost_limit:
            raise OverBudget
        # A long run goes a replica at a time, so that a checkpoint can fall between them.
        together = 1 if work > 4 * WORK_BETWEEN_PAUSES else REPLICAS
        share = together / REPLICAS

        def replicas(first: int) -> Array:
            def task(low: int, high: int) -> Array:
                offset = first * jobs + low
                return np.asarray(run_pairs(offset, high - low, pairs, key, walker.walker, local, state, looks))

            def run() -> Array:
                by_job = self.team.map(together * jobs, task, 5 * share * work)
                return np.asarray(by_job.reshape(together, jobs, -1).sum(axis=1))

            inputs = [key, np.array([first, pairs, *local]), *walker.identity, state, looks]
            return self.team.journal.recall(inputs, run, share * work)

        sums = np.concatenate([replicas(first) for first in range(0, REPLICAS, together)])
        sums = sums.reshape(REPLICAS, len(looks), -1)
        time, clamped, defect = sums[:, -1, [T, CLAMPED, DEFECT]].sum(axis=0)
        self.work += float(time)
        self.cost += costs.TOOTH_RUN + float(time) * walker.costs.in_a_tooth
        if own:
            self.tally.add(model, float(time), clamped, defect)
        return np.asarray(sums / (2 * pairs))

    def _looks(self, healing: float, rate: float, by_hazard: bool) -> Array:
        """For walkers that turn at about this rate. The fixed-step walk is looked at between its steps."""
        never = np.full(3, math.inf)
        if by_hazard:
            patience = 100 if self.problem.model.states else 1000
            return np.column_stack([np.full(3, 6 * healing + patience / rate), healing * rate * _LOOKS, never])
        tick = 2 * (self.walk.micro_dt or 0)
        healing = math.ceil(healing / tick - 1e-9) * tick if tick else healing
        return np.column_stack([healing * _LOOKS, never, never])

    def _adapted_rate(self, tooth: Surroundings) -> float:
        return self.problem.model.resting_rate(tooth.level)

    def _first_plan(self, tooth: Surroundings) -> Plan:
        """Healing lasts until the measured memories, of heading and of internal state, have faded."""
        memory, rate = self.kernel_model.memory, self._adapted_rate(tooth)
        level_ground = replace(tooth, slope=0.0, trend=0.0)
        looks = self._looks(2 / rate, rate, by_hazard=False)
        onward = self._run(self.kernel_model, level_ground, looks, 256)[:, -1, ONWARD]
        plan = Plan(max(float(onward.mean()), 0.1 / rate) * math.log(1 / self.bias_goal), 32)
        pilot = self._measure(tooth, replace(plan, healing=max(plan.healing, 2 * memory)))
        # A slow internal variable matters only as far as the signal distorts the walk.
        healing = float(f"{max(plan.healing, memory * math.log(max(2 * pilot.distortion / self.bias_goal, 1))):.2g}")
        pairs = _power_of_two(self.walk.per_tooth / (2 * REPLICAS)) if self.walk.per_tooth else 64
        used = self.walk.burst / 2 if self.walk.burst else healing
        return Plan(used, pairs, pilot.plan.by_hazard, float(pilot.drift[:, 0].mean()), healing)

    def measure(self, tooth: Surroundings) -> Measurement:
        """Add walkers until the noise is small, and lengthen the burst until both halves of its window agree."""
        first = self._first_plan(tooth)
        if self.pinned is not None:
            return self._measure(tooth, replace(self.pinned, guess=first.guess))
        found = self._measure(tooth, first)
        longest = first.healing * (1 if self.walk.burst else 2 if self.remembers_level else 32)
        while True:
            plan, noise, unsettled = found.plan, 0.0, 0.0
            for values, scale in zip((found.drift, found.diffusivity), self._scales(found), strict=True):
                noise = max(noise, _mean_and_error(values[:, 0])[1] / scale)
                change, error = _mean_and_error(values[:, 2] - values[:, 1])
                unsettled = max(unsettled, (abs(change) - 4 * error) / scale)
            healing = 2 * plan.healing if unsettled > self.bias_goal and plan.healing < longest else plan.healing
            affordable = self.budget / (4 * REPLICAS * healing * (2 if self.remembers_level else 1))
            # At most sixteen times as many at once, so that too short a burst is found out while that is cheap.
            wanted = min(plan.pairs * min(noise / self.noise_goal, 4) ** 2, affordable / 2)
            wanted = min(wanted, plan.pairs) if healing > plan.healing else wanted
            pairs = plan.pairs if self.walk.per_tooth else _power_of_two(wanted)
            if healing == plan.healing and pairs <= plan.pairs:
                return found
            guess = float(found.drift[:, 0].mean())
            found = self._measure(tooth, replace(plan, healing=healing, pairs=max(pairs, first.pairs), guess=guess))

    def _scales(self, found: Measurement) -> tuple[float, float]:
        """What errors are measured against. Diffusion counts for less where the drift is strong."""
        drift, diffusivity = abs(found.drift[:, 0].mean()), abs(found.diffusivity[:, 0].mean())
        negligible = diffusivity * self.problem.model.s / self.problem.mesh.length if self.senses_level else 1e-300
        return max(drift, negligible), max(diffusivity, 0.1 * drift**2, 1e-300) * (1 + 10 * drift)

    def _rates(self, tooth: Surroundings, plan: Plan) -> tuple[Array, Array] | None:
        """Drift and diffusivity, or None if walkers take too long to reach their hazards."""
        rate, model = self._adapted_rate(tooth), self.problem.model
        looks, middle = self._looks(plan.healing, rate, plan.by_hazard), 1.5 * plan.healing
        # If the response can change with the level, two groups start a little apart, placed to straddle the tooth
        # in mid-window. Their difference removes what that change adds to the plain moments.
        behind, apart = -plan.guess * middle, math.sqrt(plan.healing / rate) / 2
        # A concentration that has only just risen from zero has no earlier past to start in.
        earlier = min(tooth.trend * middle, tooth.level - tooth.floor)
        shifts = [tooth.slope * model.s * (behind + side) - earlier for side in (-apart, apart)]
        runs = [
            self._run(self.kernel_model, replace(tooth, level=tooth.level + shift), looks, plan.pairs)
            for shift in (shifts if self.remembers_level else [0.0])
        ]
        dawdling = model.states and runs[0][:, 1, T].mean() > 2 * middle
        if plan.by_hazard and (dawdling or any(run[..., LATE].any() for run in runs)):
            return None
        low, high = np.array(growth(runs[0])), np.array(growth(runs[-1]))
        found = Growth(*(low + high) / 2)
        drift_slope, diffusivity_slope = (high - low)[:2] / (high[2] - low[2] + 2 * apart).mean(axis=0)
        offset = found.place + behind
        return (
            found.drift - drift_slope * offset - diffusivity_slope,
            found.diffusivity - drift_slope * found.variance - diffusivity_slope * offset,
        )

    def _measure(self, tooth: Surroundings, plan: Plan) -> Measurement:
        if (rates := self._rates(tooth, plan)) is None:
            return self._measure(tooth, replace(plan, by_hazard=False))
        (drift, diffusivity), rate = rates, self._adapted_rate(tooth)
        blind = self._blind_diffusivity(self._looks(plan.healing * rate, 1.0, plan.by_hazard), plan.pairs)
        change, error = _mean_and_error((diffusivity[:, 0] * rate - blind[:, 0]) / blind[:, 0].mean())
        # A control variate: walkers that ignore the signal share these thresholds, and so most of this noise.
        spread = blind - blind.mean(axis=0)
        share = (spread * diffusivity).sum(axis=0) / (spread**2).sum(axis=0)
        distortion = abs(change) + 2 * error + float(drift[:, 0].mean()) ** 2
        anchor = self._anchored()
        shared = share[0] * (anchor[:, 0] - anchor.mean())
        return Measurement(drift, diffusivity - share * (blind - anchor.mean()), shared, plan, distortion)

    def _blind_diffusivity(self, looks: Array, pairs: int, name: str = "") -> Array:
        return growth(self._run(self._blind, Surroundings(0, 0), looks, pairs, name)).diffusivity

    def _anchored(self) -> Array:
        """The control's mean, itself measured. Such walkers forget everything at each turn, so they need no healing."""
        if self.anchor is None:
            wanted = self.walk.per_tooth or min(0.6 / self.noise_goal**2, self.budget / 4)
            looks = np.array([[1e3, math.inf, turns] for turns in range(3)])
            self.anchor = self._blind_diffusivity(looks, _power_of_two(wanted / (2 * REPLICAS)), "anchor")[:, :1]
        return self.anchor
