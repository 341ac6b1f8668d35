from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from chemcli.config.settings import TableSettings
from chemcli.config.table_columns import SIGNAL_NAMES
from chemcli.config.tables import read_table
from chemcli.errors import InputError
from tests.support import problem_for

CLEAN = "x,S\n0,0.25\n0.5,0.125\n2,1200.5\n"
GERMAN = CLEAN.replace(",", ";").replace(".", ",")


def read(content, column=None):
    Path("t.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_table(TableSettings(file="t.csv", column=column), SIGNAL_NAMES)


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.encode("utf-8-sig"),
        CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
        ("Mesuré à 20 °C, série 3\n\n" + GERMAN + ";\n;\n").encode("cp1252"),
        "2024,3\n" + CLEAN,
        "sep=;\n" + GERMAN.replace("1200,5", "1.200,5"),
        CLEAN.replace("1200.5", '"1,200.5"'),
        CLEAN.replace(",", "   "),
        CLEAN.replace("\n", ",,\n,,\n"),
        CLEAN.removeprefix("x,S\n"),
        CLEAN.replace("x,S\n", "x,S\n[cm],[µM]\n").replace("0.5", "０.５"),
        "# " + CLEAN.replace(",", " "),
        'x,S\n0,"0,25"\n"0,5","0,125"\n2,"1200,5"\n',
        "note, Signal (µM), X (cm)\nlast, 1.2005e3, 2\n, .25, 0\nb, 0.125, 0.5\nagain, 0.125, 0.5\n",
        ",x,level\n0,0,0.25\n1,0.5,0.125\n2,2,1200.5\n",
    ],
)
def test_ways_of_saving_give_the_clean_table(content):
    table = read(content)
    assert (table.x.tolist(), table.values.tolist()) == ([0, 0.5, 2], [0.25, 0.125, 1200.5])


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("x;S\n0;1,200\n2;1,300\n", "t.csv:2: '1,200' is ambiguous"),
        ("x;S\n0;0,5\n2;0.25\n", "t.csv:3: '0.25' has a decimal point among decimal commas"),
        ("x,S\n0,0,5\n2,0,7\n", "t.csv:2: has more cells than the header"),
        ("x,S\n0,1\n1,\n2,3\n", "t.csv:3: lacks a position or a value"),
        ("x,S\n0,1\n1,NaN\n", "t.csv:3: 'NaN' is not a number"),
        ("x,S\n0,1\n#N/A,2\n2,3\n", "t.csv:3: '#N/A' is not a number"),
        ("x,S\n0,1\n0,2\n", "has another value on line 2"),
        ("x,a,b\n0,1,2\n2,3,4\n", "name exactly one of them with `column`"),
        ("depth,S\n0,1\n2,3\n", "has no header"),
        ("", "holds no table"),
        (b"PK\x03\x04", "export it as CSV"),
        ("x,S\n" + "1,1\n" * 300_000, "limit of 200000 rows"),
    ],
    ids=lambda text: str(text)[:25],
)
def test_ambiguity_is_named(content, expected):
    with pytest.raises(InputError) as caught:
        read(content)
    assert expected in str(caught.value)


def test_a_column_can_be_chosen():
    assert read("x,a,B\n0,1,2\n2,3,4\n", "b").values.tolist() == [2, 4]


def test_two_close_noisy_rows_invent_no_peak():
    Path("t.csv").write_text("x,S\n0,10\n0.5,11\n1,12.1\n1.002,11.9\n1.5,13\n2,14\n")
    x = np.linspace(0, 2, 2001)
    assert np.abs(problem_for(signal={"file": "t.csv"}).signal.value(x) - (10 + 2 * x)).max() < 0.6


def test_smooth_data_are_interpolated_closely_and_a_step_without_overshoot():
    x, fine = np.linspace(0, 2, 41), np.linspace(0, 2, 999)
    np.savetxt("s.csv", np.column_stack([x, 0.02 * np.cos(np.pi * x), x > 1]), delimiter=",", header="x,S,N")
    problem = problem_for(signal={"file": "s.csv"}, initial={"file": "s.csv"})
    np.testing.assert_allclose(problem.bias(fine), -0.02 * np.pi * np.sin(np.pi * fine), atol=1e-4)
    assert problem.initial.value(fine).min() > -1e-15
    assert problem.initial.value(fine).max() < 1 + 1e-15
    with pytest.raises(InputError, match="covers x from 0 to 2"):
        problem_for(signal={"file": "s.csv"}, mesh={"length": 3})


CELLS = ["x", "S", "0", "1", "2.5", "1,5", "-", "1e999", "", " ", '"', "#", "nan", "1,000", "x (", "٣", "1'0"]
ROWS = st.lists(st.tuples(st.sampled_from(",;\t |"), st.lists(st.sampled_from(CELLS), max_size=3)), max_size=5)


@given(
    st.binary(max_size=40)
    | st.tuples(st.sampled_from(["", "x,S\n", "x;S\n"]), ROWS).map(
        lambda t: t[0] + "\n".join(d.join(c) for d, c in t[1])
    )
)
def test_any_file_is_a_table_or_is_refused(content):
    try:
        table = read(content)
    except InputError as error:
        assert "t.csv" in str(error)
    else:
        assert (np.diff(table.x) > 0).all()
        assert np.isfinite(table.values).all()
