"""A field's step, by the method of `step`. It has two stages, and the cells move between them."""

from __future__ import annotations

import numpy as np

from chemcli.arrays import TINY, Array
from chemcli.diagnostics.estimates import FAINTEST_SIGNAL
from chemcli.macro.box.equations import FieldEquation
from chemcli.macro.box.linear import Systems


class FieldStep:
    def __init__(self, equation: FieldEquation, systems: Systems) -> None:
        self.equation = equation
        self.systems = systems
        self.mesh = equation.mesh
        first = equation.sampled.first_signal
        self._is_concentration = first.min() >= 0
        self._least_size = FAINTEST_SIGNAL * self.mesh.norm(first) + TINY

    def predict(self, signal: Array, trend: Array, density: Array, time: float, step: float, member: int = 0) -> Array:
        """The signal at the step's end, to first order. `density` is a guess of that at the end."""
        equation = self.equation
        volumes = self.mesh.volumes
        end = time + step
        # The loss is taken where the signal is heading, since saturating uptake grows stiff as it runs out.
        heading = np.maximum(signal + step * np.minimum(trend, 0), 0)
        own = volumes * (1 + step * equation.loss(end, heading, density))
        system = self.systems.serving(("field", member), equation.fluxes(end), own, step)
        return self.possible(signal + system.solve(volumes * step * equation.rate(end, signal, density)))

    def correct(
        self, signals: tuple[Array, Array], densities: tuple[Array, Array], time: float, step: float, member: int = 0
    ) -> tuple[Array, float]:
        """The signal to second order, and the prediction's relative error. Each pair is for the start and the end."""
        old, predicted = signals
        rates = self.equation.rate(time, old, densities[0]) + self.equation.rate(time + step, predicted, densities[1])
        correction = self.systems["field", member].solve(self.mesh.volumes * (step * rates / 2 - (predicted - old)))
        size = self.mesh.norm(predicted) + self._least_size
        return self.possible(predicted + correction), self.mesh.norm(correction) / size

    def possible(self, signal: Array) -> Array:
        return np.maximum(signal, 0) if self._is_concentration else signal
