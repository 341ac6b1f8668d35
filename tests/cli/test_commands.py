import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from chemcli.cli.app import app
from chemcli.cli.progress import ProgressDisplay
from tests.support import CONFIGS, DATA


def test_stability_prints_intervals_gain_split_and_a_picture(cli):
    facts = json.loads(cli("stability", "--k", 10, "--M", 40, "--json")[1])
    assert (facts["k"], facts["M"], facts["gain"], facts["split"]) == (10, 40, 51 / 11, True)
    np.testing.assert_allclose(facts["real_intervals"], [[-1.656808, -0.153507], [-0.081401, 0]], atol=1e-6)
    status, printed, _ = cli("stability", "--k", 10, "--M", 40, "--plot", "region.pdf")
    assert all(text in printed for text in ("[-1.65681, -0.153507]", "has split", "37.1987", "░"))
    assert (status, Path("region.pdf").read_bytes()[:4]) == (0, b"%PDF")


def test_stability_of_a_config_sets_the_formulas_beside_the_limit(cli):
    arguments = ["stability", "--config", CONFIGS / "fig9.yaml"]
    cases = json.loads(cli(*arguments, "--json")[1])["cases"]
    assert [case["max_stable_M"] for case in cases.values()] == [100, 14, 1]
    assert cases["alpha=0"]["recommended"] == {"k": 2, "M": 199, "gain": pytest.approx(202 / 3)}
    assert cases["alpha=0"]["formula_gain"] == pytest.approx(cases["alpha=0"]["max_stable_gain"], rel=0.03)
    assert cases["alpha=1"]["lemma_3_M"] > 50
    twice = json.loads(cli(*arguments, "--json", "--k", 2, "--M", 200)[1])
    assert (twice["stable"], twice["formula_gain"]) == (False, pytest.approx(twice["max_stable_gain"], rel=0.03))
    assert "recommended" in cli(*arguments, "--plot", "spectrum.png")[1]


@pytest.mark.parametrize(
    "arguments",
    [
        ["--help"],
        ["stability", "--k", "1", "--M", "6"],
        ["stability", "--config", str(CONFIGS / "fig11.yaml")],
        ["check", str(CONFIGS / "ecoli.yaml")],
    ],
    ids=lambda arguments: " ".join(arguments[:2])[:18],
)
def test_quick_commands_never_load_numba(arguments):
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "chemcli", *arguments], capture_output=True, text=True
    )
    assert done.returncode == 0
    assert "chemcli.cli.app" in done.stderr
    assert "numba" not in done.stderr


def test_every_command_has_an_example_and_there_is_a_version(cli):
    for command in app.registered_commands:
        assert f"Example: chemcli {command.callback.__name__}" in cli(command.callback.__name__, "--help")[1]
    assert cli("--version")[1].startswith("chemcli 1.")


def test_init_lists_and_writes_with_the_files_that_a_config_needs(cli):
    assert all(path.stem in cli("init")[1] for path in CONFIGS.glob("*.yaml"))
    assert cli("init", "own-model")[0] == cli("check", "own-model.yaml")[0] == 0
    assert sorted(os.listdir()) == ["aspartate.csv", "ecoli.py", "own-model.yaml"]
    assert cli("init", "own-model")[0] == 2
    assert "did you mean fig14?" in cli("init", "fgi14")[2]


def test_check_shows_settings_stability_cost_and_memory_and_runs_nothing(cli):
    case = json.loads(cli("check", CONFIGS / "fig11.yaml", "--json")[1])["cases"][0]
    assert (case["max_stable_M"], case["inner_steps"], case["settings"]["projective"]["method"]) == (
        401,
        10_000,
        "euler",
    )
    assert all(text in cli("check", CONFIGS / "fig14.yaml")[1] for text in ("min_per_tooth: 10000", "1250", "MB"))
    assert not os.listdir()


