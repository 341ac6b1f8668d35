import numpy as np
import pytest

import chemcli
from tests.support import MODELS, counting_score, error

TEETH = {"count": 1e8, "method": "coarse"}
BASE = {"kind": "coarse", "walkers": TEETH, "signal": {"S": "-0.25*cos(pi*x)"}, "mesh": {"n": 20}, "seed": 1}


@pytest.mark.parametrize(("t_a", "t_e", "beta"), [(1, 0.1, 100), (10, 0.01, 15), (0.3, 0.3, 300)])
@pytest.mark.parametrize("method", ["coarse", "auto"])
def test_shallow_gradients_follow_the_macroscopic_equation(t_a, t_e, beta, method):
    found = chemcli.run(
        BASE
        | {
            "model": {"name": "bacterial", "s": 1e-3, "beta": beta, "t_a": t_a, "t_e": t_e},
            "walkers": {"count": 1e8, "method": method},
            "times": 2e4,
            "tolerance": 0.02,
        }
    )
    assert error(found["reference"][0], found["reference"][-1]) > 0.2
    assert found["error"][-1] < 0.015
    assert not found.warnings


def test_in_a_steep_gradient_coarse_follows_direct_and_the_equation_does_not():
    config = BASE | {
        "model": {"name": "bacterial", "s": 2e-3, "beta": 250, "t_a": 2, "t_e": 0.1},
        "times": 600,
        "tolerance": 0.02,
    }
    coarse, direct = chemcli.run(config), chemcli.run(config | {"kind": "direct", "walkers": {"count": 200_000}})
    assert direct["error"][-1] > 0.1
    assert error(coarse["density"][-1], direct["density"][-1]) < 0.03
    assert any("steep" in text for text in coarse.warnings)
    assert coarse["burst"] > 20


@pytest.mark.slow
def test_a_users_copy_of_the_model_measures_the_same():
    values = {"beta": 300, "t_a": 2, "t_e": 0.5}
    models = {"name": "bacterial"} | values, {"file": str(MODELS / "bacterial.py"), "parameters": values}
    config = BASE | {"signal": {"S": "x"}, "times": 10, "reference": False}
    config["walkers"] = {"count": 1e8, "per_tooth": 32768, "burst": 30}
    own, user = (chemcli.run(config | {"model": model | {"s": 1e-3}}) for model in models)
    for name in ("drift", "diffusivity"):
        np.testing.assert_allclose(user[name], own[name], rtol=0.01)


@pytest.mark.slow
def test_e_coli_in_a_long_channel_closes_and_follows_direct_simulation():
    config = BASE | {"model": {"name": "ecoli", "s": "20 um/s"}, "signal": {"S": "60*exp(0.6*x)"}}
    config |= {"mesh": {"length": "4 cm", "n": 10}, "times": "1 h"}
    coarse, direct = chemcli.run(config), chemcli.run(config | {"kind": "direct", "walkers": {"count": 40_000}})
    assert (coarse.attrs["method"], coarse["tolerance_met"]) == ("coarse", 1)
    assert counting_score(direct["density"][-1], coarse["density"][-1], 40_000) < 4
    assert counting_score(direct["density"][-1], coarse["density"][0], 40_000) > 40
