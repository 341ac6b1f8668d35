"""The problem that a config poses, in the paper's scaling."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from chemcli.arrays import Array
from chemcli.config.expressions import parse_expression
from chemcli.config.scaling import Scales, scaled, scales_of
from chemcli.config.settings import FieldSettings, Settings, TableSettings
from chemcli.config.tables import DENSITY_NAMES, SIGNAL_NAMES, read_table
from chemcli.config.units import LENGTH, parse_unit
from chemcli.errors import Complaint, InputError
from chemcli.models import build_model
from chemcli.models.base import CellModel
from chemcli.models.limits import MacroscopicLimit
from chemcli.problem.field import Field
from chemcli.problem.mesh import Mesh
from chemcli.problem.profiles import Formula, Hat, Profile, through_measurements
from chemcli.problem.slopes import level_and_slope

_QUADRATURE_CELLS = 1 << 15


@dataclass(frozen=True)
class Problem:
    settings: Settings  # scaled
    scales: Scales
    mesh: Mesh
    model: CellModel
    signal: Profile  # with a field, only its initial state
    initial: Profile

    @property
    def field(self) -> FieldSettings | None:
        return self.settings.field

    def field_on(self, widths: Array, gaps: Array | None = None, care: float = 1.0) -> Field | None:
        """The field's equation on control volumes, if there is one. `care` divides its tolerance."""
        if self.field is None:
            return None
        if gaps is None:
            gaps = (widths[1:] + widths[:-1]) / 2
        return Field(self.field, widths, gaps, self.settings.first_tolerance / care, self._first_signal_size)

    @cached_property
    def _first_signal_size(self) -> float:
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
        """Whether the run is to be set against the known equation."""
        if not self.settings.reference or self.model.limit is None:
            return False
        return self.model.judged_by_limit or not self.settings.uses_walkers

    def bias(self, nodes: Array, time: float = 0.0) -> Array:
        """The P′ of (NJ) in the given signal, at the nodes of a mesh."""
        return self.limit.bias(*level_and_slope(self.signal, nodes, time))

    @cached_property
    def _initial_cumulative(self) -> tuple[Array, Array]:
        halvings = max(1, math.ceil(math.log2(_QUADRATURE_CELLS / self.mesh.n)))
        fine = Mesh(self.mesh.length, self.mesh.n << halvings)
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
    scales, settings = scales_of(settings), scaled(settings)
    mesh = Mesh(settings.mesh.length, settings.mesh.n)
    profiles, complaints = [], list[Complaint]()
    for build in (_signal, _initial):
        try:
            profiles.append(build(settings, scales))
        except InputError as error:
            complaints += error.complaints
    if complaints:
        raise InputError(complaints)
    signal, initial = profiles
    model = build_model(settings.model, float(np.nan_to_num(signal.value(mesh.centres[mesh.n // 2]))))
    return Problem(settings, scales, mesh, model, signal, initial)


def _signal(settings: Settings, scales: Scales) -> Profile:
    signal, length = settings.signal, settings.mesh.length
    if signal.family == "hat":
        return Hat(signal.alpha, length)
    if signal.family == "expression":
        return Formula(parse_expression(str(signal.S), ("x", "t", "L")), length, scales.clock)
    return _measured(TableSettings(file=str(signal.file), column=signal.column), "signal.file", length, scales)


def _initial(settings: Settings, scales: Scales) -> Profile:
    if isinstance(settings.initial, TableSettings):
        return _measured(settings.initial, "initial", settings.mesh.length, scales)
    return Formula(parse_expression(str(settings.initial), ("x", "L")), settings.mesh.length)


def _measured(source: TableSettings, key: str, length: float, scales: Scales) -> Profile:
    try:
        table = read_table(Path(source.file), DENSITY_NAMES if key == "initial" else SIGNAL_NAMES, source.column)
    except InputError as error:
        raise InputError(str(error), key) from None
    x = table.x
    if table.x_unit and scales.length_unit:
        try:
            unit = parse_unit(table.x_unit)
            if unit.dimension != LENGTH:
                raise ValueError(f"{table.x_unit!r} is not a length; head the column like x (mm)")
        except ValueError as error:
            raise InputError(f"{source.file}: {error}", key) from None
        x = x * float(unit.size / parse_unit(scales.length_unit).size)
    if x[0] > 1e-6 * length or x[-1] < (1 - 1e-6) * length:
        covered = f"{source.file} covers x from {x[0]:g} to {x[-1]:g}, but the domain is 0 to {length:g}"
        raise InputError(f"{covered}; extend the table, or change mesh.length", key)
    if np.abs([x, table.values]).max() > 1e100 or np.diff(x).min() < 1e-12 * length:
        raise InputError(f"{source.file} has huge values or rows at almost one position; correct them", key)
    if key == "initial" and table.values.min() < 0:
        raise InputError(f"{source.file} has a negative density at x = {x[table.values.argmin()]:g}; correct it", key)
    return through_measurements(x, table.values)
