"""The time step of the kinetic equation, p′ = C p + F p. C is the stiff, local part of `turning`, and F all the rest.

Swimming links modes of even degree to odd ones. So the two leapfrog, half a step apart, and each in turn is advanced by

    (p_new − p)/h = C w + F,    w = (9 p_new + 6 p + p_old)/16.

F is taken at the middle of the step: from the other parity, which is there, and from 3p/2 − p_old/2. This is the
modified Crank–Nicolson and Adams–Bashforth method of Ascher, Ruuth and Wetton (1995). It is of second order however
fast cells turn, so a step may span many runs. It may not be much longer than a cell takes to swim across a control
volume.

In the state, swimming moves the weights as the adapted state g changes along the path. With G for the derivative along
an axis, that change enters as Σ_j G_ij (g_j − g_i)(p_j + p_i)/2, which is g′p and stays accurate beside a wall.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from chemcli.arrays import Array
from chemcli.compiled.jit import called, inlined, kernel
from chemcli.compiled.lane_math import multiply_add
from chemcli.compiled.lanes import WIDTH, Lanes, load, splat, store, where
from chemcli.kinetic.tiles import OWN_PARITY, Couplings, Diagonals

IMPLICIT_SHARE = 9 / 16
_FAINTEST = 1e-200  # a weight below it becomes zero, since subnormal numbers are slow on some processors
_RIGHT_SIDE, _MIDDLE, _MOVED, _STENCIL = range(4)  # the rows of the workspace


class Parity(NamedTuple):
    """The constant parts of the equation for the even modes, or for the odd ones."""

    derivatives: Diagonals  # two for each axis, as `mesh` gives them. Below, each counts as an axis
    swimming_starts: Array  # for each axis and each mode of the other parity
    swimming_targets: Array
    swimming_weights: Array
    degrees: Array  # of each mode
    walls: Couplings
    smoothing: Diagonals  # of the modes of degree 0


class Slots(NamedTuple):
    swims: Array
    shift_starts: Array  # for each of `Forcing.adapted` and each slot
    shift_sources: Array
    shift_weights: Array  # a column for each kind of derivative


class Forcing(NamedTuple):
    """What the surroundings do. Each has a column for each lane, and no rows if it is absent."""

    adapted: Array  # the variables of the adapted state that vary, at the start
    adapted_rate: Array
    felt_rate: Array  # for a cell that drifts with the flow
    extra_gradient: Array  # by variable and axis: what the differences of `adapted` miss
    growth: Array  # birth and death
    advection: Diagonals
    smoothing: float  # its rate


class Implicit(NamedTuple):
    """The LU factors of 1 − 9hC/16: for each tile and lane, or one set for all."""

    bands: Array
    bandwidth: int
    per_tile: int  # entries, or 0 if all share them
    step: float


@kernel
def factor(bands: Array, step: float) -> Array:
    """`bands` are those of C, by matrix, row, diagonal and lane. The diagonal gets the pivots' reciprocals."""
    matrices, rows, diagonals, lanes = bands.shape
    middle = diagonals // 2
    factors = bands * (-IMPLICIT_SHARE * step)
    for matrix in range(matrices):
        own = factors[matrix]
        for pivot in range(rows):
            for lane in range(lanes):
                own[pivot, middle, lane] = 1 / (1 + own[pivot, middle, lane])
            for below in range(1, min(middle, rows - 1 - pivot) + 1):
                for lane in range(lanes):
                    own[pivot + below, middle - below, lane] *= own[pivot, middle, lane]
                for right in range(1, middle + 1):
                    for lane in range(lanes):
                        product = own[pivot + below, middle - below, lane] * own[pivot, middle + right, lane]
                        own[pivot + below, middle - below + right, lane] -= product
    return factors


@inlined
def _add(row: Array, index: int, weight: Lanes, value: Lanes) -> None:
    store(row, index, multiply_add(weight, value, load(row, index)))


@inlined
def _adapted_at(forcing: Forcing, variable: int, place: int, time: float) -> Lanes:
    return load(forcing.adapted[variable], place) + load(forcing.adapted_rate[variable], place) * time


