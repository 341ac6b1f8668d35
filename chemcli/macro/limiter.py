"""Suresh and Huynh's monotonicity-preserving bounds on the density that a drift carries through an edge.

A fifth-order value oscillates at a front. Simple limiters cure that, but flatten smooth peaks too. These bounds are
widened by the local curvature wherever neighbouring cells agree on it, which they do at a peak and not at a front.
"""

from __future__ import annotations

from chemcli.compiled.jit import inlined

_STEEPEST = 4  # their α: the value may pass its own cell's by this many times the upstream difference


@inlined
def _minmod(a: float, b: float) -> float:
    """The one nearer zero, or zero if their signs differ."""
    return max(0.0, min(a, b)) + min(0.0, max(a, b))


@inlined
def _agreed_curvature(one: float, other: float) -> float:
    """Zero unless two cells' curvatures are within a factor of four."""
    return _minmod(_minmod(4 * one - other, 4 * other - one), _minmod(one, other))


@inlined
def bounded(value: float, far: float, behind: float, own: float, ahead: float, beyond: float) -> float:
    """The five averages are in the order of the flow, and `value` is at the edge between `own` and `ahead`."""
    if (value - own) * (value - own - _minmod(ahead - own, _STEEPEST * (own - behind))) <= 0:
        return value  # it is monotone as it stands
    curvature = behind - 2 * own + ahead
    curvature_ahead = _agreed_curvature(curvature, own - 2 * ahead + beyond)
    curvature_behind = _agreed_curvature(curvature, far - 2 * behind + own)
    steep = own + _STEEPEST * (own - behind)
    between = (own + ahead - curvature_ahead) / 2
    curved = own + (own - behind) / 2 + 4 / 3 * curvature_behind
    low = max(min(own, min(ahead, between)), min(own, min(steep, curved)))
    high = min(max(own, max(ahead, between)), max(own, max(steep, curved)))
    return value + _minmod(low - value, high - value)
