"""Functions of position and time: the paper's hat, a formula, or a curve through samples."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np

from chemcli.arrays import Array
from chemcli.config.expressions import Expression, parse_expression
from chemcli.config.terms import Term, constant, from_expression


class Jet(NamedTuple):
    level: Array
    slope: Array
    curvature: Array


class Profile(ABC):
    varies = False  # whether it depends on time

    @abstractmethod
    def jet(self, x: Array, time: Any = 0.0) -> Jet:
        """The value and its first two derivatives in x."""

    def value(self, x: Array, time: Any = 0.0) -> Array:
        return self.jet(x, time).level

    def trend(self, x: Array, time: Any = 0.0) -> Array:
        """The derivative in time."""
        return np.zeros(np.shape(x))

    def jet_in_time(self, x: Array, time: Any) -> tuple[Array, Array, Array]:
        """The value and its first two derivatives in time."""
        return self.value(x, time), np.zeros(np.shape(x)), np.zeros(np.shape(x))

    @property
    def knots(self) -> Array:
        """Places between which it is smooth, if it has any."""
        return np.empty(0)


class Hat(Profile):
    """The paper's test family. On a domain other than [0, 2] it is stretched, and keeps its slopes."""

    def __init__(self, alpha: float, length: float) -> None:
        self.alpha = alpha
        self.stretch = length / 2

    def jet(self, x: Array, time: Any = 0.0) -> Jet:
        level, rise, fall = self._shape(x)
        side = np.where(np.asarray(x) <= self.stretch, self.alpha, -self.alpha)
        bending = 5.0 * ((rise > 0) & (rise < 1)) - 5.0 * ((fall > 0) & (fall < 1))
        return Jet(level, side * (rise - fall), self.alpha * bending / self.stretch)

    def value(self, x: Array, time: Any = 0.0) -> Array:
        level, _, _ = self._shape(x)
        return level

    def term(self) -> Term:
        """The same, as a formula in x."""
        fifths = "5*min(x/L, 2 - x/L)"
        rise, middle, fall = (f"min(max({fifths} - {start}, 0), {top})" for start, top in ((1, 1), (2, 2), (3, 1)))
        height = parse_expression(f"({rise}^2 + 2*{middle} - {fall}^2)/10", ("x", "L"))
        return from_expression(height, {"x": Term("x"), "L": constant(self.stretch)}) * (self.alpha * self.stretch)

    def _shape(self, x: Array) -> tuple[Array, Array, Array]:
        """The level, and how much of the slope's rise and of its fall lie behind x."""
        u = np.asarray(x) / self.stretch
        # In fifths from the nearer wall: flat to 1, the slope rises to 2, stays to 3, and falls to nothing at 4.
        fifths = 5 * np.minimum(u, 2 - u)
        rise = np.clip(fifths - 1, 0, 1)
        fall = np.clip(fifths - 3, 0, 1)
        height = (rise**2 + 2 * np.clip(fifths - 2, 0, 2) - fall**2) / 10
        return self.alpha * self.stretch * height, rise, fall


class Formula(Profile):
    def __init__(self, expression: Expression, length: float, clock: float = 1.0) -> None:
        self.expression = expression
        self.length = length
        self.clock = clock
        self.varies = expression.uses("t")

    def _along(self, variable: str | None, x: Array, time: Any) -> tuple[Array, Array, Array]:
        return self.expression.jet({"x": x, "t": time * self.clock, "L": self.length}, variable)

    def jet(self, x: Array, time: Any = 0.0) -> Jet:
        return Jet(*self._along("x", x, time))

    def value(self, x: Array, time: Any = 0.0) -> Array:
        value, _, _ = self._along(None, x, time)
        return value

    def trend(self, x: Array, time: Any = 0.0) -> Array:
        _, trend, _ = self.jet_in_time(x, time)
        return trend

    def jet_in_time(self, x: Array, time: Any) -> tuple[Array, Array, Array]:
        value, first, second = self._along("t", x, time)
        return value, first * self.clock, second * self.clock**2


class Curve(Profile):
    """A piecewise cubic from scipy."""

    def __init__(self, cubic: Any) -> None:
        self.cubic = cubic

    @property
    def knots(self) -> Array:
        return np.asarray(self.cubic.x)

    def jet(self, x: Array, time: Any = 0.0) -> Jet:
        return Jet(self.cubic(x), self.cubic(x, 1), self.cubic(x, 2))

    def value(self, x: Array, time: Any = 0.0) -> Array:
        return np.asarray(self.cubic(x))
