"""A chemical field beside the kinetic equation, whose unknowns are values at the centres of the control volumes."""

from __future__ import annotations

from chemcli.arrays import Array
from chemcli.kinetic.mesh import KineticMesh
from chemcli.macro.box.equations import FieldEquation
from chemcli.macro.box.sampling import Sampled


class FieldAtCentres(FieldEquation):
    """Its diffusion is of fourth order between whole cells."""

    def __init__(self, sampled: Sampled, mesh: KineticMesh) -> None:
        super().__init__(sampled)
        self._mesh = mesh
        self._recent: list[tuple[Array, Array]] = []

    def transport(self, time: float, signal: Array) -> Array:
        if self.sampled.habitat.flow:  # its fluxes are not plain differences
            return super().transport(time, signal)
        for known, transport in self._recent:  # a step asks several times for each of its two ends
            if known is signal:
                return transport
        transport = super().transport(time, signal - 2 * self._mesh.mean_less_centre(signal))
        self._recent = [*self._recent[-1:], (signal, transport)]
        return transport
