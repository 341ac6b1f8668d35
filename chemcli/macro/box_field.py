"""The field of `field.py` in a box of any dimension, around obstacles, and carried by a flow u:

    S_t + u·∇S = diffusion ∇²S − decay S + secretion N − consumption N S/(K + S).

A control volume is the fluid in one cell, and a face is as open as the voxels on both its sides. The flux through a
face is that of the exact steady profile between the two centres (Scharfetter and Gummel, 1969): of second order where
diffusion rules, and never negative where the flow does. Nothing diffuses through a wall, absorbing or not; what flows
in at one has the value that is there already.

Pillars are far smaller than cells, and count by their mean effect: where they cover the share φ, the diffusivity
across them is less by the factor 1 + φ (Rayleigh, 1892).
"""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
from scipy import ndimage, sparse
from scipy.sparse.linalg import LinearOperator, bicgstab, cg
from scipy.special import exprel

from chemcli.arrays import TINY, Array
from chemcli.config.terms import Term, evaluate
from chemcli.domain.box import Box, averaged
from chemcli.domain.fluid import Fluid
from chemcli.domain.grid import Grid, nearest_wet
from chemcli.errors import RunError
from chemcli.macro.field import FieldSteps
from chemcli.problem.habitat import Habitat

_RESIDUAL = 1e-8  # relative, at which an iteration stops
_WEIGHT_IN_THE_SOLID = 1e-8  # of a quadrature point, beside one in the fluid
_MOST_IMBALANCE = 0.3  # of the largest flow through a face. Cells that a wall cuts have a little, in any flow
_MOST_ITERATIONS = 20_000


