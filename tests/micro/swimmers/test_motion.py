"""Closed forms for swimmers in the open. k = γ(1 − α) + (d − 1)D_r is the rate at which a heading is forgotten."""

import numpy as np
import pytest
from scipy.linalg import expm

from chemcli.models import swimming
from tests import plain_swimmers
from tests.micro.swimmers.common import SIGMAS, counts_score, grids, swim
from tests.support import MODELS, with_slow

S = 0.05
OPEN = {"boundary": "periodic"}
# Each with the mean cosines of its two alternating turns.
PATTERNS = {
    "isotropic": ({}, (0, 0)),
    "tumble": ({"turns": "tumble"}, (0.33, 0.33)),
    "persistent": ({"persistence": 0.8}, (0.8, 0.8)),
    "backward": ({"persistence": -0.5}, (-0.5, -0.5)),
    "reverse": ({"turns": "reverse"}, (-1, -1)),
    "flick": ({"turns": "flick"}, (-1, 0)),
}


def exact_msd(times, cosines, wandering, stop=0.0):
    """From the mean velocities of swimmers before their first and second turn, and of those at rest after each."""
    first, second = cosines
    leaving = 1 / stop if stop else 1e7
    q = 1 + wandering
    rates = np.array([[-q, 0, 0, leaving], [0, -q, leaving, 0], [first, 0, -leaving, 0], [0, second, 0, -leaving]])
    swims = np.array([1.0, 1, 0, 0])
    whole = np.zeros((6, 6))
    whole[:4, :4], whole[4, :4], whole[5, 4] = rates, swims, 1  # the last two integrate twice
    return np.array([2 * S**2 / (1 + stop) * (expm(whole * time) @ [0.5, 0.5, 0, 0, 0, 0])[5] for time in times])


def msd_scores(found, exact):
    return np.abs((found["msd"] - exact)[1:] / found["msd_error"][1:])


def test_the_matrix_exponential_gives_the_closed_forms():
    k, t = 0.67 + 0.4, np.array([0.5, 3])
    np.testing.assert_allclose(
        exact_msd(t, (0.33, 0.33), 0.4), 2 * S**2 * (k * t - 1 + np.exp(-k * t)) / k**2, rtol=1e-5
    )
    q = 1.4
    assert np.diff(exact_msd([30, 31], (-1, 0), 0.4))[0] == pytest.approx(S**2 * (2 * q - 1) / q**2, rel=1e-5)


@pytest.mark.parametrize("wandering", [0, 0.2])
@pytest.mark.parametrize("dimension", [2, 3])
@pytest.mark.parametrize("pattern", PATTERNS)
def test_mean_squared_displacement(pattern, dimension, wandering):
    model, cosines = PATTERNS[pattern]
    found = swim(dimension, model=model | {"rotational_diffusion": wandering}, mesh=OPEN, times=[0.5, 2, 12])
    assert msd_scores(found, exact_msd(found["time"], cosines, (dimension - 1) * wandering)).max() < SIGMAS


def test_a_planted_bias_of_three_per_cent_in_the_kicks_would_fail_that(monkeypatch):
    honest = swimming.with_mean_cosine
    monkeypatch.setattr(swimming, "with_mean_cosine", lambda c, d: honest(1 - (1 - c) * 1.03 if c else 0, d))
    found = swim(3, 4e5, model={"rotational_diffusion": 1}, mesh=OPEN, times=3)
    assert msd_scores(found, exact_msd(found["time"], (0, 0), 2)).max() > SIGMAS


