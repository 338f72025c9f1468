"""Intervals that blend the two rings on either side of each target's distance from the data."""

from typing import NamedTuple

import numpy as np

from geoconformal.core.arrays import Floats, Ints
from geoconformal.methods.adaptive.ring import TAILS, Ring


class Term(NamedTuple):
    """One ring's part in some of the targets' intervals."""

    ring: Ring
    rows: Ints
    shares: Floats
    scales: Floats  # (2, rows), in the values' units and already times the shares


class Blend:
    """A forecast whose bounds are sums of terms."""

    def __init__(self, prediction: Floats, distance: Floats, terms: list[Term], cases: int) -> None:
        self.prediction, self.distance = prediction, distance
        self.terms, self.cases = terms, cases

    def interval(self, level: float) -> tuple[Floats, Floats]:
        lower, upper = self.prediction.copy(), self.prediction.copy()
        for ring, rows, _, scales in self.terms:
            quantile = ring.quantile(level)
            lower[rows] -= scales[0] * quantile
            upper[rows] += scales[1] * quantile
        return lower, upper

    def plausibility(self, values: Floats) -> Floats:
        # One row a target, and for a single target one column a value.
        offsets = (values - self.prediction).reshape(len(self.prediction), -1)
        scales = [np.where(offsets[t.rows] < 0, *t.scales[:, :, None]) for t in self.terms]
        # Bisect for the highest level whose interval still misses the value.
        levels = np.zeros(offsets.shape)
        for step in 0.5 ** np.arange(1, 25):
            half = np.zeros(offsets.shape)
            for term, scale in zip(self.terms, scales, strict=True):
                half[term.rows] += scale * term.ring.quantile(levels[term.rows] + step)
            levels += step * (half < np.abs(offsets))
        return np.maximum(1 - levels - 0.5**24, 1 / (self.cases + 1)).ravel()

    def exceedance(self, values: Floats) -> Floats:
        """From the 80% level up, half of an interval's misses lie on each side of it.

        Nearer the prediction the split moves to the one that the errors showed: skewed values
        lie below their mean more often than above.
        """
        plausibility = self.plausibility(values)
        chances = np.where(values >= self.prediction, plausibility / 2, 1 - plausibility / 2)
        for ring, rows, shares, _ in self.terms:
            chances[rows] += shares * np.interp(plausibility[rows], TAILS, ring.tilt)
        return chances
