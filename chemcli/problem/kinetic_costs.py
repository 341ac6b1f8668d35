"""What the kinetic method will cost, in the nominal seconds of `costs.py`, and when it is the one to try.

Nothing here loads numba. As there, a wrong cost can only make a run slower.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

from chemcli import limits
from chemcli.config.settings import USUAL_TOLERANCE, Settings
from chemcli.config.uses import Run
from chemcli.diagnostics.estimates import Reason
from chemcli.errors import Complaint
from chemcli.models.base import CellModel, Motion
from chemcli.problem.costs import GRACE, Costs
from chemcli.problem.habitat import Habitat
from chemcli.problem.memories import Memories
from chemcli.problem.pacing import Pacing
from chemcli.problem.roundness import round_radius

MOST_STATES = 2
SEPARATE_TIMES = 2.0  # the ratio of two relaxation times, from which their eigenvectors are well apart
FEWEST_CELLS = {1: 22, 2: 11, 3: 7}  # along an axis of the coarsest mesh, by the number of axes that vary
# Measured on the benchmark's kinetic steps.
SETUP = 0.01  # of one solution
_STEP = 3e-7
_UNKNOWN = 1.7e-9  # through one step, and as much again for each axis
_BANDS_LIKE_AN_AXIS = 10  # of the implicit solve
_INTERVAL = 3e-4  # Python's share, for each of the cells, a field, a flow and growth
_INTERVAL_VOLUME = 1.5e-7
_RULES = 1e-7  # of a model that senses the level or the slope, at one node in one control volume
_REGRID_VOLUME, _REGRID_UNKNOWN = 5e-6, 5e-8
BYTES_PER_UNKNOWN = 40  # at two or three times, and in a checkpoint's copy
# Typical of the benchmark's laboratory problems, at the usual tolerance.
_USUAL_CELLS = {1: 100, 2: 40, 3: 16}  # along an axis
_USUAL_MODES = {(1, 1): 2, (2, 1): 4, (2, 2): 7, (3, 1): 4, (3, 2): 10, (3, 3): 16}  # by dimension and varying axes
_USUAL_NODES, _USUAL_FAST_NODES = 16, 2  # of one variable of the state
_USUAL_COURANT = 0.5  # cells that a walker crosses in a step
_USUAL_INTERVALS = 1000  # of all solutions together
_WHOLE_OVER_FINEST = 3  # the other solutions, and those that are dropped
_SOLUTIONS = 10
_TEETH_SECONDS = 3.0  # for cells with a state in a fixed signal. In a changing one they take minutes
_SEPARATED = 0.5  # tolerances: the share of the domain that a cell remembers, below which teeth usually succeed
_REACH_AT_REST = 0.05
_SETTLINGS = 4  # times `settling_time`, after which a steady state is usually reached
_COUPLED_TRIALS = 10


def step_seconds(unknowns: float, axes: int, bandwidth: int = 2) -> float:
    return _STEP + _UNKNOWN * (1 + axes + bandwidth / _BANDS_LIKE_AN_AXIS) * unknowns


def interval_seconds(settings: Settings, model: CellModel, volumes: int, nodes: int) -> float:
    parts = 1 + bool(settings.field) + bool(settings.flow) + bool(settings.growth)
    rules = _RULES * nodes * volumes if model.senses_level or model.senses_slope else 0.0
    return parts * (_INTERVAL + _INTERVAL_VOLUME * volumes) + rules


def regrid_seconds(volumes: int, unknowns: int) -> float:
    return SETUP + volumes * (_REGRID_VOLUME + _REGRID_UNKNOWN * unknowns)


def is_fast(time: float, slow_time: float, heading_time: float) -> bool:
    """Whether a variable of the state relaxes before the heading or the slow one changes.

    A few moments then close it.
    """
    return bool(slow_time > SEPARATE_TIMES * time and time * (1 / heading_time + 1 / slow_time) < 1)


def _usual_nodes(model: CellModel, motion: Motion, heading_time: float) -> int:
    if model.states > 1 and is_fast(motion.quickest, motion.memory, heading_time):
        return _USUAL_NODES * _USUAL_FAST_NODES
    return int(_USUAL_NODES**model.states)


def unserved(settings: Settings, model: CellModel) -> str:
    """What the kinetic method cannot do of this problem, if anything."""
    if model.states > MOST_STATES:
        return f"a model of more than {MOST_STATES} internal variables"
    return "mesh.pillars" if settings.mesh.pillars else ""


def method_complaints(settings: Settings, model: CellModel) -> list[Complaint]:
    if settings.run & Run.CHOOSES and settings.walk.method == "kinetic" and (cause := unserved(settings, model)):
        return [Complaint(f"is kinetic, which cannot serve {cause}; use auto", "walkers.method")]
    return []


@dataclass(frozen=True)
class Outlook:
    """What the choice of method needs to know of a problem, before anything runs."""

    settings: Settings  # scaled
    model: CellModel
    nodes: int  # of the state
    lengths: tuple[float, ...]  # of the axes along which something varies; for shells, their radius
    reach: float  # how far a cell gets while it remembers its heading or the signal, as a share of the domain
    is_steady: bool  # whether the cells' surroundings are
    flow_speed: float = 0.0
    is_smooth: bool = True  # False if the signal or the flow jumps at a periodic wall, which no mesh resolves

    @classmethod
    def of_line(cls, costs: Costs) -> Outlook:
        problem = costs.problem
        nodes = _usual_nodes(problem.model, costs.motion, 1 / (2 * costs.motion.adapted_rate))
        return cls(problem.settings, problem.model, nodes, (problem.mesh.length,), costs.reach, problem.is_static)

    @classmethod
    def of_box(cls, pacing: Pacing, is_smooth: bool = True) -> Outlook:
        habitat = pacing.habitat
        memories = Memories.of(pacing)
        reach = memories.reach(memories.longest) / max(habitat.box.lengths)
        is_steady = not (pacing.varies or habitat.settings.field or habitat.growth)
        flow_speed = pacing.pace(0.0).flow_speed if habitat.flow else 0.0
        nodes = _usual_nodes(habitat.model, pacing.motion, memories.heading)
        return cls(
            habitat.settings, habitat.model, nodes, _varying_lengths(habitat), reach, is_steady, flow_speed, is_smooth
        )

    @property
    def _cells_along(self) -> float:
        """The error is of about the second order."""
        return _USUAL_CELLS[len(self.lengths)] * math.sqrt(USUAL_TOLERANCE / max(self.settings.first_tolerance, 0.002))

    @property
    def unknowns(self) -> float:
        """On the finest mesh."""
        swimming = self.settings.model
        phases = (1 + (swimming.turns == "flick")) * (1 + bool(swimming.tumble_duration))
        modes = _USUAL_MODES[self.settings.mesh.dimension, len(self.lengths)]
        at_a_point = modes * phases * self.nodes * (1 + bool(swimming.speed_spread))
        return at_a_point * self._cells_along ** len(self.lengths)

    @property
    def memory_bytes(self) -> float:
        return BYTES_PER_UNKNOWN * min(_WHOLE_OVER_FINEST * self.unknowns, limits.KINETIC_UNKNOWNS)

    def seconds(self, time: float) -> float:
        axes = len(self.lengths)
        cells_in_unit_length = math.hypot(*(self._cells_along / length for length in self.lengths))
        steps = time * (self.model.s + 3 * self.flow_speed) * cells_in_unit_length / _USUAL_COURANT
        seconds = _SOLUTIONS * SETUP + _WHOLE_OVER_FINEST * steps * step_seconds(self.unknowns, axes)
        if self.is_steady:
            return seconds
        volumes = round(self._cells_along**axes / _WHOLE_OVER_FINEST)
        intervals = min(_USUAL_INTERVALS, _SOLUTIONS * steps)
        return seconds + intervals * interval_seconds(self.settings, self.model, volumes, self.nodes)

    @property
    def _grace(self) -> float:
        """What it may spend however cheap walkers seem. With a field or growth they need several trial runs."""
        return GRACE * (_COUPLED_TRIALS if self.settings.field or self.settings.growth else 1)

    def limit(self, walkers_seconds: float) -> float:
        """What it may spend to reach an output time, where walkers would cost so much."""
        budget = self.settings.walk.budget
        return budget if self.settings.method == "kinetic" else min(budget, self._grace + walkers_seconds)

    def prefers_kinetic(
        self, time: float, walkers_seconds: float, after_teeth: bool, seconds: float | None = None
    ) -> bool:
        """`seconds` is its cost from the last output time, once that is known."""
        if self.settings.method != "auto":
            return self.settings.method == "kinetic"
        if unserved(self.settings, self.model) or not self.is_smooth:
            return False
        seconds = self.seconds(time) if seconds is None else seconds
        if seconds > min(self.settings.walk.budget, max(walkers_seconds, self._grace)):
            return False
        return after_teeth or seconds < self.teeth_seconds

    @property
    def teeth_seconds(self) -> float:
        """What teeth should cost. It is infinite where they would probably fail."""
        if self.reach > _SEPARATED * self.settings.tolerance:
            return math.inf
        if not self.model.states:
            return 0.0
        return _TEETH_SECONDS if self.is_steady else math.inf

    def forecast(self, walkers_seconds: float, otherwise: Reason) -> dict[str, object]:
        """The facts that `check` shows, for the last output time."""
        time = self.settings.times[-1]
        facts = {"method": otherwise.method, "reason": otherwise, "walker_seconds": walkers_seconds}
        if not self.prefers_kinetic(time, walkers_seconds, otherwise.method == "walkers"):
            return facts
        reason = Reason.ASKED_FOR_KINETIC if self.settings.method == "kinetic" else Reason.KINETIC_CHEAPEST
        return facts | {
            "method": reason.method,
            "reason": reason,
            "kinetic_seconds": self.seconds(time),
            "kinetic_bytes": round(self.memory_bytes),
        }


def settling_time(pacing: Pacing) -> float:
    """A first guess: two relaxation times of the slowest mode of diffusion, and a few of the cells' own."""
    memories = Memories.of(pacing)
    crossing = (max(_varying_lengths(pacing.habitat)) / math.pi) ** 2 / memories.diffusivity
    return 2 * (crossing + memories.longest)


def is_steady_state_kinetic(pacing: Pacing) -> bool:
    """Whether `kind: steady` takes the kinetic method: where teeth would be biased, and it is within the budget."""
    outlook = Outlook.of_box(pacing)
    settings = outlook.settings
    if settings.method != "auto" or unserved(settings, outlook.model):
        return settings.method == "kinetic"
    # At rest, the density closes the problem of a cell without state far better than while it changes.
    most_reach = _SEPARATED * settings.tolerance if outlook.model.states else _REACH_AT_REST
    return outlook.reach > most_reach and outlook.seconds(_SETTLINGS * settling_time(pacing)) <= settings.walk.budget


def _varying_lengths(habitat: Habitat) -> tuple[float, ...]:
    if radius := round_radius(habitat):
        return (radius,)
    lengths = habitat.box.lengths
    return tuple(length for axis, length in enumerate(lengths) if habitat.varies_along(axis)) or lengths[:1]
