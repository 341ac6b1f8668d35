"""The forward Euler inner integrator.

With ε = s/δx, the matrix D of `operators`, and the right- and left-movers R, L = (N ± J)/2:

    central      N′ = U,    U′ = DN − 2U
    parabolic    N′ = DN/2
    upwind       R_i′ = ε (R_(i−1) − R_i) − (1 − S′) R_i + (1 + S′) L_i,    and its mirror image for L

A state has two rows: N, and U or J. Every step computes `keep * state + span * derivative`, row by row. That one form
is an inner step, a derivative, and the last inner step fused with the jump.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from chemcli.arrays import Array
from chemcli.compiled.jit import allocating, inlined, kernel
from chemcli.compiled.lanes import WIDTH, load, store

CENTRAL, UPWIND, PARABOLIC = range(3)
CODES = {"central": CENTRAL, "upwind": UPWIND, "parabolic": PARABOLIC}
PAD = WIDTH  # zeros before node 0, so that a vector may reach one node to its left


class Blend(NamedTuple):
    keep: float
    span: float
    keep_flux: float
    span_flux: float


def padded_length(nodes: int) -> int:
    return (nodes + WIDTH - 1) // WIDTH * WIDTH + 2 * PAD


@inlined
def _central(old: Array, new: Array, weights: Array, row: int, n: int, blend: Blend, parabolic: bool) -> None:
    keep, span, keep_flux, span_flux = blend
    for i in range(PAD, PAD + n + 1, WIDTH):
        density = load(old, i)
        # Both neighbours of a face compute the same bits for it, so mass is conserved to rounding.
        after = load(weights, i) * density + load(weights, row + i) * load(old, i + 1)
        before = load(weights, i - 1) * load(old, i - 1) + load(weights, row + i - 1) * density
        force = (after - before) * load(weights, 2 * row + i)
        if parabolic:
            store(new, i, density * keep + force * (span / 2))
        else:
            flux = load(old, row + i)
            store(new, i, density * keep + flux * span)
            store(new, row + i, flux * keep_flux + (force - (flux + flux)) * span_flux)


@inlined
def _upwind(old: Array, new: Array, weights: Array, row: int, n: int, blend: Blend) -> None:
    keep, span, keep_flux, span_flux = blend
    for i in range(PAD, PAD + n + 1, WIDTH):
        density = load(old, i)
        flux = load(old, row + i)
        right = (load(old, i - 1) + load(old, row + i - 1)) - (density + flux)  # twice R[i−1] − R[i]
        left = (load(old, i + 1) - load(old, row + i + 1)) - (density - flux)
        from_left = right * load(weights, i)
        from_right = left * load(weights, row + i)
        turning = density * load(weights, 2 * row + i) - (flux + flux)
        store(new, i, density * keep + (from_left + from_right) * span)
        store(new, row + i, flux * keep_flux + (from_left - from_right + turning) * span_flux)
    new[row + PAD] = new[row + PAD + n] = 0.0


@inlined
def _step(code: int, old: Array, new: Array, weights: Array, n: int, blend: Blend) -> None:
    row = old.size // 2
    if code == CENTRAL:
        _central(old, new, weights, row, n, blend, False)
    elif code == PARABOLIC:
        _central(old, new, weights, row, n, blend, True)
    else:
        _upwind(old, new, weights, row, n, blend)


@allocating
def _aligned_zeros(size: int) -> Array:
    """A vector that straddles two cache lines costs two loads."""
    space = np.zeros(size + 8)
    skip = -(np.int64(space.ctypes.data) // 8) % 8
    return space[skip : skip + size]


@kernel
def run(code: int, state: Array, weights: Array, dt: float, k: int, last: Blend, count: int) -> Array:
    """Repeat `count` times: k inner steps, then one step with the blend `last`."""
    n = state.shape[1] - 1
    row = weights.shape[1]
    space = _aligned_zeros(7 * row)
    one = space[: 2 * row]
    other = space[2 * row : 4 * row]
    flat = space[4 * row :]
    for i in range(row):
        flat[i] = weights[0, i]
        flat[row + i] = weights[1, i]
        flat[2 * row + i] = weights[2, i]
    for i in range(n + 1):
        one[PAD + i] = state[0, i]
        one[row + PAD + i] = state[1, i]
    plain = Blend(1.0, dt, 1.0, dt)
    inner = 0
    steps = count * (k + 1)
    for step in range(steps):
        blend = last if inner == k else plain
        inner = 0 if inner == k else inner + 1
        old = space[(step & 1) * 2 * row :][: 2 * row]  # the two copies of the state take turns
        new = space[(~step & 1) * 2 * row :][: 2 * row]
        _step(code, old, new, flat, n, blend)
    end = other if steps & 1 else one
    result = np.empty((2, n + 1))
    for i in range(n + 1):
        result[0, i] = end[PAD + i]
        result[1, i] = end[row + PAD + i]
    return result
