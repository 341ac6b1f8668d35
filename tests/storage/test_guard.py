"""No command writes over an input, or over a file that it did not make and was not given by name."""

import json
import os
import shutil
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure
from PIL import Image

import chemcli
from chemcli.config.loading import load_study
from chemcli.execution.slurm import commands
from chemcli.storage.inputs import study_inputs
from chemcli.storage.marks import is_own_picture, is_own_vtk
from chemcli.storage.record import Record
from chemcli.storage.storage import write_record

LINE = "kind: pde\nmesh: {n: 10}\ntimes: 10\nsignal: {file: s.csv}\n"
SWEEP = LINE + "sweep: {mesh.n: [10, 12]}\n"


@pytest.fixture(autouse=True)
def _inputs(_own_folder):
    Path("s.csv").write_text("x,S\n0,0\n2,0.01\n")
    Path("c.yaml").write_text(LINE)


def mine(name):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    Path(name).write_text("mine")
    return Path(name)


def files():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


@pytest.fixture
def refused(cli):
    def call(name, words, *arguments):
        before = files()
        status, _, errors = cli(*arguments)
        assert (status, f"{name}: " in errors, words in errors) == (2, True, True), errors
        assert files() == before

    return call


def test_a_mask_is_kept_even_if_chemcli_drew_it(cli, refused):
    chemcli.run("c.yaml", "line.h5")
    assert cli("plot", "line.h5", "-o", "chip.png")[0] == 0
    mask = Path("chip.png").read_bytes()
    record = chemcli.open_result("line.h5")._record  # a run in a plane would take long to compile
    record.attrs["config"] = "mesh: {inside: {file: chip.png}}"
    write_record(Path("chip.h5"), record)
    assert cli("plot", "chip.h5", "--force")[:2] == (0, "chip-plot.png\n")
    assert Path("chip.png").read_bytes() == mask
    refused("chip.png", "is an input", "plot", "chip.h5", "-o", "chip.png", "--force")


def test_a_users_picture_is_kept_and_ours_is_redrawn(cli):
    Image.new("L", (4, 4)).save("c.png")
    kept = Path("c.png").read_bytes()
    for _ in range(2):
        status, _, errors = cli("run", "c.yaml", "-o", "c.h5", "--plot", "--force")
        assert (status, "goes to c-plot.png" in errors) == (0, True)
    assert (sorted(map(str, Path().glob("*.png"))), Path("c.png").read_bytes()) == (["c-plot.png", "c.png"], kept)


@pytest.mark.parametrize(
    ("width", "dpi", "is_ours"), [(5.2, 170, True), (3.3 * 3, 170, True), (6.4, 170, False), (8.84, 100, False)]
)
def test_unmarked_pictures_of_earlier_releases_are_recognised(width, dpi, is_ours):
    Figure((width, 1)).savefig("old.png", dpi=dpi)
    assert is_own_picture(Path("old.png")) == is_ours


@pytest.mark.parametrize("name", ["s.csv", "c.yaml", "soft", "hard", "absent/../s.csv"])
def test_an_input_is_kept_under_any_name(refused, name):
    os.symlink("s.csv", "soft")
    os.link("s.csv", "hard")
    chemcli.run("c.yaml", "c.h5")
    for command in (
        ["run", "c.yaml", "-o"],
        ["report", "c.h5", "--csv"],
        ["plot", "c.h5", "-o"],
        ["tracks", "c.h5", "-o"],
        ["stability", "--config", "c.yaml", "--plot"],
    ):
        refused(name, "is an input", *command, name, "--force")
    with pytest.raises(chemcli.InputError, match="is an input"):
        chemcli.run("c.yaml", name, force=True)


def test_an_input_that_moved_is_known_by_its_content(refused):
    chemcli.run("c.yaml", "c.h5")
    shutil.move("s.csv", "moved.csv")
    refused("moved.csv", "is an input", "report", "c.h5", "--table", "moved.csv", "--force")


def test_the_inputs_of_every_case_are_listed(monkeypatch):
    monkeypatch.syspath_prepend(mine("guarded_model.py").parent)
    config = {
        "mesh": {"inside": {"file": "m.png"}},
        "cases": {"a": {"model": {"module": "guarded_model"}}, "b": {"model": {"file": "b.py"}}},
        "sweep": {"signal.file": ["1.csv", "2.csv"]},
    }
    names = {path.name for path in study_inputs(load_study(config, ["initial={file: i.csv}"]))}
    assert names >= {"m.png", "guarded_model.py", "b.py", "1.csv", "2.csv", "i.csv"}


