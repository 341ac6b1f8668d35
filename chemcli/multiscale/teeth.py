"""One tooth: the drift v and the diffusivity D that walkers show in a local signal, to a wanted accuracy.

The paper's teeth put their walkers back after each healing step, which destroys the correlation of position and
velocity that carries the diffusive flux. These are never put back. They start adapted, heal, and are measured over the
second half of one unbroken burst. There are two errors, and one remedy for each:

    bias     What walkers still remember of their start fades as exp(−h/τ) with the healing time h. Pilots measure the
             memories τ and set h. It is then doubled for as long as the two halves of the window disagree.
    noise    Pairs are added until the replicas' standard error is small, or the tooth's allowance is spent.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

from chemcli.arrays import TINY, Array
from chemcli.multiscale.antithetic import ONWARD
from chemcli.multiscale.bursts import Bursts, Surroundings
from chemcli.multiscale.control_variate import ControlVariate
from chemcli.multiscale.ensemble import REPLICAS
from chemcli.multiscale.growth import FIRST_HALF, SECOND_HALF, WHOLE
from chemcli.multiscale.rates import Plan, measure_rates, remembers_level
from chemcli.parallel.executor import Executor
from chemcli.problem.problem import Problem

# The tolerance over the bias and the noise allowed in v and D. A steady density is exp(∫v/D), which magnifies both.
_BIAS_MARGIN = 10
_NOISE_MARGIN = 25
# Pairs in each replica.
_FEWEST_PAIRS, _MOST_PAIRS = 16, 2**30  # one vector of lanes, and the lattice's resolution
_HEADING_PILOT_PAIRS = 256
_STATE_PILOT_PAIRS = 32
_FIRST_PAIRS = 64
_HEADING_PILOT_RUNS = 2  # of healing. A heading is forgotten in half a run
_SHORTEST_MEMORY = 0.1  # runs
_STATE_PILOT_MEMORIES = 2
_SIGNIFICANT = 4  # standard errors, before two halves count as disagreeing
_MOST_NOISE_CUT = 4  # in one round, so that too short a burst is found out while that is still cheap
_MOST_HEALING_GROWTH = 32
_MOST_HEALING_GROWTH_WITH_LEVEL = 2  # a longer burst would carry its walkers to levels where they respond otherwise
_DRIFT_RULES = 10  # by |v| = s/10 the error allowed in D has doubled. A working choice, not a derived one
_CONTROL_VARIANCE = 0.6  # of one walker's relative contribution to ⟨C⟩, as measured
_CONTROL_SHARE = 1 / 4  # of a tooth's allowance, counted in walkers


class Windows(NamedTuple):
    """Each replica's value, in units of s or s²."""

    whole: Array
    first_half: Array
    second_half: Array

    @classmethod
    def of(cls, values: Array) -> Windows:
        return cls(values[:, WHOLE], values[:, FIRST_HALF], values[:, SECOND_HALF])


@dataclass(frozen=True)
class Measurement:
    drift: Windows
    diffusivity: Windows
    shared_noise: Array  # of the diffusivity: see `control_variate`
    plan: Plan
    distortion: float  # roughly how far the signal has pushed the walk from an unbiased one


