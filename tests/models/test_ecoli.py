import runpy
from dataclasses import asdict

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import chemcli
from chemcli.compiled.jit import specialised
from chemcli.compiled.lanes import load, store
from chemcli.micro.flights import ecoli, fly, workspace
from chemcli.micro.kernel_model import KernelModel
from chemcli.models.ecoli import Pathway
from chemcli.multiscale.bursts import Surroundings
from chemcli.multiscale.teeth import Teeth
from chemcli.parallel.executor import Executor
from tests.laboratory import channel_config, right_density
from tests.support import CONFIGS, counting_score, problem_for

FILE = runpy.run_path(str(CONFIGS / "ecoli.py"))
CHANGED = {"k_R": 0.02, "k_B": 0.03, "N": 5, "H": 7, "m0": 2, "alpha": 2, "K_I": 25, "K_A": 1500}


def problem(**parameters):
    return problem_for(kind="direct", walkers={"count": 1}, model={"name": "ecoli", "parameters": parameters})


def one_flight(walker, energy, ramp, threshold, found):
    work, io = workspace(walker)
    level, zero = load(energy, 0), load(energy, 0) * 0.0
    span = zero + walker.longest_flight
    flown, rest, _, _, _ = fly(
        walker, work, io, (level, level + load(ramp, 0) * span), (zero, zero), span, load(threshold, 0)
    )
    store(found, 0, flown)
    store(found, 16, load(threshold, 0) - rest)
    store(found, 32, load(work, 0))


def test_the_constants_are_those_of_the_example_file():
    assert asdict(Pathway()) == FILE["PARAMETERS"]


@pytest.mark.parametrize("parameters", [{}, CHANGED], ids=["usual", "changed"])
def test_a_flight_solves_the_pathway(parameters, monkeypatch):
    monkeypatch.setattr("chemcli.compiled.jit.cache_folder", lambda *modules: None)
    p, rng = Pathway(**parameters), np.random.default_rng(1)
    energy = np.log(p.k_B / p.k_R) + rng.uniform(-0.5, 0.8, 16)
    ramp, threshold, found = rng.normal(0, 0.1, 16), rng.exponential(1, 16), np.zeros((3, 16))
    specialised(one_flight, "fly", ecoli)(KernelModel(problem(**parameters)).walker, energy, ramp, threshold, found)
    for lane, (flown, hazard, methylation) in enumerate(found.T):

        def pathway(t, y, lane=lane):
            a = 1 / (1 + np.exp(energy[lane] + ramp[lane] * t - y[1]))
            return (a * (p.k_R + p.k_B) / p.k_R) ** p.H, p.N * p.alpha * (p.k_R * (1 - a) - p.k_B * a)

        exact = solve_ivp(pathway, (0, flown), [0, 0], rtol=1e-10, atol=1e-12).y[:, -1]
        assert hazard == pytest.approx(exact[0], rel=5e-4)
        assert methylation == pytest.approx(exact[1], abs=2e-5)


def test_direct_walkers_match_the_kinetic_equation_and_a_weaker_motor_would_not():
    config = channel_config("0.4 mm") | {"kind": "direct", "walkers": {"count": 100_000}, "times": "60 s"}
    exact = right_density("0.4 mm")[0]
    assert counting_score(chemcli.run(config)["density"][-1], exact, 100_000) < 4
    weaker = chemcli.run(config, overrides={"model.parameters.H": 9.5})
    assert counting_score(weaker["density"][-1], exact, 100_000) > 4


def test_changed_parameters_act_as_in_the_example_file():
    config = channel_config("1 mm") | {"kind": "direct", "times": "20 s"}
    own, users = (
        chemcli.run(config | {"model": model | {"s": "20 um/s", "parameters": CHANGED}, "walkers": {"count": count}})
        for model, count in (({"name": "ecoli"}, 1e6), ({"file": str(CONFIGS / "ecoli.py")}, 4e4))
    )
    assert counting_score(users["density"][-1], own["density"][-1], 40_000) < 4
    assert counting_score(users["density"][-1], own["density"][0], 40_000) > 100


def test_in_a_shallow_gradient_the_drift_is_that_of_the_linear_theory():
    """v = s β t_a s g′/(1 + 2 t_a), with β = H/2 and t_a = 4/(N α (k_R + k_B))."""
    drift = Teeth(problem(), 1, Executor(), effort=-1).measure(Surroundings(0, 0.01)).drift.whole
    t_a = 4 / (6 * 1.7 * 0.01)
    expected = 5.15 * t_a * 1e-4 * 0.01 / (1 + 2 * t_a)
    assert abs(drift.mean() - expected) < 4 * drift.std(ddof=1) / 4 + 1e-3 * expected < 0.02 * expected


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({"model.parameters.kR": 1}, "did you mean k_R"),
        ({"model.parameters.k_R": 0}, r"model\.parameters\.k_R: is 0"),
        ({"model.parameters.H": 1000}, "absurdly fast"),
        ({"signal.S": "x - 0.2"}, "senses a concentration"),
        ({"model.t_a": "3 s"}, "does not apply"),
    ],
)
def test_bad_input_is_refused_by_name(changes, expected):
    with pytest.raises(chemcli.InputError, match=expected):
        chemcli.run(channel_config("0.4 mm"), overrides=changes)


def test_the_equation_warns_that_it_does_not_hold_in_a_channel():
    config = channel_config("0.4 mm") | {"kind": "pde", "signal": {"S": "100 + 5*x"}, "times": "10 s"}
    assert "while it adapts" in chemcli.run(config | {"projective": {"dt": 0.1}}).attrs["warnings"]
