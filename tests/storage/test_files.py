import csv
import json
import os
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest
import xarray

import chemcli
from chemcli.storage.estimators import estimate_density
from chemcli.version import FORMAT_VERSION
from tests.support import DATA, fluid_error

RELEASED = sorted(DATA.glob("format-*/*.h5"))
MARK = 0.125


def label(path):
    return f"{path.parent.name}-{path.stem}"


@pytest.mark.parametrize("path", RELEASED, ids=label)
def test_released_files_open_whole(path, cli):
    def compare(group, result):
        for name, item in group.items():
            if isinstance(item, h5py.Dataset):
                assert item.is_scale or name in result
                assert name not in result or np.array_equal(item[()], result[name], equal_nan=True)
            elif "case" in item.attrs:
                compare(item, result.cases[item.attrs["case"]])
            elif name not in ("checkpoint", "statistics"):
                assert all(result[f"{name}/{inner}"] == value[()] for inner, value in item.items())

    result = chemcli.open_result(path)
    with h5py.File(path) as file:
        compare(file, result)
    assert path.parent.name == f"format-{result.attrs['format_version']}"
    assert json.loads(cli("report", path, "--json")[1])["status"] == result.attrs["status"]
    assert cli("report", path)[0] == cli("plot", path, "-o", "picture.svg")[0] == 0


@pytest.mark.parametrize("path", [path for path in RELEASED if "stopped" in path.stem], ids=label)
def test_released_checkpoints_resume(path):
    """A mark in the first save shows that the run went on from the file, and did not start again."""
    shutil.copy(path, "out.h5")
    with h5py.File("out.h5", "r+") as file:
        if is_in_the_checkpoint := "checkpoint/means.answers.rows" in file:  # as a coarse run in a box keeps its saves
            file["checkpoint/means.answers.rows"][0, 0, 0, 0] = MARK
        else:
            file["density"][0, 0] = MARK
        Path("c.yaml").write_text(file.attrs["config"])
    resumed = chemcli.run("c.yaml", "out.h5", resume=True)
    whole = chemcli.run("c.yaml")
    marked = int(is_in_the_checkpoint)
    assert (resumed.attrs["status"], resumed["density"][marked].flat[0]) == ("complete", MARK)
    if resumed.attrs.get("method") != whole.attrs.get("method"):  # today's choice of method is not the release's
        for row in range(marked + 1, whole["time"].size):
            joint = np.hypot(resumed["error_estimate"][row], whole["error_estimate"][row])
            assert fluid_error(resumed, row, whole["density"][row]) < 2 * joint
    elif whole.attrs.get("scheme") == "accurate":  # fused multiply-adds differ between processors
        np.testing.assert_allclose(resumed["density"][marked + 1 :], whole["density"][marked + 1 :], rtol=1e-4)
    else:
        np.testing.assert_array_equal(resumed["density"][1:], whole["density"][1:])


@pytest.mark.parametrize("engine", ["h5netcdf", "netcdf4"])
def test_xarray_opens_every_group_with_named_dimensions(engine):
    cases = {"a/b": {"kind": "spectrum"}, "walkers": {"kind": "direct"}}
    config = {"kind": "direct", "mesh": {"n": 10}, "walkers": {"count": 100}, "times": [1, 2], "seed": 1}
    single = chemcli.run(config, "one.h5")
    with xarray.open_dataset("one.h5", engine=engine) as data:
        assert (data.density.dims, data["cumulative"].dims, data.error.dims) == (
            ("time", "x"),
            ("time", "edge"),
            ("time",),
        )
        np.testing.assert_array_equal(data.density.sel(time=2), single["density"][-1])
        assert {"format_version", "config", "numba_version", "cpu", "threads", "seconds_solve", "status"} < set(
            data.attrs
        )
    chemcli.run(config | {"cases": cases, "replicas": 2}, "many.h5", threads=1)
    with xarray.open_datatree("many.h5", engine=engine) as tree:
        assert tree["a%2Fb,replica=0"].eigenvalue_real.shape == (22,)
        assert tree["walkers,replica=1/gain"].work == 1
        assert tree["statistics/walkers"].density.dims == ("time", "x")
        assert not any("phony" in dim for node in tree.subtree for dim in node.dims)


def test_newer_foreign_and_damaged_files_get_a_clear_message(cli):
    shutil.copy(RELEASED[0], "newer.h5")
    with h5py.File("newer.h5", "r+") as file:
        file.attrs["format_version"] = FORMAT_VERSION + 1
    h5py.File("foreign.h5", "w").close()
    Path("cut.h5").write_bytes(RELEASED[0].read_bytes()[:3000])
    for name, expected in (
        ("newer", "upgrade chemcli"),
        ("foreign", "did not write it"),
        ("cut", "damaged"),
        ("absent", "not a file"),
    ):
        status, _, errors = cli("report", f"{name}.h5")
        assert (status, expected in errors) == (2, True)


def test_densities_are_exported_to_the_last_bit(cli):
    found = chemcli.run({"kind": "pde", "mesh": {"n": 10}, "times": [100]}, "out.h5")
    stored = Path("out.h5").read_bytes()
    assert cli("report", "out.h5", "--csv", "out.csv")[0] == 0
    with open("out.csv") as file:
        rows = list(csv.DictReader(file))
    assert [float(row["density"]) for row in rows] == found["density"].ravel().tolist()
    assert (rows[-1]["time"], rows[-1]["x"]) == ("100.0", "2.0")
    assert (
        cli("report", "out.h5", "--csv", "out.csv")[0] == cli("report", "out.h5", "--csv", "out.h5", "--force")[0] == 2
    )
    assert Path("out.h5").read_bytes() == stored


def test_the_four_estimators_are_the_papers_formulas():
    c, edges = np.cumsum(np.random.default_rng(1).random(9)), np.arange(9) * 0.5
    found = {name: estimate_density(name, edges, c)[1][4] for name in ("cell", "central", "wide", "smooth")}
    assert found == pytest.approx(
        {
            "cell": 2 * (c[5] - c[4]),
            "central": c[5] - c[3],
            "wide": (c[6] - c[2]) / 2,
            "smooth": (c[6] + c[5] - c[3] - c[2]) / 3,
        }
    )
    np.testing.assert_allclose(estimate_density("smooth", edges, 3 * edges)[1], 3)


@pytest.mark.parametrize("mode", [0o600, 0o664, 0o444])
def test_a_replaced_result_keeps_its_permissions_and_a_dangling_link_is_followed(mode):
    Path("out.h5").symlink_to("scratch/real.h5")
    chemcli.run({"kind": "signal"}, "out.h5")
    real = Path("scratch/real.h5")
    real.chmod(mode)
    os.utime(real, (0, 0))
    chemcli.run({"kind": "signal"}, "out.h5", force=True)
    assert (Path("out.h5").is_symlink(), real.stat().st_mode & 0o777, real.stat().st_mtime > 0) == (True, mode, True)
