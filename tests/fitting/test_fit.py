"""`chemcli fit`, on data from a closed form and from direct runs."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import yaml
from scipy.optimize import curve_fit

import chemcli
from chemcli.config.loading import load_study
from chemcli.execution.context import Context
from chemcli.execution.interrupts import Interrupts
from chemcli.execution.launch import launch
from chemcli.fitting.noise import across_times
from chemcli.fitting.profiles import Profiles
from chemcli.parallel.executor import Executor
from chemcli.parallel.memo import Memo
from chemcli.storage import storage
from chemcli.storage.plots import picture
from tests.assays import ASSAYS, fit_arguments, write_profiles
from tests.support import DATA, assert_same_bits, with_slow

X = np.linspace(0.01, 0.99, 50)
DIFFUSING = {
    "kind": "pde",
    "discretization": "reference",
    "model": {"s": 0.003},
    "signal": {"S": 0},
    "mesh": {"length": 1, "n": 50},
    "initial": "1 + cos(pi*x)",
    "times": [4000],
}


def exact(x, s, scale=1.0):
    return scale * (1 + np.exp(-(np.pi**2) * s**2 / 2 * 4000) * np.cos(np.pi * x))


@pytest.fixture
def fit(cli, monkeypatch):
    """Drawing takes longer than these fits, so only one test does it."""

    def call(config, density, *flags, error=0.02):
        Path("assay.yaml").write_text(yaml.safe_dump(config))
        columns = [X, density, *([np.full(X.size, error)] if error else [])]
        np.savetxt("data.csv", np.transpose(columns), header="x density" + " error" * bool(error))
        status, output, errors = cli("fit", "assay.yaml", "data.csv", "--json", "--force", *flags)
        return json.loads(output) if status == 0 else (status, errors)

    monkeypatch.setattr(picture, "write_picture", lambda *_: None)
    return call


def noisy(density):
    return density + 0.02 * np.random.default_rng(4).normal(size=X.size)


def test_it_agrees_with_least_squares_on_the_closed_form(fit):
    data = noisy(exact(X, 0.005, 0.5))
    found = fit(DIFFUSING, data, "--vary", "model.s", "--vary", "scale")
    best, covariance = curve_fit(exact, X, data, [0.005, 1], np.full(X.size, 0.02), absolute_sigma=True)
    sigmas = np.sqrt(np.diag(covariance) * max(found["chi_square"] / 48, 1))
    for each, value, sigma in zip(found["parameters"].values(), best, sigmas, strict=True):
        assert each["value"] == pytest.approx(value, abs=0.05 * sigma)
        assert each["high"] - each["low"] == pytest.approx(2 * 1.96 * sigma, rel=0.03)
    correlation = covariance[0, 1] / np.sqrt(covariance.diagonal().prod())
    assert found["correlation"]["model.s"]["scale"] == pytest.approx(correlation, abs=0.02)
    assert (found["model_fits"], found["warnings"]) == (True, [])


@pytest.mark.parametrize(("error", "code"), [(0.02, "misfit-too-large"), (None, "misfit-has-pattern")])
def test_it_says_when_the_model_does_not_fit(fit, error, code):
    found = fit(DIFFUSING, noisy(exact(X, 0.005) + 0.05 * np.cos(2 * np.pi * X)), "--vary", "model.s", error=error)
    assert (found["model_fits"], found["warning_codes"]) == (False, [code])


def test_a_background_is_a_misfit(fit):
    found = fit(DIFFUSING, noisy(exact(X, 0.005) + 0.3), "--vary", "model.s", error=None)
    assert {"misfit-has-pattern", "totals-differ"} <= set(found["warning_codes"])


def test_it_says_when_a_key_does_nothing(fit):
    config = DIFFUSING | {"model": {"name": "bacterial", "s": 0.003}}
    found = fit(config, noisy(exact(X, 0.005)), "--vary", "model.s", "--vary", "model.t_a")
    assert found["determined"] == {"model.s": True, "model.t_a": False}
    assert found["warning_codes"] == ["key-undetermined"]
    assert found["parameters"]["model.s"]["value"] == pytest.approx(0.005, rel=0.02)


@pytest.mark.slow
def test_it_says_when_only_a_ratio_is_known_despite_noisy_runs(fit):
    """The steady state is exp(2S/s), and the signal is a table that `signal.scale` multiplies."""
    np.savetxt("signal.csv", [[0, 0], [1, 0.025]], header="x S")
    config = {"kind": "direct", "model": {"s": 0.04}, "signal": {"file": "signal.csv"}, "walkers": {"count": 1e5}}
    config |= {"mesh": {"length": 1, "n": 50}, "times": [3000], "seed": 1}
    found = fit(config, noisy(np.exp(X) / (np.e - 1)), "--vary", "model.s", "--vary", "signal.scale", "-o", "b/c.yml")
    assert found["warning_codes"] == ["keys-tied"]
    speed, scale = (each["value"] for each in found["parameters"].values())
    assert 2 * 0.025 * scale / speed == pytest.approx(1, rel=0.05)
    assert yaml.safe_load(Path("b/c.yml").read_text())["signal"]["file"] == "../signal.csv"


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--vary", "model.speed"], "not a known key"),
        (["--vary", "initial"], "first guess"),
        (["--vary", "model.beta"], "not a physical number"),
        (["--vary", "model.s", "--vary", "MODEL.S"], "twice"),
        (["--vary", "model.parameters.k_r", "--set", "model.name=ecoli"], "did you mean k_R"),
        (["--vary", "model.s", "--set", "replicas=2"], "several cases"),
        (["--vary", "model.s", "--set", "kind=signal"], "no profile"),
        (["--vary", "model.s", "-o", "assay.yaml"], "is an input"),
    ],
)
def test_bad_input(fit, flags, message):
    status, errors = fit(DIFFUSING, exact(X, 0.005), *flags)
    assert (status, message in errors) == (2, True)


def assert_recovered(found, truth):
    """Within 1.75 times the interval's reach, which is 3.5 standard errors."""
    for key, right in truth.items():
        value, low, high = found["parameters"][key].values()
        assert abs(value - right) < 1.75 * (high - low) / 2 < 0.3 * right


