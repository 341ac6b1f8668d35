"""The drift and the diffusivity that teeth would measure, from the kinetic equation. They are reported, and never used.

In an endless, uniform gradient along x the unknowns q of one point obey q′ = A q. With V for the velocity along an
axis, and ⟨⟩ for the sum over all cells,

    A q = 0,  ⟨q⟩ = 1,  v = ⟨V q⟩;        A χ = −(V − v) q,  ⟨χ⟩ = 0,  D = ⟨V χ⟩.

The second is the cell problem of homogenization theory. Both are solved at a few gradients, and interpolated.
"""

from __future__ import annotations

from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
from scipy import sparse
from scipy.interpolate import make_interp_spline
from scipy.sparse.linalg import splu

from chemcli.arrays import TINY, Array
from chemcli.kinetic.equation import KineticEquation
from chemcli.kinetic.headings import headings_for
from chemcli.kinetic.levels import Direction
from chemcli.kinetic.local_rules import LocalRules
from chemcli.kinetic.states import CENTRAL
from chemcli.macro.box.meshes import Meshes
from chemcli.micro.kernel_model import FlightModel

_FIRST_KNOTS = np.linspace(0, 1, 5) ** 2  # of the strongest gradient. They crowd at weak ones, as the drift saturates
_MOST_ROUNDS = 4  # of adding knots
_CONCENTRATIONS = 7  # for a model whose rules may depend on it
_AGREEMENT = 0.03  # between two levels of closure
_SAME = 1e-3  # relative
_SPEEDS = 3  # classes, at the poorer level
_SMALL = 0.1  # of a coefficient's largest value, below which that agreement is no longer relative
_DAMPING = 1e-12  # of every mode. Flicks and reversals alone keep some forever, and A would be singular
_NUDGE = 1e-6  # relative


class UniformGradient:
    """At one sensed concentration."""

    def __init__(self, equation: KineticEquation, cell: FlightModel, sensed: float, damping: float) -> None:
        dimension = equation.habitat.box.dimension
        turning = equation.turning
        self.equation = equation
        self.senses_slope = cell.model.senses_slope
        self.rules = LocalRules(equation, cell, np.array([sensed]))
        self.headings = headings_for(dimension, equation.level.degree, (0, 1)[:dimension])
        self.size = self.headings.degrees.size * turning.slots
        bands = self.rules.bands[self.headings.degrees].reshape(self.size, -1)
        bands[:, turning.bandwidth] -= damping
        row, diagonal = np.nonzero(bands)
        self.local = sparse.coo_array(
            (bands[row, diagonal], (row, row + diagonal - turning.bandwidth)), [self.size] * 2
        )
        shift = equation.nodes.shifts(-_gains(cell, np.array([sensed]))[:, 0])[CENTRAL]
        shift = np.kron(shift, np.eye(turning.phases)) * turning.swims
        self.shifting = sparse.kron(self.headings.streaming[0], shift, "coo")

    def _steering(self, slope: float) -> Any:
        turning = self.equation.turning
        products = self.headings.times(self.rules.excess(slope * self.headings.points[:1])[:, 0])  # by node
        entries = np.einsum("nij,ipq->inpjq", products, turning.turns[self.headings.degrees])
        target, node, to_phase, source, from_phase = np.nonzero(entries)
        rows = target * turning.slots + node * turning.phases + to_phase
        columns = source * turning.slots + node * turning.phases + from_phase
        return sparse.coo_array((entries[entries != 0], (rows, columns)), self.local.shape)

    def coefficients(self, slope: float) -> Array:
        """The drift, and the diffusivities along the gradient and across it: the means over the classes of speed."""
        by_speed = [self._at_speed(slope, speed) for speed in self.equation.speeds]
        return np.asarray(self.equation.shares @ by_speed)

    def _at_speed(self, slope: float, speed: float) -> list[float]:
        slots = self.equation.turning.slots
        terms = [self.local, self.shifting * (speed * slope), *([self._steering(slope)] if self.senses_slope else [])]
        # The equations of the first mode add up to zero. So adding ⟨⟩ to one of them leaves them all, and sets ⟨⟩.
        terms.append(sparse.coo_array((np.ones(slots), (np.zeros(slots, int), np.arange(slots))), self.local.shape))
        rows, columns, entries = (
            np.concatenate(each) for each in zip(*((t.row, t.col, t.data) for t in terms), strict=True)
        )
        solve = splu(sparse.csc_matrix((entries, (rows, columns)), self.local.shape)).solve

        def moved(axis: int, unknowns: Array) -> Array:
            by_mode = unknowns.reshape(-1, slots) * self.equation.turning.swims
            return np.asarray(speed * self.headings.streaming[axis] @ by_mode).ravel()

        steady = solve(np.eye(1, self.size)[0])
        drift = moved(0, steady)[:slots].sum()
        along = moved(0, solve(drift * steady - moved(0, steady)))[:slots].sum()
        across = moved(1, solve(-moved(1, steady)))[:slots].sum() if self.headings.dimension > 1 else along
        return [drift, along, across]


