"""How long an interval may be, for a given signal, flow or rate of growth that changes in time."""

from __future__ import annotations

import math

import numpy as np

from chemcli.config.terms import Term, evaluate
from chemcli.macro.box.sampling import Sampled
from chemcli.problem.hidden_features import longest_step
from chemcli.problem.pacing import Pacing

_SHORTEST_CHORD = 0.01  # mean runs, below which a given signal is not followed more closely
# The largest departure from a chord is at one place and one moment, and the density feels far less than that. This only
# sets the first intervals, whose real error is then measured.
_WORST_OVER_USUAL = 8


def changing_terms(pacing: Pacing) -> list[Term]:
    return [term for term in pacing.surveyed if "t" in term.variables]


def followed_interval(sampled: Sampled, time: float, longest: float, error: float) -> float:
    """The longest from this time, over which each formula is linear to within this relative error."""
    terms = changing_terms(sampled.pacing)
    if not terms:
        return longest
    interval = min(longest, longest_step(sampled.pacing, time))
    while interval > _SHORTEST_CHORD and not all(_is_linear(sampled, term, time, interval, error) for term in terms):
        interval /= 2
    return interval


def _is_linear(sampled: Sampled, term: Term, time: float, duration: float, error: float) -> bool:
    """The state follows the sensed signal. Any other term is held over an interval, so must also change little."""
    pacing = sampled.pacing
    model = pacing.habitat.model
    place = pacing.habitat.box.named(sampled.mesh.centroids.T)
    times = time + duration * np.array([[0], [0.5], [1]])
    first, middle, last = np.nan_to_num(evaluate(term, place | {"t": times}), posinf=0, neginf=0)
    scale = pacing.landscapes(term, math.nextafter(time, math.inf))[-1].range
    is_followed = term is pacing.sensed and model.states
    if is_followed and not model.senses_level:
        scale = min(scale, 1.0)  # the built-in models sense in units of which one changes γ severalfold
    if np.abs(middle - (first + last) / 2).max() > _WORST_OVER_USUAL * error * scale:
        return False
    return bool(is_followed or np.abs(last - first).max() <= math.sqrt(error) * scale)
