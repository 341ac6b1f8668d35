"""The default scheme in a box, from the config to the result."""

import numpy as np
import pytest

import chemcli
from chemcli.multiscale.box.measured_law import MeasuredLaw
from tests.random_planes import random_plane
from tests.support import CONFIGS, MODELS, assert_same_bits, error, fluid_error, with_slow

PLANE = {"length": [1, 1], "n": 16}
DISC = PLANE | {"inside": "(x - 0.5)^2 + (y - 0.5)^2 < 0.45^2 and (x - 0.6)^2 + (y - 0.5)^2 > 0.15^2", "voxels": 2**16}


def run(**config):
    usual = {"kind": "coarse", "model": {"s": 1e-3}, "signal": {"S": 0}, "walkers": {"count": 1e9}, "seed": 1}
    return chemcli.run(usual | {"reference": False} | config)


def test_one_problem_along_x_along_y_and_along_the_diagonal():
    def along(coordinate, length):
        mesh = {"length": [length, length], "n": 24, "boundary": "periodic"}
        wave = f"2*pi*{coordinate}"
        return run(mesh=mesh, signal={"S": f"0.002*cos({wave})"}, initial=f"1 + 0.5*sin({wave})", times=[1e4, 1e5])

    x, y, diagonal = along("x", 1), along("y", 1), along("(x + y)/sqrt(2)", np.sqrt(2))
    np.testing.assert_allclose(y["density"], x["density"].swapaxes(1, 2), rtol=1e-9)
    # A cell that the wave crosses aslant averages it twice, and is centred half a cell further on.
    numbers = np.fft.rfftfreq(24)
    aslant = np.fft.irfft(np.fft.rfft(x["density"][:, :, 0]) * np.sinc(numbers) * np.exp(1j * np.pi * numbers))
    assert (
        error(diagonal["density"][1:, :, 0], aslant[1:]) < diagonal["error_estimate"][1:] + x["error_estimate"][1:]
    ).all()
    assert diagonal["tolerance_met"]
    np.testing.assert_allclose(diagonal["drift_x"], diagonal["drift_y"], atol=1e-12)


@pytest.mark.parametrize(
    "kind", [{"times": 2e7}, {"kind": "steady"}, {"kind": "steady", "walkers": None}], ids=["coarse", "steady", "pde"]
)
def test_the_exact_steady_state_in_a_disc_with_an_obstacle(kind):
    found = run(model={"s": 1e-3, "persistence": 0.4}, mesh=DISC, signal={"S": "0.004*x + 0.003*y^2"}, **kind)
    x, y = np.meshgrid(*[(np.arange(800) + 0.5) / 800] * 2, indexing="ij")
    fluid = ((x - 0.5) ** 2 + (y - 0.5) ** 2 < 0.45**2) & ((x - 0.6) ** 2 + (y - 0.5) ** 2 > 0.15**2)
    mass, volume = (
        each.reshape(16, 50, 16, 50).sum(axis=(1, 3)) for each in (np.exp(0.6 * (4 * x + 3 * y**2)) * fluid, fluid)
    )
    exact = mass / np.maximum(volume, 1) * volume.sum() / mass.sum()
    assert fluid_error(found, -1 if "times" in kind else ..., exact) < min(
        0.01, 3 * found["error_estimate"].max() + 1e-3
    )
    assert found["tolerance_met"]


@pytest.mark.parametrize("seed", with_slow([0, 2, 8, 12, 25, 28], 0, 12, 25, 28))
def test_a_sample_of_the_random_problems(seed):
    _, config, solve = random_plane(seed)
    exact, accuracy = solve()
    found = chemcli.run(config)
    assert found["tolerance_met"]
    for save, density in enumerate(exact, 1):
        assert fluid_error(found, save, density) < min(0.01, 3 * found["error_estimate"][save] + accuracy)


@pytest.mark.slow
@pytest.mark.parametrize("spacing", [1 / 8, 1 / 80], ids=["short runs", "runs as long as the gaps"])
def test_among_pillars_it_agrees_with_direct_simulation(spacing):
    mesh = {"length": [2, 1], "n": [4, 1], "pillars": {"radius": spacing / 4, "spacing": spacing}}
    config = {"model": {"s": 0.008}, "mesh": mesh, "signal": {"S": "0.03*x"}, "initial": "2*(x < 1)", "times": 3000}
    coarse = run(**config, walkers={"count": 1e9, "method": "coarse"})
    direct = run(**config, kind="direct", walkers={"count": 2e5})
    bar = np.hypot(coarse["error_estimate"][-1], direct["error_estimate"][-1])
    assert fluid_error(coarse, -1, direct["density"][-1]) < 2 * bar < 0.02
    without = run(**config | {"mesh": mesh | {"pillars": None}})
    assert fluid_error(coarse, -1, without["density"][-1]) > 2 * bar


