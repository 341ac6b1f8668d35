"""Seeded random problems in a plane, each with a reference that the coarse method has no part in."""

import numpy as np

import chemcli
from tests.kinetic_plane import Plane, Waves, keller_segel_density, kinetic_density
from tests.support import MODELS

DIRECT_NOISE = 0.002


def log_uniform(random, low, high):
    return float(np.exp(random.uniform(np.log(low), np.log(high))))


def _waves(random, period, size, directions=None):
    """With a period of 2 they are even about the walls of the unit box."""
    terms = []
    for _ in range(2):
        p, q = random.choice(directions or [(1, 0), (0, 1), (1, 1), (2, 1)]).tolist()
        a = size * random.uniform(0.25, 0.5) * random.choice([-1, 1])
        if period == 1:
            terms.append((a, p, q, float(random.uniform(0, 6))))
        else:
            terms += [(a / 2, p, q, 0.0), (a / 2, p, -q, 0.0)]
    return Waves(period, tuple(terms))


def _initial(random, period, directions=None):
    return Waves(period, _waves(random, period, 0.95, directions).terms, 1.0)


def _turning(random, kinds=("isotropic", "tumble", "reverse", "flick")):
    """The keys, the same for `Plane`, and the rate k at which a heading is forgotten."""
    turns = str(random.choice(kinds))
    rotation = float(random.uniform(0.05, 0.3)) if turns == "reverse" or random.random() < 0.3 else 0.0
    persistence = float(random.uniform(-0.4, 0.5)) if turns == "tumble" else 0.0
    keys = {"turns": turns, "rotational_diffusion": rotation} | ({"persistence": persistence} if persistence else {})
    k = {"reverse": 2, "flick": 2}.get(turns, 1 - persistence) + rotation
    return keys, {"turns": turns, "rotation": rotation, "persistence": persistence}, k


def _on_waves(plane, model, times, cells):
    boundary = "periodic" if plane.signal.period == 1 else "reflect"
    config = {
        "model": {"s": plane.s} | model,
        "signal": {"S": plane.signal.formula(plane.velocity)},
        "initial": plane.initial.formula(),
        "mesh": {"length": [1, 1], "n": cells, "boundary": boundary},
        "times": times,
    }
    if plane.stream:
        config["flow"] = [plane.stream.derivative(1).formula(), plane.stream.derivative(0).scaled(-1).formula()]
    return config, lambda: kinetic_density(plane, times, cells)


def directional(random, extra):
    s = log_uniform(random, 1e-5, 0.1) if extra != "long runs" else log_uniform(random, 0.008, 0.1)
    model, turning, k = _turning(random)
    period = 1 if extra in ("moving", "diagonal") or random.random() < 0.3 else 2
    directions = (
        [(1, 1), (2, 2)]
        if extra == "diagonal"
        else [(1, 0), (0, 1), (1, 1)]
        if extra in ("spread", "drifting")
        else None
    )
    diffusivity = s**2 / (2 * k)
    depth = log_uniform(random, 0.3, 2) if extra != "drifting" else log_uniform(random, 10, 300)  # of S/s
    signal = _waves(random, period, min(depth * s, 0.03 * period), directions)
    last = log_uniform(random, 0.01, 1) * period**2 / 4 / diffusivity
    if extra == "drifting":
        last = min(last, random.uniform(0.02, 0.08) * period**2 / 4 / diffusivity / min(depth, 0.03 * period / s))
    rest = {}
    if extra == "moving":
        rest["velocity"] = random.uniform(0.3, 2) / last
    if extra == "flow":
        rest["stream"] = Waves(period, ((0.5, 1, 1, 0.0), (-0.5, 1, -1, 0.0))).scaled(
            diffusivity * log_uniform(random, 2, 15)
        )
    if extra == "spread":
        rest["spread"] = model["speed_spread"] = float(random.uniform(0.1, 0.4))
    plane = Plane(s, signal, _initial(random, period, directions), **turning, **rest)
    cells = int(random.choice([6, 10] if s > 0.004 else [16, 32, 50]))
    return f"{model['turns']}, s = {s:.1e}", *_on_waves(plane, model, [last / 5, last], cells)


