import numpy as np

import chemcli
from chemcli.diagnostics import notices, wording
from chemcli.diagnostics.estimates import Reason
from chemcli.diagnostics.notices import Code
from tests.support import assert_same_bits

STEEP = {
    "kind": "coarse",
    "model": {"name": "bacterial", "s": 1e-3, "beta": 5000},
    "mesh": {"n": 10},
    "walkers": {"count": 1e6},
    "tolerance": 0.05,
    "times": [50],
    "seed": 1,
}


def test_every_code_and_reason_has_words():
    assert set(wording.NOTICES) == set(Code)
    assert set(wording.REASONS) == set(Reason) - {Reason.INITIAL}


def test_notices_survive_a_checkpoint():
    given = [notices.notice(Code.ROUGH_REFERENCE, accuracy=np.float64(0.1) / 3), notices.notice(Code.SHORT_BURST)]
    assert notices.from_json(notices.to_json(given)) == given


def test_rewording_changes_no_number(monkeypatch):
    before = chemcli.run(STEEP)
    assert Code.STEEP_SIGNAL in before.attrs["warning_codes"].split()  # which decides what the gain is counted from
    for code in Code:
        monkeypatch.setitem(wording.NOTICES, code, "Other words.")
    after = chemcli.run(STEEP)
    assert set(after.attrs["warnings"].splitlines()) == {"Other words."}
    assert after.attrs["warning_codes"] == before.attrs["warning_codes"]
    assert "gain/equal_error" in after
    assert_same_bits(before, after)
