"""A habitat as the kernels take it: what all the swimmers of one run share, however many populations there are."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from chemcli.arrays import Array
from chemcli.compiled.programs import Program, assemble
from chemcli.config.settings import AXES
from chemcli.config.terms import Term, constant, derivative, partial
from chemcli.domain.box import Box
from chemcli.domain.grid import Grid
from chemcli.micro.kernel_model import FlightModel
from chemcli.micro.swimmers import flying, thinned
from chemcli.micro.swimmers.headings import Gait
from chemcli.micro.swimmers.paths import FLOW_INPUTS
from chemcli.micro.swimmers.senses import SIGNAL_INPUTS, Gridded
from chemcli.micro.swimmers.walls import Walls
from chemcli.micro.swimmers.window import Window
from chemcli.problem.pacing import Pace, Pacing

Kernel = Callable[[Array, Array, int], Array]  # advances blocks, given the number of the first
_FASTEST_CELL = 25  # spreads above the mean speed. At the widest spread allowed, one cell in 1e11 is faster


def _triple(values: Iterable[Any], absent: float = 0.0) -> Any:
    return (*map(float, values), absent, absent, absent)[:3]


def _resolution(box: Box) -> Any:
    """Cells in a unit of length; but none along an axis of one cell, where position then makes no difference."""
    return _triple(np.where(np.array(box.shape) > 1, 1 / box.widths, 0))


def gridded(first: Grid | None = None, last: Grid | None = None, since: float = 0.0, duration: float = 1.0) -> Gridded:
    """A grid that stands still, or goes from `first` to `last` in `duration`."""
    if first is None:
        return Gridded(np.empty(0), np.empty(0), 0.0, _triple(()), _triple(()), _triple(()), (0, 0, 0))
    values = first.padded
    trend = np.empty(0) if last is None else (last.padded - values).ravel() / duration
    strides: Any = (*(stride // values.itemsize for stride in values.strides), 0, 0)[:3]
    box = first.box
    return Gridded(
        values.ravel(),
        trend,
        float(since),
        _triple(box.shape, 1.0),
        _resolution(box),
        _triple(box.is_periodic),
        strides,
    )


class Scene:
    def __init__(self, pacing: Pacing) -> None:
        self.pacing = pacing
        self.habitat = habitat = pacing.habitat
        swimming = habitat.swimming
        self.flight = FlightModel(habitat.model, pacing.motion)
        self.is_thinned = pacing.is_thinned
        self.gait = Gait(
            habitat.box.dimension,
            *swimming.turns,
            swimming.kick,
            float(swimming.kick_rate),
            float(swimming.tumble_duration),
        )
        self.walls = self._walls()
        self.flow = self._flow()
        self.signal = self._signal()
        self.given_grid = gridded(habitat.signal if isinstance(habitat.signal, Grid) else None)

    def _walls(self) -> Walls:
        fluid = self.habitat.fluid
        box = fluid.box
        voxels = fluid.voxels
        planes = np.zeros((voxels.cut.size if voxels else 0, 4))
        if voxels and voxels.cut.size:
            planes[:, : 1 + box.dimension] = voxels.planes
        return Walls(
            low=_triple(np.where(box.is_periodic, -math.inf, 0), -math.inf),
            high=_triple(np.where(box.is_periodic, math.inf, box.lengths), math.inf),
            absorbs=_triple(wall == "absorb" for wall in box.walls),
            pillar_radius=float(fluid.pillars.radius if fluid.pillars else 0),
            pillar_spacing=float(fluid.pillars.spacing if fluid.pillars else 0),
            codes=voxels.codes if voxels else np.empty(0, np.uint32),
            planes=planes.ravel(),
            voxels=_triple(voxels.box.shape if voxels else (), 1.0),
            voxels_in_unit_length=_resolution(voxels.box if voxels else box),
            is_plain=not (fluid.has_obstacles or self.habitat.flow or "absorb" in box.walls),
        )

    def _flow(self) -> Program:
        if not self.habitat.flow:
            return assemble([], FLOW_INPUTS)
        u = [*map(self.pacing.periodic, self.habitat.flow), constant(0), constant(0)][:3]
        spin = [(partial(u[k], AXES[j]) - partial(u[j], AXES[k])) * 0.5 for j, k in ((1, 2), (2, 0), (0, 1))]
        return assemble([*u, *spin], FLOW_INPUTS)

    def _signal(self) -> Program:
        """Only what the model reads is computed."""
        model = self.habitat.model
        if self.pacing.sensed is None or self.habitat.settings.field:
            level = model.sensed_term(Term("gridded"))
            slope = derivative(level, {"gridded": Term("gridded slope")})
        else:
            level = self.pacing.periodic(self.pacing.sensed, self.pacing.tilts.tolist())
            slope = derivative(level, {axis: Term(f"e{axis}") for axis in self.habitat.box.axes})
        return assemble(
            [constant(0) if self.is_thinned else level, slope if model.senses_slope else constant(0)], SIGNAL_INPUTS
        )

    def longest_step(self, pace: Pace) -> float:
        if not self.is_thinned:
            return min(pace.longest_flight, pace.flow_step)
        if not self.walls.is_plain:
            return pace.flow_step
        fastest = self.habitat.model.s * (1 + _FASTEST_CELL * self.habitat.swimming.speed_spread)
        return min(self.walls.high) / fastest  # a folded step may meet each axis's walls only once

    def kernel(self, key: Array, start: float, end: float, pace: Pace, grid: Gridded) -> Kernel:
        window = Window(
            float(end),
            float(end - start),
            float(self.longest_step(pace)),
            float(min(pace.steepest, 1)),
            float(pace.sag),
        )
        shared = (key, window, self.gait, self.walls, self.flow, self.signal, grid)
        if self.is_thinned:
            return lambda places, poses, first: thinned.swim(places, poses, first, *shared)
        swim = self.flight.kernel(flying.swim)
        return lambda places, poses, first: swim(places, poses, first, *shared, self.flight.walker)
