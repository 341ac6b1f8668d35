"""Whole runs of the kinetic method, against closed forms, other solvers, walkers and symmetries."""

from pathlib import Path

import numpy as np
import pytest

import chemcli
from chemcli.kinetic import meshes
from chemcli.kinetic.headings import Headings
from tests.laboratory import DEEP_CHANNELS, ECOLI, deep_channel_config, right_density
from tests.support import MODELS, error, fluid_error, with_slow

KINETIC = {"kind": "coarse", "walkers": {"count": 1e8, "method": "kinetic"}, "seed": 1, "reference": False}
BACTERIA = {"name": "bacterial", "s": "20 um/s", "beta": "3 /s", "t_a": "2 s", "t_e": "0.1 s", "g": "logarithmic"}
PLANE = {"length": ["0.3 mm", "0.2 mm"], "n": [6, 4]}
LINE = {"length": "0.3 mm", "n": 10}
CHAMBER = {
    "model": BACTERIA,
    "mesh": PLANE,
    "signal": {"S": "10 + 100*x + 60*y"},
    "initial": "exp(-((x - 0.1)^2 + (y - 0.08)^2)/0.005)",
    "times": ["5 s", "15 s"],
}
ON_A_LINE = {"mesh": LINE, "signal": {"S": "10 + 100*x"}, "initial": "1 + x"}
ROUND = "(x - 0.15)^2 + (y - 0.15)^2"
TWO_SLOW_STATES = """
import math
def adapted(S, p):
    return (math.log(S), 0.3*S/(20 + S))
def dynamics(y, S, p):
    return ((math.log(S) - y[0])/(2 + S/30), (0.3*S/(20 + S) - y[1])/1.5)
def turning_rate(y, S, slope, p):
    return 3/(1 + 2*math.exp(3*(math.log(S) - y[0]) + 12*(0.3*S/(20 + S) - y[1])))*(1 - slope/400)
"""
FEATURES = {
    "a chamber": {},
    "absorbing walls": {"mesh": PLANE | {"boundary": ["absorb", "reflect"]}},
    "flicks and stops": {"model": BACTERIA | {"turns": "flick", "tumble_duration": "0.2 s"}},
    "a spread of speeds": {"model": BACTERIA | {"speed_spread": 0.3, "persistence": 0.3}},
    "a post": {"model": ECOLI, "mesh": PLANE | {"inside": "(x - 0.17)^2 + (y - 0.1)^2 > 0.05^2"}},
    "a slanted channel": {"mesh": PLANE | {"inside": "abs(y - 0.6*x - 0.02) < 0.04"}},
    "shear": {
        "mesh": PLANE | {"boundary": ["periodic", "reflect"]},
        "signal": {"S": "10 + 60*y"},
        "flow": ["5*y*(0.2 - y)", 0],
    },
    "a volume": {
        "model": {"s": "20 um/s", "persistence": 0.4},
        "signal": {"S": "0.5*x + 0.4*z"},
        "mesh": {"length": ["0.3 mm", "0.2 mm", "0.2 mm"], "n": [4, 3, 3]},
    },
    "shells": {
        "model": ECOLI,
        "mesh": {"length": ["0.3 mm", "0.3 mm"], "n": 6, "inside": f"{ROUND} < 0.15^2"},
        "signal": {"S": f"20 + 60*exp(-({ROUND})/0.01)"},
        "initial": 1,
    },
    "a sudden step": ON_A_LINE
    | {"model": {"name": "ecoli", "s": "20 um/s"}, "signal": {"S": "(10 + 100*x)*(1 + (t > 4)/2)"}},
    "two slow states": ON_A_LINE | {"model": {"file": "two.py", "s": "20 um/s"}},
    "growth": {"growth": {"birth": "0.1*S/(S + 20)", "death": "0.1*N"}},
    "a field": {"field": {"diffusion": "500 um^2/s", "consumption": "0.2 /s"}, "signal": {"S": 30}},
}


