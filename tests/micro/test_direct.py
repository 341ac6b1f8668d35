import numpy as np
import pytest

import chemcli
from chemcli.micro import memoryless
from chemcli.micro.environment import Environment
from chemcli.micro.population import population_for
from chemcli.parallel.executor import Executor
from tests.support import MODELS, assert_same_bits, counting_score, problem_for

FAST = {"kind": "direct", "model": {"s": 0.01}, "mesh": {"n": 50}, "times": [20, 300], "seed": 3}


def run(count=400_000, micro_dt=None, **config):
    return chemcli.run(FAST | {"walkers": {"count": count, "micro_dt": micro_dt}} | config)


@pytest.mark.parametrize(
    "config",
    [
        {},
        {"micro_dt": 0.001},
        {"signal": {"alpha": 1}, "initial": "exp(-(x - 0.5)^2*30) + 0.2", "times": [5, 30]},
        {"signal": {"S": "0.03*sin(2*x)"}},
        {"signal": {"S": "0.03*cos(pi*x - t/40)"}},
        {"model": {"s": 1.5}, "signal": {"S": "0.5*x"}, "initial": "2 + cos(pi*x/2)", "times": [0.7, 3]},
    ],
    ids=str,
)
def test_it_fits_the_reference_to_counting_noise(config):
    found = run(**config)
    for density, exact in zip(found["density"], found["reference"], strict=True):
        assert abs(counting_score(density, exact, 400_000)) < 4
    np.testing.assert_allclose(found["cumulative"][:, -1], found["reference"][0].sum() * 0.04, rtol=1e-12)


def test_a_planted_bias_would_fail_that_fit():
    assert counting_score(run(signal={"alpha": 0.104})["density"][-1], run()["reference"][-1], 400_000) > 4


def displacements(duration, micro_dt, slope=0.0, count=1 << 21):
    problem = problem_for(kind="direct", signal={"S": f"{slope}*x"}, walkers={"count": count, "micro_dt": micro_dt})
    population = population_for(Environment(problem, Executor()), count, 5)
    population.blocks = population.empty(len(population.own))
    start = memoryless.encode(np.array([0.5]))[0]
    population.blocks[:, ::2], population.blocks[:, 1::2] = start, ~start
    sensed = population.environment.first_sensed
    population.advance(0, duration, sensed, sensed)
    points = population.blocks.ravel()
    return (np.minimum(points, ~points) / 2.0**31 - 0.5) * 2 / 1e-4


@pytest.mark.parametrize("duration", [0.3, 2.0, 20.0])
def test_mean_squared_displacement(duration):
    squares = displacements(duration, None) ** 2
    exact, margin = duration - (1 - np.exp(-2 * duration)) / 2, 4 * squares.std() / squares.size**0.5
    assert abs(squares.mean() - exact) < margin < 0.005 * exact


def test_the_fixed_step_walk_has_exactly_the_distribution_of_the_plain_loop():
    dt, steps, slope = 0.1, 12, 0.4
    right, left = np.eye(1, 2 * steps + 1, steps)[0] / 2 * np.ones((2, 1))
    for _ in range(steps):
        right, left = np.roll(right, 1), np.roll(left, -1)
        turning = (1 - slope) * dt * right - (1 + slope) * dt * left
        right, left = right - turning, left + turning
    counts = np.bincount(np.rint(displacements(dt * steps, dt, slope) / dt).astype(int) + steps, minlength=right.size)
    assert not counts[1::2].any()
    assert abs(counting_score(counts[::2], (right + left)[::2], counts.sum())) < 4


def test_walkers_exactly_on_the_walls_are_counted():
    points = memoryless.encode(np.array([0.0, 1.0]))
    assert memoryless.count_cells(np.concatenate([points, ~points]), 3).tolist() == [2, 0, 2]


@pytest.mark.parametrize("model", [{"s": 0.01}, {"name": "bacterial", "s": 0.01, "beta": 50}], ids=str)
def test_threads_do_not_change_the_bits_but_the_seed_does(model):
    config = FAST | {"walkers": {"count": 30_001}, "model": model, "reference": False}
    one = chemcli.run(config, threads=1)
    assert_same_bits(one, chemcli.run(config, threads=3))
    assert not np.array_equal(one["density"], chemcli.run(config | {"seed": 4})["density"])


def test_a_drawn_seed_is_stored_in_a_config_that_repeats_the_run(tmp_path):
    first = run(1000, seed=None)
    (tmp_path / "again.yaml").write_text(first.attrs["config"])
    assert_same_bits(first, chemcli.run("again.yaml"))


def test_the_directional_model_as_a_users_model_is_the_built_in_one():
    own = run(50_000, model={"s": 0.01, "file": str(MODELS / "directional.py")})
    np.testing.assert_array_equal(own["density"], run(50_000)["density"])


def test_a_long_fixed_step_gives_the_size_of_its_bias():
    config = {"kind": "direct", "walkers": {"count": 100, "micro_dt": 0.5}, "times": 1, "reference": False}
    assert "diffusivity 50% lower" in chemcli.run(config).attrs["warnings"]
    assert not chemcli.run(config | {"walkers": {"count": 100, "micro_dt": 0.01}}).warnings
