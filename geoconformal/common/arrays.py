"""Array types.

Coordinates are (axes, n) arrays. The first three rows are east, north and the Earth's curvature,
which is 0 on a plane. Any further row is another axis, already converted to the same unit.
"""

from typing import Any, NamedTuple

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


AXIS_NAMES = "time", "z"
"""In the order of their rows among the coordinates."""


class Axis(NamedTuple):
    """How values along an axis become a row of coordinates.

    The scale makes a usual step along the axis as long as the usual spacing on the map. It serves
    to choose neighbours; how alike they are is up to the covariance.
    """

    name: str
    origin: float
    scale: float  # the distance on the map that one unit counts as
    step: float  # the usual one between successive values, in the axis's unit

    @property
    def spacing(self) -> float:
        """The step as a distance."""
        return self.scale * self.step

    def coords(self, values: Floats) -> Floats:
        """Values in the axis's unit as a row of coordinates."""
        return (values - self.origin) * self.scale


def distance_to_nearest(levels: Floats, values: Floats) -> Floats:
    """How far each value lies from the nearest of some ascending levels."""
    after = np.searchsorted(levels, values)
    either = levels.take([after - 1, after], mode="clip")
    return np.asarray(np.abs(either - values).min(axis=0))


def skewness(values: Floats) -> float:
    """The third standardised moment."""
    centred = np.sort(values) - np.median(values)  # Sorted, since sums depend on the order.
    centred -= centred.mean()
    return float(np.mean(centred**3) / (centred.std() ** 3 or 1))


def round_number(most: float, steps: tuple[float, ...] = (1, 2, 5)) -> float:
    """The largest of the steps, times a power of ten, that is not above a number."""
    decade = 10.0 ** np.floor(np.log10(most))
    return float(decade * max(each for each in steps if each * decade <= most * 1.001))
