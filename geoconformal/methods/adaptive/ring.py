"""A ring: the error scales and conformal scores that hold at one remoteness from the data."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from geoconformal.core.arrays import Bools, Floats, Ints
from geoconformal.methods.adaptive.features import LOCAL, Summary, Yardstick
from geoconformal.methods.adaptive.scales import fit_scales
from geoconformal.methods.base import RANK_TOLERANCE

# Features that hardly vary are not blown up to the size of those that do.
_LEAST_SPREAD = 0.3
_REGIONS, _FOLDS = 30, 5

TAILS = np.linspace(0.2, 1, 9)


def folds_of(chosen: Ints, sites: int) -> Ints:
    """Deal compact regions into folds, so that neighbours' errors stay together.

    Where there are no more sites than regions, each is a fold.
    """
    return chosen if sites <= _REGIONS else chosen * _REGIONS // sites % _FOLDS


def sites_for_folds(scores: int) -> int:
    """How many sites leave this many scores outside any one fold."""
    if scores < _REGIONS * (_FOLDS - 1) // _FOLDS:
        return scores + 1
    return (scores + _REGIONS // _FOLDS) * _FOLDS // (_FOLDS - 1)


@dataclass(frozen=True, eq=False)
class Ring:
    """Coefficients apply to features clipped to the range that was seen in fitting."""

    remoteness: float
    seen: Floats  # (2, features): the least and the greatest
    coefficients: Floats  # (2, 1 + features): for the lower and the upper scale
    fold_coefficients: Floats  # the same without each fold
    scores: Floats  # ascending: each error over the scale of its side, fitted without its fold
    weights: Floats  # how much of an independent case each score is
    folds: Ints
    tilt: Floats  # at each of `TAILS`, the share of cases that lie that far above, less half of it
    pull: float  # how far the prediction moves from the local one to the regional one

    @classmethod
    def fit(
        cls,
        remoteness: float,
        yardstick: Yardstick,
        summary: Summary,
        errors: Floats,
        weights: Floats,
        folds: Ints,
        pull: float = 0.0,
    ) -> Ring:
        """Learn from the errors of the predictions in `summary`."""
        features = yardstick.features(summary)
        errors = errors / (summary.deviation * yardstick.error)
        size = float(np.average(np.minimum(np.abs(errors), 1e3), weights=weights)) or 1.0
        centres = features.mean(axis=1, keepdims=True)
        spreads = np.hypot(features.std(axis=1, keepdims=True), _LEAST_SPREAD)
        prior = np.vstack([[0.7, 0.7], yardstick.prior() * spreads]).T
        # As the regional surface takes over, the nearest sites' say fades, and so do their edges.
        spreads[:LOCAL] /= max(1 - pull, 0.01)
        design = np.vstack([np.ones(len(errors)), (features - centres) / spreads])

        def fit(weights: Floats, start: Floats) -> Floats:
            return fit_scales(design, errors / size, weights, prior, start)

        whole = fit(weights, prior)
        fitted = np.array(
            [whole] + [fit(weights * (folds != k), whole) for k in range(folds.max() + 1)]
        )
        logs = np.einsum("ij,ji->i", fitted[1 + folds, (errors > 0).astype(np.intp)], design)
        scores = np.abs(errors) / (size * np.exp(logs))
        fitted[..., 1:] /= spreads.ravel()
        fitted[..., 0] += np.log(size) - fitted[..., 1:] @ centres.ravel()
        order = np.argsort(scores, kind="stable")
        return cls(
            remoteness,
            np.stack([features.min(axis=1), features.max(axis=1)]),
            fitted[0],
            fitted[1:],
            scores[order],
            weights[order],
            folds[order].astype(np.int8),
            _tilt(errors[order] > 0, weights[order]),
            pull,
        )

    def without(self, fold: int) -> Ring:
        """The ring as the other folds alone make it."""
        keep = self.folds != fold
        return replace(
            self,
            coefficients=self.fold_coefficients[fold],
            scores=self.scores[keep],
            weights=self.weights[keep],
            folds=self.folds[keep],
        )

    def scales(self, features: Floats) -> Floats:
        """The lower and the upper scale of each target, in units of σ × `Yardstick.error`.

        The features are clipped in place.
        """
        np.clip(features, self.seen[0, :, None], self.seen[1, :, None], out=features)
        return np.exp(self.coefficients[:, :1] + self.coefficients[:, 1:] @ features)

    def quantile(self, levels: Floats | float) -> Floats:
        """The conformal quantile of the scores, the target counting as one more case."""
        counts = np.cumsum(self.weights)
        ranks = np.searchsorted(counts, levels * (counts[-1] + 1) - RANK_TOLERANCE)
        return np.asarray(self.scores[np.minimum(ranks, len(counts) - 1)])


def _tilt(above: Bools, weights: Floats) -> Floats:
    """From cases in the order of their scores. It starts at 0 and keeps chances monotonic."""
    shares = weights[::-1] / weights.sum()
    excess = np.interp(TAILS, shares.cumsum(), np.cumsum(shares * (above[::-1] - 0.5)))
    tilt, most = np.zeros(len(TAILS)), (TAILS[1] - TAILS[0]) / 2
    for i in range(1, len(tilt)):
        tilt[i] = np.clip(excess[i], tilt[i - 1] - most, tilt[i - 1] + most)
    return tilt
