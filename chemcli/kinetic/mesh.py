"""Derivatives in space, for unknowns that all lie at the centres of control volumes.

The divergence along an axis is Gauss's, with the mean of both sides at each face, so mass is conserved. The gradient is
its negative transpose, so swimming adds no energy. Between whole cells a face takes (−1, 7, 7, −1)/12 of the four in
its row, which is of fourth order. Such central differences have no numerical diffusion, and so keep the diffusion limit
on a mesh far coarser than a run. They cannot see a checkerboard, which a sixth difference damps.

What a volume's open faces leave of a closed surface is wall. A sliver at a wall is merged with a neighbour, or it would
set the time step. Each absorbing side has one more volume, which collects what leaves by it.
"""

from __future__ import annotations

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from chemcli.arrays import TINY, Array
from chemcli.domain.control_volumes import OUTSIDE, ControlVolumes
from chemcli.domain.grid import nearest_wet
from chemcli.domain.shells import Shells
from chemcli.kinetic.tiles import Diagonals, Tiles

_SLIVER = 0.5  # of a cell
_MERGING_ROUNDS = 3
_ROUNDING = 1e-6
_POWER_ITERATIONS = 6
_ROW_SUM_EXCESS = 1.5 / 1.372  # the sum of the fourth-order stencil's sizes, over its largest wave number


class Walls(NamedTuple):
    volumes: Array
    normals: Array  # outward: a row for each
    sizes: Array  # the area, over the volume


