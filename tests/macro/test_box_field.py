import numpy as np
import pytest

import chemcli
from chemcli.macro.box_field import BoxField
from chemcli.problem.habitat import build_habitat
from tests.micro.swimmers.common import grids, swim
from tests.support import error, settings_for, with_slow


def solved(n, time, signal, steps=40, **config):
    """With no cells to act on it."""
    mesh = {"length": [1, 1], "n": n} | config.pop("mesh", {})
    config = {"kind": "direct", "walkers": {"count": 1}, "field": {"diffusion": 0.02}} | config
    habitat = build_habitat(settings_for(**config, mesh=mesh, signal={"S": signal}))
    field = BoxField(habitat, habitat.box)
    values = field.first
    for _ in range(steps):
        values = field.advance(values, 0 * values, 0 * values, time / steps)
    return field, values, [grid[field.is_wet] for grid in np.meshgrid(*habitat.box.centres, indexing="ij")]


def test_diffusion_and_advection_are_of_second_order():
    errors = []
    for n in (24, 48):
        mesh = {"boundary": ["periodic", "reflect"]}
        _, values, (x, y) = solved(n, 1, "sin(2*pi*x)*cos(pi*y)", mesh=mesh, flow=[0.3, 0])
        errors.append(error(values, np.exp(-0.1 * np.pi**2) * np.sin(2 * np.pi * (x - 0.3)) * np.cos(np.pi * y)))
    assert np.log2(errors[0] / errors[1]) == pytest.approx(2, abs=0.2)
    assert errors[1] < 0.01


def test_the_slowest_mode_of_a_disc_decays_at_its_bessel_rate_and_none_leaks():
    mesh = {"inside": "(x - 0.5)^2 + (y - 0.5)^2 < 0.45^2", "voxels": 1e5}
    (field, early, (x, _)), (_, late, _) = (solved(40, time, "x", mesh=mesh) for time in (2, 5))
    first, second = ((values - 0.5) * field.fractions @ (x - 0.5) for values in (early, late))
    assert np.log(first / second) / 3 == pytest.approx(0.02 * (1.8411838 / 0.45) ** 2, rel=0.01)
    assert late @ field.fractions == pytest.approx(field.first @ field.fractions, rel=1e-6)


def test_a_wall_holds_the_signal_or_the_run_says_that_it_may_not():
    _, values, (x, _) = solved(20, 20, "x < 0.4", mesh={"inside": "abs(x - 0.52) > 0.04", "voxels": 1e3})
    assert values[x > 0.55].max() == 0
    found = swim(2, 100, mesh={"inside": "abs(x - 0.53) > 0.001", "voxels": 1e4}, field={"diffusion": 0.01}, times=1)
    assert "field-crosses-walls" in found.attrs["warning_codes"]


@pytest.mark.slow
@pytest.mark.parametrize("axis", with_slow("xy", "x"))
def test_a_band_in_a_plane_is_that_of_the_line(axis):
    """Reversing swimmers in a plane spread with half the line's diffusivity; they drift at half its speed too."""
    field = {"diffusion": 1e-4, "consumption": 0.004}
    line = {"kind": "pde", "discretization": "reference", "model": {"s": 0.02}, "mesh": {"length": 1, "n": 40}}
    slowed = {"field": {name: 2 * rate for name, rate in field.items()}, "times": 150}
    exact = chemcli.run(line | slowed | {"signal": {"S": 0.1}, "initial": "1 + cos(pi*x)"})
    mesh = {"n": [20, 1] if axis == "x" else [1, 20]}
    model = {"s": 0.02, "turns": "reverse", "rotational_diffusion": 0.02}
    found = swim(
        2, 4e4, model=model, mesh=mesh, field=field, signal={"S": 0.1}, initial=f"1 + cos(pi*{axis})", times=300
    )
    assert error(1 + np.cos(np.pi * found[axis]), exact["density"][-1, 1::2]) > 0.3
    assert error(found["density"][-1].ravel(), exact["density"][-1, 1::2]) < min(0.05, 2 * found["error_estimate"][-1])
    assert error(found["signal"][-1].ravel(), exact["signal"][-1, 1::2]) < 0.015


def test_secretion_in_a_volume_adds_what_the_swimmers_make():
    found = swim(3, 2000, field={"diffusion": 0.01, "secretion": 0.01}, initial="x < 0.5", mesh={"n": 4}, times=3)
    assert found["signal"][-1].mean() == pytest.approx(0.015, rel=1e-3)
    assert np.average(grids(found)[0], weights=found["signal"][-1]) < 0.4
