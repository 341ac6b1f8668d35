from pathlib import Path

import numba
import numpy as np
import pytest

import chemcli
from chemcli.micro.kernel_model import KernelModel
from tests.support import CONFIGS, MODELS, counting_score, error, problem_for

BASE = {"kind": "direct", "mesh": {"n": 20}, "seed": 2}


def bacteria(count, times, signal, **model):
    return chemcli.run(
        BASE | {"model": {"name": "bacterial"} | model, "signal": signal, "walkers": {"count": count}, "times": times}
    )


@pytest.mark.parametrize(
    ("t_a", "t_e", "g"), [(1, 0.1, "linear"), (3, 0, "saturating"), (0.5, 0.5, "logarithmic"), (0.3, 1, "S^2/3")]
)
def test_shallow_gradients_follow_the_macroscopic_equation(t_a, t_e, g):
    beta = {"linear": 9, "saturating": 12, "logarithmic": 30}.get(g, 30)
    found = bacteria(60_000, 600, {"S": "1.2 - 0.6*cos(pi*x/2)"}, s=0.02, beta=beta, t_a=t_a, t_e=t_e, g=g)
    assert error(found["reference"][0], found["reference"][-1]) > 0.06
    assert found["error"][-1] < 0.03
    assert abs(counting_score(found["density"][-1], found["reference"][-1], 60_000)) < 4


@numba.njit
def plain_bacteria(count, s, beta, t_a, t_e, duration, dt):
    """Small Euler steps in S = sin(x + t/5). Returns the histogram and the share of time with γ below zero."""
    np.random.seed(1)
    counts, below = np.zeros(20), 0
    for walker in range(count):
        x, heading = 2 * np.random.random(), 1 - 2 * (walker & 1)
        y1, y2, threshold = 0.0, np.sin(x), np.random.exponential()
        for step in range(round(duration / dt)):
            x += heading * s * dt
            if not 0 <= x <= 2:
                x, heading = (-x if x < 0 else 4 - x), -heading
            g = np.sin(x + (step + 1) * dt / 5)
            y1, y2 = y1 + (g - y1 - y2) * dt / t_e, y2 + (g - y2) * dt / t_a
            threshold -= max(1 - beta * y1, 0) * dt
            below += beta * y1 > 1
            if threshold < 0:
                heading, threshold = -heading, np.random.exponential()
        counts[min(int(x * 10), 19)] += 1
    return counts, below * dt / duration / count


@pytest.mark.parametrize("as_user", [False, True])
@pytest.mark.slow
def test_a_steep_moving_signal_matches_a_plain_loop(as_user):
    values = {"beta": 8, "t_a": 2, "t_e": 0.3}
    model = {"file": str(MODELS / "bacterial.py"), "parameters": values} if as_user else {"name": "bacterial"} | values
    config = {"model": model | {"s": 0.2}, "signal": {"S": "sin(x + t/5)"}, "times": 8, "reference": False}
    found = chemcli.run(BASE | config | {"walkers": {"count": 1_000_000}})
    counts, below = plain_bacteria(40_000, 0.2, 8.0, 2.0, 0.3, 8.0, 0.005)
    assert (
        abs(counting_score(counts, found["density"][-1], 40_000))
        < 4
        < counting_score(counts, found["density"][0], 40_000) / 50
    )
    assert found["clamped_fraction"] == pytest.approx(below, rel=0.03)
    assert any("would have been negative" in text for text in found.warnings)


def user_run(source, **model):
    Path("walker.py").write_text(source)
    return chemcli.run(
        BASE | {"model": {"file": "walker.py", "s": 0.01} | model, "walkers": {"count": 2000}, "times": 20}
    )


def test_a_model_with_branches_runs_lane_by_lane_to_the_same_answer():
    branching = user_run("def turning_rate(y, S, slope, p):\n    if slope > 0:\n        return 0.5\n    return 1\n")
    assert not KernelModel(problem_for(kind="direct", walkers={"count": 1}, model={"file": "walker.py"})).is_vectorised
    vector = user_run("import numpy as np\ndef turning_rate(y, S, slope, p):\n    return np.where(slope > 0, 0.5, 1)\n")
    np.testing.assert_array_equal(branching["density"], vector["density"])


def test_the_example_is_vectorised_and_starts_adapted():
    problem = problem_for(
        kind="direct", walkers={"count": 1}, model={"file": str(CONFIGS / "ecoli.py")}, signal={"S": "100 + x"}
    )
    _, change, rate = problem.model.probe(100.0, 0.0)
    assert (change[0], rate) == pytest.approx((0, 1), abs=1e-12)
    assert KernelModel(problem).is_vectorised
    assert KernelModel(problem).memory == pytest.approx(1 / (6 * 1.7 * 0.25 * 0.01))


RATE = "def turning_rate(y, S, slope, p):\n"


@pytest.mark.parametrize(
    ("source", "expected"),
    [
        (f"\n{RATE}    return 1 +\n", "walker.py:3: SyntaxError"),
        (f"import absent\n{RATE}    return 1\n", "walker.py:1: ModuleNotFoundError"),
        (f"{RATE}    a = 1\n    return a - slop\n", "walker.py:3: NameError"),
        (f"{RATE}    return p.gain\n", "walker.py:2: AttributeError"),
        (
            f"import statistics\n{RATE}    a = 1\n    return statistics.mean([a, S])\n",
            "walker.py:4: numba cannot compile",
        ),
        ("\ndef turning_rate(S):\n    return 1\n", "walker.py:2: turning_rate takes the wrong arguments"),
        (
            f"def adapted(S, p):\n    return S\ndef dynamics(y, S, p):\n    return y\n{RATE}    return 1\n",
            "walker.py:1: adapted must return a tuple",
        ),
        ("rate = 1\n", "does not define turning_rate"),
    ],
)
def test_a_broken_model_points_at_its_own_line(source, expected):
    with pytest.raises(chemcli.InputError) as caught:
        user_run(source)
    assert expected in str(caught.value)


def test_a_model_that_runs_away_fails_the_run():
    source = (
        f"def adapted(S, p):\n    return (1.0,)\ndef dynamics(y, S, p):\n    return (y[0]**2,)\n{RATE}    return y[0]\n"
    )
    with pytest.raises(chemcli.RunError, match=r"walker\.py:5: the turning rate became huge"):
        user_run(source)


def test_a_model_can_be_a_module_and_reading_a_result_never_runs_it(monkeypatch, tmp_path, cli):
    Path("noisy_walker.py").write_text(f"open('ran', 'w').close()\n{RATE}    return 1\n")
    monkeypatch.syspath_prepend(tmp_path)
    for model in ({"module": "noisy_walker"}, {"file": "noisy_walker.py"}):
        chemcli.run(BASE | {"model": model, "walkers": {"count": 10}, "times": 1}, "out.h5", force=True)
        Path("ran").unlink()
    assert [cli(name, "out.h5")[0] for name in ("report", "plot")] == [0, 0]
    assert not Path("ran").exists()
