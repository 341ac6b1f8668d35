import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image

from chemcli.config.expressions import parse_expression
from tests.micro.swimmers.common import SIGMAS, counts_score, fine_shares, swim
from tests.micro.swimmers.test_motion import OPEN, PATTERNS
from tests.support import MODELS

SHAPES = {
    "box": ({}, lambda *x: 1),
    "ring": (
        {"inside": "(x - 0.5)^2 + (y - 0.5)^2 < 0.23 and (x - 0.4)^2 + (y - 0.5)^2 > 0.02", "voxels": 1e5},
        lambda x, y, *_: ((x - 0.5) ** 2 + (y - 0.5) ** 2 < 0.23) & ((x - 0.4) ** 2 + (y - 0.5) ** 2 > 0.02),
    ),
    "pillars": (
        {"pillars": {"radius": 0.04, "spacing": 0.125}},
        lambda x, y, *_: (x % 0.125 - 0.0625) ** 2 + (y % 0.125 - 0.0625) ** 2 > 0.04**2,
    ),
}


def steady_score(dimension, shape, pattern, bias=1.0, **model):
    """Started in N ∝ exp((1 − α)S/s), they must stay there."""
    turns, (cosine, _) = PATTERNS[pattern]
    mesh, is_fluid = SHAPES[shape]
    signal = "0.3*x + 0.05*sin(6*y)" + ("*cos(3*z)" if dimension == 3 else "")
    gain = bias * (1 - cosine) / 0.2

    def weight(x, y, z=0):
        return is_fluid(x, y) * np.exp(gain * (0.3 * x + 0.05 * np.sin(6 * y) * np.cos(3 * z)))

    model |= turns | {"s": 0.2, "rotational_diffusion": 0.05}
    mesh = mesh | {"n": [8, 8, 2][:dimension]}
    found = swim(dimension, model=model, mesh=mesh, signal={"S": signal}, initial=f"exp({gain}*({signal}))", times=8)
    return counts_score(found, fine_shares(weight, mesh["n"], 128 if dimension == 2 else 48))


@pytest.mark.parametrize("pattern", ["isotropic", "tumble", "reverse"])
@pytest.mark.parametrize("dimension", [2, 3])
@pytest.mark.parametrize("shape", SHAPES)
def test_the_exact_steady_state_holds_in_any_shape(shape, dimension, pattern):
    assert steady_score(dimension, shape, pattern) < SIGMAS


def test_it_holds_for_a_users_copy_of_the_model():
    assert steady_score(2, "ring", "tumble", file=str(MODELS / "directional.py")) < SIGMAS


def test_a_state_that_is_off_by_a_tenth_would_fail_that():
    assert steady_score(2, "box", "reverse", bias=1.1) > SIGMAS


@pytest.mark.parametrize("model", [{"turns": "flick"}, {"name": "ecoli", "tumble_duration": 0.2}], ids=str)
def test_a_uniform_density_stays_uniform_in_a_ball_with_a_slot(model):
    inside = "(x - 0.5)^2 + (y - 0.5)^2 + (z - 0.5)^2 < 0.24 and not (abs(x - 0.5) < 0.1 and z > 0.4)"
    found = swim(3, model=model | {"s": 0.2}, mesh={"inside": inside, "voxels": 1e5}, times=6)
    assert counts_score(found, found["fluid_fraction"]) < SIGMAS
    assert np.average(found["density"][-1], weights=found["fluid_fraction"]) == pytest.approx(1, rel=1e-12)
    assert not found["density"][-1][found["fluid_fraction"] == 0].any()


def test_pillars_slow_diffusion_as_rayleigh_found():
    share = np.pi * 0.25**2
    mesh = OPEN | {"pillars": {"radius": 0.25, "spacing": 1}}
    found = swim(2, 1, mesh=mesh, model={"s": 0.03}, tracks={"count": 3e4, "every": 1000}, times=3000)
    squares = sum((found[f"track_{axis}"] - found[f"track_{axis}"][:, :1]) ** 2 for axis in "xy")
    hindrance = (squares[:, 3] - squares[:, 1]) / 2000 / (2 * 0.03**2)
    assert abs(hindrance.mean() - 1 / (1 + share)) < SIGMAS * hindrance.std() / 3e4**0.5 < share / 4


THIN = [
    "abs({f}) > {w}",
    "({f})^2 > {w}^2",
    "({f} < -{w}) + ({f} > {w})",
    "(2 + y)*(abs({f}) - {w})",
    "exp(-(({f})/{w})^2) < 0.5",
]
LINES = [
    "x - 0.5",
    "x - 0.50001",
    "x - y",
    "x - 0.3*y - 0.35",
    "x - 0.5 - 0.1*sin(9*y)",
    "sqrt(x^2 + (y - 0.5)^2) - 0.45",
]


@settings(max_examples=25)
@given(
    st.sampled_from(THIN), st.sampled_from(LINES), st.sampled_from([1e-9, 1e-5, 0.006]), st.sampled_from([[], [0.5, 0]])
)
@pytest.mark.slow
def test_no_swimmer_crosses_a_wall_however_thin(form, line, width, flow):
    mesh = {"inside": form.format(f=line, w=width), "voxels": 128**2}
    tracks = {"count": 1000, "every": 2}
    found = swim(2, 1, mesh=mesh, model={"s": 0.7}, initial=f"{line} < -0.02", tracks=tracks, times=4, flow=flow)
    side = parse_expression(line, ("x", "y")).jet({"x": found["track_x"], "y": found["track_y"]})[0]
    assert -0.02 < side.max() < 0


