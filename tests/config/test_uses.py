import pytest

from chemcli.config import keys
from chemcli.config.uses import Role
from chemcli.config.writing import resolved
from chemcli.execution.provenance import changed_keys
from tests.support import settings_for

CONFIG = {"kind": "coarse", "walkers": {"count": 1e6}, "seed": 1}


def test_every_key_says_which_runs_read_it():
    assert [key for key in keys.catalogue() if not keys.use(key).runs and keys.use(key).role != Role.EXECUTION] == []


@pytest.mark.parametrize(
    "key, value, counts",
    [
        ("tolerance", 0.003, True),
        ("walkers.budget", 7.0, True),
        ("mesh.n", 31, True),
        ("checkpoint.wall_time", 5.0, False),  # it does not decide the result
        ("walkers.min_per_tooth", 77, False),  # only the paper's scheme reads it
    ],
)
def test_a_stored_run_notices_just_the_keys_that_decide_it(key, value, counts):
    before = settings_for(**CONFIG)
    after = keys.replace(before, key, value)
    assert (key in resolved(after)) == counts
    assert changed_keys(before, after) == ([key] if counts else [])
