"""Distance bands: the widths and the calibration at one remoteness, and blends of several."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from geoconformal.common.arrays import Bools, Floats, Ints, sort_order
from geoconformal.intervals.base import RANK_TOLERANCE
from geoconformal.intervals.distribution import LEVEL, Predictive
from geoconformal.intervals.features import FeatureScaler, Neighborhoods
from geoconformal.intervals.widths import WidthModel
from geoconformal.survey.sampling import assign_folds, effective_weights

_GAUSSIAN = float(special.ndtri((1 + LEVEL) / 2))
# The covariance has seen the held-out sites, whose errors are thus too small by about this over
# the square of their number.
_OPTIMISM = 30
# A covariance that expects more than this many times what the holes show is simply wrong.
_MOST_WIDENING = 1.5


# In a gap, each half-width moves this share of the way to the mean of the two.
_SYMMETRY = 0.7


@dataclass(frozen=True, eq=False)
class DistanceBand:
    """What was learned from the test cases at about one remoteness."""

    remoteness: float  # or for a band in a series σ, and for one ahead the steps along its axis
    shift_share: float  # how far μ moves to the regional surface, or by its series's departure
    width_model: WidthModel
    calibration: Calibration
    is_like_targets: bool = False  # whether its artificial gaps are as hard as real ones

    @classmethod
    def fit(
        cls,
        remoteness: float,
        scaler: FeatureScaler,
        cases: Neighborhoods,
        errors: Floats,
        weights: Floats,
        folds: Ints,
        regional_share: float = 0.0,
        areas: Floats | None = None,
    ) -> DistanceBand:
        """Learn from the errors of the cases' predictions.

        All cases shape the widths alike. Any `areas` that they stand for count in the calibration.
        """
        errors = errors / (cases.standard_error * scaler.mean_error)
        features, prior = scaler.features(cases), scaler.prior()
        model, held_out = WidthModel.fit(
            features, errors, weights, folds, prior, 1 - regional_share
        )
        if areas is not None:
            weights = effective_weights(areas, weights)
        calibration = Calibration.fit(errors, held_out, weights, folds)
        return cls(remoteness, regional_share, model, calibration)

    def half_widths(
        self, scaler: FeatureScaler, features: Floats, sigma: Floats, in_gap: bool, on_map: bool
    ) -> Floats:
        """The targets' half-widths below and above, in units of σ, before calibration."""
        half_widths = self.width_model.half_widths(features)
        half_widths *= scaler.mean_error
        if in_gap and not self.is_like_targets:
            if on_map:  # To which side a real gap departs, no artificial one can show.
                half_widths += _SYMMETRY * (half_widths.mean(axis=0) - half_widths)
            calibrated = half_widths * self.calibration.quantile(LEVEL)
            half_widths *= _widening(calibrated, sigma / scaler.std)
        return half_widths

    @property
    def per_std(self) -> float:
        """The half-width before calibration that suits a normal error of standard deviation 1."""
        return _GAUSSIAN / (float(self.calibration.quantile(LEVEL)) or 1.0)

    def without(self, fold: int) -> DistanceBand:
        """The band that the other folds alone give."""
        width_model, calibration = self.width_model.without(fold), self.calibration.without(fold)
        return replace(self, width_model=width_model, calibration=calibration)


def shares_among(knots: Sequence[float], remoteness: Floats) -> list[Floats]:
    """Interpolation weights, by the log of the remoteness: an array for each knot."""
    logs = np.log(knots)
    position = np.interp(np.log(remoteness + 1e-300), logs, np.arange(len(logs)))
    return [np.maximum(1 - np.abs(position - k), 0) for k in range(len(knots))]


def _widening(half_widths: Floats, relative_error: Floats) -> Floats:
    """The factor that widens a half-width, in units of σ, towards what the covariance expects.

    Holes can only be cut where there are data, and a real gap may be harder. The factor falls with
    the share of the variance that kriging explains: where it explains nothing, the errors are just
    the values, and the holes have shown those.
    """
    explained = np.maximum(1 - relative_error**2, 0)
    shortfall = _GAUSSIAN / np.clip(half_widths, _GAUSSIAN / _MOST_WIDENING, _GAUSSIAN)
    return np.asarray(shortfall**explained)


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

    @classmethod
    def fit(cls, errors: Floats, half_widths: Floats, weights: Floats, folds: Ints) -> Calibration:
        """Calibrate on errors, and on half-widths below and above, learned without them."""
        above = errors > 0
        scores = np.abs(errors) / np.where(above, half_widths[1], half_widths[0])
        order = sort_order(scores[None])
        skew = _skew_correction(above[order], weights[order])
        return cls(scores[order], weights[order], folds[order].astype(np.int8), skew)

    def quantile(self, levels: Floats | float) -> Floats:
        """The conformal quantile of the scores, the target counting as one more case."""
        counts = self._counts
        ranks = np.searchsorted(counts, levels * (counts[-1] + 1) - RANK_TOLERANCE)
        return np.asarray(self._factors[np.minimum(ranks, len(counts) - 1)])

    def highest_miss(self, errors: Floats, half_widths: Floats) -> Floats:
        """The highest level at which an interval with each half-width misses each error."""
        with np.errstate(divide="ignore", invalid="ignore"):
            missed = np.searchsorted(self._factors, np.nan_to_num(errors / half_widths))
        return np.asarray(self.steps[missed])

    @cached_property
    def steps(self) -> Floats:
        """The levels from 0 to 1 between which the quantile stays the same."""
        counts = np.concatenate([[0], self._counts[:-1] + RANK_TOLERANCE, [self._counts[-1] + 1]])
        return np.asarray(counts / counts[-1])

    @cached_property
    def _factors(self) -> Floats:
        """The scores, as large as they would be at sites that the covariance had not seen."""
        return self.scores * (1 + _OPTIMISM / len(self.scores) ** 2)

    @cached_property
    def _counts(self) -> Floats:
        return np.cumsum(self.weights)

    def skew_correction(self, plausibility: Floats) -> Floats:
        """The correction for skewed errors, to add to each chance of exceeding a value."""
        return np.interp(plausibility, _KNOTS, self.corrections)

    def without(self, fold: int) -> Calibration:
        """The calibration that the other folds alone give."""
        keep = self.folds != fold
        return replace(
            self, scores=self.scores[keep], weights=self.weights[keep], folds=self.folds[keep]
        )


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


