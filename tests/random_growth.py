"""Seeded random problems with birth and death, each with an independent reference."""

import numpy as np

from tests.kinetic_growth import Growing, growing_density, growing_in_a_plane
from tests.random_planes import log_uniform


def _config(problem, birth, death, initial, last, cells, **more):
    mesh = {"length": 1, "n": cells, "boundary": "absorb" if problem.absorbs else "reflect"}
    if problem.dimension == 2:
        mesh = {"length": [1, 1], "n": [cells, 1]}
    times = [last / 3, last]
    config = {"model": {"s": problem.s}, "signal": {"S": 0}, "mesh": mesh, "initial": initial, "times": times}

    def reference():
        density, accuracy = growing_density(problem, times, cells, max(4, 400 // cells))
        return (density[..., None] if problem.dimension == 2 and not problem.is_round else density), accuracy

    return config | {"growth": {"birth": birth, "death": death}} | more, reference


def front(random, where):
    """It travels for some tens of its widths."""
    r = log_uniform(random, 1e-5, 1e-4 if where == "on a round plate" else 0.01)
    width = log_uniform(random, 0.015, 0.04)
    s = width * np.sqrt(2 * r)
    drop = float(2 * width)
    height = log_uniform(random, 1e-3, 1)
    last = random.uniform(0.5, 0.9) / (2 * r * width)
    shape = {"dimension": 1 if where == "on a line" else 2, "is_round": where == "on a round plate"}
    problem = Growing(s, lambda x: height * np.exp(-((x / drop) ** 2)), lambda N, S, x, t: (r, r * N), **shape)
    if not problem.is_round:
        return f"r = {r:.1e}", *_config(problem, r, f"{r}*N", f"{height}*exp(-(x/{drop})^2)", last, 50)
    squared = "((x - 1)^2 + (y - 1)^2)"
    mesh = {"length": [2, 2], "n": 40, "inside": f"{squared} < 1"}
    return f"r = {r:.1e}", *_config(problem, r, f"{r}*N", f"{height}*exp(-{squared}/{drop}^2)", last, 40, mesh=mesh)


def _scales(random, runs=(1e-4, 0.01)):
    """The speed, and a rate of growth that diffusion across the line can compete with."""
    s = log_uniform(random, *runs)
    return s, s**2 / 2 * log_uniform(random, 10, 100)


def in_a_signal(random, runs):
    s, r = _scales(random) if runs == "short runs" else _scales(random, (0.03, 0.08))
    a = s * random.uniform(0.5, 2)
    problem = Growing(
        s, lambda x: 0.1 + 0.09 * np.cos(np.pi * x), lambda N, S, x, t: (r, r * N), lambda x: a * np.cos(2 * np.pi * x)
    )
    last = random.uniform(2, 4) / r
    cells = 40 if runs == "short runs" else 5
    return f"s = {s:.1e}", *_config(
        problem, r, f"{r}*N", "0.1 + 0.09*cos(pi*x)", last, cells, signal={"S": f"{a}*cos(2*pi*x)"}
    )


def near_the_critical_size(random, _):
    s = log_uniform(random, 1e-4, 5e-3)
    r = s**2 / 2 * np.pi**2 * random.uniform(0.6, 2)
    problem = Growing(s, lambda x: 0.2 * np.sin(np.pi * x), lambda N, S, x, t: (r, r * N), absorbs=True)
    return f"s = {s:.1e}", *_config(problem, r, f"{r}*N", "0.2*sin(pi*x)", random.uniform(3, 10) / r, 20)


def with_a_patch(random, _):
    s, r = _scales(random)
    edge = random.integers(8, 30) / 40  # on a face of the reference's mesh, but not of the run's
    problem = Growing(s, np.ones_like, lambda N, S, x, t: (2 * r * (x < edge), r * (0.5 + N)))
    return f"s = {s:.1e}", *_config(
        problem, f"{2 * r}*(x < {edge})", f"{r}*(0.5 + N)", 1, random.uniform(3, 30) / r, 25
    )


def on_a_nutrient(random, _):
    s, r = _scales(random, (1e-4, 3e-3))
    food = s * random.uniform(1, 4)
    field = (s**2 * log_uniform(random, 0.5, 5), r * random.uniform(0.5, 2))
    problem = Growing(
        s,
        lambda x: np.exp(-((x / 0.15) ** 2)),
        lambda N, S, x, t: (2 * r * S / (S + food), 0),
        lambda x: food + 0 * x,
        field=field,
    )
    more = {"signal": {"S": food}, "field": {"diffusion": field[0], "consumption": field[1]}}
    return f"s = {s:.1e}", *_config(
        problem, f"{2 * r}*S/(S + {food})", 0, "exp(-(x/0.15)^2)", random.uniform(2, 5) / r, 40, **more
    )


def in_seasons(random, _):
    """Without crowding, so that it grows many thousandfold."""
    s, r = _scales(random, (1e-4, 3e-3))
    problem = Growing(s, lambda x: 1 + x, lambda N, S, x, t: (r * (1 + np.sin(r * t)) * (1 + x), r / 2))
    return f"s = {s:.1e}", *_config(
        problem, f"{r}*(1 + sin({r}*t))*(1 + x)", r / 2, "1 + x", random.uniform(4, 10) / r, 20
    )


def in_a_plane(random, _):
    s, r = _scales(random, (1e-5, 3e-4))
    r *= 4
    a = s * random.uniform(0.3, 1)
    last = random.uniform(1, 3) / r
    times = [last / 3, last]
    config = {
        "model": {"s": s},
        "signal": {"S": f"{a}*cos(2*pi*(x + y))"},
        "mesh": {"length": [1, 1], "n": 16, "boundary": "periodic"},
        "initial": "0.3 + 0.2*sin(2*pi*x)",
        "growth": {"birth": f"{r}*(1 + 0.8*cos(2*pi*y))", "death": f"{r}*N^2"},
        "times": times,
    }
    formulas = (
        lambda x, y: a * np.cos(2 * np.pi * (x + y)),
        lambda x, y: 0.3 + 0.2 * np.sin(2 * np.pi * x),
        lambda N, S, x, y: (r * (1 + 0.8 * np.cos(2 * np.pi * y)), r * N**2),
    )
    return f"s = {s:.1e}", config, lambda: growing_in_a_plane(s, *formulas, times, 16)


FAMILIES = [
    *((front, where) for where in ("on a line", "in a channel", "on a round plate")),
    *((in_a_signal, runs) for runs in ("short runs", "long runs")),
    *((family, "") for family in (near_the_critical_size, with_a_patch, on_a_nutrient, in_seasons, in_a_plane)),
]


def random_growth(seed):
    """As `random_plane`."""
    family, extra = FAMILIES[seed % len(FAMILIES)]
    label, config, reference = family(np.random.default_rng([16, seed]), extra)
    config |= {"kind": "coarse", "walkers": {"count": 10**12}, "seed": seed}
    return f"{family.__name__.replace('_', ' ')} {extra}".strip() + f": {label}", config, reference
