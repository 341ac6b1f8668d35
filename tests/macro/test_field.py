import numpy as np
import pytest
from scipy.optimize import brentq

import chemcli
from chemcli.config.settings import FieldSettings
from chemcli.macro.field import Field
from tests.support import CONFIGS, error

S, DIFFUSION, DECAY, SECRETION, WAVE = 0.01, 2e-3, 5e-3, 4e-4, np.pi / 2


def test_the_field_step_is_second_order():
    rates = FieldSettings(diffusion=0.3, decay=0.2, secretion=1, consumption=2, half_saturation=0.5)
    field, x = Field(rates, np.full(20, 0.05), np.full(19, 0.05)), np.linspace(0.025, 0.975, 20)

    def solve(steps):
        signal = 1 + np.cos(np.pi * x)
        for step in range(steps):
            signal = field.advance(signal, x * (1 + step / steps), x * (1 + (step + 1) / steps), 1 / steps)
        return signal

    explicit = 1 + np.cos(np.pi * x)
    for step in range(20_000):
        explicit = explicit + field.rate(explicit, x * (1 + step / 20_000)) / 20_000
    assert error(solve(200), explicit) < 1e-4
    assert np.log2(error(solve(20), solve(640)) / error(solve(40), solve(640))) == pytest.approx(2, abs=0.2)


@pytest.mark.parametrize(
    ("config", "amplitude"),
    [
        ({"kind": "pde", "projective": {"method": "rk2"}}, 1e-3),
        ({"kind": "pde", "discretization": "reference"}, 1e-3),
        ({"kind": "coarse", "walkers": {"count": 1e8}}, 1e-5),
        pytest.param(
            {"kind": "direct", "walkers": {"count": 1e6}, "reference": False, "mesh": {"n": 25}},
            0.05,
            marks=pytest.mark.slow,
        ),
    ],
    ids=lambda value: str(value)[:40],
)
def test_a_ripple_grows_at_the_keller_segel_rate(config, amplitude):
    linear = np.array([[-(S**2) / 2 * WAVE**2, S * WAVE**2], [SECRETION, -DIFFUSION * WAVE**2 - DECAY]])
    rate = np.linalg.eigvals(linear).max()
    field = {"diffusion": DIFFUSION, "decay": DECAY, "secretion": SECRETION}
    problem = {"model": {"s": S}, "signal": {"S": SECRETION / DECAY}, "field": field, "mesh": {"n": 50}, "seed": 1}
    config = problem | config
    found = chemcli.run(config | {"initial": f"1 + {amplitude}*cos(pi*x/2)", "times": [500, 2000]})
    weights = (
        np.cos(WAVE * found["x"])
        * np.gradient(np.pad(found["x"], 1, "edge") if config["kind"] == "pde" else np.arange(found["x"].size + 2.0))[
            1:-1
        ]
    )
    first, second = (found["density"][1:] - 1) @ weights
    assert rate * 1500 > 0.8
    assert np.log(second / first) / 1500 == pytest.approx(rate, rel=0.05)
    assert found["signal"].shape == found["density"].shape


@pytest.mark.slow
def test_every_kind_agrees_on_bacteria_that_consume_their_signal():
    config = {
        "model": {"name": "bacterial", "s": 0.005, "beta": 10},
        "signal": {"S": 1},
        "field": {"diffusion": 1e-5, "consumption": 2e-3},
        "initial": "0.2 + exp(-(x/0.3)^2)",
        "mesh": {"n": 40, "length": 1},
        "times": 1000,
        "tolerance": 0.03,
        "seed": 1,
    }
    exact = chemcli.run(config | {"kind": "coarse", "walkers": {"count": 1e8}})
    density, signal = exact["reference"][-1], exact["reference_signal"][-1]
    assert exact["error"][-1] < 0.01 < 0.2 < error(exact["reference"][0], density)
    assert "gain/equal_error" not in exact
    for changes, bound in (
        ({"kind": "pde"}, 0.01),
        ({"kind": "direct", "walkers": {"count": 1e5}}, 0.025),
    ):
        found = chemcli.run(config | changes | {"reference": False})
        for name, expected in (("density", density), ("signal", signal)):
            assert error(np.interp(exact["x"], found["x"], found[name][-1]), expected) < bound


def test_the_papers_scheme_carries_the_field_too():
    walkers, field = (
        {"count": 1e7, "scheme": "paper", "healing": 6},
        {"diffusion": 1e-3, "decay": 0.01, "secretion": 1e-3},
    )
    config = {"kind": "coarse", "model": {"s": 5e-3}, "signal": {"S": 0}, "field": field, "walkers": walkers, "seed": 1}
    steps = {"projective": {"k": 5, "M": 34}, "mesh": {"n": 20}, "times": 600}
    found = chemcli.run(config | steps | {"initial": "1 + 0.3*cos(pi*x)"})
    # The scheme is noisy cell by cell, so the ripple's own amplitude is compared. Its standard error is about 0.01.
    ripple, exact = (found[name][-1] @ np.cos(np.pi * found["x"]) / 10 for name in ("density", "reference"))
    assert abs(ripple - exact) < 0.04 < (exact - 0.3) / 3
    assert error(found["signal"][-1], found["reference_signal"][-1]) < 0.03


@pytest.mark.slow
def test_the_bundled_cells_aggregate():
    found = chemcli.run(CONFIGS / "aggregation.yaml", overrides={"reference": False, "times": 6e4})
    assert found["density"][-1].max() > 3
    assert found["density"].min() >= 0


def test_the_bundled_band_travels_and_keeps_its_shape():
    found = chemcli.run(CONFIGS / "band.yaml", overrides={"reference": False, "tolerance": 0.05, "mesh.n": 100})
    peaks, heights = found["x"][found["density"].argmax(axis=1)], found["density"].max(axis=1)
    assert np.diff(peaks).min() > 0.2
    assert heights[-1] > 0.8 * heights[-2] > 4 * found["density"][-1, 0]
    assert found["signal"][-1, 0] < 0.05 < 0.99 < found["signal"][-1, -1]


@pytest.mark.parametrize(
    "config",
    [
        {"kind": "coarse", "walkers": {"count": 1e6}},
        {"kind": "pde"},
        {"kind": "pde", "discretization": "reference"},
        pytest.param({"kind": "direct", "walkers": {"count": 1e6}, "mesh": {"n": 2}}, marks=pytest.mark.slow),
    ],
    ids=lambda config: str(config)[:60],
)
def test_a_field_that_the_cells_exhaust(config):
    """With N = 1 and saturating uptake, S + K ln S = 1 − t/1000."""
    exact = [brentq(lambda S, t=t: S + 1e-3 * np.log(S) - 1 + t / 1000, 1e-9, 1) for t in (900, 1000)]
    problem = {"model": {"s": 1e-3}, "signal": {"S": 1}, "field": {"consumption": 1e-3, "half_saturation": 1e-3}}
    found = chemcli.run(problem | {"mesh": {"n": 20}, "times": [900, 1000], "seed": 1, "reference": False} | config)
    is_noisy = config["kind"] == "direct"  # a cell with 0.1% too many walkers has a fifth less signal at the end
    np.testing.assert_allclose(found["signal"][1:].mean(axis=1), exact, rtol=0.15 if is_noisy else 0.01)