class Term(NamedTuple):
    """One distance band's contribution to the half-widths of some targets."""

    calibration: Calibration
    rows: Ints
    shares: Floats
    half_widths: Floats  # (2, rows), in the values' units and already times the shares

    def repeated(self, count: int) -> Term:
        """The term of a single target, for this many copies of it."""
        shares, half_widths = self.shares.repeat(count), self.half_widths.repeat(count, axis=1)
        return Term(self.calibration, np.arange(count), shares, half_widths)


class Blend(Predictive):
    """A distribution whose half-widths are weighted sums over the calibrations that apply."""

    def __init__(
        self, targets: Neighborhoods, terms: Callable[[], Iterable[Term]], cases: int
    ) -> None:
        self.prediction, self.distance = targets.prediction, targets.distance
        self.standard_error = targets.standard_error
        # An indicator needs only the prediction, so the terms are computed on first use.
        self.terms, self.cases = cache(lambda: list(terms())), cases

    def half_width(self, side: int, level: float) -> Floats:
        out = np.zeros(len(self.prediction))
        for calibration, rows, _, half_widths in self.terms():
            out[rows] += half_widths[side] * calibration.quantile(level)
        return out

    def p_values(self, values: Floats) -> Floats:
        offsets = values - self.prediction
        terms = self.terms()
        if len(offsets) > len(self.prediction):  # A single target takes any number of values.
            terms = [each.repeated(len(offsets)) for each in terms]
        levels, mixed = np.zeros(len(offsets)), []
        is_mixed = np.bincount(np.hstack([each.rows for each in terms])) > 1
        for calibration, rows, _, (below, above) in terms:
            half_widths = np.where(offsets[rows] < 0, below, above)
            levels[rows] = calibration.highest_miss(np.abs(offsets[rows]), half_widths)
            if (shared := is_mixed[rows]).any():
                positions = np.cumsum(is_mixed)[rows[shared]] - 1
                mixed.append((calibration, positions, half_widths[shared]))
        if mixed:
            levels[is_mixed] = _highest_miss(np.abs(offsets[is_mixed]), mixed)
        return np.maximum(1 - levels, 1 / (self.cases + 1))

    def cdf(self, values: Floats, bound: int = 0) -> Floats:
        """The distribution function, whose best estimate follows the skew of the errors.

        From the 80% level up, half of an interval's misses lie on each side of it. Nearer the
        prediction the split moves to the one that the errors showed: skewed values lie below their
        mean more often than above.
        """
        chances = super().cdf(values)
        p_values = 2 * np.minimum(chances, 1 - chances)
        for calibration, rows, shares, _ in self.terms() if not bound else ():
            rows = rows if len(chances) == len(self.prediction) else np.arange(len(chances))
            chances[rows] -= shares * calibration.skew_correction(p_values[rows])
        return chances

    def cdf_at_quantiles(self, probabilities: Floats) -> Floats:
        chances = np.repeat(probabilities[:, None], len(self.prediction), axis=1)
        p_values = 2 * np.minimum(probabilities, 1 - probabilities)
        for calibration, rows, shares, _ in self.terms():
            chances[:, rows] -= np.outer(calibration.skew_correction(p_values), shares)
        return chances


def _highest_miss(errors: Floats, terms: list[tuple[Calibration, Ints, Floats]]) -> Floats:
    """`Calibration.highest_miss` by bisection, for half-widths that are sums of several terms."""
    steps = np.unique(np.concatenate([calibration.steps for calibration, _, _ in terms]))
    # The quantiles just below each step.
    middles = np.append(0, (steps[:-1] + steps[1:]) / 2)
    tables = [calibration.quantile(middles) for calibration, _, _ in terms]
    highest = np.zeros(len(errors), np.intp)
    for power in reversed(range(len(steps).bit_length())):
        tried, bounds = np.minimum(highest + 2**power, len(steps) - 1), np.zeros(len(errors))
        for table, (_, rows, half_widths) in zip(tables, terms, strict=True):
            bounds[rows] += half_widths * table[tried[rows]]
        highest = np.where(bounds < errors, tried, highest)
    return np.asarray(steps[highest])