class Teeth:
    def __init__(self, problem: Problem, seed: int, executor: Executor, effort: int = 0) -> None:
        """Each step of `effort` halves the noise."""
        self.problem = problem
        self.walk = problem.settings.walk
        self.bursts = Bursts(problem, seed, executor)
        self.bias_goal = problem.settings.first_tolerance / _BIAS_MARGIN
        self.noise_goal = problem.settings.first_tolerance / _NOISE_MARGIN / 2.0**effort
        self.allowance = self.bursts.model.costs.tooth_work * 4.0**effort  # walkers × model time, for each tooth
        self.pinned: Plan | None = None  # one plan for all teeth makes results smooth in the model's parameters
        walkers = self.walk.per_tooth or min(_CONTROL_VARIANCE / self.noise_goal**2, self.allowance * _CONTROL_SHARE)
        self.control = ControlVariate(self.bursts, _whole_pairs(walkers / (2 * REPLICAS)))

    def measure(self, tooth: Surroundings) -> Measurement:
        first = self._first_plan(tooth)
        if self.pinned is not None:
            return self._follow(replace(self.pinned, guess=first.guess), tooth)
        found = self._follow(first, tooth)
        while (better := self._improved(found, first)) is not None:
            found = self._follow(better, tooth)
        return found

    def _follow(self, plan: Plan, tooth: Surroundings) -> Measurement:
        rates = measure_rates(self.bursts, tooth, plan)
        if rates is None:
            return self._follow(replace(plan, by_hazard=False), tooth)
        rate = self.problem.model.resting_rate(tooth.level)
        looks = self.bursts.looks(plan.healing * rate, 1.0, plan.by_hazard)
        controlled = self.control.apply(rates.diffusivity, looks, plan.pairs)
        control = controlled.control[:, WHOLE]
        change, error = _mean_and_error((rates.diffusivity[:, WHOLE] * rate - control) / control.mean())
        drift = Windows.of(rates.drift)
        # Unbiased walkers have Dγ = C and v = 0. So add Dγ's departure from C, two standard errors, and (v/s)².
        distortion = abs(change) + 2 * error + float(drift.whole.mean()) ** 2
        return Measurement(drift, Windows.of(controlled.diffusivity), controlled.shared_noise, plan, distortion)

    def _first_plan(self, tooth: Surroundings) -> Plan:
        """Healing lasts until the memories of the heading and of the internal state have faded to the bias allowed."""
        for_heading = self._heading_memory(tooth) * math.log(1 / self.bias_goal)
        memory = self.bursts.model.memory
        pilot = self._follow(Plan(max(for_heading, _STATE_PILOT_MEMORIES * memory), _STATE_PILOT_PAIRS), tooth)
        # An adapted start is wrong only as far as the signal distorts the walk, so there is only that much to forget.
        for_state = memory * math.log(max(2 * pilot.distortion / self.bias_goal, 1))
        needed = float(f"{max(for_heading, for_state):.2g}")  # rounded, so that like teeth share a plan and their luck
        healing = self.walk.burst / 2 if self.walk.burst else needed
        pairs = _whole_pairs(self.walk.per_tooth / (2 * REPLICAS)) if self.walk.per_tooth else _FIRST_PAIRS
        return Plan(healing, pairs, pilot.plan.by_hazard, float(pilot.drift.whole.mean()), needed)

    def _heading_memory(self, tooth: Surroundings) -> float:
        """On level ground, a walker goes on along its first heading for sτ on average."""
        rate = self.problem.model.resting_rate(tooth.level)
        looks = self.bursts.looks(_HEADING_PILOT_RUNS / rate, rate, by_hazard=False)
        run = self.bursts.run(replace(tooth, slope=0.0, trend=0.0), looks, _HEADING_PILOT_PAIRS)
        return max(float(run[:, -1, ONWARD].mean()), _SHORTEST_MEMORY / rate)

    def _improved(self, found: Measurement, first: Plan) -> Plan | None:
        """The next plan, or None if there is no need or no means to do better."""
        plan = found.plan
        noise, bias = self._errors(found)
        heals_longer = bias > self.bias_goal and plan.healing < self._longest_healing(first.healing)
        healing = 2 * plan.healing if heals_longer else plan.healing
        pairs = plan.pairs
        if not self.walk.per_tooth:
            wanted = min(plan.pairs * min(noise / self.noise_goal, _MOST_NOISE_CUT) ** 2, self._most_pairs(healing))
            pairs = _whole_pairs(min(wanted, plan.pairs) if heals_longer else wanted)  # one remedy at a time
        if not heals_longer and pairs <= plan.pairs:
            return None
        return replace(plan, healing=healing, pairs=max(pairs, first.pairs), guess=float(found.drift.whole.mean()))

    def _longest_healing(self, first: float) -> float:
        if self.walk.burst:
            return first
        if remembers_level(self.bursts):
            return first * _MOST_HEALING_GROWTH_WITH_LEVEL
        return first * _MOST_HEALING_GROWTH

    def _most_pairs(self, healing: float) -> float:
        """Half of what the allowance pays for, since pairs are rounded up to a power of two."""
        groups = 2 if remembers_level(self.bursts) else 1
        return self.allowance / (4 * REPLICAS * healing * groups) / 2  # two walkers, for two healing times

    def _errors(self, found: Measurement) -> tuple[float, float]:
        """The relative noise, and the halves' disagreement beyond noise: of v or of D, whichever is worse."""
        noise = bias = 0.0
        for windows, scale in zip((found.drift, found.diffusivity), self._scales(found), strict=True):
            _, standard_error = _mean_and_error(windows.whole)
            change, error = _mean_and_error(windows.second_half - windows.first_half)
            noise = max(noise, standard_error / scale)
            bias = max(bias, (abs(change) - _SIGNIFICANT * error) / scale)
        return noise, bias

    def _scales(self, found: Measurement) -> tuple[float, float]:
        """What the errors of v and of D are measured against."""
        model = self.problem.model
        drift = abs(found.drift.whole.mean())
        diffusivity = abs(found.diffusivity.whole.mean())
        least_drift = TINY
        if model.senses_level:  # then v has noise even where it vanishes. Below D/L it moves nothing
            least_drift = diffusivity * model.s / self.problem.mesh.length
        # Where the drift is strong it shapes the density, and D, which then falls toward zero, counts for less.
        least_diffusivity = max(_SHORTEST_MEMORY * drift**2, TINY)  # τv², by which a profile held still spreads
        return max(drift, least_drift), max(diffusivity, least_diffusivity) * (1 + _DRIFT_RULES * drift)


def _mean_and_error(values: Array) -> tuple[float, float]:
    return float(values.mean()), float(values.std(ddof=1) / math.sqrt(values.size))


def _whole_pairs(wanted: float) -> int:
    """A lattice has a power of two."""
    return 1 << math.ceil(math.log2(min(max(wanted, _FEWEST_PAIRS), _MOST_PAIRS)))
