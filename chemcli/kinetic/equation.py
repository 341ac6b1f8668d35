"""The kinetic equation on one mesh and at one level of closure, as the kernels take it.

The unknowns of a control volume are ordered by class of speed, mode of the heading, and slot (`turning`). Those of even
and of odd degree are kept apart.
"""

from __future__ import annotations

import math
from functools import cached_property, lru_cache

import numpy as np

from chemcli.arrays import Array
from chemcli.domain.shells import Shells
from chemcli.kinetic import kernels
from chemcli.kinetic.headings import EVEN, ODD, Headings, headings_for
from chemcli.kinetic.levels import Level
from chemcli.kinetic.mesh import KineticMesh
from chemcli.kinetic.states import Coordinates, StateNodes
from chemcli.kinetic.tiles import OTHER_PARITY, OWN_PARITY, Coupling
from chemcli.kinetic.turning import Turning
from chemcli.models.swimming import Swimming
from chemcli.problem.habitat import Habitat


def heading_axes(habitat: Habitat, mesh_axes: tuple[int, ...]) -> tuple[int, ...]:
    """Those along which a heading may differ from its mirror image. A flow's vorticity can turn it into any."""
    flowing = [axis for axis, component in enumerate(habitat.flow) if component.variables - {"t"}]
    return tuple(sorted({*mesh_axes, *flowing}))


@lru_cache(8)
def _turning(
    swimming: Swimming, rotational_diffusion: float, headings: Headings, coordinates: Coordinates, level: Level
) -> Turning:
    """It is the same on every mesh."""
    return Turning(swimming, rotational_diffusion, headings, StateNodes(coordinates, level))


