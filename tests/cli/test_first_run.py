"""What a newcomer meets: the list of examples, the wait for the compiler, the last lines of a run, and Tab."""

import json
import os
import re
import shlex
from pathlib import Path

import pytest

import chemcli
from chemcli.config.bundled import TOPICS, bundled_configs
from tests.support import CONFIGS, command


def test_examples_are_listed_by_topic_with_a_time(cli):
    lines = cli("init")[1].splitlines()
    assert [line for line in lines if line in TOPICS] == list(TOPICS)
    for name, example in bundled_configs().items():
        assert (
            sum(bool(re.match(rf"  {name} +\d+ (s|min)  {re.escape(example.purpose)}$", line)) for line in lines) == 1
        )


@pytest.mark.slow
def test_compiling_is_announced_once_and_is_only_of_what_runs(tmp_path):
    arguments = ["run", CONFIGS / "ecoli.yaml", "--set", "times=20s", "--force", "--json"]
    arguments += ["--set", "walkers.method=walkers"]
    cold, warm = (command(*arguments, env=os.environ | {"CHEMCLI_CACHE_DIR": str(tmp_path)}) for _ in range(2))
    assert (cold.stderr.count("Compiling kernels"), warm.stderr.count("Compiling")) == (1, 0)
    assert json.loads(warm.stdout)["error_estimate"] == json.loads(cold.stdout)["error_estimate"]
    assert sorted(path.name.partition("-")[0] for path in tmp_path.rglob("*.nbi")) == [
        "stateful.walk_ecoli",
        "stratified._places",
    ]


@pytest.mark.parametrize(
    ("changes", "ran", "trust"),
    [
        (["kind=direct", "walkers.count=1e4", "times=10"], "simulating 10,000 cells", "relative error is about 14%"),
        (["kind=pde", "times=100"], "from the known equation", "from the converged solution"),
        (["times=1e3"], "from short bursts", "within the tolerance of 1%"),
        (["times=1e4", "mesh.n=20", "mesh.refine=0"], "from short bursts", "is NOT met"),
        (["kind=signal"], "The signal", "no noise"),
        (["kind=pde", "times=100", "replicas=2"], "2 cases", "The largest error"),
    ],
)
def test_a_run_ends_in_plain_words_and_a_command(cli, changes, ran, trust):
    output = Path("my runs", "a b.h5")
    status, printed, _ = cli(
        "run", CONFIGS / "accurate.yaml", "--threads=1", "-o", output, *(f"--set={each}" for each in changes)
    )
    lines = dict(re.findall(r"^(Ran|Trust|Result|Next) +(.*)", re.sub(r"\n {8}", " ", printed), re.MULTILINE))
    assert (status, ran in lines["Ran"], trust in lines["Trust"], lines["Result"]) == (0, True, True, str(output))
    assert shlex.split(lines["Next"]) == ["chemcli", "plot", str(output)]
    if stated := re.search(r"relative error is about ([\d.]+)%", lines["Trust"]):
        assert float(stated[1]) / 100 == pytest.approx(
            chemcli.open_result(output)["error_estimate"][1:].max(), rel=0.05
        )


@pytest.mark.parametrize(
    ("typed", "offered"), [("tr", "tracks"), ("init ma", "marine maze"), ("fit a b --vary model.be", "model.beta")]
)
def test_tab_completes(cli, monkeypatch, typed, offered):
    monkeypatch.setenv("_CHEMCLI_COMPLETE", "complete_bash")
    monkeypatch.setenv("COMP_WORDS", f"chemcli {typed}")
    monkeypatch.setenv("COMP_CWORD", str(len(typed.split())))
    assert cli()[1].split() == offered.split()


def test_the_share_in_a_region_has_the_binomial_error(cli):
    """A uniform density stays uniform, so the share is that of the fluid."""
    mesh = {"length": [2, 1], "n": [4, 2], "inside": "x > 0.25"}
    config = {"kind": "direct", "model": {"s": 0.1}, "signal": {"S": 0}, "mesh": mesh, "times": [5], "seed": 1}
    chemcli.run(config | {"walkers": {"count": 1e5}}, "out.h5")
    found = json.loads(cli("report", "out.h5", "--region", "x > 1.25", "--json", "--csv", "out.csv")[1])["region"]
    right = 0.75 / 1.75
    assert found["share"][-1] == pytest.approx(right, abs=4 * found["error"][-1])
    assert 0.7 < found["error"][-1] / (right * (1 - right) / 1e5) ** 0.5 < 1.05  # a bin that is cut counts as even
    assert Path("out.csv").read_text().partition("\n")[0].endswith(",fluid_fraction")
    assert "share" in cli("report", "out.h5", "--region", "x > L/2")[1]
    assert [cli("report", "out.h5", "--region", text)[0] for text in ("x > 1250", "x", "z > 0")] == [2, 2, 2]


def test_slips_of_units_are_named(cli):
    slip = ["--set", "mesh={length: [3 mm, 1 mm], inside: '(x - 1500)^2 + (y - 500)^2 > 200^2'}"]
    _, printed, warned = cli("check", CONFIGS / "microfluidic.yaml", *slip)
    assert ("lengths are in mm and times in s" in printed, "x is from 0 to 3 mm" in warned) == (True, True)
    assert "takes no unit" in cli("check", CONFIGS / "bacteria.yaml", "--set", "model.K=10 uM")[2]
