"""A response with so few samples that their own range and quantiles compete with the model."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from geoconformal.common.arrays import Floats
from geoconformal.intervals.distribution import LEVEL, UPPER, Distribution, interval_scores, misses
from geoconformal.read.observations import Observations
from geoconformal.values.distributions import CHANCES, interpolate, tabulate
from geoconformal.values.kind import Estimate, Kind, Training
from geoconformal.values.response import Response

# The constant interval counts fully up to the first number of sites, and not at all at the second.
_FADE, _MOST_SITES = (25, 70), 300
# Its share where it scores as well as the model on held-out sites, and at most.
_EVEN_SHARE, _MOST_SHARE = 0.5, 0.8
# How far bounds may pass the extreme of 15 samples, as a share of its distance from the median.
_ROOM = 0.35
# The covariance and the share have seen the held-out sites, whose errors are thus too small by
# about this over the square of their number.
_OPTIMISM = 30


@dataclass(frozen=True, eq=False)
class FewSamples(Kind):
    """Bounds that stay near the samples' range, and are averaged with one interval for all places.

    A few errors cannot show the shape of their tail, and undoing a logarithm magnifies any guess.
    """

    least: float
    most: float
    share: float  # of the constant interval
    stretch: float  # of the averaged bounds
    samples: Floats  # ascending
    topic = "few samples"

    @classmethod
    def fit(cls, training: Training) -> Self | None:
        values, count = np.sort(training.values), len(training.site_values)
        if training.has_trend or count > _MOST_SITES or len(np.unique(values)) < 3:
            return None
        ends = values[[0, -1]]
        room = _ROOM * count / 15
        least, most = ends + room * (ends - np.median(values))
        share = 0.0
        if count < _FADE[1] and not training.masses:
            ratio = training.score() / _constant_score(training.site_values)
            share = np.clip(_EVEN_SHARE + np.log(ratio or 1e-9), 0, _MOST_SHARE)
            share *= np.interp(count, _FADE, (1, 0))
        samples = values[np.linspace(0, len(values) - 1, min(len(values), _MOST_SITES), dtype=int)]
        least, most = np.clip([least, most], training.response.low, training.response.high)
        return cls(float(least), float(most), float(share), 1 + _OPTIMISM / count**2, samples)

    def apply(
        self, inner: Distribution, response: Response, at: Sequence[Estimate]
    ) -> Distribution:
        clipped = _Clipped(inner, self.least, self.most)
        if not self.share:
            return clipped
        samples = self.samples[None]
        if (own := at[0].left_out) is not None:  # A site must not set its own bounds.
            nearest = np.abs(samples - own[:, None]).argmin(axis=1)
            samples = np.array([np.delete(self.samples, each) for each in nearest])
        return _Averaged(
            clipped, np.quantile(samples, 1 - CHANCES[:, 0], 1, method="weibull"), self
        )

    def describe(self, response: Response, observations: Observations) -> str:
        if self.share < 0.005:
            return ""
        return f"the bounds are {self.share:.0%} those of one interval for all places"


def _constant_score(values: Floats) -> float:
    """The leave-one-out interval score of the quantiles of the other sites' values."""
    others = np.array([np.delete(values, k) for k in range(len(values))])
    lower, upper = np.quantile(others, [(1 - LEVEL) / 2, (1 + LEVEL) / 2], 1, method="weibull")
    return float(interval_scores(upper - lower, misses(lower, upper, values), LEVEL).mean()) or 1.0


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


class _Averaged(Distribution):
    """A distribution whose quantiles are weighted means of another's and of constant ones."""

    def __init__(self, inner: Distribution, constant: Floats, kind: FewSamples) -> None:
        table = (1 - kind.share) * tabulate(inner) + kind.share * constant
        median = table[len(table) // 2]
        self.table = np.clip(median + kind.stretch * (table - median), kind.least, kind.most)
        self.prediction = np.clip(inner.prediction, *self.interval(LEVEL))

    def quantile(self, probability: float) -> Floats:
        position = np.interp(probability, 1 - CHANCES[:, 0], np.arange(len(CHANCES)))
        below, above = self.table[[int(np.floor(position)), int(np.ceil(position))]]
        return np.asarray(below + position % 1 * (above - below))

    def cdf(self, values: Floats, bound: int = 0) -> Floats:
        if bound == UPPER:  # At a step of the table it gives the lower end, as this bound needs.
            return 1 - interpolate(values, self.table, CHANCES)
        return 1 - interpolate(-values, -self.table[::-1], CHANCES[::-1])
