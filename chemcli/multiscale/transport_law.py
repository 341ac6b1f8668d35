"""All that the coarse method knows of walkers: once they have relaxed, they carry the flux j = vN − DN′.

That holds for any walker whose past fades. Its displacement over a long time is then a sum of many nearly
independent parts, and so is Gaussian, with the mean vt and the variance 2Dt. Only v and D depend on the model.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import NamedTuple

from chemcli.arrays import Array
from chemcli.problem.problem import Problem


class LocalSignal(NamedTuple):
    """At some places. With a field, each of the last three has a row for each member."""

    x: Array
    level: Array
    slope: Array  # S_x
    trend: Array  # S_t


class Coefficients(NamedTuple):
    """A row for each member (`ensemble`), and a column for each place. The rows' spread is their error."""

    drift: Array
    diffusivity: Array

    def of_member(self, member: int) -> Coefficients:
        return Coefficients(self.drift[member], self.diffusivity[member])


class TransportLaw(ABC):
    @abstractmethod
    def at(self, problem: Problem, signal: LocalSignal, members: int) -> Coefficients:
        """`problem` may differ from the one that the law was made for, in what its walkers would not notice."""

    @abstractmethod
    def relaxation_time(self, speed: Array) -> Array:
        """How long walkers that drift this fast take to settle into their drift."""

    @property
    @abstractmethod
    def adaptation_time(self) -> float:
        """The slowest relaxation of their internal variables, or zero."""

    @property
    @abstractmethod
    def adapted_rate(self) -> float:
        """Their usual rate of turning."""
