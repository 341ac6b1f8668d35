"""The kinetic equation of right- and left-movers, solved with no walkers and no code from the package.

A cell has at most one internal variable z, the sensed signal g(S) less what the cell has adapted to. With
ρ = right + left and j = right − left, both functions of x and z,

    ρ_t + s j_x + ((R + g_t) ρ + s g_x j)_z = 0,
    j_t + s ρ_x + ((R + g_t) j + s g_x ρ)_z = −(γ₊ + γ₋) j − (γ₊ − γ₋) ρ,

where R(z) is the adaptation and γ± are the turning rates. The mesh in x is staggered, z is collocated at Chebyshev
points, and time is stepped by BDF2. Two resolutions give a Richardson extrapolation and its accuracy.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.linalg import solve_banded


@dataclass
class Kinetics:
    s: float
    signal: Callable  # of x and t, on [0, 1]
    initial: Callable
    rates: Callable  # of z, S and S′: γ₊ and γ₋
    sensed: Callable = lambda level: level
    adaptation: Callable | None = None  # R(z); None for a cell without state
    z_range: float = 0.0
    field: dict | None = None  # diffusion, consumption and half_saturation


def _chebyshev(count, half_width):
    """Nodes, the middle one at zero, and the matrix that differentiates the polynomial through them."""
    if count == 1:
        return np.zeros(1), np.zeros((1, 1))
    z = half_width * np.cos(np.pi * np.arange(count) / (count - 1))
    weights = np.r_[2, np.ones(count - 2), 2] * (-1.0) ** np.arange(count)
    matrix = np.outer(weights, 1 / weights) / (z[:, None] - z + np.eye(count))
    return z, matrix - np.diag(matrix.sum(axis=1))


def _solve_blocks(lower, diagonal, upper, right_side):
    cells, size, _ = diagonal.shape
    band = 2 * size - 1
    packed = np.zeros((2 * band + 1, cells, size))
    row, column = np.indices((size, size))
    packed[band + row - column, :, column] = diagonal.transpose(1, 2, 0)
    packed[band + size + row - column, :-1, column] = lower.transpose(1, 2, 0)
    packed[band - size + row - column, 1:, column] = upper.transpose(1, 2, 0)
    packed = packed.reshape(2 * band + 1, -1)
    return solve_banded((band, band), packed, right_side.ravel(), check_finite=False).reshape(cells, size)


def _solve(problem, times, cells, steps, nodes):
    """The cumulative density at the mesh's edges, at each time."""
    s = problem.s
    even = np.linspace(0, 1, cells + 1)
    edges = even - 0.8 * np.sin(2 * np.pi * even) / (2 * np.pi)  # crowded toward the walls, where layers form
    x, widths = (edges[1:] + edges[:-1]) / 2, np.diff(edges)
    gaps = np.diff(x)
    z, derivative = _chebyshev(nodes if problem.adaptation else 1, problem.z_range)
    push, one = derivative.T, np.eye(z.size)  # acts on masses at the nodes
    adaptation = problem.adaptation(z) if problem.adaptation else 0 * z

    def at_faces(values):
        return (values[1:] + values[:-1]) / 2

    def field_step(history, rate, density, guess):
        field = problem.field
        link = field["diffusion"] / gaps
        loss = field["consumption"] * density / (field["half_saturation"] + np.maximum(guess, 0))
        left, right = np.r_[0, link] / widths, np.r_[link, 0] / widths
        return solve_banded((1, 1), [np.r_[0, -right[:-1]], rate + loss + left + right, np.r_[-left[1:], 0]], history)

    def cell_step(rho_history, j_history, rate, level, trend):
        """Solves rate × u − (the equations' right sides) = history, with j eliminated."""
        sensed_slope = (np.diff(problem.sensed(level)) / gaps)[:, None, None]
        right, left = problem.rates(z, at_faces(level)[:, None], (np.diff(level) / gaps)[:, None])
        right, left = (np.broadcast_to(each, (cells - 1, z.size))[:, None, :] * one for each in (right, left))
        drag = np.linalg.inv(rate * one + right + left - push * (adaptation + at_faces(trend)[:, None])[:, None, :])
        steer, spread = (s * sensed_slope * push + left - right) / 2, s * one / gaps[:, None, None]
        free = np.einsum("fab,fb->fa", drag, j_history)
        from_left, from_right = drag @ (steer + spread), drag @ (steer - spread)
        # What a face's j does to the cells on either side of it.
        mixing = s * sensed_slope * push * gaps[:, None, None] / 2
        to_left, to_right = (mixing - s * one) / widths[:-1, None, None], (mixing + s * one) / widths[1:, None, None]
        diagonal = rate * one - push * (adaptation + trend[:, None])[:, None, :]
        diagonal[:-1] -= to_left @ from_left
        diagonal[1:] -= to_right @ from_right
        source = rho_history.copy()
        source[:-1] += np.einsum("fab,fb->fa", to_left, free)
        source[1:] += np.einsum("fab,fb->fa", to_right, free)
        rho = _solve_blocks(-to_right @ from_left, diagonal, -to_left @ from_right, source)
        return rho, free + np.einsum("fab,fb->fa", from_left, rho[:-1]) + np.einsum("fab,fb->fa", from_right, rho[1:])

    rho = np.outer(problem.initial(x), np.arange(z.size) == z.size // 2)
    now = before = (rho, np.zeros((cells - 1, z.size)), problem.signal(x, 0.0) + 0 * x)
    time, last_step, found = 0.0, None, []
    for start, save in zip([0.0, *times], times, strict=False):
        for end in np.linspace(start**0.5, save**0.5, steps + 1)[1:] ** 2:  # short steps at first, for the transients
            step = end - time
            ratio = step / last_step if last_step else 0.0
            rate = (1 + 2 * ratio) / (1 + ratio) / step

            def history(new, old, ratio=ratio, step=step):
                return ((1 + ratio) * new - ratio**2 / (1 + ratio) * old) / step

            if problem.field:
                density, _, guess = (new + ratio * (new - old) for new, old in zip(now, before, strict=True))
                level = field_step(history(now[2], before[2]), rate, density.sum(axis=1), guess)
                level = np.maximum(level, 0)
            else:
                level = problem.signal(x, end) + 0 * x
            trend = rate * problem.sensed(level) - history(problem.sensed(now[2]), problem.sensed(before[2]))
            rho, j = cell_step(history(now[0], before[0]), history(now[1], before[1]), rate, level, trend)
            before, now, time, last_step = now, (rho, j, level), end, step
        found.append(CubicSpline(edges, np.r_[0, np.cumsum(now[0].sum(axis=1) * widths)]))
    return found


def kinetic_density(problem, times, n):
    """Averages over n cells at each time, and their estimated relative error."""
    cells, steps = (120, 60) if problem.adaptation else (400, 150)
    edges = np.linspace(0, 1, n + 1)
    with np.errstate(all="ignore"):
        try:
            rough, fine = (
                np.array([np.diff(each(edges)) * n for each in _solve(problem, times, k * cells, k * steps, nodes)])
                for k, nodes in ((1, 9), (2, 13))
            )
        except (ValueError, np.linalg.LinAlgError):
            return None, np.inf
    accuracy = (np.linalg.norm(fine - rough, axis=1) / np.linalg.norm(fine, axis=1)).max() / 3
    has_kink = problem.adaptation and np.min(problem.rates(problem.z_range, 0, 0)) == 0
    # Polynomials follow a rate that is held at zero only slowly, so there the difference is no bound on the error.
    return fine + (fine - rough) / 3, float(accuracy * (10 if has_kink and problem.z_range > 1 else 1))
