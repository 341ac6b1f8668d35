"""Control volumes for the fluid in a box: cut cells, in any dimension.

A control volume is a connected body of fluid within one cell. A cell that a thin wall divides so has two, and nothing
leaks through that wall. Pillars are left out: they are far smaller than cells, and act through the transport law.
The cells may be graded, but the methods that read values into another box need equal ones.
"""

from __future__ import annotations

from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from chemcli.arrays import TINY, Array
from chemcli.domain.box import Box, averaged
from chemcli.domain.grid import Grid, nearest_wet
from chemcli.domain.pieces import Indices, Pieces
from chemcli.domain.voxels import Voxels

OUTSIDE = -1  # in place of a control volume: beyond an absorbing wall, or in the solid
_SLIVER = 0.1  # of a cell
_THIN_SLIVER = 0.02
_ROUNDING = 1e-6
_RIDGE = 1e-6  # makes a gradient vanish along any direction in which a volume has no neighbour


class Faces(NamedTuple):
    """The open ones. Those in an absorbing wall have the fluid `below` and OUTSIDE `above`."""

    below: Array
    above: Array
    axis: Array
    sign: Array  # of the normal, which points from below to above
    area: Array
    centre: Array  # a row for each face
    laps: Array  # 1 for a face in a periodic wall


class Samples(NamedTuple):
    """Points of a quadrature rule."""

    points: Array  # a row for each
    owner: Array  # its control volume
    weight: Array


def _joined(parts: list[Faces]) -> Faces:
    return Faces(*(np.concatenate(column) for column in zip(*parts, strict=True)))


def _mean_by(labels: Array, weights: Array, points: Array) -> tuple[Array, Array]:
    """The total weight under each label, and the weighted mean of its points."""
    total = np.bincount(labels, weights)
    return total, np.column_stack([np.bincount(labels, weights * x) / total for x in points.T])


