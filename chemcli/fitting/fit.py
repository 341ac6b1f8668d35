"""One fit into one file. While it is unfinished, that file is also its checkpoint."""

from __future__ import annotations

import hashlib
import json
import os
import time
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from chemcli.compiled.jit import watching_compiler
from chemcli.config import keys
from chemcli.config.cases import Case, input_files
from chemcli.config.scaling import scales_of
from chemcli.config.settings import AXES
from chemcli.config.study import Study, study_values
from chemcli.config.writing import dump_yaml, plain, unquoted
from chemcli.diagnostics.notices import ONLY_ABOUT_GAINS
from chemcli.diagnostics.wording import as_attributes
from chemcli.errors import ChemcliError, InputError, RunError, Stopped
from chemcli.execution.context import Context
from chemcli.execution.provenance import changed_keys, identity, stored_settings, with_stored_seed
from chemcli.execution.validation import validate_study
from chemcli.fitting.profiles import Profiles
from chemcli.fitting.search import REPLICAS, Optimum, search
from chemcli.fitting.simulator import Simulator
from chemcli.fitting.uncertainty import Assessment, assess
from chemcli.fitting.unknowns import SCALE, Unknown, with_values
from chemcli.storage.marks import FITTED_HEADER
from chemcli.storage.record import COMPLETE, FAILED, RUNNING, STOPPED, Record
from chemcli.storage.storage import read_record, write_record

_KINDS = ("coarse", "direct", "pde", "steady")
_CHECKPOINT_SECONDS = 30.0
_USUAL_ROUGH_ROUNDS = 5  # for the progress bar


def case_to_fit(study: Study) -> Case:
    if not study.is_single:
        raise InputError(
            "holds several cases, but a fit takes one; remove cases, sweep and replicas", place=study.source
        )
    ((case, _),) = validate_study(study)
    if case.settings.kind not in _KINDS:
        message = f"is {case.settings.kind}, which gives no profile to fit; use one of: {', '.join(_KINDS)}"
        raise InputError(message, "kind", case.places.get("kind", study.source))
    return case


class _Unwritable(ChemcliError):
    """A checkpoint failed. That must not pass for a run that failed, which the search would only step back from."""


