from functools import cache
from pathlib import Path

import numpy as np
import pytest

import chemcli
from chemcli.multiscale.bursts import Bursts, Surroundings
from tests.support import MODELS, VARIED_PROBLEMS, assert_same_bits, error, with_slow

BASE = {"kind": "coarse", "walkers": {"count": 1e8}, "times": 1e4, "seed": 1}
COARSE = {"count": 1e8, "method": "coarse"}


def run(**config):
    return chemcli.run(BASE | config)


@cache
def five_seeds(name):
    """The reference is the slow part, so it is computed once."""
    runs = [run(**VARIED_PROBLEMS[name], seed=seed, reference=seed == 0) for seed in range(5)]
    return runs, np.array([error(each["density"], runs[0]["reference"])[1:] for each in runs])


@pytest.mark.parametrize(
    "name",
    with_slow(VARIED_PROBLEMS, "Figure 14", "hat, α = 0.5", "hat, α = 1", "slope at the walls", "travelling signal"),
)
def test_the_defaults_meet_the_tolerance(name):
    runs, errors = five_seeds(name)
    assert np.sqrt((errors**2).mean(axis=0)).max() < 0.01
    for each in runs:
        assert each["density"].min() >= 0
        np.testing.assert_allclose(each["cumulative"][:, -1], each["cumulative"][0, -1], rtol=1e-12)
        assert each["tolerance_met"]
        assert not each.warnings


@pytest.mark.slow
def test_the_estimate_is_within_a_factor_of_two():
    ratios = np.concatenate(
        [[each["error_estimate"][1:] for each in runs] / errors for runs, errors in map(five_seeds, VARIED_PROBLEMS)],
        axis=None,
    )
    assert (np.abs(np.log2(ratios)) < 1).mean() >= 0.9


def test_gains_on_figure_14():
    first = five_seeds("Figure 14, to 1e4")[0][0]
    assert first["gain/work"] == pytest.approx(1e12 / first["work"])
    assert first["gain/work"] > 1250
    assert first["gain/equal_error"] > 20


@pytest.mark.slow
def test_the_noise_estimate_is_the_spread_over_seeds():
    runs = [
        run(
            times=1e5,
            seed=seed,
            reference=False,
            walkers={"count": 1e8, "per_tooth": 4096},
            mesh={"n": 50, "refine": 2},
            signal={"alpha": 0.01},
        )
        for seed in range(16)
    ]
    densities = np.array([each["density"][-1] for each in runs])
    spread = np.sqrt((error(densities, densities.mean(axis=0)) ** 2).sum() / 15)
    assert np.sqrt(np.mean([each["error_noise"][-1] ** 2 for each in runs])) == pytest.approx(spread, rel=3 / 30**0.5)


@pytest.mark.parametrize("alpha", [1e-6, 0.1, 0.9])
@pytest.mark.parametrize("model", [{}, {"file": str(MODELS / "directional.py")}], ids=["built in", "user"])
def test_measured_drift_and_diffusivity(alpha, model):
    found = run(signal={"S": f"{alpha}*sin(x)"}, model=model, times=10, reference=False)
    slope = alpha * np.cos(found["x"])
    np.testing.assert_allclose(found["drift"], 1e-4 * slope, rtol=0.005)
    np.testing.assert_allclose(found["diffusivity"], 1e-8 * (1 - slope**2) / 2, rtol=0.005)


def test_the_fluxes_come_from_the_walkers(monkeypatch):
    """Walkers that feel twice the signal, behind the scheme's back, must drift twice as fast."""
    real = Bursts.run
    monkeypatch.setattr(Bursts, "run", lambda self, tooth, *rest: real(self, Surroundings(0, 2 * tooth.slope), *rest))
    found = run(times=5e3, walkers=COARSE)
    monkeypatch.undo()
    assert found["error"][-1] > 0.1
    assert error(found["density"][-1], run(times=5e3, signal={"alpha": 0.2})["reference"][-1]) < 0.01


def test_the_fixed_step_walk_diffuses_one_percent_less():
    found = run(signal={"alpha": 0}, walkers={"count": 1e8, "micro_dt": 0.01}, times=10)
    assert found["diffusivity"][0] == pytest.approx(0.99 * 5e-9, rel=0.002)


