"""The kinetic method as one of the default scheme's three: when it runs, what it reports, and what works with it."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest
import yaml

import chemcli
from chemcli import limits
from chemcli.diagnostics.estimates import Reason
from chemcli.kinetic import solution, surroundings
from chemcli.kinetic.equation import KineticEquation
from tests.laboratory import channel_config, deep_channel_config, right_density
from tests.support import CONFIGS, assert_same_bits, error

FORCED = {"walkers": {"count": 1e8, "method": "kinetic"}}
THREE_STATES = """
def adapted(S, p):
    return (S, S, S)
def dynamics(y, S, p):
    return (S - y[0], y[0] - y[1], y[1] - y[2])
def turning_rate(y, S, slope, p):
    return 1 - 0.01*(S - y[2])
"""
PLANE = {
    "kind": "coarse",
    "model": {"name": "bacterial", "s": 0.05, "turns": "flick"},
    "signal": {"S": "2*x + y"},
    "mesh": {"length": [1, 1], "n": 5},
    "times": [3, 8],
    "seed": 1,
} | FORCED


def test_a_tighter_tolerance_takes_more_variables_and_has_less_error():
    rough, fine = (chemcli.run(deep_channel_config("1 mm") | {"tolerance": each}) for each in (0.05, 0.002))
    assert rough.attrs["coarse_variables"] < fine.attrs["coarse_variables"] / 3
    exact = right_density("1 mm", "ecoli-channels-3d.csv")
    assert error(fine["density"][1:, :, 0, 0], exact).max() < 0.002
    assert (error(rough["density"][1:, :, 0, 0], exact) < rough["error_estimate"][1:]).all()


def test_it_keeps_every_name_of_a_run_by_walkers():
    for config in (channel_config("0.4 mm"), deep_channel_config("0.4 mm")):
        config |= {"tolerance": 0.1}
        by_walkers = chemcli.run(config | {"walkers": {"count": 1e8, "method": "walkers"}})
        found = chemcli.run(config | FORCED)
        assert set(found) >= set(by_walkers)
        assert set(found.attrs) >= set(by_walkers.attrs)
        assert (found["reason"][-1], by_walkers.attrs["coarse_variables"]) == (Reason.ASKED_FOR_KINETIC, 0)


def test_walkers_expose_a_fault_that_all_levels_share(monkeypatch):
    """The signal is made to act twice as strongly on the state."""
    true = KineticEquation.slots

    def doubled(self, variables):
        slots = true(self, variables)
        return slots._replace(shift_weights=2 * slots.shift_weights)

    monkeypatch.setattr(KineticEquation, "slots", doubled)
    found = chemcli.run(channel_config("1 mm") | FORCED)
    assert not found["tolerance_met"]
    assert found["error_closure"][1] > 0.05


def test_an_instability_is_met_with_shorter_steps(monkeypatch):
    monkeypatch.setattr(surroundings, "_LEAPFROG_LIMIT", 4.0)
    found = chemcli.run(channel_config("0.4 mm"))
    assert (found.attrs["method"], found["tolerance_met"]) == ("kinetic", 1)
    assert error(found["density"][1:], right_density("0.4 mm")).max() < 0.01


def test_walkers_take_over_if_it_stays_unstable(monkeypatch):
    monkeypatch.setattr(solution, "_WILD", 0.5)
    config = channel_config("0.4 mm") | {"tolerance": 0.03}
    assert chemcli.run(config).attrs["method"] == "walkers"
    with pytest.raises(chemcli.RunError, match=r"set walkers\.method: walkers"):
        chemcli.run(config | FORCED)


def test_its_memory_is_limited_and_a_miss_is_owned_up_to(monkeypatch):
    monkeypatch.setattr(limits, "KINETIC_UNKNOWNS", 100)
    found = chemcli.run(deep_channel_config("0.4 mm") | FORCED)
    assert (found["tolerance_met"], found.attrs["warning_codes"]) == (0, "missed-within-budget")


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"mesh": {"length": [1, 1], "pillars": {"radius": 0.01, "spacing": 0.05}}}, "mesh.pillars"),
        ({"model": {"file": "three.py"}}, "more than 2 internal variables"),
    ],
)
def test_what_it_cannot_serve_is_refused_or_left_to_others(change, cause, cli):
    Path("three.py").write_text(THREE_STATES)
    Path("c.yaml").write_text(yaml.safe_dump(PLANE | change))
    status, _, message = cli("check", "c.yaml")
    assert status == 2
    assert cause in message
    assert "walkers.method" in message
    assert (
        json.loads(cli("check", "c.yaml", "--json", "--set", "walkers.method=auto")[1])["cases"][0]["method"]
        != "kinetic"
    )


def test_threads_within_a_step_change_no_bit(monkeypatch):
    monkeypatch.setattr(solution, "_SHARED_UNKNOWNS", 100_000)
    config = PLANE | {"tolerance": 0.05}
    assert_same_bits(chemcli.run(config, threads=1), chemcli.run(config, threads=3))


@pytest.mark.parametrize("config", [channel_config("1 mm"), PLANE | {"tolerance": 0.05}], ids=["line", "plane"])
def test_check_forecasts_it_and_its_results_can_be_shown(config, cli):
    Path("c.yaml").write_text(yaml.safe_dump(config))
    forecast = json.loads(cli("check", "c.yaml", "--json")[1])["cases"][0]
    assert forecast["method"] == "kinetic"
    assert forecast["kinetic_seconds"] < forecast["walker_seconds"] or "walkers" in config
    assert "kinetic equation" in " ".join(cli("run", "c.yaml", "-o", "out.h5")[1].split())
    for view in ("flux", "state"):
        assert cli("plot", "out.h5", "--what", view, "-o", f"{view}.png")[0] == 0
    assert cli("report", "out.h5", "--csv", "out.csv")[0] == 0
    with open("out.csv") as file:
        last = list(csv.DictReader(file))[-1]
    found = chemcli.open_result("out.h5")
    assert float(last["flux_x"]) == found["flux_x"].flat[-1]
    assert float([*last.values()][-1]) == found["state_mean"].flat[-1]


def test_the_flux_accounts_for_the_change_of_the_density():
    """The signal is weak. In a steep one some cells never turn, and their front makes a cusp in the flux."""
    config = channel_config("1 mm") | {"mesh": {"length": "1 mm", "n": 50}, "times": ["59 s", "60 s", "61 s"]}
    config |= {"signal": {"S": "100 + 20*x"}}
    found = chemcli.run(config | {"tolerance": 0.002})
    to_the_left = np.diff(found["cumulative"][[1, 3]], axis=0)[0] / 2
    # Beside a wall the flux bends too much for the mean of a bin's two edges.
    assert error(found["flux_x"][2, :-3], -(to_the_left[1:-3] + to_the_left[:-4]) / 2) < 0.015
    assert 0 < np.linalg.norm(found["flux_error"][2]) < 0.05 * np.linalg.norm(found["flux_x"][2])


def test_steady_is_the_end_of_a_long_run():
    config = channel_config("0.4 mm")
    steady = chemcli.run(config | {"kind": "steady"})
    assert (steady.attrs["method"], steady["tolerance_met"], steady.warnings) == ("kinetic", 1, [])
    assert error(steady["density"], chemcli.run(config | {"times": "1 h"})["density"][-1]) < steady["error_estimate"]
    assert np.abs(steady["flux_x"]).max() < 1e-5
    assert steady["slowest_rate"] < 0


@pytest.mark.slow
@pytest.mark.parametrize(("secretion", "is_stable"), [(2e-4, True), (1e-2, False)])
def test_steady_says_when_an_even_state_is_unstable(secretion, is_stable):
    """Keller and Segel's threshold is at a secretion of s (decay + π² diffusion)/2 = 1.5e-3."""
    field = {"diffusion": 5e-3, "decay": 0.01, "secretion": secretion}
    config = {
        "kind": "steady",
        "model": {"s": 0.05},
        "mesh": {"length": 1, "n": 10},
        "signal": {"S": 0},
        "field": field,
    }
    found = chemcli.run(config | FORCED | {"seed": 1})
    assert ("steady-unstable" not in found.attrs["warning_codes"]) == is_stable


@pytest.mark.slow
def test_a_fit_finds_the_speed_of_e_coli(cli):
    config = yaml.safe_load((CONFIGS / "ecoli.yaml").read_text())
    chemcli.run(config | {"kind": "direct", "walkers": {"count": 2e5}}, "data.h5")
    assert cli("report", "data.h5", "--csv", "data.csv")[0] == 0
    Path("guess.yaml").write_text(yaml.safe_dump(config | {"model": config["model"] | {"s": "14 um/s"}}))
    fit = json.loads(cli("fit", "guess.yaml", "data.csv", "--vary", "model.s", "--json")[1])
    speed = fit["parameters"]["model.s"]
    assert speed["low"] - 0.1 < 20 < speed["high"] + 0.1 < 21.5
