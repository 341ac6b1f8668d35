"""The points of a branch of steady states, and their stability."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from chemcli.arrays import Array
from chemcli.solvers.jacobian import Jacobian
from chemcli.solvers.system import System

KINDS = ("fold", "branch", "hopf")  # of special point. Results store their numbers
ORDINARY, FOLD, BRANCH, HOPF = range(-1, 3)
_FIRST_MODES = 8
_MOST_MODES = 64
_WELL_PAST = 3  # times the fastest growth, that the modes found must reach


@dataclass(frozen=True)
class Point:
    state: Array
    parameter: float
    tangent: Array  # (state, parameter), flat
    unstable: int = 0  # how many modes grow
    rate: float = 0.0  # the largest real part
    branch: int = 0
    kind: int = ORDINARY
    error: float = math.nan  # the change under fresh random numbers: of the state, or a special point's parameter

    @property
    def flat(self) -> Array:
        return np.append(self.state, self.parameter)


def columns(points: list[Point]) -> dict[str, Array]:
    """Under the names that checkpoints store."""
    return {
        "state": np.array([point.state for point in points]),
        "parameter": np.array([point.parameter for point in points]),
        "tangent": np.array([point.tangent for point in points]),
        "unstable": np.array([point.unstable for point in points]),
        "rate": np.array([point.rate for point in points]),
        "branch": np.array([point.branch for point in points]),
        "kind": np.array([point.kind for point in points]),
        "error": np.array([point.error for point in points]),
    }


def from_columns(saved: dict[str, Array]) -> list[Point]:
    return [
        Point(
            state=saved["state"][row],
            parameter=float(saved["parameter"][row]),
            tangent=saved["tangent"][row],
            unstable=int(saved["unstable"][row]),
            rate=float(saved["rate"][row]),
            branch=int(saved["branch"][row]),
            kind=int(saved["kind"][row]),
            error=float(saved["error"][row]),
        )
        for row in range(len(saved["parameter"]))
    ]


def leading_modes(system: System, state: Array, parameter: float) -> tuple[Array, Array]:
    """The modes nearest zero, as many as it takes to reach well past those that grow."""
    jacobian = Jacobian(system, state, parameter)
    count = _FIRST_MODES
    while True:
        values, vectors = jacobian.slow_modes(count)
        has_all = values.size > count or values.size >= state.size - 1
        if has_all or count >= _MOST_MODES or _WELL_PAST * values[0].real < np.abs(values).max():
            return values, vectors
        count *= 2
