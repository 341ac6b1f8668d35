"""The measured law for Newton's method, which cannot break off: a lookup waits for the teeth that it needs."""

from __future__ import annotations

import copy

from chemcli.macro.box.law import MEAN, Surroundings, Transport
from chemcli.multiscale.box.measured_law import MeasuredLaw
from chemcli.multiscale.box.table import Unmeasured
from chemcli.multiscale.box.teeth import Teeth
from chemcli.problem.habitat import Habitat

_TOOTH_COST = 0.1  # nominal seconds, for each. No ensemble says which of them matter


class WaitingLaw(MeasuredLaw):
    def __init__(self, teeth: Teeth) -> None:
        super().__init__(teeth)
        self.table.first_cost = _TOOTH_COST

    def at(self, local: Surroundings, member: int = MEAN) -> Transport:
        while True:
            try:
                return super().at(local, member)
            except Unmeasured:
                while self.table.wanted:
                    self.table.measure()

    def in_habitat(self, habitat: Habitat) -> WaitingLaw:
        """With the same teeth, in a habitat that differs only in what they do not see."""
        law = copy.copy(self)
        law.habitat = habitat
        return law
