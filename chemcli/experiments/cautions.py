"""Notices that several kinds share about a finished run."""

from __future__ import annotations

import numpy as np

from chemcli.arrays import Array
from chemcli.diagnostics.notices import TOLERANCE_NOT_MET, Code, Notice, notice
from chemcli.experiments.base import Session
from chemcli.macro.field import Field
from chemcli.problem.problem import Problem
from chemcli.problem.resolving import sees_signal
from chemcli.problem.validity import limit_notices
from chemcli.storage.record import Record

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


def put_verdict(session: Session, record: Record) -> None:
    """`tolerance_met`, from the notices so far, and from an exact equation if that shows a larger error."""
    problem = session.problem
    if "error" in record and problem.limit.is_exact:
        least_error = record["error"] - 2 * record.variables["reference"].attrs.get("accuracy", 0.0)
        if np.any(least_error > np.maximum(record["error_estimate"], problem.settings.tolerance) * _CONTRADICTION):
            session.warn(Code.ESTIMATE_CONTRADICTED)
    record.put("tolerance_met", "", np.int8(not session.has(TOLERANCE_NOT_MET)))
