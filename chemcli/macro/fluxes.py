"""Finite volumes for a density N that drifts at v and spreads with the diffusivity D:

    N_t = −j′,    j = v N − D N′.

A cell's average changes by the fluxes through its two edges over its width, so mass is conserved to rounding. v and D
are given at the inner edges, and nothing passes the walls. N comes from upstream (`stencils`, `limiter`).
"""

from __future__ import annotations

import math

import numpy as np

from chemcli.arrays import DENSITY, Array
from chemcli.compiled.jit import kernel
from chemcli.macro import limiter
from chemcli.macro.stencils import FROM_LEFT, FROM_RIGHT, GRADIENT, SPAN, Stencils, apply, pad

BANDS = 3  # of the Jacobian, on each side of its diagonal
MAIN_BAND = 2 * BANDS  # the diagonal's place in LAPACK's layout, which leaves room above for pivoting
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
    stiffness = 0.0
    for member in range(len(state)):
        is_held = held_still.size > 0 and member == len(state) - 1
        pad(state[member, DENSITY], stencils, padded)
        inflow = 0.0
        for f in range(faces):
            v = drift[member, f]
            spreading = stiffest = diffusivity[member, f]
            value = apply(stencils, f, FROM_LEFT if v > 0 else FROM_RIGHT, padded)
            if limited and v > 0:
                value = limiter.bounded(value, padded[f], padded[f + 1], padded[f + 2], padded[f + 3], padded[f + 4])
            elif limited:
                value = limiter.bounded(
                    value, padded[f + 5], padded[f + 4], padded[f + 3], padded[f + 2], padded[f + 1]
                )
            carried = v * value
            gradient = apply(stencils, f, GRADIENT, padded)
            if is_held and carried * gradient > 0:
                balanced = min((spreading + held_still[f]) * gradient / carried, 1.0)
                extra = held_still[f] * balanced
                stiffest = spreading + 2 * extra  # the extra grows with the gradient too
                spreading = spreading + extra
            outflow = carried - spreading * gradient
            derivative[member, DENSITY, f] = (inflow - outflow) / widths[f]
            inflow = outflow
            if member == 0 or is_held:  # the others differ from the first only by noise
                width = min(widths[f], widths[f + 1])
                stiffness = max(stiffness, (abs(v) + _DIFFUSIVE_STIFFNESS * stiffest / width) / width)
        derivative[member, DENSITY, faces] = inflow / widths[faces]
    return derivative, 1 / stiffness if stiffness > 0 else math.inf


@kernel
def implicit_bands(drift: Array, diffusivity: Array, stencils: Stencils, span: float) -> Array:
    """I − span × (the Jacobian of one member's unlimited `divergence`). Each row here is a column of that matrix."""
    widths = stencils.widths
    bands = np.zeros((widths.size, MAIN_BAND + 1 + BANDS))
    bands[:, MAIN_BAND] = 1.0
    for f in range(widths.size - 1):
        upwind = FROM_LEFT if drift[f] > 0 else FROM_RIGHT
        for i in range(SPAN):
            flux = drift[f] * stencils.weights[f, upwind, i] - diffusivity[f] * stencils.weights[f, GRADIENT, i]
            cell = stencils.source[f + i]
            bands[cell, MAIN_BAND + f - cell] += span * flux / widths[f]
            bands[cell, MAIN_BAND + 1 + f - cell] -= span * flux / widths[f + 1]
    return bands
