"""Modes φ(e) of the heading: 1 and e on a line, a Fourier series in a plane, and spherical harmonics in a volume.

This is the P_N method of transport theory, where N is the highest degree. The modes are orthonormal in the mean ⟨⟩ over
headings, and the first is 1, so its coefficient is the density. Turns and rotational diffusion favour no direction, and
so only multiply each degree by a number. Swimming along an axis a is the matrix ⟨φ e_a φ⟩, which links modes of even
degree to those of odd degree. Modes that a symmetry of the problem keeps at zero are left out.
"""

from __future__ import annotations

import math
from functools import cached_property, lru_cache

import numpy as np
from scipy.special import eval_chebyt, eval_legendre, lpmv

from chemcli.arrays import TINY, Array
from chemcli.models.swimming import Turn

EVEN, ODD = range(2)  # the parity of a degree
_ROUNDING = 1e-9
_SMALL_ANGLE = 1e-5  # of a central difference, which then has an error of about 1e-10
_TURN_POINTS = 512  # of the quadrature over a turn's random vector
_HALF_RANGE_POINTS = 64  # along each angle, for an integrand with a kink


@lru_cache
def _polar_rule(dimension: int, points: int) -> tuple[Array, Array]:
    """Cosines of the angle with an axis, and their weights, for the mean over headings."""
    if dimension == 3:
        cosines, weights = np.polynomial.legendre.leggauss(points)
        return cosines, weights / 2
    return np.cos((np.arange(points) + 0.5) * math.pi / points), np.full(points, 1 / points)


