"""The two half-widths, each log-linear in the features and fitted by their interval score."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import special

from geoconformal.common.arrays import Floats, Ints
from geoconformal.common.threads import in_parallel
from geoconformal.compiled.elementary import add_clipped, exp, log
from geoconformal.compiled.jit import compiled
from geoconformal.intervals.distribution import LEVEL, interval_scores, misses
from geoconformal.intervals.features import FEATURES, IS_LOCAL
from geoconformal.survey.sampling import even_sample

# Features that hardly vary are not blown up to the size of those that do.
_LEAST_STD = 0.3
# A half-width is expected to be about twice the mean error.
_PRIOR_INTERCEPT = 0.7
_MOST_COMPARED = 8_000
# The prior belief, as a normal score, that learned widths beat a plain multiple of σ.
_TRUST = 1.5
# The narrowest learned widths are partly chance. They are raised towards the median by up to this
# share, and by half of it if there are this many cases.
_MOST_LIFT, _HALF_LIFT_CASES = 0.5, 500


@dataclass(frozen=True, eq=False)
class WidthModel:
    """Coefficients, which apply to features clipped to the range that was seen in fitting."""

    seen: Floats  # (2, features): the least and the greatest
    coefficients: Floats  # (2, 1 + features): for the lower and the upper half-width
    fold_coefficients: Floats  # the same, fitted without each fold
    # A log half-width under the first of these is raised towards it, by the second as a share.
    lift: tuple[float, float] = (0.0, 0.0)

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
    ) -> tuple[WidthModel, Floats]:
        """The model, and each case's half-widths below and above, as fitted without its fold.

        `local_share` is how much the features that hold only near the data may count.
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
        share = special.ndtr(_TRUST + _advantage(np.exp(logs), errors / size, weights))
        usual = (1 - share) * np.average(logs.mean(axis=0), weights=weights)
        fitted, logs = share * fitted, share * logs + usual
        fitted[..., 0] += usual
        # From standardised features and errors back to the given ones.
        fitted[..., 1:] /= stds.ravel()
        fitted[..., 0] += np.log(size) - fitted[..., 1:] @ means.ravel()
        seen = np.stack([features.min(axis=1), features.max(axis=1)])
        logs += np.log(size)
        lift = (
            float(np.median(logs.mean(axis=0))),
            _MOST_LIFT / (1 + weights.sum() / _HALF_LIFT_CASES),
        )
        return cls(seen, fitted[0], fitted[1:], lift), _lifted(logs, lift)

    def half_widths(self, features: Floats) -> Floats:
        """Two rows, below and above, in the unit of the errors."""
        logs = np.repeat(self.coefficients[:, :1], features.shape[1], axis=1)
        add_clipped(features, np.vstack([self.seen, self.coefficients[:, 1:]]), logs)
        return _lifted(logs, self.lift)

    def without(self, fold: int) -> WidthModel:
        """The model that the other folds alone give."""
        return replace(self, coefficients=self.fold_coefficients[fold])


def _lifted(logs: Floats, lift: tuple[float, float]) -> Floats:
    """The half-widths for two rows of their logs, after the lift of `WidthModel`."""
    half_widths = np.empty(logs.shape)
    _lift(np.ascontiguousarray(logs), float(lift[0]), float(lift[1]), half_widths)
    return half_widths


@compiled
def _lift(logs: Floats, usual: float, share: float, out: Floats) -> None:
    for i in range(logs.shape[1]):
        gain = share * max(usual - (logs[0, i] + logs[1, i]) / 2, 0.0)
        out[0, i], out[1, i] = exp(logs[0, i] + gain), exp(logs[1, i] + gain)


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


_ALPHA = 1 - LEVEL
# The corner where a miss starts to cost is rounded over this share of the half-width.
SMOOTHING = 0.1
# Ridge penalties on what the two sides share and on how they differ, against the summed loss at a
# mean |error| of 1. A small sample thus falls back to the prior by itself.
RIDGE = 1200.0, 2400.0
RIDGE_INTERCEPT = 1.0, 20.0
# A Hessian is kept for as long as each step leaves less than this share of the gain to be had.
_QUICK_FALL = 0.15
_RUN = 2048  # cases that fit the processor's cache
# Of many cases, this share with the smallest errors is thinned: to one in so many, at most.
_SMALL, _MOST_THINNING, _CASES_PER_THINNING = 0.8, 6, 1500


class _Losses(NamedTuple):
    """The weighted sum of the cases' losses, and its derivatives in each of their log widths."""

    total: float
    slopes: Floats
    curvatures: Floats  # kept positive

    @classmethod
    def of(cls, logs: Floats, errors: Floats, weights: Floats) -> _Losses:
        """The terms for log half-widths that have a row for each side."""
        slopes, curvatures = np.empty((2, *logs.shape))
        below = _of_side(logs[0], -1.0, errors, weights, slopes[0], curvatures[0])
        above = _of_side(logs[1], 1.0, errors, weights, slopes[1], curvatures[1])
        return cls(below + above, slopes, curvatures)


