"""Tables as laboratory software writes them. Each holds 1 + 0.5 cos(πx/2) on 0 to 2 mm."""

import json
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st

import chemcli
from chemcli import limits
from chemcli.errors import InputError
from tests.support import error, problem_for

CHANNEL = {"model": {"s": "20 um/s"}, "signal": {"S": 0}, "mesh": {"length": "2 mm", "n": 20}, "times": "10 s"}
X = np.linspace(0, 2, 21)


def profile(x):
    return 1 + 0.5 * np.cos(np.pi * x / 2)


def write(header, row, x=X):
    rows = [
        row.format(x=f"{at:.3f}", um=round(1000 * at), px=round(10 * at), N=f"{profile(at):.5f}", i=i)
        for i, at in enumerate(x, 1)
    ]
    Path("t.txt").write_text("\n".join([header, *rows]), encoding="utf-8")


def read(key="initial", **choices):
    problem = problem_for(**CHANNEL | {key: {"file": "t.txt"} | choices})
    return getattr(problem, key).value(X)


FORMS = {
    "units and sd": ("# x (mm) N (cells) sd (cells)", "{x} {N} 0.02"),
    "sd first": ("x,sd,N", "{x},0.02,{N}"),
    "mean and sem": ("x;Mean;SEM", "{x};{N};0.02"),
    "suffix": ("# x_um N", "{um} {N}"),
    "suffix, csv": ("X_UM,N", "{um},{N}"),
    "in words": ("Position in micrometres,OD600", "{um},{N}"),
    "any length first": ("# depth_um N", "{um} {N}"),
    "ImageJ": ("Distance_(microns),Gray_Value", "{um},{N}"),
    "ImageJ, numbered": (" ,Distance_(µm),Gray_Value", "{i},{um},{N}"),
    "Origin": ("Position,Density\nµm,a.u.\ndistance from the inlet,mean of three", "{um},{N}"),
    "COMSOL": ("% Model: a.mph\n% Nodes: 21\n% Length unit:   µm\n% x        c (mol/m^3) @ t=10", "{um}      {N}"),
    "COMSOL, csv": ("% Model,a.mph\n% Length unit,µm\n% x,c (mol/m^3)", "{um},{N}"),
    "savetxt, other delimiter": ("# x [um], N", "{um} {N}"),
    "savetxt, units below": ("# N x\n# cells um", "{N} {um}"),
    "unit in a comment": ("# positions in um\nx,N", "{um},{N}"),
    "a comment alone": ("# x in um", "{um} {N}"),
    "slashes": ("x / um   N / ml", "{um} {N}"),
    "write.table": ('"x" "N"', '"{i}" {x} {N}'),
    "write.table, unquoted": ("x\tN", "{i}\t{x}\t{N}"),
    "write.csv": ('"","x..um.","N"', '"{i}",{um},{N}'),
    "a title like a header": ("Distance profile\nN x", "{N} {x}"),
    "a column of names": ("strain,x,cells", "RP437,{x},{N}"),
}


@pytest.mark.parametrize("key", ["initial", "signal"])
@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_profile(form, key):
    write(*FORMS[form])
    np.testing.assert_allclose(read(key), profile(X), atol=6e-6)