def test_regions_of_fluid_that_touch_are_joined():
    for seam in (0.5, 0.4321):
        found = swim(
            2,
            mesh={"inside": f"(x < {seam})*(y < 0.75) + (x >= {seam})*(y < 0.25)", "voxels": 1e4},
            initial="x < 0.2",
            model={"s": 0.5},
        )
        assert found["density"][-1, -1, 0] > 0.2


def test_an_image_is_a_wall_as_it_looks_and_wraps_round():
    pixels = np.full((30, 50), 255, np.uint8)
    pixels[:10, :20] = 0  # the top left corner
    pixels[np.arange(10, 30), np.arange(20, 40)] = 0  # a diagonal, whose pixels touch only at their corners
    Image.fromarray(pixels).save("mask.png")
    mesh = {"inside": {"file": "mask.png"}, "n": [5, 3]}
    found = swim(2, mesh=mesh, initial="x < 0.2", model={"s": 0.4})
    np.testing.assert_allclose(found["fluid_fraction"], [[1, 1, 0], [1, 1, 0], [1, 0.9, 1], [0.9, 1, 1], [1, 1, 1]])
    assert (found["density"][-1, 4].max(), found["density"][-1, 2, 0] > 0.1) == (0, True)
    around = swim(2, mesh=mesh | OPEN, model={"s": 0.4})
    assert counts_score(around, around["fluid_fraction"]) < SIGMAS
    assert "50 × 30 pixels" in found.attrs["tables"]


@pytest.mark.parametrize("model", [{}, {"name": "bacterial"}], ids=str)
def test_a_line_with_absorbing_ends_splits_and_times_its_walkers_exactly(model):
    """From x, with γ = 1: the chance to end on the right is (x + s/2)/(1 + s), and the mean time x(1 − x)/s² + 1/2s."""
    times = np.arange(1, 201) / 2
    found = swim(
        1,
        4e4,
        model=model | {"s": 0.2},
        mesh={"boundary": "absorb"},
        initial="abs(x - 0.3) < 1e-6",
        times=times.tolist(),
    )
    mass = found["mass"][0]
    assert mass == pytest.approx(2e-6, rel=1e-3)
    np.testing.assert_allclose(found["mass"] + found["absorbed"], mass, rtol=1e-12)
    assert abs(found["absorbed_by_wall"][-1, 1] / mass - 0.4 / 1.2) < SIGMAS * 0.48 / 200
    mean_time = 0.21 / 0.04 + 2.5
    assert abs(np.trapezoid(found["mass"], found["time"]) / mass - mean_time) < SIGMAS * mean_time / 200


def test_each_axis_has_its_own_walls():
    found = swim(
        3, mesh={"boundary": ["periodic", "absorb", "reflect"]}, tracks={"count": 500, "every": 1}, model={"s": 0.2}
    )
    by_wall = found["absorbed_by_wall"][-1]
    assert (by_wall[[0, 1, 4, 5]].max(), by_wall[2] == pytest.approx(by_wall[3], rel=0.03)) == (0, True)
    assert np.nanmax(found["track_x"]) > 1 >= np.nanmax(found["track_z"])
    assert np.isnan(found["track_y"][:, -1]).mean() == pytest.approx(found["absorbed"][-1], abs=0.09)


def test_a_drop_far_smaller_than_a_cell_keeps_its_mass_and_shape():
    drop = "exp(-((x - 0.31)^2 + (y - 0.52)^2 + (z - 0.77)^2)/2e-8)"
    found = swim(3, 1000, initial=drop, tracks={"count": 1e4, "every": 0.01}, times=0.01)
    assert found["density"][0].sum() / 8**3 == pytest.approx((2e-8 * np.pi) ** 1.5, rel=2e-3)
    assert found["track_z"][:, 0].std() == pytest.approx(1e-4, rel=SIGMAS / 2e4**0.5)


@pytest.mark.parametrize("count", [2e3, 2e5])
def test_the_estimate_is_the_real_error_even_in_a_sparse_count(count):
    found = swim(2, count, mesh={"n": 60, "inside": "(x - 0.5)^2 + (y - 0.5)^2 < 0.2", "voxels": 1e5}, times=1)
    error = np.sqrt(np.average((found["density"][-1] - 1) ** 2, weights=found["fluid_fraction"]))
    assert found["error_estimate"][-1] == pytest.approx(error, rel=0.1)


@pytest.mark.slow
@pytest.mark.parametrize("dimension", [2, 3])
@pytest.mark.parametrize("pattern", ["isotropic", "tumble", "reverse", "flick"])
def test_rayleighs_value_holds_across_the_pillars_for_every_turn(pattern, dimension):
    turns, (first, second) = PATTERNS[pattern]
    turns = turns | {"rotational_diffusion": 0.05}  # without it, reversals alone never leave one billiard path
    q = 1 + (dimension - 1) * 0.05
    free = 0.03**2 * (2 * q + first + second) / (2 * dimension * (q**2 - first * second))
    share = np.pi * 0.25**2
    mesh = OPEN | {"pillars": {"radius": 0.25, "spacing": 1}}
    found = swim(dimension, 1, mesh=mesh, model=turns | {"s": 0.03}, tracks={"count": 3e4, "every": 1500}, times=4500)
    squares = sum((found[f"track_{axis}"] - found[f"track_{axis}"][:, :1]) ** 2 for axis in "xy")
    hindrance = (squares[:, 3] - squares[:, 1]) / 3000 / (4 * free)
    assert abs(hindrance.mean() - 1 / (1 + share)) < SIGMAS * hindrance.std() / 3e4**0.5 < share / 4
