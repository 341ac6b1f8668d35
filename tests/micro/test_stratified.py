import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from chemcli.micro.stratified import _places


@given(st.integers(1, 40), st.integers(0, 10**6))
def test_the_guide_table_inverts_a_density_with_empty_cells(cells, seed):
    rng = np.random.default_rng(seed)
    held = rng.exponential(size=cells) ** 4 * (rng.random(cells) < 0.6)
    held[rng.integers(cells)] = 1
    cumulative, edges = np.cumsum([0, *held]), np.cumsum([0, *rng.uniform(0.1, 1, cells)])
    quantiles = rng.uniform(-1, 1, 200)
    plain = np.copysign(np.interp(np.abs(quantiles) * cumulative[-1], cumulative, edges), quantiles)
    np.testing.assert_allclose(_places(quantiles, cumulative, edges), plain, rtol=1e-9)
