"""Textbook kriging intervals, for comparison."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import special

from geoconformal.common.arrays import Floats
from geoconformal.intervals.base import Method, Predictor, check_all_at_once, check_neighbors
from geoconformal.intervals.distribution import Predictive
from geoconformal.kriging.krige import Kriged, Targets


@dataclass(frozen=True)
class Gaussian(Method):
    """Textbook kriging: the prediction ± a normal quantile of its standard error.

    Its coverage is right only if the values are Gaussian and the covariance is the true one.

    Parameters
    ----------
    neighbors : int or None
        How many of the nearest observations each prediction uses. None uses them all.

    Examples
    --------
    >>> import geoconformal as gc
    >>> model = gc.ConformalKriging(gc.Gaussian(neighbors=None))
    >>> model.fit("data/wells.geojson", "zinc").method_
    Gaussian(neighbors=None)
    """

    neighbors: int | None = 32

    def __post_init__(self) -> None:
        if self.neighbors is not None:
            check_neighbors(self.neighbors)


class GaussianPredictor(Predictor[Gaussian]):
    """The fitted `Gaussian`, which needs nothing beyond the covariance."""

    is_calibrated = False

    @classmethod
    def check_size(cls, method: Gaussian, sites: int) -> None:
        if method.neighbors is None:
            check_all_at_once(repr(method), sites)

    def check_level(self, level: float, leave_out: bool) -> None:
        """Accept any level, since a normal quantile always exists."""

    def predict(self, targets: Targets) -> Iterator[Predictive]:
        return map(_NormalPredictive, self.kriging.krige(targets, self.method.neighbors))


class _NormalPredictive(Predictive):
    """A normal distribution for each target."""

    def __init__(self, kriged: Kriged) -> None:
        self.prediction, self.standard_error = kriged.prediction, kriged.standard_error
        self.distance = kriged.distance

    def half_width(self, side: int, level: float) -> Floats:
        return np.asarray(special.ndtri((1 + level) / 2) * self.standard_error)

    def p_values(self, values: Floats) -> Floats:
        return np.asarray(2 * special.ndtr(-np.abs(values - self.prediction) / self.standard_error))
