"""The coarse stepper knows of walkers only what a transport law tells it, so here a formula stands in for them."""

import numpy as np

from chemcli.arrays import DENSITY
from chemcli.multiscale.stepper import CoarseStepper
from chemcli.multiscale.transport_law import Coefficients, TransportLaw
from tests.support import error, problem_for

DIFFUSIVITY = 0.3


class Formula(TransportLaw):
    adaptation_time = 0.0
    adapted_rate = 1.0

    def at(self, problem, signal, members):
        drift = np.tile(np.sin(np.pi * signal.x), (members, 1))
        return Coefficients(drift, np.full_like(drift, DIFFUSIVITY))

    def relaxation_time(self, speed):
        return np.zeros_like(speed)


def derivative_error(n):
    problem = problem_for(kind="coarse", mesh={"n": n}, initial="2 + cos(pi*x)", walkers={"count": 1e6})
    edges = problem.mesh.edges
    stepper = CoarseStepper(problem, Formula(), edges, limited=False)
    flux = np.sin(np.pi * edges) * (2 + np.cos(np.pi * edges) + DIFFUSIVITY * np.pi)  # vN − DN′
    return error(stepper.burst(0.0, stepper.initial_state()).derivative[0, DENSITY], -np.diff(flux) / np.diff(edges))


def test_the_derivative_converges_to_that_of_the_laws_flux():
    coarse, fine = derivative_error(40), derivative_error(80)
    assert fine < coarse / 3.5 < 0.01  # at least second order
