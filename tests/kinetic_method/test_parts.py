"""The parts of the kinetic equation, each against what it must do exactly."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import expm

from chemcli.kinetic.headings import EVEN, ODD, Headings
from chemcli.kinetic.levels import Level
from chemcli.kinetic.local_rules import _at_kinks
from chemcli.kinetic.mesh import KineticMesh
from chemcli.kinetic.solutions import Key
from chemcli.kinetic.states import Coordinates, StateNodes
from chemcli.kinetic.tiles import Tiles
from chemcli.macro.box.meshes import Meshes
from chemcli.models.swimming import FLICK, REVERSAL, with_mean_cosine
from chemcli.problem.pacing import Pacing
from tests.support import error, habitat_for, hierarchy_for

BASES = {(2, (0,)): 6, (2, (0, 1)): 11, (3, (1,)): 6, (3, (0, 2)): 21, (3, (0, 1, 2)): 36}


@pytest.mark.parametrize(("dimension", "axes"), BASES)
def test_modes_of_the_heading(dimension, axes):
    headings = Headings(dimension, 5, axes)
    assert headings.degrees.size == BASES[dimension, axes]
    np.testing.assert_allclose(
        headings.times(np.ones(headings.weights.size)), np.eye(headings.degrees.size), atol=1e-12
    )
    for axis in axes:
        assert (headings.streaming[axis] @ headings.streaming[axis])[0, 0] == pytest.approx(1 / dimension)
    np.testing.assert_allclose(headings.kept_by(REVERSAL), (-1.0) ** np.arange(6))
    np.testing.assert_allclose(headings.kept_by(FLICK)[:3], [1, 0, -1 / (dimension - 1)], atol=1e-12)
    assert headings.kept_by(with_mean_cosine(0.33, dimension))[1] == pytest.approx(0.33, abs=1e-5)


@given(st.lists(st.floats(-1, 1), min_size=3, max_size=3).filter(lambda each: np.linalg.norm(each) > 0.1))
def test_a_mirror_at_any_angle_lets_no_cell_through(normal):
    normal = np.array(normal) / np.linalg.norm(normal)
    headings = Headings(3, 3, (0, 1, 2))
    (through,) = headings.through_mirror(normal[None])
    along_normal = np.tensordot(normal, headings.streaming, 1)
    assert np.abs(through[0]).max() < 1e-8
    np.testing.assert_allclose(through + through.T, along_normal, atol=1e-8)  # so a wall adds no energy


@given(st.floats(0.1, 0.6), st.floats(2, 5), st.sampled_from([np.inf, 1.0, -0.7]), st.floats(-3, 3), st.integers(2, 4))
def test_shifting_the_state_keeps_the_mass_and_moves_the_mean(spacing, reach, kink, speed, fast_nodes):
    coordinates = Coordinates(np.array([[1, 1], [-1, 0.0]]), np.array([2, 0.1]), True, np.array([kink, np.inf]))
    nodes = StateNodes(coordinates, Level(1, spacing, 2.0, reach, fast_nodes, 1, 0.0))
    direction = np.array([0.3, speed])
    assert nodes.at_rest.sum() == pytest.approx(1)
    for shift in nodes.shifts(direction):
        assert np.abs(shift.sum(axis=0)).max() < 1e-9
        np.testing.assert_allclose(nodes.departures @ shift @ nodes.at_rest, direction, atol=1e-9)


@given(st.floats(0.01, 0.99))
def test_a_kink_between_nodes_is_summed_to_third_order(offset):
    """∫ max(−z, 0) exp(−z²) dz = 1/2. A plain sum misses it by up to 3e-3."""
    z = 0.2 * (np.arange(-40, 40) + offset)[:, None]
    rates = np.maximum(-z, 0) + _at_kinks(-z)
    assert rates.min() >= 0
    assert 0.2 * (rates * np.exp(-(z**2))).sum() == pytest.approx(0.5, abs=3e-4)


@given(st.integers(1, 70), st.integers(0, 1000))
def test_tiles_hold_any_sparse_matrix(size, seed):
    rng = np.random.default_rng(seed)
    matrix = rng.normal(size=(size, size)) * (rng.random((size, size)) < 0.1)
    tiles = Tiles(size, matrix)
    starts, sources, weights = tiles.diagonals([matrix])
    vector = rng.normal(size=size)
    lanes = tiles.spread(vector)
    product = np.zeros((tiles.count + 2, 16))
    for tile in range(tiles.count + 2):
        for k in range(starts[tile], starts[tile + 1]):
            product[tile] += weights[16 * k :][:16] * lanes[16 * sources[k, 0] + sources[k, 1] :][:16]
    np.testing.assert_allclose(product.ravel()[tiles.places], matrix @ vector, atol=1e-12)


def solved(hierarchy, key, time, courant=1.0):
    solution = hierarchy.solutions.new(key)
    solution.courant = courant
    while solution.time < time:
        solution.advance(time)
    return solution


def test_the_kernels_against_a_matrix_exponential():
    """The plain version: bacteria with instant excitation on a periodic line, as one dense matrix."""
    s, t_a = 0.05, 2.0
    model = {"name": "bacterial", "s": s, "t_a": t_a, "t_e": 0}
    hierarchy = hierarchy_for(
        model=model, signal={"S": "0.5*cos(pi*x)"}, initial="1 + 0.5*sin(pi*x)", mesh={"n": 24, "boundary": "periodic"}
    )
    key = hierarchy.combination.base
    start = hierarchy.solutions.new(key)
    nodes = start.equation.nodes
    derivative = start.mesh.gradients[0].toarray()
    g = start.sensed
    products = derivative * (g - g[:, None]) / 2
    products += np.diag(products.sum(axis=1))
    speeds = -(nodes.coordinates.inverse @ nodes.departures)[0] / t_a
    central, rising, falling = nodes.derivatives[:, 0]
    adapting = (np.maximum(speeds, 0)[:, None] * rising + np.minimum(speeds, 0)[:, None] * falling).T
    shifting = -nodes.coordinates.inverse[0, 1] * central.T
    swimming = s * (np.kron(products, shifting) - np.kron(derivative, np.eye(nodes.size)))
    local = [np.kron(np.eye(g.size), adapting - turns * np.diag(1 - nodes.departures[0])) for turns in (0, 2)]
    whole = np.block([[local[EVEN], swimming], [swimming, local[ODD]]])
    first = np.append(np.kron(start.density, nodes.at_rest), np.zeros(len(swimming)))
    exact = (expm(10 * whole) @ first)[: len(swimming)].reshape(g.size, -1).sum(axis=1)
    errors = [error(solved(hierarchy, key, 10, courant).density, exact) for courant in (0.6, 0.3)]
    assert errors[1] < 1e-4
    assert errors[0] / errors[1] > 3  # of second order


def test_the_mesh_is_of_fourth_order_and_keeps_the_diffusion_limit():
    """Cells of 80 runs and more. One mode of the telegraph equation decays at the slower root of λ² + 2λ + s²k² = 0."""
    s, time = 1e-3, 1e4
    hierarchy = hierarchy_for(model={"s": s}, initial="1 + cos(4*pi*x)", mesh={"n": 4})
    errors = []
    for number in (-4, -2):
        solution = solved(hierarchy, Key(number, hierarchy.combination.base.level), time)
        wave = np.cos(4 * np.pi * solution.sampled.mesh.centroids[:, 0])
        decay = np.exp((-1 + np.sqrt(1 - (4 * np.pi * s) ** 2)) * time)
        errors.append(np.abs(solution.density - 1 - decay * wave).max())
    assert errors[1] < 2e-3
    assert errors[0] / errors[1] > 12


@pytest.mark.parametrize("cells", [17, 29])
def test_cut_cells_conserve_mass_and_keep_an_even_density(cells):
    inside = "(x - 0.47)^2 + (y - 0.52)^2 > 0.2^2 and y < 0.9 + 0.07*x"
    habitat = habitat_for(mesh={"length": [1, 1], "n": cells, "inside": inside, "voxels": 40_000})
    mesh = KineticMesh(Meshes(Pacing(habitat), refines_config=False).sampled(0).mesh, True)
    assert mesh.volumes.min() >= 0.5 / cells**2
    assert mesh.walls.sizes @ mesh.volumes[mesh.walls.volumes] == pytest.approx(2 * np.pi * 0.2 + 3.872, rel=0.02)
    for divergence, gradient in zip(mesh.divergences[1::2], mesh.gradients[1::2], strict=True):
        assert np.abs(mesh.volumes @ divergence).max() < 1e-12
        assert np.abs(gradient.sum(axis=1)).max() < 1e-9
