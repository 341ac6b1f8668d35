"""The drift–diffusion limit of swimmers, for weak gradients and short runs (Erban and Othmer, 2004 and 2005).

With one kind of turn, of mean cosine α, a heading is forgotten at the rate k = 1 − α + (d − 1) D_r, and

    D = s²/(dk),    v = (1 − α) s R ∇g/(dk),

where g is the sensed signal. R is 1 for directional cells, and s t_a/((1 + k t_a)(1 + k t_e)) for bacteria. Turns that
alternate are averaged over, and time spent in tumbles is lost to both v and D. Pillars slow both by Rayleigh's factor.
A flow only carries the cells.
"""

from __future__ import annotations

import numpy as np

from chemcli.macro.box.law import MEAN, BoxLaw, Surroundings, Transport
from chemcli.problem.habitat import Habitat


class KnownLaw(BoxLaw):
    def __init__(self, habitat: Habitat) -> None:
        assert habitat.model.limit is not None
        self.habitat = habitat
        self.limit = habitat.model.limit
        pillars = habitat.fluid.pillars
        dimension = habitat.box.dimension
        hindrance = [pillars.hindrance if pillars and axis < 2 else 1.0 for axis in range(dimension)]
        self.mobility = habitat.swimming.swimming_share(1.0) / dimension / np.array(hindrance)

    def at(self, local: Surroundings, member: int = MEAN) -> Transport:
        swimming = self.habitat.swimming
        speed = self.habitat.model.s * local.speed
        times = swimming.persistence_times(1.0)
        lost_by_a_turn = times - np.array(swimming.cosines) * times[::-1]
        # Looking back, a cell meets the other kind of turn first.
        response = self.limit.rate_response(lambda fading: swimming.persistence_times(1.0, fading)[::-1], local.speed)
        drift = speed * (lost_by_a_turn * response).mean() * self.mobility * local.slope
        tensor = np.diag(speed**2 * times.mean() * self.mobility)
        return Transport(drift, np.broadcast_to(tensor, (len(drift), *tensor.shape)))
