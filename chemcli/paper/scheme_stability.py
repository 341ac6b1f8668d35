"""The stability of the scheme that will really run: its discretization, flux rule and outer method.

When the whole state is extrapolated, each eigenvalue is multiplied by its own σ (`stability_region`). A rule that
treats the flux apart mixes the modes, and then the spectral radius of the step's matrix is needed.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from chemcli.arrays import Array
from chemcli.paper.operators import upwind_matrix
from chemcli.paper.spectra import central_modes, is_real, spectrum, wave_pair
from chemcli.paper.stability_region import STABLE, MatrixStepper, best_k, largest_M, search_largest_M, sigma
from chemcli.solvers.methods import METHODS

# Past these sizes a mesh is thinned at the same ε. The matrix keeps its local coefficients, and so the outline of
# its spectrum, while the cost stops growing as n³.
DENSE_CENTRAL = 800
DENSE_UPWIND = 200
SKETCH = 40
RELAXED = 0.01  # what may be left of the flux's error when the derivative is taken
_MOST_TRIALS = 8  # of k, when each is a search
_BURST_LENGTHS = (*range(13), 14, 16, 20, 24, 32, 48, 64, 96, 128, 192, 256, 512, 1024)


def _thinned(bias: Array, cells: int) -> Array:
    if bias.size <= cells + 1:
        return bias
    picked = np.linspace(0, bias.size - 1, cells + 1).round().astype(int)
    for extreme in (bias.argmin(), bias.argmax()):
        picked[np.abs(picked - extreme).argmin()] = extreme
    return bias[picked]


@dataclass(frozen=True)
class Scheme:
    discretization: str
    bias: Array
    epsilon: float
    dt: float
    flux: str
    method: str = "euler"

    @property
    def is_thinned(self) -> bool:
        if self.discretization == "upwind":
            return self.bias.size > DENSE_UPWIND + 1
        return self.bias.size > DENSE_CENTRAL + 1 and not is_real(self.bias, self.epsilon)

    @property
    def _whole_state(self) -> bool:
        return self.flux == "projected" or self.discretization == "parabolic"

    @property
    def own_growth(self) -> float:
        """The rate at which the central scheme grows, whatever the steps, on a mesh too coarse for the signal."""
        return 0.0 if self.discretization == "upwind" else max(float(self._true_modes.real.max()) / 2, 0.0)

    @cached_property
    def _modes(self) -> Array:
        """Growth that no choice of steps can cure is judged apart, so such modes are mirrored here."""
        return np.asarray(-np.abs(self._true_modes.real) + 1j * self._true_modes.imag)

    @cached_property
    def _true_modes(self) -> Array:
        if self.bias.size > DENSE_CENTRAL + 1 and is_real(self.bias, self.epsilon):
            lowest = central_modes(self.bias, self.epsilon, only_lowest=True)[0]
            return lowest * np.sin(np.linspace(0, np.pi / 2, DENSE_CENTRAL)) ** 2  # so many modes fill the interval
        return central_modes(_thinned(self.bias, DENSE_CENTRAL), self.epsilon)

    @cached_property
    def z(self) -> Array:
        """The spectrum times δt."""
        if self.discretization == "upwind":
            return self.dt * spectrum("upwind", _thinned(self.bias, DENSE_UPWIND), self.epsilon)
        return self.dt * (self._modes / 2 if self.discretization == "parabolic" else wave_pair(self._modes))

    def amplification(self, k: int, M: float) -> float:
        """The spectral radius of one outer step."""
        if self._whole_state or M == 0:
            return float(np.nan_to_num(np.abs(sigma(self.z, k, M, self.method)), nan=math.inf).max())
        if self.discretization == "upwind":
            rates = upwind_matrix(_thinned(self.bias, DENSE_UPWIND), self.epsilon)
        else:  # each mode of D has its own pair (N, U)
            rates = np.zeros((self._modes.size, 2, 2), complex)
            rates[:] = [[0, 1], [0, -2]]
            rates[:, 1, 0] = self._modes
        size = rates.shape[-1]
        densities = size // 2 + 1 if self.discretization == "upwind" else 1  # they come first
        density = (np.arange(size) < densities)[:, None]
        stepper = MatrixStepper(self.dt * rates, k, density, density | (self.flux == "previous"))
        matrix = stepper.step_matrix(METHODS[self.method], M)
        return float(np.abs(np.linalg.eigvals(matrix)).max()) if np.isfinite(matrix).all() else math.inf

    def is_stable(self, k: int, M: float) -> bool:
        return self.amplification(k, M) <= STABLE

    def largest_M(self, k: int) -> int | None:
        guess = largest_M(self.z, k)
        if guess is None or (self._whole_state and self.method == "euler"):
            return guess
        if (sketch := self._sketch()) is not self:
            guess = sketch.largest_M(k) or guess
        return search_largest_M(lambda M: self.is_stable(k, M), max(guess, 1))

    def _sketch(self) -> Scheme:
        """A much smaller stand-in, for when each trial costs a dense eigenproblem."""
        costly = self.discretization == "upwind" and not self._whole_state and self.bias.size > SKETCH + 1
        return replace(self, bias=_thinned(self.bias, SKETCH)) if costly else self

    def recommendation(self) -> tuple[int, int] | None:
        """The k and M with the best stable gain, among bursts long enough for the flux to relax."""
        lengths = list(_BURST_LENGTHS)
        if not self._whole_state:
            lag = abs(1 - 2 * self.dt)
            lengths = [k for k in lengths if k > 0 and lag**k <= RELAXED][:_MOST_TRIALS]
        best = best_k(self._sketch().largest_M, lengths)
        if best is None:
            return None
        k, _ = best
        limit = self.largest_M(k)
        return None if limit is None else (k, limit)
