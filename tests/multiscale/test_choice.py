"""The default scheme's promise: the mean density within the tolerance, or word that it is not."""

import json
from pathlib import Path

import numpy as np
import pytest
import yaml

import chemcli
from chemcli.diagnostics.estimates import Reason
from chemcli.problem import costs, kinetic_costs
from chemcli.problem.costs import Costs
from tests.kinetic import kinetic_density
from tests.laboratory import CHANNELS, channel_config, right_density
from tests.random_problems import random_problem
from tests.support import CONFIGS, assert_same_bits, error

USERS_ECOLI = {"file": str(CONFIGS / "ecoli.py")}
BASE = {"kind": "coarse", "mesh": {"n": 20}, "walkers": {"count": 1e8}, "seed": 1, "reference": False}


@pytest.mark.parametrize("name", CHANNELS)
@pytest.mark.parametrize(("asked", "method"), [("auto", "kinetic"), ("walkers", "walkers")])
def test_e_coli_in_real_channels(name, asked, method):
    found = chemcli.run(channel_config(name), overrides={"walkers.method": asked})
    errors = error(found["density"][1:], right_density(name))
    assert errors.max() < 0.01
    assert (found["error_estimate"][1:] > errors / 2).all()
    assert (found.attrs["method"], found["tolerance_met"], found.warnings) == (method, 1, [])


@pytest.mark.parametrize("model", [{}, pytest.param(USERS_ECOLI, marks=pytest.mark.slow)], ids=["built in", "user"])
def test_unbroken_walkers_expose_a_closure_that_fails(model):
    """The user's teeth run off the end of the receptors' range, measure no drift, and so expect no error at all."""
    config = channel_config("0.4 mm", **model) | {"walkers": {"count": 1e8, "method": "coarse"}, "tolerance": 0.03}
    found = chemcli.run(config)
    errors = error(found["density"][1:], right_density("0.4 mm"))
    assert (found["error_closure"][1:] > errors / 2).all()
    assert errors.min() > 0.1
    assert not found["tolerance_met"]


@pytest.mark.slow
def test_a_steady_state_that_does_not_close_is_no_result():
    steady = {"kind": "steady", "tolerance": 0.1, "walkers": {"method": "coarse"}}
    with pytest.raises(chemcli.RunError, match="scales do not separate"):
        chemcli.run(channel_config("0.4 mm", **USERS_ECOLI) | steady)


@pytest.mark.usefixtures("without_the_kinetic_method")
def test_walkers_take_over_when_the_closure_fails_its_test(monkeypatch):
    monkeypatch.setattr(Costs, "has_gap", True)
    monkeypatch.setattr(Costs, "teeth_fit", True)
    monkeypatch.setattr(costs, "GRACE", 100)
    found = chemcli.run(channel_config("0.4 mm") | {"tolerance": 0.03})
    assert found["reason"].tolist() == [Reason.INITIAL, Reason.CLOSURE_FAILED, Reason.CLOSURE_FAILED]
    assert error(found["density"][1:], right_density("0.4 mm")).max() < 0.03
    assert found["tolerance_met"]


def test_the_kinetic_method_takes_over_when_teeth_fail(monkeypatch):
    monkeypatch.setattr(kinetic_costs.Outlook, "teeth_seconds", 0.0)
    monkeypatch.setattr(Costs, "has_gap", True)
    monkeypatch.setattr(costs, "GRACE", 100)
    found = chemcli.run(channel_config("5 mm") | {"tolerance": 0.02})
    assert found["reason"].tolist() == [Reason.INITIAL, Reason.KINETIC_AFTER_TEETH, Reason.KINETIC_AFTER_TEETH]
    assert error(found["density"][1:], right_density("5 mm")).max() < 0.02


# Cheap members of the benchmark's problems, with every model, every kind of signal and both methods among them.
@pytest.mark.parametrize("seed", [3, 5, 16, 24, 27, 47, 56, 61, 63, 66, 70])
@pytest.mark.slow
def test_random_problems_against_the_kinetic_equation(seed):
    _, config, equation = random_problem(seed)
    exact, accuracy = kinetic_density(equation, config["times"], config["mesh"]["n"])
    found = chemcli.run(config)
    errors = error(found["density"][1:], exact)
    assert found["tolerance_met"]
    assert errors.max() < 0.01
    assert (errors < 2 * found["error_estimate"][1:] + accuracy + 3e-4).all()