@pytest.mark.parametrize(
    "model", [{}, {"name": "ecoli"}, {"name": "bacterial"}, {"file": str(MODELS / "directional.py")}], ids=str
)
@pytest.mark.parametrize("dimension", with_slow([1, 3], 1))
def test_every_model_with_stops_and_a_spread_of_speeds(model, dimension):
    gait = {"tumble_duration": 0.3, "speed_spread": 0.4}
    gait |= {"turns": "flick", "rotational_diffusion": 0.1} if dimension > 1 else {}
    found = swim(dimension, 5e4, model=model | gait, mesh=OPEN, signal={"S": 5}, times=[0.5, 8])
    cosines, wandering = ((-1, 0), 0.2) if dimension > 1 else ((-1, -1), 0)
    assert msd_scores(found, (1 + 0.4**2) * exact_msd(found["time"], cosines, wandering, 0.3)).max() < SIGMAS


def test_headings_are_isotropic_at_first_and_after_turns():
    """The fourth moments of a direction tell a sphere from a cube, or from uniform angles."""
    found = swim(3, 1, mesh=OPEN, tracks={"count": 2e4, "every": 0.001}, times=0.001, model={"s": 1e-3})
    later = swim(3, 1, mesh=OPEN, tracks={"count": 2e4, "every": 0.01}, times=0.05, model={"rotational_diffusion": 20})
    for run in (found, later):
        steps = np.array([np.diff(run[f"track_{axis}"][:, -2:])[:, 0] for axis in "xyz"])
        fourths = (steps / np.linalg.norm(steps, axis=0)) ** 4
        assert np.abs(fourths.mean(axis=1) - 1 / 5).max() < SIGMAS * fourths.std() / 2e4**0.5


def drift(dimension, count, times, **config):
    """Along x, between two times, with its standard error."""
    found = swim(dimension, 1, mesh=OPEN, tracks={"count": count, "every": times[0]}, times=times, **config)
    speeds = (found["track_x"][:, -1] - found["track_x"][:, 1]) / (times[1] - times[0])
    assert "endless-gradient" in found.attrs["warning_codes"]
    return speeds.mean(), speeds.std() / count**0.5


@pytest.mark.parametrize("dimension", [2, 3])
@pytest.mark.parametrize("pattern", ["isotropic", "tumble", "reverse", "flick"])
def test_directional_drift(pattern, dimension):
    """To first order, each kind of turn adds (1 − α) of the bias to the mean velocity of those that it makes."""
    model, (first, second) = PATTERNS[pattern]
    q = 1 + (dimension - 1) * 0.1
    response = np.linalg.solve([[q, -second], [-first, q]], [1 - second, 1 - first]).mean()
    found, error = drift(dimension, 2e4, [20, 140], model=model | {"rotational_diffusion": 0.1}, signal={"S": "0.1*x"})
    exact = response * S * 0.1 / dimension
    assert abs(found - exact) < SIGMAS * error < 0.1 * exact


@pytest.mark.parametrize(("dimension", "t_e"), [(2, 0), (3, 0), (3, 0.3)])
def test_the_drift_of_bacteria(dimension, t_e):
    """χ = (1 − α) β s² t_a/(d k (1 + k t_a)(1 + k t_e)), from Erban and Othmer (2005)."""
    k = 0.67 + (dimension - 1) * 0.05
    model = {"name": "bacterial", "turns": "tumble", "rotational_diffusion": 0.05, "t_a": 1, "t_e": t_e}
    found, error = drift(dimension, 3e4, [10, 110], model=model, signal={"S": "6*x"})
    exact = 6 * 0.67 * S**2 / (dimension * k * (1 + k) * (1 + k * t_e))
    assert abs(found - exact) < SIGMAS * error < 0.1 * exact


@pytest.mark.slow
def test_e_coli_in_a_gradient_matches_a_plain_loop():
    x = np.random.default_rng(1).uniform(0, 0.3, (10_000, 3))
    plain_swimmers.ecoli(x, 20.0, 0.3, 0.02, 100.0, 300.0, 0.06, 1)
    model = {"name": "ecoli", "s": 0.02, "rotational_diffusion": 0.06}
    found = swim(3, model=model, mesh={"length": [0.3] * 3, "n": [60, 1, 1]}, signal={"S": "100 + 300*x"}, times=20)
    mean = np.average(found["x"], weights=found["density"][-1].ravel())
    assert abs(mean - x[:, 0].mean()) < SIGMAS * x[:, 0].std() * (1 / len(x) + 1e-5) ** 0.5 < (mean - 0.15) / 8