def test_thousands_of_pillars_need_no_more_cells_and_give_rayleighs_diffusivity():
    mesh = PLANE | {"pillars": {"radius": 0.0025, "spacing": 0.01}}
    found = run(model={"s": 2e-4}, mesh=mesh, initial="1 + cos(pi*x)", times=5e6, reference=True)
    assert found["diffusivity_xx"].mean() == pytest.approx(2e-8 / (1 + np.pi / 16), rel=0.02)
    assert found.attrs["cells"] <= 128
    assert found["tolerance_met"]


def test_walls_absorb_as_they_do_swimmers():
    config = {"model": {"s": 0.02}, "mesh": {"length": [1, 1], "n": [4, 1], "boundary": ["absorb", "periodic"]}}
    config |= {"times": 400, "signal": {"S": "0.02*x"}}
    coarse = run(**config, walkers={"count": 1e9, "method": "coarse"})
    direct = run(**config, kind="direct", walkers={"count": 2e5})
    np.testing.assert_allclose(coarse["absorbed_by_wall"][-1], direct["absorbed_by_wall"][-1], rtol=0.02)
    np.testing.assert_allclose(coarse["mass"] + coarse["absorbed"], 1, rtol=1e-12)
    assert coarse["mass"][-1] == pytest.approx(direct["mass"][-1], rel=0.015)  # with N = 0 at the wall, 8% less is left


@pytest.mark.parametrize("method", ["kinetic", "walkers"])
def test_long_runs_do_not_go_to_teeth_or_are_said_to_miss(method, request):
    if method == "walkers":
        request.getfixturevalue("without_the_kinetic_method")
    config = {"model": {"s": 0.05}, "mesh": PLANE | {"n": [6, 2]}, "initial": "2*(x < 0.5)", "times": 4}
    chosen = run(**config)
    direct = run(**config, kind="direct", walkers={"count": 4e6}, seed=2)
    assert chosen.attrs["method"] == method
    assert fluid_error(chosen, -1, direct["density"][-1]) < 0.0125
    assert chosen["tolerance_met"]
    forced = run(**config, walkers={"count": 1e9, "method": "coarse"})
    assert forced["error_estimate"][-1] > fluid_error(forced, -1, direct["density"][-1]) / 2 > 0.005
    assert not forced["tolerance_met"]
    starved = run(**config, walkers={"count": 1e9, "budget": 1e-4})
    assert not starved["tolerance_met"]


def test_cells_that_never_leave_their_line_do_not_close(without_the_kinetic_method):
    found = run(model={"s": 1e-3, "turns": "reverse"}, mesh=PLANE | {"n": 2}, initial="x", times=30)
    assert "remembers its heading" in found.attrs["method_reason"]


def test_unbroken_swimmers_catch_a_planted_wrong_law(monkeypatch):
    config = {"model": {"s": 0.01}, "mesh": PLANE | {"n": 8}, "signal": {"S": "0.1*x"}, "times": 300}
    config |= {"walkers": {"count": 1e9, "method": "coarse"}}
    assert run(**config)["error_closure"][-1] < 0.01
    right = MeasuredLaw.at

    def wrong(law, local, member=0):
        found = right(law, local, member)
        return found._replace(drift=found.drift / 2)

    monkeypatch.setattr(MeasuredLaw, "at", wrong)
    assert run(**config)["error_closure"][-1] > 0.02


def test_a_barrier_between_the_cells_centres_is_not_missed():
    signal = {"S": "-3e-4*exp(-((x - 0.5)/0.001)^2)"}
    found = run(model={"s": 1e-5}, mesh=PLANE, signal=signal, initial="2*(x < 0.4)", times=1e10)
    assert found["density"][-1, -1].max() < 1e-6


def test_a_pulse_between_two_long_steps_is_not_missed():
    pulse = "0.01*cos(pi*x)*exp(-((t - 9e5)/2e3)^2)"
    found = run(mesh=PLANE, signal={"S": pulse}, times=9.2e5, walkers={"count": 1e9, "method": "coarse"})
    squeeze = 1e-3 / 2 * 0.01 * np.pi**2 * 2e3 * np.sqrt(np.pi) * np.exp(-5e-7 * np.pi**2 * 2e4)
    assert np.ptp(found["density"][-1]) / 2 == pytest.approx(squeeze, rel=0.05)


