"""The default scheme on real assays: ten classic ones, and random ones; and how a kinetic step scales."""

import os
import time
from collections import Counter

import numpy as np
import yaml

import chemcli
from chemcli.experiments.box.coarse import direct_seconds_per_work
from chemcli.experiments.walker_gains import direct_seconds_per_work as on_a_line
from chemcli.kinetic.levels import Level
from chemcli.kinetic.solutions import Key
from chemcli.micro.swimmers.scene import Scene
from chemcli.parallel.resources import available_cores
from chemcli.problem.habitat_costs import filled_cells
from tests.benchmarks.plane import pacing_for
from tests.benchmarks.promise import TOLERANCE, seconds
from tests.benchmarks.timing import race, show
from tests.laboratory import DEEP_CHANNELS, deep_channel_config, right_density
from tests.random_laboratory import random_assay
from tests.support import CONFIGS, fluid_error, hierarchy_for, problem_for

DIRECT_SECONDS = float(os.environ.get("DIRECT_SECONDS", 10))  # that a direct run may take, to check one assay


def bundled(name, **changes):
    config = yaml.safe_load((CONFIGS / f"{name}.yaml").read_text())
    return config | {"kind": "coarse", "walkers": {"count": 10**8}, "tracks": None} | changes


def classic_assays():
    plate = bundled("swim-plate")
    drops = " + ".join(f"0.1*exp(-((x - {x})^2 + (y - 4.5)^2)/0.2^2)" for x in (3.5, 5.5))
    common = {"kind": "coarse", "walkers": {"count": 10**8}, "seed": 1}
    stops = {"tumble_duration": "0.3 s", "persistence": 0.16, "parameters": {"K_I": 3.5, "K_A": 1000}}
    band = common | {
        "model": {"name": "ecoli", "s": "26 um/s", "rotational_diffusion": "0.062 /s"} | stops,
        "mesh": {"length": ["10 mm", "0.6 mm", "14 um"], "n": [200, 1, 1]},
        "signal": {"S": "200*(1 - 1/(1 + (x/1.5)^3))"},
        "field": {"diffusion": "500 um^2/s", "consumption": "7.8 /min", "half_saturation": 0.5},
        "initial": "33.5*exp(-(x/0.8)^2)",
        "times": ["10 min", "15 min", "20 min"],
    }
    sensing = {"beta": "10.35 /s", "t_a": "2 s", "t_e": "0.05 s", "g": "ln((1 + S/1)/(1 + S/30))"}
    cremer = common | {
        "model": {"name": "bacterial", "s": "10.02 um/s", "turning_rate": "1 /s"} | sensing,
        "mesh": {"length": ["60 mm", "60 mm"], "n": 120, "inside": "(x - 30)^2 + (y - 30)^2 < 30^2"},
        "signal": {"S": 100},
        "field": {"diffusion": "800 um^2/s", "consumption": "1632 /h", "half_saturation": 1},
        "initial": "0.029*exp(-((x - 30)^2 + (y - 30)^2))",
        "growth": {"birth": "0.69 /h", "death": "0.69*N/2.56"},
        "times": ["6 h", "8 h", "10 h"],
    }
    return {f"channel, {name}": deep_channel_config(name) for name in DEEP_CHANNELS} | {
        "chamber": bundled("microfluidic"),
        "maze": bundled("maze"),
        "band": band,
        "swim plate": plate,
        "Cremer's plate": cremer,
        "marine": bundled("marine"),
        "two colonies": plate | {"initial": drops},
    }


def small_plate(config, drops):
    """A dish of 1.2 cm, with denser drops, in which the ring forms within the hour."""
    return config | {
        "mesh": {"length": ["1.2 cm"] * 2, "n": 12, "inside": "(x - 0.6)^2 + (y - 0.6)^2 < 0.6^2"},
        "initial": " + ".join(f"0.3*exp(-((x - {x})^2 + (y - 0.6)^2)/0.1^2)" for x in drops),
        "times": ["0.25 h", "0.75 h"],
    }


def chosen(configs):
    """ASSAYS=name,name chooses some."""
    wanted = os.environ.get("ASSAYS", "").split(",")
    return {name: config for name, config in configs.items() if any(name.startswith(each) for each in wanted)}


