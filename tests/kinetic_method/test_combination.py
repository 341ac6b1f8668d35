"""The combination technique, on solutions whose errors are known, and in a whole run."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from chemcli.kinetic import hierarchy as hierarchy_module
from chemcli.kinetic.combination import Combination
from chemcli.kinetic.levels import Direction, Level
from chemcli.kinetic.meshes import RATIO
from chemcli.kinetic.solutions import Key
from tests.laboratory import deep_channel_config, right_density
from tests.support import error, hierarchy_for

POOR = Level(1, 0.5, 2, 2, 2, 2, 1e-3)
RICH = POOR.enriched(Direction.HEADINGS)
BRIDGED = Combination(5, POOR, Key(0, RICH), {Direction.HEADINGS: Key(0, RICH)}, 0)
SIZES = st.floats(-1, 1)


def size(errors, _):
    return float(np.abs(errors).max())


def solutions(of_mesh, of_level, of_both):
    """The right answer is 1. The mesh's error is of second order, and the level's falls tenfold at each step."""

    def read(key):
        squared_width = RATIO ** (-2 * key.mesh)
        truncated = 10.0 ** -(key.level.degree // 2)
        return np.array([1 + of_mesh * squared_width + (of_level + of_both * squared_width) * truncated])

    return read


@given(SIZES, SIZES)
def test_separate_errors_combine_to_those_of_the_finest_mesh_and_the_richest_level(of_mesh, of_level):
    read = solutions(of_mesh, of_level, 0)
    assert BRIDGED.value(read) == pytest.approx(read(Key(5, RICH.enriched(Direction.HEADINGS))))
    assert BRIDGED.bridge_error(read) == pytest.approx(0, abs=1e-12)


@given(SIZES, SIZES, SIZES)
def test_the_bridges_error_is_what_it_misses_on_an_endlessly_fine_mesh(of_mesh, of_level, of_both):
    read = solutions(of_mesh, of_level, of_both)
    missed = BRIDGED.bridge(read, 1) - BRIDGED.bridge(read, 100)
    discretization, _ = BRIDGED.errors(read, size)
    assert BRIDGED.bridge_error(read) == pytest.approx(abs(missed), abs=1e-12)
    assert discretization >= abs(missed) - 1e-12


def test_a_combination_survives_a_checkpoint():
    assert BRIDGED.caught_up().refined().restored(BRIDGED.save()) == BRIDGED


def test_a_bridged_answer_is_within_its_estimate(monkeypatch):
    monkeypatch.setattr(hierarchy_module, "_WORTH_SAVING", -np.inf)
    monkeypatch.setattr(hierarchy_module, "_BRIDGE_COST", np.inf)
    config = deep_channel_config("1 mm")
    hierarchy = hierarchy_for(**{key: config[key] for key in ("model", "mesh", "signal", "times")})
    for time, right in zip(
        hierarchy.habitat.settings.times, right_density("1 mm", "ecoli-channels-3d.csv"), strict=True
    ):
        while (found := hierarchy.advance(time, np.inf, np.inf)) is None:
            pass
        assert hierarchy.combination.bridges
        assert error(found.rows[0].ravel(), right) < found.total < 0.01
