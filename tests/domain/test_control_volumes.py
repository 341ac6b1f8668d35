import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from chemcli.domain.box import Box
from chemcli.domain.control_volumes import ControlVolumes
from chemcli.domain.voxels import Voxels
from tests.support import habitat_for


def mesh_of(cells, inside, dimension=2, **mesh):
    habitat = habitat_for(mesh={"length": [1] * dimension, "n": cells, "inside": inside, "voxels": 40_000} | mesh)
    return ControlVolumes(habitat.box, habitat.fluid.voxels)


def test_a_half_disc_has_its_area_and_its_centroid():
    mesh = mesh_of(13, "(x - 0.5)^2 + y^2 < 0.4^2")
    assert mesh.volumes.sum() == pytest.approx(np.pi * 0.4**2 / 2, rel=3e-4)
    centroid = mesh.volumes @ mesh.centroids / mesh.volumes.sum()
    assert centroid == pytest.approx([0.5, 4 * 0.4 / (3 * np.pi)], abs=1e-4)


def test_the_faces_across_a_ball_add_up_to_its_section():
    mesh = mesh_of(5, "(x - 0.5)^2 + (y - 0.5)^2 + (z - 0.5)^2 < 0.45^2", 3)
    faces = mesh.faces
    section = faces.area[(faces.axis == 2) & np.isclose(faces.centre[:, 2], 0.4)].sum()
    assert section == pytest.approx(np.pi * (0.45**2 - 0.1**2), rel=5e-3)


def test_a_wall_far_thinner_than_a_cell_divides_it():
    mesh = mesh_of(7, "abs(x + 0.3*y - 0.6) > 1e-6")
    is_left = mesh.centroids @ [1, 0.3] < 0.6
    assert mesh.size > 49
    np.testing.assert_array_equal(is_left[mesh.faces.below], is_left[mesh.faces.above])
    assert mesh.volumes[is_left].sum() == pytest.approx(0.45, abs=0.01)


@given(st.integers(0, 10**6), st.tuples(st.integers(1, 9), st.integers(1, 9)), st.sampled_from(["reflect", "periodic"]))
def test_any_picture_keeps_its_fluid_and_its_mass_on_any_cells(seed, shape, wall):
    random = np.random.default_rng(seed)
    box = Box((2.0, 1.0), shape, (wall, "absorb"))
    is_fluid = random.random((6, 5)) < 0.7
    is_fluid[0, 0] = True
    mesh = ControlVolumes(box, Voxels(box.with_shape((6, 5)), is_fluid))
    assert mesh.volumes.sum() == pytest.approx(2 * is_fluid.mean())
    assert mesh.faces.area[mesh.is_wall].sum() == pytest.approx(is_fluid[:, [0, -1]].sum() / 3)
    flows = random.random(mesh.faces.area.size)
    assert mesh.volumes @ mesh.gains(flows) == pytest.approx(-flows[mesh.is_wall].sum())


def test_gradients_of_a_plane_are_exact_in_cut_cells():
    mesh = mesh_of(11, "(x - 0.5)^2 + (y - 0.4)^2 > 0.3^2")
    slopes = mesh.vectors(mesh.rises(mesh.centroids @ [2.0, -3.0]))
    np.testing.assert_allclose(
        slopes[mesh.volumes > 1e-3], np.tile([2, -3], ((mesh.volumes > 1e-3).sum(), 1)), rtol=1e-3
    )