def test_run_keeps_results_and_messages_apart(cli):
    status, printed, errors = cli(
        "run", CONFIGS / "fig15.yaml", "--json", "--set", "walkers.count=1e5", "--set", "walkers.min_per_tooth=10"
    )
    summary = json.loads(printed)
    assert (status, summary["output"], summary["time"]) == (0, "runs/fig15.h5", [0, 1e4])
    assert set(summary["gain"]) == {"nominal", "work", "wall", "equal_error"}
    assert "warning: The density is negative" in errors
    assert "nominal = time 50 × space 50 ÷ replicas 2" in cli("report", "runs/fig15.h5")[1]


@pytest.mark.parametrize("target", ["folder", "file/out.h5", "x" * 300])
def test_an_output_that_cannot_be_written_is_found_before_the_run(cli, target):
    Path("folder").mkdir()
    Path("file").touch()
    assert cli("run", CONFIGS / "fig14.yaml", "-o", target, "--force")[0] == 2


def test_control_codes_in_a_config_do_not_reach_the_terminal(cli):
    Path("c.yaml").write_text('kind: pde\ntimes: 1\n"\\e[2J": 1\n')
    assert "\\x1b[2J: is not a known key" in cli("check", "c.yaml")[2]


@pytest.mark.parametrize(
    ("name", "options", "expected"),
    [
        ("accurate", [], "estimated error"),
        ("accurate", ["--what", "error"], "discretization"),
        ("accurate", ["--estimator", "wide", "--estimator", "smooth"], "4δx"),
        ("sweep", [], "mean of 2 replicas"),
        ("sweep", ["--case", "1"], "direct simulation"),
        ("spectrum", ["--what", "density"], "reference"),
        ("direct-stopped", [], "This run is stopped"),
    ],
)
def test_plot_draws_what_is_asked(cli, name, options, expected):
    assert cli("plot", DATA / "format-1" / f"{name}.h5", "-o", "p.svg", *options)[0] == 0
    assert expected in Path("p.svg").read_text()


def test_plot_names_what_it_can_draw(cli):
    assert (
        "choose --what from: density, error"
        in cli("plot", DATA / "format-1" / "accurate.h5", "-o", "p.png", "--what", "spectrum")[2]
    )


@pytest.mark.parametrize("terminal", [False, True])
def test_progress_shows_the_time_left(capsys, monkeypatch, terminal):
    clock = iter([0, 1, 2, 21, 22])
    monkeypatch.setattr(
        "chemcli.cli.progress.time", type("Clock", (), {"monotonic": staticmethod(lambda: next(clock))})
    )
    monkeypatch.setattr(sys.stderr, "isatty", lambda: terminal)
    display = ProgressDisplay()
    for fraction in (0.0, 0.01, 0.25, 0.26):
        display.progress(fraction, "[b]")
    display.close()
    if terminal:
        assert display.bar.tasks[0].description == "0:01:00 left  [b]"
    else:
        assert capsys.readouterr().err == " 25%  0:01:00 left  [b]\n"


def test_no_command_overwrites_what_it_was_not_told_to(cli):
    cli("init", "fig4")
    Path("keep.png").write_text("keep")
    assert (
        cli("run", "fig4.yaml", "-o", "fig4.yaml", "--force")[0]
        == cli("stability", "--M", 5, "--plot", "keep.png")[0]
        == 2
    )
    assert cli("run", "fig4.yaml", "-o", "absent/")[0] == 2
    assert (Path("keep.png").read_text(), Path("fig4.yaml").read_text()[:8]) == ("keep", "# Figure")


def test_keys_without_effect_are_pointed_out(cli):
    assert (
        "scheme: accurate does not read walkers.healing"
        in cli("check", CONFIGS / "accurate.yaml", "--set", "walkers.healing=5")[2]
    )
    assert (
        "kind: pde does not read walkers.count"
        in cli("check", CONFIGS / "fig11.yaml", "--set", "sweep={walkers.count: [1, 2]}")[2]
    )
    assert cli("check", CONFIGS / "fig14.yaml", "--set", "kind=direct")[2] == ""
