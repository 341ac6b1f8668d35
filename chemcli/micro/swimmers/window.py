"""What both kernels are told of one window of time, and what they report of it."""

from __future__ import annotations

from typing import NamedTuple

CLAMPED, DEFECT = range(2)  # for each block: the time at a negative rate, and the hazard's error, or NaN on a failure


class Window(NamedTuple):
    end: float
    duration: float
    longest_step: float
    steepest: float  # at least the signal's largest slope, up to 1
    sag: float  # the most that the sensed signal may depart from a flight's chord
