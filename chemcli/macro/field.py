"""A signal that diffuses and decays, and that the cells secrete or consume. No flux passes the walls.

    S_t = diffusion S_xx − decay S + secretion N − consumption N S/(K + S),

where K is `half_saturation`; without it the last term is consumption N S. Space is divided into control volumes.
Signals often diffuse far faster than cells, so a step is implicit: Alexander's two-stage, L-stable SDIRK method.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from chemcli.arrays import Array
from chemcli.config.settings import FieldSettings
from chemcli.problem.problem import Problem

_GAMMA = 1 - math.sqrt(0.5)  # the method's diagonal coefficient
_NEWTON_STEPS = 2  # for saturating uptake. What they leave shows in the step's error
# A step that changes the field by less than this share of its size is not checked: its error is of the third order.
_SMALL_CHANGE = 0.02
_MOST_HALVINGS = 24
_STEP_ERROR = 0.01  # of the run's tolerance, in one step, since the errors of many steps add up
_FAINTEST = 1e-3  # of the first signal. Below it the field counts as gone, and only its absolute error is controlled


class FieldSteps(ABC):
    """The steps in time, whatever the control volumes are."""

    rates: FieldSettings
    tolerance: float  # of the whole run
    first_size: float  # the largest value of the first signal

    @abstractmethod
    def _solve(self, source: Array, loss: Array, span: float) -> Array:
        """Solves S = source + span × (diffusion S_xx − loss S)."""

    def _loss(self, signal: Array, density: Array) -> Array:
        """The share of the signal that is lost in unit time."""
        uptake = self.rates.consumption * density
        if self.rates.half_saturation is not None:
            uptake = uptake / (self.rates.half_saturation + np.abs(signal))
        return self.rates.decay + uptake

    def advance(self, signal: Array, before: Array, after: Array, span: float) -> Array:
        """The field after `span`, while the density moves linearly from `before` to `after`.

        The density may stand still while the field is exhausted, so the field controls its own error, by halving.
        """
        return self._checked(signal, before, after, span, self.step(signal, before, after, span), _MOST_HALVINGS)

    def _checked(self, signal: Array, before: Array, after: Array, span: float, whole: Array, halvings: int) -> Array:
        """`whole` is the result of a single step."""
        size = np.abs(whole).max() + _FAINTEST * self.first_size
        if not halvings or not np.abs(whole - signal).max() > _SMALL_CHANGE * size:
            return whole
        middle = (before + after) / 2
        half = self.step(signal, before, middle, span / 2)
        halves = self.step(half, middle, after, span / 2)
        if not np.abs(halves - whole).max() > _STEP_ERROR * self.tolerance * size:
            return whole
        half = self._checked(signal, before, middle, span / 2, half, halvings - 1)
        return self._checked(half, middle, after, span / 2, self.step(half, middle, after, span / 2), halvings - 1)

    def step(self, signal: Array, before: Array, after: Array, span: float) -> Array:
        """A single one, whose error is not controlled."""
        stage = self._implicit(signal, signal, before + _GAMMA * (after - before), _GAMMA * span)
        result = self._implicit(signal + (1 / _GAMMA - 1) * (stage - signal), stage, after, _GAMMA * span)
        if result.min() < 0 <= signal.min():
            # Backward Euler, with the loss taken as a share of the new signal, never undershoots.
            return self._solve(signal + span * self.rates.secretion * after, self._loss(signal, after), span)
        return result

    def _implicit(self, start: Array, guess: Array, density: Array, span: float) -> Array:
        """Solves S = start + span × rate(S)."""
        source = start + span * self.rates.secretion * density
        half = self.rates.half_saturation
        if half is None:
            return self._solve(source, self._loss(guess, density), span)
        for _ in range(_NEWTON_STEPS):
            # The uptake's tangent at the guess: its slope, and its value at S = 0.
            scale = self.rates.consumption * density / (half + np.abs(guess)) ** 2
            guess = self._solve(source - span * scale * guess * np.abs(guess), self.rates.decay + scale * half, span)
        return guess


@dataclass(frozen=True)
class Field(FieldSteps):
    """On the line, with control volumes of these widths and samples these gaps apart.

    Arrays may have leading axes, each row a field of its own.
    """

    rates: FieldSettings
    widths: Array
    gaps: Array
    tolerance: float = math.inf
    first_size: float = 0.0

    @classmethod
    def of(cls, problem: Problem, widths: Array, gaps: Array | None = None, care: float = 1.0) -> Field | None:
        """The problem's field, if any. Samples are at the volumes' centres by default. `care` divides the tolerance."""
        if problem.field is None:
            return None
        if gaps is None:
            gaps = (widths[1:] + widths[:-1]) / 2
        return cls(problem.field, widths, gaps, problem.settings.first_tolerance / care, problem.first_signal_size)

    def rate(self, signal: Array, density: Array) -> Array:
        flux = np.diff(signal) * (self.rates.diffusion / self.gaps)
        change = self.rates.secretion * density - self._loss(signal, density) * signal
        change[..., :-1] += flux / self.widths[:-1]
        change[..., 1:] -= flux / self.widths[1:]
        return change

    def _solve(self, source: Array, loss: Array, span: float) -> Array:
        """All rows go as one tridiagonal system."""
        from scipy.linalg.lapack import dgtsv

        link = np.concatenate([[0.0], span * self.rates.diffusion / self.gaps, [0.0]])
        left = link[:-1] / self.widths
        right = link[1:] / self.widths
        rows = source.size // self.widths.size
        diagonal = 1 + left + right + span * loss
        *_, solution, _ = dgtsv(np.tile(-left, rows)[1:], diagonal.ravel(), np.tile(-right, rows)[:-1], source.ravel())
        return np.asarray(solution.reshape(source.shape))
