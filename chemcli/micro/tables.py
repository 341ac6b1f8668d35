"""The sensed signal as the kernels take it: a table between whose entries it is linear, as it is over each flight."""

from __future__ import annotations

import math

import numpy as np

from chemcli.arrays import Array
from chemcli.micro import memoryless
from chemcli.micro.channel import Channel
from chemcli.micro.kernel_model import KernelModel
from chemcli.problem.problem import Problem

_FEWEST_CELLS = 4096
_MOST_CELLS_IN_A_FIXED_SIGNAL = 1 << 20
_MOST_CELLS_WITH_STATE = 1 << 17  # a user's adapted state is found in plain Python for each
_MOST_CELLS_IN_A_CHANGING_SIGNAL = 1 << 14  # since the table is made anew for each window
# How far the signal may sag from a chord: between entries, in the steady density's logarithm 2S/s, for a walker
# without state; and over one flight, as a share of the signal's range. Tables are finer than flights.
_SAG_OF_LOG_DENSITY = 1e-4
_SAG_OVER_A_FLIGHT = 2e-3
_SAG_BETWEEN_ENTRIES = _SAG_OVER_A_FLIGHT / 4


def table_points(problem: Problem) -> Array:
    model = problem.model
    length = problem.mesh.length
    cells = max(_FEWEST_CELLS, 8 * problem.mesh.n)
    if not model.states:
        probes = _FEWEST_CELLS // 2
        bend = np.abs(np.diff(model.sensed(problem.signal.value(np.linspace(0, length, probes + 1))), 2)).max()
        cells = max(cells, math.ceil(probes * math.sqrt(bend / (4 * _SAG_OF_LOG_DENSITY * model.s))))
    most = _MOST_CELLS_IN_A_CHANGING_SIGNAL
    if problem.is_static:
        most = _MOST_CELLS_WITH_STATE if model.states else _MOST_CELLS_IN_A_FIXED_SIGNAL
    probes = min(most, _MOST_CELLS_WITH_STATE)
    finely = model.sensed(problem.signal.value(np.linspace(0, length, probes + 1)))
    cells = max(cells, probes // _longest_chord(finely, probes // _FEWEST_CELLS, _SAG_BETWEEN_ENTRIES))
    return np.linspace(0, length, 1 + min(most, 1 << math.ceil(math.log2(cells))))


def _longest_chord(table: Array, entries: int, sag: float) -> int:
    """Halve a chord of this many entries until the table stays within `sag` of it, as a share of its range."""
    allowed = sag * np.ptp(table) + 1e-12 * np.abs(table).max()
    while entries > 1:
        half = entries // 2
        chord_middles = (table[2 * half :] + table[: -2 * half]) / 2
        if not np.abs(table[half:-half] - chord_middles).max() > allowed:
            break
        entries = half
    return entries


def channel_for(problem: Problem, model: KernelModel, duration: float, start: Array, end: Array) -> Channel:
    """For a window in which the sensed signal goes from `start` to `end`."""
    if not np.isfinite(end).all():
        raise problem.model.failure()
    length = problem.mesh.length
    speed = problem.model.s
    trend = np.empty(0) if end is start else (end - start) / duration
    longest = min(model.motion.longest_flight, model.motion.domain_share * length / speed)
    entry = length / (start.size - 1) / speed  # the time to fly past one
    entries = min(math.ceil(min(longest, duration) / entry), start.size - 1)
    followed = min(_longest_chord(table, entries, _SAG_OVER_A_FLIGHT) for table in (start, end))
    if followed < entries:
        longest = followed * entry
    return Channel(start, trend, length, speed, float(duration), float(longest))


def thinning_for(problem: Problem, model: KernelModel, start: Array, end: Array) -> memoryless.Thinning:
    """For walkers without state, in the signal of the window's middle."""
    level = (start + end) / 2
    spacing = problem.mesh.length / (level.size - 1)
    rates = model.rates((level[1:] + level[:-1]) / 2, np.diff(level) / spacing)
    return memoryless.Thinning.of(rates, problem.model.s / problem.mesh.length, problem.settings.walk.micro_dt)


def sample_rows(rows: Array, points: Array, x: Array) -> Array:
    return np.array([np.interp(x, points, row) for row in rows]).reshape(len(rows), x.size)
