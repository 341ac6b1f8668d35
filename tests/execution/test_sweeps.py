import csv
import json
import os
from pathlib import Path

import numpy as np
import pytest
import yaml

import chemcli
from tests.support import assert_same_bits, with_slow

AWKWARD = ["a/b", "../up", 'it\'s "$(touch hit)"', "[red]$\\x$", "=1+1", ".", "statistics", "_ü"]
SWEEP = {
    "kind": "direct",
    "model": {"s": 0.01},
    "mesh": {"n": 10},
    "walkers": {"count": 2000},
    "times": [50, 2000],
    "seed": 3,
}
SWEEP |= {"sweep": {"signal.alpha": [0, 0.05, 0.1]}}


def write(config, name="study.yaml"):
    Path(name).write_text(yaml.safe_dump(config, sort_keys=False))
    return name


def test_processes_give_the_file_of_one_process_and_of_single_runs():
    parallel = chemcli.run(SWEEP, "two.h5", threads=2)
    assert_same_bits(parallel, chemcli.run(SWEEP, threads=1))
    assert_same_bits(
        parallel.cases["signal.alpha=0.05"], chemcli.run(SWEEP, overrides={"sweep": None, "signal.alpha": 0.05})
    )
    assert {case.attrs["threads"] for case in parallel.cases.values()} == {1}
    assert os.listdir() == ["two.h5"]


def test_replicas_have_their_mean_and_standard_error():
    found = chemcli.run(SWEEP | {"replicas": 3}, threads=1)
    densities = np.array([found.cases[f"signal.alpha=0.1,replica={number}"]["density"] for number in range(3)])
    statistics = found.statistics["signal.alpha=0.1"]
    np.testing.assert_allclose(statistics["density"], densities.mean(axis=0))
    np.testing.assert_allclose(statistics["density_error"], densities.std(axis=0, ddof=1) / 3**0.5, atol=1e-14)
    assert statistics["density_error"].mean() > 0


def test_a_failed_case_spares_the_others_and_a_rerun_does_only_it(cli):
    config = {
        "kind": "pde",
        "mesh": {"n": 20},
        "times": 1e7,
        "reference": False,
        "projective": {"allow_unstable": True},
    }
    cases = {"bad": {"projective.M": 100_000}, "good": {"projective.M": 100}}
    status, _, errors = cli("run", write(config | {"cases": cases}), "--threads", 1)
    first = chemcli.open_result("runs/study.h5")
    assert (status, "1 of 2 cases failed" in errors, first.attrs["status"]) == (1, True, "incomplete")
    assert cli("run", write(config | {"cases": cases | {"bad": {"projective.M": 50}}}))[0] == 0
    second = chemcli.open_result("runs/study.h5")
    assert [case.attrs["status"] for case in second.cases.values()] == ["complete"] * 2
    assert second.cases["good"].attrs["seconds_solve"] == first.cases["good"].attrs["seconds_solve"]
    assert cli("run", "study.yaml")[0] == 2


@pytest.mark.slow
def test_a_process_that_dies_fails_only_its_own_case():
    dying = f"import os\nif os.getppid() == {os.getpid()}:\n    os._exit(9)\n"
    Path("dies.py").write_text(dying + "def turning_rate(y, S, slope, p):\n    return 1\n")
    cases = {"dies": {"model": {"name": "user", "file": "dies.py"}}, "a": None, "b": None}
    with pytest.raises(chemcli.RunError, match="dies: its process died with status 9") as caught:
        chemcli.run(SWEEP | {"sweep": None, "cases": cases}, threads=2)
    assert list(caught.value.result.cases) == ["a", "b"]


@pytest.mark.parametrize("threads", with_slow([1, 2], 2))
def test_a_sweep_stops_resumes_grows_and_extends(threads):
    short = {"times": 50, "sweep": {"signal.alpha": [0.05, 0.1]}}
    chemcli.run(SWEEP | short, "out.h5", threads=1)
    with pytest.raises(chemcli.Stopped):
        chemcli.run(SWEEP, "out.h5", overrides={"checkpoint.wall_time": 0}, resume=True, threads=threads)
    assert_same_bits(chemcli.run(SWEEP, "out.h5", resume=True, threads=1), chemcli.run(SWEEP, threads=1))
    with pytest.raises(chemcli.InputError, match="this config lacks"):
        chemcli.run(SWEEP | short, "out.h5", resume=True)


