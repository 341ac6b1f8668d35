"""Every config key, with its type, range, default and meaning, and the runs that read it."""

from __future__ import annotations

from typing import Annotated, Any

from pydantic import BaseModel, ConfigDict, Field

from chemcli import limits
from chemcli.config import fields as f
from chemcli.config.numbers import parse_number
from chemcli.config.units import DIFFUSIVITY, LENGTH, RATE, SPEED, TIME, parse_length_unit, parse_quantity
from chemcli.config.uses import Role, Run, Use

KINDS = ("pde", "direct", "coarse", "spectrum", "stability", "signal", "steady", "closure", "continuation")
# Each model is the module of its name in `chemcli.models`. Beside those below, it reads these keys of `model`.
MODELS = {
    "directional": ("turning_rate",),
    "bacterial": ("turning_rate", "beta", "t_a", "t_e", "g", "K"),
    "ecoli": ("parameters",),
    "user": ("file", "module", "parameters", "max_step"),
}
# Every model reads these.
SWIMMING = ("s", "turns", "persistence", "rotational_diffusion", "tumble_duration", "speed_spread")
AXES = ("x", "y", "z")
_EQUILIBRIA = {"steady": Run.STEADY, "closure": Run.NONE, "continuation": Run.CONTINUATION}
_OTHER_KINDS = {"direct": Run.DIRECT, "signal": Run.SIGNAL, "stability": Run.STABILITY}
USUAL_TOLERANCE = 0.01
_TIGHTEST_FIRST_TOLERANCE = 5e-4
ESTIMATORS = ("cell", "central", "wide", "smooth")
METHODS = ("euler", "rk2", "rk4", "auto")


def setting(default: Any, meaning: str, read_by: Run, role: Role = Role.PHYSICS) -> Any:
    """Provenance and resuming follow from the last two, so that no list has to be kept by hand."""
    info: Any = Field(default=default, description=meaning)
    info.metadata.append(Use(read_by, role))
    return info


