"""Swimmers in a cube, the plain way: a fixed step of 0.01, one at a time. It shares no code with the package."""

import numba
import numpy as np

DT = 0.01


@numba.njit
def _random_heading():
    z, angle = 2 * np.random.random() - 1, 2 * np.pi * np.random.random()
    radius = np.sqrt(1 - z * z)
    return radius * np.cos(angle), radius * np.sin(angle), z


@numba.njit
def _move(x, e, step, length):
    x += e * step
    if x < 0:
        return -x, -e
    return (2 * length - x, -e) if x > length else (x, e)


@numba.njit
def directional(positions, duration, length, speed, gradient, seed):
    """Isotropic turns at the rate 1 − e·∇S, in a uniform gradient."""
    np.random.seed(seed)
    for position in positions:
        x, y, z = position
        ex, ey, ez = _random_heading()
        for _ in range(round(duration / DT)):
            x, ex = _move(x, ex, speed * DT, length)
            y, ey = _move(y, ey, speed * DT, length)
            z, ez = _move(z, ez, speed * DT, length)
            if np.random.random() < (1 - ex * gradient[0] - ey * gradient[1] - ez * gradient[2]) * DT:
                ex, ey, ez = _random_heading()
        position[:] = x, y, z


@numba.njit
def _deflected(ex, ey, ez, cosine):
    """By this angle, toward a random side."""
    ux, uy, uz = _random_heading()
    along = ux * ex + uy * ey + uz * ez
    ux, uy, uz = ux - along * ex, uy - along * ey, uz - along * ez
    sideways = np.sqrt((1 - cosine * cosine) / (ux * ux + uy * uy + uz * uz))
    return cosine * ex + sideways * ux, cosine * ey + sideways * uy, cosine * ez + sideways * uz


@numba.njit
def ecoli(positions, duration, length, speed, level, gradient, rotational_diffusion, seed):
    """In S = level + gradient x, with the default pathway. A tumble's cosine has the density (1 + c)/2."""
    np.random.seed(seed)
    kick = np.sqrt(2 * rotational_diffusion * DT)
    for position in positions:
        x, y, z = position
        ex, ey, ez = _random_heading()
        S = level + gradient * x
        m = 1 + np.log((1 + S / 18) / (1 + S * 0.0062 / 18)) / 1.7
        for _ in range(round(duration / DT)):
            x, ex = _move(x, ex, speed * DT, length)
            y, ey = _move(y, ey, speed * DT, length)
            z, ez = _move(z, ez, speed * DT, length)
            S = level + gradient * x
            a = 1 / (1 + np.exp(6 * (1.7 * (1 - m) + np.log((1 + S / 18) / (1 + S * 0.0062 / 18)))))
            m += 0.005 * (1 - 2 * a) * DT
            if np.random.random() < (2 * a) ** 10.3 * DT:
                ex, ey, ez = _deflected(ex, ey, ez, 2 * np.sqrt(np.random.random()) - 1)
            ex, ey, ez = ex + kick * np.random.randn(), ey + kick * np.random.randn(), ez + kick * np.random.randn()
            size = np.sqrt(ex * ex + ey * ey + ez * ez)
            ex, ey, ez = ex / size, ey / size, ez / size
        position[:] = x, y, z