class Headings:
    def __init__(self, dimension: int, degree: int, active_axes: tuple[int, ...]) -> None:
        """Along any axis that is not active, a heading and its mirror image are equally likely."""
        self.dimension = dimension
        self.highest_degree = degree if dimension > 1 else 1
        self._pole = active_axes[0]
        self._is_axisymmetric = len(active_axes) == 1
        self._orders = self._all_orders()
        self._norms = np.ones(len(self._orders))
        self.points, self.weights = self._quadrature(self.highest_degree + 3)
        values = self.at(self.points)
        self._norms = np.sqrt(values**2 @ self.weights)
        is_kept = np.ones(len(values), bool)
        for axis in set(range(dimension)) - set(active_axes):
            is_kept &= self.is_even_along(axis)
        self._orders = self._orders[is_kept]
        self._norms = self._norms[is_kept]
        self.degrees = self._orders[:, 0]
        self.values = self.at(self.points)
        self.of_parity = [np.flatnonzero(self.degrees % 2 == parity) for parity in (EVEN, ODD)]

    def _all_orders(self) -> Array:
        """Rows of a degree and an order. A negative order stands for a sine."""
        degrees = range(self.highest_degree + 1)
        if self.dimension == 2:
            return np.array([(degree, order) for degree in degrees for order in sorted({degree, -degree})])
        widest = 0 if self._is_axisymmetric else self.highest_degree
        return np.array([(n, order) for n in degrees for order in range(-min(n, widest), min(n, widest) + 1)])

    def _quadrature(self, order: int) -> tuple[Array, Array]:
        """Headings, a row for each axis, and weights. Polynomials of degree below 2 × order are exact."""
        if self.dimension == 1:
            return np.array([[1.0, -1.0]]), np.full(2, 0.5)
        angles = (np.arange(2 * order) + 0.5) * math.pi / order
        if self.dimension == 2:
            return np.array([np.cos(angles), np.sin(angles)]), np.full(angles.size, 1 / angles.size)
        angles = angles[:1] if self._is_axisymmetric else angles
        cosines, weights = _polar_rule(3, order)
        sines = np.sqrt(1 - cosines**2)
        rows = [np.outer(cosines, 1 + 0 * angles), np.outer(sines, np.cos(angles)), np.outer(sines, np.sin(angles))]
        return np.roll(np.reshape(rows, (3, -1)), self._pole, 0), np.repeat(weights / angles.size, angles.size)

    def at(self, headings: Array) -> Array:
        """A row for each mode. `headings` has a row for each axis."""
        degrees, orders = self._orders.T.reshape(2, -1, *[1] * (headings.ndim - 1))
        if self.dimension == 1:
            return np.asarray(headings[0] ** degrees)
        *polar, first, second = np.roll(headings, -self._pole, 0)
        phases = np.abs(orders) * np.arctan2(second, first)
        values = np.where(orders < 0, np.sin(phases), np.cos(phases))
        if polar:
            values = values * lpmv(np.abs(orders), degrees, np.clip(polar[0], -1, 1))
        return np.asarray(values / self._norms.reshape(degrees.shape))

    def is_even_along(self, axis: int) -> Array:
        """For each mode, whether reflecting the heading keeps it. If not, that negates it."""
        mirrored = self.points * np.where(np.arange(self.dimension) == axis, -1, 1)[:, None]
        return np.asarray(np.abs(self.at(mirrored) - self.at(self.points)).max(axis=1) < _ROUNDING)

    def _projected(self, functions: Array) -> Array:
        """⟨φ_i function_j⟩, from the functions' values at `points`."""
        matrix = (self.values * self.weights) @ np.swapaxes(functions, -1, -2)
        return np.where(np.abs(matrix) > _ROUNDING, matrix, 0.0)

    def times(self, factors: Array) -> Array:
        """The matrices that multiply by functions of the heading, whose values at `points` are along the last axis."""
        return self._projected(self.values * factors[..., None, :])

    @cached_property
    def streaming(self) -> Array:
        """⟨φ e_a φ⟩ for each axis."""
        return self.times(self.points)

    @cached_property
    def fastest(self) -> float:
        """The speed of the quickest wave that these modes carry, over the swimming speed."""
        return float(np.linalg.eigvalsh(self.streaming[self._pole]).max())

    def kept_by(self, turn: Turn) -> Array:
        """For each degree, the share that a turn leaves: the mean of its zonal polynomial at the turn's cosine."""
        along, weights = _polar_rule(self.dimension, _TURN_POINTS)
        forward = turn.keep + (turn.scatter - turn.sideways) * along
        cosines = forward / np.maximum(np.sqrt(forward**2 + turn.scatter**2 * (1 - along**2)), TINY)
        zonal = eval_legendre if self.dimension == 3 else eval_chebyt
        return np.asarray(zonal(np.arange(self.highest_degree + 1)[:, None], cosines) @ weights)

    @property
    def laplacian(self) -> Array:
        """The eigenvalue of −Δ_e for each degree."""
        degrees = np.arange(self.highest_degree + 1)
        return degrees * (degrees + self.dimension - 2)

    def _derivative(self, tangents: Array) -> Array:
        """⟨φ_i tangent·∇_e φ_j⟩."""
        moved = [self.points + sign * _SMALL_ANGLE * tangents for sign in (1, -1)]
        ahead, behind = (self.at(each / np.linalg.norm(each, axis=0)) for each in moved)
        return self._projected((ahead - behind) / (2 * _SMALL_ANGLE))

    @cached_property
    def rotation(self) -> Array:
        """The change of p in unit time, for unit angular velocity about each of the three axes."""
        points = np.pad(self.points, ((0, 3 - self.dimension), (0, 0)))
        tangents = [np.cross(axis, points, axis=0)[: self.dimension] for axis in np.eye(3)]
        return np.array([-self._derivative(each) for each in tangents])

    @cached_property
    def curvature(self) -> Array:
        """⟨φ (1 − μ²) ∂φ/∂μ⟩, for μ = e_x. On shells a straight path turns toward the radius, at this over r."""
        return self._derivative(np.eye(self.dimension)[:, :1] - self.points[0] * self.points)

    def through_mirror(self, normals: Array) -> Array:
        """⟨φ (e·n) (1 + R)/2 φ⟩ for each normal n, where R reflects the heading: the flux at a reflecting wall."""
        outward = normals @ self.points
        reflected = self.points[:, None] - 2 * normals.T[:, :, None] * outward
        return self._projected((self.values + self.at(reflected).swapaxes(0, 1)) * outward[:, None] / 2)

    def wall_resistance(self, axis: int) -> Array:
        """A B⁻¹ A among odd modes, with B = ⟨φ |e_a| φ⟩ among even ones.

        Nothing enters by an absorbing wall (Marshak).
        """
        points, weights = self._quadrature(_HALF_RANGE_POINTS)
        even, odd = self.of_parity
        values = self.at(points)[even]
        leaving = (values * weights * np.abs(points[axis])) @ values.T
        streaming = self.streaming[axis][np.ix_(even, odd)]
        return np.asarray(streaming.T @ np.linalg.solve(leaving, streaming))


headings_for = lru_cache(32)(Headings)