@inlined
def _swim(
    parity: Parity, slots: Slots, forcing: Forcing, other: Array, work: Array, tile: int, variable: int, time: float
) -> None:
    """Adds −e·∇p to the right side, for the first variable only. Leaves e·∇g p in the row _MOVED."""
    tiles = forcing.adapted.shape[1] // WIDTH
    stride = other.size // tiles
    slot_count = slots.swims.size
    modes = stride // (slot_count * WIDTH)
    derivatives = parity.derivatives
    axes = (derivatives.starts.size - 1) // tiles
    has_state = variable < len(forcing.adapted)
    right_side, moved, stencil = work[_RIGHT_SIDE], work[_MOVED], work[_STENCIL]
    for axis in range(axes):
        if parity.swimming_starts[axis * modes] == parity.swimming_starts[(axis + 1) * modes]:
            continue
        first, last = derivatives.starts[axis * tiles + tile], derivatives.starts[axis * tiles + tile + 1]
        own_weight = splat(0.0)
        if has_state:
            here = _adapted_at(forcing, variable, tile * WIDTH, time)
            own_weight = load(forcing.extra_gradient[(variable * axes + axis) // 2], tile * WIDTH)
            for k in range(first, last):
                there = _adapted_at(
                    forcing, variable, derivatives.sources[k, 0] * WIDTH + derivatives.sources[k, 1], time
                )
                weight = load(derivatives.weights, k * WIDTH) * (there - here) * 0.5
                store(stencil, (k - first) * WIDTH, weight)
                own_weight = own_weight + weight
            store(stencil, (last - first) * WIDTH, own_weight)
        for mode in range(modes):
            low, high = parity.swimming_starts[axis * modes + mode], parity.swimming_starts[axis * modes + mode + 1]
            for slot in range(slot_count if high > low else 0):
                if not slots.swims[slot]:
                    continue
                unknown = (mode * slot_count + slot) * WIDTH
                slope = splat(0.0)
                rise = load(stencil, (last - first) * WIDTH) * load(other, tile * stride + unknown)
                for k in range(first, last):
                    value = load(other, derivatives.sources[k, 0] * stride + derivatives.sources[k, 1] + unknown)
                    slope = multiply_add(load(derivatives.weights, k * WIDTH), value, slope)
                    rise = multiply_add(load(stencil, (k - first) * WIDTH), value, rise)
                for k in range(low, high):
                    target = (parity.swimming_targets[k] * slot_count + slot) * WIDTH
                    if variable == 0:
                        _add(right_side, target, splat(-parity.swimming_weights[k]), slope)
                    if has_state:
                        _add(moved, target, splat(parity.swimming_weights[k]), rise)


@inlined
def _shift_state(slots: Slots, forcing: Forcing, work: Array, modes: int, tile: int, variable: int) -> None:
    """By swimming, which has both signs at once, and upwind by the change that a cell at rest feels."""
    slot_count = slots.swims.size
    right_side, middle, moved, upwind = work[_RIGHT_SIDE], work[_MIDDLE], work[_MOVED], work[_STENCIL]
    is_felt = len(forcing.felt_rate) > 0
    for slot in range(slot_count):
        low, high = (
            slots.shift_starts[variable * slot_count + slot],
            slots.shift_starts[variable * slot_count + slot + 1],
        )
        for k in range(low, high if is_felt else low):
            felt = load(forcing.felt_rate[variable], tile * WIDTH)
            store(
                upwind, (k - low) * WIDTH, felt * where(felt > 0, slots.shift_weights[k, 1], slots.shift_weights[k, 2])
            )
        for mode in range(modes):
            start = mode * slot_count * WIDTH
            total = load(right_side, start + slot * WIDTH)
            at_rest = splat(0.0)
            for k in range(low, high):
                source = start + slots.shift_sources[k] * WIDTH
                total = multiply_add(splat(slots.shift_weights[k, 0]), load(moved, source), total)
                if is_felt:
                    at_rest = multiply_add(load(upwind, (k - low) * WIDTH), load(middle, source), at_rest)
            store(right_side, start + slot * WIDTH, total + at_rest)


@called
def _couple(couplings: Couplings, swims: Array, other: Array, other_start: int, work: Array, tile: int) -> None:
    for k in range(couplings.starts[tile], couplings.starts[tile + 1]):
        entry = couplings.entries[k]
        weight = load(couplings.weights, k * WIDTH)
        source = work[_MIDDLE] if entry[3] == OWN_PARITY else other[other_start:]
        for slot in range(entry[2]):
            if swims[slot] or not entry[4]:
                _add(work[_RIGHT_SIDE], (entry[0] + slot) * WIDTH, weight, load(source, (entry[1] + slot) * WIDTH))


@called
def _apply(
    matrix: Diagonals, factor: float, source: Array, stride: int, work: Array, tile: int, low: int, high: int
) -> None:
    """To the unknowns between these two offsets."""
    first, last = matrix.starts[tile], matrix.starts[tile + 1]
    for unknown in range(low, high if last > first else low, WIDTH):
        total = splat(0.0)
        for k in range(first, last):
            value = load(source, matrix.sources[k, 0] * stride + matrix.sources[k, 1] + unknown)
            total = multiply_add(load(matrix.weights, k * WIDTH), value, total)
        _add(work[_RIGHT_SIDE], unknown, splat(factor), total)


@inlined
def _factor_at(implicit: Implicit, index: int) -> Lanes:
    return load(implicit.bands, index * WIDTH) if implicit.per_tile else splat(implicit.bands[index])


@inlined
def _solve(implicit: Implicit, degrees: Array, slot_count: int, values: Array, tile: int) -> None:
    """In place. The modes go through each row together, since one alone would wait on its last result."""
    bandwidth = implicit.bandwidth
    diagonals = 2 * bandwidth + 1
    for row in range(1, slot_count):
        for mode in range(degrees.size):
            entry = tile * implicit.per_tile + (degrees[mode] * slot_count + row) * diagonals + bandwidth
            place = (mode * slot_count + row) * WIDTH
            total = load(values, place)
            for k in range(1, min(bandwidth, row) + 1):
                total = multiply_add(-_factor_at(implicit, entry - k), load(values, place - k * WIDTH), total)
            store(values, place, total)
    for row in range(slot_count - 1, -1, -1):
        for mode in range(degrees.size):
            entry = tile * implicit.per_tile + (degrees[mode] * slot_count + row) * diagonals + bandwidth
            place = (mode * slot_count + row) * WIDTH
            total = load(values, place)
            for k in range(1, min(bandwidth, slot_count - 1 - row) + 1):
                total = multiply_add(-_factor_at(implicit, entry + k), load(values, place + k * WIDTH), total)
            store(values, place, total * _factor_at(implicit, entry))


@called
def _advance_tile(
    parity: Parity,
    slots: Slots,
    forcing: Forcing,
    local: Couplings,
    implicit: Implicit,
    times: tuple[Array, Array, Array],
    other: Array,
    work: Array,
    tile: int,
    time: float,
) -> None:
    old, now, new = times
    slot_count = slots.swims.size
    modes = parity.degrees.size
    per_mode = slot_count * WIDTH
    stride = modes * per_mode
    start = tile * stride
    right_side, middle = work[_RIGHT_SIDE], work[_MIDDLE]
    for mode in range(modes):
        net = splat(0.0)
        if len(forcing.growth):  # a newborn has a random heading, and so adds to degree 0 alone
            net = load(forcing.growth[0], tile * WIDTH) * (1.0 if parity.degrees[mode] == 0 else 0.0)
            net = net - load(forcing.growth[1], tile * WIDTH)
        for unknown in range(mode * per_mode, (mode + 1) * per_mode, WIDTH):
            value = load(now, start + unknown) * 1.5 - load(old, start + unknown) * 0.5
            store(middle, unknown, value)
            store(right_side, unknown, net * value)
        if parity.degrees[mode] == 0:
            _apply(parity.smoothing, forcing.smoothing, now, stride, work, tile, mode * per_mode, (mode + 1) * per_mode)
    for variable in range(max(len(forcing.adapted), 1)):
        for unknown in range(0, stride if len(forcing.adapted) else 0, WIDTH):
            store(work[_MOVED], unknown, splat(0.0))
        _swim(parity, slots, forcing, other, work, tile, variable, time)
        if len(forcing.adapted):
            _shift_state(slots, forcing, work, modes, tile, variable)
    other_start = tile * (other.size // (now.size // stride))
    _couple(parity.walls, slots.swims, other, other_start, work, tile)
    _couple(local, slots.swims, other, other_start, work, tile)
    _apply(forcing.advection, 1.5, now, stride, work, tile, 0, stride)
    _apply(forcing.advection, -0.5, old, stride, work, tile, 0, stride)

    for unknown in range(0, stride, WIDTH):
        history = load(now, start + unknown) * (15 / 16) + load(old, start + unknown) * (1 / 16)
        store(
            right_side, unknown, multiply_add(load(right_side, unknown), splat(IMPLICIT_SHARE * implicit.step), history)
        )
    _solve(implicit, parity.degrees, slot_count, right_side, tile)
    for unknown in range(0, stride, WIDTH):
        # As an increment, whose coefficients' rounding cannot change the mass.
        present = load(now, start + unknown)
        change = (load(right_side, unknown) - present) * (16 / 9) - (load(old, start + unknown) - present) * (1 / 9)
        store(new, start + unknown, where(abs(present + change) < _FAINTEST, 0.0, present + change))


@kernel
def half_steps(
    states: tuple[Array, Array],
    parities: tuple[Parity, Parity],
    slots: Slots,
    forcing: Forcing,
    local: tuple[Couplings, Couplings],
    implicit: Implicit,
    done: int,
    count: int,
    elapsed: int,
    low: int,
    high: int,
) -> None:
    """So many more after those `done`, on the tiles from `low` to `high`. The odd modes go first.

    `states` has, for each parity, a ring of its last two or three times. `forcing` began `elapsed` half steps ago.
    """
    tiles = forcing.adapted.shape[1] // WIDTH
    widest = 0
    for parity in parities:
        starts = parity.derivatives.starts
        for row in range(starts.size - 1):
            widest = max(widest, starts[row + 1] - starts[row] + 1)
    size = max(max(states[0].shape[1], states[1].shape[1]) // tiles, widest * WIDTH)
    work = np.zeros((4, size))
    for number in range(done, done + count):
        own = 1 - number % 2
        ring, other = states[own], states[1 - own]
        latest = number // 2
        times = (ring[(latest - 1) % len(ring)], ring[latest % len(ring)], ring[(latest + 1) % len(ring)])
        other_now = other[(number + 1) // 2 % len(other)]
        now = (elapsed + number - done) * implicit.step / 2
        for tile in range(low, high):
            _advance_tile(parities[own], slots, forcing, local[own], implicit, times, other_now, work, tile, now)
