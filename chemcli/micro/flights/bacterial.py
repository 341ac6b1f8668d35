"""The flight of the paper's bacteria. In a sensed signal that rises at the rate r, their linear equations give

    γ(τ) = 1 − y1(τ) = steady + slow exp(−τ/t_a) + fast exp(−τ/t_e),    steady = 1 − r t_a,

so the state and the hazard are exact. Newton's method, kept within a bracket, finds the time of the turn. Where γ
would be negative it counts as zero.
"""

from __future__ import annotations

from typing import NamedTuple

from chemcli.arrays import Array
from chemcli.compiled.jit import inlined
from chemcli.compiled.lane_math import exp, log
from chemcli.compiled.lanes import WIDTH, Lanes, any_lane, load, splat, store, where
from chemcli.micro.flights import Flight, Pair, Walker, ramp_over

T_A, T_E = range(2)  # the parameters
EXCITATION, ADAPTATION = 0, WIDTH  # where y1 and y2 are in `work`
_BISECTIONS = 6  # before a secant finds the zero of γ. The hazard is stationary there, so this is plenty
_MOST_NEWTON_STEPS = 40
_HAZARD_TOLERANCE = 1e-8
_SHORTEST_CUT = 1e-4  # a step is not cut at an extremum nearer than this, or a walker could never pass it


class RateLaw(NamedTuple):
    steady: Lanes
    slow: Lanes
    fast: Lanes
    t_a: float
    t_e: float


class Moment(NamedTuple):
    rate: Lanes
    hazard: Lanes
    slow_decay: Lanes
    fast_decay: Lanes


@inlined
def _at(law: RateLaw, time: Lanes) -> Moment:
    slow_decay = exp(time * (-1 / law.t_a))
    fast_decay = exp(time * (-1 / law.t_e))
    rate = law.steady + law.slow * slow_decay + law.fast * fast_decay
    hazard = law.steady * time + law.slow * law.t_a * (1 - slow_decay) + law.fast * law.t_e * (1 - fast_decay)
    return Moment(rate, hazard, slow_decay, fast_decay)


@inlined
def _positive_part(law: RateLaw, span: Lanes, may_be_negative: Lanes) -> tuple[Lanes, Lanes, Lanes]:
    """Cut the step at γ's one extremum. Returns its new length, and when γ begins and ends being positive."""
    extremum = log(-(law.fast * law.t_a) / (law.slow * law.t_e)) * (1 / (1 / law.t_e - 1 / law.t_a))
    span = where(may_be_negative & (extremum > _SHORTEST_CUT) & (extremum < span), extremum, span)
    low = splat(0.0)
    high = span
    at_low = law.steady + law.slow + law.fast
    at_high = _at(law, span).rate
    rises = (at_low < 0) & (at_high > 0)
    falls = (at_low >= 0) & (at_high < 0)
    never = (at_low < 0) & ~rises
    zero = low
    if any_lane(rises | falls):
        for _ in range(_BISECTIONS):
            middle = (low + high) * 0.5
            value = _at(law, middle).rate
            before_zero = (value < 0) ^ ~rises
            low = where(before_zero, middle, low)
            at_low = where(before_zero, value, at_low)
            high = where(before_zero, high, middle)
            at_high = where(before_zero, at_high, value)
        zero = low + (high - low) * at_low / (at_low - at_high)
    return span, where(rises, zero, 0.0), where(falls, zero, where(never, 0.0, span))


@inlined
def fly(walker: Walker, work: Array, io: Array, levels: Pair, slopes: Pair, span: Lanes, threshold: Lanes) -> Flight:
    t_a = walker.parameters[T_A]
    t_e = walker.parameters[T_E]
    first_level = levels[0]
    ramp = ramp_over(levels, span)
    settled = ramp * t_a  # where y1 and g − y2 are heading
    lag = first_level - load(work, ADAPTATION) - settled
    slow_part = lag * (t_a / (t_a - t_e))
    fast_part = load(work, EXCITATION) - settled - slow_part
    law = RateLaw(1 - settled, -slow_part, -fast_part, t_a, t_e)

    # The hazard grows only between `begin` and `end`, where γ is positive.
    begin = splat(0.0)
    end = span
    hazard_at_begin = splat(0.0)
    moment = _at(law, span)
    hazard_at_end = moment.hazard
    lowest = law.steady + min(law.slow, law.slow * moment.slow_decay) + min(law.fast, law.fast * moment.fast_decay)
    if any_lane(lowest < 0):
        span, begin, end = _positive_part(law, span, lowest < 0)
        hazard_at_begin = _at(law, begin).hazard
        hazard_at_end = _at(law, end).hazard
    available = hazard_at_end - hazard_at_begin
    turned = (available > threshold) & (span > 0)

    low = begin
    high = end
    flown = where(turned, begin + (end - begin) * threshold / available, span)
    for attempt in range(_MOST_NEWTON_STEPS):
        moment = _at(law, flown)
        miss = where(turned, moment.hazard - hazard_at_begin - threshold, 0.0)
        # The first correction is never skipped: in a weak gradient it is as large as the whole response.
        allowed = _HAZARD_TOLERANCE if attempt else 0.0
        if attempt == _MOST_NEWTON_STEPS - 1 or not any_lane(abs(miss) > allowed):
            break
        low = where(miss < 0, flown, low)
        high = where(miss > 0, flown, high)
        guess = flown - miss / max(moment.rate, 1e-12)
        flown = where(turned, where((guess >= low) & (guess <= high), guess, (low + high) * 0.5), span)

    store(work, EXCITATION, settled + slow_part * moment.slow_decay + fast_part * moment.fast_decay)
    store(work, ADAPTATION, first_level + ramp * flown - (settled + lag * moment.slow_decay))
    clamped = flown - (min(flown, end) - begin)
    return flown, where(turned, 0.0, threshold - available), turned, clamped, splat(0.0)
