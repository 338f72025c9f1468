"""The settings of the default method."""

from dataclasses import dataclass

from geoconformal.methods import sizes
from geoconformal.methods.base import Method


@dataclass(frozen=True)
class Adaptive(Method):
    """The default method: each interval's lower and upper width is learned from its surroundings.

    The intervals are calibrated on sites left out one at a time and, for targets farther from the
    data than that can test, on sites predicted across artificial holes.

    Parameters
    ----------
    neighbors : int
        How many of the nearest observations each prediction uses.

    Examples
    --------
    >>> import geoconformal as gc
    >>> model = gc.ConformalKriging(gc.Adaptive(neighbors=48))
    >>> model.fit("data/wells.geojson", "zinc").method_
    Adaptive(neighbors=48)
    """

    neighbors: int = 32

    def __post_init__(self) -> None:
        sizes.check_neighbors(self.neighbors)
