"""Distributions in the data's units: mapped back from a method's, tabulated, or known."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import spatial, special

from geoconformal.common.arrays import Floats, Ints
from geoconformal.intervals.distribution import LOWER, UPPER, Distribution, Predictive
from geoconformal.values.response import Response


@dataclass(eq=False)
class BackTransformed(Distribution):
    """A method's distribution with its trend added, its transform undone, and within the limits."""

    response: Response
    predictive: Predictive
    trend: Floats
    as_mean: bool = False  # whether the prediction stays a mean, and does not become about a median
    least: float = -np.inf  # to which a mean is raised, as far as its interval allows

    def __post_init__(self) -> None:
        self.prediction = self.response.back(self.predictive.prediction + self.trend)
        if self.as_mean:
            # Three quantiles give the mean (Pearson and Tukey 1965; Keefer and Bodily 1983).
            lower, upper = self.interval(0.9)
            mean = 0.63 * self.prediction + 0.185 * (lower + upper)
            self.prediction = np.maximum(mean, np.minimum(self.least, upper))

    def quantile(self, probability: float) -> Floats:
        tolerance = self.response.tolerance * (1 if probability > 0.5 else -1)
        return self.response.back(self.predictive.quantile(probability) + self.trend + tolerance)

    def cdf(self, values: Floats, bound: int = 0) -> Floats:
        response, transformed = self.response, self.response.forward(values)
        # With the tolerance, a threshold of zero is not passed where everything around is zero.
        tolerance = -response.tolerance if bound == UPPER else response.tolerance
        residuals = np.where(np.isfinite(transformed), transformed, 0) - self.trend + tolerance
        # A value on a limit stands for all those beyond it too.
        if bound == UPPER:
            none, every = values <= response.back(np.array(-np.inf)), values > response.high
        else:
            none, every = values < response.low, values >= response.high
        ends = [none | (transformed == -np.inf), every | (transformed == np.inf)]
        return np.select(ends, [0, 1], self.predictive.cdf(residuals, bound))

    def draw(self, scores: Floats) -> Floats:
        # Less the tolerance, as in `cdf`.
        shift = self.trend - self.response.tolerance
        return self.response.back(self.predictive.draw(scores) + shift[:, None])


class Around(Distribution):
    """A distribution whose prediction is the user's own, and whose intervals hold that.

    An interval that is stretched to the prediction leaves out less on that side. So it leaves out
    that much more on the other, and keeps its level. Chances and draws stay the best estimates.
    """

    def __init__(self, inner: Distribution, prediction: Floats) -> None:
        self.inner, self.prediction = inner, prediction

    def quantile(self, probability: float) -> Floats:
        return self.inner.quantile(probability)

    def cdf(self, values: Floats, bound: int = 0) -> Floats:
        return self.inner.cdf(values, bound)

    def draw(self, scores: Floats) -> Floats:
        return self.inner.draw(scores)

    def interval(self, level: float) -> tuple[Floats, Floats]:
        tail, (lower, upper) = (1 - level) / 2, self.inner.interval(level)
        if not np.any((self.prediction < lower) | (self.prediction > upper)):
            return lower, upper
        under, over = self._tails(self.prediction)
        tails = np.linspace(1, 2, 5) * tail
        lows, highs = (np.array([self.quantile(e) for e in each]) for each in (tails, 1 - tails))
        with np.errstate(invalid="ignore"):  # An infinite bound stays so.
            lower = np.fmax(lower, interpolate(2 * tail - over, tails, lows))
            upper = np.fmin(upper, interpolate(2 * tail - under, tails, highs))
        return np.minimum(lower, self.prediction), np.maximum(upper, self.prediction)

    def plausibility(self, values: Floats) -> Floats:
        (under, over), (own_under, own_over) = self._tails(values), self._tails(self.prediction)
        tail, other = np.where(
            values < self.prediction, (under, own_over + 0 * under), (over, own_under + 0 * over)
        )
        found = np.where(
            values == self.prediction, 1, np.minimum(tail + np.minimum(tail, other), 1)
        )
        return np.where(np.isnan(values), np.nan, found)

    def _tails(self, values: Floats) -> tuple[Floats, Floats]:
        """The shares that a lower and an upper bound at each value would leave out."""
        return self.cdf(values, LOWER), 1 - self.cdf(values, UPPER)


_TAILS = 0, 0.0005, 0.0025, 0.005, 0.01, 0.025, 0.0375, 0.05, 0.075, 0.1, 0.15, 0.25, 0.375, 0.5

CHANCES = np.array([*(1 - each for each in _TAILS), *_TAILS[-2::-1]])[:, None]
"""The chances of lying above a quantile at which it is tabulated, as a descending column.

Between them it is interpolated, since conformal quantiles move in steps, which would show as
creases on a map.
"""


def tabulate(distribution: Distribution) -> Floats:
    """The quantiles, with a row for each of `CHANCES` and a column for each target."""
    return np.minimum([distribution.quantile(1 - each) for each in CHANCES[:, 0]], 1e300)


def interpolate(values: Floats | float, old: Floats, new: Floats) -> Floats:
    """Interpolate linearly, with a column of knots for each target. `old` must ascend."""
    out = new[0]
    for k in range(len(old) - 1):
        width = old[k + 1] - old[k]
        share = np.clip(values - old[k], 0, width) / np.maximum(width, 1e-300)
        out = out + np.where(values > old[k + 1], 1, share) * (new[k + 1] - new[k])
    return np.asarray(out)


@dataclass(frozen=True, eq=False)
class KnownValues:
    """Some places, and draws of the value at each."""

    places: Floats  # one a row
    reach: float  # within which a target is at a place
    draws: Floats  # an ascending row for each place

    @cached_property
    def _tree(self) -> spatial.KDTree:
        return spatial.KDTree(self.places)

    def apply(self, inner: Distribution, coords: Floats) -> Distribution:
        """The distribution at some targets, in which those at known places have their draws'."""
        distances, nearest = self._tree.query(coords.T, distance_upper_bound=self.reach)
        rows = np.flatnonzero(np.isfinite(distances))
        return _Replaced(inner, rows, self.draws[nearest[rows]]) if len(rows) else inner


class _Replaced(Distribution):
    """A distribution in which some targets have that of their draws."""

    def __init__(self, inner: Distribution, rows: Ints, draws: Floats) -> None:
        self.inner, self.rows, self.draws = inner, rows, draws
        self.prediction = self._replaced(
            inner.prediction, np.clip(draws.mean(axis=1), *np.quantile(draws, [0.05, 0.95], axis=1))
        )

    def quantile(self, probability: float) -> Floats:
        own = np.quantile(self.draws, probability, axis=1, method="nearest")
        return self._replaced(self.inner.quantile(probability), own)

    def cdf(self, values: Floats, bound: int = 0) -> Floats:
        own = np.broadcast_to(values, self.prediction.shape)[self.rows, None]
        below = self.draws < own if bound == UPPER else self.draws <= own
        return self._replaced(self.inner.cdf(values, bound), below.mean(axis=1))

    def draw(self, scores: Floats) -> Floats:
        ranks = np.rint(special.ndtr(scores[self.rows]) * (self.draws.shape[1] - 1)).astype(int)
        return self._replaced(self.inner.draw(scores), np.take_along_axis(self.draws, ranks, 1))

    def _replaced(self, values: Floats, own: Floats) -> Floats:
        values = values.copy()
        values[self.rows] = own
        return values
