"""The model of an interval's two half-widths, each log-linear in the features."""

from __future__ import annotations

from dataclasses import asdict, dataclass, replace

import numpy as np
from scipy import special

from geoconformal.common.arrays import Floats, Ints
from geoconformal.core.sampling import even_sample
from geoconformal.methods.adaptive.widths.elementary import add_clipped
from geoconformal.methods.adaptive.widths.features import FEATURES, IS_LOCAL
from geoconformal.methods.adaptive.widths.regression import LEVEL, fit_coefficients
from geoconformal.methods.base import State
from geoconformal.methods.intervals import interval_scores, misses

# Features that hardly vary are not blown up to the size of those that do.
_LEAST_STD = 0.3
# A half-width is expected to be about twice the mean error.
_PRIOR_INTERCEPT = 0.7
_MOST_COMPARED = 8_000


@dataclass(frozen=True, eq=False)
class WidthModel:
    """Coefficients, which apply to features clipped to the range that was seen in fitting."""

    seen: Floats  # (2, features): the least and the greatest
    coefficients: Floats  # (2, 1 + features): for the lower and the upper half-width
    fold_coefficients: Floats  # the same, fitted without each fold

    def __post_init__(self) -> None:
        # Compiled code does not check its indexes, and these may come from a damaged file.
        shapes = self.seen.shape, self.coefficients.shape, self.fold_coefficients.shape[1:]
        if shapes != ((2, len(FEATURES)), *[(2, 1 + len(FEATURES))] * 2):
            raise ValueError("its arrays do not fit together")

    @classmethod
    def fit(
        cls,
        features: Floats,
        errors: Floats,
        weights: Floats,
        folds: Ints,
        prior: Floats,
        local_share: float,
        trust: float,
    ) -> tuple[WidthModel, Floats]:
        """The model, and each case's half-widths below and above, as fitted without its fold.

        `local_share` is how much the features that hold only near the data may count. `trust` is
        the prior belief, as a normal score, that learned widths beat a plain multiple of σ.
        """
        size = float(np.average(np.minimum(np.abs(errors), 1e3), weights=weights)) or 1.0
        means = features.mean(axis=1, keepdims=True)
        design = np.ones((1 + len(features), len(errors)))
        centred = np.subtract(features, means, out=design[1:])
        stds = np.sqrt(np.vecdot(centred, centred)[:, None] / len(errors) + _LEAST_STD**2)
        prior = np.vstack([[_PRIOR_INTERCEPT] * 2, prior * stds]).T
        # Down-weight local features in wide gaps, so that the map has no seams.
        stds[IS_LOCAL] /= max(local_share, 0.01)
        design[1:] /= stds
        fitted = fit_coefficients(design, errors / size, weights, folds, prior)
        logs = (fitted[1:].reshape(-1, len(design)) @ design).reshape(-1, 2, len(folds))
        logs = logs[folds, :, np.arange(len(folds))].T
        # Where the cases cannot show that the learned widths are better, shrink towards one width.
        share = special.ndtr(trust + _advantage(np.exp(logs), errors / size, weights))
        usual = (1 - share) * np.average(logs.mean(axis=0), weights=weights)
        fitted, logs = share * fitted, share * logs + usual
        fitted[..., 0] += usual
        # From standardised features and errors back to the given ones.
        fitted[..., 1:] /= stds.ravel()
        fitted[..., 0] += np.log(size) - fitted[..., 1:] @ means.ravel()
        seen = np.stack([features.min(axis=1), features.max(axis=1)])
        return cls(seen, fitted[0], fitted[1:]), size * np.exp(logs)

    def half_widths(self, features: Floats) -> Floats:
        """Two rows, below and above, in the unit of the errors."""
        logs = np.repeat(self.coefficients[:, :1], features.shape[1], axis=1)
        add_clipped(features, np.vstack([self.seen, self.coefficients[:, 1:]]), logs)
        return np.exp(logs)

    def without(self, fold: int) -> WidthModel:
        """The model that the other folds alone give."""
        return replace(self, coefficients=self.fold_coefficients[fold])

    def to_state(self) -> State:
        """The model as it is stored."""
        return {"features": FEATURES} | asdict(self)

    @classmethod
    def from_state(cls, state: State) -> WidthModel:
        """A stored model. A feature that was added since it was fitted gets no weight."""
        rows = [FEATURES.index(name) for name in state["features"]]

        def by_name(stored: Floats, intercepts: int) -> Floats:
            out = np.zeros((*stored.shape[:-1], intercepts + len(FEATURES)))
            out[..., [*range(intercepts), *(intercepts + row for row in rows)]] = stored
            return out

        coefficients = (by_name(state[key], 1) for key in ("coefficients", "fold_coefficients"))
        return cls(by_name(state["seen"], 0), *coefficients)


def _advantage(half_widths: Floats, errors: Floats, weights: Floats) -> float:
    """By how many standard errors these half-widths score better than one for all cases."""
    rows, total = even_sample(len(errors), _MOST_COMPARED), weights.sum()
    errors, weights, scores = errors[rows], weights[rows], []
    for below, above in (np.ones((2, len(rows))), half_widths[:, rows]):
        ratios = np.abs(errors) / np.where(errors > 0, above, below)
        factor = np.quantile(ratios, LEVEL, weights=weights, method="inverted_cdf")
        missed_by = misses(-factor * below, factor * above, errors)
        scores.append(interval_scores(factor * (below + above), missed_by, LEVEL))
    gain = np.average(gains := scores[0] - scores[1], weights=weights)
    variance = np.average((gains - gain) ** 2, weights=weights) / total
    return float(gain / np.sqrt(variance)) if variance > 0 else 0.0
