"""Intervals that blend the two distance bands on either side of each target's remoteness."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from geoconformal.common.arrays import Floats, Ints
from geoconformal.common.threads import unlocked_property
from geoconformal.methods.adaptive.calibration import Calibration
from geoconformal.methods.adaptive.neighborhoods import Neighborhoods
from geoconformal.methods.distribution import Predictive


class Term(NamedTuple):
    """One distance band's contribution to the half-widths of some targets."""

    calibration: Calibration
    rows: Ints
    shares: Floats
    half_widths: Floats  # (2, rows), in the values' units and already times the shares


class Blend(Predictive):
    """A distribution whose half-widths are weighted sums over the calibrations that apply."""

    def __init__(
        self, targets: Neighborhoods, terms: Callable[[], Iterable[Term]], cases: int
    ) -> None:
        self.prediction, self.distance = targets.prediction, targets.distance
        self.standard_error = targets.standard_error
        self._terms, self.cases = terms, cases

    @unlocked_property
    def terms(self) -> list[Term]:
        """Each calibration's contribution to the half-widths. Computed on first use."""
        return list(self._terms())

    def half_width(self, side: int, level: float) -> Floats:
        out = np.zeros(len(self.prediction))
        for calibration, rows, _, half_widths in self.terms:
            out[rows] += half_widths[side] * calibration.quantile(level)
        return out

    def p_values(self, values: Floats) -> Floats:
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

    def cdf(self, values: Floats, bound: int = 0) -> Floats:
        """The distribution function, whose best estimate follows the skew of the errors.

        From the 80% level up, half of an interval's misses lie on each side of it. Nearer the
        prediction the split moves to the one that the errors showed: skewed values lie below their
        mean more often than above.
        """
        chances = super().cdf(values)
        p_values = 2 * np.minimum(chances, 1 - chances)
        for calibration, rows, shares, half_widths in self.terms if not bound else ():
            rows = rows if len(chances) == len(self.prediction) else np.arange(len(chances))
            chances[rows] -= shares * calibration.skew_correction(p_values[rows], half_widths)
        return chances

    def cdf_at_quantiles(self, probabilities: Floats) -> Floats:
        chances = np.repeat(probabilities[:, None], len(self.prediction), axis=1)
        p_values = 2 * np.minimum(probabilities, 1 - probabilities)
        for calibration, rows, shares, half_widths in self.terms:
            correction = calibration.skew_correction(p_values[:, None, None], half_widths)
            chances[:, rows] -= shares * correction
        return chances
