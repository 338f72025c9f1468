"""Textbook kriging intervals, for comparison."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import special

from geoconformal.core.arrays import Floats
from geoconformal.core.kriging import Kriged, Kriging, Targets
from geoconformal.core.sites import Sites
from geoconformal.methods import base


@dataclass(frozen=True)
class Gaussian:
    """The prediction ± a normal quantile of the kriging error. Right only if the model is.

    `neighbors=None` uses every observation.
    """

    neighbors: int | None = 32

    def __post_init__(self) -> None:
        if self.neighbors is not None:
            base.check_neighbors(self.neighbors)

    def prepare(self, sites: Sites) -> Sites:
        if self.neighbors is None:
            base.check_all_at_once("Gaussian(neighbors=None)", len(sites))
        return sites

    def fit(self, kriging: Kriging, rng: np.random.Generator) -> base.Predictor:
        return GaussianPredictor(self.neighbors, base.leave_out_reach(kriging))


@dataclass(frozen=True)
class GaussianPredictor:
    neighbors: int | None
    reach: float

    def check(self, kriging: Kriging, level: float, leave_out: bool) -> None:
        """A normal quantile exists at every level."""

    def forecast(self, kriging: Kriging, targets: Targets) -> Iterator[base.Forecast]:
        return map(_Normal, kriging.krige(targets, self.neighbors))

    def describe(self) -> str:
        return f"Gaussian(neighbors={self.neighbors})"


class _Normal:
    def __init__(self, kriged: Kriged) -> None:
        self.prediction, self.deviation = kriged.prediction, kriged.deviation
        self.distance = kriged.distance

    def interval(self, level: float) -> tuple[Floats, Floats]:
        half = special.ndtri((1 + level) / 2) * self.deviation
        return self.prediction - half, self.prediction + half

    def plausibility(self, values: Floats) -> Floats:
        return np.asarray(2 * special.ndtr(-np.abs(values - self.prediction) / self.deviation))

    def exceedance(self, values: Floats) -> Floats:
        return np.asarray(special.ndtr((self.prediction - values) / self.deviation))