@pytest.mark.parametrize("tolerance", [0.01, 0.003])
@pytest.mark.parametrize("name", DEEP_CHANNELS)
def test_e_coli_in_deep_channels(name, tolerance):
    found = chemcli.run(deep_channel_config(name) | {"tolerance": tolerance})
    errors = error(found["density"][1:, :, 0, 0], right_density(name, "ecoli-channels-3d.csv"))
    assert (found.attrs["method"], found["tolerance_met"], found.warnings) == ("kinetic", 1, [])
    assert (errors < found["error_estimate"][1:] + 1e-3).all()
    assert errors.max() < tolerance
    assert found.attrs["coarse_variables"] == found.attrs["heading_modes"] * found.attrs["state_nodes"] < 200
    np.testing.assert_allclose(found["density"].mean(axis=1), 1, rtol=1e-10)


def distance_in_errors(config, walkers):
    """From a direct run, over their joint estimate, at the worse time."""
    found = chemcli.run(KINETIC | config)
    direct = chemcli.run(KINETIC | config | {"kind": "direct", "walkers": {"count": walkers}})
    assert found["tolerance_met"]
    assert found["density"].min() >= 0
    joint = np.hypot(found["error_estimate"], direct["error_estimate"])
    if "absorbed" in found:
        np.testing.assert_allclose(found["absorbed"] + found["mass"], found["mass"][0], rtol=1e-9)
        np.testing.assert_allclose(found["absorbed_by_wall"][-1], direct["absorbed_by_wall"][-1], rtol=0.03)
    return max(fluid_error(found, row, direct["density"][row]) / joint[row] for row in (1, 2))


@pytest.mark.parametrize("name", with_slow(FEATURES, *list(FEATURES)[2:]))
def test_against_direct_simulation(name):
    Path("two.py").write_text(TWO_SLOW_STATES)
    assert distance_in_errors(CHAMBER | FEATURES[name], 3e5) < 1.7


@pytest.mark.slow
def test_that_comparison_sees_a_small_fault(monkeypatch):
    """Turns that keep 5% of the heading."""
    true = Headings.kept_by
    monkeypatch.setattr(Headings, "kept_by", lambda self, turn: 0.05 + 0.95 * true(self, turn))
    assert distance_in_errors(CHAMBER, 3e5) > 1.7


@pytest.mark.parametrize(("dimension", "persistence"), [(1, -1), (2, 0.33), (3, 0)])
def test_the_drift_and_the_state_in_an_endless_weak_gradient(dimension, persistence):
    s, slope, t_a, t_e = 0.01, 1.0, 2.0, 0.2
    model = {"name": "bacterial", "s": s, "t_a": t_a, "t_e": t_e} | (
        {"persistence": persistence} if dimension > 1 else {}
    )
    mesh = {"length": [1] * dimension, "n": [4] + [1] * (dimension - 1), "boundary": "periodic"}
    found = chemcli.run(KINETIC | {"model": model, "mesh": mesh, "signal": {"S": f"{slope}*x"}, "times": 60})
    k = 1 - persistence
    drift = (1 - persistence) * s**2 * t_a * slope / (dimension * k * (1 + k * t_a) * (1 + k * t_e))
    np.testing.assert_allclose(found["flux_x"][-1], drift, rtol=0.01)
    excitation, adaptation = found["state_mean"][-1].reshape(2, 4)
    np.testing.assert_allclose(adaptation, slope * (found["x"] - t_a * drift), atol=1e-3)
    # The departure adds up the rises along many runs, and so is nearly normal.
    spread = s * slope * t_a / np.sqrt(dimension * (1 + k * t_a))
    # The mean excitation is under a hundredth of that spread, which sets the spacing of the nodes.
    np.testing.assert_allclose(excitation, t_a * drift * slope, atol=1e-3 * spread)
    lower, upper = found["state_departure"][-1, 1, [1, 3]].reshape(2, 4)
    np.testing.assert_allclose((upper - lower) / 1.349, spread, rtol=0.25)