def sheared(random, _):
    """Cells cross the streamlines of a flow that turns them within a few runs."""
    s = log_uniform(random, 1e-4, 5e-3)
    model, turning, k = _turning(random)
    stream = Waves(1, ((random.uniform(0.3, 2) * k / (2 * np.pi) ** 2, 0, 1, 0.0),))
    across = [(0, 1), (0, 2)]
    plane = Plane(s, _waves(random, 1, 1.5 * s, across), _initial(random, 1, across), **turning, stream=stream)
    last = log_uniform(random, 0.005, 0.1) * 2 * k / s**2
    return f"{model['turns']}, s = {s:.1e}", *_on_waves(plane, model, [last / 5, last], 24)


def bacteria(random, extra):
    s = log_uniform(random, 1e-4, 0.02)
    t_a = log_uniform(random, 0.5, 20)
    model, turning, k = _turning(random, ("isotropic", "tumble"))
    period = 1 if extra == "moving" else 2
    directions = [(1, 1)] if extra == "moving" else [(1, 0), (0, 1), (1, 1)]
    size = min(log_uniform(random, 0.5, 3) * (1 + k * t_a) / t_a, 0.03 * period / (s * np.sqrt(t_a)))
    last = log_uniform(random, 0.01, 0.5) * period**2 / 2 * k / s**2
    velocity = min(random.uniform(0.3, 2) / last, 0.01 / (size * t_a)) if extra == "moving" else 0.0
    signal = _waves(random, period, size, directions)
    plane = Plane(s, signal, _initial(random, period, directions), **turning, velocity=velocity, t_a=t_a)
    model |= {"name": "bacterial", "t_a": t_a, "t_e": 0}
    return f"t_a = {t_a:.1f}, s = {s:.1e}", *_on_waves(plane, model, [last / 5, last], 6 if s > 0.002 else 24)


def with_field(random, extra):
    s = log_uniform(random, 1e-5, 5e-4)
    period = int(random.choice([1, 2]))
    diffusivity = s**2 / 2
    last = log_uniform(random, 0.02, 0.1) * period**2 / 4 / diffusivity
    field = {"diffusion": diffusivity * log_uniform(random, 0.5, 20)}
    signal = Waves(period, _waves(random, period, 2 * s).terms, 4 * s)
    if extra == "secreted":
        field |= {"secretion": 6 * s / last, "decay": 2 / last}
    elif random.random() < 0.5:
        field |= {"consumption": 2 / last}
    else:
        field |= {"consumption": 4 * s / last, "half_saturation": s}
    plane = Plane(s, signal, _initial(random, period))
    times = [last / 5, last]
    config, _ = _on_waves(plane, {}, times, 24)
    problem = (diffusivity, s / 2, field, signal, plane.initial, times, 24)
    return f"s = {s:.1e}", config | {"field": field}, lambda: keller_segel_density(*problem)


def settled(random, extra):
    """N ∝ exp((1 − α) S/s) is exact in any shape."""
    s = log_uniform(random, 1e-4, 0.01)
    model, turning, k = _turning(random, ("isotropic", "tumble", "reverse"))
    potential = _waves(random, 2, log_uniform(random, 1, 4))
    cosine = -1 if model["turns"] == "reverse" else turning["persistence"]
    a, b, r = (round(float(value), 3) for value in random.uniform([0.4, 0.4, 0.1], [0.6, 0.6, 0.25]))
    mesh = {"length": [1, 1], "n": 20, "inside": f"(x-0.5)^2 + (y-0.5)^2 < 0.48^2 and (x-{a})^2 + (y-{b})^2 > {r}^2"}
    if extra == "pillars":
        spacing = 0.05 / max(1, round(0.05 / (s * log_uniform(random, 1, 10))))
        mesh["pillars"] = {"radius": spacing * random.uniform(0.15, 0.35), "spacing": spacing}
    signal = potential.scaled(s / (1 - cosine)).formula()
    config = {"model": {"s": s} | model, "signal": {"S": signal}, "mesh": mesh, "times": [40 * k / s**2]}

    def exact():
        x, y = np.meshgrid(*[(np.arange(2000) + 0.5) / 2000] * 2, indexing="ij", sparse=True)
        fluid = ((x - 0.5) ** 2 + (y - 0.5) ** 2 < 0.48**2) & ((x - a) ** 2 + (y - b) ** 2 > r**2)
        mass, volume = (
            each.reshape(20, 100, 20, 100).sum(axis=(1, 3)) for each in (np.exp(potential(x, y)) * fluid, fluid)
        )
        return (mass / np.maximum(volume, 1) * volume.sum() / mass.sum())[None], 3e-4

    return f"{model['turns']}, s = {s:.1e}", config, exact


