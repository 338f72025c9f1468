"""Intervals that blend the two distance bands on either side of each target's remoteness."""

from collections.abc import Iterable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from geoconformal.common.arrays import Floats, Ints
from geoconformal.methods.adaptive.calibration import Calibration
from geoconformal.methods.adaptive.neighborhoods import Neighborhoods


class Term(NamedTuple):
    """One distance band's part in some of the targets' intervals."""

    calibration: Calibration
    rows: Ints
    shares: Floats
    half_widths: Floats  # (2, rows), in the values' units and already times the shares


class Blend:
    """A `Predictive` whose bounds are sums of terms."""

    def __init__(self, targets: Neighborhoods, terms: Iterable[Term], cases: int) -> None:
        self.prediction, self.distance = targets.prediction, targets.distance
        self.standard_error = targets.standard_error
        self._terms, self.cases = terms, cases

    @cached_property
    def terms(self) -> list[Term]:
        """The terms, which are not computed if only the prediction is wanted."""
        return list(self._terms)

    def interval(self, level: float) -> tuple[Floats, Floats]:
        lower, upper = self.prediction.copy(), self.prediction.copy()
        for calibration, rows, _, half_widths in self.terms:
            quantile = calibration.quantile(level)
            lower[rows] -= half_widths[0] * quantile
            upper[rows] += half_widths[1] * quantile
        return lower, upper

    def plausibility(self, values: Floats) -> Floats:
        # One row a target, and for a single target one column a value.
        offsets = (values - self.prediction).reshape(len(self.prediction), -1)
        half_widths = [
            np.where(offsets[t.rows] < 0, *t.half_widths[:, :, None]) for t in self.terms
        ]
        # Bisect for the highest level whose interval still misses the value.
        levels = np.zeros(offsets.shape)
        for increment in 0.5 ** np.arange(1, 25):
            bound = np.zeros(offsets.shape)
            for term, half_width in zip(self.terms, half_widths, strict=True):
                bound[term.rows] += half_width * term.calibration.quantile(
                    levels[term.rows] + increment
                )
            levels += increment * (bound < np.abs(offsets))
        return np.maximum(1 - levels - 0.5**24, 1 / (self.cases + 1)).ravel()

    def exceedance(self, values: Floats) -> Floats:
        """The chance of passing each value.

        From the 80% level up, half of an interval's misses lie on each side of it. Nearer the
        prediction the split moves to the one that the errors showed: skewed values lie below their
        mean more often than above.
        """
        plausibility = self.plausibility(values)
        chances = np.where(values >= self.prediction, plausibility / 2, 1 - plausibility / 2)
        for calibration, rows, shares, half_widths in self.terms:
            chances[rows] += shares * calibration.skew_correction(plausibility[rows], half_widths)
        return chances
