"""Plain walkers' estimates of their own errors, against the spread over seeds and against exact solutions."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import chemcli
from chemcli.micro import split_plan
from chemcli.micro.splitting import SplitWalkers
from chemcli.micro.stratified import REPLICAS, Strata
from tests.support import error

BASE = {"model": {"s": 0.02}, "signal": {"S": "0.02*cos(pi*x)"}, "mesh": {"n": 20}, "times": [50, 3000]}
SPLIT = BASE | {"kind": "coarse", "walkers": {"count": 1e8, "method": "walkers"}, "tolerance": 0.03}
SEEDS = 24


def over_seeds(config, seeds=SEEDS):
    return [chemcli.run({"seed": seed, "reference": seed == 0} | config, threads=1) for seed in range(seeds)]


def root_mean_square(values):
    return np.sqrt(np.mean(np.square(values), axis=0))


def bias_score(runs):
    """The mean's error in units of its expected size. It is near 1, within about 0.3 for so many cells."""
    mean = np.mean([run["density"][-1] for run in runs], axis=0)
    return (
        error(mean, runs[0]["reference"][-1])
        * len(runs) ** 0.5
        / root_mean_square([r["error_noise"][-1] for r in runs])
    )


@pytest.mark.slow
def test_split_walkers_are_unbiased_and_know_their_noise():
    runs = over_seeds(SPLIT)
    errors = [error(run["density"][1:], runs[0]["reference"][1:]) for run in runs]
    noise = [run["error_noise"][1:] for run in runs]
    # At least five degrees of freedom in each run.
    np.testing.assert_allclose(root_mean_square(errors), root_mean_square(noise), rtol=4 / (2 * 5 * SEEDS) ** 0.5)
    assert bias_score(runs) < 2
    assert np.max(errors) < 0.03
    assert np.median([run["gain/equal_error"] for run in runs]) > 1.5


@pytest.mark.slow
def test_a_planted_bias_in_the_weights_would_fail_that(monkeypatch):
    estimate = SplitWalkers._estimate

    def tilted(self):
        self.weighted_shares = self.weighted_shares * np.linspace(0.98, 1.02, 20)
        return estimate(self)

    monkeypatch.setattr(SplitWalkers, "_estimate", tilted)
    assert bias_score(over_seeds(SPLIT)) > 2


def test_a_direct_run_knows_its_counting_noise():
    runs = over_seeds(BASE | {"kind": "direct", "walkers": {"count": 4000}, "times": [50, 300]})
    errors = [error(run["density"], runs[0]["reference"]) for run in runs]
    estimates = [run["error_estimate"] for run in runs]
    np.testing.assert_allclose(root_mean_square(errors), root_mean_square(estimates), rtol=4 / (2 * 5 * SEEDS) ** 0.5)


CLUMPING = {"model": {"s": 0.02}, "signal": {"S": 0}, "initial": "1 + 0.2*cos(pi*x)", "times": 150}
CLUMPING |= {"field": {"diffusion": 1e-3, "decay": 0.02, "secretion": 1.2e-3}}


@pytest.mark.slow
def test_a_direct_run_sees_a_field_amplify_its_noise():
    runs = over_seeds(
        CLUMPING | {"kind": "direct", "mesh": {"n": 20}, "walkers": {"count": 20_000}, "reference": False}, 10
    )
    densities = np.array([run["density"][-1] for run in runs])
    spread = np.linalg.norm(densities.std(axis=0, ddof=1)) / np.linalg.norm(densities.mean(axis=0))
    counting = (densities.sum(axis=1) / np.linalg.norm(densities, axis=1)).mean() / 20_000**0.5
    assert spread > 1.5 * counting
    assert root_mean_square([run["error_noise"][-1] for run in runs]) == pytest.approx(spread, rel=0.4)


@pytest.mark.slow
def test_a_direct_run_sees_that_its_field_is_too_coarse():
    config = CLUMPING | {"kind": "direct", "initial": "1 + 0.8*cos(3*pi*x)", "seed": 1}
    found = chemcli.run(config | {"mesh": {"n": 24}, "walkers": {"count": 1e6}})
    assert found["error"][-1] > 2.5 * found["error_noise"][-1]
    assert 0.67 < found["error_estimate"][-1] / found["error"][-1] < 1.5


def test_the_default_scheme_refines_that_field():
    walkers = {"count": 1e8, "method": "walkers"}
    found = chemcli.run(
        CLUMPING | {"kind": "coarse", "mesh": {"n": 8}, "walkers": walkers, "tolerance": 0.03, "seed": 1}
    )
    assert found["tolerance_met"]
    assert found["error"][-1] < 0.03


@given(st.integers(0, 2**40), st.integers(0, 1000), st.integers(8, 200))
def test_any_run_of_strata_covers_the_quantiles_evenly(seed, first, each):
    walkers = range(first * REPLICAS, (first + each) * REPLICAS)
    quantiles = np.sort(Strata(np.zeros(0), np.zeros(0), seed).quantiles(walkers).reshape(each, REPLICAS), axis=0)
    # By the three-distance theorem, the golden ratio's largest gap is under twice the mean one.
    assert np.diff(quantiles, axis=0).max() < 2 * 2 / each


@given(st.lists(st.floats(1e-3, 1), min_size=1, max_size=9), st.floats(10, 1e6))
def test_splitting_never_costs_more_than_not_splitting(variances, end):
    variances = np.array(variances)
    lengths = end / 2.0 ** np.arange(variances.size)
    copies = split_plan.best_copies(variances, lengths, 1e-5, 100)
    assert copies[0] == 1
    assert (np.diff(copies) >= 0).all()
    assert (variances / copies).sum() * (copies * lengths).sum() <= variances.sum() * lengths.sum() * (1 + 1e-12)
