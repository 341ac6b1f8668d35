"""What each means of solving a problem should cost, before any of it runs. Nothing here loads numba.

Costs are in nominal seconds: those of one core of the machine in the manual's page on performance. They are counted
from the work, and never timed, so that a config makes the same choices, and gives the same bits, on every machine.
A wrong cost can only make a run slower. It has no say in whether an answer is believed.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

from chemcli.config.settings import USUAL_TOLERANCE
from chemcli.models.base import Motion
from chemcli.problem.problem import Problem
from chemcli.problem.survey import survey

THINNING_EVENT = 1.3e-9  # one candidate turn of a direct walker without state
FIELD_WINDOW = 1.2e-3  # Python's share of one window with a field
CHANGING_WINDOW = 1e-3  # and in a signal that changes
TOOTH_RUN = 5e-4  # Python's share of one run of a tooth
COARSE_STEP = 2.5e-4  # Python's share of one coarse step
COARSE_CELL = 4e-8  # one cell of one member, through one step
WITH_COMPANIONS = 1.375  # the walkers of a direct run with a field, over its count: see `micro/checked.py`
GRACE = 0.9  # the coarse method may always spend this much: no one would notice a saving
TRIAL_SHARE = 0.25  # of the plain walkers' cost, that it may spend beyond that before it has succeeded

WORK_PER_TOOTH = 1.6e7  # the most walkers × model time in a tooth, at a tolerance of 1%
_MOST_WORK_PER_TOOTH = 1e9  # at any tolerance
# Each step of effort quadruples a tooth's work. Teeth of walkers with state are dear, so they start low, and the
# coarse method raises the effort if their noise turns out to matter.
_FIRST_EFFORT_WITH_STATE = -2
NOISE_SHARE = 0.6  # of the tolerance, at most, that plain walkers aim their standard error at
SHORTEST_RUN = 1e-8  # of the domain
WIDEST_RUN = 0.1  # of the domain. Teeth that are any wider overlap the walls


@dataclass(frozen=True)
class Costs:
    problem: Problem
    motion: Motion

    @classmethod
    def of(cls, problem: Problem) -> Costs:
        levels = survey(problem, whole_run=False).level
        return cls(problem, problem.model.motion(levels, problem.settings.walk.micro_dt))

    @property
    def in_a_tooth(self) -> float:
        """Of one walker for one unit of time. A flight ends at a turn, or at its longest."""
        return self._flying(self.motion.longest_flight)

    def _flying(self, longest_flight: float) -> float:
        return self.motion.flight_cost * (self.motion.adapted_rate + 1 / longest_flight)

    @property
    def in_the_open(self) -> float:
        """The same for a plain walker."""
        model = self.problem.model
        if model.states:
            crossing = self.problem.mesh.length / model.s
            return self._flying(min(self.motion.longest_flight, min(self.motion.domain_share, 1) * crossing))
        return THINNING_EVENT * self.motion.adapted_rate

    @property
    def tooth_work(self) -> float:
        return min(
            WORK_PER_TOOTH * max(USUAL_TOLERANCE / self.problem.settings.first_tolerance, 0.5) ** 2,
            _MOST_WORK_PER_TOOTH,
        )

    @property
    def first_effort(self) -> int:
        return _FIRST_EFFORT_WITH_STATE if self.problem.model.states else 0

    @property
    def teeth(self) -> float:
        """Of the teeth that a coarse run usually needs. Those of walkers without state cost next to nothing."""
        problem = self.problem
        if not problem.model.states:
            return 0.0
        # The table has about four nodes along each axis that it uses.
        axes = 1 if problem.is_static else 2 + problem.model.senses_level
        return 4**axes * self.tooth_work * 4.0**self.first_effort * self.in_a_tooth

    @property
    def even_walkers(self) -> int:
        """How many independent walkers meet the tolerance when they are spread evenly, which is the worst case."""
        return math.ceil(self.problem.mesh.n / (NOISE_SHARE * self.problem.settings.tolerance) ** 2)

    def walkers_until(self, time: float) -> float:
        """The seconds that those take."""
        return self.even_walkers * time * self.in_the_open

    @property
    def reach(self) -> float:
        """How far a walker gets while it remembers its heading or the signal, as a share of the domain."""
        run = 1 / self.motion.adapted_rate
        return self.problem.model.s * math.sqrt(run * max(run, self.motion.memory)) / self.problem.mesh.length

    @property
    def walkers_resolve(self) -> bool:
        """A plain walker without state is a 32-bit position, of which a run must span many units."""
        return bool(self.problem.model.states) or self.problem.model.s / self.problem.mesh.length >= SHORTEST_RUN

    @property
    def teeth_fit(self) -> bool:
        return self.reach <= WIDEST_RUN

    @property
    def has_gap(self) -> bool:
        """Whether the coarse method is likely to succeed."""
        if self.problem.model.states:  # then the layers at the walls alone can make an error of about the reach
            return self.reach <= 2 * self.problem.settings.tolerance and self.teeth_fit
        return self.teeth_fit
