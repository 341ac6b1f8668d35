"""Control volumes for a disc or a ball in which nothing depends on the direction: concentric shells.

They are presented as a row of cells along the ray from the centre in the direction of x, with the volumes and the areas
of whole shells. Along that ray a vector's x is its radial part, so fluxes need nothing new.
"""

from __future__ import annotations

import math

import numpy as np

from chemcli.arrays import Array
from chemcli.domain.box import Box
from chemcli.domain.control_volumes import ControlVolumes, Faces, Samples
from chemcli.domain.grid import Grid

_RASTER_CELLS = 1 << 18


class Shells(ControlVolumes):
    @classmethod
    def equal(cls, whole: Box, radius: float, count: int) -> Shells:
        dimension = whole.dimension
        return cls(whole, Box((radius,) * dimension, (count,), ("reflect",) * dimension).with_shape((count,)))

    def __init__(self, whole: Box, ray: Box) -> None:
        """They are about the centre of the `whole` box, and cut the radius as the `ray`'s cells cut its x."""
        dimension = whole.dimension
        self.whole = whole
        self.box = ray
        self.size = count = ray.shape[0]
        self.cell = np.arange(count)
        self.widths = ray.widths_of(self.cell)
        self.edges = self.box.faces[0]
        self._sphere = 2 * math.pi * (dimension - 1)  # the area at unit radius
        self.volumes = self._sphere * np.diff(self.edges**dimension) / dimension
        self.radii = self._sphere * np.diff(self.edges ** (dimension + 1)) / (dimension + 1) / self.volumes
        self.inverse_radii = self._sphere * np.diff(self.edges ** (dimension - 1)) / (dimension - 1) / self.volumes
        self.centroids = self._on_the_ray(self.radii)
        inner = self.edges[1:-1]
        zeros = np.zeros(count - 1, np.int64)
        areas = self._sphere * inner ** (dimension - 1)
        self.faces = Faces(self.cell[:-1], self.cell[1:], zeros, zeros + 1, areas, self._on_the_ray(inner), zeros)
        self.touches_a_sliver = np.zeros(count - 1, bool)
        self.surfaces = self.hidden_surfaces = np.zeros((dimension, count))  # nothing moves along the rim

    def _on_the_ray(self, radii: Array) -> Array:
        return np.asarray(np.array(self.whole.lengths) / 2 + np.outer(radii, np.eye(self.whole.dimension)[0]))

    def coordinates(self, points: Array) -> Array:
        return np.sqrt(((points - np.array(self.whole.lengths)[:, None] / 2) ** 2).sum(axis=0))[None]

    def holding(self, points: Array) -> Array:
        return np.minimum(np.searchsorted(self.edges, self.coordinates(points)[0], "right") - 1, self.size - 1)

    def samples(self, counts: Array) -> Samples:
        nodes, weights = np.polynomial.legendre.leggauss(counts.max())
        radii = (self.box.centres[0][:, None] + np.outer(self.widths[:, 0], nodes) / 2).ravel()
        shares = np.tile(weights, self.size) * radii ** (self.box.dimension - 1)
        return Samples(self._on_the_ray(radii), np.repeat(self.cell, nodes.size), shares)

    def on(self, box: Box) -> Shells:
        return Shells(self.whole, box)

    def raster(self, values: Array) -> Grid:
        box = self.whole.with_shape((round(_RASTER_CELLS ** (1 / self.box.dimension)),) * self.box.dimension)
        centres = np.array([x.ravel() for x in np.meshgrid(*box.centres, indexing="ij")])
        return Grid(box, np.interp(self.coordinates(centres)[0], self.radii, values).reshape(box.shape), True)
