"""A problem that is its own mirror image along an axis is solved on the lower half, with a wall in the middle.

Each such axis halves the work. A symmetric start then stays symmetric, even where a disturbance would grow.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from chemcli.arrays import Array
from chemcli.config.terms import Term, evaluate
from chemcli.domain.box import averaged
from chemcli.domain.placing import Placing
from chemcli.domain.voxels import Voxels
from chemcli.problem.habitat import Habitat
from chemcli.problem.landscape import Landscape
from chemcli.problem.pacing import Pacing

_SAME = 1e-9  # of a formula's largest size
_SAME_FLUID = 1e-6  # of all the voxels


def _is_even(seen: Landscape, axis: int) -> bool:
    """At points that crowd at the formula's features, so that a small spot on one side is seen."""
    box = seen.fluid.box
    name = box.axes[axis]
    image = evaluate(seen.term, seen.points | {name: box.lengths[axis] - seen.points[name]})
    return bool(np.abs(image - seen.levels).max() <= _SAME * np.abs(seen.levels).max())


def mirrored_axes(pacing: Pacing) -> tuple[int, ...]:
    """There are none on a line, where the search would cost more than it saves."""
    habitat = pacing.habitat
    voxels = habitat.fluid.voxels
    varying = [axis for axis in range(habitat.box.dimension) if habitat.varies_along(axis)]
    axes = [axis for axis in varying if habitat.box.walls[axis] == "reflect"]
    signal, initial = habitat.signal, habitat.initial.density
    if habitat.settings.kind == "steady" and habitat.settings.field:  # an instability may break the symmetry
        return ()
    if len(varying) < 2 or habitat.flow or not (isinstance(signal, Term) and isinstance(initial, Term)):
        return ()
    if voxels:
        fractions = voxels.fractions
        axes = [axis for axis in axes if fractions.shape[axis] % 2 == 0 or fractions.shape[axis] == 1]
        axes = [axis for axis in axes if np.abs(fractions - np.flip(fractions, axis)).mean() <= _SAME_FLUID]
    end = habitat.settings.times[-1]
    for term in [*pacing.surveyed, initial, *([signal] if habitat.settings.field else [])]:
        if axes and term.variables - {"t"}:
            with np.errstate(all="ignore"):
                axes = [axis for axis in axes if all(_is_even(seen, axis) for seen in pacing.landscapes(term, end))]
    return tuple(axes)


def lower_half(habitat: Habitat, axes: tuple[int, ...]) -> Habitat:
    """An odd number of bins is kept, and they become half as wide."""
    box = habitat.box
    lengths = tuple(length / 2 if axis in axes else length for axis, length in enumerate(box.lengths))

    def halved(shape: tuple[int, ...]) -> tuple[int, ...]:
        return tuple(n // 2 if axis in axes and n % 2 == 0 else n for axis, n in enumerate(shape))

    half = replace(box, lengths=lengths, shape=halved(box.shape))
    voxels = habitat.fluid.voxels
    if voxels:
        shape = halved(voxels.box.shape)
        index = np.array(np.unravel_index(voxels.cut, voxels.box.shape))
        is_kept = (shape > index.T).all(axis=1)
        is_fluid = np.ascontiguousarray(voxels.is_fluid[tuple(map(slice, shape))])
        cut = np.ravel_multi_index(tuple(index[:, is_kept]), shape)
        voxels = Voxels(half.with_shape(shape), is_fluid, cut, voxels.planes[is_kept])
    fluid = replace(habitat.fluid, box=half, voxels=voxels)
    return replace(habitat, fluid=fluid, initial=Placing(habitat.initial.density, fluid))


def unfolded(values: Array, axes: tuple[int, ...], shape: tuple[int, ...], odd_axis: int | None = None) -> Array:
    """On the whole box's bins. A vector's component along a mirrored axis changes its sign in the image."""
    for axis in axes:
        values = np.concatenate([values, np.flip(values, axis) * (-1 if axis == odd_axis else 1)], axis)
    return averaged(values, shape) if axes else values