@lru_cache(32)
def _overlaps(cells: int, others: int) -> tuple[Any, Any]:
    """The share of each cell that lies in each of the others, and that part's first moment about the cell's centre."""
    cuts = np.union1d(np.arange(cells + 1) * others, np.arange(others + 1) * cells)
    index = (cuts[:-1] // cells, cuts[:-1] // others)
    shares = np.diff(cuts) / others
    offsets = (cuts[:-1] + cuts[1:]) / (2 * others) - index[1] - 0.5
    return sparse.csr_array((shares, index)), sparse.csr_array((shares * offsets, index))


class ControlVolumes:
    def __init__(self, box: Box, voxels: Voxels | None) -> None:
        self.box = box
        self._voxels = voxels
        self._pieces = pieces = Pieces(box, voxels)
        is_whole = np.bincount(pieces.cell[~pieces.is_full], minlength=box.cells) == 0
        whole = np.flatnonzero(is_whole)
        # Bodies are first the whole cells, and then each wet piece of the others.
        loose: Indices = np.nonzero(~is_whole[pieces.cell])
        fluid = pieces.fluid(loose)
        is_wet = fluid.measure > 0
        loose = tuple(index[is_wet] for index in loose)
        self._body = np.where(is_whole, np.cumsum(is_whole) - 1, OUTSIDE).astype(np.int32)[pieces.cell]
        self._body[loose] = whole.size + np.arange(is_wet.sum())
        cell_of_body = np.concatenate([whole, pieces.cell[loose]])

        contacts = _joined([part for axis in range(box.dimension) for part in self._contacts(axis)])
        whole_widths = box.widths_of(whole)
        sections = [self._cross_sections(whole_widths, loose, axis) for axis in range(box.dimension)]
        is_within = (cell_of_body[contacts.below] == cell_of_body[contacts.above]) & (contacts.above != OUTSIDE)
        is_within &= contacts.laps == 0
        links = (contacts.below[is_within], contacts.above[is_within])
        graph = sparse.coo_array((np.ones(is_within.sum()), links), (cell_of_body.size,) * 2)
        self.size, labels = connected_components(graph, directed=False)
        self._volume_of_body = np.append(labels.astype(np.int64), OUTSIDE)

        self.volumes, self.centroids = _mean_by(
            labels,
            np.concatenate([whole_widths.prod(axis=1), fluid.measure[is_wet]]),
            np.vstack([box.centres_of(whole), fluid.centre[is_wet]]),
        )
        self.cell = np.empty(self.size, np.int64)
        self.cell[labels] = cell_of_body
        self.widths = box.widths_of(self.cell)  # of each one's cell
        is_closed = (contacts.above == OUTSIDE) & (np.array(box.walls)[contacts.axis] == "reflect")
        self.faces = self._merged(Faces(*(column[~is_within & ~is_closed] for column in contacts)))
        self.in_cut_cells = Samples(fluid.centre[is_wet], labels[whole.size :], fluid.measure[is_wet])
        self._measure_walls(contacts, sections, labels)

    def _cross_sections(self, whole_widths: Array, loose: Indices, axis: int) -> Array:
        """Of each body, across an axis."""
        ends = [self._pieces.face(loose, axis, is_upper).measure for is_upper in (False, True)]
        return np.append(whole_widths.prod(axis=1) / whole_widths[:, axis], np.maximum(*ends))

    def _measure_walls(self, contacts: Faces, sections: list[Array], labels: Array) -> None:
        """The obstacles' area in unit volume, as seen along each axis; and the part of it that the faces do not show.

        A wall shows where it leaves one side of a control volume less open than the other. A post within one does not.
        """
        self.surfaces, self.hidden_surfaces = np.zeros((2, self.box.dimension, self.size))
        volumes = np.maximum(self.volumes, _SLIVER * self.widths.prod(axis=1))
        for axis, section in enumerate(sections):
            along = Faces(*(column[contacts.axis == axis] for column in contacts))
            is_inner = along.above != OUTSIDE
            ahead = np.bincount(labels[along.below], along.area * along.sign, self.size)
            behind = np.bincount(labels[along.above[is_inner]], along.area[is_inner], self.size)
            opened = np.bincount(labels[along.below], along.area, self.size) + behind
            walls = np.bincount(labels, 2 * section, self.size) - opened
            walls[walls < _ROUNDING * opened] = 0
            self.surfaces[axis] = walls / volumes
            self.hidden_surfaces[axis] = np.maximum(walls - np.abs(ahead - behind) - _ROUNDING * opened, 0) / volumes

    def _contacts(self, axis: int) -> list[Faces]:
        """The open faces between bodies along one axis, and those in its walls."""
        wall = self.box.walls[axis]
        count = self._body.shape[axis]
        above = np.roll(self._body, -1, axis)
        touches = (self._body != above) & (self._body != OUTSIDE) & (above != OUTSIDE)
        at_end = np.moveaxis(touches, axis, 0)[-1:]
        at_end[...] = (wall == "periodic") & np.moveaxis((self._body != OUTSIDE) & (above != OUTSIDE), axis, 0)[-1:]
        lower: Indices = np.nonzero(touches)
        upper = tuple((index + 1) % count if other == axis else index for other, index in enumerate(lower))
        face = self._pieces.face(lower, axis, is_upper=True)
        area = np.minimum(face.measure, self._pieces.face(upper, axis, is_upper=False).measure)
        ones = np.ones(area.size, np.int64)
        found = [
            Faces(self._body[lower], above[lower], axis * ones, ones, area, face.centre, ones * (upper[axis] == 0))
        ]
        for end, sign in ((0, -1), (count - 1, 1)) if wall != "periodic" else ():
            wet: Indices = np.nonzero(self._body.take([end], axis) != OUTSIDE)
            wet[axis][:] = end
            face = self._pieces.face(wet, axis, is_upper=sign > 0)
            ones = np.ones(face.measure.size, np.int64)
            found.append(Faces(self._body[wet], OUTSIDE * ones, axis * ones, sign * ones, *face, 0 * ones))
        return [Faces(*(column[faces.area > 0] for column in faces)) for faces in found]

    def _merged(self, contacts: Faces) -> Faces:
        """One face for all the contacts between the same two control volumes in the same direction."""
        contacts = contacts._replace(
            below=self._volume_of_body[contacts.below], above=self._volume_of_body[contacts.above]
        )
        direction = 2 * contacts.axis + (contacts.sign > 0)
        keys = (direction * self.size + contacts.below) * (self.size + 1) + contacts.above + 1
        _, first, labels = np.unique(keys, return_index=True, return_inverse=True)
        area, centre = _mean_by(labels, contacts.area, contacts.centre)
        return Faces(*(column[first] for column in contacts))._replace(area=area, centre=centre)

    @cached_property
    def is_wall(self) -> Array:
        return np.asarray(self.faces.above == OUTSIDE)

    @cached_property
    def touches_a_sliver(self) -> Array:
        """For each face."""
        is_sliver = self.volumes < _THIN_SLIVER * self.widths.prod(axis=1)
        return np.asarray(is_sliver[self.faces.below] | is_sliver[self._above_or_below])

    @cached_property
    def depths(self) -> Array:
        """For each face, the distance between the centres of the cells on its two sides."""
        faces = self.faces
        return np.asarray(self.widths[faces.below, faces.axis] + self.widths[self._above_or_below, faces.axis]) / 2

    @cached_property
    def openness(self) -> Array:
        """For each face, its share of the side of a cell."""
        faces = self.faces
        return np.asarray(faces.area * self.widths[faces.below, faces.axis] / self.widths.prod(axis=1)[faces.below])

    @cached_property
    def spans(self) -> Array:
        """For each face, from the centroid below it to the one above, or straight to its absorbing wall."""
        faces = self.faces
        along = np.eye(self.box.dimension)[faces.axis]
        start = self.centroids[faces.below]
        between = self.centroids[faces.above] - start + along * faces.laps[:, None] * self.box.lengths
        return np.where(self.is_wall[:, None], along * (faces.centre - start), between)

    @cached_property
    def lines(self) -> Array:
        """For each face, four control volumes in a row: the one before, those below and above, and the one after."""
        faces = self.faces
        inner = np.flatnonzero(~self.is_wall)
        inner = inner[np.argsort(faces.area[inner], kind="stable")]  # where a volume has several, the widest counts
        lower, upper = np.full((2, self.box.dimension, self.size + 1), OUTSIDE)
        lower[faces.axis[inner], faces.above[inner]] = faces.below[inner]
        upper[faces.axis[inner], faces.below[inner]] = faces.above[inner]
        before = np.where(faces.sign > 0, lower[faces.axis, faces.below], upper[faces.axis, faces.below])
        return np.column_stack([before, faces.below, faces.above, upper[faces.axis, faces.above]]).astype(np.int32)

    @cached_property
    def sparsity(self) -> tuple[Array, Array, Array, Array]:
        """Of a matrix that links neighbours, in compressed rows: the faces that link two, and how entries are stored.

        Entries are given for the diagonal, for each (below, above), and for each (above, below). After the faces come
        the order in which those entries are stored, their columns, and where each row starts.
        """
        faces = self.faces
        linked = np.flatnonzero(~self.is_wall & (faces.below != faces.above))
        own = np.arange(self.size)
        rows = np.concatenate([own, faces.below[linked], faces.above[linked]])
        columns = np.concatenate([own, faces.above[linked], faces.below[linked]])
        order = np.argsort(rows * self.size + columns, kind="stable")
        starts = np.insert(np.cumsum(np.bincount(rows)), 0, 0)
        return linked, order, columns[order].astype(np.int32), starts.astype(np.int32)

    def norm(self, values: Array) -> float:
        return float(np.sqrt((self.volumes * values**2).sum()))

    def gains(self, through_faces: Array) -> Array:
        """What each control volume gains, in unit volume, from these flows through the faces."""
        faces = self.faces
        taken = np.bincount(faces.above + 1, through_faces, self.size + 1)[1:]
        return np.asarray((taken - np.bincount(faces.below, through_faces, self.size)) / self.volumes)

    @cached_property
    def _least_squares(self) -> Any:
        faces = self.faces
        dimension = self.box.dimension
        inner = np.flatnonzero(~self.is_wall)
        owners = np.concatenate([faces.below[inner], faces.above[inner]])
        face = np.tile(inner, 2)
        spans = self.spans[face]
        weighted = spans * (self.openness[face] / np.maximum((spans**2).sum(axis=1), TINY))[:, None]
        moments = np.zeros((self.size, dimension, dimension))
        for i, j in np.ndindex(dimension, dimension):
            moments[:, i, j] = np.bincount(owners, weighted[:, i] * spans[:, j], self.size)
        ridge = _RIDGE * np.trace(moments, axis1=1, axis2=2) + TINY
        inverse = np.linalg.inv(moments + ridge[:, None, None] * np.eye(dimension))
        entries = np.einsum("fij,fj->fi", inverse[owners], weighted)
        rows = owners[:, None] * dimension + np.arange(dimension)
        shape = (self.size * dimension, faces.area.size)
        matrix = sparse.csr_array((entries.ravel(), (rows.ravel(), np.repeat(face, dimension))), shape)
        matrix.eliminate_zeros()
        return matrix

    def vectors(self, rises: Array) -> Array:
        """In each control volume, the vector G that best fits G·span = rise on its faces."""
        return np.asarray(self._least_squares @ rises).reshape(self.size, -1)

    def rises(self, values: Array) -> Array:
        """Across each face; none across a wall."""
        return np.where(self.is_wall, 0.0, values[self.faces.above] - values[self.faces.below])

    def at_faces(self, values: Array) -> Array:
        """The mean of the two sides."""
        return np.asarray(values.take(self.faces.below, 0) + values.take(self._above_or_below, 0)) / 2

    def from_faces(self, values: Array) -> Array:
        """The mean over each control volume's faces, by their areas."""
        owners = np.concatenate([self.faces.below, self._above_or_below])
        areas = np.tile(self.faces.area, 2)
        return np.bincount(owners, areas * np.tile(values, 2), self.size) / (
            np.bincount(owners, areas, self.size) + TINY
        )

    @cached_property
    def _above_or_below(self) -> Array:
        return np.where(self.is_wall, self.faces.below, self.faces.above)

    def holding(self, points: Array) -> Array:
        """The control volume at each point. A point in the solid gets its cell's largest, or else OUTSIDE."""
        pieces = self._pieces.holding(points)
        found = self._volume_of_body[self._body[pieces]]
        return np.where(found == OUTSIDE, self._largest[self._pieces.cell[pieces]], found)

    @cached_property
    def _largest(self) -> Array:
        largest = np.full(self.box.cells, OUTSIDE)
        by_size = np.argsort(self.volumes, kind="stable")
        largest[self.cell[by_size]] = by_size
        return largest

    def coordinates(self, points: Array) -> Array:
        """Along the mesh's own axes."""
        return points

    def samples(self, counts: Array) -> Samples:
        """Gauss's rule in each cell, with so many points along each axis, less the points that are in the solid."""
        box = self.box
        nodes, weights = zip(*map(np.polynomial.legendre.leggauss, counts), strict=True)
        along = [
            (x[:, None] + np.outer(widths, own) / 2).ravel()
            for x, widths, own in zip(box.centres, box.spacings, nodes, strict=True)
        ]
        points = np.array([x.ravel() for x in np.meshgrid(*along, indexing="ij")])
        shares = np.prod(np.meshgrid(*map(np.tile, weights, box.shape), indexing="ij"), axis=0).ravel()
        owner = self.holding(points)
        kept = (owner != OUTSIDE) & self._pieces.voxels.holds(points)
        return Samples(points.T[kept], owner[kept], shares[kept])

    def on(self, box: Box) -> ControlVolumes:
        """The same fluid, in other cells."""
        return ControlVolumes(box, self._voxels)

    def raster(self, values: Array) -> Grid:
        """For swimmers. A solid cell takes the nearest value in the fluid, so that a signal is level at its wall."""
        box = self.box
        return Grid(box, self.averages(values, box)[nearest_wet(box, self.fractions(box) > 0)], is_level_at_walls=True)

    def interpolated(self, values: Array, points: Array) -> Array:
        """Linearly, within each control volume."""
        owner = self.holding(points)
        slopes = self.vectors(self.rises(values))[owner]
        return np.where(
            owner == OUTSIDE, 0.0, values[owner] + (slopes * (points.T - self.centroids[owner])).sum(axis=1)
        )

    def totals(self, values: Array, box: Box) -> Array:
        """The amount in unit volume, solid included, in the cells of a box that no face of these cells crosses."""
        amounts = np.bincount(self.cell, self.volumes * values, self.box.cells) / self.box.widths.prod()
        return averaged(amounts.reshape(self.box.shape), box.shape)

    def remapped(self, values: Array, box: Box) -> Array:
        """Averages over any other cells, with the values linear within these. A cut cell counts as evenly wet."""
        overlaps = [_overlaps(*counts) for counts in zip(self.box.shape, box.shape, strict=True)]

        def moved(amounts: Array, sloping_axis: int | None = None) -> Array:
            cells = np.bincount(self.cell, self.volumes * amounts, self.box.cells).reshape(self.box.shape)
            for axis, (shares, moments) in enumerate(overlaps):
                rows = np.moveaxis(cells, axis, 0)
                moved_rows = (moments if axis == sloping_axis else shares) @ rows.reshape(len(rows), -1)
                cells = np.moveaxis(moved_rows.reshape(-1, *rows.shape[1:]), 0, axis)
            return cells

        rises = self.vectors(self.rises(values)) * self.box.widths
        totals = moved(values) + sum(moved(rise, axis) for axis, rise in enumerate(rises.T) if self.box.shape[axis] > 1)
        return np.asarray(totals / np.maximum(moved(np.ones(self.size)), TINY))

    def fractions(self, box: Box) -> Array:
        return self.totals(np.ones(self.size), box)

    def averages(self, values: Array, box: Box) -> Array:
        """Over the fluid in those cells; 0 where they have none."""
        return np.asarray(self.totals(values, box) / np.maximum(self.fractions(box), TINY))
