"""Lifting by strata, and the replicas that measure what noise is left.

Walker i belongs to replica i mod 16. A replica's j-th walker starts at the quantile

    u_j = (shift + j φ) mod 1

of the density on the unfolded domain, where φ is the golden ratio and each replica has its own random shift. So each
walker has exactly the right distribution, any run of blocks covers the density evenly, and replicas are independent.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from chemcli.arrays import TINY, Array
from chemcli.compiled.jit import kernel
from chemcli.micro.memoryless import BATCH
from chemcli.micro.population import Population, lifting_mesh
from chemcli.micro.streams import GOLDEN, numpy_generator
from chemcli.problem.problem import Problem

REPLICAS = 16


@dataclass(frozen=True)
class Strata:
    edges: Array
    cumulative: Array  # the mass up to each edge
    name: object  # keys the shifts

    @classmethod
    def of(cls, edges: Array, density: Array, name: object) -> Strata:
        return cls(edges, np.insert(np.cumsum(density * np.diff(edges)), 0, 0), name)

    @classmethod
    def initial(cls, problem: Problem, name: object) -> Strata:
        edges = lifting_mesh(problem).edges
        return cls.of(edges, problem.initial_averages(edges), name)

    def quantiles(self, walkers: range) -> Array:
        """From −1 to 1. The sign is the heading."""
        shifts = numpy_generator(self.name, "strata").integers(0, 2**64, REPLICAS, np.uint64)
        j = np.arange(walkers.start // REPLICAS, walkers.stop // REPLICAS, dtype=np.uint64)
        return np.asarray((j[:, None] * GOLDEN + shifts).ravel() / 2.0**63 - 1)

    def lift(self, population: Population, blocks: range, time: float) -> Array:
        """The numbered blocks of this sequence of walkers."""
        lifted = population.empty(len(blocks))
        batch = BATCH // population.block
        for done in range(0, len(blocks), batch):
            some = blocks[done : done + batch]
            quantiles = self.quantiles(range(some.start * population.block, some.stop * population.block))
            lifted[done : done + batch] = population.as_blocks(_places(quantiles, self.cumulative, self.edges), time)
        return lifted


@kernel
def _places(quantiles: Array, cumulative: Array, edges: Array) -> Array:
    """Heading × x, by inverting the cumulative density.

    Quantiles come in no order, so bisection would be most of the cost of lifting. A guide table (Chen and Asau, 1974)
    holds the cell at each of many even quantiles, and the search starts there.
    """
    last = cumulative.size - 2
    mass = cumulative[-1]
    guide = np.searchsorted(cumulative, np.arange(cumulative.size + 1) * (mass / cumulative.size))
    places = np.empty(quantiles.size)
    for walker, quantile in enumerate(quantiles):
        wanted = abs(quantile) * mass
        cell = min(max(guide[int(abs(quantile) * cumulative.size)] - 1, 0), last)
        while cell < last and cumulative[cell + 1] <= wanted:
            cell += 1
        held = cumulative[cell + 1] - cumulative[cell]
        stretch = (edges[cell + 1] - edges[cell]) / held if held > TINY else 0.0
        places[walker] = math.copysign(stretch * (wanted - cumulative[cell]) + edges[cell], quantile)
    return places


def replica_counts(cell_of_walker: Array, cells: int) -> Array:
    """A histogram for each replica."""
    by_replica = cell_of_walker.reshape(-1, REPLICAS) + cells * np.arange(REPLICAS)
    return np.bincount(by_replica.ravel(), minlength=REPLICAS * cells).reshape(REPLICAS, cells)


def standard_error(replicas: Array) -> Array:
    return np.asarray(replicas.std(axis=0, ddof=1) / math.sqrt(len(replicas)))


def relative_scatter(replicas: Array) -> float:
    """How much the norm of the mean's noise varies from seed to seed, as a share of itself.

    That norm is like a χ variable. Its degrees of freedom are few when a few cells, or a few long waves, hold most
    of the noise, and Satterthwaite's formula gives them: (trace C)²/trace(C²), for the covariance C.
    """
    deviations = replicas - replicas.mean(axis=0)
    deviations = deviations / max(np.abs(deviations).max(), TINY)
    gram = np.einsum("ac,bc->ab", deviations, deviations)  # has the eigenvalues of C
    freedom = np.trace(gram) ** 2 / max((gram**2).sum(), TINY)
    return 1 / math.sqrt(2 * max(freedom, 1.0))