@dataclass
class Fit:
    case: Case
    unknowns: Sequence[Unknown]
    profiles: Profiles
    path: Path
    context: Context
    sources: str = "[]"  # as the result stores them

    def execute(self) -> Record:
        """Raises Stopped or RunError once the file says so too."""
        stored = read_record(self.path, checkpoint=True) if self.context.resume and self.path.exists() else None
        if stored:
            self._require_same(stored)
        self.simulate = Simulator(self.case.settings, self.unknowns, self.profiles, self.context.executor, self._pause)
        if stored and stored.checkpoint:
            self.simulate.restore(stored.checkpoint)
        self.runs_at_first = len(self.simulate.runs)
        self.started = self.written = time.monotonic()
        self.seconds_before = stored.attrs["seconds_fit"] if stored else 0.0
        try:
            with watching_compiler(lambda *_: None, self.context.observer.compiling):
                found = search(self.simulate)
        except RunError as error:
            self._write(Record({"message": str(error)}), FAILED)
            raise RunError(f"{self.path}: {error}") from None
        return self._write(self._described(found, assess(self.simulate, found)), COMPLETE)

    @property
    def _identity(self) -> dict[str, Any]:
        profiles = self.profiles
        numbers = (profiles.time, profiles.position, profiles.density, profiles.error, np.array(str(profiles.are_bins)))
        digest = hashlib.sha256(b"".join(each.tobytes() for each in numbers if each is not None)).hexdigest()
        fitted = json.dumps({each.key: each.unit for each in self.unknowns})
        return identity(self.case) | {"kind": "fit", "fitted_keys": fitted, "data_digest": digest}

    def _require_same(self, stored: Record) -> None:
        remedy = "restore that, or start afresh with --force or another -o"
        if stored.attrs["kind"] != "fit":
            raise InputError("holds a run, and not a fit; choose another -o", place=str(self.path))
        before = stored_settings(stored.attrs, self.path)
        self.case = with_stored_seed(self.case, before)
        now = self._identity
        named = {"fitted_keys": "--vary", "data_digest": "the data", "inputs": "a file that the config names"}
        changed = [name for key, name in named.items() if stored.attrs[key] != now[key]]
        if changed := changed + changed_keys(before, self.case.settings):
            raise InputError(f"was fitted before {', '.join(changed)} changed; {remedy}", place=str(self.path))

    def _pause(self) -> None:
        """The wall time waits for one more run, or a job that requeues itself might never end."""
        runs = len(self.simulate.runs)
        unknowns = len(self.unknowns)
        usual = _USUAL_ROUGH_ROUNDS * (unknowns + 1) + 2 * unknowns + 1 + REPLICAS
        expected = max(usual, runs + REPLICAS)
        self.context.observer.progress(runs / expected, f"run {runs + 1} of about {expected}")
        reason = self.context.stop_reason(self.case) if runs > self.runs_at_first else self.context.interrupts.reason
        every = self.case.settings.checkpoint.every
        is_due = time.monotonic() - self.written >= (_CHECKPOINT_SECONDS if every is None else every)
        if reason or is_due:
            try:
                self._write(Record(), STOPPED if reason else RUNNING)
            except RunError as error:
                raise _Unwritable(str(error)) from None
        if reason:
            raise Stopped(f"Stopped by {reason} after {runs} runs. Continue {self.path} with --resume.")

    def _write(self, record: Record, status: str) -> Record:
        memo = self.context.executor.memo
        record.attrs |= self._identity | {
            "status": status,
            "sources": self.sources,
            "tables": self.profiles.words,
            "runs": len(self.simulate.runs),
        }
        record.attrs |= {"bursts": memo.asked, "bursts_reused": memo.reused}
        record.attrs["seconds_fit"] = self.seconds_before + time.monotonic() - self.started
        kept = self.simulate.save() if self.simulate.runs and status != FAILED else {}
        is_small = sum(each.nbytes for each in kept.values()) <= self.case.settings.checkpoint.keep_mb * 1e6
        record.checkpoint = kept if is_small or status != COMPLETE else {}
        write_record(self.path, record)
        self.written = time.monotonic()
        return record

    def _described(self, found: Optimum, verdict: Assessment) -> Record:
        scales = scales_of(self.case.settings)
        of_runs = self.simulate.notices_at(found.replicas_at, replica=1)
        notices = verdict.notices + [each for each in of_runs if each.code not in ONLY_ABOUT_GAINS]
        for each in notices:
            self.context.observer.notice(each)
        record = Record(as_attributes(notices))
        for name, column in zip(("value", "low", "high"), np.transpose(verdict.intervals), strict=True):
            record.put(f"fitted_{name}", "key", column)
        record.put("determined", "key", np.array(verdict.is_determined, np.int8))
        record.put("simulation_share", "key", verdict.simulation_share)
        record.put("correlation", "key other_key", verdict.correlation)
        record.put("chi_square", "", verdict.residuals.chi_square)
        record.put("degrees_of_freedom", "", verdict.residuals.freedom)
        record.put("model_fits", "", np.int8(verdict.fits))
        if self.case.settings.kind != "steady":
            record.put("data_time", "row", self.profiles.time, units=scales.time_unit)
        for axis, column in zip(AXES, self.profiles.position.T, strict=False):
            record.put(f"data_{axis}", "row", column, units=scales.length_unit)
        record.put("data_density", "row", self.profiles.density)
        record.put("data_error", "row", verdict.residuals.scatter if self.profiles.error is None else found.sigma)
        record.put("fitted_density", "row", found.density)
        return record


def fitted_config(study: Study, case: Case, unknowns: Sequence[Unknown], record: Record, folder: Path) -> str:
    """The user's own keys with the fitted values, and with its files as they are found from `folder`."""
    values = [float(f"{value:.6g}") for value in record["fitted_value"]]
    settings = with_values(case.settings, unknowns, values)
    changed = [each.key for each in unknowns if each.key != SCALE]
    for key, path in input_files(settings).items():
        settings = keys.replace(settings, key, os.path.relpath(os.path.realpath(path), os.path.realpath(folder)))
        changed.append(key)
    tree = unquoted(study_values(study))
    for key in changed:
        *sections, name = ["initial"] if key.startswith("initial.") else key.split(".", 2)
        branch = tree
        for section in sections:
            branch = branch.setdefault(section, {})
        branch[name] = plain(keys.get(settings, ".".join([*sections, name])))
    lines = [f"{FITTED_HEADER}, with these 95% intervals:"]
    for unknown, low, high in zip(unknowns, record["fitted_low"], record["fitted_high"], strict=True):
        lines.append(f"#   {unknown.key}: {low:.4g} to {high:.4g} {unknown.unit}".rstrip())
    lines += [f"# {' '.join(warning.split())}" for warning in record.warnings]
    return "\n".join([*lines, dump_yaml(tree)])
