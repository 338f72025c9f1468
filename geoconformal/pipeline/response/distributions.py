"""What is known of some targets' values in the data's units.

`BackTransformed` maps a method's answer back to those units. Each other class wraps a
distribution, and adds one fact about the response.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from geoconformal.common.arrays import Floats
from geoconformal.methods.base import Predictive
from geoconformal.pipeline.response.response import Response

# Past a detection limit the data's shape is only extrapolated, so bounds go this much farther.
_BEYOND_DETECTION = 1.25


class Distribution(Protocol):
    """A distribution for each of a run of targets."""

    @property
    def prediction(self) -> Floats:
        """The best single value."""

    def interval(self, level: float) -> tuple[Floats, Floats]:
        """The lowest and the highest possible value whose plausibility is above 1 − level."""

    def plausibility(self, values: Floats) -> Floats:
        """The p-value of each value. A single target takes any number of values."""

    def exceedance(self, threshold: float) -> Floats:
        """The probability that a measurement is above the threshold."""


def within_interval(prediction: Floats, distribution: Distribution) -> Floats:
    """A prediction kept inside the 90% interval. A mean can lie outside one from 0 to 0."""
    return np.clip(prediction, *distribution.interval(0.9))


@dataclass(frozen=True)
class BackTransformed:
    """A method's answer with its trend added, its transform undone, and within the limits."""

    response: Response
    predictive: Predictive
    trend: Floats

    @property
    def middle(self) -> Floats:
        """The value that is in every interval."""
        return self.response.back(self.predictive.prediction + self.trend)

    @property
    def prediction(self) -> Floats:
        if not self.response.chosen:
            return self.middle
        # Mapped back, a mean becomes about a median. A user who asked for no transform expects the
        # mean, which three quantiles give (Pearson and Tukey 1965; Keefer and Bodily 1983).
        lower, upper = self.interval(0.9)
        return 0.63 * self.middle + 0.185 * (lower + upper)

    def interval(self, level: float) -> tuple[Floats, Floats]:
        lower, upper = self.predictive.interval(level)
        back, tolerance = self.response.back, self.response.tolerance
        return back(lower + self.trend - tolerance), back(upper + self.trend + tolerance)

    def plausibility(self, values: Floats) -> Floats:
        response, centre = self.response, self.predictive.prediction
        residuals = response.forward(values) - self.trend
        possible = np.isfinite(residuals) & (response.low <= values) & (values <= response.high)
        offset = np.where(possible, residuals - centre, 0)
        # A value on a limit stands for all those beyond it too.
        least = response.back(np.array([-np.inf]))
        offset = np.where(values == least, np.minimum(offset, 0), offset)
        offset = np.where(values == response.high, np.maximum(offset, 0), offset)
        offset -= np.clip(offset, -response.tolerance, response.tolerance)
        chances = np.where(possible, self.predictive.plausibility(centre + offset), 0.0)
        return np.where(np.isnan(values), np.nan, chances)

    def exceedance(self, threshold: float) -> Floats:
        response = self.response
        transformed = response.forward(np.array([threshold]))
        if not response.low <= threshold < response.high or np.isinf(transformed[0]):
            return np.full(len(self.trend), float(threshold < response.high))
        # With the tolerance, a threshold of zero is not passed where everything around is zero.
        return self.predictive.exceedance(transformed - self.trend + response.tolerance)


@dataclass(frozen=True)
class WithDetectionLimits:
    """A distribution whose intervals claim less where values could not be measured.

    An interval that lies beyond a detection limit is extended to that limit.
    """

    response: Response
    inner: Distribution

    @property
    def prediction(self) -> Floats:
        return self.inner.prediction

    def interval(self, level: float) -> tuple[Floats, Floats]:
        response, (lower, upper) = self.response, self.inner.interval(level)
        least, most = response.detectable
        # Only a mass at a limit can put a whole interval there, and such values were measured.
        upper = np.where(upper > response.low, np.maximum(upper, least), upper)
        lower = np.where(lower < response.high, np.minimum(lower, most), lower)
        stretched = self._stretched(np.array([lower, upper]), _BEYOND_DETECTION)
        lower, upper = np.clip(stretched, response.low, response.high)
        return lower, upper

    def plausibility(self, values: Floats) -> Floats:
        response, (least, most) = self.response, self.response.detectable
        inward = self._stretched(values, 1 / _BEYOND_DETECTION)
        middle = self.inner.interval(0)[0]
        between = ((middle < inward) & (inward <= least) & (middle > response.low)) | (
            (most <= inward) & (inward < middle) & (middle < response.high)
        )
        chances = np.where(between, 1.0, self.inner.plausibility(inward))
        return np.where((values < response.low) | (values > response.high), 0.0, chances)

    def exceedance(self, threshold: float) -> Floats:
        if self.response.low < threshold < self.response.high:
            threshold = float(self._stretched(np.array(threshold), 1 / _BEYOND_DETECTION))
        return self.inner.exceedance(threshold)

    def _stretched(self, values: Floats, factor: float) -> Floats:
        nearest = np.clip(values, *self.response.detectable)
        with np.errstate(invalid="ignore"):
            return np.where(values == nearest, values, nearest + factor * (values - nearest))


@dataclass(frozen=True)
class WholeNumbers:
    """A distribution of whole numbers. Rounding its bounds inwards excludes none of them."""

    inner: Distribution

    @property
    def prediction(self) -> Floats:
        return within_interval(self.inner.prediction, self)

    def interval(self, level: float) -> tuple[Floats, Floats]:
        lower, upper = self.inner.interval(level)
        lower, upper = np.minimum(np.ceil(lower), self._median), np.floor(upper)
        return lower + 0.0, np.maximum(upper, self._median) + 0.0  # Adding 0 turns −0 into 0.

    def plausibility(self, values: Floats) -> Floats:
        return np.where(values == self._median, 1.0, self.inner.plausibility(values))

    def exceedance(self, threshold: float) -> Floats:
        return self.inner.exceedance(np.floor(threshold) + 0.5)

    @cached_property
    def _median(self) -> Floats:
        """The whole number that every interval holds, so that none is empty."""
        return np.rint(self.inner.interval(0)[0])
