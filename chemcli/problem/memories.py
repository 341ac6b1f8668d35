"""The times over which a swimmer remembers something, and the lengths that it covers in them. Nothing here loads numba.

The density closes the problem only over longer times and lengths. These are orders of magnitude: they set how long a
tooth runs, and the size of the closure's error bar, but never a flux.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from chemcli.arrays import TINY
from chemcli.problem.pacing import Pacing


@dataclass(frozen=True)
class Memories:
    heading: float
    axis: float  # along which it swims, back or forth. Reversals alone never change it
    lattice: float  # its place between the pillars
    signal: float
    diffusivity: float  # in open fluid

    @classmethod
    def of(cls, pacing: Pacing, rate: float | None = None, speed: float = 1.0) -> Memories:
        """For cells that turn at this rate, and swim at this multiple of the mean speed."""
        habitat = pacing.habitat
        swimming = habitat.swimming
        dimension = habitat.box.dimension
        rate = rate or pacing.motion.adapted_rate
        swims = swimming.swimming_share(rate)
        persistence = float(swimming.persistence_times(rate).mean())
        diffusivity = (habitat.model.s * speed) ** 2 * persistence * swims / dimension
        wandering = 2 * dimension * (habitat.settings.model.rotational_diffusion or 0.0)
        turning = rate * (1 - abs(float(np.prod(swimming.cosines))))
        axis = 1 / max(wandering + turning, TINY) if dimension > 1 else 0.0
        pillars = habitat.fluid.pillars
        # The slowest wave that fits a lattice cell, which narrow gaps slow further.
        lattice = (pillars.spacing / (2 * math.pi)) ** 2 / (diffusivity * pillars.porosity) if pillars else 0.0
        return cls(persistence / swims, axis / swims, lattice, pacing.motion.memory, diffusivity)

    @property
    def relaxation(self) -> float:
        """By which the flux lags the density."""
        return max(self.heading, self.axis) + self.lattice

    @property
    def longest(self) -> float:
        return max(self.relaxation, self.signal)

    def reach(self, time: float) -> float:
        return math.sqrt(self.diffusivity * time)
