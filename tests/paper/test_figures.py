"""Each figure's config runs and plots, and shows what its caption and the text claim, or the corrected claim."""

from pathlib import Path

import numpy as np
import pytest
from scipy.linalg import expm

import chemcli
from chemcli.storage.estimators import estimate_density
from tests.paper.printed import matrix_b
from tests.support import CONFIGS, error, problem_for


@pytest.fixture
def figure(cli):
    def run(number, **overrides):
        result = chemcli.run(CONFIGS / f"fig{number}.yaml", "figure.h5", overrides=overrides, threads=1, force=True)
        assert cli("plot", "figure.h5")[0] == 0
        assert Path("figure.png").stat().st_size > 10_000
        return result

    return run


def test_figure_4_is_the_table_of_the_hat(figure):
    found = figure(4)
    x = found["x"][50::100]
    values = [0 * x, (5 * x - 1) ** 2 / 10, x - 0.3, (4 - (5 * x - 4) ** 2) / 10, 0.4 + 0 * x]
    values += [0.4 + 0 * x, (4 - (5 * x - 6) ** 2) / 10, 1.7 - x, (5 * x - 9) ** 2 / 10, 0 * x]
    np.testing.assert_allclose(found["signal"][50::100], np.diag(values), atol=1e-14)
    np.testing.assert_allclose(found["signal_slope"][50::100], [0, 0.5, 1, 0.5, 0, 0, -0.5, -1, -0.5, 0], atol=1e-14)
    assert found["signal_curvature"][50::100].tolist() == [0, 5, 0, -5, 0, 0, -5, 0, 5, 0]


def pieces(case):
    stable = case["amplification"][:, np.abs(case["z_imag"]).argmin()] <= 1
    return (np.diff(stable.astype(int)) == 1).sum(axis=1).tolist()


def test_figure_5_regions_split_and_a_longer_burst_widens_the_fast_part(figure):
    two, ten = figure(5).cases.values()
    assert pieces(two) == pieces(ten) == [1, 1, 2, 2]
    heights = [
        case["z_imag"][(case["amplification"][row] <= 1).any(axis=1)].max() for case, row in ((two, -1), (ten, 0))
    ]
    assert heights[1] > 3 * heights[0]  # both for M = 20


def test_figure_6_is_lemma_2(figure):
    found = figure(6)
    assert pieces(found) == [1, 1, 1, 2]
    split = found["boundary_M"] >= 5
    M, root = found["boundary_M"][split], np.sqrt((found["boundary_M"][split] - 2) ** 2 - 8)
    for name, lemma in (
        ("A", -(M + 2 - root) / (2 * M + 2)),
        ("B", -(M + 2 + root) / (2 * M + 2)),
        ("C", -1 - 1 / (M + 1)),
    ):
        np.testing.assert_allclose(found[f"boundary_{name}"][split], lemma, rtol=1e-10)


def test_figure_7_has_a_gap_from_2ε_to_2_that_survives_the_signal(figure):
    for name, case in figure(7).cases.items():
        real, epsilon = case["eigenvalue_real"], case["epsilon"]
        if "alpha=0," in name:
            assert np.abs(case["eigenvalue_imag"]).max() < 1e-6
            assert real[41] <= -2 + 1e-6 < real[-1] + 2 * epsilon + 1e-6
        if epsilon < 0.5:
            assert real[40] == pytest.approx(-2 * epsilon)
            assert real[41] < -1.8


@pytest.mark.slow
def test_figure_8_is_real_up_to_one_half_and_its_ends_ignore_the_signal(figure):
    for name, case in figure(8).cases.items():
        real, epsilon = case["eigenvalue_real"], case["epsilon"]
        if "alpha=0," in name:
            assert (np.abs(case["eigenvalue_imag"]).max() < 1e-6) == (epsilon < 0.5001)
        if epsilon < 0.45:
            root = np.sqrt(1 - 4 * epsilon**2)
            assert real[[0, 40, 41, 81]] == pytest.approx([0, root - 1, -root - 1, -2], abs=1e-9)


