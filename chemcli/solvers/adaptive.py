"""Projective integration whose jumps follow a tolerance (`control`), and turn implicit where that pays (`implicit`)."""

from __future__ import annotations

import math
from typing import Any

from chemcli.arrays import Array, nested, part
from chemcli.solvers import implicit
from chemcli.solvers.control import StepError, error_ratio, explicit_error, step_factor
from chemcli.solvers.integrator import SLACK, BlowUp, Integrator
from chemcli.solvers.methods import Method
from chemcli.solvers.stepper import Burst, Stepper

_FIRST_JUMP = 1e-3  # of the way to the target, when bursts take no time and so set no scale
# Of the time. No step across a switch in the forcing looks smooth, however short, but one this short does no harm.
_SWITCH = 1e-8
_SHORTEST_JUMP = 1e-13  # of the time, near its rounding
# A jump that was cut to land on a target says little of the next. With an error ratio under these, the longer is kept.
_EASY_EXPLICIT = 0.5
_EASY_IMPLICIT = 0.25
_IMPLICIT_ADVANTAGE = 2  # times the longest stable explicit jump, that an implicit one of lower order must reach
_EXPLICIT_SPELL = 16  # steps after a failed implicit one, before another is tried
# What a slow solution still gets wrong lies in stiff modes, which die out and do not add up. So an implicit step is
# measured against the state's scale over this share of itself, and not over the whole time.
_IMPLICIT_HORIZON = 3


class AdaptiveIntegrator(Integrator):
    def __init__(self, stepper: Stepper, method: Method, state: Array, tolerance: float, may_go_implicit: bool = False):
        """Only a stepper whose bursts take no model time may go implicit."""
        super().__init__(stepper, method, state)
        self.tolerance = tolerance
        self.may_go_implicit = may_go_implicit
        self.max_step = math.inf
        self.jump = 0.0  # the explicit one to try next; zero before the first
        self.implicit_jump = 0.0  # likewise
        self.explicit_until = 0  # a number of steps
        self.next_burst: Burst | None = None  # run to judge the last step; it also starts the next

    def restart(self, stepper: Stepper, state: Array) -> None:
        """Carry on from the same solution in another representation."""
        self.stepper = stepper
        self.state = state
        self.next_burst = None

    def _step(self, target: float) -> None:
        first = self.next_burst
        if first is None or first.elapsed > target - self.time:
            first = self._burst(self.time, self.state, target - self.time)
        if not (self.may_go_implicit and self._implicit_step(first, target)):
            self._explicit_step(first, target)

    def _ratio(self, error: StepError, span: float) -> float:
        return error_ratio(error, self.stepper.scale(self.state) / span, self.tolerance)

    def _explicit_step(self, first: Burst, target: float) -> None:
        room = target - self.time - first.elapsed
        longest = min(self.method.reach * first.max_step, self.max_step)
        while True:
            wanted = min(self.jump or first.elapsed or _FIRST_JUMP * room, longest)
            jump = _equal_piece(room, wanted) if room > SLACK * wanted else 0.0
            arrives = jump >= room * (1 - SLACK) or jump == 0
            end = target if arrives else self.time + first.elapsed + jump
            state, bursts = self._jump(first, jump)
            after = None
            ratio = math.inf
            if self.stepper.is_sound(state):
                after = self._burst(end, state)
                ratio = self._ratio(explicit_error(self.stepper, self.method, bursts, after), end)
            self.jump = max(jump * step_factor(self.method.error_order, ratio), first.elapsed)
            cannot_shorten = wanted <= first.elapsed or jump == 0  # no jump is made shorter than its burst
            crosses_switch = jump < _SWITCH * max(end, 1) and math.isfinite(ratio)
            if ratio <= 1 or cannot_shorten or crosses_switch:
                break
            self.rejected += 1
            if self.jump < _SHORTEST_JUMP * end:
                raise BlowUp("the step shrank to nothing")
        self._accept(state)
        if ratio <= _EASY_EXPLICIT:
            self.jump = max(self.jump, wanted)
        self._arrive(end, after)

    def _implicit_step(self, first: Burst, target: float) -> bool:
        """False when an explicit step would do about as well."""
        left = target - self.time
        worthwhile = _IMPLICIT_ADVANTAGE * self.method.reach * first.max_step
        limited_by_accuracy = self.jump < worthwhile / 4
        if self.steps < self.explicit_until or min(left, self.max_step) <= worthwhile or limited_by_accuracy:
            return False
        self.implicit_jump = self.implicit_jump or 2 * worthwhile
        while self.implicit_jump > worthwhile:
            jump = _equal_piece(left, min(self.implicit_jump, self.max_step))
            state, second, error = implicit.rosenbrock_step(self.stepper, self.time, first, jump)
            self.cost += second.cost
            ratio = self._ratio(error, jump / _IMPLICIT_HORIZON) if self.stepper.is_sound(state) else math.inf
            proposed = jump * step_factor(implicit.ORDER, ratio)
            self.implicit_jump = max(proposed, self.implicit_jump) if ratio < _EASY_IMPLICIT else proposed
            if ratio <= 1:
                self.state = state
                self._arrive(target if jump == left else self.time + jump, None)
                return True
            self.rejected += 1
        self.implicit_jump = 0.0
        self.explicit_until = self.steps + _EXPLICIT_SPELL
        return False

    def _arrive(self, time: float, next_burst: Burst | None) -> None:
        self.time = time
        self.next_burst = next_burst
        self.steps += 1

    def save(self) -> dict[str, Any]:
        saved = {"jump": self.jump, "implicit_jump": self.implicit_jump, "explicit_until": self.explicit_until}
        return super().save() | saved | nested("next", self.next_burst.save() if self.next_burst else {})

    def restore(self, saved: dict[str, Any]) -> None:
        super().restore(saved)
        self.jump = saved["jump"]
        self.implicit_jump = saved["implicit_jump"]
        self.explicit_until = saved["explicit_until"]
        next_burst = part("next", saved)
        self.next_burst = Burst.restore(next_burst) if next_burst else None


def _equal_piece(way: float, longest: float) -> float:
    """Equal steps all the way to the target, so that the last is no sliver."""
    return way / math.ceil(way / longest - SLACK)
