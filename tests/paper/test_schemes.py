import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from scipy.linalg import expm

import chemcli
from chemcli.paper.pde_stepper import PdeStepper
from chemcli.paper.scheme_stability import Scheme
from chemcli.paper.spectra import spectrum
from chemcli.solvers.integrator import FixedIntegrator
from chemcli.solvers.methods import METHODS
from tests.paper import printed
from tests.support import error, problem_for

SMALL = {"kind": "pde", "model": {"s": 5e-3}, "mesh": {"n": 20}, "reference": False}
BIAS = problem_for(**SMALL).bias(np.linspace(0, 2, 21))


def run(**config):
    return chemcli.run(SMALL | config)


@pytest.mark.parametrize("flux", ["previous", "zero", "projected"])
def test_central_is_the_printed_algorithm(flux):
    y = np.concatenate([np.ones(21), np.zeros(21)])
    for _ in range(12):
        y = printed.projective_step(printed.matrix_b(BIAS, 0.05), y, 2, 7, 0.4, flux)
    found = run(projective={"k": 2, "M": 7, "dt": 0.4, "flux": flux}, times=48)
    np.testing.assert_allclose(found["density"][-1], y[:21], rtol=1e-12)
    assert found["gain/nominal"] == pytest.approx(10 / 3) == found["gain/work"]


def test_upwind_and_parabolic_are_the_printed_matrices():
    steps = np.linalg.matrix_power(np.eye(40) + printed.matrix_a(BIAS, 0.05) / 2, 100)
    found = run(discretization="upwind", projective={"M": 0}, times=50)["density"][-1]
    np.testing.assert_allclose(found, printed.upwind_density(steps @ np.full(40, 0.5)), rtol=1e-12)
    steps = np.linalg.matrix_power(np.eye(21) + printed.matrix_d(BIAS, 0.05) / 4, 100)
    found = run(discretization="parabolic", projective={"M": 0}, times=50)["density"][-1]
    np.testing.assert_allclose(found, steps @ np.ones(21), rtol=1e-12)


@pytest.mark.parametrize("discretization", ["central", "upwind", "parabolic"])
@pytest.mark.parametrize("flux", ["previous", "zero", "projected"])
def test_the_compiled_loop_is_the_general_one(discretization, flux):
    stepper = PdeStepper(problem_for(**SMALL), discretization, 1, 0.4, flux)
    fused, general = (FixedIntegrator(stepper, METHODS["euler"], stepper.initial_state(), 4.0) for _ in range(2))
    fused.advance(40.0, 10)
    stepper.leap = lambda *arguments: None
    general.advance(40.0, 10)
    np.testing.assert_allclose(fused.state, general.state, atol=1e-13)


@pytest.mark.parametrize("discretization", ["central", "upwind", "parabolic"])
def test_mass_is_conserved_in_a_signal_with_slope_at_the_walls(discretization):
    found = run(discretization=discretization, signal={"S": "0.02*sin(2*x)"}, initial="1 + x", times=[1e3, 1e6])
    np.testing.assert_allclose(np.trapezoid(found["density"], found["x"]), 4, rtol=1e-12)


def test_saves_land_between_steps():
    times = [0.2, 0.7, 33.3, 100.0, 257.123]
    found = run(projective={"M": 18}, times=times)
    assert found["time"].tolist() == [0, *times]
    exact = np.array([(expm(t * printed.matrix_b(BIAS, 0.05))[:21, :21]).sum(axis=1) for t in times])
    assert error(found["density"][1:], exact).max() < 0.006
    # One step too few or too many would show.
    assert error(exact[2], expm(43.3 * printed.matrix_b(BIAS, 0.05))[:21, :21].sum(axis=1)) > 0.01


@pytest.mark.parametrize(("method", "order"), [("euler", 1), ("rk2", 2), ("rk4", 4)])
def test_outer_methods_have_their_order_on_the_pde(method, order):
    exact, steps = expm(1.28e6 / 2 * printed.matrix_d(BIAS * 1e-3, 1e-3)).sum(axis=1), np.array([1.6e5, 8e4, 4e4])
    config = {"model": {"s": 1e-4}, "signal": {"alpha": 1e-4}, "discretization": "parabolic", "times": 1.28e6}
    errors = [
        error(run(**config, projective={"M": step / 0.01 - 2, "dt": 0.01, "method": method})["density"][-1], exact)
        for step in steps
    ]
    assert np.polyfit(np.log(steps), np.log(errors), 1)[0] == pytest.approx(order, abs=0.3)


def test_adaptive_steps_follow_the_tolerance():
    exact = expm(500 * printed.matrix_b(BIAS, 0.05))[:21, :21].sum(axis=1)
    loose, tight = (
        run(projective={"M": "adaptive", "method": "rk2"}, tolerance=value, times=500) for value in (0.05, 0.002)
    )
    assert error(tight["density"][-1], exact) < 0.002 < 1 < tight["gain/work"] < loose["gain/work"]