def _gains(cell: FlightModel, sensed: Array) -> Array:
    """The change of the adapted state with the sensed concentration: a row for each variable."""
    nudge = _NUDGE * np.maximum(np.abs(sensed), _NUDGE if cell.model.senses_level else 1)
    return np.asarray((cell.adapted(sensed + nudge) - cell.adapted(sensed)) / nudge)


def _sensitivity(cell: FlightModel, sensed: Array) -> Array:
    """Times the slope it is a gradient's *strength*, on which most cells' response depends alone."""
    size = np.linalg.norm(_gains(cell, sensed), axis=0)
    return size if size.all() else np.ones(sensed.size)


def _by_strength(equations: list[KineticEquation], cell: FlightModel, sensed: float, strengths: Array) -> Array:
    """A row for each strength, from a spline through the richer equation's solutions.

    The poorer one checks it between the knots. Where they differ, knots are added; and where they still do, it is NaN.
    """
    poorer = UniformGradient(equations[0], cell, sensed, 2 * _DAMPING)  # so that they differ where it matters
    richer = UniformGradient(equations[1], cell, sensed, _DAMPING)
    sensitivity = float(_sensitivity(cell, np.array([sensed]))[0])
    known = cache(lambda strength: richer.coefficients(strength / sensitivity))
    check = cache(lambda strength: poorer.coefficients(strength / sensitivity))
    knots = _FIRST_KNOTS * max(strengths.max(), _NUDGE)
    for _ in range(_MOST_ROUNDS):
        table = np.array([known(each) for each in knots])
        spline = make_interp_spline(knots, table)
        middles = (knots[1:] + knots[:-1]) / 2
        allowed = _AGREEMENT * (np.abs(spline(middles)) + _SMALL * np.abs(table).max(axis=0))
        differs = (np.abs(spline(middles) - [check(each) for each in middles]) > allowed).any(axis=1)
        is_doubtful = differs[np.searchsorted(knots[1:-1], strengths)]
        if not is_doubtful.any():
            break
        knots = np.union1d(knots, middles[differs])
    return np.where(is_doubtful[:, None], np.nan, spline(strengths))


def _is_scale_free(equation: KineticEquation, cell: FlightModel, known: Array, strength: float) -> bool:
    """Whether this strength has the same effect at all these concentrations, as it has on a logarithmic sensor."""
    slopes = strength / _sensitivity(cell, known)
    gradients = (UniformGradient(equation, cell, each, _DAMPING) for each in known)
    found = np.array([each.coefficients(slope) for each, slope in zip(gradients, slopes, strict=True)])
    return bool(np.allclose(found, found[0], _SAME, 0))


def _interpolated(equation: KineticEquation, cell: FlightModel, sensed: Array, slopes: Array) -> Array:
    """A row of the three coefficients for each place."""
    poorer = richer = replace(equation.level, speeds=_SPEEDS)
    for direction in (Direction.HEADINGS, Direction.STATE_SPACING, Direction.STATE_RANGE, Direction.SPEEDS):
        richer = richer.enriched(direction)
    equations = [equation.at(poorer), equation.at(richer)]
    strengths = slopes * _sensitivity(cell, sensed)
    known = np.unique(np.quantile(sensed, np.linspace(0, 1, _CONCENTRATIONS)))
    if not cell.model.senses_level or _is_scale_free(equations[0], cell, known, strengths.max()):
        known = known[:1]
    by_concentration = np.array([_by_strength(equations, cell, each, strengths) for each in known])
    if known.size == 1:
        return np.asarray(by_concentration[0])
    weights = make_interp_spline(known, np.eye(known.size), min(3, known.size - 1))(sensed)
    return np.asarray(np.einsum("pk,kpc->pc", weights, by_concentration))


def transport_on_bins(meshes: Meshes, equation: KineticEquation, cell: FlightModel) -> Array:
    """The rows of v and then of D, in a fixed signal without flow."""
    sampled = meshes.sampled(0)
    sensed = sampled.sensed(0.0)
    gradients = sampled.slopes(sensed)
    slopes = np.linalg.norm(gradients, axis=1)
    drift, along, across = _interpolated(equation, cell, sampled.mesh.at_faces(sensed), slopes).T
    uphill = gradients / np.maximum(slopes, TINY)[:, None]
    projection = uphill[:, :, None] * uphill[:, None]
    tensor = (along - across)[:, None, None] * projection + across[:, None, None] * np.eye(uphill.shape[1])
    return meshes.transport_on_config(0, drift[:, None] * uphill, tensor)
