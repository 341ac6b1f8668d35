"""Seeded random assays at the scales of a laboratory: real cells in devices of 0.2 mm to 2 cm."""

import numpy as np

from tests.support import CONFIGS, MODELS

AXES = "xyz"
BINS = {1: 24, 2: 14, 3: 8}  # along the longest axis


def _between(rng, low, high):
    """Evenly in the logarithm, to three figures."""
    return float(f"{np.exp(rng.uniform(np.log(low), np.log(high))):.3g}")


def _cell(rng, dimension):
    """The model, its speed in µm/s, and about its diffusivity in µm²/s."""
    kind = rng.choice(["ecoli", "bacterial", "user's E. coli", "user's log sensor"], p=[0.4, 0.35, 0.1, 0.15])
    speed = _between(rng, 12, 35)
    model = {"s": f"{speed} um/s"}
    if kind == "ecoli":
        model["name"] = "ecoli"
    elif kind == "bacterial":
        model |= {"name": "bacterial", "g": "logarithmic", "K": _between(rng, 3, 30), "turning_rate": "1 /s"}
        model |= {"beta": f"{_between(rng, 1, 8)} /s", "t_a": f"{_between(rng, 1, 5)} s"}
        model["t_e"] = f"{_between(rng, 0.03, 0.2)} s"
    elif kind == "user's E. coli":
        model["file"] = str(CONFIGS / "ecoli.py")
    else:
        parameters = {"gain": _between(rng, 2, 6), "memory": _between(rng, 1, 8)}
        model |= {"file": str(MODELS / "log_sensor.py"), "parameters": parameters}
    if dimension > 1:
        model["turns"] = str(rng.choice(["tumble", "isotropic", "flick"], p=[0.6, 0.2, 0.2]))
        model["rotational_diffusion"] = f"{_between(rng, 0.03, 0.1)} /s"
    if rng.random() < 0.2:
        model["tumble_duration"] = f"{_between(rng, 0.1, 0.3)} s"
    if rng.random() < 0.15:
        model["speed_spread"] = _between(rng, 0.1, 0.3)
    return str(kind), model, speed, speed**2 / max(2, 0.9 * dimension)


def _blob(rng, lengths, varying, narrowest):
    width = _between(rng, narrowest, 0.4) * lengths[0]
    squares = [
        f"({axis} - {rng.uniform(0.1, 0.9) * length:.4g})^2" for axis, length in zip(varying, lengths, strict=False)
    ]
    return f"exp(-({' + '.join(squares)})/{2 * width**2:.4g})"


def _signal(rng, lengths, varying, end):
    level = _between(rng, 20, 200)
    shape = rng.choice(["ramp", "exponential", "source", "wave"], p=[0.3, 0.2, 0.35, 0.15])
    if shape == "ramp":
        return f"{level}*(1 + {_between(rng, 0.3, 3)}*x/L)"
    if shape == "exponential":
        return f"{level}*exp({_between(rng, 0.3, 2)}*x/L)"
    if shape == "source":
        return f"{level}*(1 + {_between(rng, 0.5, 3)}*{_blob(rng, lengths, varying, 0.15)})"
    return f"{level}*(1 + {_between(rng, 0.1, 0.4)}*cos(pi*x/L)*cos(t/{_between(rng, 0.1, 0.5) * end:.4g}))"


def random_assay(seed):
    """A label, and a config. Lengths in its formulas are in mm, and times in s."""
    rng = np.random.default_rng([24, seed])
    dimension = int(rng.choice([1, 2, 3], p=[0.35, 0.45, 0.2]))
    kind, model, speed, diffusivity = _cell(rng, dimension)
    length = _between(rng, 0.2, 20)
    lengths = [length, *(round(length * rng.uniform(0.4, 1), 3) for _ in range(dimension - 1))]
    varying = AXES[: int(rng.integers(1, dimension + 1))]
    # Long enough for the cells to cross a part of the device, and at most two hours.
    crossing = max((1000 * length) ** 2 / diffusivity, 50 * 1000 * length / speed)
    end = round(min(_between(rng, 0.01, 0.15) * crossing, 7200))
    bins = [max(round(BINS[len(varying)] * each / length), 2) for each in lengths[: len(varying)]]
    mesh = {"length": [f"{each} mm" for each in lengths], "n": bins + [1] * (dimension - len(varying))}
    config = {"kind": "coarse", "model": model, "mesh": mesh, "signal": {"S": _signal(rng, lengths, varying, end)}}
    features = []
    if rng.random() < 0.5:
        config["initial"] = f"0.05 + {_blob(rng, lengths, varying, 0.1)}"
    if rng.random() < 0.3:
        features.append("field")
        level = _between(rng, 30, 200)
        config["signal"] = {"S": level}
        config["initial"] = f"0.05 + {_blob(rng, lengths, varying, 0.1)}"
        uptake = f"{_between(rng, 0.5, 3) / end:.3g} /s"
        config["field"] = {"diffusion": f"{_between(rng, 300, 900)} um^2/s", "consumption": uptake}
    if rng.random() < 0.25:
        features.append("growth")
        rate = _between(rng, 0.3, 2) / end
        config["growth"] = {"birth": f"{rate:.3g} /s", "death": f"{rate * _between(rng, 0.2, 1):.3g}*N"}
    if len(varying) > 1 and rng.random() < 0.45:
        features.append("obstacle")
        x, y = (rng.uniform(0.35, 0.65) * each for each in lengths[:2])
        post = f"(x - {x:.4g})^2 + (y - {y:.4g})^2 > {(rng.uniform(0.1, 0.25) * lengths[1]) ** 2:.4g}"
        baffle = f"not (abs(x - {x:.4g}) < {0.04 * length:.4g} and y < {y:.4g})"
        mesh["inside"] = post if rng.random() < 0.6 else baffle
    if dimension == 1:
        config["mesh"] = {"length": mesh["length"][0], "n": bins[0]}
    config |= {
        "walkers": {"count": 10**8},
        "times": [f"{round(end / 3)} s", f"{end} s"],
        "seed": seed,
        "reference": False,
    }
    label = ", ".join([kind, f"{dimension}D ({varying})", f"{length} mm", f"{end} s", *features])
    return label, config
