"""The public API. Import these names from `chemcli` itself."""

from chemcli.api.results import Result, open_result, run
from chemcli.api.toolbox import closure, continuation, integrate, steady_state
from chemcli.solvers.blackbox import BlackBox

__all__ = ["BlackBox", "Result", "closure", "continuation", "integrate", "open_result", "run", "steady_state"]
