"""What running an experiment needs of it, and the experiment for each kind."""

from __future__ import annotations

import importlib
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterable
from typing import Any

from chemcli.arrays import TINY
from chemcli.config.settings import Settings
from chemcli.diagnostics.notices import Code, Notice, notice
from chemcli.errors import RunError
from chemcli.parallel.executor import Executor
from chemcli.problem.habitat import build_habitat
from chemcli.problem.kinetic_costs import is_steady_state_kinetic
from chemcli.problem.pacing import Pacing
from chemcli.problem.problem import Problem, build_problem
from chemcli.storage.record import Record

_CLASSES = {
    "pde": "PdeRun",
    "reference": "ReferenceRun",
    "direct": "DirectRun",
    "box.direct": "DirectInBox",
    "box.coarse": "CoarseRunInBox",
    "box.pde": "PdeInBox",
    "box.closure": "ClosureInBox",
    "box.continuation": "ContinuationInBox",
    "box.steady": "SteadyInBox",
    "paper": "PaperRun",
    "accurate": "AccurateRun",
    "spectrum": "SpectrumRun",
    "stability": "StabilityRun",
    "signal": "SignalRun",
    "steady": "SteadyRun",
    "kinetic_steady": "KineticSteady",
    "closure": "ClosureRun",
    "continuation": "ContinuationRun",
}


class Session:
    """What an experiment is given, and where it leaves its notices. `seconds` holds its timings, by activity."""

    def __init__(
        self,
        settings: Settings,
        executor: Executor,
        notices: list[Notice],
        problem: Problem | None = None,
        pacing: Pacing | None = None,
    ) -> None:
        """`problem` or `pacing` is the settings' own, if the checks have built it already."""
        self.settings = settings
        self.executor = executor
        self.notices = list(notices)
        self.seconds = {"solve": 0.0}
        self.times_direct = True  # for `gain/wall`, of which a fit's many runs have no need
        self._problem = problem
        self._pacing = pacing

    @property
    def pacing(self) -> Pacing:
        """A habitat with its steps: what a run of swimmers has in place of `problem`."""
        self._pacing = self._pacing or Pacing(build_habitat(self.settings))
        return self._pacing

    @property
    def problem(self) -> Problem:
        self._problem = self._problem or build_problem(self.settings)
        return self._problem

    @property
    def seed(self) -> int:
        return self.settings.seed or 0

    def warn(self, code: Code, **values: Any) -> None:
        self.add([notice(code, **values)])

    def add(self, notices: Iterable[Notice]) -> None:
        for each in notices:
            if each not in self.notices:
                self.notices.append(each)

    def has(self, codes: Collection[Code]) -> bool:
        return any(each.code in codes for each in self.notices)


def put_wall_gain(session: Session, record: Record, direct_core_seconds: Callable[[], float]) -> None:
    """Direct simulation is credited with perfect scaling."""
    if session.times_direct:
        cores = session.executor.threads * session.executor.ranks
        record.put("gain/wall", "", direct_core_seconds() / cores / max(session.seconds["solve"], TINY), estimated=1)


class Experiment(ABC):
    """Work in slices, between which it can be saved and stopped."""

    done = False
    progress = 0.0

    def __init__(self, session: Session) -> None:
        self.session = session

    @property
    def has_long_slices(self) -> bool:
        """Whether the next slice may be long. Then `save` is called before it, and `record` also within it."""
        return False

    @property
    def activity(self) -> str:
        """What the next slice's time is booked as."""
        return "solve"

    def start(self) -> None:  # noqa: B027
        """Set up a run that is not being resumed."""

    @abstractmethod
    def advance(self) -> None:
        """Do one slice, of at most a few seconds where the method allows."""

    @abstractmethod
    def record(self) -> Record:
        """The results so far. Runs on rank 0 alone."""

    def save(self) -> dict[str, Any]:
        """Arrays and numbers from which `restore` continues to the same bits. Every rank calls it."""
        return {}

    def restore(self, record: Record) -> None:
        """Continue from a record whose checkpoint came from `save`."""
        self.start()


class SingleSlice(Experiment):
    """An experiment with no state to save: only its teeth take long."""

    has_long_slices = True

    def __init__(self, session: Session) -> None:
        super().__init__(session)
        self.result = Record()

    @abstractmethod
    def compute(self, record: Record) -> None: ...

    def advance(self) -> None:
        draft = Record()  # half an answer is kept only to explain a failure
        try:
            self.compute(draft)
        except RunError:
            self.result = draft
            raise
        self.result = draft
        self.done = True
        self.progress = 1.0

    def record(self) -> Record:
        return self.result


def create_experiment(session: Session) -> Experiment:
    """Each kind is imported only when it is run: several need neither numba nor scipy."""
    settings = session.settings
    name = settings.walk.scheme if settings.kind == "coarse" else str(settings.kind)
    if name == "pde" and settings.discretization == "reference":
        name = "reference"
    if settings.swimmer_keys:
        name = f"box.{settings.kind}"
    if settings.kind == "steady" and settings.uses_walkers and is_steady_state_kinetic(session.pacing):
        name = "kinetic_steady"
    experiment: Experiment = getattr(importlib.import_module(f"chemcli.experiments.{name}"), _CLASSES[name])(session)
    return experiment
