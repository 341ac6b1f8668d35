"""Birth and death. Each cell divides at the rate b and dies at the rate d, so the density has the source (b − d) N.

Both may depend on the density N, the signal S, the place and the time. A newborn has its mother's place, speed and
internal state, and a random heading.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from chemcli.arrays import Array
from chemcli.config.terms import NUMBER, Term, evaluate, partial
from chemcli.errors import RunError

MOST_GROWTH = 1e30  # times the first density. One cell would by then have become all the bacteria on Earth
SPARSEST = 1e-6  # of the first density, where a rate is probed in place of N = 0, at which it need not be finite
Values = Mapping[str, Array | float]


@dataclass(frozen=True)
class Growth:
    birth: Term
    death: Term

    @cached_property
    def variables(self) -> set[str]:
        return self.birth.variables | self.death.variables

    @cached_property
    def _crowding(self) -> Term:
        return partial(self.birth - self.death, "N")

    def rates(self, values: Values) -> Array:
        """A row of b and a row of d."""
        shape = np.shape(values["N"])
        rates = (self.birth, self.death)
        return np.array(
            [evaluate(rate, values) if rate.operation != NUMBER else np.full(shape, rate.number) for rate in rates]
        )

    def crowding(self, values: Values) -> Array:
        """∂(b − d)/∂N."""
        return np.nan_to_num(evaluate(self._crowding, values), posinf=0, neginf=0)


class BadGrowth(RunError):
    """The rates are at fault, so no other means would do better."""


def bad_rate(key: str, rate: float, when: str) -> BadGrowth:
    if np.isnan(rate) or rate > 0:
        return BadGrowth(f"{key} is not finite at {when}; change it so that it is finite for every N and S")
    return BadGrowth(
        f"{key} is negative at {when}; a rate is at least 0. Write r*(1 - N/K) as birth: r and death: r*N/K, or use max"
    )


def without_bound(when: str) -> BadGrowth:
    return BadGrowth(
        f"the population grows without bound by {when}; the earlier saves are kept. End sooner, or let growth.death "
        "rise with N"
    )
