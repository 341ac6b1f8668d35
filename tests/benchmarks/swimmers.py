"""The kernels of a plane and a volume against their baselines, and how their cost grows."""

import ctypes
import itertools

import numpy as np

import chemcli
from chemcli.micro.streams import stream_key
from chemcli.micro.swimmers.population import SwimmerPopulation
from chemcli.micro.swimmers.scene import Scene
from chemcli.parallel.executor import Executor
from chemcli.problem.habitat import build_habitat
from chemcli.problem.pacing import Pacing
from tests import plain_swimmers
from tests.benchmarks import baselines, commands
from tests.benchmarks.timing import race, show
from tests.support import settings_for

LENGTH, SPEED, GRADIENT = 1.0, 0.02, np.array([0.06, 0.05, 0.04])
CUBE = {
    "kind": "direct",
    "model": {"s": SPEED},
    "mesh": {"length": [LENGTH] * 3},
    "signal": {"S": "{}*x + {}*y + {}*z".format(*GRADIENT)},
}
ECOLI = {"model": {"name": "ecoli", "s": SPEED, "rotational_diffusion": 0.06}, "signal": {"S": "100 + 200*x"}}
VARIED = {
    "a Gaussian signal": {"signal": {"S": "0.03*exp(-((x - 0.5)^2 + (y - 0.5)^2 + (z - 0.5)^2)/0.05)"}},
    "with D_r = 0.06": {"model": {"s": SPEED, "rotational_diffusion": 0.06}},
    "among pillars, a run apart": {"mesh": {"length": [1, 1, 1], "pillars": {"radius": 0.01, "spacing": 0.04}}},
    "in a ball": {"mesh": {"length": [1, 1, 1], "inside": "(x - 0.5)^2 + (y - 0.5)^2 + (z - 0.5)^2 < 0.24"}},
    "in a shear flow": {
        "mesh": {"length": [1, 1, 1], "boundary": ["periodic", "reflect", "reflect"]},
        "flow": ["0.02*y", 0, 0],
    },
}


def ours(threads=1, count=1 << 14, duration=300.0, **config):
    habitat = build_habitat(settings_for(**CUBE | {"walkers": {"count": count}} | config))
    scene = Scene(Pacing(habitat))
    population = SwimmerPopulation(scene, Executor(threads), count, 1)
    population.lift(habitat.level)
    windows = itertools.count()

    def run():
        kernel = scene.kernel(stream_key(next(windows)), 0, duration, scene.pacing.pace(0), scene.given_grid)
        population.advance(kernel, duration)
        return count * duration

    return run


def scattered(count):
    return np.random.default_rng(1).uniform(0, LENGTH, (count, 3))


def scalar_c():
    if (library := baselines.c_library()) is None:
        return None
    x, sizes = scattered(10_000), map(ctypes.c_double, (LENGTH, SPEED, 1 + np.linalg.norm(GRADIENT)))
    arguments = (x.ctypes, ctypes.c_long(len(x)), ctypes.c_double(300), GRADIENT.ctypes, *sizes)
    return lambda: (library.swim(*arguments), len(x) * 300)[1]


def smoldyn():
    """It has no headings, so six species drift along the axes and turn into each other."""
    headings = {
        f"h{number}": np.roll([sign * SPEED, 0, 0], axis)
        for number, (sign, axis) in enumerate(itertools.product((1, -1), range(3)))
    }
    lines = ["dim 3", *(f"boundaries {axis} 0 {LENGTH} r" for axis in range(3)), "species " + " ".join(headings)]
    for name, velocity in headings.items():
        lines += [f"drift {name} {' '.join(map(str, velocity))}", f"mol 1000 {name} u u u"]
    lines += [f"reaction {a}{b} {a} -> {b} {1 / 6}" for a, b in itertools.permutations(headings, 2)]
    return baselines.smoldyn_run(
        "\n".join([*lines, "time_start 0", "time_stop 10", "time_step 0.01", "end_file\n"]), 6000 * 10
    )