def test_a_users_model_senses_a_narrow_moving_signal_as_the_built_in_one_does():
    config = {"signal": {"S": "exp(-((x - 0.3 - 0.01*t)^2 + (y - 0.5)^2)/0.01)"}, "times": 12, "mesh": {"n": 10}}
    built_in = swim(2, 4e5, model={"name": "bacterial", "beta": 2}, **config)
    user = swim(
        2, 4e4, model={"file": str(MODELS / "bacterial.py"), "parameters": {"beta": 2, "t_a": 1, "t_e": 0.1}}, **config
    )
    assert counts_score(user, built_in["density"][-1], 4e4) < SIGMAS + 1 < counts_score(user, np.ones((10, 10)), 4e4)


@pytest.mark.parametrize("model", [{}, {"name": "bacterial"}], ids=str)
def test_plain_walkers_on_a_line_report_their_displacement_too(model):
    found = swim(1, 2e5, model=model, mesh={"length": 5}, initial="2 < x < 3", times=[0.5, 6], reference=False)
    assert msd_scores(found, exact_msd(found["time"], (-1, -1), 0)).max() < SIGMAS


def test_the_line_is_the_same_by_either_kernel():
    config = {"signal": {"S": "0.05*cos(3*x)"}, "initial": "1 + x", "mesh": {"n": 30}}
    plain = swim(1, 100, **config)
    assert "reference" in plain
    assert counts_score(swim(1, tracks={"count": 1}, **config), plain["reference"][-1]) < SIGMAS


@pytest.mark.parametrize("model", [{}, {"name": "bacterial"}], ids=str)
def test_a_rotating_flow_carries_and_turns_swimmers_as_a_rigid_body(model):
    """So in the turning frame they swim as in still water. Were headings not turned, they would spread far less."""
    config = {"mesh": {"n": 100}, "initial": "exp(-((x - 0.7)^2 + (y - 0.5)^2)/1e-8)", "times": 2.25 * np.pi}
    found = swim(2, 4e4, model=model | {"s": 0.015}, flow=["-2*(y - 0.5)", "2*(x - 0.5)"], **config)
    (x, y), density, t = grids(found), found["density"][-1], found["time"][-1]
    lag = 0.05**2 / 6 * 0.2 * 2 * t  # of the midpoint rule, in steps of 0.05 radians
    centre = np.average([x, y], axis=(1, 2), weights=density)
    assert centre == pytest.approx([0.5, 0.7], abs=lag + SIGMAS * 0.04 / 4e4**0.5)
    spread = np.average((x - 0.5) ** 2 + (y - 0.7) ** 2, weights=density) - 2 * 0.01**2 / 12
    assert spread == pytest.approx(2 * 0.015**2 * (t - 1 + np.exp(-t)), rel=SIGMAS / 4e4**0.5)


def test_shear_in_a_volume_turns_headings_at_half_the_vorticity():
    """Across the shear the autocorrelation is exp(−t) cos(γt/2); along the vorticity it stays exp(−t)."""
    mesh = {"length": [1, 100, 1], "boundary": ["periodic", "reflect", "periodic"]}
    found = swim(
        3, 1, mesh=mesh, flow=[0, 0, "3*y"], tracks={"count": 2e4, "every": 6}, times=6, initial="abs(y - 50) < 1"
    )
    for axis, rate in (("x", 1), ("y", 1 + 1.5j)):
        squares = np.diff(found[f"track_{axis}"])[:, 0] ** 2
        exact = 2 * S**2 / 3 * np.real((6 * rate - 1 + np.exp(-6 * rate)) / rate**2)
        assert abs(squares.mean() - exact) < SIGMAS * squares.std() / 2e4**0.5
