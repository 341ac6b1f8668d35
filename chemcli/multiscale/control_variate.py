"""A control variate for the diffusivity, whose noise antithetic pairs do not cancel.

Walkers that ignore the signal, but share the tooth's thresholds, have nearly the same luck. With their diffusivity C,

    D ← D − b (C − ⟨C⟩),    b = Cov(D, C)/Var(C) over the replicas.

⟨C⟩ is 1/2 in theory, but no flux may come from theory. So it is measured too, once, with many walkers. Those forget
everything at each turn, and so need no healing: two runs each are enough.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from chemcli.arrays import Array
from chemcli.multiscale.bursts import Bursts
from chemcli.multiscale.growth import WHOLE, growth

_MEANS_STREAM = "anchor"  # only a name for its random numbers, which stored runs must find unchanged
_NO_TIME_LIMIT = 1e3  # mean runs, for two turns
_AT_EACH_TURN = np.array([[_NO_TIME_LIMIT, math.inf, turns] for turns in range(3)])


class Controlled(NamedTuple):
    diffusivity: Array  # by replica and window
    control: Array  # C, likewise
    shared_noise: Array  # by replica: what the error of ⟨C⟩ adds. More walkers in this tooth would not lessen it


class ControlVariate:
    def __init__(self, bursts: Bursts, pairs_for_mean: int) -> None:
        self.bursts = bursts
        self.pairs_for_mean = pairs_for_mean
        self.means: Array | None = None  # each replica's measurement of ⟨C⟩, as a column

    def apply(self, diffusivity: Array, looks: Array, pairs: int) -> Controlled:
        """`looks` are the tooth's own, for walkers that turn at the rate 1."""
        control = growth(self.bursts.run_control(looks, pairs)).diffusivity
        spread = control - control.mean(axis=0)
        coefficient = (spread * diffusivity).sum(axis=0) / (spread**2).sum(axis=0)
        if self.means is None:
            run = self.bursts.run_control(_AT_EACH_TURN, self.pairs_for_mean, _MEANS_STREAM)
            self.means = growth(run).diffusivity[:, [WHOLE]]
        mean = self.means.mean()
        shared_noise = coefficient[WHOLE] * (self.means.ravel() - mean)
        return Controlled(diffusivity - coefficient * (control - mean), control, shared_noise)
