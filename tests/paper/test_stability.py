import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from chemcli.paper.stability_region import (
    best_k,
    largest_M,
    lemma_3_bound,
    real_intervals,
    search_largest_M,
    sigma,
    splitting_M,
)


def amplification(z, k, M):
    """Lemma 1."""
    return np.abs(((M + 1) * (1 + z) - M) * (1 + z) ** k)


def test_real_intervals():
    np.testing.assert_allclose(real_intervals(10, 40), [[-1.656808, -0.153507], [-0.081401, 0]], atol=1e-6)
    np.testing.assert_allclose(real_intervals(1, 6), [[-1.142857, -0.773459], [-0.369398, 0]], atol=1e-6)
    assert real_intervals(3, 0) == [[-2, 0]]


def test_where_the_region_splits():
    found = [splitting_M(k) for k in (1, 2, 3, 4, 5, 10)]
    np.testing.assert_allclose(found, [4.8284, 8.4435, 12.0446, 15.6411, 19.2357, 37.1987], atol=1e-4)


def test_lemma_3_allows_an_unstable_M():
    assert int(lemma_3_bound(-0.2, -0.9, -1.1, 10)) == 50
    assert largest_M(np.concatenate([np.linspace(-1.1, -0.9, 999), np.linspace(-0.2, 0, 999)]), 10) == 37


@given(st.integers(0, 12), st.integers(0, 500), st.floats(-2.2, 0.1))
def test_intervals_hold_exactly_the_stable_points(k, M, z):
    size = amplification(z, k, M)
    assert abs(sigma(z, k, M)) == pytest.approx(size, rel=1e-9, abs=1e-9)
    if abs(size - 1) > 1e-9:
        assert any(low <= z <= high for low, high in real_intervals(k, M)) == (size < 1)


MODES = st.tuples(st.floats(1e-3, 0.999), st.floats(0, np.pi) | st.just(0.0)).map(
    lambda p: p[0] * np.exp(1j * p[1]) - 1
)


@given(st.lists(MODES, min_size=1, max_size=8).map(np.array))
def test_the_recommended_M_is_stable_and_one_more_is_not(z):
    k, M = best_k(lambda k: largest_M(z, k), range(1, 4))
    assert amplification(z, k, M).max() <= 1 + 1e-8
    assert amplification(z, k, M + 1).max() > 1
    assert search_largest_M(lambda M: amplification(z, k, M).max() <= 1 + 1e-9, 7) == pytest.approx(M, rel=1e-9)


def test_no_M_is_offered_when_plain_steps_are_unstable():
    assert largest_M(np.array([-0.1, -2.1]), 1) is None
