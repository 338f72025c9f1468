"""The distribution of each zone's true mean: a bell with the skew and the tails of its errors."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from geoconformal.common.arrays import Floats
from geoconformal.pipeline.fitted import Fitted
from geoconformal.pipeline.zones.averages import Averages
from geoconformal.pipeline.zones.moments import LEVEL

_TAIL = (1 + LEVEL) / 2
_Z = float(special.ndtri(_TAIL))
_LEAST_SKEW, _MOST_SKEW = 1e-9, 0.7
# The variance is itself uncertain, which gives the tails of Student's t. These are its degrees of
# freedom, and those that make it normal.
_UNCERTAIN, _CERTAIN = 6, 1e12


@dataclass(frozen=True)
class ZoneDistribution:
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
        std = np.where(np.isinf(found.std), np.inf, std + fitted.response.tolerance + 1e-300)
        freedom = _UNCERTAIN if fitted.predictor.is_calibrated else _CERTAIN
        least = float(fitted.response.back(np.array(-np.inf)))
        mean = np.where(found.known > 0, found.mean, np.nan)
        return cls(mean, std, skew, freedom, (least, fitted.response.high))

    @property
    def prediction(self) -> Floats:
        """The expected mean."""
        return np.clip(self.mean, *self.limits)

    def interval(self, level: float) -> tuple[Floats, Floats]:
        """The bounds that leave half of the rest on each side."""
        score = special.stdtrit(self.freedom, (1 + level) / 2) * self._scale
        offsets = np.expm1(self.skew * [[-score], [score]] - self.skew**2 / 2) / self.skew
        offsets = np.where(np.isinf(self.std), [[-1], [1]], offsets)
        lower, upper = np.clip(self.mean + self.std * offsets, *self.limits)
        return lower, upper

    def exceedance(self, threshold: float) -> Floats:
        """The probability that the mean is above the threshold."""
        if not self.limits[0] <= threshold < self.limits[1]:
            return np.where(np.isnan(self.mean), np.nan, float(threshold < self.limits[1]))
        with np.errstate(divide="ignore", over="ignore"):
            grown = np.maximum(self.skew * (threshold - self.mean) / self.std, -1)
            score = np.log1p(grown) / self.skew + self.skew / 2
            return np.asarray(special.stdtr(self.freedom, -score / self._scale))

    @property
    def _scale(self) -> float:
        """What makes Student's t agree with the normal distribution at `LEVEL`."""
        return _Z / float(special.stdtrit(self.freedom, _TAIL))