@pytest.mark.parametrize(
    ("discretization", "epsilon", "alpha", "lowest", "imaginary", "limits"),
    [
        ("central", 0.1, 0, -0.0202041, 0, (100, 199)),
        ("central", 0.1, 0.5, -0.0202041, 0.0490625, (14, 14)),
        ("central", 0.1, 1, -0.0202041, 0.0992740, (1, 1)),
        ("central", 0.01, 0.1, -0.00020002, 0.00098779, (403, 404)),
        ("upwind", 0.01, 1, -0.02, None, (99, 201)),
    ],
)
def test_known_spectra(discretization, epsilon, alpha, lowest, imaginary, limits):
    config = {
        "kind": "spectrum",
        "discretization": discretization,
        "model": {"s": epsilon / 100},
        "signal": {"alpha": alpha},
    }
    runs = [chemcli.run(config | {"projective": {"k": k}}) for k in (1, 2)]
    slow = runs[0]["eigenvalue_real"] > -1
    assert runs[0]["eigenvalue_real"][slow].min() == pytest.approx(lowest, rel=1e-5)
    assert imaginary is None or runs[0]["eigenvalue_imag"][slow].max() == pytest.approx(imaginary, rel=1e-5)
    assert tuple(run["max_stable_M"] for run in runs) == limits


@pytest.mark.parametrize(("name", "matrix"), [("central", printed.matrix_b), ("upwind", printed.matrix_a)])
def test_spectra_are_those_of_the_printed_matrices(name, matrix):
    ours, theirs = spectrum(name, BIAS, 0.07), np.linalg.eigvals(matrix(BIAS, 0.07))
    assert ours.size == theirs.size
    assert np.abs(ours[:, None] - theirs).min(axis=0).max() < 1e-7


@given(
    st.floats(0.01, 0.3),
    st.floats(0, 10),
    st.integers(1, 3),
    st.sampled_from([0.3, 0.5]),
    st.sampled_from(["previous", "zero", "projected"]),
)
def test_the_limit_is_that_of_the_scheme_that_runs(epsilon, strength, k, dt, flux):
    limit, matrix = (
        Scheme("central", BIAS * strength, epsilon, dt, flux).largest_M(k),
        printed.matrix_b(BIAS * strength, epsilon),
    )

    assume(np.linalg.eigvals(matrix).real.max() < 1e-12)

    def radius(M):
        return np.abs(np.linalg.eigvals(printed.projective_step(matrix, np.eye(42), k, M, dt, flux))).max()

    assert radius(limit) < 1 + 1e-7
    assert radius(limit + 1) > 1 + 1e-10


@pytest.mark.parametrize("discretization", ["central", "upwind"])
def test_a_thinned_mesh_gives_nearly_the_limit_of_the_whole(discretization, monkeypatch):
    bias = problem_for().bias(np.linspace(0, 2, 401))
    monkeypatch.setattr("chemcli.paper.scheme_stability.DENSE_UPWIND", 400)
    whole = Scheme(discretization, bias, 0.01, 0.5, "projected").largest_M(1)
    monkeypatch.undo()
    huge = Scheme(discretization, problem_for().bias(np.linspace(0, 2, 200_001)), 0.01, 0.5, "projected")
    assert huge.is_thinned
    assert huge.largest_M(1) == pytest.approx(whole, rel=0.02)


def test_unstable_settings_are_refused_or_stopped_with_the_last_good_state():
    config = {"kind": "pde", "projective": {"M": 2000}, "times": [1e3, 1e7]}
    with pytest.raises(chemcli.InputError, match=r"projective\.M: 2000 is unstable.*largest stable M is 401"):
        chemcli.run(config)
    with pytest.raises(chemcli.RunError, match="blew up") as caught:
        chemcli.run(config, overrides={"projective.allow_unstable": True})
    kept = caught.value.result
    assert (kept.attrs["status"], kept["time"].tolist()) == ("failed", [0, 1e3])
    assert 1e3 < kept["last_good_time"] < 1e7
    assert 1e5 < np.abs(kept["last_good_density"]).mean() < 1.1e6


def test_a_mesh_that_grows_by_itself_is_refused_only_when_the_run_would_notice():
    config = {"kind": "pde", "mesh": {"n": 20}, "signal": {"alpha": 0.5}, "reference": False}
    assert chemcli.run(config | {"times": 1e3}).attrs["M"] > 0
    with pytest.raises(chemcli.InputError, match=r"mesh\.n: is too coarse"):
        chemcli.run(config | {"times": 1e8})


def test_auto_takes_the_recommendation_with_a_margin():
    found = chemcli.run(
        {"kind": "pde", "model": {"s": 1e-3}, "signal": {"alpha": 0}, "projective": {"flux": "projected"}, "times": 10}
    )
    assert (found.attrs["k"], found.attrs["M"]) == (2, int(0.9 * 199))
