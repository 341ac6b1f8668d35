"""The problem that a config poses for swimmers in a box of any dimension, in the paper's scaling."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from chemcli.arrays import Array
from chemcli.config import keys
from chemcli.config.expressions import parse_expression
from chemcli.config.pictures import is_picture, read_picture
from chemcli.config.scaling import Scales, scaled, scales_of
from chemcli.config.settings import AXES, MeshSettings, Settings, TableSettings
from chemcli.config.space_rules import has_bare_rates
from chemcli.config.terms import Term, constant, evaluate, from_expression, partial, substitute
from chemcli.config.units import Quantity, parse_unit
from chemcli.domain.box import Box
from chemcli.domain.fluid import Fluid, Pillars
from chemcli.domain.grid import Grid
from chemcli.domain.level_sets import voxels_of
from chemcli.domain.placing import Placing
from chemcli.domain.profiles import Hat
from chemcli.domain.voxels import Voxels
from chemcli.errors import Complaint, InputError, shorten
from chemcli.models import build_model
from chemcli.models.base import CellModel
from chemcli.models.swimming import Swimming
from chemcli.problem.growth import Growth
from chemcli.problem.inputs import signal_source
from chemcli.problem.measured import Reading, measured, scaling

_USUAL_VOXELS = 1 << 20
_FEWEST_VOXELS_ALONG = 32  # an axis, however short
_TABLE_SAMPLES = 1 << 15  # of a table's curve along x
_WHOLE = 1e-9  # how near to a whole number of pillars a periodic axis must be


@dataclass(frozen=True)
class Habitat:
    settings: Settings  # scaled
    scales: Scales
    fluid: Fluid
    model: CellModel
    swimming: Swimming
    signal: Term | Grid  # with a field, only its initial state
    initial: Placing
    flow: tuple[Term, ...]  # for each axis, or empty
    readings: tuple[Reading, ...]
    growth: Growth | None = None

    @property
    def box(self) -> Box:
        return self.fluid.box

    @cached_property
    def spin(self) -> tuple[Term, ...]:
        return spin_of(self.flow)

    def varies_along(self, axis: int) -> bool:
        """Whether anything does, so that the mean density might."""
        box = self.box
        voxels = self.fluid.voxels
        # A flow can drive cells against a wall, even one that it runs along.
        walls_matter = box.walls[axis] == "absorb" or (box.walls[axis] == "reflect" and bool(self.flow))
        is_shaped = voxels is not None and voxels.box.shape[axis] > 1
        given: list[Term | Grid | Growth] = [
            self.signal,
            self.initial.density,
            *self.flow,
            *([self.growth] if self.growth else []),
        ]
        uses = (
            each.box.shape[axis] > 1 if isinstance(each, Grid) else box.axes[axis] in each.variables for each in given
        )
        return walls_matter or is_shaped or any(uses)

    def frozen(self, time: float) -> Habitat:
        """With the given signal and the flow as they are at this time, and with no field or growth."""
        now = {"t": constant(time)}
        signal = substitute(self.signal, now) if isinstance(self.signal, Term) else self.signal
        flow = tuple(substitute(component, now) for component in self.flow)
        settings = keys.replace(keys.replace(self.settings, "field", None), "growth", None)
        return replace(self, settings=settings, signal=signal, flow=flow, growth=None)

    def when(self, time: float) -> str:
        return f"t = {time * self.scales.clock:.4g} {self.scales.time_unit}".strip()

    def level(self, points: Array, time: Array | float = 0.0) -> Array:
        """The given signal, at points inside the box."""
        return _level(self.signal, self.box, points, time)


def spin_of(flow: Sequence[Term]) -> tuple[Term, ...]:
    """Half the vorticity, with three components in any dimension."""
    u = [*flow, constant(0), constant(0), constant(0)]
    return tuple((partial(u[k], AXES[j]) - partial(u[j], AXES[k])) * 0.5 for j, k in ((1, 2), (2, 0), (0, 1)))


def _level(signal: Term | Grid, box: Box, points: Array, time: Array | float) -> Array:
    return signal.at(points) if isinstance(signal, Grid) else evaluate(signal, box.named(points) | {"t": time})


def build_habitat(settings: Settings) -> Habitat:
    """Raises InputError with all that is wrong with the files and shapes that the config names."""
    scales = scales_of(settings)
    settings = scaled(settings)
    mesh = settings.mesh
    box = Box(mesh.lengths, mesh.shape, mesh.boundaries)
    reader = _Reader(box, scales)
    pillars = reader.attempt("mesh.pillars", lambda: _pillars(mesh))
    voxels = reader.attempt("mesh.inside", lambda: reader.voxels(mesh))
    signal = reader.attempt("signal.file", lambda: reader.signal(settings))
    initial = reader.attempt("initial", lambda: reader.initial(settings))
    if reader.complaints:
        raise InputError(reader.complaints)
    fluid = Fluid(box, voxels, pillars, reader.formula(mesh.inside) if isinstance(mesh.inside, str) else None)
    middle = np.array(box.lengths)[:, None] / 2
    model = build_model(settings.model, float(np.nan_to_num(_level(signal, box, middle, 0.0)[0], posinf=0, neginf=0)))
    flow = tuple(reader.formula(component) * scales.clock for component in settings.flow)
    if flow and scales.length_unit:
        reader.readings.append(Reading("flow", f"flow: in {scales.length_unit}/{scales.time_unit}.", False))
    swimming = Swimming.of(settings.model, box.dimension)
    growth = Growth(reader.rate(settings.growth.birth), reader.rate(settings.growth.death)) if settings.growth else None
    if scales.time_unit and has_bare_rates(settings):
        reader.readings.append(Reading("growth", f"growth: rates without a unit are in 1/{scales.time_unit}.", False))
    placing = Placing(initial, fluid)
    return Habitat(settings, scales, fluid, model, swimming, signal, placing, flow, tuple(reader.readings), growth)


def _pillars(mesh: MeshSettings) -> Pillars | None:
    if mesh.pillars is None or mesh.pillars.radius is None or mesh.pillars.spacing is None:
        return None
    pillars = Pillars(mesh.pillars.radius, mesh.pillars.spacing)
    if 2 * pillars.radius >= pillars.spacing:
        raise InputError("touch each other, and leave no way through; make the radius less than half the spacing")
    for axis, length, wall in zip(AXES[:2], mesh.lengths, mesh.boundaries, strict=False):
        across = length / pillars.spacing
        if wall == "periodic" and abs(across - round(across)) > _WHOLE * across:
            raise InputError(f"fit {across:.6g} times into the periodic axis {axis}; make that a whole number")
    return pillars


class _Reader:
    """Makes formulas and files into terms and grids, and notes what it read and what was wrong."""

    def __init__(self, box: Box, scales: Scales) -> None:
        self.box = box
        self.scales = scales
        self.readings: list[Reading] = []
        self.complaints: list[Complaint] = []

    def attempt(self, key: str, read: Callable[[], Any]) -> Any:
        try:
            return read()
        except InputError as error:
            self.complaints += [each if each.key else Complaint(str(each), key) for each in error.complaints]

    def formula(self, text: str) -> Term:
        bindings = {axis: Term(axis) for axis in (*AXES, "N", "S")}
        bindings |= {"t": Term("t") * self.scales.clock, "L": constant(self.box.lengths[0])}
        return from_expression(parse_expression(text, tuple(bindings)), bindings)

    def rate(self, given: float | str) -> Term:
        """In the scaled unit of time."""
        if isinstance(given, str):
            return self.formula(given) * self.scales.clock
        if isinstance(given, Quantity) and given.unit:
            given = given.measured_in(1 / parse_unit(self.scales.time_unit).size)
        return constant(given * self.scales.clock)

    def signal(self, settings: Settings) -> Term | Grid:
        if settings.signal.family == "hat":
            return Hat(settings.signal.alpha, self.box.lengths[0]).term()
        if settings.signal.family == "expression":
            return self.formula(str(settings.signal.S))
        return self._grid(signal_source(settings), "signal.file")

    def initial(self, settings: Settings) -> Term | Grid:
        if isinstance(settings.initial, TableSettings):
            return self._grid(settings.initial, "initial")
        return self.formula(str(settings.initial))

    def _grid(self, source: TableSettings, key: str) -> Grid:
        """A table is a profile along x."""
        if not is_picture(Path(source.file)):
            profile, reading = measured(source, key, self.box.lengths[0], self.scales.length_unit)
            self.readings.append(reading)
            box = self.box.with_shape((_TABLE_SAMPLES,))
            return Grid(box, profile.value(box.centres[0]).reshape(box.shape))
        for name in source.model_dump(exclude_none=True).keys() - {"file", "scale"}:
            raise InputError(f"is an image or an array, not a table; remove `{name}`", place=source.file)
        values = read_picture(Path(source.file)) * (1.0 if source.scale is None else source.scale)
        box = self._stretched(
            values,
            source,
            key,
            f"Its values, from {values.min():g} to {values.max():g}, are the file's {scaling(source)}.",
        )
        return Grid(box, values.reshape(box.shape))

    def _stretched(self, values: Array, source: TableSettings, key: str, meaning: str) -> Box:
        """The picture's pixels as the cells of the box. One with fewer axes is the same along the others."""
        if values.ndim > self.box.dimension:
            message = f"has {values.ndim} axes, and mesh.length has {self.box.dimension}; make them agree"
            raise InputError(message, place=source.file)
        box = self.box.with_shape(values.shape)
        size = " × ".join(f"{width:.4g}" for width in box.widths[: values.ndim])
        pixels = f"{' × '.join(map(str, values.shape))} pixels of {size} {self.scales.length_unit}".strip()
        self.readings.append(Reading(key, f"{key}: {shorten(Path(source.file).name)}, {pixels}. {meaning}", False))
        return box

    def voxels(self, mesh: MeshSettings) -> Voxels | None:
        if isinstance(mesh.inside, TableSettings):
            values = read_picture(Path(mesh.inside.file), colour_as_brightness=True)
            is_fluid = values > (values.min() + values.max()) / 2 if np.ptp(values) else values > 0
            meaning = f"The bright ones, {is_fluid.mean():.1%} of them, are fluid."
            box = self._stretched(values, mesh.inside, "mesh.inside", meaning)
            return Voxels(box, np.ascontiguousarray(is_fluid.reshape(box.shape)))
        if mesh.inside is None:
            return None
        condition = self.formula(mesh.inside)
        try:
            return voxels_of(condition, self._voxel_box(condition, mesh.voxels or _USUAL_VOXELS))
        except ValueError as error:
            raise InputError(str(error)) from None

    def _voxel_box(self, condition: Term, wanted: int) -> Box:
        """About equal along the axes that the formula uses, and a single one along the others."""
        lengths = dict(zip(self.box.axes, self.box.lengths, strict=True))
        used = [length for axis, length in lengths.items() if axis in condition.variables] or [1.0]
        side = (math.prod(used) / wanted) ** (1 / len(used))
        most = wanted // _FEWEST_VOXELS_ALONG ** (len(used) - 1) or 1
        along = {axis: min(max(round(length / side), _FEWEST_VOXELS_ALONG), most) for axis, length in lengths.items()}
        return self.box.with_shape(tuple(along[axis] if axis in condition.variables else 1 for axis in lengths))
