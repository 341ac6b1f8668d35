"""The array type used in annotations, and the one norm that every error is measured in."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
TINY = 1e-300  # a floor for a divisor that may be zero, too small to change any other
DENSITY, SIGNAL = range(2)  # the rows of a coarse state. The second is there only with a field


def relative_error(value: Array, exact: Array) -> Array:
    """The relative L2 distance along the last axis."""
    scale = np.linalg.norm(exact, axis=-1)
    return np.asarray(np.linalg.norm(value - exact, axis=-1) / np.where(scale > 0, scale, 1.0))


def nested(prefix: str, values: dict[str, Any]) -> dict[str, Any]:
    """Put a part's saved arrays under a prefix of their own."""
    return {f"{prefix}.{name}": value for name, value in values.items()}


def part(prefix: str, values: dict[str, Any]) -> dict[str, Any]:
    """Undo `nested`."""
    return {name.removeprefix(f"{prefix}."): value for name, value in values.items() if name.startswith(f"{prefix}.")}
