"""Conservative, high-order fluxes of cell averages on a non-uniform mesh."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from chemcli.arrays import Array
from chemcli.compiled.jit import allocating, inlined, kernel

GHOSTS = 2
MAIN_BAND = 6  # the diagonal's place in LAPACK's layout for three bands each side
FROM_LEFT, FROM_RIGHT, GRADIENT = range(3)


@inlined
def _stencil(edges: Array, first: int, cells: int, at: int, gradient: bool, weights: Array) -> None:
    """The weights of `cells` neighbouring averages in the density, or its gradient, at the edge `at`.

    These are derivatives of the polynomial through the cumulative density.
    """
    x, own_slope = edges[at], 0.0
    for i in range(first, first + cells + 1):
        own_slope += 0.0 if i == at else 1 / (x - edges[i])
    for i in range(first, first + cells + 1):
        if i != at:
            basis = 1 / (edges[i] - x)
            for j in range(first, first + cells + 1):
                basis *= 1.0 if j in (i, at) else (x - edges[j]) / (edges[i] - edges[j])
            basis *= 2 * (own_slope - 1 / (x - edges[i])) if gradient else 1.0
            for cell in range(min(i, at), max(i, at)):
                weights[cell - first] += (basis if i > at else -basis) * (edges[cell + 1] - edges[cell])


@kernel
def _weights(mirrored: Array) -> Array:
    n = mirrored.size - 1 - 2 * GHOSTS
    weights = np.zeros((n - 1, 3, 6))
    for f in range(n - 1):
        at = f + 1 + GHOSTS
        _stencil(mirrored, f, 5, at, False, weights[f, FROM_LEFT])
        _stencil(mirrored, f + 1, 5, at, False, weights[f, FROM_RIGHT, 1:])
        # The gradient need not vanish at a wall, so its stencil leans inward and uses no mirrored cell.
        first = min(max(f + 1, GHOSTS), n + GHOSTS - 4)
        _stencil(mirrored, first, 4, at, True, weights[f, GRADIENT, first - f :])
    return weights


@dataclass(frozen=True)
class Stencils:
    """For each inner edge, the weights of the six cells around it. Beyond a wall, cells are mirrored."""

    widths: Array
    weights: Array

    @classmethod
    def on(cls, edges: Array) -> Stencils:
        mirrored = np.concatenate([-edges[GHOSTS:0:-1], edges, 2 * edges[-1] - edges[-2 : -2 - GHOSTS : -1]])
        return cls(np.diff(edges), _weights(mirrored))


@inlined
def _minmod(a: float, b: float) -> float:
    return max(0.0, min(a, b)) + min(0.0, max(a, b))


@inlined
def _monotone(value: float, far: float, behind: float, own: float, ahead: float, beyond: float) -> float:
    """Suresh and Huynh's bounds: no new oscillation at a front, and no clipping of a smooth peak."""
    if (value - own) * (value - own - _minmod(ahead - own, 4 * (own - behind))) <= 0:
        return value
    before, here, after = far - 2 * behind + own, behind - 2 * own + ahead, own - 2 * ahead + beyond
    bend_ahead = _minmod(_minmod(4 * here - after, 4 * after - here), _minmod(here, after))
    bend_behind = _minmod(_minmod(4 * here - before, 4 * before - here), _minmod(here, before))
    steep, middle = own + 4 * (own - behind), (own + ahead - bend_ahead) / 2
    curved = own + (own - behind) / 2 + 4 / 3 * bend_behind
    low = max(min(own, min(ahead, middle)), min(own, min(steep, curved)))
    high = min(max(own, max(ahead, middle)), max(own, max(steep, curved)))
    return value + _minmod(low - value, high - value)


@inlined
def _mirror(density: Array, padded: Array) -> None:
    n = density.size
    for i in range(n):
        padded[GHOSTS + i] = density[i]
    for i in range(GHOSTS):
        padded[GHOSTS - 1 - i], padded[GHOSTS + n + i] = density[i], density[n - 1 - i]


