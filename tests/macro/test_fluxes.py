import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from chemcli.domain.boundaries import Reflecting
from chemcli.macro import banded, fluxes
from chemcli.macro.positivity import positive_step
from chemcli.macro.refinement import _regrid
from chemcli.macro.remap import remap
from chemcli.macro.stencils import FROM_LEFT, FROM_RIGHT, GRADIENT, stencils_on
from chemcli.multiscale.quadratic_table import QuadraticTable


def averages(edges):
    """Of 2 + cos(πx)."""
    return np.diff(2 * edges + np.sin(np.pi * edges) / np.pi) / np.diff(edges)


def graded(cells):
    even = np.linspace(0, 2, cells + 1)
    return even + 0.1 * np.sin(np.pi * even)


@pytest.mark.parametrize(("drift", "diffusivity", "order"), [(1, 0, 5), (-1, 0, 5), (0, 1, 4)])
def test_the_flux_has_its_order_on_an_uneven_mesh(drift, diffusivity, order):
    errors = []
    for cells in (40, 80):
        edges = graded(cells)
        stencils, x = stencils_on(edges, Reflecting()), edges[1:-1]
        v, D = (np.full((1, x.size), float(value)) for value in (drift, diffusivity))
        derivative, _ = fluxes.divergence(averages(edges)[None, None], v, D, stencils, True, np.empty(0))
        exact = drift * (2 + np.cos(np.pi * x)) + diffusivity * np.pi * np.sin(np.pi * x)
        errors.append(np.abs(-np.cumsum(derivative[0, 0] * stencils.widths)[:-1] - exact).mean())
    assert np.log2(errors[0] / errors[1]) == pytest.approx(order, abs=0.35)


def test_stencils_are_exact_for_a_cubic_where_even_stretches_meet():
    edges = np.cumsum([0] + [0.25] * 9 + [0.125] * 10 + [0.0625] * 3 + [0.125] * 9)
    stencils, x = stencils_on(edges, Reflecting()), edges[1:-1]
    padded = (np.diff(edges**4 / 4) / np.diff(edges))[stencils.source]
    for stencil, exact in ((FROM_LEFT, x**3), (FROM_RIGHT, x**3), (GRADIENT, 3 * x**2)):
        found = sum(weights * padded[i : i + x.size] for i, weights in enumerate(stencils.weights[stencil]))
        np.testing.assert_allclose(found[2:-2], exact[2:-2], rtol=1e-10)


@given(st.integers(1, 30), st.integers(0, 10**6))
def test_banded_elimination_solves_a_matrix_that_needs_pivoting(n, seed):
    rng = np.random.default_rng(seed)
    matrix = np.triu(np.tril(rng.normal(size=(n, n)), banded.BANDS), -banded.BANDS)
    matrix[0, 0] *= n == 1
    bands = np.zeros((n, 3 * banded.BANDS + 1))
    for row, column in np.argwhere(matrix):
        bands[column, banded.MAIN_BAND + row - column] = matrix[row, column]
    right_sides = rng.normal(size=(3, n))
    solutions = banded.solve(bands, banded.factor(bands), right_sides)
    np.testing.assert_allclose(solutions @ matrix.T, right_sides, atol=1e-12 * np.abs(solutions).max())


def test_remapping_is_fifth_order():
    targets = np.linspace(0, 2, 1001)
    errors = [
        np.abs(remap(graded(n), averages(graded(n))[None], targets, True) - averages(targets)).mean() for n in (30, 60)
    ]
    assert np.log2(errors[0] / errors[1]) > 4.7


DENSITIES = arrays(float, 12, elements=st.floats(0, 10) | st.just(0.0))


@given(DENSITIES, arrays(float, 11, elements=st.floats(-5, 5)))
def test_limited_fluxes_keep_mass_and_sign_and_are_left_alone_when_harmless(density, flux):
    widths = np.diff(graded(12))
    derivative = -np.diff(flux, prepend=0, append=0) / widths
    moved = positive_step(density[None, None], derivative[None, None], 0.3, widths)[0, 0]
    assert moved.min() >= 0
    assert moved @ widths == pytest.approx(density @ widths, rel=1e-13, abs=1e-14)
    if (density + 0.3 * derivative).min() >= 0:
        np.testing.assert_array_equal(moved, density + 0.3 * derivative)


@given(DENSITIES, st.integers(2, 50))
def test_remapping_keeps_mass_and_sign(density, cells):
    moved = remap(graded(12), density[None], np.linspace(0, 2, cells + 1), True)[0]
    assert moved.min() >= 0
    assert moved.sum() * 2 / cells == pytest.approx(density @ np.diff(graded(12)), rel=1e-13, abs=1e-300)


@given(st.integers(0, 10**6))
def test_meshes_stay_dyadic_and_graded(seed):
    rng, mesh = np.random.default_rng(seed), np.arange(0, 7 * 32 + 1, 32)
    for _ in range(12):
        mesh = _regrid(mesh, rng.choice([0, 0.5, 2], mesh.size - 1, p=[0.9, 0.04, 0.06]), 32)
        widths = np.diff(mesh)
        assert mesh[-1] == 7 * 32
        assert set(widths) <= {1, 2, 4, 8, 16, 32}
        assert not (mesh[:-1] % widths).any()
        assert np.abs(np.diff(np.log2(widths))).max() <= 1


def test_the_table_refines_and_grows_only_where_it_is_asked():
    asked = set()

    def node(point):
        asked.add(point)
        return np.tile([np.exp(point[0]) / (0.2 + point[2]), 1.0], (2, 1))

    table = QuadraticTable(
        [np.array([0.0, 1]), np.zeros(1), np.array([1.0, 2])], node, 2, np.full(2, 0.02), np.zeros(2)
    )
    u = np.linspace(0, 3, 200)
    np.testing.assert_allclose(table(np.array([u, 0 * u, 0.5 + u])[:, None])[0, 0], np.exp(u) / (0.7 + u), rtol=3e-3)
    assert not any(a < 0.5 and c > 2.5 for a, _, c in asked)