def test_the_steady_state_of_directional_cells_around_a_post():
    """It is exp((1 − α)S/s) in any shape."""
    mesh = {"length": [1, 0.6], "n": [10, 6], "inside": "(x - 0.45)^2 + (y - 0.25)^2 > 0.15^2", "voxels": 60_000}
    config = {"model": {"s": 0.1, "persistence": 0.3}, "signal": {"S": "0.2*x + 0.1*y"}, "mesh": mesh}
    found = chemcli.run(KINETIC | config | {"kind": "steady"})
    exact = chemcli.run(config | {"kind": "pde", "initial": "exp(1.4*x + 0.7*y)", "times": 1e-9})["density"][0]
    exact = exact * (found["density"] * found["fluid_fraction"]).sum() / (exact * found["fluid_fraction"]).sum()
    assert (found.attrs["method"], found["tolerance_met"]) == ("kinetic", 1)
    assert fluid_error({"density": [found["density"]], "fluid_fraction": found["fluid_fraction"]}, 0, exact) < 0.005


def test_logistic_growth_and_uptake_in_a_stirred_culture():
    growth = {"birth": 0.05, "death": "0.025*N"}
    config = {"model": {"s": 0.1}, "initial": 0.1, "growth": growth, "signal": {"S": 1}, "field": {"consumption": 0.01}}
    found = chemcli.run(KINETIC | config | {"mesh": {"n": 4}, "times": [40, 100]})
    grown = 0.95 + 0.05 * np.exp(0.05 * found["time"])
    np.testing.assert_allclose(found["density"][:, 0], 0.1 * np.exp(0.05 * found["time"]) / grown, rtol=2e-3)
    np.testing.assert_allclose(found["signal"][:, 0], grown**-0.4, rtol=2e-3)


def test_a_mirrored_half_gives_the_whole(monkeypatch):
    source = "exp(-((x - 0.15)^2 + (y - 0.1)^2)/0.006)"
    config = KINETIC | CHAMBER | {"signal": {"S": f"10 + 30*{source}"}, "initial": 1, "mesh": PLANE | {"n": [7, 4]}}
    half = chemcli.run(config)
    monkeypatch.setattr(meshes, "mirrored_axes", lambda pacing: ())
    whole = chemcli.run(config)
    assert error(half["density"][-1].ravel(), whole["density"][-1].ravel()) < whole["error_estimate"][-1]
    for name in ("flux_x", "flux_y", "state_mean"):
        assert error(half[name][1].ravel(), whole[name][1].ravel()) < 0.05
    np.testing.assert_array_equal(half["flux_x"][1], -half["flux_x"][1, ::-1])


def test_a_small_spot_on_one_side_breaks_the_symmetry():
    spot = "exp(-((x - 0.2)^2 + (y - 0.1)^2)/1e-4)"
    found = chemcli.run(KINETIC | CHAMBER | {"signal": {"S": 10}, "initial": f"1 + 20*{spot}", "times": "2 s"})
    assert found["density"][-1, 3:].sum() > 1.1 * found["density"][-1, :3].sum()


@pytest.mark.slow
def test_a_users_copy_of_a_built_in_model_gives_its_answer():
    common = KINETIC | {"signal": {"S": "3*x"}, "mesh": {"length": 1, "n": 10}, "times": [30, 200]}
    built_in = chemcli.run(common | {"model": {"name": "bacterial", "s": 0.05}})
    copy = chemcli.run(common | {"model": {"file": str(MODELS / "bacterial.py"), "s": 0.05}})
    for name in ("density", "state_mean"):
        np.testing.assert_allclose(copy[name], built_in[name], rtol=1e-3, atol=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("cells", [23, 29, 31])
def test_a_field_stays_stable_beside_slivers(cells):
    """These walls leave control volumes of a ten-thousandth of a cell."""
    walls = "not (0.2 < x < 0.25 and y < 0.8 or 0.45 < x < 0.5 and y > 0.2 or x > 0.85 and 0.45 < y < 0.5)"
    mesh = {"length": [1, 1], "n": cells, "inside": walls}
    field = {"diffusion": 8e-4, "consumption": 0.015}
    config = {"kind": "pde", "model": {"s": 0.02}, "mesh": mesh, "signal": {"S": 0.01}, "field": field, "times": 30}
    found = chemcli.run(config | {"initial": "10*(x < 0.2 and y < 0.2)"})
    assert found["signal"].max() < 0.0101
    assert found.attrs["steps"] < 300
