"""Array types.

Coordinates are (axes, n) arrays. The first three rows are east, north and the Earth's curvature,
which is 0 on a plane. Any further row is another axis, already converted to the same unit.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.signedinteger[Any]]
Bools = NDArray[np.bool_]

MAP_AXES = 3
"""How many rows of coordinates, the first ones, give the place on the map."""


def sums_by(labels: Ints, values: Floats, count: int = 0) -> Floats:
    """The sum of the values that have each label, for at least `count` labels."""
    return np.asarray(np.bincount(labels, values, count), np.float64)


def sort_order(keys: Floats | Ints) -> Ints:
    """The order that `np.lexsort` gives. That is slow, so it is left to settle the ties alone."""
    leading = next((row for row in keys[::-1] if row.any()), keys[0])
    order = np.argsort(leading)
    ordered = leading[order]
    is_tie = ordered[1:] == ordered[:-1]
    tied = np.flatnonzero(np.append(is_tie, False) | np.append(False, is_tie))
    rows = np.sort(order[tied])
    order[tied] = rows[np.lexsort(keys[:, rows])]
    return order