@pytest.mark.usefixtures("without_the_kinetic_method")
def test_each_save_has_its_own_means():
    """At t = 3 the walkers have not yet forgotten their first heading."""
    config = BASE | {"model": {"s": 0.02}, "signal": {"S": "0.5*x"}, "times": [3, 3000], "reference": True}
    found = chemcli.run(config)
    assert found.attrs["method"] == "coarse+walkers"
    assert [Reason(code).method for code in found["reason"][1:]] == ["walkers", "coarse"]
    assert found["error"].max() < 0.01


@pytest.mark.slow
def test_a_narrow_barrier():
    """The right values are those of the diffusion limit, solved with fitted fluxes on 1e5 cells."""
    right = [1.3318, 1.3248, 1.3109, 1.2904, 1.2639, 1.2317, 1.1946, 1.1534, 1.109, 1.0623]
    right += [0.92707, 0.89232, 0.84786, 0.80663, 0.76952, 0.7373, 0.71067, 0.69019, 0.67629, 0.66926]
    barrier = {"signal": {"S": "-0.0003*exp(-((x - 1.0037)/0.0005)^2)"}, "initial": "1 + cos(pi*x/2)", "times": 1e8}
    found = chemcli.run(BASE | barrier)
    assert error(found["density"][-1], right) < 0.002
    assert (found.attrs["closure"], found["tolerance_met"]) == ("density and flux", 1)
    assert found.attrs["steps"] < 1000


def test_a_rate_that_ignores_the_heading_leaves_an_even_density_even():
    Path("level.py").write_text("def turning_rate(y, S, slope, p):\n    return 0.5 + 4*S\n")
    found = chemcli.run(BASE | {"model": {"file": "level.py", "s": 1e-2}, "signal": {"S": "x/2"}, "times": 1e5})
    np.testing.assert_allclose(found["density"], 1, rtol=1e-6)
    assert found["work"] < 5e7


@pytest.mark.parametrize("method", ["auto", "walkers"])
def test_a_budget_that_is_too_small_is_owned_up_to(method):
    found = chemcli.run(channel_config("0.4 mm") | {"walkers": {"count": 1e8, "budget": 0.1, "method": method}})
    errors = error(found["density"][1:], right_density("0.4 mm"))
    assert not found["tolerance_met"]
    assert "Raise walkers.budget" in found.attrs["warnings"]
    assert (errors < 2 * found["error_estimate"][1:]).all()
    assert found["work"] < 1e7


def test_the_count_changes_only_the_gains():
    few, many = (
        chemcli.run(channel_config("0.4 mm") | {"walkers": {"count": n}, "tolerance": 0.05}) for n in (1e6, 1e9)
    )
    np.testing.assert_array_equal(few["density"], many["density"])
    assert many["gain/work"] == pytest.approx(1000 * few["gain/work"]) == pytest.approx(1e9 * 300 / many["work"])
    assert many["gain/equal_error"] == few["gain/equal_error"]


def test_threads_do_not_change_the_choice_or_the_bits():
    config = channel_config("1 mm") | {"tolerance": 0.04}
    assert_same_bits(chemcli.run(config, threads=1), chemcli.run(config, threads=3))


def test_check_forecasts_and_report_explains(cli):
    Path("c.yaml").write_text(yaml.safe_dump(channel_config("0.4 mm")))
    assert json.loads(cli("check", "c.yaml", "--json")[1])["cases"][0]["method"] == "kinetic"
    assert "Forecast: coarse" in cli("check", CONFIGS / "accurate.yaml")[1]
    assert json.loads(cli("run", "c.yaml", "-o", "out.h5", "--json")[1])["method"] == "kinetic"
    report = cli("report", "out.h5")[1]
    assert "method: kinetic: resolving the density" in report
    assert report.index("equal_error") < report.index("wall") < report.index("nominal")
    assert cli("plot", "out.h5")[0] == cli("plot", "out.h5", "--what", "error", "--force")[0] == 0
