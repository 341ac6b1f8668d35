import numpy as np
import pytest

import chemcli
from chemcli.macro.reference import reference_solution, steady_density
from tests.support import DATA, error, problem_for


def test_it_matches_an_independent_solution_of_figure_14():
    """The table came from 16,000 staggered cells and a BDF solver, and is good to about 5e-5."""
    table = np.loadtxt(DATA / "figure-14-density.csv", delimiter=",", skiprows=1)[:, 1:].T
    found = reference_solution(problem_for(), [1e3, 1e4, 2e4, 5e4, 1e5, 1e6], at_nodes=False)
    assert error(found.density[1:], table).max() < 1e-4


@pytest.mark.parametrize(("s", "time"), [(1e-4, 1e7), (0.02, 500), (1.0, 2.0)])
@pytest.mark.parametrize("signal", ["0", "0*t"])  # the second takes the general solver
def test_a_cosine_obeys_the_telegraph_equation(s, time, signal):
    config = {"kind": "pde", "discretization": "reference", "model": {"s": s}, "signal": {"S": signal}, "times": time}
    found = chemcli.run(config | {"initial": "1 + 0.5*cos(pi*x)"})
    slow, fast = -1 + np.array([1, -1]) * np.sqrt(1 - (s * np.pi) ** 2 + 0j)
    amplitude = ((fast * np.exp(slow * time) - slow * np.exp(fast * time)) / (fast - slow)).real
    np.testing.assert_allclose(found["density"][-1], 1 + 0.5 * amplitude * np.cos(np.pi * found["x"]), atol=3e-5)


@pytest.mark.parametrize("signal", [{"alpha": 0.1}, {"S": "0.1*x"}])
@pytest.mark.parametrize("s", [0.02, 1e-4])
def test_it_ends_in_the_exact_steady_state_even_where_that_overflows(signal, s):
    problem = problem_for(model={"s": s}, signal=signal)
    steady = steady_density(problem, at_nodes=False)
    assert steady.sum() * 0.01 == pytest.approx(2, rel=1e-12)
    assert error(reference_solution(problem, [50 / s**2], at_nodes=False).density[-1], steady) < 2e-4
