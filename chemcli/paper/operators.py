"""The paper's matrices: D of the central scheme, and A of the upwind one (`pde_kernels` has both schemes).

    (DN)_i = ε² (N_(i+1) − 2N_i + N_(i−1)) − ε (S′_(i+1) N_(i+1) − S′_(i−1) N_(i−1)).

`bias` is S′ at the n + 1 nodes, and ε = s/δx.
"""

from __future__ import annotations

import numpy as np

from chemcli.arrays import Array


def face_weights(bias: Array, epsilon: float) -> tuple[Array, Array]:
    """Row i of D is Φ[i] − Φ[i−1], with Φ[i] = left[i] N[i] + right[i] N[i+1].

    The half cells at the walls get 2Φ. That conserves mass for any signal, and is the paper's D for the hat.
    """
    return -(epsilon**2) - epsilon * bias[:-1], epsilon**2 - epsilon * bias[1:]


def central_diagonals(bias: Array, epsilon: float) -> tuple[Array, Array, Array]:
    """The lower, main and upper diagonals of D."""
    left, right = face_weights(bias, epsilon)
    scale = np.ones(bias.size)
    scale[[0, -1]] = 2
    return -left * scale[1:], (np.append(left, 0) - np.insert(right, 0, 0)) * scale, right * scale[:-1]


def upwind_matrix(bias: Array, epsilon: float) -> Array:
    """The paper's A, in the variables N[0..n] and J[1..n−1]: the same spectrum, with the density set apart."""
    n = bias.size - 1
    node = np.arange(1, n)
    full = np.zeros((2, n + 1, 2, n + 1))
    for own in range(2):
        full[own, node, own, node] = -epsilon - 2 * own
        for side in (-1, 1):
            full[own, node, own, node + side] = epsilon / 2
            full[own, node, 1 - own, node + side] = -side * epsilon / 2
    full[1, node, 0, node] = 2 * bias[1:-1]
    for wall, inward in ((0, 1), (n, -1)):
        full[0, wall, 0, [wall, wall + inward]] = -epsilon, epsilon
        full[0, wall, 1, wall + inward] = -inward * epsilon
    free = np.concatenate([np.arange(n + 1), n + 1 + node])
    return full.reshape(2 * n + 2, -1)[np.ix_(free, free)]
