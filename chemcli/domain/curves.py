"""Smooth curves through measured values, and through the values of a field's cells."""

from __future__ import annotations

import numpy as np

from chemcli.arrays import Array
from chemcli.domain.mesh import Mesh
from chemcli.domain.profiles import Curve

_MONOTONE_BOUND = 3  # times a chord. A cubic whose end slopes are within it is monotone (Hyman)
_PEAK_BOUND = 1.5  # times the steeper chord beside a measured peak
_GHOSTS = 8  # beyond each wall. A spline forgets its end by a factor of nearly four at each knot


def through_measurements(x: Array, values: Array) -> Curve:
    """A spline whose slopes are limited where it would overshoot, so it invents no peak and no negative value.

    Slopes past Hyman's bounds give way to PCHIP's. A measured peak has looser ones, which keeps smooth data accurate.
    """
    from scipy.interpolate import CubicHermiteSpline, CubicSpline, PchipInterpolator

    slopes = CubicSpline(x, values)(x, 1)
    gaps = np.diff(x)
    chords = np.diff(values) / gaps
    before = np.concatenate([chords[:1], chords])
    after = np.concatenate([chords, chords[-1:]])

    along = np.sign(np.sign(before) + np.sign(after)) * slopes
    is_monotone = (along > 0) & (along <= _MONOTONE_BOUND * np.minimum(np.abs(before), np.abs(after)))
    # Two close, noisy rows must not set the slope for a long interval beside them.
    rises = np.abs(np.diff(values))
    steepest = np.pad(_PEAK_BOUND * np.maximum(rises[1:], rises[:-1]) / np.maximum(gaps[1:], gaps[:-1]), 1)
    is_peak = np.sign(before) * np.sign(after) < 0
    is_sound = np.where(is_peak, np.abs(slopes) <= steepest, is_monotone)
    slopes = np.where(is_sound, slopes, PchipInterpolator(x, values)(x, 1))

    if values.min() >= 0:
        slopes[:-1] = np.maximum(slopes[:-1], -_MONOTONE_BOUND * values[:-1] / gaps)
        slopes[1:] = np.minimum(slopes[1:], _MONOTONE_BOUND * values[1:] / gaps)
    return Curve(CubicHermiteSpline(x, values, slopes))


def through_cells(mesh: Mesh, values: Array) -> Curve:
    """A spline through the centres of the cells, and on through the boundary's ghost cells."""
    from scipy.interpolate import CubicSpline

    ghosts = min(_GHOSTS, mesh.n)
    edges = mesh.boundary.ghost_edges(mesh.edges, ghosts)
    return Curve(CubicSpline((edges[1:] + edges[:-1]) / 2, values[mesh.boundary.ghost_cells(mesh.n, ghosts)]))
