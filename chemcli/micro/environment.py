"""What all the plain walkers of one run share, however many populations there are."""

from __future__ import annotations

from functools import cached_property

from chemcli.arrays import Array
from chemcli.micro.kernel_model import KernelModel
from chemcli.micro.memoryless import Thinning
from chemcli.micro.tables import table_points, thinning_for
from chemcli.micro.tally import Tally
from chemcli.parallel.executor import Executor
from chemcli.problem.problem import Problem
from chemcli.problem.time_scale import TimeScale


class Environment:
    def __init__(self, problem: Problem, executor: Executor, time_scale: TimeScale | None = None) -> None:
        self.problem = problem
        self.executor = executor
        self.time_scale = time_scale or TimeScale(problem)
        self.kernel_model = KernelModel(problem)
        self.tally = Tally()
        self.points = table_points(problem)
        self.first_sensed = self.sensed_at(0.0)

    def sensed_at(self, time: float) -> Array:
        """The given signal, at the table's points."""
        return self.problem.model.sensed(self.problem.signal.value(self.points, time))

    def adapted_at(self, time: float) -> Array:
        """The internal variables of walkers at rest, at the table's points."""
        if time == 0 or not self.problem.signal.varies:
            return self._first_adapted
        return self.problem.model.adapted(self.sensed_at(time))

    def thinning(self, start: Array, end: Array) -> Thinning:
        """For a window in which the sensed signal goes from `start` to `end`."""
        if self.problem.is_static:
            return self._first_thinning
        return thinning_for(self.problem, self.kernel_model, start, end)

    @cached_property
    def walker_cost(self) -> float:
        """Nominal seconds for one walker and one unit of time. Thinning pays for the fastest turning anywhere."""
        costs = self.kernel_model.costs
        if self.problem.model.states:
            return costs.in_the_open
        return costs.in_the_open * max(self._first_thinning.clock.rate / costs.motion.adapted_rate, 1.0)

    @cached_property
    def _first_adapted(self) -> Array:
        return self.problem.model.adapted(self.first_sensed)

    @cached_property
    def _first_thinning(self) -> Thinning:
        return thinning_for(self.problem, self.kernel_model, self.first_sensed, self.first_sensed)