def test_cases_of_a_job_array_are_collected_and_the_missing_are_named(cli):
    write(SWEEP)
    assert [cli("run", "study.yaml", "--case", index)[0] for index in (2, 0, 3)] == [0, 0, 2]
    assert json.loads(cli("status", "study.yaml", "--json")[1])["cases"] == {
        "signal.alpha=0": "done",
        "signal.alpha=0.05": "missing",
        "signal.alpha=0.1": "done",
    }
    status, _, errors = cli("collect", "runs/study.cases")
    assert (status, errors.endswith("missing or failed: signal.alpha=0.05\n")) == (1, True)
    cli("run", "study.yaml", "--case", 1, "-o", "one.h5")
    assert cli("collect", "one.h5", *Path("runs/study.cases").glob("*.h5"), "-o", "named.h5")[0] == 0
    cli("run", "study.yaml", "--case", 1)
    assert cli("collect", "study.yaml")[0] == 0
    local = chemcli.run("study.yaml", threads=1)
    for name in ("runs/study.h5", "named.h5"):
        assert_same_bits(chemcli.open_result(name), local)
    cli("run", "study.yaml", "--case", 1, "-o", "one.h5", "--force", "--set", "seed=4")
    assert "another config" in cli("collect", "one.h5", *Path("runs/study.cases").glob("*.h5"), "-o", "mixed.h5")[2]


def test_awkward_names_stay_text(cli):
    name = write({"kind": "pde", "mesh": {"n": 10}, "times": 10, "cases": dict.fromkeys(AWKWARD)}, "my $(config).yaml")
    status, printed, _ = cli("run", name, "--threads", 1, "--plot")
    assert status == 0
    assert all(case in printed for case in AWKWARD)
    assert list(chemcli.open_result("runs/my $(config).h5").cases) == AWKWARD
    cli("run", name, "--case", 1)
    assert [path.parent.name for path in Path().rglob("*up*")] == ["my $(config).cases"]
    cli("report", "runs/my $(config).h5", "--table", "table.csv")
    with open("table.csv", encoding="utf-8") as table:
        assert [row["case"] for row in csv.DictReader(table)] == [case.replace("=1", "'=1") for case in AWKWARD]
    assert not list(Path().rglob("hit"))


def test_cases_of_other_physics_are_never_merged(cli):
    Path("s.csv").write_text("x,S\n0,0\n2,0.01\n")
    write(SWEEP | {"sweep": None, "replicas": 2, "signal": {"file": "s.csv"}})
    cli("run", "study.yaml", "--case", 0)
    Path("s.csv").write_text("x,S\n0,0\n2,0.02\n")
    cli("run", "study.yaml", "--case", 1)
    assert "signal.file: names a file that has changed" in cli("collect", "study.yaml")[2]
    write(SWEEP, "other.yaml")
    assert cli("run", "other.yaml", "--wall-time", 0, "--threads", 1)[0] == 75
    cli("run", "other.yaml", "--case", 1, "--set", "mesh.n=11")
    status, _, errors = cli("collect", "other.yaml")
    assert (status, "mesh.n: differs from the sweep's config" in errors, list(Path("runs").glob("*.h5"))) == (
        2,
        True,
        [],
    )


def test_case_files_never_displace_a_finished_sweep(cli):
    cli("run", write(SWEEP), "--set", "mesh.n=11", "--threads", 1)
    cli("run", "study.yaml", "--case", 0)
    assert "holds 2 finished case(s) that these files lack" in cli("collect", "study.yaml")[2]
    for index in (1, 2):
        cli("run", "study.yaml", "--case", index)
    assert "mesh.n: is 10, but" in cli("run", "study.yaml", "--resume")[2]


def test_the_stored_config_of_an_unseeded_sweep_repeats_it_even_after_a_stop(cli):
    cli("run", write(SWEEP | {"seed": None}), "--wall-time", 0, "--threads", 1)
    found = chemcli.run("study.yaml", "runs/study.h5", resume=True, threads=1)
    Path("again.yaml").write_text(found.attrs["config"])
    assert_same_bits(found, chemcli.run("again.yaml", threads=1))
