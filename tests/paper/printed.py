"""The paper's matrices, entry by entry as it prints them, and its algorithm in plain numpy."""

import numpy as np


def matrix_a(bias, epsilon):
    """On (R[1..n], L[0..n−1])."""
    n = bias.size - 1
    a = np.zeros((2 * n, 2 * n))
    for i in range(1, n):
        right, left = i - 1, n + i
        a[right, right], a[right, left] = -1 - epsilon + bias[i], 1 + bias[i]
        a[left, left], a[left, right] = -1 - epsilon - bias[i], 1 - bias[i]
        a[right, right - 1 if i > 1 else n] += epsilon
        a[left, left + 1 if i < n - 1 else n - 1] += epsilon
    a[n - 1, n - 2 : n] = epsilon, -epsilon
    a[n, n : n + 2] = -epsilon, epsilon
    return a


def upwind_density(w):
    right, left = np.split(w, 2)
    return np.concatenate([left[:1], right]) + np.concatenate([left, right[-1:]])


def matrix_d(bias, epsilon):
    d = (
        -2 * epsilon**2 * np.eye(bias.size)
        + np.diag(epsilon**2 - epsilon * bias[1:], 1)
        + np.diag(epsilon**2 + epsilon * bias[:-1], -1)
    )
    d[0, 1] += epsilon**2
    d[-1, -2] += epsilon**2
    return d


def matrix_b(bias, epsilon):
    one = np.eye(bias.size)
    return np.block([[0 * one, one], [matrix_d(bias, epsilon), -2 * one]])


def projective_step(matrix, y, k, M, dt, flux):
    """On (N, U). The flux rules are the paper's two, or the whole state."""
    for _ in range(k):
        y = y + dt * matrix @ y
    after = y + dt * matrix @ y
    jumped, half = (M + 1) * after - M * y, len(y) // 2
    if flux != "projected":
        jumped[half:] = after[half:] * (flux == "previous")
    return jumped
