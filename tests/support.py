"""What tests and benchmarks share."""

import importlib.util
import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

import numpy as np

from chemcli.config.loading import load_study
from chemcli.errors import InputError
from chemcli.parallel.executor import Executor
from chemcli.problem.habitat import build_habitat
from chemcli.problem.pacing import Pacing
from chemcli.problem.problem import build_problem

ROOT = Path(__file__).parents[1]
CONFIGS, DATA = ROOT / "configs", ROOT / "tests" / "data"
MODELS = DATA / "models"
CHEMCLI = [sys.executable, "-m", "chemcli"]
_SEARCH = os.pathsep.join([str(Path(sys.executable).parent), os.environ.get("PATH", "")])
_HAS_MPI4PY = importlib.util.find_spec("mpi4py") is not None
MPIEXEC = shutil.which("mpiexec", path=_SEARCH) if _HAS_MPI4PY else None
OPEN_MPI = shutil.which("mpirun.openmpi") if _HAS_MPI4PY else None  # Debian's

# Changes to Figure 14's problem, for the accurate scheme's defaults.
VARIED_PROBLEMS = {
    "Figure 14, to 1e4": {"times": [1e4]},
    "Figure 14": {"times": [1e4, 1e5, 1e6]},
    "hat, α = 0.5": {"signal": {"alpha": 0.5}, "times": [1e3, 1e4]},
    "hat, α = 1": {"signal": {"alpha": 1}, "times": [1e3, 1e4]},
    "hat, s = 0.01": {"model": {"s": 1e-2}, "times": [1e2, 1e4]},
    "cosine, s = 1e-3": {"model": {"s": 1e-3}, "signal": {"S": "0.02*cos(pi*x)"}, "times": [1e3, 1e4]},
    "slope at the walls": {"signal": {"S": "0.1*x"}, "times": [1e4, 1e5]},
    "weak signal, step, L = 5": {
        "signal": {"S": "0.001*sin(3*x)"},
        "mesh": {"length": 5, "n": 100},
        "initial": "where(x < 2, 2, 0)",
        "times": [1e4, 1e6],
    },
    "two Gaussians, L = 1": {
        "model": {"s": 3e-4},
        "signal": {"S": "0.03*exp(-(x - 0.4)^2/0.02)"},
        "mesh": {"length": 1, "n": 64},
        "initial": "exp(-(x - 0.6)^2/0.01)",
        "times": [1e3, 1e4],
    },
    "travelling signal": {"signal": {"S": "0.01*cos(pi*x - t/1e4)"}, "initial": "1 + x", "times": [5e3, 2e4]},
}


def settings_for(**config):
    study = load_study({"kind": "pde", "times": 1} | config)
    case, complaints = study.case(0)
    if study.complaints or complaints:
        raise InputError(study.complaints + complaints)
    return case.settings


def problem_for(**config):
    return build_problem(settings_for(**config))


def habitat_for(**config):
    return build_habitat(settings_for(**{"kind": "direct", "walkers": {"count": 10}, "signal": {"S": 0}} | config))


def hierarchy_for(**config):
    from chemcli.kinetic.hierarchy import Hierarchy
    from chemcli.macro.box.meshes import Meshes
    from chemcli.micro.kernel_model import FlightModel

    pacing = Pacing(habitat_for(kind="coarse", **config))
    return Hierarchy(Meshes(pacing), FlightModel(pacing.habitat.model, pacing.motion), Executor())


def command(*arguments, launcher=(), **options):
    """Run the real command in a process of its own."""
    words = [*launcher, *CHEMCLI, *map(str, arguments)]
    return subprocess.run(words, capture_output=True, text=True, timeout=240, **options)


def with_slow(values, *slow):
    """Parameters, of which some are left to `make test-slow`."""
    import pytest  # which the benchmarks do without

    assert set(slow) <= set(values)
    return [pytest.param(value, marks=[pytest.mark.slow] * (value in slow)) for value in values]


def wait_for(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.1)


def error(value, exact):
    return np.linalg.norm(np.subtract(value, exact), axis=-1) / np.linalg.norm(exact, axis=-1)


def fluid_error(found, save, exact):
    """Of a result in a box, with each cell weighed by its fluid."""
    weights = np.sqrt(found.get("fluid_fraction", 1.0))
    return float(np.linalg.norm((found["density"][save] - exact) * weights) / np.linalg.norm(exact * weights))


def counting_score(density, exact, walkers):
    """Pearson's χ² of a histogram, in standard deviations from its mean."""
    counts, expected = (walkers * values / values.sum() for values in (density, exact))
    freedom = counts.size - 1
    return (((counts - expected) ** 2 / expected).sum() - freedom) / np.sqrt(2 * freedom)


def assert_same_bits(one, other):
    """Everything but the measured wall gain."""
    assert set(one) == set(other)
    for name in set(one) - {"gain/wall"}:
        np.testing.assert_array_equal(one[name], other[name], err_msg=name)
    assert list(one.cases) == list(other.cases)
    for name, case in one.cases.items():
        assert_same_bits(case, other.cases[name])
