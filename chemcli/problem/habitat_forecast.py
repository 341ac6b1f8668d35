"""What can be said of the default scheme's choice in a box before anything runs. Nothing here loads numba."""

from __future__ import annotations

from chemcli.arrays import Array
from chemcli.diagnostics.estimates import Reason
from chemcli.problem import costs
from chemcli.problem.habitat_costs import MOST_COUPLED, field_seconds, filled_cells, noise_goal, walker_seconds
from chemcli.problem.memories import Memories
from chemcli.problem.pacing import Pacing

_GROWING_PILOT = 4.0  # nominal seconds: growing swimmers must first fill every cell of a mesh of their own
_GENERATIONS = 3  # that add as much noise as counting does
_CHEAPEST_TRIAL = 0.5  # nominal seconds: hardly any coarse run in a box costs less


def plain_seconds(pacing: Pacing, time: float, density: Array, fractions: Array) -> float:
    """Nominal, of the plain swimmers that meet the tolerance for this density."""
    settings = pacing.habitat.settings
    cells = filled_cells(density, fractions)
    if settings.field is None and settings.growth is None:
        return cells / noise_goal(settings.tolerance, density, fractions) ** 2 * walker_seconds(pacing, time)
    count = cells / (costs.NOISE_SHARE * settings.tolerance) ** 2
    count *= max(1.0, pacing.fastest_growth(time) * time / _GENERATIONS)  # each adds its own luck
    seconds = costs.WITH_COMPANIONS * count * walker_seconds(pacing, time)
    seconds += field_seconds(pacing, pacing.habitat.box, time) + (_GROWING_PILOT if settings.growth else 0)
    # Too many to hold at once count as past the budget, by as much.
    return max(seconds, settings.walk.budget * count / MOST_COUPLED if count > MOST_COUPLED else 0)


def reason_before_a_trial(pacing: Pacing, plain: float) -> Reason:
    """CLOSES if the coarse method is worth trying, where plain swimmers would cost so many seconds."""
    habitat = pacing.habitat
    settings = habitat.settings
    if settings.method in ("coarse", "walkers"):
        return Reason.ASKED_FOR_COARSE if settings.method == "coarse" else Reason.ASKED_FOR_WALKERS
    memories = Memories.of(pacing)
    if memories.reach(memories.longest) > costs.WIDEST_RUN * max(habitat.box.lengths):
        return Reason.NO_GAP
    are_independent = settings.field is None and settings.growth is None  # otherwise they too need trials
    return Reason.WALKERS_CHEAPER if are_independent and plain < _CHEAPEST_TRIAL else Reason.CLOSES
