"""The flux F = (u + v) N − D ∇N through the faces of control volumes.

Let n be a face's normal, and d the span between the centroids on its two sides. Write F = uN + D G, with
G = wN − ∇N and w = D⁻¹v, and split Dn = κd + r. The flux through the face then has three parts.

Along d     κ (B(−P) N_below − B(P) N_above), with B(P) = P/(exp P − 1) and the Péclet number P = w·d + u·n/κ. This is
            the flux of the exact steady profile between the centroids (Scharfetter and Gummel, 1969), so a layer that
            is thinner than a cell still holds the right mass. These parts alone make an M-matrix, which implicit steps
            use.
Across d    r·G, with G fitted to the faces around. It carries the tensor's cross terms, and the skew of a cut cell.
Upwinding   At large P the first part is plain upwinding, of first order. So the share c(P) = coth(P/2)/2 − 1/P of its
            change from face to face is added, as in the complete flux of ten Thije Boonkkamp and Anthonissen (2011).
            That change is limited as Čada and Torrilhon (2009) do, which keeps the third order where N is smooth.

The whole is of second order at any P, and the first two parts vanish where the cells have settled, at G = 0.
An absorbing wall is a face with N = 0 at the distance D/(escape speed) beyond it.
"""

from __future__ import annotations

import math
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from chemcli.arrays import TINY, Array
from chemcli.compiled.jit import inlined, kernel
from chemcli.domain.control_volumes import OUTSIDE, ControlVolumes
from chemcli.macro.box.law import Transport

_NEAREST = 0.05  # cells, across a face. Slivers that are nearer would make κ huge, and r as large to undo it
_SMALL_PECLET = 1e-4  # below it, series take over from differences that would cancel
_LARGE_PECLET = 600.0  # keeps exp P finite
_ROUNDING = 1e-9
_STEEPEST = 1.6  # the limiter's constants, as published
_AT_EXTREMA = 0.5


class Links(NamedTuple):
    """For each face, and for unit area."""

    conductance: Array  # κ
    rise: Array  # w·d
    carried: Array  # u·n
    skew: Array  # r
    stretch: Array  # v·w, which a memory τ makes the share τv²/D

    def hindered(self, hindrance: Array) -> Links:
        """With v and D both less by the factor 1 + hindrance."""
        return self._replace(conductance=self.conductance / (1 + hindrance), skew=self.skew / (1 + hindrance[:, None]))


def hidden_hindrance(mesh: ControlVolumes) -> Array:
    """At least what obstacles within control volumes do to each face: they may block up to a cell's depth."""
    faces = mesh.faces
    hidden = mesh.at_faces(mesh.hidden_surfaces.T)[np.arange(faces.axis.size), faces.axis]
    return np.asarray(hidden * mesh.depths / 2)


@kernel
def _split(
    drift: Array, diffusivity: Array, axis: Array, sign: Array, spans: Array, nearest: Array, beyond: Array
) -> tuple[Array, Array, Array, Array]:
    """κ, w·d, r and v·w. `beyond` is the slowness of escape through each face, and 0 for an inner one."""
    count, dimension = drift.shape
    conductance = np.empty(count)
    rise = np.zeros(count)
    stretch = np.zeros(count)
    skew = np.empty((count, dimension))
    w = np.empty(dimension)
    upper = np.empty((dimension, dimension))
    for face in range(count):
        # Gaussian elimination, which needs no pivots as D is positive definite.
        for i in range(dimension):
            w[i] = drift[face, i]
            for j in range(dimension):
                upper[i, j] = diffusivity[face, i, j]
        for i in range(dimension):
            for below in range(i + 1, dimension):
                factor = upper[below, i] / upper[i, i]
                w[below] -= factor * w[i]
                for j in range(i, dimension):
                    upper[below, j] -= factor * upper[i, j]
        for i in range(dimension - 1, -1, -1):
            for j in range(i + 1, dimension):
                w[i] -= upper[i, j] * w[j]
            w[i] /= upper[i, i]

        normal = axis[face]
        along = diffusivity[face, normal, normal]
        extension = along * beyond[face]
        conductance[face] = along / max(abs(spans[face, normal]) + extension, nearest[normal])
        for i in range(dimension):
            span = spans[face, i] + (sign[face] * extension if i == normal else 0.0)
            rise[face] += w[i] * span
            stretch[face] += w[i] * drift[face, i]
            skew[face, i] = sign[face] * diffusivity[face, i, normal] - conductance[face] * span
    return conductance, rise, skew, stretch


def links(mesh: ControlVolumes, transport: Transport, flow: Array, escape_speed: float = math.inf) -> Links:
    """`transport` and `flow` are at the faces."""
    faces = mesh.faces
    beyond = mesh.is_wall / escape_speed
    nearest = _NEAREST * mesh.box.widths
    drift, diffusivity = map(np.ascontiguousarray, transport)
    conductance, rise, skew, stretch = _split(drift, diffusivity, faces.axis, faces.sign, mesh.spans, nearest, beyond)
    skew[mesh.touches_a_sliver] = 0  # it is taken explicitly, and so could outweigh all that a sliver holds
    carried = faces.sign * flow[np.arange(faces.axis.size), faces.axis]
    return Links(conductance, rise, carried, skew, stretch)


