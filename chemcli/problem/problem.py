"""The problem that a config poses, in the paper's scaling."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from chemcli.arrays import Array
from chemcli.config.scaling import Scales, scaled, scales_of
from chemcli.config.settings import FieldSettings, Settings
from chemcli.domain.mesh import Mesh
from chemcli.domain.profiles import Profile
from chemcli.domain.slopes import level_and_slope
from chemcli.errors import Complaint, InputError
from chemcli.models import build_model
from chemcli.models.base import CellModel
from chemcli.models.limits import MacroscopicLimit
from chemcli.problem.inputs import initial_of, signal_of
from chemcli.problem.measured import Reading

_QUADRATURE_CELLS = 1 << 15


@dataclass(frozen=True)
class Problem:
    settings: Settings  # scaled
    scales: Scales
    mesh: Mesh
    model: CellModel
    signal: Profile  # with a field, only its initial state
    initial: Profile
    readings: tuple[Reading, ...] = ()  # one for each table

    @property
    def field(self) -> FieldSettings | None:
        return self.settings.field

    @cached_property
    def first_signal_size(self) -> float:
        return float(np.abs(self.signal.value(self.mesh.edges)).max())

    @property
    def is_static(self) -> bool:
        """Whether the signal stays as it starts."""
        return self.field is None and not self.signal.varies

    @property
    def limit(self) -> MacroscopicLimit:
        limit = self.model.limit
        assert limit is not None, "the checks keep a model without an equation away from the equations"
        return limit

    @property
    def has_reference(self) -> bool:
        """Whether the run can be set against a known equation."""
        return self.model.limit is not None and (self.model.judged_by_limit or not self.settings.uses_walkers)

    def bias(self, nodes: Array, time: float = 0.0) -> Array:
        """The P′ of (NJ) in the given signal, at the nodes of a mesh."""
        return self.limit.bias(*level_and_slope(self.signal, nodes, time))

    @cached_property
    def _initial_cumulative(self) -> tuple[Array, Array]:
        """Fine edges, and the mass up to each, by Gauss's two-point rule."""
        halvings = max(1, math.ceil(math.log2(_QUADRATURE_CELLS / self.mesh.n)))
        fine = self.mesh.refined(1 << halvings)
        gauss = fine.dx / math.sqrt(12)
        masses = (self.initial.value(fine.centres - gauss) + self.initial.value(fine.centres + gauss)) * fine.dx / 2
        return fine.edges, np.concatenate([[0], np.cumsum(np.maximum(masses, 0))])

    def initial_averages(self, edges: Array) -> Array:
        """The initial density averaged over cells. Every mesh gets the same mass."""
        if isinstance(self.settings.initial, float):
            return np.full(edges.size - 1, self.settings.initial)
        return np.asarray(np.maximum(np.diff(np.interp(edges, *self._initial_cumulative)), 0) / np.diff(edges))

    @cached_property
    def mass(self) -> float:
        return float(self.initial_averages(np.array([0, self.mesh.length]))[0] * self.mesh.length)


def build_problem(settings: Settings) -> Problem:
    """Raises InputError with all that is wrong with the files that the config names."""
    for key in settings.swimmer_keys:
        raise InputError("asks for more than a line between reflecting walls; remove it, or use `chemcli run`", key)
    scales = scales_of(settings)
    settings = scaled(settings)
    mesh = Mesh(settings.mesh.lengths[0], settings.mesh.shape[0])
    profiles = []
    complaints = list[Complaint]()
    for build in (signal_of, initial_of):
        try:
            profiles.append(build(settings, scales))
        except InputError as error:
            complaints += error.complaints
    if complaints:
        raise InputError(complaints)
    (signal, _), (initial, _) = profiles
    readings = tuple(reading for _, reading in profiles if reading)
    model = build_model(settings.model, float(np.nan_to_num(signal.value(mesh.centres[mesh.n // 2]))))
    return Problem(settings, scales, mesh, model, signal, initial, readings)
