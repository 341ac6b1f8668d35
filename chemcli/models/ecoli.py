"""E. coli: a cluster of N receptors that adapts by methylation. S is methyl-aspartate in µM, and time is in seconds.

    F = N (α (m0 − m) + f(S)),    f(S) = ln((1 + S/K_I)/(1 + S/K_A))     the cluster's free energy
    a = 1/(1 + exp F)                                                    its activity
    m′ = k_R (1 − a) − k_B a                                             its methylation
    γ = (a/a_rest)^H,    a_rest = k_R/(k_R + k_B)                        the motor's rate of reversal

The constants are those of chemotactic_pathway_model.m in Oscar Guadayol's chemotaxisIBM (2019), which credits them
to Tu et al. (2008), Kalinin et al. (2009), Shimizu et al. (2010) and Cluzel et al. (2000). The adapted rate of one
reversal a second is from the paper.

The kernels sense N f(S) and carry y = N α (m − m0), so that F is their difference and m0 drops out.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, fields

import numpy as np

from chemcli.arrays import Array
from chemcli.config.settings import ModelSettings
from chemcli.config.terms import Term, apply
from chemcli.errors import Complaint, InputError
from chemcli.models.base import CellModel, Motion
from chemcli.models.limits import MacroscopicLimit, ShallowLimit
from chemcli.models.parameters import with_overrides

_FLIGHT_COST = 18e-9
_LONGEST_FLIGHT = 3.0  # 95% of runs end sooner
_SHARE_OF_ADAPTATION = 0.15  # that one flight may span, since the flight is a series in time
_GENTLE_SPREAD = 0.125  # of γ
_LARGEST_PARAMETER = 1e12
_LARGEST_LOG_RATE = 100.0  # ln γ at full activity. Past it the kernel's series would overflow


@dataclass(frozen=True)
class Pathway:
    N: float = 6.0
    K_I: float = 18.0  # µM, the dissociation constant of an inactive receptor
    K_A: float = 18 / 0.0062  # and of an active one
    alpha: float = 1.7  # the free energy of one methyl group, in kT
    m0: float = 1.0
    k_R: float = 0.005  # methylation by CheR, a second
    k_B: float = 0.005  # demethylation by CheB
    H: float = 10.3  # the motor's Hill coefficient

    @property
    def adapted_activity(self) -> float:
        return self.k_R / (self.k_R + self.k_B)

    @property
    def feedback(self) -> float:
        """F′ gains this times (a − a_rest)."""
        return self.N * self.alpha * (self.k_R + self.k_B)

    @property
    def adaptation_time(self) -> float:
        return 1 / (self.feedback * self.adapted_activity * (1 - self.adapted_activity))

    @property
    def motor_gain(self) -> float:
        """−d(ln γ)/dF at rest."""
        return self.H * (1 - self.adapted_activity)


@dataclass(frozen=True)
class Ecoli(CellModel):
    s: float
    pathway: Pathway
    states = 1
    judged_by_limit = False  # at the scales of a laboratory, that distance is the equation's error

    @property
    def limit(self) -> MacroscopicLimit:
        """Linearised about rest, these are the paper's bacteria with instant excitation."""
        pathway = self.pathway
        return ShallowLimit(self.s, pathway.motor_gain, pathway.adaptation_time, 0.0, self.sensed, self.gain)

    @property
    def gentle_slope(self) -> float:
        t_a = self.pathway.adaptation_time
        return _GENTLE_SPREAD * math.sqrt(1 + 2 * t_a) / (t_a * self.s * max(self.pathway.motor_gain, 1.0))

    def sensed(self, level: Array) -> Array:
        pathway = self.pathway
        return np.asarray(pathway.N * (np.log1p(level / pathway.K_I) - np.log1p(level / pathway.K_A)))

    def sensed_term(self, level: Term) -> Term:
        pathway = self.pathway
        return apply("log", (level * (1 / pathway.K_I) + 1) / (level * (1 / pathway.K_A) + 1)) * pathway.N

    def gain(self, level: Array) -> Array:
        """N f′(S)."""
        pathway = self.pathway
        return pathway.N * (1 / (pathway.K_I + level) - 1 / (pathway.K_A + level))

    def sensed_change(self, level: Array, change: Array) -> Array:
        return np.asarray(self.gain(level) * change)

    def adapted(self, sensed: Array) -> Array:
        return sensed[None] - math.log(self.pathway.k_B / self.pathway.k_R)

    def rules(self, states: Array, sensed: Array, slope: Array) -> tuple[Array, Array]:
        pathway = self.pathway
        activity = 1 / (1 + np.exp(sensed - states))
        resting = pathway.adapted_activity
        return pathway.feedback * (resting - activity), (activity[0] / resting) ** pathway.H

    @property
    def state_names(self) -> tuple[str, ...]:
        return ("methylation",)

    @property
    def state_scale(self) -> tuple[float, float]:
        return 1 / (self.pathway.N * self.pathway.alpha), self.pathway.m0

    def nudges(self, level: float, duration: float) -> Array:
        return np.array([0.05 / max(self.pathway.motor_gain, 1.0)])

    def motion(self, levels: Array, micro_dt: float | None) -> Motion:
        pathway = self.pathway
        fastest_adaptation = pathway.feedback / 4  # at a = 1/2
        longest = min(_LONGEST_FLIGHT, _SHARE_OF_ADAPTATION / fastest_adaptation)
        resting = pathway.adapted_activity
        parameters = (pathway.feedback, resting, math.log(resting), pathway.H)
        return Motion("ecoli", longest, parameters, _FLIGHT_COST, memory=pathway.adaptation_time)

    def complaints(self, level: Array, steepest: float) -> Iterator[Complaint]:
        if level.min() < -1e-9 * max(level.max(), 1.0):
            yield Complaint(f"falls to {level.min():.4g}, but E. coli senses a concentration in µM; raise it", "signal")


PARAMETERS = {field.name: getattr(Pathway, field.name) for field in fields(Pathway)}


def build(settings: ModelSettings, level: float) -> CellModel:
    values = with_overrides(PARAMETERS, settings.parameters)
    for name, value in values.items():
        may_be_zero = name == "H"  # a motor that ignores the pathway is the usual control
        if name != "m0" and not (1 / _LARGEST_PARAMETER <= value <= _LARGEST_PARAMETER or (may_be_zero and value == 0)):
            raise InputError(f"is {value:g}; make it from 1e-12 to 1e12", f"model.parameters.{name}")
    pathway = Pathway(**values)
    if -pathway.H * math.log(pathway.adapted_activity) > _LARGEST_LOG_RATE:
        raise InputError("makes an active cell turn absurdly fast; lower it, or k_B", "model.parameters.H")
    return Ecoli(settings.s, pathway)
