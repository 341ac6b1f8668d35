import os

import pytest
from hypothesis import settings

from chemcli.parallel.resources import SINGLE_THREADED_BLAS

os.environ.update(SINGLE_THREADED_BLAS)
settings.register_profile("quick", derandomize=True, deadline=None, max_examples=60, database=None)
settings.register_profile("fuzz", deadline=None, max_examples=20_000, database=None)
settings.load_profile("quick")


@pytest.fixture(autouse=True)
def _own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def cli(capsys, monkeypatch):
    """The command line in this process: returns the exit status, the output and the errors."""
    from chemcli.cli.app import main

    def call(*arguments):
        monkeypatch.setattr("sys.argv", ["chemcli", *map(str, arguments)])
        with pytest.raises(SystemExit) as stopped:
            main()
        return stopped.value.code, *capsys.readouterr()

    return call


@pytest.fixture
def without_the_kinetic_method(monkeypatch):
    """As for a model with three internal variables."""
    monkeypatch.setattr("chemcli.problem.kinetic_costs.MOST_STATES", -1)