def by_swimmers(random, extra):
    """No equation is known, so the reference is a large direct run. Few cells keep that affordable."""
    s = log_uniform(random, 0.008, 0.02)
    model = {"s": s}
    config = {"signal": {"S": _waves(random, 2, 4 * s).formula()}, "initial": _initial(random, 2).formula()}
    mesh = {"length": [1, 1], "n": 3}
    last = random.uniform(0.04, 0.08) / s**2
    if extra.startswith("pillars"):
        spacing = 1 / (3 * round(1 / (3 * s * log_uniform(random, 1.5, 5))))
        mesh["pillars"] = {"radius": spacing * random.uniform(0.2, 0.35), "spacing": spacing}
    if extra == "pillars in a flow":
        mesh["boundary"] = "periodic"
        config = {"signal": {"S": _waves(random, 1, s).formula()}, "initial": _initial(random, 1).formula()}
        config["flow"] = [0.3 / last, 0.1 / last]
    if extra == "absorbing":
        mesh["boundary"] = ["absorb", "reflect"]
        model["tumble_duration"] = 0.3
    if extra == "baffle":
        mesh["inside"] = f"abs(x - 0.45) > 1e-4 or y > {random.uniform(0.6, 0.85):.3f}"
    if extra == "E. coli":
        model = {"name": "ecoli", "s": s / 3, "parameters": {"k_R": 0.05, "k_B": 0.05}}
        config["signal"] = {"S": f"100*exp({_waves(random, 2, 1.5).formula()})"}
    if extra == "a user's model":
        model = {"name": "user", "s": s, "file": str(MODELS / "kinesis.py")}
        config["signal"] = {"S": f"1 + {_waves(random, 2, 1).formula()}"}
    config |= {"model": model, "mesh": mesh, "times": [last]}

    def counted():
        direct = chemcli.run(
            config | {"kind": "direct", "walkers": {"count": round(9 / DIRECT_NOISE**2)}, "seed": 10**6}
        )
        return direct["density"][1:], float(direct["error_estimate"][-1])

    return f"s = {model['s']:.1e}", config, counted


FAMILIES = [
    *(
        (directional, extra)
        for extra in ("fixed", "long runs", "moving", "flow", "drifting", "diagonal", "spread", "long runs")
    ),
    (sheared, "shear"),
    *((bacteria, extra) for extra in ("fixed", "moving", "fixed")),
    *((with_field, extra) for extra in ("consumed", "secreted")),
    *((settled, extra) for extra in ("shape", "pillars")),
    (by_swimmers, None),
    (by_swimmers, None),
]
WITHOUT_AN_EQUATION = ["pillars", "absorbing", "baffle", "E. coli", "pillars in a flow", "a user's model"]


def random_plane(seed):
    """A label, a config, and a function that gives the reference at its saves with that reference's accuracy."""
    lap, place = divmod(seed, len(FAMILIES))
    family, extra = FAMILIES[place]
    extra = extra or WITHOUT_AN_EQUATION[(2 * lap + place) % len(WITHOUT_AN_EQUATION)]
    label, config, reference = family(np.random.default_rng([15, seed]), extra)
    config |= {"kind": "coarse", "walkers": {"count": 10**12}, "seed": seed, "reference": False}
    return f"{family.__name__}, {extra}: {label}", config, reference
