"""Predictive distributions, from which every interval, plausibility and chance is derived."""

from abc import ABC, abstractmethod

import numpy as np

from geoconformal.common.arrays import Floats

LOWER, UPPER = -1, 1
"""The two bounds of an interval."""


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
