"""A linearly implicit outer step, for when stability and not accuracy is what keeps explicit steps short.

It is the two-stage W-method ROS2 of Verwer, Spee, Blom and Hundsdorfer. With the derivative f and W = I − γhJ,

    k1 = W⁻¹ f(y),    k2 = W⁻¹ (f(y + h k1) − 2 k1),    y ← y + h (3 k1 + k2)/2.

It is of second order for any matrix J, so the stepper's `damping` may leave out of its Jacobian all that is not stiff.
"""

from __future__ import annotations

import math

from chemcli.arrays import Array
from chemcli.solvers.control import StepError
from chemcli.solvers.stepper import Burst, Stepper

ORDER = 2
_GAMMA = 1 + math.sqrt(0.5)  # of the two L-stable choices, the one that never overshoots


def rosenbrock_step(stepper: Stepper, time: float, first: Burst, jump: float) -> tuple[Array, Burst, StepError]:
    """Returns the new state, the second burst, and the error."""
    damp = stepper.damping(time, first.state, _GAMMA * jump)
    k1 = damp(first.derivative)
    second = stepper.burst(time + jump, stepper.project(first.state, k1, jump))
    correction = (damp(second.derivative - 2 * k1) + k1) / 2
    mean = k1 + correction
    motion = stepper.size(mean)
    # The correction is the error of a first-order step. Relative to the motion, this step's is about its square.
    error = stepper.size(correction)
    if motion > 0:
        error *= min(1.0, error / motion)
    return stepper.project(first.state, mean, jump), second, StepError(motion, error)