class Section(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")


def _parameters(value: Any) -> dict[str, float]:
    return {name: parse_number(number) for name, number in value.items()}


class ModelSettings(Section):
    name: Annotated[str, f.choice(*MODELS)] = setting("directional", "The walker model.", Run.PROBLEM)
    s: Annotated[float, f.quantity(SPEED)] = setting(1e-4, "The walkers' speed.", Run.PROBLEM)
    turning_rate: Annotated[float | None, f.quantity(RATE)] = setting(
        None, "γ0, with units; 1 /s when left out.", Run.PROBLEM
    )
    turns: Annotated[str | None, f.choice("isotropic", "tumble", "reverse", "flick")] = setting(
        None, "How a turn changes the heading.", Run.BOX
    )
    persistence: Annotated[float | None, f.number(-0.99, 0.99)] = setting(None, "The mean cosine of a tumble.", Run.BOX)
    rotational_diffusion: Annotated[float | None, f.quantity(RATE, above=False)] = setting(
        None, "D_r, by which the heading wanders during a run.", Run.BOX
    )
    tumble_duration: Annotated[float | None, f.quantity(TIME, above=False)] = setting(
        None, "The mean time for which a cell stands still at a turn.", Run.BOX
    )
    speed_spread: Annotated[float | None, f.number(0, 1)] = setting(
        None, "The standard deviation of the speed between cells, over its mean.", Run.BOX
    )
    beta: Annotated[float, f.quantity(RATE, low=None)] = setting(1.0, "β in γ = γ0 − β y1.", Run.PROBLEM)
    t_a: Annotated[float, f.quantity(TIME)] = setting(1.0, "The adaptation time.", Run.PROBLEM)
    t_e: Annotated[float, f.quantity(TIME, above=False)] = setting(0.1, "The excitation time.", Run.PROBLEM)
    g: Annotated[str, f.formula("S", words=("linear", "saturating", "logarithmic", "log"))] = setting(
        "linear", "g(S): linear, saturating S/(K+S), logarithmic ln(1+S/K), or a formula in S.", Run.PROBLEM
    )
    K: Annotated[float, f.number(0, above=True)] = setting(
        1.0, "The constant of a saturating or logarithmic g, in the unit of S.", Run.PROBLEM
    )
    file: Annotated[str | None, f.text()] = setting(
        None, "A Python file that defines the walker. It is run.", Run.PROBLEM, Role.FILE
    )
    module: Annotated[str | None, f.text()] = setting(
        None, "A module that defines the walker. It is imported.", Run.PROBLEM
    )
    parameters: Annotated[dict[str, float], f.Reads(_parameters, {"type": "object"})] = setting(
        {}, "New values for the constants of `ecoli`, or the PARAMETERS of a user's model.", Run.PROBLEM
    )
    max_step: Annotated[float | None, f.quantity(TIME)] = setting(
        None, "The longest step of a user's internal dynamics.", Run.PROBLEM
    )


_TABLE_KEYS = dict.fromkeys(("file", "column", "position", "sheet"), f.text()) | {
    "unit": f.text_of(parse_length_unit),
    "scale": f.number(),
    "time": f.text_of(lambda text: parse_quantity(text, TIME), words=("last",)),
}


class SignalSettings(Section):
    family: Annotated[str, f.choice("hat", "expression", "table")] = setting(
        "hat", "How the signal is given.", Run.PROBLEM
    )
    alpha: Annotated[float, f.number()] = setting(0.1, "The hat's steepest slope.", Run.PROBLEM)
    S: Annotated[str | None, f.formula(*AXES, "t", "L")] = setting(
        None, "A formula in x, y, z, t and the length L.", Run.PROBLEM
    )
    file: Annotated[str | None, f.text()] = setting(
        None, "A table of x and S, an image or an array, relative to the config.", Run.PROBLEM, Role.FILE
    )
    column: Annotated[str | None, f.text()] = setting(None, "The table's column of values.", Run.PROBLEM)
    position: Annotated[str | None, f.text()] = setting(None, "The table's column of positions.", Run.PROBLEM)
    unit: Annotated[str | None, _TABLE_KEYS["unit"]] = setting(
        None, "The unit of the table's positions, as in um, or 0.65 um for pixels.", Run.PROBLEM
    )
    time: Annotated[str | None, _TABLE_KEYS["time"]] = setting(
        None, "Which of the table's times to read: one of them, or last.", Run.PROBLEM
    )
    sheet: Annotated[str | None, f.text()] = setting(None, "The workbook's sheet.", Run.PROBLEM)
    scale: Annotated[float | None, f.number()] = setting(None, "A factor on the file's values.", Run.PROBLEM)


class FieldSettings(Section):
    diffusion: Annotated[float, f.quantity(DIFFUSIVITY, above=False)] = setting(
        0.0, "The signal's diffusivity.", Run.PROBLEM
    )
    decay: Annotated[float, f.quantity(RATE, above=False)] = setting(0.0, "The signal's rate of decay.", Run.PROBLEM)
    secretion: Annotated[float, f.quantity(RATE, above=False)] = setting(
        0.0, "Adds secretion × N to dS/dt.", Run.PROBLEM
    )
    consumption: Annotated[float, f.quantity(RATE, above=False)] = setting(
        0.0, "Takes consumption × N × S from dS/dt.", Run.PROBLEM
    )
    half_saturation: Annotated[float | None, f.number(0, above=True)] = setting(
        None, "Divides consumption by half_saturation + S.", Run.PROBLEM
    )


def _rate(value: Any) -> float | str:
    """A number, perhaps with a unit, or else a formula."""
    try:
        rate = parse_quantity(value, RATE)
    except ValueError as error:
        if "ambiguous" in str(error):
            raise
        return str(f.formula("N", "S", *AXES, "t", "L").read(value))
    if rate < 0:
        raise ValueError("is negative; a rate is at least 0, so give a loss as growth.death")
    return f.quantity(RATE, above=False).read(value)


class GrowthSettings(Section):
    birth: Annotated[float | str, f.Reads(_rate, f.NUMERIC)] = setting(
        0.0, "Each cell's rate of division: a number, or a formula in N, S, x, y, z and t.", Run.BOX
    )
    death: Annotated[float | str, f.Reads(_rate, f.NUMERIC)] = setting(0.0, "Its rate of death, likewise.", Run.BOX)
    max_walkers: Annotated[int | None, f.integer(1000, limits.WALKERS)] = setting(
        None, "The most that a direct run holds, before it resamples them.", Run.DIRECT
    )
    front_level: Annotated[float | None, f.number(0, above=True)] = setting(
        None, "The density that marks the front.", Run.DIRECT | Run.ACCURATE | Run.PDE
    )


class TableSettings(Section):
    file: str
    column: str | None = None
    position: str | None = None
    unit: str | None = None
    time: str | None = None
    sheet: str | None = None
    scale: float | None = None


def _inside(value: Any) -> str | TableSettings:
    if not isinstance(value, dict):
        return str(f.formula(*AXES, "L").read(value))
    if list(value) != ["file"]:
        raise ValueError("an image is given as {file: mask.png}")
    return TableSettings(file=f.text().read(value["file"]))


class PillarSettings(Section):
    radius: Annotated[float | None, f.quantity(LENGTH)] = setting(None, "Of each pillar.", Run.BOX)
    spacing: Annotated[float | None, f.quantity(LENGTH)] = setting(
        None, "Between the centres of the pillars' square lattice.", Run.BOX
    )


class MeshSettings(Section):
    length: Annotated[float | tuple[float, ...], f.for_each_axis(f.quantity(LENGTH))] = setting(
        2.0, "The domain is [0, length]. A list makes it a plane or a volume.", Run.PROBLEM
    )
    n: Annotated[int | tuple[int, ...] | None, f.for_each_axis(f.integer(1, limits.MESH_CELLS))] = setting(
        None, "The number of cells along each axis.", Run.PROBLEM
    )
    refine: Annotated[int | None, f.integer(0, 8)] = setting(
        None, "Run the accurate scheme on a fixed mesh, with each cell halved this many times.", Run.TEETH
    )
    boundary: Annotated[str | tuple[str, ...] | None, f.for_each_axis(f.choice("reflect", "periodic", "absorb"))] = (
        setting(None, "The walls of each axis: reflect, periodic or absorb.", Run.BOX)
    )
    inside: Annotated[str | TableSettings | None, f.Reads(_inside, {"type": ["string", "object"]})] = setting(
        None, "Where the fluid is: a formula, or {file: mask.png}.", Run.BOX, Role.PHYSICS_OR_FILE
    )
    voxels: Annotated[int | None, f.integer(64, limits.VOXELS)] = setting(
        None, "How many voxels resolve the formula of `inside`.", Run.BOX
    )
    pillars: PillarSettings | None = None

    @property
    def lengths(self) -> tuple[float, ...]:
        return self.length if isinstance(self.length, tuple) else (self.length,)

    @property
    def dimension(self) -> int:
        return len(self.lengths)

    @property
    def shape(self) -> tuple[int, ...]:
        assert self.n is not None, "it has a default that depends on the lengths"
        return self.n if isinstance(self.n, tuple) else (self.n,) * self.dimension

    @property
    def boundaries(self) -> tuple[str, ...]:
        return self.boundary if isinstance(self.boundary, tuple) else (self.boundary or "reflect",) * self.dimension


class TrackSettings(Section):
    count: Annotated[int, f.integer(1, 10**6)] = setting(100, "How many sample tracks to keep.", Run.DIRECT)
    every: Annotated[float | None, f.quantity(TIME)] = setting(None, "The time between a track's points.", Run.DIRECT)


def _initial(value: Any) -> float | str | TableSettings:
    if isinstance(value, dict):
        given = {str(name).lower(): item for name, item in value.items() if item is not None}
        if "file" not in given or not set(given) <= set(_TABLE_KEYS):
            raise ValueError(
                "a table is {file: density.csv}, and may have a column, position, unit, time, sheet and scale"
            )
        return TableSettings(**{name: _TABLE_KEYS[name].read(item) for name, item in given.items()})
    try:
        parse_number(value)
    except ValueError as error:
        if "ambiguous" in str(error):
            raise
        return str(f.formula(*AXES, "L").read(value))
    return float(f.number(1e-100, 1e100).read(value))


class ProjectiveSettings(Section):
    k: Annotated[int | None, f.integer(0, limits.INNER_STEPS)] = setting(
        None, "Inner steps before the slope is taken.", Run.PDE | Run.PAPER | Run.STABILITY
    )
    M: Annotated[int | str | None, f.integer(0, limits.STEPS, ("auto", "max", "adaptive"))] = setting(
        None, "Inner steps jumped: a number, auto, max or adaptive.", Run.PDE | Run.PAPER | Run.STABILITY
    )
    dt: Annotated[float, f.quantity(TIME)] = setting(0.5, "The inner step δt.", Run.PDE | Run.PAPER)
    flux: Annotated[str | None, f.choice("previous", "zero", "projected")] = setting(
        None, "The flux after a jump.", Run.PDE
    )
    method: Annotated[str | None, f.choice(*METHODS)] = setting(
        None, "The outer integrator.", Run.PDE | Run.PAPER | Run.ACCURATE | Run.STABILITY
    )
    step: Annotated[float | None, f.quantity(TIME)] = setting(
        None, "A fixed outer step for the accurate scheme.", Run.ACCURATE
    )
    allow_unstable: Annotated[bool, f.flag()] = setting(
        False, "Run settings that the stability check refuses.", Run.PDE | Run.PAPER | Run.ACCURATE
    )


class WalkerSettings(Section):
    count: Annotated[int | None, f.integer(1, limits.WALKERS)] = setting(
        None, "The walkers of a direct run, or the population that gains are counted against.", Run.WALKERS
    )
    scheme: Annotated[str, f.choice("accurate", "paper")] = setting(
        "accurate", "The coarse scheme.", Run.PAPER | Run.TEETH
    )
    method: Annotated[str, f.choice("auto", "coarse", "kinetic", "walkers")] = setting(
        "auto", "The accurate scheme's method: the cheapest that is valid, or always one of them.", Run.CHOOSES
    )
    budget: Annotated[float, f.duration()] = setting(
        300.0, "The core time that the accurate scheme may give to a method.", Run.CHOOSES
    )
    min_per_tooth: Annotated[int, f.integer(1, 10**10)] = setting(
        10_000, "The paper's m: smaller teeth are replicated.", Run.PAPER
    )
    healing: Annotated[int, f.integer(0, limits.INNER_STEPS)] = setting(2, "The paper's healing steps.", Run.PAPER)
    micro_dt: Annotated[float | None, f.quantity(TIME)] = setting(None, "The step of the fixed-step walk.", Run.WALKERS)
    per_tooth: Annotated[int | None, f.integer(512, 10**10)] = setting(
        None, "Walkers in each of the accurate teeth.", Run.TEETH
    )
    burst: Annotated[float | None, f.quantity(TIME)] = setting(None, "The length of an accurate burst.", Run.TEETH)


class UnitSettings(Section):
    length: Annotated[str | None, f.unit(LENGTH)] = setting(
        None, "The unit of x in formulas, tables and results.", Run.PROBLEM
    )
    time: Annotated[str | None, f.unit(TIME)] = setting(None, "The unit of t in formulas and results.", Run.PROBLEM)


class StabilitySettings(Section):
    M: Annotated[tuple[int, ...], f.several(f.integer(0, limits.STEPS), 12)] = setting(
        (), "Draw a region for each M.", Run.STABILITY
    )


class SteadySettings(Section):
    max_iterations: Annotated[int, f.integer(0, 1000)] = setting(
        30, "Newton iterations before giving up.", Run.STEADY | Run.CONTINUATION
    )


class ContinuationSettings(Section):
    key: Annotated[str | None, f.text()] = setting(None, "The numeric config key to vary.", Run.CONTINUATION)
    to: Annotated[float | None, f.quantity(None, low=None)] = setting(None, "The key's last value.", Run.CONTINUATION)
    steps: Annotated[int, f.integer(2, 10_000)] = setting(20, "The fewest steps across the range.", Run.CONTINUATION)
    max_points: Annotated[int, f.integer(2, 100_000)] = setting(200, "The most points on a branch.", Run.CONTINUATION)
    branches: Annotated[int, f.integer(0, 20)] = setting(1, "How many branch points to follow.", Run.CONTINUATION)


class CheckpointSettings(Section):
    every: Annotated[float | None, f.duration()] = setting(
        None, "Wall-clock time between checkpoints; about 5 min.", Run.NONE, Role.EXECUTION
    )
    wall_time: Annotated[float | None, f.duration()] = setting(
        None, "Stop with a checkpoint after this long.", Run.NONE, Role.EXECUTION
    )
    keep_mb: Annotated[float, f.number(0)] = setting(
        64.0, "A finished result keeps a checkpoint up to this size.", Run.NONE, Role.EXECUTION
    )


class SlurmSettings(Section):
    partition: Annotated[str | None, f.text()] = setting(None, "sbatch --partition.", Run.NONE, Role.EXECUTION)
    time: Annotated[str, f.text()] = setting(
        "1:00:00", "sbatch --time, or a duration with a unit.", Run.NONE, Role.EXECUTION
    )
    cpus: Annotated[int, f.integer(1, 4096)] = setting(1, "sbatch --cpus-per-task.", Run.NONE, Role.EXECUTION)
    memory: Annotated[str | None, f.text()] = setting(None, "sbatch --mem.", Run.NONE, Role.EXECUTION)
    max_concurrent: Annotated[int | None, f.integer(1, limits.CASES)] = setting(
        None, "The most cases running at once.", Run.NONE, Role.EXECUTION
    )
    directives: Annotated[tuple[str, ...], f.several(f.text(), 100)] = setting(
        (), "More sbatch options.", Run.NONE, Role.EXECUTION
    )
    setup: Annotated[tuple[str, ...], f.several(f.text(), 100)] = setting(
        (), "Shell commands that each job runs first, such as module load.", Run.NONE, Role.EXECUTION
    )


class Settings(Section):
    """The settings of one run."""

    kind: Annotated[str | None, f.choice(*KINDS)] = setting(None, "The experiment.", Run.ALL)
    model: ModelSettings = ModelSettings()
    signal: SignalSettings = SignalSettings()
    field: FieldSettings | None = None
    growth: GrowthSettings | None = None
    mesh: MeshSettings = MeshSettings()
    initial: Annotated[float | str | TableSettings, f.Reads(_initial, {"type": ["number", "string", "object"]})] = (
        setting(
            1.0, "N(x, 0): a number, a formula in x, y and z, or {file: table.csv}.", Run.PROBLEM, Role.PHYSICS_OR_FILE
        )
    )
    flow: Annotated[tuple[str, ...], f.several(f.formula(*AXES, "t", "L"), len(AXES))] = setting(
        (), "The fluid's velocity: a formula for each axis.", Run.BOX
    )
    tracks: TrackSettings | None = None
    discretization: Annotated[str | None, f.choice("central", "upwind", "parabolic", "reference")] = setting(
        None, "How the known equation is discretized.", Run.PDE | Run.ON_PDE
    )
    projective: ProjectiveSettings = ProjectiveSettings()
    walkers: WalkerSettings | None = None
    tolerance: Annotated[float, f.number(1e-10, 0.5)] = setting(
        USUAL_TOLERANCE, "The relative error that adaptive choices aim under.", Run.ADAPTIVE
    )
    times: Annotated[tuple[float, ...], f.save_times()] = setting(
        (), "When to save; the last ends the run.", Run.TRAJECTORY | Run.SIGNAL, Role.OUTPUT
    )
    estimator: Annotated[tuple[str, ...], f.several(f.choice(*ESTIMATORS), 4)] = setting(
        ("cell",), "What plots show.", Run.WALKER_TRAJECTORY, Role.OUTPUT
    )
    reference: Annotated[bool, f.flag()] = setting(
        True, "Compute the reference solution where an equation is known.", Run.TRAJECTORY, Role.OUTPUT
    )
    seed: Annotated[int | None, f.integer(0, 2**63 - 1)] = setting(None, "Drawn and stored when left out.", Run.WALKERS)
    units: UnitSettings = UnitSettings()
    stability: StabilitySettings = StabilitySettings()
    steady: SteadySettings = SteadySettings()
    continuation: ContinuationSettings = ContinuationSettings()
    checkpoint: CheckpointSettings = CheckpointSettings()
    slurm: SlurmSettings = SlurmSettings()

    @property
    def run(self) -> Run:
        if self.kind == "coarse":
            return Run.PAPER if self.walk.scheme == "paper" else Run.ACCURATE
        if self.kind in _EQUILIBRIA:
            return _EQUILIBRIA[self.kind] | (Run.ON_PDE if self.walkers is None else Run.ON_TEETH)
        return _OTHER_KINDS.get(str(self.kind), Run.PDE)

    @property
    def swimmer_keys(self) -> list[str]:
        """The keys that ask for more than plain walkers on a line between reflecting walls."""
        asked = {
            "mesh.length": self.mesh.dimension > 1,
            "mesh.boundary": set(self.mesh.boundaries) != {"reflect"},
            "model.tumble_duration": self.model.tumble_duration,
            "model.speed_spread": self.model.speed_spread,
            "flow": self.flow,
            "growth": self.growth and self.kind != "signal",
            "tracks": self.tracks and self.kind == "direct",
        }
        return [key for key, is_asked in asked.items() if is_asked]

    @property
    def uses_walkers(self) -> bool:
        return bool(self.run & Run.WALKERS)

    @property
    def method(self) -> str:
        """`walkers.method`. Whoever fixes one of the coarse method's own choices is studying that method."""
        walk = self.walk
        fixed = [walk.per_tooth, walk.burst, walk.micro_dt, self.mesh.refine, self.projective.step]
        if self.kind == "steady" and walk.method == "walkers":  # they have no steady state, and the key is not for it
            return "coarse"
        has_integrator = self.kind == "coarse" and self.projective.method != "auto"
        if walk.method == "auto" and (has_integrator or any(key is not None for key in fixed)):
            return "coarse"
        return walk.method

    @property
    def first_tolerance(self) -> float:
        """What the accurate scheme starts from. It goes beyond only once its estimate shows that this can help."""
        if not self.run & Run.ADAPTIVE:  # a field takes its steps from this, even in a run that reads no tolerance
            return USUAL_TOLERANCE
        return max(self.tolerance, _TIGHTEST_FIRST_TOLERANCE)

    @property
    def walk(self) -> WalkerSettings:
        return self.walkers or WalkerSettings()
