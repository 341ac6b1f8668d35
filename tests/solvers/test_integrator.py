import math

import numpy as np
import pytest

import chemcli
from chemcli.solvers.implicit import rosenbrock_step
from chemcli.solvers.stepper import Burst, Stepper


def logistic(y, t):
    return y / (y + (1 - y) * np.exp(-t))


def exact_box(dt, noise=0.0, replicas=1):
    """The logistic equation, evolved exactly."""
    return chemcli.BlackBox(
        lift=lambda y, rng: y,
        evolve=lambda y, t, dt, rng: logistic(y, dt) + noise * dt * rng.standard_normal(y.shape),
        restrict=lambda y: y,
        dt=dt,
        replicas=replicas,
    )


def fitted_order(steps, errors):
    return np.polyfit(np.log(steps), np.log(errors), 1)[0]


@pytest.mark.parametrize(("method", "order"), [("euler", 1), ("rk2", 2), ("rk4", 4)])
def test_order_of_convergence(method, order):
    steps = [0.5, 0.25, 0.125]
    ends = [chemcli.integrate(exact_box(1e-7), 0.1, [2], step=step, method=method)["state"][-1, 0] for step in steps]
    assert fitted_order(steps, np.abs(np.array(ends) - logistic(0.1, 2))) == pytest.approx(order, abs=0.2)


@pytest.mark.parametrize("jacobian", [0.0, -1.0])
def test_the_implicit_step_is_second_order_with_any_jacobian(jacobian):
    class Logistic(Stepper):
        def burst(self, time, state, limit=math.inf):
            return Burst(state, state * (1 - state), 0.0, 1)

        def damping(self, time, state, span):
            return lambda derivative: derivative / (1 - span * jacobian)

    def error(count):
        y, stepper = np.array([0.1]), Logistic()
        for _ in range(count):
            y = rosenbrock_step(stepper, 0, stepper.burst(0, y), 2 / count)[0]
        return abs(y[0] - logistic(0.1, 2))

    assert fitted_order([1 / 100, 1 / 200, 1 / 400], [error(n) for n in (100, 200, 400)]) == pytest.approx(2, abs=0.1)


@pytest.mark.parametrize("method", ["euler", "rk2", "rk4"])
@pytest.mark.parametrize("tolerance", [1e-2, 1e-3])
def test_adaptive_steps_meet_the_tolerance(method, tolerance):
    times = np.array([0.3, 2, 7])
    found = chemcli.integrate(exact_box(1e-6), 0.1, times, method=method, tolerance=tolerance)
    assert found["time"].tolist() == [0, *times]
    np.testing.assert_allclose(found["state"][1:, 0], logistic(0.1, times), rtol=2 * tolerance)
    assert found["gain/work"] > 100


def test_a_forcing_in_time_alone_is_followed():
    box = chemcli.BlackBox(
        lift=lambda y, rng: y,
        evolve=lambda y, t, dt, rng: y + np.sin(t + dt) - np.sin(t),
        restrict=lambda y: y,
        dt=1e-5,
    )
    assert chemcli.integrate(box, 2.0, [20], method="rk4", tolerance=1e-3)["state"][-1, 0] == pytest.approx(
        2 + np.sin(20), abs=0.01
    )


def test_noise_does_not_shorten_the_steps():
    start = np.full(50, 0.1)
    told, untold = (chemcli.integrate(exact_box(1e-2, 0.02 * n**0.5, n), start, [6], tolerance=1e-2) for n in (16, 1))
    assert told["steps"] < untold["steps"] / 4
    assert told["state"][-1].mean() == pytest.approx(logistic(0.1, 6), abs=0.02)


def test_a_blow_up_keeps_the_last_good_state():
    box = chemcli.BlackBox(
        lift=lambda y, rng: y, evolve=lambda y, t, dt, rng: y - dt * y, restrict=lambda y: y, dt=0.01
    )
    with pytest.raises(chemcli.RunError, match="blew up") as caught:
        chemcli.integrate(box, 1.0, [1e5], step=100, method="euler")
    assert 1e140 < abs(caught.value.result["state"][-1, 0]) < 1e150