class _TwoPoint(NamedTuple):
    """The rates at which each face passes on the density below it and above it, and c(P)."""

    forward: Array
    backward: Array
    share: Array

    @classmethod
    def of(cls, conductance: Array | float, velocity: Array) -> _TwoPoint:
        peclet = np.maximum(np.abs(velocity) / conductance, TINY)
        bounded = np.minimum(peclet, _LARGE_PECLET)
        bernoulli = bounded / np.expm1(bounded)  # B(|P|). The other of the pair is B(−|P|) = B(|P|) + |P|
        against = conductance * bernoulli
        share = np.where(peclet > _SMALL_PECLET, 0.5 - (1 - bernoulli) / peclet, peclet / 12)
        return cls(against + np.maximum(velocity, 0), against + np.maximum(-velocity, 0), share)


@inlined
def _limited(upwind: float, downwind: float) -> float:
    """Of two changes, the mix (upwind + 2 downwind)/3 where they are alike, and less where they are not."""
    sign = math.copysign(1.0, downwind)
    upwind *= sign
    downwind *= sign
    third_order = (upwind + 2 * downwind) / 3
    monotone = min(2 * upwind, third_order, _STEEPEST * downwind)
    return sign * max(0.0, min(third_order, max(-_AT_EXTREMA * upwind, monotone)))


@kernel
def _along_spans(density: Array, line: Array, forward: Array, backward: Array, share: Array) -> Array:
    """`line` has the four control volumes in a row about each face. `density` ends in a 0, which OUTSIDE picks."""
    flux = np.empty(len(line))
    for face in range(len(line)):
        before, below, above, after = line[face, 0], line[face, 1], line[face, 2], line[face, 3]
        here = forward[face] * density[below] - backward[face] * density[above]
        behind = here - (forward[face] * density[before] - backward[face] * density[below])
        ahead = forward[face] * density[above] - backward[face] * density[after] - here
        # With no volume upwind nothing is added, and with none downwind the upwind change must do.
        if forward[face] > backward[face]:
            change = 0.0 if before == OUTSIDE else behind if after == OUTSIDE else _limited(behind, ahead)
        else:
            change = 0.0 if after == OUTSIDE else -ahead if before == OUTSIDE else -_limited(ahead, behind)
        flux[face] = here + share[face] * change
    return flux


@kernel
def _across_spans(line: Array, skew: Array, vectors: Array) -> Array:
    flux = np.zeros(len(line))
    for face in range(len(line)):
        below, above = line[face, 1], line[face, 2]
        for i in range(skew.shape[1] if above != OUTSIDE else 0):
            flux[face] += skew[face, i] * (vectors[below, i] + vectors[above, i]) / 2
    return flux


class Fluxes:
    def __init__(self, mesh: ControlVolumes, links: Links) -> None:
        self.mesh = mesh
        self.links = links
        self.velocity = links.conductance * links.rise + links.carried
        self.two_point = _TwoPoint.of(links.conductance, self.velocity)
        diffusivity = links.conductance.max(initial=0) * mesh.box.widths.min()
        is_skewed = np.abs(links.skew).max(initial=0) > _ROUNDING * diffusivity
        self._of_gradient = _TwoPoint.of(1.0, links.rise) if is_skewed else None  # gives G·d

    def of(self, density: Array) -> Array:
        """Through each whole face."""
        mesh = self.mesh
        padded = np.append(density, 0.0)
        flux = _along_spans(padded, mesh.lines, *self.two_point)
        if self._of_gradient is not None:
            vectors = mesh.vectors(_along_spans(padded, mesh.lines, *self._of_gradient))
            flux += _across_spans(mesh.lines, self.links.skew, vectors)
        return np.asarray(flux * mesh.faces.area)

    def held_still(self, density: Array, memory: Array) -> Fluxes:
        """With a diffusivity that gains τv², as far as the density's slope holds the drift in balance."""
        links = self.links
        slope = self.mesh.rises(np.log(np.maximum(density, TINY)))
        peclet = self.velocity / links.conductance
        balance = np.clip(slope * peclet / (peclet**2 + TINY), 0, 1)
        gain = 1 + np.minimum(memory * links.stretch, 1) * balance
        return Fluxes(self.mesh, links._replace(conductance=links.conductance * gain, rise=links.rise / gain))

    @cached_property
    def outflow_rates(self) -> Array:
        """The diagonal of `matrix`."""
        faces = self.mesh.faces
        forward, backward = (faces.area * rate * (faces.below != faces.above) for rate in self.two_point[:2])
        size = self.mesh.size
        return np.bincount(faces.below, forward, size) + np.bincount(faces.above + 1, backward, size + 1)[1:]

    def matrix(self, diagonal: Array, factor: float) -> Any:
        """diag(`diagonal`) + factor × K, where K N is each volume's net outflow by the part along d."""
        faces = self.mesh.faces
        linked, order, columns, starts = self.mesh.sparsity
        forward, backward = ((faces.area * rate)[linked] for rate in self.two_point[:2])
        entries = np.concatenate([diagonal + factor * self.outflow_rates, -factor * backward, -factor * forward])
        matrix = sparse.csr_matrix((entries[order], columns.copy(), starts.copy()), (self.mesh.size,) * 2)
        matrix.sum_duplicates()  # along a periodic axis of two cells
        return matrix
