"""What each key declares of itself: which runs read it, and what it means for a stored run that it changes."""

from __future__ import annotations

from dataclasses import dataclass
from enum import Enum, Flag, auto


class Run(Flag):
    """A run stores exactly the keys that it reads. The rest may stand in a config, so that `--set kind=...` works."""

    NONE = 0
    PDE = auto()  # kind: spectrum too
    DIRECT = auto()
    PAPER = auto()
    ACCURATE = auto()
    SIGNAL = auto()
    STABILITY = auto()
    # Steady, closure and continuation are one of these two; the first and last have a flag of their own besides.
    ON_PDE = auto()
    ON_TEETH = auto()
    STEADY = auto()
    CONTINUATION = auto()

    CHOOSES = ACCURATE | STEADY  # among methods, if it has walkers
    TEETH = ACCURATE | ON_TEETH
    WALKER_TRAJECTORY = DIRECT | PAPER | ACCURATE
    WALKERS = WALKER_TRAJECTORY | ON_TEETH
    TRAJECTORY = WALKER_TRAJECTORY | PDE
    ADAPTIVE = PDE | ON_PDE | TEETH
    PROBLEM = TRAJECTORY | SIGNAL | ON_PDE | ON_TEETH
    BOX = DIRECT | ACCURATE | PDE | ON_PDE | ON_TEETH  # these can leave the line
    ALL = PROBLEM | STABILITY


class Role(Enum):
    PHYSICS = auto()  # it decides the result's bits, so a resume must keep it
    OUTPUT = auto()  # it decides only what is saved, and may change
    FILE = auto()  # a file's name. The file may move, but its content must not change
    PHYSICS_OR_FILE = auto()  # a value, or {file: name}
    EXECUTION = auto()  # where and for how long the run goes on. It is not stored


@dataclass(frozen=True)
class Use:
    runs: Run
    role: Role
