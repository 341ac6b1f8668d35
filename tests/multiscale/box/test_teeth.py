"""What teeth measure, against closed forms. Tolerances are four of their own standard errors, which are held small."""

import numpy as np
import pytest

from chemcli.macro.box.known_law import KnownLaw
from chemcli.macro.box.law import Surroundings
from chemcli.micro.swimmers.scene import Scene
from chemcli.multiscale.box.measured_law import NOISY, MeasuredLaw
from chemcli.multiscale.box.symmetry import symmetries
from chemcli.multiscale.box.table import Unmeasured
from chemcli.multiscale.box.teeth import Place, Teeth
from chemcli.parallel.executor import Executor
from chemcli.problem.pacing import Pacing
from tests.support import habitat_for

S = 1e-3


def teeth_for(dimension=2, model=None, mesh=None, **config):
    mesh = {"length": [1] * dimension} | (mesh or {})
    habitat = habitat_for(model={"s": S} | (model or {}), mesh=mesh, **config)
    return Teeth(Scene(Pacing(habitat)), 1, Executor())


def rates(teeth, slope, spin=0.0, swimmers=2048):
    dimension = teeth.habitat.box.dimension
    place = Place(slope * np.eye(dimension)[0], np.zeros(dimension), np.array([0, 0, spin]), 0.0, 0.0, 1.0)
    return teeth.enlarged(place, teeth.first_burst(place), swimmers).rates


def assert_near(replicas, exact, within):
    """It would fail for a bias of `within`, which is relative."""
    error = replicas.std(ddof=1) / np.sqrt(replicas.size)
    assert abs(replicas.mean() - exact) < 4 * error < within * abs(exact)


@pytest.mark.parametrize("dimension", [2, 3])
@pytest.mark.parametrize(("turns", "cosine"), [("isotropic", 0), ("tumble", 0.4), ("reverse", -1)])
def test_drift_and_diffusivity_in_a_faint_gradient(dimension, turns, cosine):
    model = {"turns": turns, "rotational_diffusion": 0.1} | ({"persistence": cosine} if turns == "tumble" else {})
    found = rates(teeth_for(dimension, model), 1e-7, swimmers=4096)
    k = 1 - cosine + (dimension - 1) * 0.1
    assert_near(found.drift[:, 0], (1 - cosine) * 1e-7 / (dimension * k), 0.012)
    assert_near(np.einsum("rii->r", found.diffusivity), 1 / k, 0.012)


def test_a_steep_gradient_bends_the_drift_and_the_tensor():
    """From the growth rate H(p) of ⟨exp(p·X)⟩, which solves ⟨γ/(γ + H − p·e)⟩ = 1."""
    g = 0.5
    found = rates(teeth_for(), g, swimmers=8192)
    drift = (1 - np.sqrt(1 - g**2)) / g
    assert_near(found.drift[:, 0], drift, 0.01)
    assert_near(found.diffusivity[:, 0, 0], (g - drift) / (g * (1 - g * drift)), 0.025)


def test_spin_turns_the_drift_and_slows_diffusion():
    found = rates(teeth_for(), 0.2, spin=0.5)
    assert_near(found.drift[:, 1], 0.2 / 2 * 0.5 / 1.25, 0.1)
    assert_near(np.einsum("rii->r", found.diffusivity), 1 / 1.25, 0.04)


def test_pillars_slow_short_runs_by_rayleighs_factor():
    found = rates(teeth_for(mesh={"pillars": {"radius": 0.01, "spacing": 0.04}}), 0.02, swimmers=512)
    hindrance = 1 + np.pi / 16
    assert_near(found.drift[:, 0], 0.01 / hindrance, 0.05)
    assert_near(np.einsum("rii->r", found.diffusivity), 1 / hindrance, 0.03)


@pytest.mark.slow
def test_bacteria_that_flick_and_stop_agree_with_the_known_limit():
    teeth = teeth_for(model={"name": "bacterial", "turns": "flick", "t_a": 3, "tumble_duration": 0.3})
    found = rates(teeth, 5.0, swimmers=8192)
    drift, tensor = KnownLaw(teeth.habitat).at(Surroundings(*[np.array([[5.0, 0]])] * 5))
    assert_near(found.drift[:, 0], drift[0, 0] / S, 0.012)
    assert_near(found.diffusivity[:, 1, 1], tensor[0, 1, 1] / S**2, 0.012)


PILLARS = {"pillars": {"radius": 0.001, "spacing": 0.004}}


@pytest.mark.parametrize(
    ("dimension", "mesh", "flow", "count"),
    [
        (3, {}, [], 48),
        (3, PILLARS, [], 16),
        (2, PILLARS, ["y", 0], 8),  # this flow is in the surroundings, and turns with them
        (2, PILLARS, ["1e-4*(1 + cos(500*pi*y))", 0], 2),
        (2, PILLARS, [1e-4, 3e-5], 1),
    ],
)
def test_only_real_symmetries_are_used(dimension, mesh, flow, count):
    assert len(symmetries(habitat_for(mesh={"length": [1] * dimension} | mesh, flow=flow))) == count


def looked_up(law, slopes, member=0):
    zeros = np.zeros(len(slopes))
    local = Surroundings(zeros, np.array(slopes), zeros, 0 * np.array(slopes), np.zeros((len(slopes), 3)))
    while True:
        try:
            return law.at(local, member)
        except Unmeasured:
            law.table.measure()


def test_one_row_of_teeth_serves_every_direction_in_open_fluid():
    law = MeasuredLaw(teeth_for(3))
    directions = np.random.default_rng(1).standard_normal((50, 3))
    directions /= np.linalg.norm(directions, axis=1)[:, None]
    drift, tensor = looked_up(law, 0.02 * directions)
    np.testing.assert_allclose(drift, S * 0.02 / 3 * directions, rtol=0.02)
    np.testing.assert_allclose(np.linalg.eigvalsh(tensor), np.tile(np.linalg.eigvalsh(tensor[0]), (50, 1)))
    assert len(law.table.bursts) == 3


def test_among_pillars_mirror_images_share_teeth_and_other_directions_do_not():
    law = MeasuredLaw(teeth_for(mesh=PILLARS))
    drift, _ = looked_up(law, [[0.1, 0.03], [-0.03, 0.1], [np.hypot(0.1, 0.03), 0]])
    np.testing.assert_allclose(drift[1], [-drift[0, 1], drift[0, 0]])
    assert np.hypot(*drift[0]) != pytest.approx(drift[2, 0], rel=1e-6)
    assert len(law.table.bursts) == 6


def test_noisy_members_are_a_standard_error_from_the_mean():
    """Over seeds, the mean's real error and the members' spread agree."""
    real, claimed = [], []
    teeth = teeth_for()
    for seed in range(24):
        law = MeasuredLaw(Teeth(teeth.scene, seed, Executor()))
        values = np.array([looked_up(law, [[0.0, 0.0]], member).diffusivity[0, 0, 0] for member in range(NOISY.stop)])
        real.append(values[0] - S**2 / 2)
        claimed.append(np.sqrt(np.mean((values[NOISY] - values[0]) ** 2)))
    assert 0.6 < np.linalg.norm(real) / np.linalg.norm(claimed) < 1.5
