"""Seeded random problems for the default scheme, each with its kinetic equation. The domain is [0, 1]."""

import numpy as np

from tests.kinetic import Kinetics
from tests.support import MODELS

MODEL_NAMES = ("directional", "kinesis", "bacterial", "ecoli", "log sensor")
SIGNAL_KINDS = ("fixed", "moving", "consumed")


def _log_uniform(rng, low, high):
    return float(f"{np.exp(rng.uniform(np.log(low), np.log(high))):.3g}")


def _shape(rng, place="x"):
    """A profile from 0 to 1 as a formula and as a function, and the length over which it changes."""
    centre, width, waves = round(rng.uniform(0.2, 0.8), 3), round(rng.uniform(0.08, 0.3), 3), rng.integers(1, 4)
    shapes = [
        (f"(1 + cos({waves}*pi*{place}))/2", lambda x: (1 + np.cos(waves * np.pi * x)) / 2, 2 / np.pi / waves),
        (f"exp(-(({place} - {centre})/{width})^2)", lambda x: np.exp(-(((x - centre) / width) ** 2)), width),
        (f"(1 + tanh(({place} - {centre})/{width}))/2", lambda x: (1 + np.tanh((x - centre) / width)) / 2, 2 * width),
        ("x", lambda x: x, 1.0),
    ]
    return shapes[rng.integers(len(shapes) if place == "x" else len(shapes) - 1)]


def _cell(rng, name, s, contrast, scale):
    """The config's model; the signal's base and range, which give the steady density about this log contrast; the
    keywords of its kinetic equation; and its adaptation time and the range of what it senses."""
    if name in ("directional", "kinesis"):
        rise = min(contrast * s / 2, 0.6 * scale)
        if name == "directional":
            return {}, 0.0, rise, {"rates": lambda z, S, slope: (1 - slope, 1 + slope)}, 0, 0
        a = round(rng.uniform(0, 3), 2)
        rise = float(f"{rise:.3g}")

        def rates(z, S, slope):
            return (1 + a * S) * (1 - rise * slope), (1 + a * S) * (1 + rise * slope)

        return {"file": str(MODELS / "kinesis.py"), "parameters": {"a": a, "b": rise}}, 0.0, 1.0, {"rates": rates}, 0, 0
    if name == "ecoli":
        # N = 6, α = 1.7, k_R = k_B = 0.005 and H = 10.3. Here z is the free energy.
        kinetics = {
            "sensed": lambda S: 6 * np.log((1 + S / 18) / (1 + S * 0.0062 / 18)),
            "adaptation": lambda z: 6 * 1.7 * 0.01 * (1 / (1 + np.exp(z)) - 0.5),
            "rates": lambda z, S, slope: 2 * [(2 / (1 + np.exp(z))) ** 10.3],
        }
        return {"name": "ecoli"}, 20.0, 38 * np.expm1(contrast / 31), kinetics, 39.2, contrast / 5.15
    t_a = _log_uniform(rng, 0.5, 20)
    gain = float(f"{contrast * (1 + 2 * t_a) / (2 * t_a):.3g}")
    kinetics = {"adaptation": lambda z: -z / t_a}
    if name == "bacterial":
        kinetics |= {"sensed": lambda S: gain * S, "rates": lambda z, S, slope: 2 * [np.maximum(1 - z, 0)]}
        return {"name": "bacterial", "beta": gain, "t_a": t_a, "t_e": 0}, 0.0, 1.0, kinetics, t_a, gain
    kinetics |= {"sensed": lambda S: gain * np.log(S), "rates": lambda z, S, slope: 2 * [np.exp(-z)]}
    model = {"file": str(MODELS / "log_sensor.py"), "parameters": {"gain": gain, "memory": t_a}}
    return model, 1.0, np.e - 1, kinetics, t_a, gain


def random_problem(seed):
    """A label, a config, and the kinetic equation. Models and kinds of signal take turns."""
    rng = np.random.default_rng([2718, seed])
    name, kind = MODEL_NAMES[seed % 5], SIGNAL_KINDS[seed % 3]
    formula, shape, scale = _shape(rng, "(x - PATH)" if kind == "moving" else "x")
    run_length, contrast = _log_uniform(rng, 1e-5, 0.3), _log_uniform(rng, 0.5, 20)
    s = float(f"{run_length * scale:.3g}")
    model, base, rise, kinetics, t_a, sensed_range = _cell(rng, name, s, contrast, scale)
    rise = float(f"{rise:.4g}")
    settling = 2 * (scale / s) ** 2 / (1 + contrast) + scale / s
    end = float(f"{settling * _log_uniform(rng, 0.01, 10):.3g}")
    times = [end / 4, end] if rng.random() < 0.5 else [end]
    config = {"kind": "coarse", "model": model | {"s": s}, "mesh": {"length": 1, "n": int(rng.choice([20, 40, 100]))}}
    config |= {"walkers": {"count": 1e8}, "times": times, "seed": seed, "reference": False}

    velocity = float(f"{rng.uniform(-0.5, 0.5) / end:.3g}") if kind == "moving" else 0.0
    if kind == "consumed":
        base, rise = (float(f"{base + rise:.4g}"), 0.0) if name != "log sensor" else (2.0, 0.0)
        # Saturating uptake lets cells exhaust the field, which a logarithmic sensor would not survive.
        half = float(f"{base * (1e3 if name == 'log sensor' else _log_uniform(rng, 0.1, 3)):.3g}")
        field = {"diffusion": float(f"{s**2 * _log_uniform(rng, 1, 10):.3g}"), "half_saturation": half}
        field["consumption"] = float(f"{(half + base) * _log_uniform(rng, 0.2, 1.5) / end:.3g}")
        config["field"] = kinetics["field"] = field
    config["signal"] = {"S": f"{base} + {rise}*{formula}".replace("PATH", f"{velocity}*t")}

    start_formula, start, _ = (formula, shape, 0) if kind == "consumed" else _shape(rng)
    bump = 2.0 if kind == "consumed" or rng.random() < 0.5 else 0.0
    config["initial"] = f"0.3 + {bump}*{start_formula}"
    # Wide enough for the spread of z and for its lag behind the signal.
    ramp = 1.5 * sensed_range / scale * s
    z_range = min(ramp * t_a, 4 * ramp * (t_a / 2) ** 0.5) + 1e-3 + sensed_range * t_a / max(end * scale, t_a)
    if name == "bacterial" and ramp * t_a < 1:
        z_range = min(z_range, 1)  # then γ is linear in z, and the collocation is exact
    equation = Kinetics(
        s,
        lambda x, t: base + rise * shape(x - velocity * t),
        lambda x: 0.3 + bump * start(x),
        z_range=min(z_range, sensed_range),
        **kinetics,
    )
    return f"{name}, {kind}, run {run_length:.0e}, t/settling {end / settling:.1g}", config, equation
