"""Finite volumes for a density N that drifts at v and spreads with the diffusivity D:

    N_t = −j′,    j = v N − D N′.

A cell's average changes by the fluxes through its two edges over its width, so mass is conserved to rounding. v and D
are given at the inner edges, and nothing passes the walls. N comes from upstream (`stencils`, `limiter`).
"""

from __future__ import annotations

import math

import numpy as np

from chemcli.arrays import DENSITY, Array
from chemcli.compiled.jit import inlined, kernel
from chemcli.macro import limiter
from chemcli.macro.banded import BANDS, MAIN_BAND
from chemcli.macro.stencils import FROM_LEFT, FROM_RIGHT, GRADIENT, SPAN, Stencils, apply, pad

_DIFFUSIVE_STIFFNESS = 8 / 3  # a sawtooth decays fastest, at the rate 16D/3h², and Euler bears a step of 2 over that


@kernel
def divergence(
    state: Array, drift: Array, diffusivity: Array, stencils: Stencils, limited: bool, held_still: Array
) -> tuple[Array, float]:
    """dN/dt for each member of the state, and the step 1/max(|v|/h + 8D/3h²), which `Method.reach` scales.

    `held_still` may be empty. Otherwise the last member's D gains that much where diffusion holds the drift in
    balance, and in proportion where it holds a part: see `flux_memory`.
    """
    widths = stencils.widths
    faces = widths.size - 1
    derivative = np.zeros(state.shape)
    padded = np.empty(stencils.source.size)
    from_left = np.empty(faces)
    from_right = np.empty(faces)
    gradient = np.empty(faces)
    carried = np.empty(faces)
    extra = np.zeros(faces)  # diffusivity, of the member that is held still
    flux = np.zeros(faces + 2)  # the walls' too
    stiffness = 0.0
    for member in range(len(state)):
        pad(state[member, DENSITY], stencils, padded)
        apply(stencils, FROM_LEFT, padded, from_left)
        apply(stencils, FROM_RIGHT, padded, from_right)
        apply(stencils, GRADIENT, padded, gradient)
        _carry(drift[member], from_left, from_right, padded, limited, carried)
        spreading = diffusivity[member]
        is_held = held_still.size > 0 and member == len(state) - 1
        if is_held:
            _hold_still(held_still, spreading, gradient, carried, extra)
        for f in range(faces):
            flux[f + 1] = carried[f] - (spreading[f] + extra[f]) * gradient[f]
        change = derivative[member, DENSITY]
        for cell in range(widths.size):
            change[cell] = (flux[cell] - flux[cell + 1]) / widths[cell]
        if member == 0 or is_held:  # the others differ from the first only by noise
            stiffness = max(stiffness, _stiffness(drift[member], spreading, extra, widths))
    return derivative, 1 / stiffness if stiffness > 0 else math.inf


@inlined
def _carry(drift: Array, from_left: Array, from_right: Array, padded: Array, limited: bool, carried: Array) -> None:
    """Fill in vN, with N from upstream."""
    for f in range(drift.size):
        value = from_left[f] if drift[f] > 0 else from_right[f]
        if limited and drift[f] > 0:
            value = limiter.bounded(value, padded[f], padded[f + 1], padded[f + 2], padded[f + 3], padded[f + 4])
        elif limited:
            value = limiter.bounded(value, padded[f + 5], padded[f + 4], padded[f + 3], padded[f + 2], padded[f + 1])
        carried[f] = drift[f] * value


@inlined
def _hold_still(held_still: Array, diffusivity: Array, gradient: Array, carried: Array, extra: Array) -> None:
    for f in range(extra.size):
        if carried[f] * gradient[f] > 0:
            balanced = min((diffusivity[f] + held_still[f]) * gradient[f] / carried[f], 1.0)
            extra[f] = held_still[f] * balanced


@inlined
def _stiffness(drift: Array, diffusivity: Array, extra: Array, widths: Array) -> float:
    largest = 0.0
    for f in range(drift.size):
        width = min(widths[f], widths[f + 1])
        stiffest = diffusivity[f] + 2 * extra[f]  # the extra grows with the gradient too
        largest = max(largest, (abs(drift[f]) + _DIFFUSIVE_STIFFNESS * stiffest / width) / width)
    return largest


@kernel
def implicit_bands(drift: Array, diffusivity: Array, stencils: Stencils, span: float) -> Array:
    """I − span × (the Jacobian of one member's unlimited `divergence`). Each row here is a column of that matrix."""
    widths = stencils.widths
    bands = np.zeros((widths.size, MAIN_BAND + 1 + BANDS))
    bands[:, MAIN_BAND] = 1.0
    for f in range(widths.size - 1):
        upwind = FROM_LEFT if drift[f] > 0 else FROM_RIGHT
        for i in range(SPAN):
            flux = drift[f] * stencils.weights[upwind, i, f] - diffusivity[f] * stencils.weights[GRADIENT, i, f]
            cell = stencils.source[f + i]
            bands[cell, MAIN_BAND + f - cell] += span * flux / widths[f]
            bands[cell, MAIN_BAND + 1 + f - cell] -= span * flux / widths[f + 1]
    return bands
