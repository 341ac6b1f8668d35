"""Whether a habitat is a disc or a ball about the box's centre, in which nothing depends on the direction."""

from __future__ import annotations

import numpy as np

from chemcli.arrays import Array
from chemcli.config.terms import Term, evaluate
from chemcli.domain.fluid import Fluid
from chemcli.problem.landscape import Landscape
from chemcli.problem.pacing import Pacing

_SAME = 1e-9  # of a formula's size, or of the radius
_BISECTIONS = 50
_NUDGE = 1e-7  # of the radius. A point so near a jump may fall on either side of it


def round_radius(pacing: Pacing) -> float | None:
    """Formulas are tried at points that crowd at their features, so a small spot off the centre is not overlooked."""
    habitat = pacing.habitat
    box = habitat.box
    condition = habitat.fluid.condition
    given = [habitat.signal, habitat.initial.density, *pacing.growth_rates]
    terms = [each for each in given if isinstance(each, Term)]
    if condition is None or len(terms) < len(given) or habitat.flow or habitat.fluid.pillars:
        return None
    if set(box.walls) != {"reflect"} or not condition.variables >= set(box.axes):
        return None
    centre = np.array(box.lengths)[:, None] / 2

    def on_the_ray(term: Term, radii: Array, times: Array | float = 0.0) -> Array:
        return evaluate(term, box.named(centre + np.eye(box.dimension)[:, :1] * radii) | {"t": times})

    def distances(seen: Landscape) -> Array:
        return np.asarray(np.sqrt(((np.array([seen.points[axis] for axis in box.axes]) - centre) ** 2).sum(axis=0)))

    inner, outer = 0.0, float(centre.min())
    for _ in range(_BISECTIONS):
        middle = (inner + outer) / 2
        inner, outer = (middle, outer) if on_the_ray(condition, np.array([middle]))[0] > 0 else (inner, middle)
    # The shape is checked on the voxels, which have found every wall however thin.
    voxels = habitat.fluid.voxels
    assert voxels is not None
    along = [x - length / 2 for x, length in zip(voxels.box.centres, box.lengths, strict=True)]
    from_rim = np.sqrt(sum(x**2 for x in np.meshgrid(*along, indexing="ij", sparse=True))) - outer
    clear = 2 * float(np.linalg.norm(voxels.box.widths))
    if not voxels.is_fluid[from_rim < -clear].all() or voxels.fractions[from_rim > clear].any() or inner <= clear:
        return None
    rim = Landscape(condition, Fluid(box), 0.0, 1.0)
    is_off_the_rim = np.abs(distances(rim) - outer) > _NUDGE * outer
    if ((rim.levels > 0) != (distances(rim) < outer))[is_off_the_rim].any():
        return None

    for term in filter(lambda term: term.variables - {"t"}, terms):
        seen = Landscape(term, habitat.fluid, 0.0, max(habitat.settings.times, default=1.0))
        near = [on_the_ray(term, distances(seen) + side * _NUDGE * outer, seen.points["t"]) for side in (-1, 0, 1)]
        allowed = _SAME * np.abs(seen.levels).max() + np.ptp(near, axis=0)
        if not (np.abs(seen.levels - near[1]) <= allowed).all():
            return None
    return outer
