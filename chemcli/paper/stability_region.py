"""The stability of projective forward Euler, and of any scheme through its step matrix.

A mode y′ = λy, with z = λδt, is multiplied in k + 1 inner steps and a jump of M more by the paper's

    σ = (1 + (M + 1) z)(1 + z)^k.

The step is stable where |σ| ≤ 1. For large M that is two small regions, about z = 0 and z = −1.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from chemcli.arrays import Array
from chemcli.limits import STEPS
from chemcli.solvers.methods import METHODS, Method
from chemcli.solvers.stepper import Burst, Stepper

STABLE = 1 + 1e-9  # a conserved mode sits at exactly 1, up to rounding


def nominal_gain(k: int, M: float, stages: int = 1) -> float:
    return (M + k + 1) / (stages * (k + 1))


@dataclass
class MatrixStepper(Stepper):
    """Forward Euler on dy/dt = `rates` y, in units of δt. Stepping the identity gives a scheme's step matrix."""

    rates: Array  # a matrix, or a stack of them
    k: int
    jumping: Array  # a column: 1 for the variables that are extrapolated
    kept: Array  # a column: 0 for the variables that a jump resets

    def __post_init__(self) -> None:
        self.identity = np.broadcast_to(np.eye(self.rates.shape[-1]), self.rates.shape)
        self._healing = np.linalg.matrix_power(self.identity + self.rates, self.k)

    def burst(self, time: float, state: Array, limit: float = math.inf) -> Burst:
        healed = self._healing @ state
        derivative = self.rates @ healed
        return Burst(healed + derivative, derivative, self.k + 1, 0)

    def project(self, state: Array, derivative: Array, span: float) -> Array:
        return self.kept * state + span * self.jumping * derivative

    def step_matrix(self, method: Method, M: float) -> Array:
        with np.errstate(all="ignore"):
            first = self.burst(0, self.identity)
            return method.step(self, 0, first, M)[0] if M else first.state


def sigma(z: Array | float, k: int, M: float, method: str = "euler") -> Array:
    """The amplification of a mode when the whole state is extrapolated."""
    modes = np.asarray(z)[..., None, None]
    return MatrixStepper(modes, k, np.ones(1), np.ones(1)).step_matrix(METHODS[method], M)[..., 0, 0]


def _bisect(holds: Callable[[float], bool], good: float, bad: float) -> float:
    """To the last bit."""
    while (middle := (good + bad) / 2) not in (good, bad):
        if holds(middle):
            good = middle
        else:
            bad = middle
    return good


def _real_size(z: float, k: int, M: float) -> float:
    return float(abs(1 + (M + 1) * z) * abs(1 + z) ** k)


def _dip(k: int, M: float) -> float:
    """Where σ is most negative between −1 and 0."""
    return -(k + M + 1) / ((k + 1) * (M + 1))


def real_intervals(k: int, M: float) -> list[list[float]]:
    """The stable part of the real axis, rising. σ is monotone between its two critical points, −1 and the dip."""
    if k == 0:
        return [[-2 / (M + 1), 0.0]]

    def edge(good: float, bad: float) -> float:
        return _bisect(lambda z: _real_size(z, k, M) <= 1, good, bad)

    dip = _dip(k, M)
    leftmost = edge(-1.0, -2.0) if M else -2.0
    if _real_size(dip, k, M) <= 1:
        return [[leftmost, 0.0]]
    return [[leftmost, edge(-1.0, dip)], [edge(-1 / (M + 1), dip), 0.0]]


def splitting_M(k: int) -> float:
    """The largest M that is stable on all of [−1, 0]. Beyond it the region has two parts."""
    return 1.0 if k == 0 else _bisect(lambda M: _real_size(_dip(k, M), k, M) <= 1, 0.0, 10.0 * (k + 1))


def largest_M(z: Array, k: int) -> int | None:
    """The largest whole M with |σ| ≤ 1 at every z, or None if plain stepping is already unstable.

    |σ| ≤ 1 is a quadratic inequality in M + 1, so each mode's limit has a closed form.
    """
    z = np.asarray(z, complex)
    if np.abs(1 + z).max() > STABLE ** (1 / (k + 1)):
        return None
    z = z[z != 0]
    with np.errstate(all="ignore"):
        bound = STABLE / np.abs(1 + z) ** k
        roots = (-z.real + np.sqrt(z.real**2 + np.abs(z) ** 2 * (bound**2 - 1))) / np.abs(z) ** 2
    return max(0, math.floor(min(np.nanmin(roots, initial=math.inf) - 1, STEPS)))


def search_largest_M(is_stable: Callable[[int], bool], guess: int = 1) -> int | None:
    """The same limit for a scheme with no closed form: gallop from a guess, then bisect."""
    if not is_stable(0):
        return None
    good = guess
    bad = guess
    stride = 1
    if is_stable(guess):
        while is_stable(bad := good + stride):
            good = bad
            stride = 4 * stride
            if good >= STEPS:
                return STEPS
    else:
        while (good := max(bad - stride, 0)) and not is_stable(good):
            bad = good
            stride = 4 * stride
    while bad - good > 1:
        middle = (good + bad) // 2
        if is_stable(middle):
            good = middle
        else:
            bad = middle
    return good


def best_k(limit: Callable[[int], int | None], candidates: Iterable[int]) -> tuple[int, int] | None:
    """The k, with its largest stable M, that gives the best gain. A tie goes to the shorter burst."""
    stable = [(k, M) for k in candidates if (M := limit(k)) is not None]
    return max(stable, key=lambda pair: nominal_gain(*pair), default=None)


def lemma_3_bound(a: float, b: float, c: float, k: int) -> float:
    """The paper's bound as printed. It tests only the ends of (c, b) ∪ (a, 0), so it can allow an unstable M."""
    bounds = []
    for z, sign in ((a, 1), (b, 1), (c, -1)):
        if denominator := z * (1 + z) ** k:
            bounds.append(abs((1 + (1 + z) ** (k + 1) * sign) / denominator))
    return min(bounds, default=math.inf)