def _openings(fluid: Fluid, box: Box, axis: int) -> Array:
    """The open share of each cell's upper face along an axis."""
    if fluid.voxels is None:
        return np.ones(box.shape)
    fractions = fluid.voxels.fractions
    voxels = fractions.shape[axis]
    faces = np.arange(1, box.shape[axis] + 1) * voxels  # over the number of cells, in voxels
    below, above = (np.take(fractions, side // box.shape[axis], axis, mode="wrap") for side in (faces - 1, faces))
    return averaged(np.minimum(below, above), box.shape)


def has_thin_walls(fluid: Fluid) -> bool:
    """Whether some solid is thinner than a cell, and more than a cell away from any that is not."""
    if fluid.voxels is None:
        return False
    cell = np.ceil(np.divide(fluid.voxels.box.shape, fluid.box.shape)).astype(int)
    is_solid = ~fluid.voxels.is_fluid
    core = ndimage.minimum_filter(is_solid, cell, mode="nearest")
    return bool((is_solid & ~ndimage.maximum_filter(core, 4 * cell + 1, mode="nearest")).any())


class BoxField(FieldSteps):
    """Its arrays hold only the cells that have fluid."""

    def __init__(self, habitat: Habitat, box: Box) -> None:
        assert habitat.settings.field is not None
        self.habitat = habitat
        self.box = box
        self.rates = habitat.settings.field
        self.tolerance = habitat.settings.first_tolerance
        fractions = habitat.fluid.fractions(box)
        self.is_wet = fractions > 0
        self.fractions = fractions[self.is_wet]
        self.first = self._first_values()
        self.first_size = float(np.abs(self.first).max())
        self.flow_varies = any("t" in component.variables for component in habitat.flow)
        self.exchange = self._exchange_at(0.0)
        self._diagonal = self.exchange.diagonal()

    def _first_values(self) -> Array:
        """Averages, by Gauss's rule where the signal is a formula. Points in the solid count only if all are."""
        signal = self.habitat.signal
        if isinstance(signal, Grid):
            return np.asarray(averaged(signal.values, self.box.shape)[self.is_wet])
        centres = self._points(0.5)
        total = weight = np.zeros(centres.shape[1])
        for corner in np.ndindex(*[2] * self.box.dimension):
            points = centres + ((np.array(corner) - 0.5) * self.box.widths / np.sqrt(3))[:, None]
            counts = np.where(self.habitat.fluid.holds(points), 1.0, _WEIGHT_IN_THE_SOLID)
            total = total + counts * np.nan_to_num(self.habitat.level(points), posinf=0, neginf=0)
            weight = weight + counts
        return np.asarray(total / weight)

    def _points(self, shares: Array | float) -> Array:
        return np.asarray(((np.argwhere(self.is_wet) + shares) * self.box.widths).T)

    def follow_flow(self, time: float) -> None:
        if self.flow_varies:
            self.exchange = self._exchange_at(time)
            self._diagonal = self.exchange.diagonal()

    @cached_property
    def _faces(self) -> list[tuple[Array, Array, Array]]:
        """For each axis: the cells below and above its open faces, and how open those are."""
        numbers = np.full(self.box.shape, -1)
        numbers[self.is_wet] = np.arange(self.fractions.size)
        faces = []
        for axis, is_periodic in enumerate(self.box.is_periodic):
            opening = _openings(self.habitat.fluid, self.box, axis) * self.habitat.fluid.porosity
            if not is_periodic:
                np.moveaxis(opening, axis, 0)[-1] = 0
            above = np.roll(numbers, -1, axis)
            is_open = (opening > 0) & self.is_wet & (above >= 0)
            faces.append((numbers[is_open], above[is_open], opening[is_open]))
        return faces

    def _exchange_at(self, time: float) -> Any:
        """K, such that transport makes (fluid fraction) × S_t = −K S."""
        size = self.fractions.size
        pillars = self.habitat.fluid.pillars
        flow: list[Term | None] = [*self.habitat.flow] or [None] * self.box.dimension
        links = sparse.csr_array((size, size))
        for axis, ((below, above, opening), width, current) in enumerate(
            zip(self._faces, self.box.widths, flow, strict=True)
        ):
            hindrance = pillars.hindrance if pillars and axis < 2 else 1.0
            diffusive = max(self.rates.diffusion / hindrance / width**2, TINY)
            carried = np.zeros(below.size)
            if current is not None:
                middles = self._points(np.where(np.arange(self.box.dimension) == axis, 1.0, 0.5))[:, below]
                carried = np.nan_to_num(evaluate(current, self.box.named(middles) | {"t": time})) / width
            with np.errstate(over="ignore"):
                against = diffusive / exprel(np.minimum(np.abs(carried) / diffusive, 1e3))  # the Bernoulli function
            for cell, neighbour, inflow in ((below, above, -carried), (above, below, carried)):
                links += sparse.csr_array(
                    (opening * (against + np.maximum(inflow, 0)), (cell, neighbour)), (size, size)
                )
        return (sparse.diags_array(links.sum(axis=1)) - links).tocsr()

    @property
    def flow_meets_a_wall(self) -> bool:
        """Whether some cell takes in far more fluid than it gives out, away from the walls that absorb."""
        is_inner = np.ones(self.box.shape, bool)
        for axis in np.flatnonzero(np.array(self.box.walls) == "absorb"):
            np.moveaxis(is_inner, int(axis), 0)[[0, -1]] = False
        carried = abs(self.exchange - self.exchange.T).max()  # diffusion is symmetric, and so drops out
        return bool(
            np.abs(self.exchange.sum(axis=0))[is_inner[self.is_wet]].max(initial=0)
            > _MOST_IMBALANCE * carried + _RESIDUAL * self._diagonal.max()
        )

    def _solve(self, source: Array, loss: Array, span: float) -> Array:
        own = self.fractions * (1 + span * loss)
        right_side = self.fractions * source
        jacobi = 1 / (own + span * self._diagonal)
        # As operators, since to assemble the matrix would cost as much as to solve with it.
        matrix = LinearOperator(self.exchange.shape, lambda x: own * x + span * (self.exchange @ x), dtype=float)
        preconditioner = LinearOperator(self.exchange.shape, lambda x: jacobi * x, dtype=float)
        iterate = bicgstab if self.habitat.flow else cg
        solution, failed = iterate(
            matrix, right_side, right_side / own, rtol=_RESIDUAL, maxiter=_MOST_ITERATIONS, M=preconditioner
        )
        if failed:
            raise RunError("the field's solver did not converge; lower mesh.n or field.diffusion")
        # The exact solution has no negative value if the source has none. What is left of one is the residual.
        return np.asarray(np.maximum(solution, 0) if source.min() >= 0 else solution)

    @cached_property
    def _nearest_wet(self) -> Array:
        return np.asarray((np.cumsum(self.is_wet) - 1).reshape(self.box.shape)[nearest_wet(self.box, self.is_wet)])

    def as_grid(self, values: Array) -> Grid:
        """A solid cell takes the nearest value in the fluid, so that the signal is level at its wall."""
        return Grid(self.box, values[self._nearest_wet], is_level_at_walls=True)
