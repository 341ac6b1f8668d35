"""What a kinetic solution shows beside the density: the flux of cells, and their internal state along the device."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache, partial

import numpy as np

from chemcli.arrays import TINY, Array
from chemcli.domain.box import Box
from chemcli.kinetic.hierarchy import Hierarchy
from chemcli.kinetic.solution import KineticSolution
from chemcli.kinetic.solutions import Key

QUANTILES = (0.05, 0.25, 0.5, 0.75, 0.95)
_EMPTY = 1e-4  # of the largest density. A bin with less has no state to speak of, since the tolerance hides it


def observe(hierarchy: Hierarchy) -> dict[str, Array]:
    """On the bins, and in the scaled unit of time. The flux has its error, and the state is the finest solution's."""

    @cache
    def flux_of(key: Key) -> Array:
        solution = hierarchy.solutions[key]
        return _flux(solution, partial(_on_bins, hierarchy, key, solution))

    flux = hierarchy.combination.value(flux_of)
    errors = hierarchy.combination.errors(flux_of, lambda errors, _: hierarchy.whole.norm(errors))
    on_bins = partial(_on_bins, hierarchy, hierarchy.on_meshes[-1], hierarchy.main)
    state = _state(hierarchy.main, on_bins, hierarchy.habitat.box)
    return {"flux": flux, "flux_error": np.sqrt(np.square(errors).sum(axis=(0, 1)))} | state


def observe_start(hierarchy: Hierarchy) -> dict[str, Array]:
    key = hierarchy.on_meshes[1]
    solution = hierarchy.solutions.new(key)
    on_bins = partial(_on_bins, hierarchy, key, solution)
    flux = _flux(solution, on_bins)
    return {"flux": flux, "flux_error": 0 * flux[0]} | _state(solution, on_bins, hierarchy.habitat.box)


def _on_bins(
    hierarchy: Hierarchy, key: Key, solution: KineticSolution, values: Array, component: int | None = None
) -> Array:
    return hierarchy.meshes.on_bins(key.mesh, solution.as_means(values), component)


def _flux(solution: KineticSolution, on_bins: Callable[..., Array]) -> Array:
    mesh = solution.mesh
    flux = solution.equation.swimming_flux(solution.odd)
    if solution.habitat.flow:
        velocity = solution.sampled.current(solution.time).velocity
        flux += [mesh.gather(solution.density * solution.sampled.mesh.from_faces(row)) for row in velocity.T]
    return np.array([on_bins(flux[0 if mesh.is_round else axis], axis) for axis in range(len(flux))])


def _state(solution: KineticSolution, on_bins: Callable[..., Array], bins: Box) -> dict[str, Array]:
    mesh = solution.mesh
    equation = solution.equation
    model = solution.habitat.model
    if not model.states:
        return {}
    weights = equation.restrict(solution.even, np.eye(equation.nodes.size))[:, : mesh.size]
    density = weights.sum(axis=0)
    held = np.maximum(density, 0)
    cells = on_bins(held)
    is_held = density > _EMPTY * _EMPTY * density.max()

    def bin_mean(values: Array) -> Array:
        """Over the cells in each bin. It is taken about the mean of all, so that reading adds little error."""
        values = np.where(is_held, values, 0.0)
        usual = np.average(values, weights=held * mesh.volumes + TINY)
        means = usual + on_bins(held * (values - usual)) / np.maximum(cells, TINY)
        bounded = np.clip(means, values[is_held].min(initial=usual), values[is_held].max(initial=usual))
        return np.where(cells > _EMPTY * cells.max(), bounded, np.nan)

    shares = weights / np.where(is_held, density, np.inf)
    departures = equation.nodes.departures
    factor, offset = model.state_scale
    adapted, ramp = _apart_from_ramp(solution, bins)
    means = adapted + departures @ shares
    by_variable = [_quantiles(factor * row, shares) for row in equation.nodes.slow_departures]
    return {
        "state_mean": offset + factor * (np.array([bin_mean(row) for row in means]) + ramp),
        "state_departure": np.array([[bin_mean(row) for row in rows] for rows in by_variable]),
    }


def _apart_from_ramp(solution: KineticSolution, bins: Box) -> tuple[Array, Array | float]:
    """The adapted state, less any endless ramp; and that ramp on the bins. Reading would smear its step at the wall."""
    tilts = solution.pacing.tilts
    if not tilts.any():
        return solution.cell.adapted(solution.sensed), 0.0
    slopes = tilts / np.array(bins.lengths)
    rise = solution.mesh.gather(solution.mesh.control_volumes.centroids @ slopes)
    gains = np.diff(solution.cell.adapted(solution.sensed[0] + np.array([0.0, 1.0])))[:, 0]
    on_bins = np.tensordot(slopes, np.meshgrid(*bins.centres, indexing="ij"), 1)
    return solution.cell.adapted(solution.sensed - rise), np.multiply.outer(gains, on_bins)


def _quantiles(values: Array, shares: Array) -> Array:
    """`shares` have a row for each value. Each is spread as far as the midpoints to its neighbours."""
    distinct, which = np.unique(np.nan_to_num(values), return_inverse=True)
    if distinct.size == 1:
        return np.full((len(QUANTILES), shares.shape[1]), values[0])
    summed = np.zeros((distinct.size + 1, shares.shape[1]))
    np.add.at(summed, which + 1, shares)
    cumulative = np.cumsum(summed, axis=0)
    # Some shares are negative, so the sums are first made monotone, as the mean of their two envelopes.
    cumulative = (np.maximum.accumulate(cumulative) + np.minimum.accumulate(cumulative[::-1])[::-1]) / 2
    edges = np.concatenate([distinct[:1], (distinct[1:] + distinct[:-1]) / 2, distinct[-1:]])
    places = np.arange(shares.shape[1])
    found = []
    for quantile in QUANTILES:
        above = np.clip((cumulative < quantile).sum(axis=0), 1, distinct.size)
        low, high = cumulative[above - 1, places], cumulative[above, places]
        between = np.clip((quantile - low) / np.maximum(high - low, TINY), 0, 1)
        found.append(edges[above - 1] + between * (edges[above] - edges[above - 1]))
    return np.array(found)
