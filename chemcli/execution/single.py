"""Runs one case into one file. While it is unfinished, that file is also its checkpoint."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np

from chemcli.arrays import nested, part
from chemcli.config.cases import Case
from chemcli.diagnostics.notices import Code, Notice, from_json, notice, to_json
from chemcli.diagnostics.wording import as_attributes, explain
from chemcli.errors import RunError, Stopped
from chemcli.execution.context import Context
from chemcli.execution.provenance import continued, identity
from chemcli.execution.stopwatch import Stopwatch
from chemcli.experiments.base import Experiment, Session, create_experiment
from chemcli.experiments.preflight import Preflight
from chemcli.parallel.launchers import is_open_mpi
from chemcli.storage.atomic import claim
from chemcli.storage.guard import Output, guard
from chemcli.storage.inputs import sources_text
from chemcli.storage.migrations import migrate
from chemcli.storage.record import COMPLETE, FAILED, RUNNING, STOPPED, Record
from chemcli.storage.storage import read_attributes, read_record, write_record

_CHECKPOINT_SECONDS = 300.0
_OPEN_MPI_CHECKPOINT_SECONDS = 10.0  # its launcher kills a second after Ctrl-C, too soon for a last one
_CHECKPOINT_RARITY = 100  # by default, writing them takes no more than one part in this of the time


class RecordedFailure(RunError):
    """A failure that the result file describes."""


class _Unwritable(Exception):
    """A checkpoint failed inside a slice. The run itself has not, so the last checkpoint must stand."""


def run_case(case: Case, checked: Preflight, path: Path, context: Context, extra: dict[str, Any] | None = None) -> None:
    """Raises Stopped or RunError once the file says so too. `extra` are more attributes for it."""
    executor = context.executor
    with ExitStack() as stack:

        def take_path() -> bool:
            stack.enter_context(claim(path))
            guard([Output(path, context.force or context.resume, other_remedy="--resume to continue it, ")])
            return context.resume and path.exists()

        resuming = executor.lead(take_path)
        if resuming:
            case, finished = continued(case, read_attributes(path), path)
            if executor.lead(lambda: finished):
                return
        _Run(case, checked, path, context, extra or {}).execute(resuming)


class _Run:
    def __init__(self, case: Case, checked: Preflight, path: Path, context: Context, extra: dict[str, Any]) -> None:
        self.case = case
        self.path = path
        self.context = context
        self.executor = context.executor
        self.attrs = identity(case) | {"threads": self.executor.threads, "ranks": self.executor.ranks} | extra
        self.attrs["sources"] = sources_text(case.source)
        if "tables" in checked.facts:
            self.attrs["tables"] = "\n".join(checked.facts["tables"])
        self.session = Session(case.settings, self.executor, checked.notices, checked.problem, checked.pacing)
        self.clock = Stopwatch(self.session.seconds)
        self.told = 0  # notices
        self.due = math.inf  # the next checkpoint

    def execute(self, resuming: bool) -> None:
        self._tell_notices()
        with self._watching_numba():
            with self.clock.timing("setup"):
                experiment = create_experiment(self.session)
            journal = self._resume(experiment) if resuming else None
            if journal is None:
                with self.clock.timing("solve"):
                    experiment.start()
            self._work(experiment, journal or {})
            self._write(experiment, COMPLETE, experiment.save)

    def _resume(self, experiment: Experiment) -> dict[str, Any] | None:
        """Returns the journal of the slice that was under way, or None if the file has no checkpoint."""
        stored = read_record(self.path, checkpoint=True)
        if not stored.checkpoint:
            if stored.attrs["status"] == COMPLETE:
                self.context.observer.notice(notice(Code.STARTED_AGAIN, path=str(self.path)))
            return None
        migrate(stored)
        experiment.restore(stored)
        self.session.seconds["solve"] = stored.attrs["seconds_solve"]
        self.session.add(from_json(stored.attrs["lasting_notices"]))
        return part("journal", stored.checkpoint)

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
            with self.clock.timing(experiment.activity):
                experiment.advance()
            return
        journal = self.executor.journal
        start = experiment.save()

        def pause() -> None:
            try:
                self._pause(experiment, lambda: start | nested("journal", journal.save()), journal.has_grown)
            except RunError as error:
                raise _Unwritable(str(error)) from None

        with self.clock.timing(experiment.activity), journal.keeping(saved_journal, pause):
            experiment.advance()

    def _plan_checkpoint(self, last_took: float) -> None:
        every = self.case.settings.checkpoint.every
        if every is None and is_open_mpi():
            every = max(_OPEN_MPI_CHECKPOINT_SECONDS, _CHECKPOINT_RARITY * last_took) if last_took else 0.0
        elif every is None:
            every = max(_CHECKPOINT_SECONDS, _CHECKPOINT_RARITY * last_took)
        self.due = time.monotonic() + every

    def _pause(self, experiment: Experiment, save: Callable[[], dict[str, Any]], has_gained: bool = True) -> None:
        """Show progress, and stop or write a checkpoint if it is time to.

        The wall time waits for some gain, or a job that requeues itself might never end.
        """
        self._tell_notices()
        doing = "now solving the known equation, to compare" if experiment.activity == "reference" else ""
        self.context.observer.progress(experiment.progress, ", ".join(filter(None, [self.case.name, doing])))
        reason = self.context.stop_reason(self.case) if has_gained else self.context.interrupts.reason
        stop, due = self.executor.add(np.array([bool(reason), time.monotonic() >= self.due], np.int64))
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
            lasting = to_json(session.notices)  # later ones judge the finished run, and an extension judges anew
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
            record.attrs |= _in_words(session.notices, record) | {"lasting_notices": lasting}
            record.attrs |= {"message": message} if message else {}
            if "time" in record:
                record.attrs["saves_fixed"] = min(
                    record["time"].size - (status == COMPLETE), len(session.settings.times)
                )
            with self.clock.timing("checkpoint"):
                write_record(self.path, record)

        try:
            self.executor.lead(write)
        finally:
            self._tell_notices()

    def _tell_notices(self) -> None:
        for each in self.session.notices[self.told :]:
            self.context.observer.notice(each, self.case.name)
        self.told = len(self.session.notices)

    @contextmanager
    def _watching_numba(self) -> Iterator[None]:
        if self.case.settings.kind in ("stability", "signal", "spectrum") and not self.case.settings.times:
            yield
            return
        from chemcli.compiled.jit import watching_compiler

        with watching_compiler(self.clock.note_compiling, self.context.observer.compiling):
            yield


def _in_words(notices: list[Notice], record: Record) -> dict[str, str]:
    attrs = as_attributes(notices)
    if "method" in record.attrs and "reason" in record:
        attrs["method_reason"] = "\n".join(explain(record["reason"]))
    return attrs
