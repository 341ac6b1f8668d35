"""The flux as a second coarse variable, for walkers without internal state.

Such walkers carry a flux j = s (right-movers − left-movers) that relaxes in the time τ over which a heading is kept:

    τ j_t + j = v N − D₀ N′.

Teeth follow a group that drifts at v. For it j_t = −v j′, and so they measure D = D₀ − τv². A profile that is held
still, as at a barrier, has j_t = 0 and spreads with D₀. The density alone cannot tell the two apart. Both are right in

    j − τ v j′ = v N − D₀ N′,

which the coarse scheme solves for j. All three coefficients are the walkers' own: a velocity of ±s with the mean v
has the variance s² − v², so that D = τ (s² − v²) by the Green–Kubo formula, and D₀ = τ s².
"""

from __future__ import annotations

import numpy as np

from chemcli.arrays import DENSITY, Array
from chemcli.compiled.jit import kernel

# Of s². Where walkers hardly turn back, D and the variance both vanish, and their ratio is noise. Below this
# variance, τ goes over to its value at rest.
_LEAST_VARIANCE = 1e-3


def heading_memory(drift: Array, diffusivity: Array, speed: float, at_rest: float) -> Array:
    """τ."""
    variance = np.maximum(speed**2 - drift**2, 0)
    missing = np.maximum(_LEAST_VARIANCE * speed**2 - variance, 0)
    return np.asarray((diffusivity + missing * at_rest) / (variance + missing))


@kernel
def relax(derivative: Array, lag: Array, widths: Array) -> None:
    """Turn dN/dt under the flux vN − D₀N′ into dN/dt under j, for each member. `lag` is τv at the inner edges.

    j′ is taken downstream, which makes the system diagonally dominant. Thomas's algorithm solves it for the
    correction j − (vN − D₀N′), which vanishes at the walls.
    """
    faces = widths.size - 1
    upper = np.zeros(faces + 1)
    correction = np.zeros(faces + 2)
    for member in range(len(derivative)):
        for f in range(faces):
            behind = max(-lag[member, f], 0.0) / widths[f]
            ahead = max(lag[member, f], 0.0) / widths[f + 1]
            source = -lag[member, f] * derivative[member, DENSITY, f + 1 if ahead > 0 else f]
            pivot = 1 + behind + ahead - behind * upper[f]
            upper[f + 1] = ahead / pivot
            correction[f + 1] = (source + behind * correction[f]) / pivot
        for f in range(faces, 0, -1):
            correction[f] += upper[f] * correction[f + 1]
        for i in range(widths.size):
            derivative[member, DENSITY, i] -= (correction[i + 1] - correction[i]) / widths[i]


def mass_matrix(lag: Array, widths: Array) -> tuple[Array, Array, Array]:
    """The lower, main and upper diagonals of the matrix that `relax` inverts, for one member."""
    behind = np.minimum(lag, 0)
    ahead = np.maximum(lag, 0)
    main = 1 + (np.insert(ahead, 0, 0) - np.append(behind, 0)) / widths
    return behind / widths[1:], main, -ahead / widths[:-1]