def swimmers():
    x = scattered(1000)
    contenders = {
        "fixed-step loop, numba": lambda: plain_swimmers.directional(x, 100.0, LENGTH, SPEED, GRADIENT, 1) or 1e5,
        "Smoldyn": smoldyn(),
        "scalar event-driven C": scalar_c(),
        "directional": ours(),
        **{f"directional, {name}": ours(count=1 << 12, **config) for name, config in VARIED.items()},
        "E. coli, fixed-step loop, numba": lambda: (
            plain_swimmers.ecoli(x, 20.0, LENGTH, SPEED, 100.0, 200.0, 0.06, 1) or 2e4
        ),
        "E. coli": ours(count=1 << 12, duration=100.0, **ECOLI),
    }
    seconds = race({name: run for name, run in contenders.items() if run})
    rows = []
    for name, own in seconds.items():
        plain = seconds["E. coli, fixed-step loop, numba" if "coli" in name else "fixed-step loop, numba"]
        c = seconds.get("scalar event-driven C") if name == "directional" else None
        rows.append([name, 1e9 * own, plain / own, c / own if c else "-"])
    show("Swimmers in a cube, one core", ["kernel", "ns per walker and unit time", "× fixed-step", "× scalar C"], rows)
    makers = {"directional": lambda n: ours(n, count=1 << 17), "E. coli": lambda n: ours(n, 1 << 14, 100.0, **ECOLI)}
    seconds = race({(name, n): make(n) for name, make in makers.items() for n in (1, 2)}, rounds=25)
    show(
        "Two threads over one", ["kernel", "speed-up"], [[name, seconds[name, 1] / seconds[name, 2]] for name in makers]
    )


def swimmers_accuracy():
    """E. coli's mean position after a minute in the benchmark's gradient, by both ways."""
    x = scattered(100_000)
    start = x[:, 0].copy()
    plain_swimmers.ecoli(x, 60.0, LENGTH, SPEED, 100.0, 200.0, 0.06, 1)
    config = CUBE | ECOLI | {"walkers": {"count": 4e6}, "times": 60, "seed": 1}
    config["model"] = config["model"] | {"persistence": 1 / 3}
    found = chemcli.run(config | {"mesh": {"length": [LENGTH] * 3, "n": [1000, 1, 1]}})
    density = found["density"][-1].ravel()
    mean = density @ found["x"] / density.sum()
    spread = np.sqrt(density @ (found["x"] - mean) ** 2 / density.sum())
    shift = x[:, 0] - start
    rows = [
        ["fixed-step loop", float(shift.mean()), float(shift.std() / len(x) ** 0.5)],
        ["ours", float(mean - 0.5), float(spread / 2000)],
    ]
    show(
        "The shift of E. coli's mean x",
        ["kernel", "shift", "standard error"],
        [[name, f"{a:.5f}", f"{b:.5f}"] for name, a, b in rows],
    )


def swimmers_growth():
    """Whole runs of bacteria, which have the most state, in a cube."""
    usual = ["signal={S: '0.1*x'}", "mesh.n=20", "walkers.count=1e6", "times=2 s", "tracks=null"]
    changes = {"usual": [], "ten times the walkers": ["walkers.count=1e7"], "ten times the cells": ["mesh.n=43"]}
    commands.run("marine", *usual, "walkers.count=100")
    found = {name: commands.run("marine", *usual, *change) for name, change in changes.items()}
    rows = [[name, summary["seconds"]["solve"], memory] for name, (_, memory, summary) in found.items()]
    show("Ten times the job", ["run", "seconds solving", "peak MB"], rows)
    print(f"\nBytes for each further walker: {(found['ten times the walkers'][1] - found['usual'][1]) / 9:.1f}")
    fields = [
        ["mesh.n=20", "walkers.count=3e4"],
        ["mesh.n=20", "walkers.count=3e5"],
        ["mesh.n=63", "walkers.count=3e4"],
    ]
    rows = []
    for change in fields:
        _, memory, summary = commands.run("maze", "times=20 s", *change)
        rows.append([", ".join(change), summary["seconds"]["solve"], memory])
    show("The same with a field: the maze's first 20 s", ["run", "seconds solving", "peak MB"], rows)


def swimmers_examples():
    rows = [[name, *commands.run(name)[:2]] for name in ("microfluidic", "marine", "maze")]
    show("The bundled examples", ["config", "seconds", "peak MB"], rows)
