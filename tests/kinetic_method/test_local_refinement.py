"""Graded meshes: their geometry, the move from one to the next, and whole runs on them."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import chemcli
from chemcli.domain.box import GradedBox
from chemcli.kinetic import hierarchy as hierarchy_module
from chemcli.kinetic.grading import WIDEST, better_grading, flattened, unflattened
from chemcli.kinetic.interpolation import interpolation
from chemcli.kinetic.levels import Level
from chemcli.kinetic.solutions import Key
from tests.support import assert_same_bits, error, hierarchy_for, with_slow

FRONT = {
    "model": {"name": "bacterial", "s": 0.002},
    "mesh": {"length": 1, "n": 20},
    "signal": {"S": 1},
    "field": {"diffusion": 4e-6, "consumption": 0.02},
    "initial": "exp(-(x/0.03)^2)",
    "growth": {"birth": 0.02, "death": "0.02*N"},
    "times": [600],
}
DISH = FRONT | {
    "model": {"s": 0.004},
    "signal": {"S": 0.05},
    "mesh": {"length": [1, 1], "n": 10, "inside": "(x - 0.5)^2 + (y - 0.5)^2 < 0.5^2", "voxels": 10_000},
    "initial": "exp(-((x - 0.4)^2 + (y - 0.45)^2)/0.04^2)",
    "times": [120],
}
DRAINED = FRONT | {"mesh": {"length": 1, "n": 20, "boundary": "absorb"}, "initial": "exp(-((x - 0.04)/0.02)^2)"}
LEVEL = Level(1, 0.5, 2, 2, 2, 2, 1e-3)
TICKS = st.lists(st.integers(1, 9), min_size=4, max_size=12).map(lambda widths: (0, *np.cumsum(widths).tolist()))


def solved(config, number, is_graded):
    solutions = hierarchy_for(**config).solutions
    solutions.are_graded = is_graded
    key = Key(number, LEVEL)
    while not solutions.have_reached([key], config["times"][-1], {}):
        pass
    return solutions[key], solutions.rows(key)


@pytest.fixture(scope="module")
def in_a_dish():
    return hierarchy_for(**DISH).meshes


@given(TICKS, TICKS)
def test_graded_cut_cells_hold_the_same_fluid_and_conserve_mass(in_a_dish, along_x, along_y):
    mesh = in_a_dish.graded(0, (along_x, along_y)).mesh
    assert mesh.volumes.sum() == pytest.approx(np.pi / 4, rel=1e-3)
    for divergence in mesh.divergences:
        assert np.abs(mesh.volumes @ divergence).max() < 1e-12


@given(TICKS, TICKS, TICKS, TICKS)
def test_a_cubic_moves_exactly_between_meshes(first_x, first_y, second_x, second_y):
    meshes = hierarchy_for(mesh={"length": [1, 2], "n": 4}, initial="x + y").meshes
    source, target = (meshes.graded(0, each).mesh for each in ((first_x, first_y), (second_x, second_y)))

    def cubic(mesh):
        x, y = mesh.control_volumes.centroids.T
        return x**3 * (1 - y) + y**3 * x**2

    np.testing.assert_allclose(interpolation(source, target) @ cubic(source), cubic(target), atol=1e-9)


@given(st.lists(st.tuples(st.floats(0, 1e9), st.tuples(TICKS, TICKS)), min_size=1, max_size=3))
def test_gradings_survive_a_checkpoint(gradings):
    assert unflattened(flattened(gradings), 2) == gradings


@given(st.floats(0.1, 0.9))
def test_cells_are_narrow_at_a_front_and_widen_gradually(place):
    sampled, mesh = hierarchy_for(mesh={"n": 400}, initial="x").meshes[0]
    uniform = sampled.mesh.box
    front = 1 - np.tanh((uniform.centres[0] - place) / 0.005)
    box = GradedBox.of(uniform, better_grading(mesh, [front], uniform))
    ratios = box.spacings[0] / uniform.widths[0]
    assert ratios[np.abs(box.centres[0] - place) < 0.02].max() < 1.02
    assert ratios.max() < 1.02 * WIDEST
    assert np.abs(np.diff(np.log(ratios))).max() < 0.1
    assert box.cells < 0.45 * uniform.cells


@pytest.mark.parametrize("name", with_slow(["line", "dish", "drained"], "dish"))
def test_a_graded_mesh_gives_the_uniform_ones_answer_with_fewer_cells(name):
    config, number = {"line": (FRONT, 0), "dish": (DISH, 2), "drained": (DRAINED, 0)}[name]
    (uniform, right), (graded, found) = (solved(config, number, each) for each in (False, True))
    assert graded.gradings
    assert graded.mesh.size < 0.7 * uniform.mesh.size
    assert error(found.reshape(2, -1), right.reshape(2, -1)).max() < 0.004
    np.testing.assert_allclose(graded.absorbed, uniform.absorbed, rtol=0.01, atol=1e-6)


def test_mass_is_conserved_through_every_new_mesh():
    config = {key: value for key, value in FRONT.items() if key != "growth"}
    solution, _ = solved(config | {"times": [6000]}, 0, True)
    assert len(solution.gradings) > 2
    first = solution.uniform.sampled
    assert solution.mean_density == pytest.approx(np.average(first.density, weights=first.mesh.volumes), rel=1e-12)


@pytest.mark.parametrize(
    ("change", "may_be"),
    [
        ({}, True),
        ({"mesh": DISH["mesh"] | {"inside": "abs(x - 0.7) > 0.01 or y > 0.5"}}, False),
        ({"field": None, "signal": {"S": "exp(-((x - 0.8)^2 + (y - 0.5)^2)/0.01^2)"}}, False),
    ],
    ids=["a dish", "a thin wall", "a narrow source far from the cells"],
)
def test_wide_cells_may_hide_nothing(change, may_be):
    assert hierarchy_for(**DISH | change).meshes.may_be_graded(4, 60) == may_be


@pytest.mark.slow
def test_a_run_on_graded_meshes_keeps_its_bits_on_threads_and_across_a_resume(monkeypatch):
    monkeypatch.setattr(hierarchy_module, "_WORTH_SAVING", 0.0)
    config = FRONT | {"kind": "coarse", "walkers": {"count": 1e8, "method": "kinetic"}, "seed": 1, "reference": False}
    config |= {"times": [200, 400]}
    whole = chemcli.run(config, threads=1)
    chemcli.run(config | {"times": [200]}, "part.h5", threads=3)
    assert_same_bits(whole, chemcli.run(config, "part.h5", threads=3, resume=True))

    monkeypatch.setattr(hierarchy_module, "_WORTH_SAVING", np.inf)
    uniform = chemcli.run(config)
    assert whole.attrs["cells"] < 0.7 * uniform.attrs["cells"]
    joint = np.hypot(whole["error_estimate"], uniform["error_estimate"])
    assert (error(whole["density"][1:], uniform["density"][1:]) < joint[1:]).all()
