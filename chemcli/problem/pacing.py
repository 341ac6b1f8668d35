"""How long a swimmer's steps may be, for the signal and the flow to be followed. Nothing here loads numba."""

from __future__ import annotations

import bisect
import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from chemcli.arrays import TINY, Array
from chemcli.config.terms import Term, apply, constant, substitute
from chemcli.domain.grid import Grid
from chemcli.models.base import Motion
from chemcli.problem.growth import SPARSEST
from chemcli.problem.habitat import Habitat
from chemcli.problem.landscape import Landscape

_SAG = 2e-3  # the most that the sensed signal may depart from a flight's chord, as a share of its range
_FLOW_STEP = 0.05  # radians of turning by the flow, or the share of its range that passes, in one step
_SHORTEST_STEP = 0.02  # mean runs, that a feature of the signal may force on all flights. Each can still be shorter
_FINEST_EDDY = 1e-3  # of the box. A flow such as sqrt(y) is infinitely steep at its wall, and would stop the clock
Epoch = tuple[float, float]
_FIRST_RUN = (0.0, 1.0)
_PROBED_LEVELS = 5
_EPOCH_GROWTH = 4
_ROUNDING = 1e-12
SEAMLESS = 1e-3  # of a formula's range: a smaller step at a periodic wall is nothing to speak of


@dataclass(frozen=True)
class Pace:
    steepest: float  # at least the signal's largest slope
    longest_flight: float  # in which no feature of the signal can hide
    sag: float  # the most that the sensed signal may depart from a flight's chord
    flow_step: float
    flow_speed: float


