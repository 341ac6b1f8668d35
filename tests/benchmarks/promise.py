"""The default scheme's promise, on random problems against the kinetic equation; and its speed against direct runs."""

import hashlib
import os
from collections import Counter
from dataclasses import dataclass

import numpy as np

import chemcli
from chemcli.diagnostics.gains import walkers_for_error
from chemcli.experiments.walker_gains import direct_seconds_per_work
from chemcli.parallel.resources import available_cores
from tests.benchmarks.timing import show
from tests.kinetic import kinetic_density
from tests.random_problems import random_problem
from tests.support import ROOT, error, problem_for

TOLERANCE = 0.01
WORST_REFERENCE = 0.002  # a problem whose kinetic solution is no better than this is left out, and counted
SLOWER, SLACK = 1.5, 2.0  # a default run may take this many times a direct run of its error, and these seconds more


@dataclass
class Outcome:
    seed: int
    label: str
    method: str
    met: bool
    error: float
    estimate: float
    seconds: float
    direct_seconds: float


def kept_reference(config, solver, solve):
    """Under runs/, since it takes longer than most of the runs. `solver` names the source that it depends on."""
    sources = (ROOT / "tests" / solver).read_bytes() + repr(config).encode()
    path = ROOT / "runs" / "references" / f"{hashlib.sha256(sources).hexdigest()[:16]}.npz"
    if not path.exists():
        density, accuracy = solve()
        path.parent.mkdir(parents=True, exist_ok=True)
        np.savez(path, density=np.zeros(0) if density is None else density, accuracy=accuracy)
    with np.load(path) as stored:
        return stored["density"], float(stored["accuracy"])


def seconds(result):
    return result.attrs["seconds_setup"] + result.attrs["seconds_solve"]


def direct_seconds(config, exact, wanted_error, enough=np.inf):
    """Of the smallest direct run with this error at every save. The kernel's time alone is a lower bound, and the
    run is really made unless that bound is past `enough`."""
    count = round(max(walkers_for_error(density, wanted_error) for density in exact))
    config = config | {"kind": "direct", "walkers": {"count": min(count, 10**15)}}
    problem = problem_for(**config)
    bound = direct_seconds_per_work(problem, count) * count * problem.settings.times[-1] / available_cores()
    return bound if bound >= enough else seconds(chemcli.run(config))


def outcome(seed):
    label, config, equation = random_problem(seed)
    exact, accuracy = kept_reference(
        config, "kinetic.py", lambda: kinetic_density(equation, config["times"], config["mesh"]["n"])
    )
    if not accuracy <= WORST_REFERENCE:
        return None
    found = chemcli.run(config)
    worst, took = float(error(found["density"][1:], exact).max()), seconds(found)
    direct = direct_seconds(config, exact, max(worst, accuracy, 1e-5), max(took - SLACK, 0) / SLOWER)
    estimate = float(found["error_estimate"].max())
    return Outcome(seed, label, found.attrs["method"], bool(found["tolerance_met"]), worst, estimate, took, direct)


def promise():
    judge(outcome, "0:230")


def judge(outcome, usual_seeds):
    """PROBLEMS=first:last chooses other seeds."""
    seeds = range(*map(int, os.environ.get("PROBLEMS", usual_seeds).split(":")))
    outcomes = []
    for seed in seeds:
        if found := outcome(seed):
            outcomes.append(found)
            print(
                f"{seed:4} {found.label:55} {found.method:15} met {found.met:d}  error {found.error:7.3%}  "
                f"estimate {found.estimate:7.3%}  {found.seconds:6.1f} s, direct over {found.direct_seconds:.2g} s",
                flush=True,
            )
    failing = {
        "says that the tolerance is met, with over twice that error": lambda o: o.met and o.error > 2 * TOLERANCE,
        "error over the tolerance": lambda o: o.error > TOLERANCE,
        "says that the tolerance is not met": lambda o: not o.met,
        "error over 0.2%, and over twice the estimate": lambda o: o.error > max(WORST_REFERENCE, 2 * o.estimate),
        "slower than 1.5 direct runs and 2 s": lambda o: o.seconds > SLOWER * o.direct_seconds + SLACK,
    }
    rows = [
        [name, sum(map(fails, outcomes)), [o.seed for o in outcomes if fails(o)]] for name, fails in failing.items()
    ]
    show(f"{len(outcomes)} random problems of {len(seeds)} have a reference", ["", "runs", "seeds"], rows)
    times = np.percentile([o.seconds for o in outcomes], [50, 90, 100]).round(1)
    print(f"\nMethods: {dict(Counter(o.method for o in outcomes))}. Seconds (median, 90%, most): {times}")
