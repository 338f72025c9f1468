"""A response of which some values are known only to lie beyond a detection limit."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from geoconformal.common.arrays import Floats
from geoconformal.intervals.distribution import Distribution
from geoconformal.read.observations import Observations
from geoconformal.read.schema import ABOVE, BELOW
from geoconformal.values.kind import Estimate, Kind, Training
from geoconformal.values.response import Response

# Past a detection limit the data's shape is only extrapolated, so bounds go this much farther.
_BEYOND_DETECTION = 1.25


@dataclass(frozen=True, eq=False)
class DetectionLimits(Kind):
    """The range in which values could be measured."""

    least: float
    most: float
    topic = "censored"

    @classmethod
    def fit(cls, training: Training) -> Self | None:
        data = training.observations
        below, measured, above = (data.values[data.sides == side] for side in (BELOW, 0, ABOVE))
        # With several detection limits, values under the higher ones may still have been measured.
        least = np.clip(measured.min(), below.min(), below.max()) if len(below) else -np.inf
        most = np.clip(measured.max(), above.min(), above.max()) if len(above) else np.inf
        return None if data.censored is None else cls(float(least), float(most))

    def apply(
        self, inner: Distribution, response: Response, at: Sequence[Estimate]
    ) -> Distribution:
        return _Extended(inner, self, response)

    def describe(self, response: Response, observations: Observations) -> str:
        facts = []
        for side, word in ((BELOW, "below"), (ABOVE, "above")):
            if len(limits := observations.values[observations.sides == side]):
                span = " to ".join(dict.fromkeys(f"{e:.6g}" for e in (limits.min(), limits.max())))
                facts.append(f"{len(limits):,} {word} a detection limit of {span}")
        return f"{' and '.join(facts)}, used as ranges"


class _Extended(Distribution):
    """A distribution whose intervals reach to the detection limits, and farther beyond them."""

    def __init__(self, inner: Distribution, limits: DetectionLimits, response: Response) -> None:
        self.inner, self.prediction = inner, inner.prediction
        self.least, self.most = limits.least, limits.most
        self.low, self.high = response.low, response.high

    def quantile(self, probability: float) -> Floats:
        values = self.inner.quantile(probability)
        # Only a mass at a limit can put a whole interval there, and such values were measured.
        if probability > 0.5:
            values = np.where(values > self.low, np.maximum(values, self.least), values)
        else:
            values = np.where(values < self.high, np.minimum(values, self.most), values)
        return np.clip(self._stretched(values, _BEYOND_DETECTION), self.low, self.high)

    def cdf(self, values: Floats, bound: int = 0) -> Floats:
        inward = self._stretched(values, 1 / _BEYOND_DETECTION)
        if not bound:
            return self.inner.cdf(
                np.where((self.low < values) & (values < self.high), inward, values)
            )
        middle = self.inner.quantile(0.5)
        up_to_least = (middle < inward) & (inward <= self.least) & (middle > self.low)
        down_to_most = (self.most <= inward) & (inward < middle) & (middle < self.high)
        cases = [values < self.low, values > self.high, up_to_least | down_to_most]
        return np.select(cases, [0, 1, 0.5], self.inner.cdf(inward, bound))

    def draw(self, scores: Floats) -> Floats:
        values = self._stretched(self.inner.draw(scores), _BEYOND_DETECTION)
        return np.clip(values, self.low, self.high)

    def _stretched(self, values: Floats, factor: float) -> Floats:
        nearest = np.clip(values, self.least, self.most)
        with np.errstate(invalid="ignore"):
            return np.where(values == nearest, values, nearest + factor * (values - nearest))
