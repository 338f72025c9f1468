"""A response of whole numbers, such as counts."""

from collections.abc import Sequence
from typing import Self

import numpy as np

from geoconformal.common.arrays import Floats
from geoconformal.intervals.distribution import Distribution
from geoconformal.read.observations import Observations
from geoconformal.values.kind import Estimate, Kind, Training
from geoconformal.values.response import Response, is_presence, is_whole


class WholeNumbers(Kind):
    """Whole numbers, other than presence."""

    @classmethod
    def fit(cls, training: Training) -> Self | None:
        facts = training.response, training.limits, training.observations
        return cls() if is_whole(*facts) and not is_presence(*facts) else None

    def apply(
        self, inner: Distribution, response: Response, at: Sequence[Estimate]
    ) -> Distribution:
        return _Rounded(inner)

    def describe(self, response: Response, observations: Observations) -> str:
        return "whole numbers, as are the bounds"


class _Rounded(Distribution):
    """A distribution whose bounds are rounded inwards, which excludes no whole number."""

    def __init__(self, inner: Distribution) -> None:
        # Every interval holds the median, so that none is empty.
        self.inner, self.median = inner, np.rint(inner.quantile(0.5))
        self.prediction = np.clip(inner.prediction, *self.interval(0.9))

    def quantile(self, probability: float) -> Floats:
        values = self.inner.quantile(probability)
        if probability > 0.5:
            return np.maximum(np.floor(values), self.median) + 0.0  # Adding 0 turns −0 into 0.
        return np.minimum(np.ceil(values), self.median) + 0.0

    def cdf(self, values: Floats, bound: int = 0) -> Floats:
        if not bound:
            return self.inner.cdf(np.floor(values) + 0.5)
        return np.where(values == self.median, 0.5, self.inner.cdf(values, bound))

    def draw(self, scores: Floats) -> Floats:
        return np.rint(self.inner.draw(scores)) + 0.0