@pytest.mark.parametrize("name", with_slow(["directional", "bacteria"], "bacteria"))
def test_two_keys_from_a_direct_run_and_across_a_stop(cli, name):
    assay = ASSAYS[name]
    write_profiles(assay, Path(), seed=3)
    arguments = fit_arguments(assay, 3)
    status, output, _ = cli(*arguments, "--threads", 1)
    found = json.loads(output)
    assert (status, found["model_fits"]) == (0, True)
    assert_recovered(found, assay.truth)
    if name == "directional":
        assert found["bursts_reused"] > found["bursts"] / 3
    else:  # by the kinetic method
        assert found["bursts"] == 0
    assert Path(found["plot"]).read_bytes().startswith(b"\x89PNG")
    assert cli("check", found["config"])[0] == 0
    assert "95% interval" in cli("report", found["output"])[1]
    assert cli(*arguments)[0] == 2

    again = [*arguments, "-o", "again.h5", "--resume"]
    assert [cli(*again, "--wall-time", 0)[0] for _ in range(2)] == [75, 75]
    assert storage.read_attributes(Path("again.h5"))["runs"] == 2
    assert "mesh.n changed" in cli(*again, "--set", "mesh.n=25")[2]
    assert cli(*again, "--threads", 2)[0] == 0
    Path("again.yaml").write_text("edited")
    assert (cli(*again)[0], Path("again.yaml").read_text()) == (0, "edited")
    assert_same_bits(chemcli.open_result("again.h5"), chemcli.open_result(found["output"]))


@pytest.mark.slow
def test_the_parameters_of_a_users_model(fit):
    Path("walker.py").write_text('PARAMETERS = {"a": 1.0}\ndef turning_rate(y, S, slope, p): return 1 - p.a * slope')
    config = {"kind": "steady", "model": {"file": "walker.py", "s": 0.01}, "signal": {"S": "0.002*x"}, "seed": 1}
    config |= {"mesh": {"length": 1, "n": 50}, "walkers": {"count": 1e6}}
    found = fit(config, noisy(np.exp(-X) / (1 - 1 / np.e)), "--vary", "model.parameters.a")
    value, low, high = found["parameters"]["model.parameters.a"].values()
    assert abs(value + 2.5) < 1.75 * (high - low) / 2 < 0.2


@pytest.mark.parametrize("length", with_slow(["1", "[1, 1]"], "[1, 1]"))
def test_shared_teeth_change_no_bit(length):
    config = {
        "kind": "coarse",
        "model": {"s": 1e-3},
        "signal": {"S": "0.002*x"},
        "mesh": {"length": json.loads(length), "n": 8},
    }
    config |= {"walkers": {"count": 1e8, "method": "coarse"}, "times": [1e4], "reference": False, "seed": 1}
    executor = Executor()
    executor.memo = Memo(1 << 26)
    changes = [{}, {"initial": "1 + x"}, {"model": {"s": 2e-3}}]
    for change in changes:
        launch(load_study(config | change), Path("shared.h5"), Context(executor, Interrupts(), force=True))
        assert_same_bits(chemcli.open_result("shared.h5"), chemcli.run(config | change))
    assert executor.memo.reused > 0


def test_the_same_cells_at_two_times_count_for_less():
    """Against many populations that really diffuse between two counts."""
    random = np.random.default_rng(0)
    first = random.random((3000, 500))
    second = np.abs(1 - np.abs(1 - np.abs(first + np.sqrt(2 * 0.03) * random.normal(size=first.shape))))
    counts = np.array(
        [[np.histogram(each, 20, (0, 1))[0] for each in pair] for pair in zip(first, second, strict=True)]
    )
    standardised = (counts.reshape(3000, 40) - 25) / 5
    x = np.tile(np.arange(20) + 0.5, 2) / 20
    profiles = Profiles(np.repeat([1.0, 2.0], 20), x[:, None], x, None, "")
    effects = np.cos(np.pi * x)[None]
    gained = across_times(profiles, np.ones(1), 0.03, standardised[0], effects)
    seen = (standardised @ effects[0]).var()
    assert (effects**2).sum() + gained[0, 0] == pytest.approx(seen, rel=0.1)
    assert seen > 1.5 * (effects**2).sum()


@pytest.mark.parametrize("folder", sorted(DATA.glob("format-*/fit")), ids=lambda folder: folder.parent.name)
def test_released_fits_open_and_resume(cli, monkeypatch, folder):
    monkeypatch.setattr(picture, "write_picture", lambda *_: None)
    stored = json.loads(cli("report", folder / "finished.h5", "--json")[1])["parameters"]["model.s"]
    shutil.copy(folder / "stopped.h5", "out.h5")
    assert "stopped" in cli("report", "out.h5")[1]
    arguments = ["fit", folder / "assay.yaml", folder / "data.csv", "--vary=model.s", "-o", "out.h5", "--resume"]
    assert cli(*arguments, "--wall-time=0")[0] == 75
    assert storage.read_attributes(Path("out.h5"))["runs"] == 4  # it kept its three, and did not start again
    resumed = json.loads(cli(*arguments, "--json")[1])["parameters"]["model.s"]
    assert stored["low"] < resumed["value"] < stored["high"]
