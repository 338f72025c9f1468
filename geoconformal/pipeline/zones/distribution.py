"""The distribution of each zone's true mean: a bell with the skew and the tails of its errors."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from geoconformal.common.arrays import Floats
from geoconformal.methods.distribution import Distribution
from geoconformal.pipeline.fitted import Fitted
from geoconformal.pipeline.zones.averages import Averages
from geoconformal.pipeline.zones.moments import LEVEL

_TAIL = (1 + LEVEL) / 2
_Z = float(special.ndtri(_TAIL))
_LEAST_SKEW, _MOST_SKEW = 1e-9, 0.7
# The variance is itself uncertain, which gives the tails of Student's t. These are its degrees of
# freedom, and those that make it normal.
_UNCERTAIN, _CERTAIN = 6, 1e12


@dataclass(eq=False)
class ZoneDistribution(Distribution):
    """Shifted lognormal distributions, kept within the limits.

    The quantile at the score z is mean + std (exp(κz − κ²/2) − 1)/κ, where κ is the skew.
    """

    mean: Floats
    std: Floats
    skew: Floats
    freedom: float
    limits: tuple[float, float]

    @classmethod
    def of(cls, fitted: Fitted, found: Averages) -> ZoneDistribution:
        """The distributions for these averages; NaN where no part of a zone is known."""
        std = np.sqrt(found.variance)
        # The points' skew shrinks in a mean by as much as their error does.
        at_points = np.where(found.std > 0, found.std, np.inf)
        skew = found.lean / at_points * np.minimum(std / at_points, 1) * 2 / (_Z**2 - 1)
        skew = np.copysign(np.clip(np.abs(skew), _LEAST_SKEW, _MOST_SKEW), skew)
        std = np.where(np.isinf(found.std), np.inf, std + fitted.response.tolerance)
        freedom = _UNCERTAIN if fitted.predictor.is_calibrated else _CERTAIN
        least = float(fitted.response.back(np.array(-np.inf)))
        return cls(found.mean, std, skew, freedom, (least, fitted.response.high))

    def __post_init__(self) -> None:
        self.prediction = np.clip(self.mean, *self.limits)

    def quantile(self, probability: float) -> Floats:
        score = special.stdtrit(self.freedom, probability) * self._scale
        offsets = np.expm1(self.skew * score - self.skew**2 / 2) / self.skew
        offsets = np.where(np.isinf(self.std), np.copysign(1, score), offsets)
        return np.asarray(np.clip(self.mean + self.std * offsets, *self.limits))

    def cdf(self, values: Floats, bound: int = 0) -> Floats:
        with np.errstate(divide="ignore", over="ignore"):
            grown = np.maximum(self.skew * (values - self.mean) / (self.std + 1e-300), -1)
            score = np.log1p(grown) / self.skew + self.skew / 2
            inside = special.stdtr(self.freedom, score / self._scale)
        ends = [np.isnan(self.mean), values < self.limits[0], values >= self.limits[1]]
        return np.select(ends, [np.nan, 0, 1], inside)

    @property
    def _scale(self) -> float:
        """The factor that makes Student's t agree with the normal distribution at `LEVEL`."""
        return _Z / float(special.stdtrit(self.freedom, _TAIL))
