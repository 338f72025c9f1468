"""The axes that coordinates may have beyond the map: time, and height or depth."""

from typing import NamedTuple

import numpy as np

from geoconformal.common.arrays import Floats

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