@pytest.mark.parametrize(("mode", "amplitude"), [(1, 0.5), (12, 1e-4)])
def test_a_cosine_decays_at_the_right_rate(mode, amplitude):
    rate = 5e-9 * (mode * np.pi / 2) ** 2
    found = run(signal={"alpha": 0}, initial=f"1 + {amplitude}*cos({mode}*pi*x/2)", times=1 / rate)
    start, end = (found["density"] - 1) @ np.cos(mode * np.pi * found["x"] / 2)
    assert np.log(start / end) == pytest.approx(1, rel=0.01)


def test_a_settled_solution_takes_long_steps():
    found = run(model={"s": 1e-3}, signal={"S": "1e-3*cos(pi*x)"}, times=5e7)
    assert found.attrs["steps"] < 2000
    assert found["error"][-1] < 0.01


@pytest.mark.slow
def test_the_tolerance_is_the_knob():
    loose, tight = (run(tolerance=value) for value in (0.05, 0.001))
    assert tight["error"][-1] < 0.001
    assert loose["error"][-1] < 0.05
    assert loose["work"] < tight["work"]
    assert loose.attrs["cells"] < tight.attrs["cells"]
    assert loose.attrs["steps"] < tight.attrs["steps"]


@pytest.mark.parametrize(("method", "order"), [("euler", 1), ("rk2", 2), ("rk4", 4)])
def test_each_choice_can_be_overridden_and_each_method_has_its_order(method, order):
    config = {"signal": {"S": "0.002*cos(pi*x)"}, "mesh": {"n": 16, "refine": 0}, "times": 4e5, "reference": False}
    config["walkers"] = {"count": 1e8, "per_tooth": 2048, "burst": 10}
    runs = [run(**config, projective={"method": method, "step": 4e5 / count}) for count in (8, 16, 32)]
    assert [(each.attrs["steps"], each.attrs["cells"], each["burst"]) for each in runs] == [
        (n, 16, 10) for n in (8, 16, 32)
    ]
    coarse, fine = (error(runs[i]["density"][-1], runs[i + 1]["density"][-1]) for i in (0, 1))
    assert np.log2(coarse / fine) == pytest.approx(order, abs=0.4)


@pytest.mark.parametrize(
    ("config", "expected"),
    [
        ({"model": {"s": 0.1}, "signal": {"alpha": 0.5}, "times": 3, "walkers": COARSE}, "scales do not separate"),
        ({"mesh": {"n": 20, "refine": 0}, "times": 1e5}, "tolerance is not met"),
        ({"walkers": {"count": 1e8, "burst": 1}}, "too short"),
        ({"walkers": {"count": 100}}, "use kind: direct"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_it_says_when_it_should_not_be_trusted(config, expected):
    assert any(expected in text for text in run(**config).warnings)


def test_threads_do_not_change_the_bits():
    config = BASE | {"signal": {"alpha": 0.9}, "times": 300, "reference": False}
    assert_same_bits(chemcli.run(config, threads=1), chemcli.run(config, threads=3))


def test_a_rate_that_depends_on_the_level_spreads_walkers_evenly():
    """Such walkers drift on average, yet their steady state is uniform: the drift is all in the diffusivity."""
    Path("kinesis.py").write_text("def turning_rate(y, S, slope, p):\n    return 1 + S\n")
    found = run(model={"file": "kinesis.py", "s": 1e-3}, signal={"S": "x"}, initial="1 + cos(pi*x)", times=1e8)
    np.testing.assert_allclose(found["diffusivity"], 1e-6 / 2 / (1 + found["x"]), rtol=0.005)
    np.testing.assert_allclose(found["density"][-1], 1, rtol=0.01)


def test_a_long_burst_is_not_taken_for_a_long_memory():
    config = {"kind": "coarse", "mesh": {"n": 20}, "times": [100], "seed": 1, "reference": False}
    found = chemcli.run(config | {"walkers": {"count": 1e8, "burst": 100, "per_tooth": 1024}})
    assert found["relaxation_time"] == pytest.approx(0.5, rel=0.15)  # a heading decays as exp(−2t)
