"""A response of which some values are known only to lie beyond a detection limit."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from geoconformal.common.arrays import Floats
from geoconformal.intervals.distribution import LOWER, Distribution
from geoconformal.read.observations import Observations
from geoconformal.read.schema import ABOVE, BELOW
from geoconformal.values.kind import Estimate, Kind, Training
from geoconformal.values.response import Response

# Past a detection limit the data's shape is only extrapolated, so bounds go this much farther.
_BEYOND_DETECTION = 1.25
# Values may run on down to a floor that lies within this many of their spans under the limit.
_NEAR_FLOOR = 2


@dataclass(frozen=True, eq=False)
class DetectionLimits(Kind):
    """The range in which values could be measured."""

    least: float
    most: float
    has_floor: bool  # whether values under `least` may run on down to the lower limit
    topic = "censored"

    @classmethod
    def fit(cls, training: Training) -> Self | None:
        data = training.observations
        below, measured, above = (data.values[data.sides == side] for side in (BELOW, 0, ABOVE))
        # With several detection limits, values under the higher ones may still have been measured.
        least = np.clip(measured.min(), below.min(), below.max()) if len(below) else -np.inf
        most = np.clip(measured.max(), above.min(), above.max()) if len(above) else np.inf
        has_floor = is_near_floor(least, training.response.low, measured)
        return None if data.censored is None else cls(float(least), float(most), has_floor)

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


def is_near_floor(limit: float, floor: float, measured: Floats) -> bool:
    """Whether the values under a detection limit may well run on down to the floor."""
    return bool(floor < limit < floor + _NEAR_FLOOR * np.ptp(measured))


class _Extended(Distribution):
    """A distribution whose intervals reach to the detection limits, and farther beyond them."""

    def __init__(self, inner: Distribution, limits: DetectionLimits, response: Response) -> None:
        self.inner, self.prediction = inner, inner.prediction
        self.least, self.most = limits.least, limits.most
        self.low, self.high = response.low, response.high
        self.has_floor = limits.has_floor

    def quantile(self, probability: float) -> Floats:
        values = self.inner.quantile(probability)
        # Only a mass at a limit can put a whole interval there, and such values were measured.
        if probability > 0.5:
            values = np.where(values > self.low, np.maximum(values, self.least), values)
        else:
            values = np.where(values < self.high, np.minimum(values, self.most), values)
        values = np.clip(self._stretched(values, _BEYOND_DETECTION), self.low, self.high)
        if probability >= 0.5 or not self.has_floor:
            return values
        # Nothing is known of where undetected values lie, so half of them may be on the floor. The
        # bound falls to it gradually, or it would have a cliff on the map.
        share = np.maximum(2 * probability / self._undetected - 1, 0)
        cautious = self.low + np.minimum(share, 1) * (self.least - self.low)
        return np.where(share < 1, np.minimum(values, cautious), values)

    @cached_property
    def _undetected(self) -> Floats:
        """The chance of a value below the detection limit."""
        return np.maximum(self.inner.cdf(np.array([self.least]), LOWER), 1e-300)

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
        chances = np.select(cases, [0, 1, 0.5], self.inner.cdf(inward, bound))
        if bound == LOWER and self.has_floor:
            share = (values - self.low) / (self.least - self.low)
            reached = np.minimum(self._undetected * (1 + share) / 2, 0.5)
            chances = np.maximum(chances, np.where((share >= 0) & (share < 1), reached, 0))
        return chances

    def draw(self, scores: Floats) -> Floats:
        values = self._stretched(self.inner.draw(scores), _BEYOND_DETECTION)
        return np.clip(values, self.low, self.high)

    def _stretched(self, values: Floats, factor: float) -> Floats:
        nearest = np.clip(values, self.least, self.most)
        with np.errstate(invalid="ignore"):
            return np.where(values == nearest, values, nearest + factor * (values - nearest))
