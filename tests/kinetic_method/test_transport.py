"""The drift and the diffusivity that a kinetic run reports."""

import numpy as np
import pytest

import chemcli
from tests.support import MODELS, with_slow

KINETIC = {"kind": "coarse", "walkers": {"count": 1e8, "method": "kinetic"}, "seed": 1, "reference": False}


def test_bacteria_in_a_weak_gradient_have_the_closed_forms():
    """Erban and Othmer's, in a plane, with k = 1 − α + D_r."""
    s, t_a, t_e, persistence, wandering = 0.01, 2.0, 0.1, 0.3, 0.05
    model = {"name": "bacterial", "s": s, "t_a": t_a, "t_e": t_e}
    model |= {"persistence": persistence, "rotational_diffusion": wandering}
    mesh = {"length": [1, 1], "n": 4}
    found = chemcli.run(KINETIC | {"model": model, "mesh": mesh, "signal": {"S": "0.3*x - 0.4*y"}, "times": [50]})
    k = 1 - persistence + wandering
    diffusivity = s**2 / (2 * k)
    mobility = diffusivity * (1 - persistence) * t_a / ((1 + k * t_a) * (1 + k * t_e))
    expected = {"drift_x": 0.3 * mobility, "drift_y": -0.4 * mobility, "diffusivity_xx": diffusivity}
    for name, value in expected.items():
        np.testing.assert_allclose(found[name], value, rtol=1e-3)


def test_directional_cells_in_a_steep_gradient_are_a_telegraph_process():
    """With turning rates 1 ∓ g, v = s g and D = s² (1 − g²)/2."""
    s = 0.02
    found = chemcli.run(
        KINETIC | {"model": {"s": s}, "mesh": {"length": 1, "n": 20}, "signal": {"S": "0.45*x^2"}, "times": [20]}
    )
    slope = 0.9 * found["x"][1:-1]
    np.testing.assert_allclose(found["drift"][1:-1], s * slope, rtol=1e-3)
    np.testing.assert_allclose(found["diffusivity"][1:-1], s**2 * (1 - slope**2) / 2, rtol=2e-3)


@pytest.mark.slow
def test_cells_that_keep_to_four_headings_have_no_diffusivity():
    """Flicks and reversals alone never mix the headings, so groups drift apart without end."""
    config = {"model": {"s": 0.02, "turns": "flick"}, "mesh": {"length": [1, 1], "n": 4}, "signal": {"S": "0.7*x"}}
    found = chemcli.run(KINETIC | config | {"times": [20], "tolerance": 0.002})
    assert np.isnan(found["diffusivity_xx"]).all()


@pytest.mark.parametrize("gain", with_slow([3, 6], 3))
def test_a_users_exponential_turning_rate_may_be_huge_where_no_cell_is(gain):
    """The cells sense ln S, so the drift is the same all along an exponential."""
    model = {"file": str(MODELS / "log_sensor.py"), "s": 0.02, "parameters": {"gain": gain}}
    config = KINETIC | {"model": model, "mesh": {"length": 1, "n": 10}, "signal": {"S": "exp(5*x)"}, "times": [30]}
    found = chemcli.run(config)
    direct = chemcli.run(config | {"kind": "direct", "walkers": {"count": 1e5}})
    bars = np.hypot(found["density_error"][-1], direct["density_error"][-1])
    assert np.abs((found["density"][-1] - direct["density"][-1]) / bars).max() < 4
    np.testing.assert_allclose(found["drift"], found["drift"][4], rtol=0.01)
