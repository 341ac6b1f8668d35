"""The default scheme in a plane: its promise on random problems, and its speed against direct runs."""

import time

import numpy as np
import yaml

import chemcli
from chemcli.experiments.box.coarse import direct_seconds_per_work
from chemcli.macro.box.known_law import KnownLaw
from chemcli.macro.box.meshes import Meshes
from chemcli.macro.box.solution import Solution
from chemcli.micro.swimmers.scene import Scene
from chemcli.parallel.resources import available_cores
from chemcli.problem.habitat import build_habitat
from chemcli.problem.habitat_costs import filled_cells
from chemcli.problem.pacing import Pacing
from tests.benchmarks.promise import SLACK, SLOWER, TOLERANCE, Outcome, judge, kept_reference, seconds
from tests.benchmarks.timing import show
from tests.random_planes import random_plane
from tests.support import CONFIGS, fluid_error, settings_for

WORST_REFERENCE = 0.003


def pacing_for(config):
    return Pacing(build_habitat(settings_for(**config)))


def direct_seconds(config, found, wanted_error, enough=0.0):
    """Of the smallest direct run with this error at every save. Past `enough`, the kernel's time alone will do."""
    fluid = found.get("fluid_fraction", np.ones(found["density"].shape[1:]))
    count = round(max(filled_cells(density, fluid) for density in found["density"][1:]) / wanted_error**2)
    config = config | {"kind": "direct", "walkers": {"count": min(count, 10**15)}}
    pacing = pacing_for(config)
    bound = direct_seconds_per_work(Scene(pacing)) * count * pacing.habitat.settings.times[-1] / available_cores()
    return bound if bound >= enough else seconds(chemcli.run(config))


def outcome_of(problem, solver):
    def outcome(seed):
        label, config, solve = problem(seed)
        exact, accuracy = kept_reference(config, solver, solve)
        if not accuracy <= WORST_REFERENCE:
            return None
        found = chemcli.run(config)
        distance = max(fluid_error(found, save + 1, density) for save, density in enumerate(exact))
        worst = float(np.sqrt(max(distance**2 - accuracy**2, 0)))  # a reference's own error adds in squares
        took = seconds(found)
        direct = direct_seconds(config, found, max(worst, accuracy, 1e-5), max(took - SLACK, 0) / SLOWER)
        estimate = float(found["error_estimate"].max())
        return Outcome(seed, label, found.attrs["method"], bool(found["tolerance_met"]), worst, estimate, took, direct)

    return outcome


def promise_in_a_plane():
    judge(outcome_of(random_plane, "kinetic_plane.py"), "0:54")


def plane_speed():
    """A direct run is held to the tolerance, though the coarse run's error is smaller."""
    open_fluid = {
        "kind": "coarse",
        "model": {"s": 1e-3},
        "signal": {"S": "0.003*exp(-((x - 0.6)^2 + (y - 0.45)^2)/0.05)"},
        "mesh": {"length": [1, 1], "n": 128},
        "walkers": {"count": 10**9},
        "times": [1e4, 1e5],
        "seed": 1,
        "reference": False,
    }
    configs = {"directional": open_fluid}
    for across in (128, 512):
        pillars = {"radius": 0.25 / across, "spacing": 1 / across}
        configs[f"among {across}² pillars"] = open_fluid | {"mesh": open_fluid["mesh"] | {"pillars": pillars}}
    configs["E. coli on a plate"] = CONFIGS / "plate.yaml"
    configs["the porous medium"] = CONFIGS / "porous.yaml"
    configs["a cube of 32³"] = open_fluid | {
        "signal": {"S": "0.003*exp(-((x - 0.6)^2 + (y - 0.45)^2 + (z - 0.5)^2)/0.05)"},
        "mesh": {"length": [1, 1, 1], "n": 32},
    }
    rows = []
    for name, config in configs.items():
        found = chemcli.run(config)
        took = seconds(found)
        direct = direct_seconds(yaml.safe_load(found.attrs["config"]), found, TOLERANCE)
        rows.append([name, 100 * found["error_estimate"].max(), found.attrs["teeth"], took, direct, direct / took])
    show("Coarse runs", ["", "estimate (%)", "teeth", "seconds", "direct", "ratio"], rows)

    rows = []
    for cells in (128, 405):
        pacing = pacing_for(open_fluid | {"mesh": {"length": [1, 1], "n": cells}})
        solution = Solution(Meshes(pacing).sampled(0), KnownLaw(pacing.habitat), 2e-3, 1)
        solution.motions()
        started = time.perf_counter()
        while solution.time < 1e5:
            solution.step_toward(1e5)
        rows.append([f"{cells}²", solution.steps, 1e3 * (time.perf_counter() - started) / solution.steps])
    show(
        "Steps of the coarse solver",
        ["cells", "steps", "ms for each", "ratio"],
        [[*row, row[-1] / rows[0][-1]] for row in rows],
    )
