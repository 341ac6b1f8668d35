"""Notices that several kinds share about a finished run."""

from __future__ import annotations

import numpy as np

from chemcli.arrays import Array
from chemcli.diagnostics.estimates import PARTS, Reason
from chemcli.diagnostics.notices import TOLERANCE_NOT_MET, Code, Notice, notice
from chemcli.experiments.base import Session
from chemcli.macro.field import Field
from chemcli.problem.problem import Problem
from chemcli.problem.resolving import sees_signal
from chemcli.problem.validity import limit_notices
from chemcli.storage.record import Record

_MISSED_BY = {"noise": Code.MISSED_BY_NOISE, "closure": Code.MISSED_BY_CLOSURE}
_CONTRADICTION = 1.5  # times both the estimate and the tolerance


def mesh_notices(problem: Problem, cells: int) -> list[Notice]:
    return [] if sees_signal(problem, cells) else [notice(Code.SIGNAL_UNSEEN)]


def field_notices(problem: Problem, x: Array, signal: Array, density: Array) -> list[Notice]:
    """What can only be seen of a field once the cells have shaped it."""
    assert problem.field is not None
    slope = np.gradient(signal, x, axis=-1)
    field = Field(problem.field, np.full(x.size, problem.mesh.dx), np.diff(x))
    found = limit_notices(problem, np.maximum(signal, 0), slope, field.rate(signal, density))
    if problem.model.limit is not None and np.abs(slope).max() > problem.limit.steepest_slope:
        found.append(notice(Code.SLOPE_SATURATED))
    return found


def missed_notices(record: Record, tolerance: float) -> list[Notice]:
    """For the default scheme: the worst save, if it is past the tolerance, and the largest part of its error."""
    errors = record["error_estimate"]
    if "error_signal" in record:
        errors = np.fmax(errors, record["error_signal"])
    worst = int(errors.argmax())
    if errors[worst] <= tolerance:
        return []
    if not record["density"][worst].any():
        return [notice(Code.NO_WALKER_LEFT, time=record["time"][worst])]
    part = max(PARTS, key=lambda name: record[f"error_{name}"][worst])
    if errors[worst] > record["error_estimate"][worst]:
        part = "in the signal"
    code = Code.MISSED_WITHIN_BUDGET
    if record["reason"][worst] == Reason.ASKED_FOR_COARSE:
        code = _MISSED_BY.get(part, Code.MISSED_BY_DISCRETIZATION)
    return [notice(code, time=record["time"][worst], error=errors[worst], part=part)]


def put_verdict(session: Session, record: Record) -> None:
    """`tolerance_met`, from the notices so far, and from an exact equation if that shows a larger error."""
    problem = session.problem
    if "error" in record and problem.limit.is_exact:
        least_error = record["error"] - 2 * record.variables["reference"].attrs.get("accuracy", 0.0)
        if np.any(least_error > np.maximum(record["error_estimate"], problem.settings.tolerance) * _CONTRADICTION):
            session.warn(Code.ESTIMATE_CONTRADICTED)
    record.put("tolerance_met", "", np.int8(not session.has(TOLERANCE_NOT_MET)))
