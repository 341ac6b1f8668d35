import codecs
import json
from pathlib import Path

import jsonschema
import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st

from chemcli.config.loading import load_study, parse_study
from chemcli.config.numbers import parse_integer, parse_number
from chemcli.config.schema import json_schema
from chemcli.config.study import study_values
from chemcli.config.writing import dump_yaml, resolved, to_yaml
from chemcli.errors import InputError
from chemcli.execution.validation import validate_study
from tests.support import CONFIGS, ROOT

CLEAN = "# vitesse réduite\nkind: direct\nmodel:\n  s: 1e-4\nwalkers:\n  count: 1e6\ntimes: [10, 100]\nseed: 7\n"


def cases_of(text, *overrides):
    Path("c.yaml").write_bytes(text if isinstance(text, bytes) else text.encode())
    return [case for case, _ in validate_study(load_study(Path("c.yaml"), overrides))]


def refusal(text, *overrides):
    with pytest.raises(InputError) as caught:
        cases_of(text, *overrides)
    return str(caught.value)


@pytest.mark.parametrize(
    "saved",
    [
        codecs.BOM_UTF8 + CLEAN.encode(),
        CLEAN.encode("utf-16"),
        CLEAN.encode("utf-16-be"),
        CLEAN.encode("utf-32"),
        CLEAN.encode("cp1252"),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.upper(),
        CLEAN.replace(" ", "\u00a0").replace("direct", "ｄｉｒｅｃｔ"),
        f"---\n{CLEAN}...\n",
        CLEAN.replace("model:\n  s:", "model.s:"),
        *(CLEAN.replace("1e-4", text) for text in ("0.0001", "1E-04", "0,0001", "1d-4", "10^-4", "1×10⁻⁴", "'1e−4'")),
        *(CLEAN.replace("1e6", text) for text in ("1000000", "1,000,000", "1_000_000", "1 000 000", "1.0e+6")),
    ],
)
def test_ways_of_saving_give_the_clean_settings(saved):
    assert resolved(cases_of(saved)[0].settings) == resolved(cases_of(CLEAN)[0].settings)


@pytest.mark.parametrize(
    ("change", "expected"),
    [
        ("mesh: {lenght: 3}", "c.yaml:9: mesh.lenght: is not a known key; did you mean length?"),
        ("alpha: 1", "did you mean signal.alpha?"),
        ("swep: {seed: [1]}", "did you mean sweep?"),
        ("seed: 8", "c.yaml:9: seed: is given twice, also at c.yaml:8"),
        ("Model.S: 1", "model.s: is given twice, also at c.yaml:4"),
        ("projective: {m: 3}", "is ambiguous: the paper's M"),
        ("mesh:\n  n: 1,000", "c.yaml:10: mesh.n: '1,000' is ambiguous"),
        ("mesh: {n: 2.5}", "is not a whole number"),
        ("mesh: {length: 2,5}", "decimal point"),
        ("mesh: {n: 1e7}", "at most 1000000"),
        ("tolerance: .nan", "is not a number"),
        ("tolerance:", "has no value"),
        ("mesh: {n:20}", "put a space after the colon"),
        ("sweep: {mesh.n: [20, 2e6], signal.alpha: {from: 0, to: 1, count: 5000}}", "mesh.n: is 2000000"),
        ("mesh: 3", "must be a mapping"),
        ("signal: {alpha: 1.5}", "signal.alpha: |S′| reaches 1.5"),
        ("signal: {S: 'sin(2*x)'}", "signal.S: |S′| reaches 2"),
        ("signal: {S: 'x*t'}", "|S′| reaches 100"),
        ("signal: {S: 'log(x)'}", "not finite at x = 0"),
        ("signal: {S: 'where(x < 1, 0, 1)'}", "jumps near x = "),
        ("signal: {family: hat, S: x}", "signal.S: does not apply to signal.family: hat"),
        ("initial: x - 1", "initial: is negative"),
        ("signal: {file: absent.csv}", "absent.csv: cannot be read"),
        ("mesh: {length: 2 cm}", "model.s: needs a unit"),
        ("mesh: {length: 2 s}", "wrong kind of unit"),
        ("initial: !!python/object/apply:os.getcwd []", "is not allowed"),
        ("mesh:\n\tn: 3", "indent with spaces"),
        ("sweep: {signal.alpha: [0.5, 2]}", "(in case signal.alpha=2)"),
        ("sweep: {seed: {from: 1, to: 200, count: 200}}\nreplicas: 100", "limit of 10000 cases"),
        ("cases: " + "[" * 50, "nests deeper"),
        (
            "a: &a [1,1,1,1,1,1,1,1,1,1]\n"
            + "".join(f"{b}: &{b} [{f'*{a},' * 10}]\n" for a, b in zip("abcdefg", "bcdefgh", strict=True)),
            "expands past",
        ),
        ("#" * 2_000_000, "larger than the limit"),
    ],
    ids=lambda text: text[:30],
)
def test_refusals_name_the_cause(change, expected):
    assert expected in refusal(f"{CLEAN}{change}\n")