def test_wells_that_exchange_nothing_have_no_steady_state():
    with pytest.raises(chemcli.RunError, match="Wells"):
        run(kind="steady", walkers=None, mesh=PLANE, signal={"S": "0.02*cos(2*pi*x) + 0.002*x"})


def test_threads_do_not_change_the_bits():
    config = {"kind": "coarse", "mesh": PLANE, "signal": {"S": "1e-4*x*y"}, "walkers": {"count": 1e9}, "times": 1e7}
    assert_same_bits(*(chemcli.run(config | {"seed": 3}, threads=threads) for threads in (1, 2)))


@pytest.mark.slow
def test_a_users_model_that_senses_the_level_settles_as_the_built_in_one_does():
    """γ = exp(−5 (ln S − y)) is, to first order, the bacteria's with β = 5 and g = ln S."""
    config = {"mesh": PLANE, "signal": {"S": "1 + 0.5*x*y"}, "times": 1e7}
    users = run(model={"s": 1e-3, "file": str(MODELS / "log_sensor.py")}, **config)
    model = {"name": "bacterial", "s": 1e-3, "beta": 5, "t_a": 2, "t_e": 0, "g": "log(S)"}
    known = run(model=model, kind="pde", walkers=None, discretization="reference", **config)
    assert fluid_error(users, -1, known["density"][-1]) < 3 * users["error_estimate"][-1] + 1e-3 < 0.03


def test_pictures_and_exports(cli):
    config = {"kind": "coarse", "mesh": DISC, "signal": {"S": "1e-4*x*y"}, "walkers": {"count": 1e9}, "times": 1e6}
    chemcli.run(config, "coarse.h5")
    chemcli.run(config | {"kind": "steady"}, "steady.h5")
    for name, what in [("coarse", "drift"), ("coarse", "diffusivity"), ("steady", "density")]:
        assert cli("plot", f"{name}.h5", "--what", what, "-o", f"{what}.png")[0] == 0
    assert cli("report", "steady.h5", "--paraview", "steady.pvd", "--csv", "steady.csv")[0] == 0
    assert "coarse" in cli("check", CONFIGS / "porous.yaml")[1]


@pytest.mark.parametrize(
    ("changes", "key"),
    [
        ({"walkers": {"count": 1e6, "scheme": "paper"}}, "walkers.scheme"),
        ({"kind": "pde", "discretization": "central"}, "discretization"),
        ({"kind": "steady", "signal": {"S": "1e-4*x*t"}}, "signal.S"),
        ({"kind": "steady", "mesh": PLANE | {"boundary": "absorb"}}, "mesh.boundary"),
        ({"kind": "pde", "model": {"file": str(MODELS / "kinesis.py")}}, "model.name"),
        ({"mesh": PLANE | {"n": 2000}}, "mesh.n"),
        ({"kind": "spectrum"}, "mesh.length"),
    ],
)
def test_what_cannot_be_done_is_refused_by_key(changes, key):
    with pytest.raises(chemcli.InputError, match=f"{key}: "):
        run(**{"mesh": PLANE, "times": 1} | changes)


def test_posts_smaller_than_a_cell_are_not_taken_for_open_fluid():
    mask = np.ones((128, 128))
    mask[1::4, 1::4] = mask[1::4, 2::4] = 0
    np.save("posts.npy", mask)
    config = {"model": {"s": 1e-4}, "mesh": PLANE | {"inside": {"file": "posts.npy"}}, "initial": "1 + cos(pi*x)"}
    found = run(**config, kind="pde", walkers=None, times=2e7)
    assert found["error_estimate"][-1] > 0.05


def test_a_picture_of_the_density_keeps_to_its_side_of_a_wall():
    mask, left = np.ones((100, 100)), np.zeros((100, 100))
    mask[52] = 0
    left[50:52] = 1
    np.save("mask.npy", mask)
    np.save("left.npy", left)
    found = run(mesh=PLANE | {"n": 10, "inside": {"file": "mask.npy"}}, initial={"file": "left.npy"}, times=1e8)
    np.testing.assert_allclose(found["density"][-1, :5], 2 / 52, rtol=1e-3)
    assert found["density"][-1, 6:].max() < 1e-9
