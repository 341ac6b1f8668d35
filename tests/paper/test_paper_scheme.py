import numpy as np
import pytest

import chemcli
from chemcli.paper.coarse_scheme import PaperStepper
from chemcli.paper.lifting import lift
from chemcli.parallel.executor import Executor
from tests.support import assert_same_bits, problem_for


def fluxes(density, bursts, count, **config):
    """The mean flux through the inner mesh points, and its standard error."""
    walkers = {"scheme": "paper", "count": count} | config.pop("walkers", {})
    stepper = PaperStepper(problem_for(kind="coarse", walkers=walkers, **config), 1, Executor(2))
    slopes = [stepper.burst(0.0, np.array([density], float)).derivative[0] for _ in range(bursts)]
    found = -np.cumsum(slopes, axis=1)[:, :-1] * stepper.problem.mesh.dx
    return found.mean(), found.std() / found.size**0.5


@pytest.mark.parametrize(("micro_dt", "healing"), [(None, 2), (0.01, 2), (None, 10)])
def test_it_measures_097_of_the_drift_and_077_of_the_diffusivity(micro_dt, healing):
    """A flux grows as 1 − exp(−2t), and is averaged over the second step, from t = 0.5 to 1. The drift's t counts from
    the lifting. The diffusive flux's counts from the last putting back, which gives 1 − (1/e − 1/e²) = 0.767."""
    config = {"model": {"s": 0.1}, "mesh": {"n": 10}, "walkers": {"micro_dt": micro_dt, "healing": healing}}
    drift, noise = fluxes(np.ones(10), 3, 1e7, signal={"S": "0.5*x"}, **config)
    expected = 1 - (np.exp(-healing - 1) - np.exp(-healing - 2))
    assert abs(drift / 0.05 - expected) < 4 * noise / 0.05 + (0.002 if micro_dt else 0) < 0.012
    # A ramp across teeth as wide as the cells makes the diffusive flux large enough to measure quickly.
    flux, noise = fluxes([0, 2], 30, 4e6, signal={"alpha": 0}, **config | {"mesh": {"n": 2, "length": 0.4}})
    share, margin = -flux / (0.1**2 / 2 * 10), 4 * noise / (0.1**2 / 2 * 10)
    assert abs(share - (1 - (np.exp(-1) - np.exp(-2)))) < margin + (0.005 if micro_dt else 0) < 0.015


def test_lifting_gives_each_tooth_its_mass_and_replicas():
    lifted = lift(np.array([3.0, 1.0, -1.0, -1.0, 1e-9, 1e-9]), dx=1.0, reach=0.1, per_mass=1e4, least=3000)
    walkers = np.bincount(lifted.jobs[:, 0], lifted.jobs[:, 2])
    np.testing.assert_allclose(
        np.bincount(lifted.point, lifted.weight * walkers), [0.4, 0, -0.2, -0.1, 2e-10], atol=1e-9
    )
    assert walkers[:4].tolist() == [4000, 4000, 3000, 3000]
    assert lifted.tilt[0] == pytest.approx(-0.1)


@pytest.mark.slow
def test_healing_carries_the_internal_state_back():
    """Were y2 left as it is, every walker put back would feel a jump in the signal, and the drift would be wrong."""
    model = {"name": "bacterial", "s": 0.01, "beta": 40, "t_a": 1, "t_e": 0.1}
    drift, noise = fluxes(np.ones(10), 4, 6e6, model=model, signal={"S": "x"}, mesh={"n": 10}, walkers={"healing": 8})
    teeth = {"kind": "coarse", "walkers": {"count": 1e8, "method": "coarse"}}
    measured = chemcli.run(teeth | {"model": model, "signal": {"S": "x"}, "times": 1, "seed": 1})
    assert abs(drift - measured["drift"][100]) < 4 * noise < 0.15 * drift


def test_it_goes_negative_warns_once_and_keeps_its_mass():
    walkers = {"scheme": "paper", "count": 1e6, "min_per_tooth": 100}
    config = {"kind": "coarse", "walkers": walkers, "times": [150.25, 2e4], "seed": 1}
    found = chemcli.run(config, threads=1)
    assert found["density"].min() < 0
    assert sum("negative at t = " in text and ", x = " in text for text in found.warnings) == 1
    np.testing.assert_allclose(found["cumulative"][:, -1], 2, rtol=1e-12)
    assert found["time"].tolist() == [0, 150.25, 2e4]


def test_threads_do_not_change_the_bits():
    config = {"kind": "coarse", "walkers": {"scheme": "paper", "count": 1e8}, "times": 300, "seed": 1}
    assert_same_bits(chemcli.run(config, threads=1), chemcli.run(config, threads=3))


def test_teeth_that_overlap_are_refused():
    with pytest.raises(chemcli.InputError, match="the teeth overlap"):
        chemcli.run(
            {"kind": "coarse", "model": {"s": 0.006}, "walkers": {"scheme": "paper", "count": 1e6}, "times": 100}
        )