def _merged_slivers(mesh: ControlVolumes) -> Array:
    """For each control volume, the one that takes it in."""
    host = np.arange(mesh.size)
    inner = ~mesh.is_wall
    guest = np.concatenate([mesh.faces.below[inner], mesh.faces.above[inner]])
    neighbour = np.roll(guest, guest.size // 2)
    widest_last = np.argsort(np.tile(mesh.faces.area[inner], 2), kind="stable")
    guest, neighbour = guest[widest_last], neighbour[widest_last]
    is_placed = mesh.volumes >= _SLIVER * mesh.widths.prod(axis=1)
    for _ in range(_MERGING_ROUNDS):
        joins = ~is_placed[guest] & is_placed[neighbour]
        host[guest[joins]] = host[neighbour[joins]]
        is_placed[guest[joins]] = True
    return host


class KineticMesh:
    def __init__(self, mesh: ControlVolumes, has_oblique_walls: bool) -> None:
        """Without `has_oblique_walls`, every wall is square to an axis, as those of an image's pixels are."""
        self.control_volumes = mesh
        self.has_oblique_walls = has_oblique_walls
        self.is_round = isinstance(mesh, Shells)
        self.axes = tuple(axis for axis, cells in enumerate(mesh.box.shape) if cells > 1)
        self.widths = mesh.box.widths[list(self.axes)]  # the narrowest
        _, self.owner = np.unique(np.arange(mesh.size) if self.is_round else _merged_slivers(mesh), return_inverse=True)
        self.volumes = np.bincount(self.owner, mesh.volumes)
        self.size = self.volumes.size
        self.collectors = 2 * mesh.box.dimension * bool(mesh.is_wall.any())
        self.all_volumes = np.append(self.volumes, np.full(self.collectors, self.volumes.max()))
        is_whole = np.abs(np.bincount(self.owner, mesh.volumes / mesh.widths.prod(axis=1)) - 1) < _ROUNDING
        self.is_regular = self.is_round | (is_whole & (np.bincount(self.owner) == 1))

        faces = mesh.faces
        collector = self.size + 2 * faces.axis + (faces.sign > 0)
        above = np.where(mesh.is_wall, collector, self.owner[faces.above])
        self.open = np.flatnonzero(self.owner[faces.below] != above)  # among the faces of the control volumes
        self.below = self.owner[faces.below[self.open]]
        self.above = above[self.open]
        self.face_axes = faces.axis[self.open]
        self.areas = faces.area[self.open] * faces.sign[self.open]
        self.depths = mesh.depths[self.open]
        self.absorbs = self.above >= self.size
        self.is_regular_face = self.is_regular[self.below] & np.pad(self.is_regular, (0, self.collectors))[self.above]
        if not self.is_round:
            self.is_regular_face &= np.abs(mesh.openness[self.open] * faces.sign[self.open] - 1) < _ROUNDING

    def gather(self, values: Array) -> Array:
        """From the control volumes."""
        if self.size == values.size:
            return values
        return np.bincount(self.owner, values * self.control_volumes.volumes) / self.volumes

    @cached_property
    def centres(self) -> tuple[Array, ...]:
        """For each axis, where the cells' values lie."""
        mesh = self.control_volumes
        return (mesh.radii, *mesh.box.centres[1:]) if isinstance(mesh, Shells) else mesh.box.centres

    @cached_property
    def nearest(self) -> Array:
        """The volume in each cell, or the nearest to a solid one. It has the shape of the box."""
        mesh = self.control_volumes
        volumes = np.full(mesh.box.shape, OUTSIDE)
        volumes.flat[mesh.cell] = self.owner
        return volumes[nearest_wet(mesh.box, volumes != OUTSIDE)] if OUTSIDE in volumes else volumes

    def _on_faces(self, below: Array | float, above: Array | float) -> Any:
        """The matrix that takes so much of each face's two sides."""
        faces = np.arange(self.below.size)
        weights = np.concatenate([below + 0.0 * faces, above + 0.0 * faces])
        index = (np.tile(faces, 2), np.concatenate([self.below, self.above]))
        return sparse.csr_array((weights, index), (faces.size, self.all_volumes.size))

    @cached_property
    def _rises(self) -> Any:
        return self._on_faces(-1.0, 1.0)

    @cached_property
    def _per_volume(self) -> Any:
        return sparse.diags_array(1 / self.all_volumes)

    def _gains(self, through_faces: Any) -> Any:
        matrix = sparse.csr_array(self._per_volume @ self._rises.T @ through_faces)
        matrix.eliminate_zeros()
        return matrix

    def _face_volumes(self, is_counted: Array) -> Any:
        return sparse.diags_array(is_counted * self.areas * self.depths)

    @cached_property
    def _second_differences(self) -> list[Any]:
        counted = (self.is_regular_face & (self.face_axes == axis) for axis in self.axes)
        return [-self._gains(self._face_volumes(each) @ self._rises) for each in counted]

    @cached_property
    def curvature(self) -> Any:
        """The second differences along all axes, over 24: a mean over a cell, less the value at its centre."""
        return sum(self._second_differences[1:], self._second_differences[0])[: self.size, : self.size] / 24

    def mean_less_centre(self, values: Array) -> Array:
        """In the control volumes."""
        return np.asarray((self.curvature @ self.gather(values))[self.owner])

    def as_means(self, at_centres: Array) -> Array:
        return np.asarray(at_centres + self.mean_less_centre(at_centres))

    def at_centres(self, means: Array) -> Array:
        return np.asarray(means - self.mean_less_centre(means))

    @cached_property
    def divergences(self) -> list[Any]:
        """Two for each axis: for what a reflecting wall turns into its negative, as a flux; and for what it keeps."""
        means = self._on_faces(np.where(self.absorbs, 1, 0.5), np.where(self.absorbs, 0, 0.5))
        found = []
        for axis, second in zip(self.axes, self._second_differences, strict=True):
            gauss = -self._gains(sparse.diags_array(self.areas * (self.face_axes == axis)) @ means)
            at_wall = np.abs(self.openings[axis]) * self.gather(self.control_volumes.widths[:, axis]) * self.is_regular
            at_wall = np.pad(at_wall * (not self.is_round), (0, self.collectors))
            found += [gauss @ (sparse.diags_array(1 + mirror * at_wall / 3) - second / 6) for mirror in (1, 0)]
        return found

    @cached_property
    def gradients(self) -> list[Any]:
        """Of what a reflecting wall keeps, and of what it negates. Both are zero beyond an absorbing wall."""
        held = sparse.diags_array(np.append(self.volumes, np.zeros(self.collectors)))
        return [sparse.csr_array(-self._per_volume @ each.T @ held) for each in self.divergences]

    @cached_property
    def _slope_matrix(self) -> Any:
        rows = [each - sparse.diags_array(each.sum(axis=1)) for each in self.gradients[::2]]
        return sparse.vstack([sparse.csr_array(each)[: self.size, : self.size] for each in rows], "csr")

    def slopes(self, values: Array) -> Array:
        """A row for each axis. At a wall, the values count as level."""
        return np.asarray(self._slope_matrix @ values).reshape(len(self.axes), self.size)

    @cached_property
    def absorbing_areas(self) -> Array:
        """For each axis, in unit volume."""
        areas = (np.abs(self.areas) * (self.absorbs & (self.face_axes == axis)) for axis in self.axes)
        return np.array([np.bincount(self.below, each, self.size) for each in areas]) / self.volumes

    def _rows_of_four(self) -> tuple[Array, Array]:
        """For each face, the regular volumes before and after its own two; or OUTSIDE."""
        regular = self.is_regular_face
        lower, upper = np.full((2, self.control_volumes.box.dimension, self.all_volumes.size), OUTSIDE)
        lower[self.face_axes[regular], self.above[regular]] = self.below[regular]
        upper[self.face_axes[regular], self.below[regular]] = self.above[regular]
        return (
            np.where(regular, lower[self.face_axes, self.below], OUTSIDE),
            np.where(regular, upper[self.face_axes, self.above], OUTSIDE),
        )

    def _picking(self, volumes: Array, weights: Array) -> Any:
        faces = np.arange(volumes.size)
        return sparse.csr_array((weights, (faces, np.maximum(volumes, 0))), self._rises.shape)

    @cached_property
    def _smoothing(self) -> Any:
        """It damps a checkerboard at up to unit rate, and in proportion to the rate of diffusion across a cell."""
        before, after = self._rows_of_four()
        is_full = 1.0 * ((before != OUTSIDE) & (after != OUTSIDE))
        third = (
            self._on_faces(3 * is_full, -3 * is_full) + self._picking(after, is_full) - self._picking(before, is_full)
        )
        narrowness = (self.widths.min() / self.depths) ** 2
        matrix = sparse.csr_array(-self._per_volume @ third.T @ self._face_volumes(narrowness) @ third)
        matrix.eliminate_zeros()
        return matrix / (64 * ((self.widths.min() / self.widths) ** 2).sum())

    def advection(self, flow: Array) -> Any:
        """−∇·(u p) for the flow at the faces of the control volumes: upwind, and of third order between whole cells."""
        flux = self.areas * flow[self.open, self.face_axes]
        flux = np.where(self.absorbs, np.maximum(flux, 0), flux)
        is_forward = flux > 0
        upwind = np.where(is_forward, *self._rows_of_four())
        is_full = upwind != OUTSIDE
        nearer = np.select([is_full, self.is_regular_face], [5 / 6, 1 / 2], 1.0)
        further = np.select([is_full, self.is_regular_face], [1 / 3, 1 / 2], 0.0)
        sides = self._on_faces(np.where(is_forward, nearer, further), np.where(is_forward, further, nearer))
        return self._gains(sparse.diags_array(flux) @ (sides - self._picking(upwind, is_full / 6)))

    @cached_property
    def openings(self) -> Array:
        """For each axis, the open area ahead of each volume less that behind it, in unit volume."""
        areas = [self.areas * (self.face_axes == axis) for axis in range(self.control_volumes.box.dimension)]
        return np.array([-(self._rises.T @ each)[: self.size] for each in areas]) / self.volumes

    @cached_property
    def walls(self) -> Walls:
        """Those that reflect. The rim of shells needs none, since the flux through it is zero already."""
        closing = np.zeros_like(self.openings) if self.is_round else -self.openings
        closing[np.abs(closing) * self.widths.min() < _ROUNDING] = 0
        is_oblique = self.has_oblique_walls & ~self.is_regular & closing.any(axis=0)
        axes, square = np.nonzero(closing * ~is_oblique)
        vectors = np.vstack([np.eye(len(closing))[axes] * closing[axes, square, None], closing.T[is_oblique]])
        sizes = np.linalg.norm(vectors, axis=1)
        return Walls(np.append(square, np.flatnonzero(is_oblique)), vectors / sizes[:, None], sizes)

    @cached_property
    def highest_wave_number(self) -> float:
        """An upper bound, from the sizes of the entries (Collatz and Wielandt)."""
        pairs = zip(self.divergences[::2], self.gradients[::2], strict=True)
        at_walls = [
            sparse.diags_array(np.append(np.abs(self.openings[axis]) / 2, [0] * self.collectors)) for axis in self.axes
        ]
        sizes = [(abs(outer), abs(inner), wall) for (outer, inner), wall in zip(pairs, at_walls, strict=True)]
        vector = np.ones(self.all_volumes.size)
        bound = np.inf
        for _ in range(_POWER_ITERATIONS):
            image = np.asarray(
                sum(outer @ (inner @ vector) + wall @ (wall @ vector) for outer, inner, wall in sizes) + TINY
            )
            bound = min(bound, float((image / vector)[: self.size].max()))
            vector = image / image.max() + _ROUNDING
        return float(np.sqrt(bound)) / _ROW_SUM_EXCESS

    @cached_property
    def tiles(self) -> Tiles:
        return Tiles(self.all_volumes.size, sum(self.divergences[1:], self.divergences[0]))

    @cached_property
    def tiled(self) -> tuple[Diagonals, Diagonals, Diagonals]:
        """The divergences, the gradients and the smoothing."""
        diagonals = self.tiles.diagonals
        return diagonals(self.divergences), diagonals(self.gradients), diagonals([self._smoothing])
