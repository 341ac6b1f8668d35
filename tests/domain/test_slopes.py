"""Signals whose slope, sampled at a mesh's points, says nothing of their rise. Steady states are exp(2S/s)."""

from pathlib import Path

import numpy as np
import pytest

import chemcli
from chemcli.domain.slopes import level_and_slope
from tests.support import error, problem_for

BASE = {"model": {"s": 1e-2}, "mesh": {"n": 100}, "times": 1e5, "seed": 1, "reference": False}
KINDS = {
    "central": {"kind": "pde"},
    "parabolic": {"kind": "pde", "discretization": "parabolic"},
    "steady": {"kind": "steady"},
    "coarse": {"kind": "coarse", "walkers": {"count": 1e8}},
}


def smooth(x):
    return 0.01 * np.cos(np.pi * x / 2)


def table(values):
    x = np.linspace(0, 2, 1001)
    np.savetxt("signal.csv", np.c_[x, values(x)], delimiter=",", header="x,S", comments="")
    return {"file": str(Path("signal.csv").absolute())}


SIGNALS = {
    "rounded": lambda: table(lambda x: smooth(x).round(4)),
    "noisy": lambda: table(lambda x: smooth(x) + 1e-5 * np.random.default_rng(1).standard_normal(x.size)),
    "ripple": lambda: {"S": "0.01*cos(pi*x/2) + 1e-5*sin(100*pi*x)"},
}


@pytest.mark.parametrize("signal", SIGNALS)
@pytest.mark.parametrize("kind", KINDS)
def test_the_steady_state_follows_the_signal_and_not_its_wiggles(kind, signal):
    found = chemcli.run(BASE | KINDS[kind] | {"signal": SIGNALS[signal]()})
    exact = np.exp(2 * smooth(found["x"]) / 1e-2) / np.i0(2)  # the mean of exp(2 cos θ) is I0(2)
    assert error(found["density"].reshape(-1, exact.size)[-1], exact) < 0.007


def test_a_smooth_signal_keeps_its_own_slope():
    x = np.linspace(0, 2, 21)
    slope = level_and_slope(problem_for(signal={"S": "0.1*sin(3*x)"}).signal, x)[1]
    np.testing.assert_allclose(slope, 0.3 * np.cos(3 * x), atol=1e-15)


def test_a_ripple_that_the_cells_would_feel_is_named():
    config = BASE | {"kind": "pde", "signal": {"S": "0.01*cos(pi*x/2) + 2e-3*sin(100*pi*x)"}, "times": 100}
    assert "narrower than the cells" in chemcli.run(config).attrs["warnings"]
