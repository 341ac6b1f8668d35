from pathlib import Path

import numpy as np
import pytest

import chemcli
from chemcli.problem.time_scale import TimeScale
from tests.support import error, problem_for


def test_steps_are_short_only_where_the_signal_is_quick():
    time_scale = TimeScale(problem_for(signal={"S": "0.1*x*exp(-((t - 50300)/15)^2)"}, times=2e5))
    assert 50_200 < time_scale.longest_step(0, 0.1) < 50_300
    assert time_scale.longest_step(50_290, 0.1) < 3
    assert time_scale.longest_step(51_000, 0.1) == np.inf


def test_a_faint_ripple_on_a_large_signal_is_not_aliased():
    assert TimeScale(problem_for(signal={"S": "x + t/1000 + 0.002*sin(t/2)"}, times=1e4)).longest_step(100, 0.05) < 0.5


def test_a_brief_pulse_moves_the_walkers_as_far_as_it_should():
    config = {"kind": "coarse", "walkers": {"count": 1e8}, "mesh": {"n": 40}, "times": 1e6, "seed": 1}
    found = chemcli.run(config | {"signal": {"S": "0.02*cos(pi*x)*exp(-((t - 50290)/50)^2)"}})
    ripple = 1e-4 * 0.02 * np.pi**2 * 50 * np.pi**0.5 * np.exp(-5e-9 * np.pi**2 * 949_710) * np.cos(np.pi * found["x"])
    for name in ("density", "reference"):
        assert error(found[name][-1] - 1, ripple) < 0.02


@pytest.mark.parametrize("place", [0.74, 1.0, 1.52])
def test_a_narrow_pulse_is_not_hidden_by_a_broad_change(place):
    pulse = f"4e-3*exp(-((x - {place})/0.005)^2)*exp(-((t - 7e3)/40)^2)"
    time_scale = TimeScale(problem_for(signal={"S": f"1e-3*sin(t/2e4)*cos(pi*x) + {pulse}"}, times=1e4))
    assert time_scale.longest_step(6500, 0.2) < 480
    assert time_scale.longest_step(6990, 0.2) < 25


def test_the_far_tail_of_a_pulse_needs_no_steps():
    time_scale = TimeScale(problem_for(signal={"S": "0.05*x + 0.001*x*exp(-((t - 240)/8)^2)"}, times=[150, 800]))
    assert time_scale.longest_step(100, 0.05) == np.inf


@pytest.mark.parametrize("kind", ["direct", "coarse"])
@pytest.mark.parametrize(
    ("course", "integral"),
    [("(t > 300)*(t < 400)", 100), ("(t > 0)*(t < 100)", 100), ("exp(-t/100)", 100), ("exp(-((t - 300)/50)^2)", 88.62)],
)
def test_a_passing_gradient_moves_the_walkers_by_its_integral(kind, course, integral):
    config = {"kind": kind, "model": {"s": 1e-3}, "signal": {"S": f"0.5*x*{course}"}, "reference": False, "seed": 1}
    found = chemcli.run(config | {"initial": "exp(-((x - 1)/0.05)^2)", "walkers": {"count": 1e5}, "times": 1500})
    centres = found["density"] @ found["x"] / found["density"].sum(axis=1)
    standard_error = (1500 / 1e5) ** 0.5
    assert (centres[1] - centres[0]) / 1e-3 == pytest.approx(integral / 2, abs=4 * standard_error)


def test_bacteria_answer_a_step_in_time_as_if_a_save_were_there():
    config = {"kind": "direct", "model": {"name": "bacterial", "s": 1e-3, "beta": 1, "t_a": 20, "t_e": 0.2}, "seed": 1}
    config |= {"signal": {"S": "where(t < 300, 1, 6)"}, "initial": "exp(-((x - 1)/0.01)^2)", "reference": False}
    runs = [chemcli.run(config | {"walkers": {"count": 1e4}, "times": times}) for times in (500, [299.9, 300.1, 500])]
    plain, bracketed = (each["density"][-1] @ (each["x"] - 1) ** 2 for each in runs)
    assert plain == pytest.approx(bracketed, rel=4 * (2 * 2 / 1e4) ** 0.5)


@pytest.mark.slow
def test_saves_show_a_brief_pulse_to_the_reference_and_to_the_checks():
    config = {"kind": "pde", "discretization": "reference", "model": {"s": 0.01}, "mesh": {"n": 20}}
    config |= {"signal": {"S": "0.05*cos(pi*x)*(t > 1000)*(t < 1040)"}}
    short, long = (chemcli.run(config | {"times": [1000, 1040, end]})["density"][2] for end in (1100, 1e7))
    assert error(long, short) < 1e-3 < 0.05 < error(np.ones(21), short)
    with pytest.raises(chemcli.InputError, match="reaches 3"):
        chemcli.run(config | {"signal": {"S": "3*x*(t > 1060)*(t < 1100)"}, "times": [1060, 1100, 1e5]})


