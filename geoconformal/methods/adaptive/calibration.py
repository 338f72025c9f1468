"""Conformal calibration: the factor on the half-widths that gives each level of coverage."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from geoconformal.common.arrays import Bools, Floats, Ints, sort_order
from geoconformal.core.sampling import assign_folds
from geoconformal.methods.sizes import RANK_TOLERANCE

_REGIONS, FOLDS = 30, 5
# The plausibilities at which the skew correction is kept.
_KNOTS, _STEP = np.linspace(0.2, 1, 9, retstep=True)


def compact_folds(chosen: Ints, sites: int) -> Ints:
    """The folds of some of the sites: compact regions, so that neighbours' errors stay together.

    Where there are no more sites than regions, each is a fold.
    """
    if sites <= _REGIONS:
        return chosen
    return assign_folds(chosen * _REGIONS // sites, FOLDS)


def sites_for_folds(scores: int) -> int:
    """The number of sites needed to have this many scores without any one fold."""
    if scores < _REGIONS * (FOLDS - 1) // FOLDS:
        return scores + 1
    return (scores + _REGIONS // FOLDS) * FOLDS // (FOLDS - 1)


@dataclass(frozen=True, eq=False)
class Calibration:
    """Conformal scores: each held-out error over the half-width on its side."""

    scores: Floats  # ascending
    weights: Floats  # how much of an independent case each is
    folds: Ints
    corrections: Floats  # of exceedance probabilities for skew, at each of `_KNOTS`
    # How the chance of a positive error follows `_asymmetry`: the slope, and the mean asymmetry.
    local_skew: tuple[float, float]

    @classmethod
    def fit(cls, errors: Floats, half_widths: Floats, weights: Floats, folds: Ints) -> Calibration:
        """Calibrate on errors, and on half-widths below and above, learned without them."""
        above = errors > 0
        scores = np.abs(errors) / np.where(above, half_widths[1], half_widths[0])
        order = sort_order(scores[None])
        skew = _skew_correction(above[order], weights[order])
        local = _local_skew(above, _asymmetry(half_widths), weights)
        return cls(scores[order], weights[order], folds[order].astype(np.int8), skew, local)

    def quantile(self, levels: Floats | float) -> Floats:
        """The conformal quantile of the scores, the target counting as one more case."""
        counts = self._counts
        ranks = np.searchsorted(counts, levels * (counts[-1] + 1) - RANK_TOLERANCE)
        return np.asarray(self.scores[np.minimum(ranks, len(counts) - 1)])

    @cached_property
    def _counts(self) -> Floats:
        return np.cumsum(self.weights)

    def skew_correction(self, plausibility: Floats, half_widths: Floats) -> Floats:
        """The correction for skewed errors, to add to each chance of exceeding a value."""
        slope, usual = self.local_skew
        own = slope * (_asymmetry(half_widths) - usual) / (len(_KNOTS) - 1)
        steps = np.clip(np.diff(self.corrections)[:, None] + own, -_STEP / 2, _STEP / 2)
        reached = np.clip((plausibility - _KNOTS[:-1, None]) / _STEP, 0, 1)
        return np.asarray(np.sum(steps * reached, axis=-2))

    def without(self, fold: int) -> Calibration:
        """The calibration that the other folds alone give."""
        keep = self.folds != fold
        return replace(
            self, scores=self.scores[keep], weights=self.weights[keep], folds=self.folds[keep]
        )


def _asymmetry(half_widths: Floats) -> Floats:
    """The lower side's share of the width. If errors average 0, about that share is positive."""
    return np.asarray(half_widths[0] / np.maximum(half_widths.sum(axis=0), 1e-300))


def _local_skew(above: Bools, asymmetry: Floats, weights: Floats) -> tuple[float, float]:
    """The slope of a ridge regression of the errors' signs on the asymmetry, and its mean."""
    usual = float(np.average(asymmetry, weights=weights))
    centred = weights * (asymmetry - usual)
    return float(centred @ above / (centred @ (asymmetry - usual) + 1)), usual


def _skew_correction(above: Bools, weights: Floats) -> Floats:
    """At each knot p: the weight of positive errors among the largest share p of scores, less p/2.

    Cases come in the order of their scores. The correction starts at 0, and changes slowly enough
    for a higher threshold always to have a lower chance.
    """
    shares = weights[::-1] / weights.sum()
    excess = np.interp(_KNOTS, shares.cumsum(), np.cumsum(shares * (above[::-1] - 0.5)))
    skew, most = np.zeros(len(_KNOTS)), _STEP / 2
    for i in range(1, len(skew)):
        skew[i] = np.clip(excess[i], skew[i - 1] - most, skew[i - 1] + most)
    return skew
