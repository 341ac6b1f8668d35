import numpy as np

import chemcli

SIGMAS = 4


def swim(dimension=2, count=1e5, **config):
    """In a unit box with no signal, unless the config says otherwise."""
    mesh = {"length": [1] * dimension, "n": 8} | config.pop("mesh", {})
    model = {"s": 0.05} | config.pop("model", {})
    usual = {"kind": "direct", "signal": {"S": 0}, "walkers": {"count": count}, "seed": 1, "times": 10}
    return chemcli.run(usual | {"mesh": mesh, "model": model} | config, threads=1)


def grids(found):
    return np.meshgrid(*(found[axis] for axis in "xyz" if axis in found), indexing="ij")


def counts_score(found, expected, count=1e5):
    """Pearson's χ² of the last save against expected shares of the walkers, in standard deviations."""
    counts = found["density"][-1] * found.get("fluid_fraction", 1)
    counts, expected = counts * count / counts.sum(), expected * count / expected.sum()
    kept = expected > 10
    return (((counts - expected)[kept] ** 2 / expected[kept]).sum() - kept.sum() + 1) / np.sqrt(2 * kept.sum() - 2)


def fine_shares(weight, shape, parts):
    """The integral of a function over each cell of the unit box, by the midpoint rule."""
    points = np.meshgrid(*((np.arange(n * parts) + 0.5) / (n * parts) for n in shape), indexing="ij", sparse=True)
    values = weight(*points) + 0 * sum(points)
    return values.reshape([size for n in shape for size in (n, parts)]).mean(axis=tuple(range(1, 2 * len(shape), 2)))