@given(
    st.sampled_from(list(FORMS.values())),
    st.sampled_from([str, str.upper, str.lower]),
    st.sampled_from(["", "Run 3, 20 °C\n\n", "2024,3\n", "x position scan\n"]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-32"]),
    st.sampled_from(["\n", "\r\n", "\r"]),
)
def test_case_titles_and_encodings_change_nothing(form, case, title, encoding, line_end):
    write(title + case(form[0]).replace("DEPTH_UM", "DEPTH_um"), form[1])
    Path("t.txt").write_bytes(Path("t.txt").read_text("utf-8").replace("\n", line_end).encode(encoding))
    np.testing.assert_allclose(read(), profile(X), atol=6e-6)


@pytest.mark.parametrize(
    ("header", "row", "expected", "choices"),
    [
        ("x,mean,sd,n", "{x},{N},0.02,3", "'mean', 'sd', 'n'; name exactly one", {"column": "mean"}),
        ("X,OD,N", "{x},{N},3", "'OD', 'N'; name exactly one", {"column": "od"}),
        ("x,N (a),N (b)", "{x},2,{N}", "name exactly one", {"column": "N (b)"}),
        ("x (px),x (um),N", "{px},{um},{N}", "with `position`", {"position": "x (um)"}),
        ("depth,N", "{x},{N}", "with `position`", {"position": "depth"}),
        ("Distance_(pixels),Gray_Value", "{px},{N}", "'pixels', which is no known length", {"unit": "100 um"}),
        ("x_px,N", "{px},{N}", "'px', which is no known length", {"unit": "0.1 mm"}),
        ("x,N\npx,a.u.", "{px},{N}", "no known length", {"unit": "0.1 mm"}),
        ("x,N", "{um},{N}", "gives x no unit", {"unit": "um"}),
    ],
)
def test_doubt_is_refused_with_the_key_that_settles_it(header, row, expected, choices):
    write(header, row)
    with pytest.raises(InputError, match=expected):
        read()
    for key in ("initial", "signal"):
        np.testing.assert_allclose(read(key, **choices), profile(X), atol=6e-6)


@pytest.mark.parametrize(
    ("header", "row", "choices", "expected"),
    [
        ("x (um),N", "{um},{N}", {"unit": "mm"}, "several units"),
        ("x (um),N\nmm,a.u.", "{um},{N}", {}, "several units"),
        ("x,sd", "{x},{N}", {}, "name exactly one"),
        ("# cell density x (cm)", "{N} {x}", {}, "one name for each column"),
        ("x sd N", "{x} {N}", {}, "one name for each column"),
        ("# x (mm) cell density sd", "{x} {N} 0.02", {}, "one name for each column"),
        ("x,N", "{x},{N}", {"time": 3}, "no column called time"),
        ("x,N", "{x},{N}", {"sheet": "a"}, "not a workbook"),
    ],
)
def test_contradictions_are_refused(header, row, choices, expected):
    write(header, row)
    with pytest.raises(InputError, match=expected):
        read(**choices)


@pytest.mark.parametrize("key", ["initial", "signal"])
def test_cell_centres_give_the_result_of_the_nodes(key):
    densities = []
    for x in (X, (X[1:] + X[:-1]) / 2):
        write("x,N", "{x},{N}", x)
        densities.append(chemcli.run(CHANNEL | {"kind": "pde", key: {"file": "t.txt"}})["density"])
    assert error(*densities).max() < 1e-3


def test_only_half_a_cell_or_a_small_pixel_is_extrapolated():
    write("x,N", "{x},{N}", np.arange(0, 2, 0.01))
    np.testing.assert_allclose(read(), profile(X), atol=2e-5)
    write("x,N", "{x},{N}", X[:-1])
    with pytest.raises(InputError, match=r"covers x from 0 to 1\.9"):
        read()


def test_a_result_exported_as_csv_starts_another_run(cli):
    config = CHANNEL | {"kind": "direct", "walkers": {"count": 1e4}, "initial": "1 + x", "seed": 1}
    first = chemcli.run(config | {"times": ["30 s", "60 s"]}, "first.h5")
    assert cli("report", "first.h5", "--csv", "t.txt")[0] == 0
    with pytest.raises(InputError, match="has the times '0 s', '30 s', '60 s'; choose one with `time`"):
        read()
    for time, row in (("0.5 min", 1), (30, 1), ("last", 2)):
        initial = problem_for(**CHANNEL | {"initial": {"file": "t.txt", "time": time}}).initial
        np.testing.assert_allclose(initial.value(first["x"]), first["density"][row], rtol=1e-12)


def workbook(**sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save("t.txt")


def test_a_workbook_is_read_whatever_its_name(monkeypatch):
    rows = [["Channel 2"], [], [None, "x (µm)", "N"], *([None, 1000 * x, profile(x)] for x in X)]
    workbook(notes=[["Measured on", "Monday"]], day1=rows)
    np.testing.assert_allclose(read(), profile(X), rtol=1e-14)
    workbook(day1=[["x", "N"], [0, 1], [2, 1]], day2=rows)
    with pytest.raises(InputError, match="sheets 'day1', 'day2'; name one with `sheet`"):
        read()
    np.testing.assert_allclose(read(sheet="Day2"), profile(X), rtol=1e-14)
    workbook(a=[["x", "N"], [0, "=1+1"], [2, 1]])  # never calculated
    with pytest.raises(InputError, match="lacks a position or a value"):
        read()
    monkeypatch.setattr(limits, "WORKBOOK_BYTES", 1000)
    with pytest.raises(InputError, match="unpacks to more than"):
        read()
    with zipfile.ZipFile("t.txt", "w") as archive:
        archive.writestr("content.xml", "")
    with pytest.raises(InputError, match=r"not a sound \.xlsx"):
        read()


def test_check_and_the_result_say_what_was_read(cli):
    write(*FORMS["ImageJ"])
    config = CHANNEL | {"kind": "pde", "initial": {"file": "t.txt"}, "sweep": {"mesh.n": [10, 20]}}
    Path("c.yaml").write_text(yaml.safe_dump(config))
    said = "x is column 'Distance_(microns)', in microns. The values are column 'Gray_Value'"
    for command in (("check", "c.yaml"), ("run", "c.yaml", "--threads", 2), ("report", "runs/c.h5")):
        assert said in " ".join(cli(*command)[1].split())
    assert said in json.loads(cli("check", "c.yaml", "--json")[1])["cases"][0]["tables"][0]


def test_a_table_ten_times_too_long_is_warned_of():
    write("x,N", "{px},{N}")
    assert (
        "table-unit-assumed"
        in chemcli.run(CHANNEL | {"kind": "pde", "initial": {"file": "t.txt"}}).attrs["warning_codes"]
    )