@compiled
def _of_side(
    logs: Floats, sign: float, errors: Floats, weights: Floats, slopes: Floats, curvatures: Floats
) -> float:
    total = 0.0
    for i in range(len(logs)):
        half_width = exp(logs[i])
        ratio, size = sign * errors[i] / half_width, weights[i] * half_width
        excess = (ratio - 1) / SMOOTHING
        decay = exp(-abs(excess))
        missed = (1 if excess > 0 else decay) / (1 + decay)
        loss = size * (1 + 2 / _ALPHA * SMOOTHING * (max(excess, 0.0) + log(1 + decay)))
        slopes[i] = loss - size * (2 / _ALPHA) * ratio * missed
        curvatures[i] = size * (1 + 2 / _ALPHA / SMOOTHING * ratio**2 * missed * (1 - missed))
        total += loss
    return total


def fit_coefficients(
    design: Floats, errors: Floats, weights: Floats, folds: Ints, prior: Floats
) -> Floats:
    """Minimise a smoothed interval score with a ridge towards `prior`, by Newton's method.

    `design` has a row a feature, the first all ones. Coefficients have a row a side. The first set
    is for all the cases, and one without each fold follows.
    """
    ends = np.arange(folds.max() + 2)
    rows, factors = _thinned(np.abs(errors) / np.exp(prior.mean(axis=0) @ design), folds)
    design, weights, folds = design.take(rows, axis=1), weights[rows] * factors, folds[rows]
    errors, ends, single = errors[rows], np.searchsorted(folds, ends), design.astype(np.float32)
    shared, apart = np.outer(RIDGE, np.ones(len(design)))
    shared[0], apart[0] = RIDGE_INTERCEPT
    same, other = np.diag(shared + apart), np.diag(shared - apart)
    penalty = np.block([[same, other], [other, same]]) / 2

    def newton(weights: Floats, at: Floats, hessian: Floats | None) -> Floats:
        def evaluate(at: Floats) -> tuple[float, _Losses, Floats]:
            away, terms = (at - prior).ravel(), _Losses.of(np.dot(at, design), errors, weights)
            pull = penalty @ away
            return terms.total + away @ pull / 2, terms, pull

        # Half of gradient · step is the gain still to be had: stop far below the sampling noise.
        enough, (loss, terms, pull) = 0.05 + 2e-5 * weights.sum(), evaluate(at)
        hessian = _hessian(single, terms.curvatures) if hessian is None else hessian
        gain = np.inf
        for _ in range(50):
            # Unlike @, np.dot releases the GIL however small its result is.
            gradient = np.dot(terms.slopes, design.T).ravel() + pull
            step = np.linalg.solve(penalty + hessian, gradient)
            if gradient @ step >= max(enough, _QUICK_FALL * gain):
                hessian = _hessian(single, terms.curvatures)
                step = np.linalg.solve(penalty + hessian, gradient)
            if (gain := gradient @ step) < enough:
                return at - step.reshape(2, -1)
            for length in 0.5 ** np.arange(12):
                if (found := evaluate(trial := at - length * step.reshape(2, -1)))[0] < loss:
                    at, (loss, terms, pull) = trial, found
                    break
            else:
                break
        return at

    whole = newton(weights, prior, None)
    # Every fold starts from the whole fit, with the other folds' part of its Hessian.
    curvatures = _Losses.of(whole @ design, errors, weights).curvatures
    hessians = [_hessian(single[:, e], curvatures[:, e]) for e in map(slice, ends[:-1], ends[1:])]

    def without(fold: int) -> Floats:
        others = np.delete(hessians, fold, axis=0).sum(axis=0)
        return newton(weights * (folds != fold), whole, others)

    return np.array([whole, *in_parallel(without, range(len(hessians)))])


def _thinned(sizes: Floats, folds: Ints) -> tuple[Ints, Floats]:
    """A sample of the cases in the order of their folds, and how many each stands for.

    Errors that no bound would miss say little, so one can stand for several.
    """
    stride = min(max(len(sizes) // _CASES_PER_THINNING, 1), _MOST_THINNING)
    is_small = sizes < np.quantile(sizes, _SMALL)
    # A fixed random sample: cases come in runs, with which a stride could fall into step.
    rows = np.flatnonzero(~is_small | (np.random.default_rng(0).random(len(sizes)) * stride < 1))
    rows = rows[np.argsort(folds[rows], kind="stable")]
    return rows, np.where(is_small[rows], float(stride), 1.0)


def _hessian(design: NDArray[np.float32], curvatures: Floats) -> Floats:
    """The loss's Hessian. It only sets the direction of a step, so single precision will do."""
    roots, sides = np.sqrt(curvatures, dtype=np.float32), np.zeros((2, len(design), len(design)))
    for first in range(0, design.shape[1], _RUN):
        rooted = design[:, first : first + _RUN] * roots[:, None, first : first + _RUN]
        sides += rooted @ rooted.mT
    out = np.zeros((2, len(design), 2, len(design)))
    out[0, :, 0], out[1, :, 1] = sides
    return out.reshape(2 * len(design), -1)
