"""The v and D of the flux vN − DN′, from the walkers of one tooth.

Usually these are the rates at which the walkers' mean and variance grow (`growth`). But a walker with state may
respond differently at each level of the signal, so that v and D change along its way. Under N_t = −(vN − DN′)′, a
narrow group at the offset ξ from the tooth, with the variance σ², then shows

    d⟨x⟩/dt = v + v′ξ + D′,    ½ dσ²/dt = D + D′ξ + v′σ².

To see that, multiply the equation by x and by x², and integrate by parts, with v and D linear across the group.
So two groups run a little apart. Their difference gives v′ and D′, and these terms are taken away.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from chemcli.arrays import Array
from chemcli.multiscale.antithetic import LATE, T
from chemcli.multiscale.bursts import MID_WINDOW, Bursts, Surroundings
from chemcli.multiscale.growth import Growth, growth

_SECOND_LOOK = 1
_LONGEST_DELAY = 2  # times the time planned. Walkers that take longer to their hazards have nearly stopped turning


@dataclass(frozen=True)
class Plan:
    healing: float  # the burst is twice as long, and its second half is measured
    pairs: int  # in each replica
    by_hazard: bool = True  # whether looks are at set hazards, and not at set times
    guess: float = 0.0  # of the drift, in units of s
    needed: float = 0.0  # the healing that the pilot called for, whatever the config has fixed


class Rates(NamedTuple):
    """In units of s and s². A row for each replica, and a column for each window."""

    drift: Array
    diffusivity: Array


def remembers_level(bursts: Bursts) -> bool:
    return bursts.problem.model.senses_level and bursts.problem.model.states > 0


def measure_rates(bursts: Bursts, tooth: Surroundings, plan: Plan) -> Rates | None:
    """None if walkers take too long to reach their hazards, so that they must be looked at by time."""
    model = bursts.problem.model
    rate = model.resting_rate(tooth.level)
    looks = bursts.looks(plan.healing, rate, plan.by_hazard)
    if not remembers_level(bursts):
        run = bursts.run(tooth, looks, plan.pairs)
        if _is_delayed(bursts, plan, [run]):
            return None
        found = _growth_by_rows(run)
        return Rates(found.drift, found.diffusivity)

    # The groups start upstream and earlier, so that they straddle the tooth's own level in mid-window.
    middle = MID_WINDOW * plan.healing
    start = -plan.guess * middle
    apart = math.sqrt(plan.healing / rate) / 2  # half of what they spread by while they heal
    # A concentration that has only just risen from zero has no earlier past to start in.
    earlier = min(tooth.trend * middle, tooth.level - tooth.floor)
    shifts = [tooth.slope * model.s * (start + side) - earlier for side in (-apart, apart)]
    runs = [bursts.run(replace(tooth, level=tooth.level + shift), looks, plan.pairs) for shift in shifts]
    if _is_delayed(bursts, plan, runs):
        return None
    left, right = map(_growth_by_rows, runs)
    return _at_the_tooth(left, right, start, apart)


def _growth_by_rows(run: Array) -> Growth:
    """The layout in memory sets the order of numpy's sums, and so the last bits that stored runs resume to."""
    return Growth(*map(np.ascontiguousarray, growth(run)))


def _is_delayed(bursts: Bursts, plan: Plan, runs: list[Array]) -> bool:
    if not plan.by_hazard:
        return False
    if any(run[..., LATE].any() for run in runs):
        return True
    planned = MID_WINDOW * plan.healing
    return bursts.problem.model.states > 0 and bool(runs[0][:, _SECOND_LOOK, T].mean() > _LONGEST_DELAY * planned)


def _at_the_tooth(left: Growth, right: Growth, start: float, apart: float) -> Rates:
    mean = Growth(*(np.array(left) + np.array(right)) / 2)
    distance = (right.place - left.place + 2 * apart).mean(axis=0)
    drift_gradient = (right.drift - left.drift) / distance
    diffusivity_gradient = (right.diffusivity - left.diffusivity) / distance
    offset = mean.place + start
    return Rates(
        mean.drift - drift_gradient * offset - diffusivity_gradient,
        mean.diffusivity - drift_gradient * mean.variance - diffusivity_gradient * offset,
    )
