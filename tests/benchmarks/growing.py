"""Growing populations: the default scheme's promise, published speeds of expansion, and the swim plate."""

import numpy as np
import yaml

import chemcli
from tests.benchmarks.plane import outcome_of
from tests.benchmarks.promise import judge, seconds
from tests.benchmarks.timing import show
from tests.random_growth import random_growth
from tests.support import CONFIGS

# mm/h, by φ, from the tables that Narla, Cremer and Hwa (PNAS, 2021) publish with their code.
PUBLISHED_SPEEDS = {5: 3.978, 10: 7.026, 20: 11.857}


def promise_with_growth():
    judge(outcome_of(random_growth, "kinetic_growth.py"), "0:30")


def narla_config(phi, speed, hours):
    """Bacteria on a line with D = s²/2γ = 50 µm²/s, and χ/D = 2β t_a/(1 + 2γ t_a) = 1 + φ, for g = ln(S + a_m)."""
    rate = speed**2 / 100
    length = round(1.1 * PUBLISHED_SPEEDS[phi] * hours + 5)
    model = {"name": "bacterial", "s": f"{speed} um/s", "turning_rate": f"{rate} /s", "g": "logarithmic", "K": 0.001}
    return {
        "kind": "coarse",
        "model": model | {"beta": f"{2 * (1 + phi) * rate} /s", "t_a": f"{0.5 / rate} s", "t_e": "0 s"},
        "mesh": {"length": f"{length} mm", "n": 25 * length, "refine": 0},
        "signal": {"S": 0.1},
        "field": {"diffusion": "800 um^2/s", "consumption": "0.77 /h", "half_saturation": 0.001},
        "initial": "0.03*(x < 1)",
        "growth": {"birth": 0.69},
        "walkers": {"count": 1e9},
        "times": [f"{hours - 1} h", f"{hours} h"],
        "seed": 1,
    }


def edge_of_the_attractant(found):
    """Where it is half gone, at each save."""
    return np.array([np.interp(0.05, np.maximum.accumulate(row), found["x"]) for row in found["signal"]])


def expansion_speeds():
    """At 100 µm/s the drift is at most 3% of the speed, so the walkers' response is linear, as the equation's is."""
    rows = []
    for phi, published in PUBLISHED_SPEEDS.items():
        found = chemcli.run(narla_config(phi, 100, 12), overrides={"walkers.method": "coarse"})
        ours = float(np.diff(edge_of_the_attractant(found))[-1])
        diffusivity = float(found["diffusivity_xx"][-1] * 1e6 / 3600)
        rows.append([phi, published, ours, 100 * (ours / published - 1), diffusivity, seconds(found)])
    show("Expansion of a ring", ["φ", "published (mm/h)", "ours", "off by (%)", "D (µm²/s)", "seconds"], rows)


def swim_plate():
    """The bundled plate's cells in a channel, where direct simulation can check the estimate."""
    config = yaml.safe_load((CONFIGS / "swim-plate.yaml").read_text(encoding="utf-8"))
    config |= {
        "mesh": {"length": ["4 cm", "1 cm"], "n": [320, 1]},
        "initial": "0.1*exp(-(x/0.2)^2)",
        "times": ["4 h", "8 h"],
    }
    coarse = chemcli.run(config)
    direct = chemcli.run(config, overrides={"kind": "direct", "walkers.count": 5e4, "growth.max_walkers": 1.2e5})
    # Over bands of a millimetre the direct run's noise is small.
    ours, theirs = (found["density"].reshape(3, -1, 8).mean(axis=2) for found in (coarse, direct))
    rows = [
        [
            coarse["time"][save],
            100 * np.linalg.norm(ours[save] - theirs[save]) / np.linalg.norm(theirs[save]),
            100 * coarse["error_estimate"][save],
            *(10 * found[name][save] for found in (coarse, direct) for name in ("front_position", "front_error")),
        ]
        for save in (1, 2)
    ]
    show("In a channel", ["hours", "coarse from direct (%)", "estimate (%)", "front (mm)", "±", "direct", "±"], rows)
