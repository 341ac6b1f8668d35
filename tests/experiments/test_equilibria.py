import numpy as np
import pytest

import chemcli
from tests.support import CONFIGS, MODELS, error

WALKERS, PDE = {"walkers": {"count": 1e8}, "seed": 1}, {"discretization": "central"}


@pytest.mark.parametrize("source", [WALKERS, PDE], ids=["walkers", "pde"])
@pytest.mark.parametrize(
    ("signal", "s"), [("1e-3*cos(pi*x)", 1e-3), ("1e-4*x", 1e-4), ("0.02*exp(-(x - 1.2)^2/0.1)", 0.01)]
)
def test_the_steady_state_is_the_exponential_at_a_small_part_of_the_cost(source, signal, s):
    found = chemcli.run({"kind": "steady", "model": {"s": s}, "signal": {"S": signal}} | source)
    exact = np.exp(
        2
        / s
        * chemcli.run({"kind": "signal", "signal": {"S": signal}, "mesh": {"n": 400}})["signal"][
            (source is WALKERS) :: 2
        ]
    )
    assert exact.max() > 20 * exact.min()
    assert error(found["density"], exact * found["density"].sum() / exact.sum()) < 0.01
    assert found["error"] < max(3 * found["error_estimate"], 1e-3)
    assert found["residual"][-1] < 1e-6 * found["residual"][0]
    assert found["cost/newton"] < found["cost/integration"] / 10
    assert source is PDE or 0 < found["confirmation"] < 0.01


@pytest.mark.slow
def test_the_papers_own_signal_needs_and_gets_a_finer_mesh():
    found = chemcli.run({"kind": "steady"} | WALKERS)
    assert found["error"] < 0.01
    assert found["density"].min() >= 0


def test_failure_to_converge_is_an_error_that_keeps_the_best_iterate():
    with pytest.raises(chemcli.RunError, match="did not converge") as caught:
        chemcli.run(CONFIGS / "steady.yaml", overrides={"steady.max_iterations": 1})
    kept = caught.value.result
    assert (kept.attrs["status"], "density" in kept, kept["best_iterate"].shape) == ("failed", False, (200,))


@pytest.mark.parametrize("source", [pytest.param(WALKERS, marks=pytest.mark.slow), PDE], ids=["walkers", "pde"])
def test_closure_finds_the_known_rates_and_knows_when_there_is_no_gap(source):
    config = {"kind": "closure", "signal": {"alpha": 0}, "mesh": {"n": 50}} | source
    slow, fast = (chemcli.run(config | {"model": {"s": s}}) for s in (1e-4, 1.0))
    assert slow["fast_rate_real"] == pytest.approx([-2], rel=0.05)
    assert slow["slow_rate_real"][:2] == pytest.approx(-5e-9 * (np.pi / 2) ** 2 * np.array([1, 4]), rel=0.05)
    assert slow["closes"]
    assert 4 < slow["suggested_burst"] < 10 < 1e4 < slow["suggested_step"] < 0.04**2 / 1e-8
    assert not fast["closes"]
    assert fast["slow_rate_real"][0] == pytest.approx(-1, rel=0.05)


@pytest.mark.parametrize(
    "model",
    [{"name": "bacterial", "t_a": 10}, {"file": str(MODELS / "bacterial.py"), "parameters": {"t_a": 10}}],
    ids=["built in", "user"],
)
@pytest.mark.slow
def test_closure_shows_the_adaptation_rate(model):
    config = {"kind": "closure", "signal": {"alpha": 0}, "mesh": {"n": 20}, "tolerance": 0.05}
    found = chemcli.run(config | {"model": model} | WALKERS)
    assert found["fast_rate_real"][:2] == pytest.approx([-0.1, -2.05], rel=0.05)


@pytest.mark.parametrize("source", [{}, {"walkers": None}], ids=["walkers", "pde"])
def test_continuation_finds_the_onset_and_follows_the_clumps(source):
    found = chemcli.run(CONFIGS / "continuation.yaml", overrides=source | {"mesh.n": 60, "continuation.steps": 8})
    onset = 1e-3 / 2 * (1e-4 * (np.pi / 2) ** 2 + 1e-4)
    assert found["special_parameter"] == pytest.approx([onset], rel=0.01)
    uniform, clumped = (found["branch"] == number for number in (0, 1))
    np.testing.assert_array_equal(found["unstable_modes"][uniform], found["parameter"][uniform] > onset)
    assert not found["unstable_modes"][clumped].any()
    # Whatever the field, the cells on it lie as exp(2S/s).
    density, exact = found["density"][-1], np.exp(2e3 * found["signal"][-1])
    assert (found["parameter"][-1], density.max() > 5) == (3e-7, True)
    assert error(density, exact * density.sum() / exact.sum()) < 0.01
    assert not found.warnings


@pytest.mark.slow
def test_continuation_in_a_parameter_of_the_walkers():
    config = {"kind": "continuation", "signal": {"S": "cos(pi*x/2)"}, "mesh": {"n": 20}, "tolerance": 0.05} | WALKERS
    found = chemcli.run(
        config
        | {
            "model": {"name": "bacterial", "beta": 2, "t_a": 0.5},
            "continuation": {"key": "model.t_a", "to": 1, "steps": 2},
        }
    )
    t_a, contrast = found["parameter"], np.log(found["density"][:, 0] / found["density"][:, -1])
    assert t_a[-1] == 1
    np.testing.assert_allclose(contrast, 8 * t_a / (1 + 2 * t_a) / 1.2, rtol=0.03)