@pytest.mark.parametrize("method", ["rk2", "rk4"])
def test_an_adaptive_step_may_end_within_its_first_burst(method):
    found = chemcli.run({"kind": "pde", "projective": {"method": method, "M": "adaptive"}, "times": [1, 1000]})
    assert found["error"].max() < 0.003


SUDDEN = {"kind": "coarse", "model": {"name": "bacterial", "s": 1e-3, "beta": 1, "t_a": 20, "t_e": 0.2}, "seed": 1}
SUDDEN |= {"mesh": {"n": 20}, "walkers": {"count": 1e8, "method": "coarse"}, "reference": False, "times": 2000}


@pytest.mark.slow
def test_unbroken_walkers_judge_a_sudden_change():
    """The step stops the bacteria turning for half a minute. That spreads a narrow peak, and leaves N = 1 alone."""
    config = SUDDEN | {"signal": {"S": "where(t < 1500, 1, 12)"}}
    assert chemcli.run(config)["tolerance_met"]
    config |= {"initial": "exp(-((x - 1)/0.05)^2)"}
    coarse, direct = chemcli.run(config), chemcli.run(config | {"kind": "direct", "walkers": {"count": 3e4}})
    assert not coarse["tolerance_met"]
    assert coarse["error_closure"][-1] > error(coarse["density"][-1], direct["density"][-1]) / 2 > 0.02


@pytest.mark.slow
def test_a_signal_that_outruns_the_teeth_is_not_trusted():
    config = SUDDEN | {"model": {"s": 1e-3}, "signal": {"S": "0.1*x*sin(t)"}, "times": 100}
    forced, chosen = chemcli.run(config), chemcli.run(config | {"walkers": {"count": 1e8}})
    assert not forced["tolerance_met"]
    assert "changes within one burst" in forced.attrs["warnings"]
    assert (chosen.attrs["method"], chosen["tolerance_met"]) == ("kinetic", 1)
    by_walkers = chemcli.run(config | {"walkers": {"count": 1e8, "method": "walkers"}})
    assert error(chosen["density"][-1], by_walkers["density"][-1]) < 0.015


@pytest.mark.parametrize(
    ("rate", "signal", "times"),
    [
        ("1 - slope/(1 + S*S)", "0.05*cos(pi*x) + 0.5 - t/1000", [100, 2000]),
        ("1 - slope*math.exp(-((S - 0.43)/0.03)**2)", "x/2", [5000]),
    ],
    ids=["a signal that turns negative later", "a narrow band of response"],
)
@pytest.mark.slow
def test_coarse_runs_see_all_of_a_users_response(rate, signal, times):
    Path("walker.py").write_text(f"import math\ndef turning_rate(y, S, slope, p):\n    return {rate}\n")
    config = {
        "model": {"file": "walker.py", "s": 1e-3},
        "signal": {"S": signal},
        "mesh": {"n": 10},
        "times": times,
        "seed": 1,
    }
    direct = chemcli.run(config | {"kind": "direct", "walkers": {"count": 1e5}})["density"][-1]
    coarse = chemcli.run(config | {"kind": "coarse", "walkers": {"count": 1e8, "method": "coarse"}, "tolerance": 0.05})[
        "density"
    ][-1]
    assert error(coarse, direct) < 0.03 < error(np.ones(10), direct) / 4


@pytest.mark.parametrize("signal", ["exp(x)*(1 + t/1e4)", "exp(x - t/1000)"])
@pytest.mark.slow
def test_a_logarithmic_sensor_survives_a_signal_that_changes(signal):
    Path("walker.py").write_text(
        "import math\ndef adapted(S, p):\n    return (math.log(S),)\n"
        "def dynamics(y, S, p):\n    return ((math.log(S) - y[0])/2,)\n"
        "def turning_rate(y, S, slope, p):\n    return math.exp(-5*(math.log(S) - y[0]))\n"
    )
    config = {"model": {"file": "walker.py", "s": 0.01}, "signal": {"S": signal}, "mesh": {"n": 10}}
    config |= {"times": [100, 500], "seed": 1}
    direct = chemcli.run(config | {"kind": "direct", "walkers": {"count": 2e4}})["density"][-1]
    coarse = chemcli.run(config | {"kind": "coarse", "walkers": {"count": 1e8, "method": "coarse"}, "tolerance": 0.1})[
        "density"
    ][-1]
    assert error(coarse, direct) < 0.05 < error(np.ones(10), direct) / 3
