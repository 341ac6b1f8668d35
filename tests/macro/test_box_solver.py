"""The coarse solver against closed forms, on meshes that are halved."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import j1, jnp_zeros

import chemcli
from chemcli.macro.box import linear
from chemcli.macro.box.known_law import KnownLaw
from chemcli.macro.box.law import BoxLaw, Transport
from chemcli.macro.box.meshes import Meshes
from chemcli.macro.box.solution import Solution
from chemcli.macro.box.step import repaired
from chemcli.problem.pacing import Pacing
from tests.support import habitat_for

S = 1e-3
D = S**2 / 2
DISC = {"length": [1, 1], "n": 12, "inside": "(x - 0.5)^2 + (y - 0.5)^2 < 0.45^2", "voxels": 100_000}
K = jnp_zeros(1, 1)[0] / 0.45
# J1(Kr) cos θ, the slowest mode of the disc, by its series.
DISC_MODE = "(x - 0.5)*({})".format(
    " + ".join(
        f"({(-1) ** m * (K / 2) ** (2 * m + 1) / math.factorial(m) / math.factorial(m + 1)})"
        f"*((x - 0.5)^2 + (y - 0.5)^2)^{m}"
        for m in range(7)
    )
)


class UniformLaw(BoxLaw):
    def __init__(self, drift, tensor):
        self.drift, self.tensor = np.array(drift, float), np.array(tensor, float)

    def at(self, local, member=0):
        return Transport(np.tile(self.drift, (len(local.level), 1)), np.tile(self.tensor, (len(local.level), 1, 1)))


def meshes_for(time, **config):
    return Meshes(Pacing(habitat_for(**{"model": {"s": S}, "times": time} | config)), refines_config=False)


def solved(meshes, level, law=None, step_error=4e-3):
    solution = Solution(meshes.sampled(level), law or KnownLaw(meshes.habitat), step_error / 4**level, 1)
    (time,) = meshes.habitat.settings.times
    while solution.time < time:
        solution.step_toward(time)
    return solution


def errors(meshes, exact, law=None, levels=3, normalised=False, **options):
    found = []
    for level in range(levels):
        solution = solved(meshes, level, law, **options)
        density, volumes = solution.states[0].density, solution.mesh.volumes
        right = exact(*solution.mesh.centroids.T)
        right *= (volumes @ density) / (volumes @ right) if normalised else 1
        found.append(np.sqrt(volumes @ (density - right) ** 2 / (volumes @ right**2)))
    return np.array(found)


def assert_second_order(found, last):
    assert found[-1] < last
    assert np.log2(found[:-1] / found[1:]).min() > 1.7


def disc_mode(x, y):
    r = np.hypot(x - 0.5, y - 0.5)
    return j1(K * r) * (x - 0.5) / r


def test_a_mode_of_the_disc_decays_at_second_order():
    meshes = meshes_for(1e5, mesh=DISC, initial=f"1 + {DISC_MODE}")
    assert_second_order(errors(meshes, lambda x, y: 1 + disc_mode(x, y) * np.exp(-D * K**2 * 1e5)), 1.5e-4)


def test_a_flow_turns_that_mode_at_second_order():
    meshes = meshes_for(1e4, mesh=DISC, initial=f"1 + {DISC_MODE}", flow=["-pi/2e4*(y - 0.5)", "pi/2e4*(x - 0.5)"])
    assert_second_order(errors(meshes, lambda x, y: 1 + disc_mode(y, 1 - x) * np.exp(-D * K**2 * 1e4)), 5e-4)


@pytest.mark.parametrize("dimension", [2, 3])
def test_a_full_tensor_and_a_drift_move_a_slanted_wave_at_second_order(dimension):
    tensor = np.array([[2, 1.2, -0.5], [1.2, 1, 0], [-0.5, 0, 1]])[:dimension, :dimension] * 1e-3
    drift = np.array([0.2, -0.1] if dimension == 2 else [0.02, 0.01, -0.01])
    phase = "2*pi*(x + y" + (" - z)" if dimension == 3 else ")")
    k = 2 * np.pi * np.array([1, 1, -1])[:dimension]
    mesh = {"length": [1] * dimension, "n": 10 if dimension == 3 else 16, "boundary": "periodic"}
    meshes = meshes_for(3, mesh=mesh, initial=f"2 + cos({phase})")

    def exact(*x):
        return 2 + np.cos(k @ np.array(x) - 3 * k @ drift) * np.exp(-3 * k @ tensor @ k)

    assert_second_order(errors(meshes, exact, UniformLaw(drift, tensor), levels=5 - dimension), 5e-3)


def test_a_full_tensor_at_a_curved_wall_is_of_second_order():
    """Stretching a disc makes its mode one of an ellipse, with a tensor that is stretched alike."""
    stretch = np.array([[0.9, 0.3], [0.3, 0.6]])
    (a, b), (c, d) = np.linalg.inv(stretch).tolist()
    x, y = f"({a}*(x - 0.5) + {b}*(y - 0.5))", f"({c}*(x - 0.5) + {d}*(y - 0.5))"
    mode = DISC_MODE.replace("(x - 0.5)", "X").replace("(y - 0.5)", y).replace("X", x)
    meshes = meshes_for(0.05, mesh=DISC | {"n": 16, "inside": f"{x}^2 + {y}^2 < 0.45^2"}, initial=f"1 + {mode}")

    def exact(*points):
        return 1 + disc_mode(*(np.linalg.solve(stretch, np.array(points) - 0.5) + 0.5)) * np.exp(-(K**2) * 0.05)

    assert_second_order(errors(meshes, exact, UniformLaw([0, 0], stretch @ stretch)), 4e-4)


def test_absorbing_and_periodic_walls_are_of_second_order():
    mesh = {"length": [1, 1], "n": 12, "boundary": ["absorb", "periodic"]}
    meshes = meshes_for(2e5, mesh=mesh, initial="sin(pi*x)*(2 + cos(2*pi*y))")
    decay = np.exp(-D * np.pi**2 * 2e5)
    assert_second_order(
        errors(meshes, lambda x, y: np.sin(np.pi * x) * (2 * decay + np.cos(2 * np.pi * y) * decay**5)), 4e-4
    )


def test_the_steady_state_around_an_obstacle_is_of_second_order():
    mesh = DISC | {"inside": DISC["inside"] + " and (x - 0.55)^2 + (y - 0.5)^2 > 0.15^2"}
    meshes = meshes_for(1e8, mesh=mesh, signal={"S": f"{S}*(4*x + 3*y^2)"})
    assert_second_order(errors(meshes, lambda x, y: np.exp(4 * x + 3 * y**2), normalised=True, step_error=0.1), 2e-4)


def test_a_wave_drifts_at_second_order_where_diffusion_is_nothing():
    meshes = meshes_for(1, mesh={"length": [1, 1], "n": [16, 1], "boundary": "periodic"}, initial="2 + sin(2*pi*x)")
    law = UniformLaw([-0.5, 0], 1e-12 * np.eye(2))
    assert_second_order(errors(meshes, lambda x, y: 2 - np.sin(2 * np.pi * x), law, levels=4), 5e-4)


@settings(max_examples=12)
@given(st.floats(-1, 1), st.floats(-1, 1), st.floats(-0.9, 0.9), st.floats(-6, -1))
def test_mass_is_conserved_and_nothing_is_negative(vx, vy, correlation, log_diffusivity):
    law = UniformLaw([vx, vy], 10**log_diffusivity * np.array([[1, correlation], [correlation, 1]]))
    solution = solved(SHARP, 0, law, step_error=0.03)
    density, volumes = solution.states[0].density, solution.mesh.volumes
    assert density.min() >= 0
    assert volumes @ density == pytest.approx(volumes @ solution.sampled.density, rel=1e-12)


SHARP = meshes_for(1, mesh=DISC | {"voxels": 4096}, initial="(x < 0.4)*(y > 0.5)")


def test_a_debt_is_taken_from_the_neighbours():
    mesh = meshes_for(1, mesh={"length": [5, 1], "n": [5, 1]}, initial="x").sampled(0).mesh
    np.testing.assert_allclose(repaired(mesh, np.array([7.0, 3, -2, 1, 7])), [7, 1.5, 0, 0.5, 7])


@pytest.mark.parametrize("mild", [0, 1e9], ids=["multigrid", "sweeps"])
def test_iterations_give_what_factors_do_and_conserve_mass(mild, monkeypatch):
    meshes = meshes_for(2e4, mesh=DISC | {"n": 40}, initial="1 + x*y", signal={"S": "0.01*x"})
    factored = solved(meshes, 0).states[0].density
    monkeypatch.setattr(linear, "_NARROW", 0)
    monkeypatch.setattr(linear, "_MILD", mild)
    iterated = solved(meshes, 0)
    assert 0 < np.abs(iterated.states[0].density / factored - 1).max() < 3e-3
    assert iterated.mesh.volumes @ iterated.states[0].density == pytest.approx(
        iterated.mesh.volumes @ factored, rel=1e-12
    )


def test_pde_in_a_volume_has_the_known_diffusivity_and_an_honest_estimate():
    model = {"s": S, "turns": "flick", "rotational_diffusion": 0.1}
    mesh = {"length": [1, 1, 2], "n": [12, 1, 12]}
    config = {"kind": "pde", "model": model, "mesh": mesh, "signal": {"S": 0}, "times": 3e5}
    found = chemcli.run(config | {"initial": "1 + cos(pi*x)*cos(pi*z/2)"})
    diffusivity = S**2 * (2 * 1.2 - 1) / (2 * 3 * 1.2**2)
    wave = np.cos(np.pi * found["x"])[:, None, None] * np.cos(np.pi * found["z"] / 2) * np.sinc(1 / 24) ** 2
    exact = 1 + wave * np.exp(-diffusivity * 1.25 * np.pi**2 * 3e5)
    assert np.linalg.norm(found["density"][-1] - exact) / np.linalg.norm(exact) < found["error_estimate"][-1] < 0.01


def test_pde_says_where_its_limit_fails():
    config = {"kind": "pde", "model": {"s": 0.005}, "signal": {"S": 0}, "times": 1, "initial": "1 + x"}
    mesh = {"length": [1, 1], "n": 20, "pillars": {"radius": 0.003, "spacing": 0.01}}
    assert "mesh.pillars" in chemcli.run(config | {"mesh": mesh}).attrs["warnings"]
    assert not chemcli.run(config | {"mesh": mesh, "model": {"s": 1e-5}}).attrs["warnings"]