class KineticEquation:
    def __init__(self, habitat: Habitat, mesh: KineticMesh, coordinates: Coordinates, level: Level) -> None:
        self.habitat = habitat
        self.level = level
        self.mesh = mesh
        self.tiles = mesh.tiles
        self.headings = headings_for(habitat.box.dimension, level.degree, heading_axes(habitat, mesh.axes))
        rotational_diffusion = habitat.settings.model.rotational_diffusion or 0.0
        self.turning = _turning(habitat.swimming, rotational_diffusion, self.headings, coordinates, level.of_state)
        self.nodes = self.turning.nodes
        speeds, self.shares = habitat.swimming.speed_classes(level.speeds)
        self.speeds = speeds * habitat.model.s
        self.shapes = [(speeds.size, modes.size, self.turning.slots) for modes in self.headings.of_parity]
        self.unknowns = sum(map(math.prod, self.shapes))  # in each control volume
        self._slots: dict[tuple[int, ...], kernels.Slots] = {}

    def on(self, mesh: KineticMesh) -> KineticEquation:
        return KineticEquation(self.habitat, mesh, self.nodes.coordinates, self.level)

    def at(self, level: Level) -> KineticEquation:
        return KineticEquation(self.habitat, self.mesh, self.nodes.coordinates, level)

    def unknowns_at(self, level: Level) -> int:
        """In each control volume, at another level."""
        habitat = self.habitat
        modes = headings_for(habitat.box.dimension, level.degree, heading_axes(habitat, self.mesh.axes)).degrees.size
        classes = level.speeds if habitat.swimming.speed_spread else 1
        return classes * modes * self.turning.phases * math.prod(self.nodes.coordinates.shape_at(level))

    def block(self, matrices: Array, target: int, source: int) -> Array:
        """The part of matrices among modes that leads from one parity to one."""
        of_parity = self.headings.of_parity
        return matrices[..., of_parity[target][:, None], of_parity[source]]

    def coupling(self, volumes: Array, blocks: Array, source: int, by_swimming: bool) -> Coupling:
        """From a matrix among modes for each of these volumes. It acts alike on every slot, or on those that swim."""
        slots = self.turning.slots
        _, targets, sources = blocks.shape
        target, origin = np.nonzero(blocks.any(axis=0))
        classes = np.arange(self.speeds.size)[:, None]
        columns = (
            (classes * targets + target) * slots,
            (classes * sources + origin) * slots,
            slots,
            source,
            by_swimming,
        )
        entries = np.stack(np.broadcast_arrays(*columns), axis=-1).reshape(-1, len(columns))
        weights = blocks[:, None, target, origin] * (self.speeds[:, None] if by_swimming else np.ones(classes.shape))
        return Coupling(volumes, entries, weights.reshape(volumes.size, len(entries)))

    def _walls(self) -> tuple[list[Coupling], list[Coupling]]:
        """For each parity. A loss from the even modes has its negative transpose among the odd ones."""
        mesh = self.mesh
        headings = self.headings
        volumes, normals, sizes = mesh.walls
        if isinstance(mesh.control_volumes, Shells):
            volumes = np.arange(mesh.size)
            losses = -mesh.control_volumes.inverse_radii[:, None, None] * self.block(headings.curvature.T, EVEN, ODD)
        else:
            distinct, which = np.unique(normals, axis=0, return_inverse=True)
            losses = sizes[:, None, None] * self.block(headings.through_mirror(distinct), EVEN, ODD)[which.ravel()]
        even, odd = [], []
        for part in _without_repeats(volumes):
            even.append(self.coupling(volumes[part], -losses[part], OTHER_PARITY, True))
            odd.append(self.coupling(volumes[part], losses[part].swapaxes(1, 2), OTHER_PARITY, True))
        for axis, areas in zip(mesh.axes, mesh.absorbing_areas, strict=True):
            if (beside := np.flatnonzero(areas)).size:
                resistance = areas[beside, None, None] * headings.wall_resistance(axis)
                odd.append(self.coupling(beside, -resistance, OWN_PARITY, True))
        return even, odd

    @cached_property
    def parities(self) -> tuple[kernels.Parity, kernels.Parity]:
        divergences, gradients, smoothing = self.mesh.tiled
        walls = self._walls()
        found = []
        for parity, derivatives in ((EVEN, divergences), (ODD, gradients)):
            # Each axis has two derivatives, by what its mirror does to the even mode of a pair.
            by_mirror = [
                self.block(self.headings.streaming[axis], EVEN, ODD) * is_chosen[self.headings.of_parity[EVEN], None]
                for axis in self.mesh.axes
                for is_chosen in (self.headings.is_even_along(axis), ~self.headings.is_even_along(axis))
            ]
            blocks = [block if parity == EVEN else block.T for block in by_mirror]
            by_source = np.vstack([np.kron(np.diag(self.speeds), block.T) for block in blocks])
            source, target = np.nonzero(by_source)
            starts = np.searchsorted(source, np.arange(len(by_source) + 1))
            degrees = np.tile(self.headings.degrees[self.headings.of_parity[parity]], self.speeds.size)
            couplings = self.tiles.couplings(walls[parity])
            swimming = (starts, target.copy(), by_source[source, target])
            found.append(kernels.Parity(derivatives, *swimming, degrees, couplings, smoothing))
        return found[EVEN], found[ODD]

    def slots(self, variables: tuple[int, ...]) -> kernels.Slots:
        """For these variables of the adapted state. As one of them rises, the departure from it falls."""
        if variables not in self._slots:
            directions = -np.eye(self.habitat.model.states)[list(variables)]
            phases = np.eye(self.turning.phases)
            shifts = [np.kron(self.nodes.shifts(direction), phases) for direction in directions]
            stacked = np.concatenate([np.zeros((3, 0, self.turning.slots)), *shifts], axis=1)
            target, source = np.nonzero(stacked.any(axis=0))
            starts = np.searchsorted(target, np.arange(stacked.shape[1] + 1))
            weights = np.ascontiguousarray(stacked[:, target, source].T)
            self._slots[variables] = kernels.Slots(self.turning.swims, starts, source.copy(), weights)
        return self._slots[variables]

    def lift(self, density: Array, resting_rate: float) -> Array:
        """The even unknowns of adapted cells with random headings."""
        unknowns = np.zeros(self.shapes[EVEN])
        unknowns[:, 0] = np.outer(self.shares, self.turning.at_rest(resting_rate))
        return self.tiles.pack(np.outer(density, unknowns))

    def integrals(self, functions: Array) -> Array:
        """Weights on the even unknowns, that sum functions of the state over the cells.

        Those are rows over the nodes.
        """
        weights = np.zeros((len(functions), *self.shapes[EVEN]))
        weights[:, :, 0] = np.repeat(functions, self.turning.phases, axis=1)[:, None]
        return weights.reshape(len(functions), -1)[:, : 1 + np.flatnonzero(weights.any(axis=0))[-1]]

    def restrict(self, even: Array, functions: Array) -> Array:
        """Those sums, in unit volume."""
        return self.tiles.combined(even, self.integrals(functions))

    def densities(self, even: Array) -> Array:
        return np.asarray(self.restrict(even, np.ones((1, self.nodes.size)))[0])

    def swimming_flux(self, odd: Array) -> Array:
        """A row for each axis."""
        along = self.block(self.headings.streaming, EVEN, ODD)[:, 0]
        weights = np.einsum("c,am,s->acms", self.speeds, along, self.turning.swims)
        return self.tiles.combined(odd, weights.reshape(len(along), -1))[:, : self.mesh.size]


def _without_repeats(volumes: Array) -> list[Array]:
    """Groups of positions, within each of which no volume comes twice. One in a corner has several walls."""
    order = np.argsort(volumes, kind="stable")
    repeat = np.arange(volumes.size) - np.searchsorted(volumes[order], volumes[order])
    return [order[repeat == count] for count in np.unique(repeat)]