def test_figure_9_turns_complex_and_loses_its_gain(figure):
    cases = list(figure(9).cases.values())
    assert [case["eigenvalue_imag"].max() for case in cases] == pytest.approx([0, 0.0490625, 0.0992740], rel=1e-5)
    assert [case["eigenvalue_real"][:201].min() for case in cases] == pytest.approx([-0.0202041] * 3, rel=1e-5)
    assert [(case["max_stable_M"], case.attrs["M"], case["gain/nominal"]) for case in cases] == [
        (100, 100, 51),
        (14, 14, 8),
        (1, 1, 1.5),
    ]
    assert max(case["error"].max() for case in cases) < 0.05


@pytest.mark.slow
def test_figure_10_central_beats_upwind_and_the_finest_mesh_is_let_through(figure):
    cases = list(figure(10).cases.values())
    upwind, central = np.reshape([case["error"][-1] for case in cases], (2, 3))
    assert (np.diff(upwind) < 0).all()
    assert central[0] == pytest.approx(4.9e-3, rel=0.02)
    assert central[0] < upwind[2]
    assert (cases[-1]["density"][-1].min(), cases[-1]["density"][-1].max()) == pytest.approx((0.6065, 1.6486), abs=1e-4)


def test_figure_11_gains_200_with_small_errors(figure):
    found, rows = figure(11), [1, 2, 5, 6]
    matrix = matrix_b(problem_for().bias(found["x"]), 0.01)
    own = np.array([expm(time * matrix)[:201, :201].sum(axis=1) for time in found["time"][rows]])
    assert error(found["density"][rows], own) == pytest.approx([4.3e-4, 4.0e-3, 3.6e-3, 2.7e-4], rel=0.03)
    assert error(own, found["reference"][rows]) == pytest.approx([1.7e-3, 4.9e-3, 4.4e-2, 2.3e-2], rel=0.03)
    assert found["gain/nominal"] == found["gain/work"] == 200
    np.testing.assert_allclose(np.trapezoid(found["density"], found["x"]), 2, rtol=1e-12)


@pytest.mark.slow
def test_figure_12_is_smeared_by_upwinding_and_unstable_as_captioned(figure):
    for flux in ("previous", "zero"):
        coarse, fine = figure(12, **{"projective.flux": flux}).cases.values()
        assert (coarse["gain/nominal"], fine["gain/nominal"]) == (100, 10)
        assert coarse["error"][1] < 0.15 < 0.5 < fine["error"][2] < coarse["error"][2]
        assert np.ptp(coarse["density"][-1, 85:116]) < 0.1 < 5 < np.ptp(coarse["reference"][-1, 80:121])
    with pytest.raises(chemcli.InputError, match=r"factor of (2|1\.99)\S* a step. The largest stable M is 99"):
        figure(12, **{"projective.flux": "projected"})


@pytest.mark.slow
def test_figures_14_and_15_gain_1250_in_work_but_not_at_equal_error(figure):
    early, found = figure(14, times=[1e3, 1e4]), figure(15)
    np.testing.assert_array_equal(early["density"][-1], found["density"][-1])
    assert [found[f"gain_parts/{name}"] for name in ("time", "space", "replicas")] == pytest.approx([50, 50, 2])
    assert found["gain/nominal"] == pytest.approx(1250)
    assert 1250 < found["gain/work"] < 2500
    # One run's error scatters by 1/sqrt(2 × 200 cells), and the margins are three times that.
    assert early["error"][1:] == pytest.approx([0.065, 0.14], rel=0.15)
    assert 0.1 < found["gain/equal_error"] < 0.3
    flat = [
        estimate_density(name, found["edge"], found["cumulative"][-1])[1][np.r_[2:17, 86:114, 184:199]].std()
        for name in ("cell", "central", "smooth")
    ]
    assert flat[0] > 1.5 * flat[1] > 2 * flat[2]