@inlined
def _apply(weights: Array, face: int, kind: int, padded: Array) -> float:
    result = 0.0
    for i in range(6):
        result += weights[face, kind, i] * padded[face + i]
    return result


@kernel
def divergence(
    state: Array, transport: Array, widths: Array, weights: Array, limited: bool, doubt: Array
) -> tuple[Array, float]:
    """dN/dt under the flux vN − DN′, in row 0 of each member, and the longest stable forward Euler step.

    Unless `doubt` is empty, the last member's D gains as much of it as diffusion holds the drift in balance.
    """
    n = widths.size
    slope, p = np.zeros(state.shape), np.empty(n + 2 * GHOSTS)
    stiffness = 0.0
    for member in range(len(state)):
        _mirror(state[member, 0], p)
        inflow = 0.0
        for f in range(n - 1):
            drift, diffusivity = transport[0, member, f], transport[1, member, f]
            value = _apply(weights, f, FROM_LEFT if drift > 0 else FROM_RIGHT, p)
            if limited and drift > 0:
                value = _monotone(value, p[f], p[f + 1], p[f + 2], p[f + 3], p[f + 4])
            elif limited:
                value = _monotone(value, p[f + 5], p[f + 4], p[f + 3], p[f + 2], p[f + 1])
            carried, gradient, stiffest = drift * value, _apply(weights, f, GRADIENT, p), diffusivity
            doubting = doubt.size > 0 and member == len(state) - 1
            if doubting and carried * gradient > 0:
                extra = doubt[f] * min((diffusivity + doubt[f]) * gradient / carried, 1.0)
                diffusivity, stiffest = diffusivity + extra, diffusivity + 2 * extra
            outflow = carried - diffusivity * gradient
            slope[member, 0, f], inflow = (inflow - outflow) / widths[f], outflow
            if member == 0 or doubting:
                width = min(widths[f], widths[f + 1])
                stiffness = max(stiffness, (abs(drift) + 8 / 3 * stiffest / width) / width)
        slope[member, 0, n - 1] = inflow / widths[n - 1]
    return slope, 1 / stiffness if stiffness > 0 else math.inf


@kernel
def implicit_bands(transport: Array, widths: Array, weights: Array, span: float) -> Array:
    """I − span × (the Jacobian of the unlimited `divergence`), in LAPACK's layout for three bands each side."""
    n = widths.size
    bands = np.zeros((n, 10))
    bands[:, MAIN_BAND] = 1.0
    for f in range(n - 1):
        drift, diffusivity = transport[0, 0, f], transport[1, 0, f]
        for i in range(6):
            weight = (
                drift * weights[f, FROM_LEFT if drift > 0 else FROM_RIGHT, i] - diffusivity * weights[f, GRADIENT, i]
            )
            cell = f + i - GHOSTS
            cell = -1 - cell if cell < 0 else 2 * n - 1 - cell if cell >= n else cell
            bands[cell, MAIN_BAND + f - cell] += span * weight / widths[f]
            bands[cell, MAIN_BAND + 1 + f - cell] -= span * weight / widths[f + 1]
    return bands


@kernel
def norm(state: Array, widths: Array, about_mean: bool) -> float:
    """The root mean square of row 0, over the domain and the members."""
    squares, length = 0.0, widths.sum()
    for member in range(len(state)):
        mean = 0.0
        for i in range(widths.size if about_mean else 0):
            mean += state[member, 0, i] * widths[i] / length
        for i in range(widths.size):
            squares += (state[member, 0, i] - mean) ** 2 * widths[i]
        squares += (1e-9 * mean) ** 2 * length  # a flat profile still has its rounding
    return math.sqrt(squares / length / len(state))


