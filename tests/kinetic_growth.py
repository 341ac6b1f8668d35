"""Independent references for growing populations. They share no code with the package.

Along one axis, the kinetic equation of directional cells with isotropic turns is solved in the modes f_m of the
heading's angle, on a staggered mesh. Births add to the density f_0 alone, since a newborn has a random heading. On a
line the modes are the paper's N and J.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.integrate import solve_ivp


@dataclass(frozen=True)
class Growing:
    s: float
    initial: Callable
    rates: Callable  # of N, S, x and t: birth and death
    signal: Callable = np.zeros_like
    dimension: int = 1
    absorbs: bool = False  # on a line
    is_round: bool = False  # x is a radius. Only for runs so short that two modes will do
    field: tuple | None = None  # its diffusivity, and the rate of its consumption
    length: float = 1.0


def _profiles(problem, times, cells):
    h = problem.length / cells
    x, faces = (np.arange(cells) + 0.5) * h, np.arange(cells + 1) * h
    modes = 2 if problem.dimension == 1 or problem.is_round else 6
    turning = 2.0 if problem.dimension == 1 else 1.0
    volume, area = (x, faces) if problem.is_round else (1.0, 1.0)

    def at_faces(values):
        return np.convolve(np.pad(values, 1, "edge"), [0.5, 0.5], "valid")

    def gradient(values):
        return np.diff(np.pad(values, 1, "edge")) / h

    def rate(t, y):
        # An odd mode's first entry is on the low wall. Its last, on the high wall, follows from the rule there.
        rows = y.reshape(cells, -1).T
        S = rows[-1]
        f = [row if m % 2 == 0 else np.append(row, 0.0) for m, row in enumerate(rows[:-1])]
        if problem.absorbs:  # nothing comes in: J = ∓N
            f[1][[0, -1]] = (3 * f[0][[0, -1]] - f[0][[1, -2]]) / 2 * [-1, 1]
        birth, death = (value + 0 * x for value in problem.rates(f[0], S, x, t))
        change = [-problem.s * np.diff(area * f[1]) / (h * volume) + (birth - death) * f[0]]
        for m in range(1, modes):
            beside = f[0] if problem.dimension == 1 else (f[m - 1] + (f[m + 1] if m + 1 < modes else 0)) / 2
            if m % 2:
                odd = (
                    -problem.s * gradient(beside)
                    - (turning + at_faces(death)) * f[m]
                    + turning * gradient(S) * at_faces(beside)
                )
                change.append(np.append(0.0, odd[1:-1]))
            else:
                steered = gradient(S) * beside
                change.append(-problem.s * np.diff(beside) / h - (1 + death) * f[m] + (steered[1:] + steered[:-1]) / 2)
        diffusion, consumption = problem.field or (0, 0)
        change.append(diffusion * np.diff(area * gradient(S)) / (h * volume) - consumption * f[0] * S)
        return np.transpose(change).ravel()

    start = np.zeros((cells, modes + 1))
    start[:, 0], start[:, -1] = problem.initial(x), problem.signal(x)
    band = 2 * (modes + 1)
    # The leading edge of a front must be followed far below the density behind it.
    least = np.tile([1e-13, *[1e-7 * problem.s] * (modes - 1), 1e-9 * (np.abs(start[:, -1]).max() + 1e-9)], cells)
    found = solve_ivp(
        rate, (0, times[-1]), start.ravel(), "LSODA", times, rtol=1e-7, atol=least, lband=band, uband=band
    )
    assert found.success
    return x, found.y.T.reshape(len(times), cells, -1)[:, :, 0]


def _with_accuracy(rough, fine):
    """Richardson's extrapolation, and a tenth of what it added."""
    space = tuple(range(1, fine.ndim))
    added = (fine - rough) / 3
    return fine + added, float(np.sqrt((added**2).sum(axis=space) / (fine**2).sum(axis=space)).max()) / 10


def growing_density(problem, times, cells, finer=8):
    """Cell averages at each time, and their accuracy."""

    def averages(factor):
        x, profiles = _profiles(problem, times, cells * factor)
        if not problem.is_round:
            return profiles.reshape(len(times), cells, factor).mean(axis=2)
        offsets = ((np.arange(cells * 24) + 0.5) / (cells * 24) * 2 - 1) * problem.length
        radii = np.hypot(offsets[:, None], offsets)
        sums = [
            (np.interp(radii, x, row) * (radii < problem.length)).reshape(cells, 24, cells, 24).sum(axis=(1, 3))
            for row in profiles
        ]
        return np.array(sums) / np.maximum((radii < problem.length).reshape(cells, 24, cells, 24).sum(axis=(1, 3)), 1)

    return _with_accuracy(averages(finer), averages(2 * finer))


def growing_in_a_plane(s, signal, initial, rates, times, cells):
    """The diffusion limit in a periodic unit square, by central differences."""

    def averages(n):
        x = np.meshgrid(*[(np.arange(n) + 0.5) / n] * 2, indexing="ij")
        S = signal(*x)

        def rate(t, y):
            N = y.reshape(n, n)
            birth, death = rates(N, S, *x)
            change = (birth - death) * N
            for axis in (0, 1):
                ahead = np.roll(N, -1, axis)
                flux = s / 2 * n * ((np.roll(S, -1, axis) - S) * (N + ahead) / 2 - s * (ahead - N))
                change -= n * (flux - np.roll(flux, 1, axis))
            return change.ravel()

        found = solve_ivp(rate, (0, times[-1]), initial(*x).ravel(), "RK23", times, rtol=1e-6, atol=1e-9)
        return found.y.T.reshape(len(times), cells, n // cells, cells, -1).mean(axis=(2, 4))

    return _with_accuracy(averages(3 * cells), averages(6 * cells))
