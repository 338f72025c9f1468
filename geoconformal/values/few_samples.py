"""A response with so few samples that its bounds must stay near their range."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from geoconformal.common.arrays import Floats
from geoconformal.intervals.distribution import UPPER, Distribution
from geoconformal.read.observations import Observations
from geoconformal.values.kind import Estimate, Kind, Training
from geoconformal.values.response import Response

_MOST_SITES = 300
# How far bounds may pass the extreme of 15 samples, as a share of its distance from the median.
_ROOM = 0.35


@dataclass(frozen=True, eq=False)
class FewSamples(Kind):
    """Bounds that stay near the samples' range.

    A few errors cannot show the shape of their tail, and undoing a logarithm magnifies any guess.
    """

    least: float
    most: float

    @classmethod
    def fit(cls, training: Training) -> Self | None:
        values, count = training.values, int(training.site_of_row.max()) + 1
        if training.has_trend or count > _MOST_SITES or len(np.unique(values)) < 3:
            return None
        ends = np.array([values.min(), values.max()])
        ends += _ROOM * count / 15 * (ends - np.median(values))
        return cls(*np.clip(ends, training.response.low, training.response.high).tolist())

    def apply(
        self, inner: Distribution, response: Response, at: Sequence[Estimate]
    ) -> Distribution:
        return _Clipped(inner, self.least, self.most)

    def describe(self, response: Response, observations: Observations) -> str:
        return ""


class _Clipped(Distribution):
    """A distribution that is kept within a range."""

    def __init__(self, inner: Distribution, least: float, most: float) -> None:
        self.inner, self.least, self.most = inner, least, most
        self.prediction = np.clip(inner.prediction, least, most)

    def quantile(self, probability: float) -> Floats:
        return np.clip(self.inner.quantile(probability), self.least, self.most)

    def cdf(self, values: Floats, bound: int = 0) -> Floats:
        is_below = np.less_equal if bound == UPPER else np.less
        ends = [is_below(values, self.least), ~is_below(values, self.most)]
        return np.select(ends, [0, 1], self.inner.cdf(values, bound))

    def draw(self, scores: Floats) -> Floats:
        return np.clip(self.inner.draw(scores), self.least, self.most)