class Pacing:
    def __init__(self, habitat: Habitat) -> None:
        self.habitat = habitat
        signal = habitat.signal
        self.sensed = habitat.model.sensed_term(signal) if isinstance(signal, Term) else None
        self.given = [*habitat.flow, *([self.sensed] if self.sensed else [])]
        self.varies = any("t" in term.variables for term in self.given)
        self.flow_varies = any("t" in component.variables for component in habitat.flow)
        self._landscapes: dict[tuple[Term, Epoch], Landscape] = {}
        self._paces: dict[Epoch, Pace] = {}
        self._surveys: dict[Term, list[Landscape]] = {}

    def _landscape(self, term: Term, epoch: Epoch = _FIRST_RUN) -> Landscape:
        epoch = epoch if "t" in term.variables else _FIRST_RUN
        if (term, epoch) not in self._landscapes:
            kept = (epoch, _FIRST_RUN)
            self._landscapes = {
                key: seen for key, seen in self._landscapes.items() if key[1] in kept or epoch == _FIRST_RUN
            }
            self._landscapes[term, epoch] = Landscape(term, self.habitat.fluid, *epoch)
        return self._landscapes[term, epoch]

    @cached_property
    def growth_rates(self) -> list[Term]:
        """b and d as formulas in place and time alone: for the sparsest cells, and the most crowded at the start."""
        habitat = self.habitat
        if habitat.growth is None:
            return []
        levels = [habitat.signal] if isinstance(habitat.signal, Term) else []
        if not levels or habitat.settings.field:  # a field may run out
            lowest = min(self.first_levels.min(), 0.0 if habitat.settings.field else math.inf)
            levels += map(constant, np.linspace(lowest, self.first_levels.max(), _PROBED_LEVELS).tolist())
        levels = levels if "S" in habitat.growth.variables else levels[:1]
        densities = [SPARSEST, 1.0] if "N" in habitat.growth.variables else [1.0]
        return [
            substitute(rate, {"N": constant(share * habitat.initial.peak), "S": level})
            for share, level in itertools.product(densities, levels)
            for rate in (habitat.growth.birth, habitat.growth.death)
        ]

    @property
    def surveyed(self) -> list[Term]:
        """All the formulas whose features a coarse run must see."""
        return [*self.given, *self.growth_rates]

    def fastest_growth(self, until: float) -> float:
        """The largest of those rates."""
        return max((seen.highest for rate in self.growth_rates for seen in self.landscapes(rate, until)), default=0.0)

    def landscapes(self, term: Term, until: float) -> list[Landscape]:
        """For coarse steps: up to the first save, and then over ever longer stretches until this time is covered."""
        if "t" not in term.variables:
            return [self._landscape(term)]
        fluid = self.habitat.fluid
        surveys = self._surveys.setdefault(term, [Landscape(term, fluid, 0.0, self.habitat.settings.times[0])])
        while surveys[-1].end < until:
            surveys.append(Landscape(term, fluid, surveys[-1].end, _EPOCH_GROWTH * surveys[-1].end))
        return [seen for seen in surveys if seen.start < until]

    def epoch_at(self, time: float) -> Epoch:
        """The stretch of time that has one pace. Epochs end at 1, 4, 16… mean runs, so a later save changes none.

        They end at the saves too if the flow changes, since it might grow far beyond the last and set the steps.
        """
        if not self.varies:
            return 0.0, math.inf
        start, end = _FIRST_RUN
        while end <= time:
            start, end = end, _EPOCH_GROWTH * end
        if self.flow_varies:
            saves = (0.0, *self.habitat.settings.times)
            following = bisect.bisect_right(saves, time)
            return max(start, saves[following - 1]), min(end, saves[following])
        return start, end

    @cached_property
    def first_levels(self) -> Array:
        signal = self.habitat.signal
        levels = signal.values.ravel() if isinstance(signal, Grid) else self._landscape(signal).levels
        return np.asarray(levels[np.isfinite(levels)])

    @cached_property
    def motion(self) -> Motion:
        return self.habitat.model.motion(self.first_levels, None)

    @property
    def is_thinned(self) -> bool:
        """Whether the rate of turns depends on the slope alone, and has a known bound."""
        return self.motion.flight == "directional"

    def pace(self, time: float, *grids: Grid) -> Pace:
        """Until the end of this time's epoch. `grids` are a field's, at both ends of a window."""
        epoch = self.epoch_at(time)
        if grids:
            return self._pace(epoch, grids)
        if epoch not in self._paces:
            signal = self.habitat.signal
            self._paces[epoch] = self._pace(epoch, (signal,) if isinstance(signal, Grid) else ())
        return self._paces[epoch]

    def _stirring(self, current: Landscape, speed: float) -> float:
        """How fast one component of the flow changes, for a swimmer that it carries."""
        finest = speed / (_FINEST_EDDY * min(self.habitat.box.lengths))
        in_time = current.pace(0.0)
        return min(max(current.steepest, current.pace(speed) - in_time), finest) + in_time

    def _pace(self, epoch: Epoch, grids: tuple[Grid, ...]) -> Pace:
        model = self.habitat.model
        currents = [self._landscape(component, epoch) for component in self.habitat.flow]
        flow_speed = math.hypot(*(np.nanmax(np.abs(current.levels)) for current in currents))
        speed = model.s + flow_speed
        stirring = max((self._stirring(current, speed) for current in currents), default=0.0)
        if grids:
            with np.errstate(all="ignore"):
                sensed = [Grid(grid.box, model.sensed(grid.values), grid.is_level_at_walls) for grid in grids]
            steepest = max(grid.steepest for grid in sensed)
            extent = float(np.ptp([grid.values for grid in sensed]))
            size = float(np.abs(sensed[0].values).max())
            passing = speed * steepest / max(extent, TINY)
        else:
            assert self.sensed is not None
            seen = self._landscape(self.sensed, epoch)
            steepest = seen.slope_bound if self.is_thinned else math.inf
            extent = seen.range
            size = float(np.nanmax(np.abs(seen.levels), initial=0))
            passing = seen.pace(speed)
        # The built-in models sense in units of which a small part changes γ by about as much.
        sag = _SAG * (extent if model.senses_slope or model.senses_level else min(extent, 1.0)) + _ROUNDING * max(
            size, _ROUNDING
        )
        longest = min(self.motion.longest_flight, max(1 / max(passing, TINY), _SHORTEST_STEP))
        return Pace(steepest, longest, sag, _FLOW_STEP / max(stirring, TINY), flow_speed)

    @cached_property
    def tilts(self) -> Array:
        """For each periodic axis, the step by which the sensed signal is carried on into the next copy of the box.

        A cell that senses only changes then meets an endless gradient, and no cliff, in a signal such as S = x.
        """
        box = self.habitat.box
        tilts = np.zeros(box.dimension)
        if self.sensed and not self.habitat.model.senses_level and self.habitat.settings.field is None:
            seen = self._landscape(self.sensed)
            for axis in box.periodic_axes:
                seam = seen.seam(axis)
                if np.ptp(seam) <= SEAMLESS * seen.range < abs(seam.mean()):
                    tilts[axis] = seam.mean()
        return tilts

    def periodic(self, term: Term, tilts: Sequence[float] = (0.0, 0.0, 0.0)) -> Term:
        """The term, for positions that are not wrapped back into the box."""
        box = self.habitat.box
        laps = {axis: apply("floor", Term(box.axes[axis]) / box.lengths[axis]) for axis in box.periodic_axes}
        term = substitute(
            term, {box.axes[axis]: Term(box.axes[axis]) - lap * box.lengths[axis] for axis, lap in laps.items()}
        )
        for axis, lap in laps.items():
            term = term + lap * float(tilts[axis])
        return term
