"""The source (b − d) N of birth and death, on one mesh. It comes from the same rates that swimmers have."""

from __future__ import annotations

import numpy as np

from chemcli.arrays import TINY, Array
from chemcli.config.space_rules import RATE_KEYS
from chemcli.macro.box.sampling import Sampled
from chemcli.problem.growth import MOST_GROWTH, bad_rate, without_bound

_DOUBLINGS = 80  # of the first density, up and down, within which a carrying capacity is sought


class Sources:
    def __init__(self, sampled: Sampled, is_checked: bool = True) -> None:
        """Unless `is_checked`, a negative density is taken as it is. Newton's method needs the rates smooth."""
        assert sampled.habitat.growth is not None
        self.sampled = sampled
        self.growth = sampled.habitat.growth
        self.is_checked = is_checked
        self._samples = sampled.growth_samples
        self._place = sampled.mesh.box.named(self._samples.points.T)

    def _values(self, time: float, density: Array, signal: Array | None) -> dict[str, Array | float]:
        samples = self._samples
        values: dict[str, Array | float] = {**self._place, "t": time}
        values["N"] = np.maximum(density, TINY)[samples.owner] if self.is_checked else density[samples.owner]
        if "S" in self.growth.variables:
            values["S"] = (
                self.sampled.habitat.level(samples.points.T, time) if signal is None else signal[samples.owner]
            )
        return values

    def rates(self, time: float, density: Array, signal: Array | None) -> Array:
        """A row of b and a row of d."""
        return np.array(
            [self.sampled.mean(self._samples, row) for row in self.growth.rates(self._values(time, density, signal))]
        )

    def net(self, time: float, density: Array, signal: Array | None) -> Array:
        birth, death = self.rates(time, density, signal)
        return np.asarray(birth - death)

    def crowding(self, time: float, density: Array, signal: Array | None) -> Array:
        """∂(b − d)/∂N."""
        return self.sampled.mean(self._samples, self.growth.crowding(self._values(time, density, signal)))

    def capacity(self, time: float, signal: Array | None) -> float:
        """The density, to a factor of two, above which cells grow nowhere. It is 0 if crowding sets no such limit."""
        densities = self.sampled.habitat.initial.peak * 2.0 ** np.arange(-_DOUBLINGS, _DOUBLINGS)
        even = np.ones(self.sampled.mesh.volumes.shape)
        with np.errstate(all="ignore"):
            grows = np.array([(self.net(time, density * even, signal) > 0).any() for density in densities])
        return 0.0 if grows[-1] else 2 * float(densities[grows].max(initial=0))

    def check(self, time: float, density: Array, signal: Array | None) -> None:
        """Raises RunError. A rate that ends at zero, as r(1 − N) does, may pass it by the solution's own error."""
        habitat = self.sampled.habitat
        if not density.max() < MOST_GROWTH * habitat.initial.peak:
            raise without_bound(habitat.when(time))
        rates = self.rates(time, density, signal)
        allowed = habitat.settings.first_tolerance * self.sampled.pacing.fastest_growth(time)
        for key, row in zip(RATE_KEYS, rates, strict=True):
            if not (row.min() >= -allowed and row.max() < np.inf):
                raise bad_rate(key, row.min() if row.max() < np.inf else np.nan, habitat.when(time))
