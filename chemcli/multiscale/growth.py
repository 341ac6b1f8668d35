"""From the moments of walkers' displacements to the rates at which they grow.

Between two looks, with ⟨·⟩ the mean over walkers, x the displacement and t the time,

    v = Δ⟨x⟩ / Δ⟨t⟩,    2D = Δ Var(x − vt) / Δ⟨t⟩.

At a fixed time these are the definitions. Walkers that are looked at when they reach a hazard have different t, but by
renewal theory the same formulas give the same rates. Displacements are divided by the speed s, so v is in units of s
and D in units of s².

Both are ratios and squares of means. Each is made linear in one replica's means, about the mean of all, so that the
replicas' values average to the whole tooth's, and their spread is its standard error.
"""

from __future__ import annotations

from typing import NamedTuple

from chemcli.arrays import Array
from chemcli.multiscale.antithetic import TT, XT, XX, T, X

# The windows, and the looks at which each starts and stops.
WHOLE, FIRST_HALF, SECOND_HALF = range(3)
_STARTS = [0, 0, 1]
_STOPS = [2, 1, 2]


class Growth(NamedTuple):
    """A row for each replica, and a column for each window."""

    drift: Array
    diffusivity: Array
    place: Array  # ⟨x⟩ in mid-window
    variance: Array  # likewise


def growth(averages: Array) -> Growth:
    """`averages` are by replica, look and quantity."""
    x = averages[..., X]
    t = averages[..., T]
    drift = _rate(x, t)
    v = drift[:, WHOLE].mean()
    excess = x - v * t
    squares = averages[..., XX] - 2 * v * averages[..., XT] + v**2 * averages[..., TT]
    overall = excess.mean(axis=0)
    variance = squares - overall * (2 * excess - overall)  # the tangent to excess² at its overall mean
    return Growth(drift, _rate(variance, t) / 2, _mid_window(x), _mid_window(variance))


def _rate(values: Array, times: Array) -> Array:
    change = values[:, _STOPS] - values[:, _STARTS]
    span = times[:, _STOPS] - times[:, _STARTS]
    overall = change.mean(axis=0) / span.mean(axis=0)
    return overall + (change - overall * span) / span.mean(axis=0)


def _mid_window(values: Array) -> Array:
    return (values[:, _STARTS] + values[:, _STOPS]) / 2
