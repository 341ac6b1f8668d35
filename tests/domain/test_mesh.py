import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from chemcli.domain.boundaries import Reflecting
from chemcli.domain.mesh import Mesh
from chemcli.micro.environment import Environment
from chemcli.micro.population import population_for
from chemcli.parallel.executor import Executor
from tests.support import MODELS, problem_for


@given(st.floats(1e-3, 1e3), st.integers(1, 500), st.floats(0, 1))
def test_a_point_lies_between_the_faces_of_its_cell(length, n, share):
    mesh = Mesh(length, n)
    (faces,) = mesh.faces
    (cell,) = mesh.cell_of(np.array([share * length]))
    assert faces[cell] - 1e-12 * length <= share * length <= faces[cell + 1] + 1e-12 * length
    assert mesh.refined(3).volumes.sum() == pytest.approx(length)


@given(st.floats(-20, 20))
def test_landing_is_bouncing_from_wall_to_wall(end):
    x, heading = end, 1
    while not 0 <= x <= 2:
        x, heading = (-x if x < 0 else 4 - x), -heading
    landed, kept = Reflecting().land(np.array([end]), 2.0)
    assert landed[0] == pytest.approx(x, abs=1e-12)
    assert kept[0] == heading or min(x, 2 - x) < 1e-12


@pytest.mark.parametrize("model", [{}, {"file": str(MODELS / "log_sensor.py")}], ids=["memoryless", "stateful"])
def test_the_kernels_land_where_the_boundary_says(model):
    """In a thousandth of a run, one walker in a thousand turns. The rest fly straight, past one wall or both."""
    speed, duration, count = 2700.0, 1e-3, 4096
    problem = problem_for(kind="direct", model=model | {"s": speed}, signal={"S": 1}, walkers={"count": count})
    population = population_for(Environment(problem, Executor()), count, 1)
    mesh = problem.mesh
    x = np.random.default_rng(1).uniform(0, mesh.length, count)
    heading = np.resize([1, -1], count)
    population.blocks = population.as_blocks(heading * x, 0.0)
    sensed = population.environment.first_sensed
    population.advance(0, duration, sensed, sensed)
    landed, _ = mesh.boundary.land(x + heading * speed * duration, mesh.length)
    assert np.mean(population.cells_of(population.blocks, mesh) != mesh.cell_of(landed)) < 4 * duration