@kernel
def roughness(values: Array, weights: Array) -> Array:
    """For each cell, how far the reconstructions from the left and from the right disagree at its edges."""
    padded, result = np.empty(values.size + 2 * GHOSTS), np.zeros(values.size)
    _mirror(values, padded)
    for f in range(values.size - 1):
        result[f + 1] = abs(_apply(weights, f, FROM_LEFT, padded) - _apply(weights, f, FROM_RIGHT, padded))
        result[f] = max(result[f], result[f + 1])
    return result


@allocating
def _limit_outflow(density: Array, slope: Array, span: float, widths: Array, result: Array) -> None:
    """No cell gives away more than it holds and receives. Cells are taken in the order of the flow."""
    n = widths.size
    moved = np.zeros(n + 1)  # rightward, through each edge
    for i in range(n - 1):
        moved[i + 1] = moved[i] - span * slope[i] * widths[i]
    for sweep in range(3):  # cells that only give; then those that give rightward; then leftward
        for step in range(n):
            i = n - 1 - step if sweep == 2 else step
            left, right = moved[i], moved[i + 1]
            if (left <= 0 <= right, right > 0, left < 0)[sweep]:
                held = density[i] * widths[i] + max(left, 0.0) + max(-right, 0.0)
                given = max(-left, 0.0) + max(right, 0.0)
                if given > held:
                    share = held / given * (1 - 1e-15) * (held > 1e-280)  # so that rounding cannot overdraw it
                    moved[i], moved[i + 1] = left * share if left < 0 else left, right * share if right > 0 else right
    for i in range(n):
        held = density[i] * widths[i] + max(moved[i], 0.0) + max(-moved[i + 1], 0.0)
        result[i] = (held - (max(-moved[i], 0.0) + max(moved[i + 1], 0.0))) / widths[i]


@kernel
def positive_step(state: Array, slope: Array, span: float, widths: Array) -> Array:
    """`state + span * slope`, with the fluxes limited wherever a density would fall below zero."""
    result = state.copy()
    for member in range(len(state)):
        lowest = 0.0
        for i in range(widths.size):
            result[member, 0, i] += span * slope[member, 0, i]
            lowest = min(lowest, result[member, 0, i])
        if lowest < 0:
            _limit_outflow(state[member, 0], slope[member, 0], span, widths, result[member, 0])
    return result


@kernel
def remap(edges: Array, values: Array, targets: Array, positive: bool) -> Array:
    """Rows of cell averages on other cells, conservatively and to fifth order.

    With `positive`, the pieces into which a cell's mass is divided are kept between nothing and all of it.
    """
    n, rows = edges.size - 1, len(values)
    result, taken, sums = np.zeros((rows, targets.size - 1)), np.empty(rows), np.empty(6)
    target = 0
    for cell in range(n):
        width, first = edges[cell + 1] - edges[cell], min(max(cell - 2, 0), n - 5)
        taken[:] = 0.0
        while target < targets.size - 2 and targets[target + 1] < edges[cell + 1] - 1e-9 * width:
            x = targets[target + 1]
            for row in range(rows if x > edges[cell] + 1e-9 * width else 0):
                sums[0] = 0.0
                for i in range(5):
                    sums[i + 1] = sums[i] + values[row, first + i] * (edges[first + i + 1] - edges[first + i])
                partial = 0.0
                for i in range(6):
                    term = sums[i] - sums[cell - first]
                    for j in range(6):
                        if j != i:
                            term *= (x - edges[first + j]) / (edges[first + i] - edges[first + j])
                    partial += term
                if positive:
                    partial = min(max(partial, taken[row]), values[row, cell] * width)
                result[row, target] += partial - taken[row]
                taken[row] = partial
            target += 1
        for row in range(rows):
            result[row, target] += values[row, cell] * width - taken[row]
    for row in range(rows):
        for i in range(targets.size - 1):
            result[row, i] /= targets[i + 1] - targets[i]
    return result