def test_force_replaces_a_foreign_file_only_by_name(cli, refused):
    mine("runs/c.h5")
    refused("runs/c.h5", "move it", "run", "c.yaml", "--force")
    assert cli("run", "c.yaml", "-o", "runs/c.h5", "--force")[0] == cli("run", "c.yaml", "--force")[0] == 0


def test_a_sweep_and_its_merge_keep_the_users_files(cli, refused):
    Path("c.yaml").write_text(SWEEP)
    mine("out.cases/study.yaml").write_text(SWEEP)
    refused("study.yaml", "move it", "run", "c.yaml", "-o", "out.h5", "--force")
    assert cli("run", "c.yaml", "--case", 0)[0] == 0
    mine("runs/c.h5")
    refused("runs/c.h5", "move it", "collect", "runs/c.cases", "--force")
    for name in ("s.csv", "c.yaml"):
        refused(name, "is an input", "collect", "runs/c.cases", "-o", name, "--force")


def test_a_fit_keeps_its_data_and_a_foreign_config(refused):
    x = np.linspace(0.1, 1.9, 10)
    np.savetxt("data.csv", np.transpose([x, 1 + x]), header="x density")
    fit = ["fit", "c.yaml", "data.csv", "--vary", "model.s", "--force", "-o"]
    mine("other.yaml")
    refused("other.yaml", "move it", *fit, "other.h5")
    refused("c.yaml", "is an input", *fit, "c.h5")
    refused("data.csv", "is an input", *fit, "data.csv")


def test_paraview_replaces_only_its_own_images(cli, refused):
    from chemcli.storage.paraview import export_paraview, paraview_outputs

    record = Record()
    for name in ("x", "y", "time", "error_estimate", "track_time"):
        record.put(name, name, [0.5, 1.5])
    record.put("density", "time x y", np.ones((2, 2, 2)))
    record.put("track_x", "track track_time", np.ones((1, 2)))
    export_paraview(record, Path("p.pvd"))
    written = set(Path("p.vtk").iterdir())
    assert written == {output.path for output in paraview_outputs(record, Path("p.pvd"), True)}
    assert all(map(is_own_vtk, written))
    chemcli.run("c.yaml", "c.h5")
    mine("p.vtk/00001.vti")
    refused("00001.vti", "move it", "report", "c.h5", "--paraview", "p.pvd", "--force")


def test_init_restores_its_example_but_keeps_the_users_model(cli, refused):
    assert cli("init", "own-model")[0] == 0
    Path("own-model.yaml").write_text(Path("own-model.yaml").read_text() + "# edited\n")
    assert cli("init", "own-model", "--force")[0] == 0
    assert "# edited" not in Path("own-model.yaml").read_text()
    mine("ecoli.py")
    refused("ecoli.py", "move it", "init", "own-model", "--force")
    mine("fig4.yaml")
    refused("fig4.yaml", "move it", "init", "fig4", "--force")


def test_a_submission_clears_only_what_it_made(cli, refused, monkeypatch):
    monkeypatch.setattr(commands, "require_slurm", lambda: None)
    monkeypatch.setattr(commands, "active_tasks", lambda _: [])
    monkeypatch.setattr(commands, "submit_arrays", lambda *_: [("7", 0, 1)])
    script = mine("runs/c.cases/job.sh")
    refused("job.sh", "move it", "submit", "c.yaml", "--force")
    script.unlink()
    kept = [mine("runs/c.cases/data-20240101.h5"), mine("runs/c.cases/logs/notes.txt")]
    assert json.loads(cli("submit", "c.yaml", "--force", "--json")[1])["jobs"] == ["7"]
    log = mine("runs/c.cases/logs/7_0.log")
    assert cli("submit", "c.yaml", "--force")[0] == 0
    assert ([path.read_text() for path in kept], log.exists()) == (["mine", "mine"], False)
    refused("study.yaml", "is an input", "submit", "runs/c.cases/study.yaml", "-o", "runs/c.h5", "--force")
