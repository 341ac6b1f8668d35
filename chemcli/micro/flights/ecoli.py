"""The flight of E. coli, by Taylor series in the time τ flown. The symbols are those of `models/ecoli.py`.

In a sensed signal that rises at the rate r, the free energy F, the activity a and the turning rate γ obey

    F′ = r + feedback (a − a_rest),    a′ = −a (1 − a) F′,    γ′ = −H (1 − a) F′ γ.

The right sides are polynomials, so each coefficient of a series follows from the earlier ones by a few products. The
exponentials and the logarithm are needed once a flight, where a Runge–Kutta step needs them at four stages.
"""

from __future__ import annotations

from chemcli.arrays import TINY, Array
from chemcli.compiled.jit import inlined
from chemcli.compiled.lane_math import exp, log
from chemcli.compiled.lanes import Lanes, load, splat, store, where
from chemcli.micro.flights import Flight, Pair, Walker, ramp_over

FEEDBACK, RESTING_ACTIVITY, LOG_RESTING_ACTIVITY, HILL = range(4)  # the parameters
# The most that ln γ, or 2F, may change in one flight. The series then misses under 2e-4 of the hazard.
_LARGEST_CHANGE = 0.6
_NEWTON_STEPS = 2  # from a first guess that is good to 3%, they reach 1e-7
_LARGEST_ENERGY = 600.0  # keeps exp F finite; the activity is zero long before
Series = tuple[Lanes, Lanes, Lanes, Lanes]  # γ(τ)/γ(0) = 1 + c1 τ + c2 τ² + c3 τ³ + c4 τ⁴


@inlined
def _growth(series: Series, time: Lanes) -> Lanes:
    """γ over its first value."""
    c1, c2, c3, c4 = series
    return 1 + time * (c1 + time * (c2 + time * (c3 + time * c4)))


@inlined
def _integral(series: Series, time: Lanes) -> Lanes:
    """The hazard over the first γ."""
    c1, c2, c3, c4 = series
    return time * (1 + time * (c1 * (1 / 2) + time * (c2 * (1 / 3) + time * (c3 * (1 / 4) + time * c4 * (1 / 5)))))


@inlined
def fly(walker: Walker, work: Array, io: Array, levels: Pair, slopes: Pair, span: Lanes, threshold: Lanes) -> Flight:
    feedback = walker.parameters[FEEDBACK]
    hill = walker.parameters[HILL]
    first_level = levels[0]
    ramp = ramp_over(levels, span)
    methylation = load(work, 0)
    inverse_activity = 1 + exp(min(first_level - methylation, _LARGEST_ENERGY))
    first_rate = exp((log(inverse_activity) + walker.parameters[LOG_RESTING_ACTIVITY]) * -hill)

    # The coefficients of τ⁰, τ¹ and τ² in a and in F′.
    a0 = 1 / inverse_activity
    inactive = 1 - a0
    restoring = (a0 - walker.parameters[RESTING_ACTIVITY]) * feedback
    f0 = ramp + restoring
    a1 = -(a0 * inactive * f0)
    f1 = a1 * feedback
    a2 = (a0 * inactive * f1 + a1 * (inactive - a0) * f0) * -0.5
    f2 = a2 * feedback
    # Those of γ′/γ, and from them those of γ.
    g0 = inactive * f0 * -hill
    g1 = (inactive * f1 - a1 * f0) * -hill
    g2 = (inactive * f2 - a1 * f1 - a2 * f0) * -hill
    c2 = (g1 + g0 * g0) * (1 / 2)
    c3 = (g2 + g1 * g0 + g0 * c2) * (1 / 3)
    c4 = (g2 * g0 + g1 * c2 + g0 * c3) * (1 / 4)
    series = (g0, c2, c3, c4)

    span = min(span, _LARGEST_CHANGE / (max(abs(g0), abs(f0) * 2) + TINY))
    reach = _integral(series, span)
    turned = first_rate * reach > threshold
    wanted = where(turned, threshold / first_rate, reach)
    flown = wanted / (1 + g0 * wanted * 0.5)
    for _ in range(_NEWTON_STEPS):
        flown = flown - (_integral(series, flown) - wanted) / _growth(series, flown)
    flown = where(turned, min(flown, span), span)

    store(work, 0, methylation - flown * (restoring + flown * (f1 * (1 / 2) + flown * f2 * (1 / 3))))
    not_a_number = first_rate * 0.0  # so that a signal outside the model's range is heard of
    return flown, where(turned, 0.0, threshold - first_rate * reach), turned, splat(0.0), not_a_number
