"""Every config key, with its type, range, default and meaning."""

from __future__ import annotations

from typing import Annotated, Any

from pydantic import BaseModel, ConfigDict
from pydantic import Field as Key

from chemcli import limits
from chemcli.config import fields as f
from chemcli.config.numbers import parse_number
from chemcli.config.units import DIFFUSIVITY, LENGTH, RATE, SPEED, TIME

KINDS = ("pde", "direct", "coarse", "spectrum", "stability", "signal", "steady", "closure", "continuation")
# Each model is the module of its name in `chemcli.models`. Beside `name` and `s`, it reads these keys of `model`.
MODELS = {
    "directional": ("turning_rate",),
    "bacterial": ("turning_rate", "beta", "t_a", "t_e", "g", "K"),
    "ecoli": ("parameters",),
    "user": ("file", "module", "parameters", "max_step"),
}
ESTIMATORS = ("cell", "central", "wide", "smooth")
METHODS = ("euler", "rk2", "rk4", "auto")


def key(default: Any, meaning: str) -> Any:
    return Key(default=default, description=meaning)


class Section(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")


def _parameters(value: Any) -> dict[str, float]:
    return {name: parse_number(number) for name, number in value.items()}


class ModelSettings(Section):
    name: Annotated[str, f.choice(*MODELS)] = key("directional", "The walker model.")
    s: Annotated[float, f.quantity(SPEED)] = key(1e-4, "The walkers' speed.")
    turning_rate: Annotated[float | None, f.quantity(RATE)] = key(None, "γ0, with units; 1 /s when left out.")
    beta: Annotated[float, f.quantity(RATE, low=None)] = key(1.0, "β in γ = γ0 − β y1.")
    t_a: Annotated[float, f.quantity(TIME)] = key(1.0, "The adaptation time.")
    t_e: Annotated[float, f.quantity(TIME, above=False)] = key(0.1, "The excitation time.")
    g: Annotated[str, f.formula("S", words=("linear", "saturating", "logarithmic", "log"))] = key(
        "linear", "g(S): linear, saturating S/(K+S), logarithmic ln(1+S/K), or a formula in S."
    )
    K: Annotated[float, f.number(0, above=True)] = key(1.0, "The constant of a saturating or logarithmic g.")
    file: Annotated[str | None, f.text()] = key(None, "A Python file that defines the walker. It is run.")
    module: Annotated[str | None, f.text()] = key(None, "A module that defines the walker. It is imported.")
    parameters: Annotated[dict[str, float], f.Reads(_parameters, {"type": "object"})] = key(
        {}, "New values for the constants of `ecoli`, or the PARAMETERS of a user's model."
    )
    max_step: Annotated[float | None, f.quantity(TIME)] = key(None, "The longest step of a user's internal dynamics.")


class SignalSettings(Section):
    family: Annotated[str, f.choice("hat", "expression", "table")] = key("hat", "How the signal is given.")
    alpha: Annotated[float, f.number()] = key(0.1, "The hat's steepest slope.")
    S: Annotated[str | None, f.formula("x", "t", "L")] = key(None, "A formula in x, t and the length L.")
    file: Annotated[str | None, f.text()] = key(None, "A table of x and S, relative to the config.")
    column: Annotated[str | None, f.text()] = key(None, "The table's column of values.")


class FieldSettings(Section):
    diffusion: Annotated[float, f.quantity(DIFFUSIVITY, above=False)] = key(0.0, "The signal's diffusivity.")
    decay: Annotated[float, f.quantity(RATE, above=False)] = key(0.0, "The signal's rate of decay.")
    secretion: Annotated[float, f.quantity(RATE, above=False)] = key(0.0, "Adds secretion × N to dS/dt.")
    consumption: Annotated[float, f.quantity(RATE, above=False)] = key(0.0, "Takes consumption × N × S from dS/dt.")
    half_saturation: Annotated[float | None, f.number(0, above=True)] = key(
        None, "Divides consumption by half_saturation + S."
    )


class MeshSettings(Section):
    length: Annotated[float, f.quantity(LENGTH)] = key(2.0, "The domain is [0, length].")
    n: Annotated[int, f.integer(2, limits.MESH_CELLS)] = key(200, "The number of cells.")
    refine: Annotated[int | None, f.integer(0, 8)] = key(
        None, "Run the accurate scheme on a fixed mesh, with each cell halved this many times."
    )


class TableSettings(Section):
    file: str
    column: str | None = None


def _initial(value: Any) -> float | str | TableSettings:
    if isinstance(value, dict):
        if "file" not in value or not set(value) <= {"file", "column"}:
            raise ValueError("a table is given as {file: density.csv}, and may have a column")
        return TableSettings(**{name: f.text().read(item) for name, item in value.items() if item is not None})
    try:
        parse_number(value)
    except ValueError as error:
        if "ambiguous" in str(error):
            raise
        return str(f.formula("x", "L").read(value))
    return float(f.number(1e-100, 1e100).read(value))


class ProjectiveSettings(Section):
    k: Annotated[int | None, f.integer(0, limits.INNER_STEPS)] = key(None, "Inner steps before the slope is taken.")
    M: Annotated[int | str | None, f.integer(0, limits.STEPS, ("auto", "max", "adaptive"))] = key(
        None, "Inner steps jumped: a number, auto, max or adaptive."
    )
    dt: Annotated[float, f.quantity(TIME)] = key(0.5, "The inner step δt.")
    flux: Annotated[str | None, f.choice("previous", "zero", "projected")] = key(None, "The flux after a jump.")
    method: Annotated[str | None, f.choice(*METHODS)] = key(None, "The outer integrator.")
    step: Annotated[float | None, f.quantity(TIME)] = key(None, "A fixed outer step for the accurate scheme.")
    allow_unstable: Annotated[bool, f.flag()] = key(False, "Run settings that the stability check refuses.")


class WalkerSettings(Section):
    count: Annotated[int | None, f.integer(1, limits.WALKERS)] = key(
        None, "The walkers of a direct run, or the population that gains are counted against."
    )
    scheme: Annotated[str, f.choice("accurate", "paper")] = key("accurate", "The coarse scheme.")
    method: Annotated[str, f.choice("auto", "coarse", "walkers")] = key(
        "auto", "The accurate scheme's means: the cheapest that is valid, or always one of them."
    )
    budget: Annotated[float, f.duration()] = key(
        300.0, "The core time that the accurate scheme may give to plain walkers."
    )
    min_per_tooth: Annotated[int, f.integer(1, 10**10)] = key(10_000, "The paper's m: smaller teeth are replicated.")
    healing: Annotated[int, f.integer(0, limits.INNER_STEPS)] = key(2, "The paper's healing steps.")
    micro_dt: Annotated[float | None, f.quantity(TIME)] = key(None, "The step of the fixed-step walk.")
    per_tooth: Annotated[int | None, f.integer(512, 10**10)] = key(None, "Walkers in each of the accurate teeth.")
    burst: Annotated[float | None, f.quantity(TIME)] = key(None, "The length of an accurate burst.")


class UnitSettings(Section):
    length: Annotated[str | None, f.unit(LENGTH)] = key(None, "The unit of x in formulas, tables and results.")
    time: Annotated[str | None, f.unit(TIME)] = key(None, "The unit of t in formulas and results.")


class StabilitySettings(Section):
    M: Annotated[tuple[int, ...], f.several(f.integer(0, limits.STEPS), 12)] = key((), "Draw a region for each M.")


class SteadySettings(Section):
    max_iterations: Annotated[int, f.integer(0, 1000)] = key(30, "Newton iterations before giving up.")


class ContinuationSettings(Section):
    key: Annotated[str | None, f.text()] = Key(default=None, description="The numeric config key to vary.")
    to: Annotated[float | None, f.quantity(None, low=None)] = Key(default=None, description="The key's last value.")
    steps: Annotated[int, f.integer(2, 10_000)] = Key(default=20, description="The fewest steps across the range.")
    max_points: Annotated[int, f.integer(2, 100_000)] = Key(default=200, description="The most points on a branch.")
    branches: Annotated[int, f.integer(0, 20)] = Key(default=1, description="How many branch points to follow.")


class CheckpointSettings(Section):
    every: Annotated[float | None, f.duration()] = key(None, "Wall-clock time between checkpoints; about 5 min.")
    wall_time: Annotated[float | None, f.duration()] = key(None, "Stop with a checkpoint after this long.")
    keep_mb: Annotated[float, f.number(0)] = key(64.0, "A finished result keeps a checkpoint up to this size.")


class SlurmSettings(Section):
    partition: Annotated[str | None, f.text()] = key(None, "sbatch --partition.")
    time: Annotated[str, f.text()] = key("1:00:00", "sbatch --time, or a duration with a unit.")
    cpus: Annotated[int, f.integer(1, 4096)] = key(1, "sbatch --cpus-per-task.")
    memory: Annotated[str | None, f.text()] = key(None, "sbatch --mem.")
    max_concurrent: Annotated[int | None, f.integer(1, limits.CASES)] = key(None, "The most cases running at once.")
    directives: Annotated[tuple[str, ...], f.several(f.text(), 100)] = key((), "More sbatch options.")


class Settings(Section):
    """The settings of one run."""

    kind: Annotated[str | None, f.choice(*KINDS)] = key(None, "The experiment.")
    model: ModelSettings = ModelSettings()
    signal: SignalSettings = SignalSettings()
    field: FieldSettings | None = None
    mesh: MeshSettings = MeshSettings()
    initial: Annotated[float | str | TableSettings, f.Reads(_initial, {"type": ["number", "string", "object"]})] = key(
        1.0, "N(x, 0): a number, a formula in x, or {file: table.csv}."
    )
    discretization: Annotated[str | None, f.choice("central", "upwind", "parabolic", "reference")] = key(
        None, "How the known equation is discretized."
    )
    projective: ProjectiveSettings = ProjectiveSettings()
    walkers: WalkerSettings | None = None
    tolerance: Annotated[float, f.number(1e-10, 0.5)] = key(0.01, "The relative error that adaptive choices aim under.")
    times: Annotated[tuple[float, ...], f.save_times()] = key((), "When to save; the last ends the run.")
    estimator: Annotated[tuple[str, ...], f.several(f.choice(*ESTIMATORS), 4)] = key(("cell",), "What plots show.")
    reference: Annotated[bool, f.flag()] = key(True, "Compute the reference solution where an equation is known.")
    seed: Annotated[int | None, f.integer(0, 2**63 - 1)] = key(None, "Drawn and stored when left out.")
    units: UnitSettings = UnitSettings()
    stability: StabilitySettings = StabilitySettings()
    steady: SteadySettings = SteadySettings()
    continuation: ContinuationSettings = ContinuationSettings()
    checkpoint: CheckpointSettings = CheckpointSettings()
    slurm: SlurmSettings = SlurmSettings()

    @property
    def uses_walkers(self) -> bool:
        if self.kind in ("steady", "closure", "continuation"):
            return self.walkers is not None
        return self.kind in ("direct", "coarse")

    @property
    def method(self) -> str:
        """`walkers.method`. Whoever fixes one of the coarse method's own choices is studying that method."""
        walk = self.walk
        fixed = [walk.per_tooth, walk.burst, walk.micro_dt, self.mesh.refine, self.projective.step]
        if walk.method == "auto" and (self.projective.method != "auto" or any(key is not None for key in fixed)):
            return "coarse"
        return walk.method

    @property
    def first_tolerance(self) -> float:
        """What the accurate scheme starts from. It goes beyond only once its estimate shows that this can help."""
        return max(self.tolerance, 5e-4)

    @property
    def walk(self) -> WalkerSettings:
        return self.walkers or WalkerSettings()
