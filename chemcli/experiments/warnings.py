"""Doubts that several kinds share about a finished run."""

from __future__ import annotations

import numpy as np

from chemcli.arrays import Array
from chemcli.problem.checks import steepness_warning
from chemcli.problem.field import Field
from chemcli.problem.problem import Problem
from chemcli.problem.resolving import sees_signal
from chemcli.results.record import Record


def mesh_doubts(problem: Problem, cells: int) -> list[str]:
    if sees_signal(problem, cells):
        return []
    return ["The signal has features narrower than the cells, which may have been missed. Raise mesh.n."]


def reference_doubts(problem: Problem, record: Record) -> list[str]:
    """Where an exact equation shows the run's estimate of its own error to be too small."""
    found = []
    if "error" in record and problem.limit.is_exact:
        blur = record.variables["reference"].attrs.get("accuracy", 0.0)
        if np.any(record["error"] - 2 * blur > np.maximum(record["error_estimate"], problem.settings.tolerance) * 1.5):
            remedy = "Believe the reference, and lower the tolerance or use kind: direct"
            found.append(f"The error against the reference is past both the tolerance and the estimate. {remedy}.")
    return found


def field_warnings(problem: Problem, x: Array, signal: Array, density: Array) -> list[str | None]:
    """What can only be seen of a field once the cells have shaped it."""
    assert problem.field is not None
    slope = np.gradient(signal, x, axis=-1)
    field = Field(problem.field, np.full(x.size, problem.mesh.dx), np.diff(x))
    found = [steepness_warning(problem, np.maximum(signal, 0), slope, field.rate(signal, density))]
    if problem.model.limit is not None and np.abs(slope).max() > problem.limit.steepest_slope:
        found.append("The cells steepened the signal past |S′| = 1. Their turning rates were held between 0 and 2.")
    return found
