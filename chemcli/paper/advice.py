"""What `chemcli stability` reports: the region itself, and a config's spectrum set against it."""

from __future__ import annotations

import math
from typing import Any

from chemcli.paper.scheme_stability import Scheme
from chemcli.paper.stability_region import largest_M, lemma_3_bound, nominal_gain, real_intervals, splitting_M
from chemcli.solvers.methods import METHODS


def region_facts(k: int, M: int) -> dict[str, Any]:
    intervals = real_intervals(k, M)
    return {
        "k": k,
        "M": M,
        "gain": nominal_gain(k, M),
        "real_intervals": intervals,
        "split": len(intervals) > 1,
        "splits_at_M": splitting_M(k) if k else None,
    }


def formula_gain(discretization: str, epsilon: float, k: int) -> float | None:
    """The paper's small-ε estimates for δt = 0.5 and weak signals, corrected.

    With k = 1 the fast modes set the limit, and with k ≥ 2 the slow ones, which allow twice as much.
    """
    if k == 0 or discretization == "parabolic":
        return None
    slowest_limit = epsilon if discretization == "upwind" else epsilon**2
    return float(min(k, 2) / (slowest_limit * (k + 1)))


def scheme_facts(scheme: Scheme, k: int, M: int) -> dict[str, Any]:
    z = scheme.z
    limit = scheme.largest_M(k)
    best = scheme.recommendation()
    slow = z.real[z.real > -0.5]
    fast = z.real[z.real <= -0.5]
    lemma_3 = lemma_3_bound(slow.min(), fast.max(), fast.min(), k) if fast.size and k else math.inf
    stages = len(METHODS[scheme.method].weights)
    recommended = None
    if best is not None:
        best_k, best_M = best
        recommended = {"k": best_k, "M": best_M, "gain": nominal_gain(best_k, best_M, stages)}
    return {
        "discretization": scheme.discretization,
        "flux": scheme.flux,
        "method": scheme.method,
        "epsilon": scheme.epsilon,
        "thinned_mesh": scheme.is_thinned,
        "slow_real_parts": [slow.min(), slow.max() + 0.0],
        "fast_real_parts": [fast.min(), fast.max()] if fast.size else None,
        "largest_imaginary_part": z.imag.max(),
        "own_growth_rate": scheme.own_growth,
        "amplification": scheme.amplification(k, M),
        "stable": scheme.is_stable(k, M),
        "max_stable_M": limit,
        "max_stable_gain": None if limit is None else nominal_gain(k, limit, stages),
        "lemma_1_M": largest_M(z, k),
        "lemma_2_M": largest_M(z.real, 1) if k == 1 else None,
        "lemma_3_M": lemma_3,
        "formula_gain": formula_gain(scheme.discretization, scheme.epsilon, k) if scheme.dt == 0.5 else None,
        "recommended": recommended,
    }
