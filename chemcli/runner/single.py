"""Runs one case into one file. While it is unfinished, that file is also its checkpoint."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np

from chemcli.arrays import nested, part
from chemcli.cluster.interrupts import Interrupts
from chemcli.cluster.team import Team
from chemcli.config.cases import Case
from chemcli.errors import RunError, Stopped
from chemcli.experiments.base import Experiment, Session, create_experiment
from chemcli.results.atomic import claim, refuse_to_replace
from chemcli.results.migrations import migrate
from chemcli.results.record import COMPLETE, FAILED, RUNNING, STOPPED
from chemcli.results.storage import read_attributes, read_record, write_record
from chemcli.runner.provenance import continued, identity
from chemcli.runner.stopwatch import Stopwatch

_CHECKPOINT_SECONDS = 300.0


class RecordedFailure(RunError):
    """A failure that the result file describes."""


class _Unwritable(Exception):
    """A checkpoint failed inside a slice. The run itself has not, so the last checkpoint must stand."""


class Observer:
    """Hears of progress. The command line shows it; the Python API is silent."""

    def progress(self, fraction: float, label: str) -> None:
        pass

    def warning(self, message: str) -> None:
        pass


@dataclass
class Context:
    team: Team
    interrupts: Interrupts
    observer: Observer = field(default_factory=Observer)
    resume: bool = False
    force: bool = False
    wall_time: float | None = None  # replaces the config's
    started: float = field(default_factory=time.time)

    def stop_reason(self, case: Case) -> str:
        budget = case.settings.checkpoint.wall_time if self.wall_time is None else self.wall_time
        return self.interrupts.reason or (
            "the wall time" if budget is not None and time.time() > self.started + budget else ""
        )


def run_case(
    case: Case, warnings: list[str], path: Path, context: Context, extra: dict[str, Any] | None = None
) -> None:
    """Raises Stopped or RunError once the file says so too. `extra` are more attributes for it."""
    team = context.team
    with ExitStack() as stack:

        def take_path() -> bool:
            stack.enter_context(claim(path))
            refuse_to_replace(path, context.force or context.resume, "--resume to continue it, ")
            return context.resume and path.exists()

        resuming = team.lead(take_path)
        if resuming:
            case, finished = continued(case, read_attributes(path), path)
            if team.lead(lambda: finished):
                return
        _Run(case, warnings, path, context, extra or {}).execute(resuming)


class _Run:
    def __init__(self, case: Case, warnings: list[str], path: Path, context: Context, extra: dict[str, Any]) -> None:
        self.case, self.path, self.context, self.team = case, path, context, context.team
        self.attrs = identity(case) | {"threads": self.team.threads, "ranks": self.team.ranks} | extra
        self.session = Session(case.settings, self.team, warnings=list(warnings))
        self.clock = Stopwatch(self.session.seconds)
        self.told, self.due = 0, math.inf

    def execute(self, resuming: bool) -> None:
        self._tell_warnings()
        with self._watching_numba():
            with self.clock.timing("setup"):
                experiment = create_experiment(self.session)
            stored = read_record(self.path, checkpoint=True) if resuming else None
            if stored is not None and stored.checkpoint:
                migrate(stored)
                experiment.restore(stored)
                self.session.seconds["solve"] = stored.attrs["seconds_solve"]
                self.session.warn(*stored.warnings[: stored.attrs["lasting_warnings"]])
            else:
                if stored is not None and stored.attrs["status"] == COMPLETE:
                    self.context.observer.warning(
                        f"{self.path} kept no checkpoint, so the run starts again from time 0."
                    )
                with self.clock.timing("solve"):
                    experiment.start()
            journal = part("journal", stored.checkpoint) if stored is not None else {}
            del stored
            self._work(experiment, journal)
            self._write(experiment, COMPLETE, experiment.save)

    def _work(self, experiment: Experiment, journal: dict[str, Any]) -> None:
        self._plan_checkpoint(0.0)
        while not experiment.done:
            try:
                self._slice(experiment, journal)
            except _Unwritable as error:
                raise RunError(str(error)) from None
            except RunError as error:
                self._write(experiment, FAILED, message=str(error))
                raise RecordedFailure(f"{self.path}: {error}") from None
            journal = {}
            self._pause(experiment, experiment.save)

    def _slice(self, experiment: Experiment, saved_journal: dict[str, Any]) -> None:
        if not experiment.has_long_slices:
            with self.clock.timing("solve"):
                experiment.advance()
            return
        journal = self.team.journal
        start = experiment.save()

        def pause() -> None:
            try:
                self._pause(experiment, lambda: start | nested("journal", journal.save()))
            except RunError as error:
                raise _Unwritable(str(error)) from None

        with self.clock.timing("solve"), journal.keeping(saved_journal, pause):
            experiment.advance()

    def _plan_checkpoint(self, last_took: float) -> None:
        """By default, checkpoints never take more than a hundredth of the time."""
        every = self.case.settings.checkpoint.every
        self.due = time.monotonic() + (max(_CHECKPOINT_SECONDS, 100 * last_took) if every is None else every)

    def _pause(self, experiment: Experiment, save: Callable[[], dict[str, Any]]) -> None:
        """Show progress, and stop or write a checkpoint if it is time to."""
        self._tell_warnings()
        self.context.observer.progress(experiment.progress, self.case.name)
        reason = self.context.stop_reason(self.case)
        stop, due = self.team.add(np.array([bool(reason), time.monotonic() >= self.due], np.int64))
        if experiment.done or not (stop or due):
            return
        started = time.monotonic()
        self._write(experiment, STOPPED if stop else RUNNING, save)
        if stop:
            raise Stopped(
                f"Stopped by {reason or 'a signal'} at {experiment.progress:.0%}. Continue {self.path} with --resume."
            )
        self._plan_checkpoint(time.monotonic() - started)

    def _write(
        self, experiment: Experiment, status: str, save: Callable[[], dict[str, Any]] = dict, message: str = ""
    ) -> None:
        session = self.session
        with self.clock.timing("checkpoint"):
            checkpoint = save()
        limit = self.case.settings.checkpoint.keep_mb * 1e6 if status == COMPLETE else math.inf

        def write() -> None:
            lasting = len(session.warnings)  # later ones judge the finished run, and an extension judges anew
            record = experiment.record()
            if sum(np.asarray(value).nbytes for value in checkpoint.values()) <= limit:
                record.checkpoint = checkpoint
            seconds = {f"seconds_{name}": value for name, value in session.seconds.items()}
            record.attrs |= (
                self.attrs
                | seconds
                | {"seconds_compile": self.clock.compiling, "kernels_compiled": self.clock.compiled}
            )
            record.attrs |= {"status": status, "written": datetime.now(UTC).isoformat(timespec="seconds")}
            record.attrs |= {"warnings": "\n".join(session.warnings), "lasting_warnings": lasting}
            record.attrs |= {"message": message} if message else {}
            if "time" in record:
                record.attrs["saves_fixed"] = record["time"].size - (status == COMPLETE)
            with self.clock.timing("checkpoint"):
                write_record(self.path, record)

        try:
            self.team.lead(write)
        finally:
            self._tell_warnings()

    def _tell_warnings(self) -> None:
        for message in self.session.warnings[self.told :]:
            self.context.observer.warning(f"{self.case.name}: {message}" if self.case.name else message)
        self.told = len(self.session.warnings)

    @contextmanager
    def _watching_numba(self) -> Iterator[None]:
        if self.case.settings.kind in ("stability", "signal", "spectrum") and not self.case.settings.times:
            yield
            return
        from chemcli.compiled.jit import watching_compiler

        with watching_compiler(self.clock.note_compiling):
            yield
