"""Predictive distributions, from which every interval, plausibility and chance is derived."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np
from scipy import special

from geoconformal.common.arrays import Floats, Ints
from geoconformal.compiled.jit import compiled

LEVEL = 0.9
"""The usual level: fits are scored at it, and draws need intervals to exist at it."""

LOWER, UPPER = -1, 1
"""The two bounds of an interval."""

# The normal scores at which draws meet the quantile function, which is interpolated between them.
# They include those of the 90% interval, and end at those of the 99.9% one.
_KNOTS = np.linspace(-2, 2, 25) * special.ndtri(0.95)


class Distribution(ABC):
    """The distribution of a new measurement at each of some targets."""

    prediction: Floats
    """The best single value."""

    @abstractmethod
    def quantile(self, probability: float) -> Floats:
        """The quantile function. Up to 0.5 it gives lower bounds, and beyond that upper ones."""

    @abstractmethod
    def cdf(self, values: Floats, bound: int = 0) -> Floats:
        """The distribution function. A single target takes any number of values.

        By default it is the best estimate of P(Y ≤ value). Bounds may be more cautious than that,
        so for `LOWER` or `UPPER` it is the probability at which that bound reaches the value.
        """

    def interval(self, level: float) -> tuple[Floats, Floats]:
        """The lowest and the highest value whose plausibility is above 1 − level."""
        return self.quantile((1 - level) / 2), self.quantile((1 + level) / 2)

    def plausibility(self, values: Floats) -> Floats:
        """The two-sided p-value of each value."""
        tail = np.minimum(self.cdf(values, LOWER), 1 - self.cdf(values, UPPER))
        return np.where(np.isnan(values), np.nan, np.minimum(2 * tail, 1))

    def exceedance(self, threshold: float) -> Floats:
        """The probability that a measurement is above the threshold."""
        return 1 - self.cdf(np.array([threshold]))

    def draw(self, scores: Floats) -> Floats:
        """The values at standard normal scores, which have a row for each target.

        They follow the best estimate of the distribution function. An infinite quantile gives way
        to the last finite one, and a target with none gets NaN.
        """
        probabilities = special.ndtr(_KNOTS)
        table = np.array([self.quantile(each) for each in probabilities])
        finite = np.where(np.isfinite(table), table, np.nan)
        table = np.clip(table, np.fmin.reduce(finite), np.fmax.reduce(finite))
        knots = np.broadcast_to(special.ndtri(self.cdf_at_quantiles(probabilities)), table.shape)
        out = np.empty(scores.shape)
        _interpolate(knots.T.copy(), table.T.copy(), np.ascontiguousarray(scores), out)
        return out

    def best_quantiles(self, probabilities: Sequence[float]) -> Floats:
        """A row for each of some ascending probabilities, by the best estimate of the distribution.

        In the tails they are the bounds of intervals. Nearer the middle they follow the skew too.
        """
        scores = np.tile(special.ndtri(probabilities), (len(self.prediction), 1))
        rows = zip(probabilities, self.draw(scores).T, strict=True)
        found = [own if 0.1 < each < 0.9 else self.quantile(each) for each, own in rows]
        return np.maximum.accumulate(found)

    def standard_deviation(self, least: float, most: float) -> Floats:
        """That of the draws, which are kept within these values."""
        scores = np.linspace(-3.5, 3.5, 71)
        weights = special.softmax(-(scores**2) / 2)
        values = np.clip(self.draw(np.tile(scores, (len(self.prediction), 1))), least, most)
        return np.asarray(np.sqrt((values - (values @ weights)[:, None]) ** 2 @ weights))

    def cdf_at_quantiles(self, probabilities: Floats) -> Floats:
        """The best estimate of the distribution function at these quantiles, a row for each."""
        return probabilities[:, None]


class Predictive(Distribution):
    """A method's distribution of the kriged values: nested intervals around the prediction."""

    standard_error: Floats
    """Kriging's own estimate of the size of its error."""
    distance: Floats
    """From each target to the nearest site that was used."""

    @abstractmethod
    def half_width(self, side: int, level: float) -> Floats:
        """How far the interval at this level reaches below (0) or above (1) the prediction."""

    @abstractmethod
    def p_values(self, values: Floats) -> Floats:
        """For each value, 1 less the highest level whose interval misses it."""

    def quantile(self, probability: float) -> Floats:
        if probability > 0.5:
            return self.prediction + self.half_width(1, 2 * probability - 1)
        return self.prediction - self.half_width(0, 1 - 2 * probability)

    def cdf(self, values: Floats, bound: int = 0) -> Floats:
        tails = self.p_values(values) / 2
        return np.where(values < self.prediction, tails, 1 - tails)


@compiled
def _interpolate(knots: Floats, values: Floats, scores: Floats, out: Floats) -> None:
    """Interpolate each target's values linearly. Its knots lie near `_KNOTS`."""
    last, step = knots.shape[1] - 2, _KNOTS[1] - _KNOTS[0]
    for t in range(len(out)):
        for draw in range(out.shape[1]):
            score = scores[t, draw]
            k = min(max(int((score - _KNOTS[0]) * (1 / step)), 0), last)
            while k > 0 and score < knots[t, k]:
                k -= 1
            while k < last and score > knots[t, k + 1]:
                k += 1
            share = (score - knots[t, k]) / max(knots[t, k + 1] - knots[t, k], 1e-300)
            rise = values[t, k + 1] - values[t, k]
            out[t, draw] = values[t, k] + min(max(share, 0.0), 1.0) * rise


def misses(lower: Floats, upper: Floats, values: Floats, sides: Ints | int = 0) -> Floats:
    """How far each value lies above (positive) or below (negative) its interval; 0 is covered.

    A side of −1 or 1 stands for any value below or above the given one, and the nearest counts.
    """
    missed_by = values - np.clip(values, lower, upper)
    return np.where(sides * missed_by < 0, 0.0, missed_by)


def interval_scores(widths: Floats, missed_by: Floats, level: float) -> Floats:
    """Gneiting and Raftery's interval score: the width, plus 2/α times any miss."""
    return np.asarray(widths + 2 / (1 - level) * np.abs(missed_by))