def test_all_faults_come_at_once_in_order():
    found = refusal("kind: direct\nsignal: {alpha: 3}\nwalkers: {count: many}\ntimes: 5\ncolour: red\n").splitlines()
    assert [line.split(": ")[:2] for line in found] == [
        ["c.yaml:2", "signal.alpha"],
        ["c.yaml:3", "walkers.count"],
        ["c.yaml:5", "colour"],
    ]


def test_more_memory_than_the_machine_has_is_refused():
    assert "walkers.count: needs about 4e+05 GB" in refusal(CLEAN, "walkers.count=1e14")


def test_cases_sweep_replicas_and_overrides_combine():
    study = "cases: {a: , b: {signal: {S: 0}}}\nsweep: {mesh.n: [10, 20], initial: [1, 2]}\nreplicas: 2\n"
    cases = cases_of(CLEAN + "signal: {alpha: 0.5}\n" + study, "initial=3", "model.s=1e-3")
    assert [case.name for case in cases[:3]] == [
        "a,mesh.n=10,replica=0",
        "a,mesh.n=10,replica=1",
        "a,mesh.n=20,replica=0",
    ]
    found = {
        (c.settings.signal.family, c.settings.mesh.n, c.settings.seed, c.settings.initial, c.settings.model.s)
        for c in cases
    }
    assert found == {
        (family, n, seed, 3, 1e-3) for family in ("hat", "expression") for n in (10, 20) for seed in (7, 8)
    }


@pytest.mark.parametrize("path", sorted(CONFIGS.glob("*.yaml")), ids=lambda path: path.stem)
def test_bundled_configs_fit_the_schema_and_survive_being_written_out(path):
    jsonschema.validate(yaml.safe_load(path.read_text(encoding="utf-8")), json_schema())
    study = load_study(path)
    again = parse_study(dump_yaml(study_values(study)), "again", path.parent)
    for index in (0, len(study) - 1):
        settings = study.case(index)[0].settings
        assert resolved(again.case(index)[0].settings) == resolved(settings)
        repeated, complaints = parse_study(to_yaml(settings), "stored", Path("/")).case(0)
        assert not complaints
        assert resolved(repeated.settings) == resolved(settings)


def test_the_published_schema_is_current_and_can_refuse():
    assert json.loads((ROOT / "docs" / "config.schema.json").read_text()) == json_schema()
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate({"mesh": {"cells": 3}}, json_schema())


@given(st.floats(allow_nan=False, allow_infinity=False), st.integers(0, 2**63))
def test_numbers_are_read_exactly(real, whole):
    assert parse_number(repr(real)) == real
    assert parse_integer(f"{whole:_}") == whole


VALUES = [
    "",
    "1",
    "-1",
    "1e400",
    "x",
    "[]",
    "[1, 2]",
    "{}",
    "{a: 1}",
    "null",
    "auto",
    "1 cm",
    "'\\0'",
    "[[1]]",
    "{file: }",
    "0",
]
KEYS = [*json_schema()["definitions"], "cases", "sweep", "replicas", "model.parameters.a"]


@given(
    st.dictionaries(st.sampled_from(KEYS), st.sampled_from(VALUES), max_size=4),
    st.sampled_from(["pde", "coarse", "steady"]),
)
def test_any_config_is_accepted_or_refused_in_words(changes, kind):
    text = f"kind: {kind}\ntimes: 10\nwalkers: {{count: 10}}\nmesh: {{n: 10}}"
    try:
        study = parse_study(text, "c", Path("/nowhere"), [f"{key}={value}" for key, value in changes.items()])
        assert validate_study(study)
    except InputError as error:
        assert all(complaint.place for complaint in error.complaints)