def ten_assays():
    chemcli.run(deep_channel_config("1 mm"))  # loads the kernels
    rows = []
    for name, config in chosen(classic_assays()).items():
        found = chemcli.run(config)
        estimate = max(found["error_estimate"].max(), found.get("error_signal", np.zeros(1)).max())
        rows.append([name, found.attrs["method"], int(found["tolerance_met"]), 100 * estimate])
        rows[-1] += [
            found.attrs["coarse_variables"],
            found.attrs["cells"],
            seconds(found),
            found.attrs["warning_codes"],
        ]
        if name.startswith("channel"):
            exact = right_density(name.partition(", ")[2], "ecoli-channels-3d.csv")[..., None, None]
            rows[-1][-1] += f"error {max(fluid_error(found, 1 + row, exact[row]) for row in (0, 1)):.2%}"
        print(rows[-1], flush=True)
    show("Ten assays", ["", "method", "met", "estimate (%)", "variables", "control volumes", "seconds", ""], rows)


def on_wider_bins(found, factor):
    """The density, its error as of independent bins, and the fluid; each summed over so many bins on an axis."""
    fluid = found.get("fluid_fraction", np.ones(found["density"].shape[1:]))
    shape = [count for n in fluid.shape for count in ((n // factor, factor) if n > 1 else (1, 1))]

    def summed(values):
        return values.reshape(-1, *shape).sum(axis=tuple(range(2, len(shape) + 1, 2)))

    held = np.maximum(summed(fluid), 1e-300)
    return summed(found["density"] * fluid) / held, np.sqrt(summed((found["density_error"] * fluid) ** 2)) / held, held


def ten_against_direct():
    """Each on a version that a direct run can do in about a minute. That run's own bins are finer, for its field."""
    assays = classic_assays()
    cremer = assays["Cremer's plate"]
    smaller = {
        "chamber": (assays["chamber"] | {"times": ["20 s", "100 s"]}, [10, 1], 1, 1e6),
        "maze": (assays["maze"] | {"times": ["1 min", "3 min"]}, [10, 10], 8, 5e5),
        "band": (assays["band"] | {"times": ["5 min", "10 min"]}, [40, 1, 1], 10, 2e5),
        "swim plate": (small_plate(assays["swim plate"], [0.6]), [8, 8], 8, 1e5),
        "two colonies": (small_plate(assays["swim plate"], [0.4, 0.8]), [8, 8], 8, 1e5),
        "Cremer's plate": (small_plate(cremer, [0.6]), [8, 8], 8, 1e5),
        "marine": (assays["marine"] | {"times": ["5 s", "15 s"]}, [15, 15, 15], 1, 2e7),
    }
    rows = []
    for name, (config, bins, finer, count) in chosen(smaller).items():
        found = chemcli.run(config | {"mesh": config["mesh"] | {"n": bins}})
        walkers = {"kind": "direct", "walkers": {"count": count}}
        direct = chemcli.run(
            config | walkers | {"mesh": config["mesh"] | {"n": [n * finer if n > 1 else 1 for n in bins]}}
        )
        density, bars, fluid = on_wider_bins(direct, finer)
        for row in (1, 2):
            noise = np.sqrt((fluid[0] * bars[row] ** 2).sum() / (fluid[0] * density[row] ** 2).sum())
            sizes = [fluid_error(found, row, density[row]), found["error_estimate"][row], noise]
            rows.append([name, found["time"][row], found.attrs["method"], *(100 * float(each) for each in sizes)])
            print(rows[-1], seconds(found), seconds(direct), flush=True)
    show("Against direct runs, in %", ["", "t", "method", "distance", "estimate", "the direct run's"], rows)


def direct_walker_seconds(config):
    """Of one walker through the whole run, on all cores. A field and growth are left out, so it is a lower bound."""
    direct = config | {"kind": "direct"}
    pacing = pacing_for(direct)
    is_plain_line = not pacing.habitat.settings.swimmer_keys
    rate = on_a_line(problem_for(**direct), 10**6) if is_plain_line else direct_seconds_per_work(Scene(pacing))
    return rate * pacing.habitat.settings.times[-1] / available_cores()


def real_direct_seconds(config, count, enough):
    """Or `enough`, if it takes longer than that and a second to start."""
    try:
        direct = {"kind": "direct", "walkers": {"count": round(count)}, "checkpoint": {"wall_time": enough + 1}}
        return seconds(chemcli.run(config | direct))
    except chemcli.Stopped:
        return enough


def checked(config, found, one_walker, cells):
    """The largest distance from a better answer, that answer's own error, and what it is.

    It is a direct run where that can be nearly as exact in a few seconds, and else a run with a third of the error.
    """
    count = DIRECT_SECONDS / one_walker
    if "field" in config or "growth" in config or np.sqrt(cells / count) > TOLERANCE:
        walkers = config["walkers"] | {"method": "kinetic", "budget": 10 * DIRECT_SECONDS}
        tolerance = float(np.clip(found["error_estimate"].max(), TOLERANCE / 30, TOLERANCE)) / 3
        better, source = chemcli.run(config | {"tolerance": tolerance, "walkers": walkers}), "finer"
    else:
        count = min(count, cells / (TOLERANCE / 4) ** 2)
        better, source = chemcli.run(config | {"kind": "direct", "walkers": {"count": round(count)}}), "direct"
    distance = max(fluid_error(found, row, better["density"][row]) for row in (1, 2))
    return distance, float(better["error_estimate"][1:].max()), source


def random_assays():
    """PROBLEMS=first:last chooses other seeds.

    The gain is at the run's own estimate of its error, at its worse time. The direct kernel is timed without a field or
    growth, unless the gain is then small: the direct run is then really made, for up to three times as long.
    """
    outcomes = []
    for seed in range(*map(int, os.environ.get("PROBLEMS", "2000:2100").split(":"))):
        label, config = random_assay(seed)
        started = time.perf_counter()
        found = chemcli.run(config)
        took = seconds(found)
        estimates = found["error_estimate"][1:]
        fluid = found.get("fluid_fraction", np.ones(found["density"].shape[1:]))
        cells = max(filled_cells(density, fluid) for density in found["density"][1:])
        one_walker = direct_walker_seconds(config)
        count = cells / float(estimates.max()) ** 2
        gain = one_walker * count / took
        if gain < 3 and ("field" in config or "growth" in config):  # the lower bound may decide too much
            gain = max(gain, real_direct_seconds(config, count, 3 * took) / took)
        distance, unsure, source = checked(config, found, one_walker, cells) if DIRECT_SECONDS else (0.0, 0.0, "")
        outcomes.append(
            (seed, found.attrs["method"], bool(found["tolerance_met"]), gain, took, distance, unsure, source)
        )
        print(
            f"{seed:4} {label:62} {found.attrs['method']:8} met {found['tolerance_met']:d} {estimates.max():6.2%} "
            f"{took:6.1f} s, gain {gain:8.1f}; {distance:6.2%} from {source} ± {unsure:.2%} "
            f"({time.perf_counter() - started:.0f} s in all) {found.attrs['warning_codes']}",
            flush=True,
        )
    seeds, methods, met, gains, took, distances, unsure, sources = map(np.array, zip(*outcomes, strict=True))
    errors = np.sqrt(np.maximum(distances**2 - (sources == "direct") * unsure**2, 0))  # counting noise adds in squares
    failing = {
        "says that the tolerance is not met": ~met,
        "says that it is met, with a larger error": met & (errors > TOLERANCE),
        "says that it is met, with over twice that error": met & (errors > 2 * TOLERANCE),
        "gain under 1": gains < 1,
    }
    show(
        f"{seeds.size} random assays",
        ["", "runs", "seeds"],
        [[name, some.sum(), seeds[some]] for name, some in failing.items()],
    )
    print(f"\nMethods: {dict(Counter(methods.tolist()))}. Checked by: {dict(Counter(sources.tolist()))}.")
    print(f"Gain (least, 10%, median, 90%): {np.percentile(gains, [0, 10, 50, 90]).round(1)}")
    print(
        f"Seconds (median, 90%, most): {np.percentile(took, [50, 90, 100]).round(1)}. Largest error: {errors.max():.2%}"
    )


def kinetic_steps():
    """E. coli in a plane, with 119 unknowns in each control volume."""
    contenders = {}
    for cells in (64, 203):
        mesh = {"length": [1, 1], "n": cells}
        hierarchy = hierarchy_for(model={"name": "ecoli", "s": 0.004}, signal={"S": "100 + 50*x*y"}, mesh=mesh)
        solution = hierarchy.solutions.new(Key(0, Level(3, 0.25, 2, 2, 2, 2, 0.0)))

        def step(solution=solution):
            before = solution.steps
            solution.advance(np.inf)
            return solution.steps - before

        contenders[solution.mesh.size, solution.equation.unknowns] = step
    times = race(contenders, 3)
    rows = [[volumes, 1e3 * each, 1e9 * each / (volumes * unknowns)] for (volumes, unknowns), each in times.items()]
    show("Steps of the kinetic method, on one core", ["control volumes", "ms", "ns for each unknown"], rows)
