"""A walker given by three plain functions of its internal variables y, the signal S and its parameters p:

    y = adapted(S, p) at rest,    y′ = dynamics(y, S, p),    γ = turning_rate(y, S, slope, p).

Users define their own walkers so, and a built-in model that needs no tuned flight can too. Nothing is known of such
a model but what trying these functions shows.
"""

from __future__ import annotations

import dis
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from chemcli.arrays import TINY, Array
from chemcli.config.settings import ModelSettings
from chemcli.errors import Complaint, InputError, RunError
from chemcli.models import user_code
from chemcli.models.base import FIRST_DOMAIN_SHARE, CellModel, Motion
from chemcli.models.parameters import with_overrides
from chemcli.models.user_code import UserCode, blamed_on, line_of

_FLIGHT_COST = 40e-9
_GENTLE_SPREAD = 0.125  # of γ
_SLOWEST_TURNING = 1e-3  # stands in for a rate of zero, wherever a time scale is taken from the rate
_SLOWEST_RELAXATION = 1e-4  # likewise for a variable that never relaxes
_SHARE_OF_RELAXATION = 0.3  # that one Runge–Kutta step may span


class Probe(NamedTuple):
    state: Array
    change: Array  # of the state, in unit time
    rate: float


@dataclass(frozen=True)
class UserModel(CellModel):
    s: float
    code: UserCode
    parameters: Any
    states: int = 0
    max_step: float | None = None

    @property
    def senses_level(self) -> bool:
        """Whether it has a state, or its turning rate so much as mentions S."""
        return self.states > 0 or self._rate_mentions("S")

    @cached_property
    def senses_slope(self) -> bool:
        return not self.states or self._rate_mentions("slope")

    def _rate_mentions(self, argument: str) -> bool:
        rate = self.code.turning_rate.__code__
        own_name = rate.co_varnames[user_code.SIGNATURES["turning_rate"].index(argument)]
        names = (op.argval if isinstance(op.argval, tuple) else (op.argval,) for op in dis.get_instructions(rate))
        return any(own_name in used for used in names)

    def adapted(self, sensed: Array) -> Array:
        if self.code.adapted is None:
            return np.empty((0, sensed.size))
        levels, index = np.unique(sensed, return_inverse=True)
        with blamed_on(self.code.file, "in adapted"):
            return np.array([self.code.adapted(float(level), self.parameters) for level in levels], float)[index].T

    def resting_rate(self, level: float) -> float:
        return max(self.probe(level, 0.0).rate, _SLOWEST_TURNING)

    def slope_response(self, level: float, slope: float) -> float:
        resting = self.resting_rate(level)
        return max(abs(self.probe(level, along).rate / resting - 1) for along in (slope, -slope))

    def gentle_trend(self, level: float, memory: float) -> float:
        """In a steady rise of S the state lags its adapted value by J⁻² ∂y′/∂S times that trend, for the Jacobian J."""
        jacobian, gradient = self.linearized(level)
        resting = self.probe(level, 0.0)
        rise = 1e-6 * max(abs(level), 1e-3)
        push = (self.probe(level + rise, 0.0, tuple(resting.state)).change - resting.change) / rise
        inverse = np.linalg.pinv(jacobian)
        return _GENTLE_SPREAD * self.resting_rate(level) / max(abs(float(gradient @ inverse @ inverse @ push)), TINY)

    def responses(self, level: Array, slope: Array) -> Array:
        """The resting rate, and how the rate and the dynamics answer the slope and a small rise of the level."""
        rise = 1e-4 * np.ptp(level)
        columns = []
        for here, steepness in zip(level.tolist(), slope.tolist(), strict=True):
            resting = self.probe(here, 0.0)
            disturbed = self.probe(here + rise, steepness, tuple(resting.state))
            columns.append([resting.rate, disturbed.rate - resting.rate, *disturbed.change])
        return np.array(columns).T

    def nudges(self, level: float, duration: float) -> Array:
        if not self.states:
            return np.empty(0)
        jacobian, gradient = self.linearized(level)
        resting = self.probe(level, 0.0)
        # A variable acts on the rate directly, and through the other variables for as long as that lasts.
        lasts = min(duration, 1 / max(np.abs(jacobian).max(), 1e-12))
        effect = np.abs(gradient) + np.abs(gradient @ jacobian) * lasts
        by_effect = 0.05 * resting.rate / np.maximum(effect, TINY)
        return np.asarray(np.minimum(by_effect, 0.05 * np.maximum(np.abs(resting.state), 1)))

    def motion(self, levels: Array, micro_dt: float | None) -> Motion:
        typical = [float(level) for level in np.linspace(levels.min(), levels.max(), 5)]
        relaxation_rates = np.concatenate([np.linalg.eigvals(self.linearized(level)[0]) for level in typical])
        adapted_rate = self.resting_rate(typical[len(typical) // 2])
        slowest = max(np.abs(relaxation_rates.real).min(initial=math.inf), _SLOWEST_RELAXATION)
        fastest = np.abs(relaxation_rates).max(initial=0)
        step = self.max_step or 1 / max(adapted_rate, fastest / _SHARE_OF_RELAXATION)
        return Motion(
            "runge_kutta",
            step,
            tuple(self.parameters),
            _FLIGHT_COST,
            memory=float(1 / slowest),
            adapted_rate=adapted_rate,
            code=self.code,
            domain_share=FIRST_DOMAIN_SHARE,
            quickest=float(1 / max(fastest, _SLOWEST_RELAXATION)),
        )

    def complaints(self, level: Array, steepest: float) -> Iterator[Complaint]:
        """A fault in the user's functions raises here, with their own file and line."""
        for value in np.linspace(level.min(), level.max(), 9):
            for slope in (-steepest, 0.0, steepest):
                self.probe(float(value), float(slope))
        return iter(())

    def failure(self) -> RunError:
        remedy = "correct the model there, or lower model.max_step if its dynamics are stiff"
        return RunError(f"{line_of(self.code.turning_rate)}: the turning rate became huge or not a number; {remedy}")

    def probe(self, level: float, slope: float, state: tuple[float, ...] | None = None) -> Probe:
        """The functions, run as plain Python, at the adapted state unless another is given."""
        code = self.code
        p = self.parameters
        with blamed_on(code.file, f"at S = {level:g}"), np.errstate(all="ignore"):
            y: tuple[float, ...] = ()
            change = y
            if code.adapted and code.dynamics:
                y = state or _numbers(code.adapted, code.adapted(level, p), level, None)
                change = _numbers(code.dynamics, code.dynamics(y, level, p), level, len(y))
            (rate,) = _numbers(code.turning_rate, (code.turning_rate(y, level, slope, p),), level, 1)
        return Probe(np.array(y), np.array(change), rate)

    def linearized(self, level: float) -> tuple[Array, Array]:
        """About the adapted state: the Jacobian of the dynamics, and the gradient of the turning rate."""
        y = self.probe(level, 0.0).state
        jacobian = np.zeros((y.size, y.size))
        gradient = np.zeros(y.size)
        for i, nudge in enumerate(np.diag(1e-6 * np.maximum(np.abs(y), 1e-3))):
            up = self.probe(level, 0.0, tuple(y + nudge))
            down = self.probe(level, 0.0, tuple(y - nudge))
            jacobian[:, i] = (up.change - down.change) / (2 * nudge[i])
            gradient[i] = (up.rate - down.rate) / (2 * nudge[i])
        return jacobian, gradient


def _numbers(function: Callable[..., Any], result: Any, level: float, count: int | None) -> Any:
    name = function.__name__
    place = line_of(function)
    if not isinstance(result, tuple) or not result or len(result) != (count or len(result)):
        size = "one number" if count is None else f"{count} number(s), one"
        raise InputError(f"{name} must return a tuple of {size} for each variable, as in `return (m,)`", place=place)
    try:
        numbers = tuple(float(value) for value in result)
    except (TypeError, ValueError):
        raise InputError(f"{name} returns something that is not a number; return one", place=place) from None
    if not all(map(math.isfinite, numbers)):
        raise InputError(f"{name} returns {numbers} at S = {level:g}; make it finite there", place=place)
    return numbers


def from_code(code: UserCode, settings: ModelSettings, level: float) -> CellModel:
    values = with_overrides(dict(code.defaults), settings.parameters)
    parameters = code.parameter_type(*(values.values() or (0.0,)))
    model = UserModel(settings.s, code, parameters, max_step=settings.max_step)
    return replace(model, states=model.probe(level, 0.0).state.size)


def code_of(settings: ModelSettings) -> UserCode:
    return user_code.from_module(str(settings.module)) if settings.file is None else user_code.from_file(settings.file)


def build(settings: ModelSettings, level: float) -> CellModel:
    return from_code(code_of(settings), settings, level)
