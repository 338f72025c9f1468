"""The regression that fits half-widths by minimising their interval score."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from geoconformal.common.arrays import Floats, Ints
from geoconformal.common.threads import in_parallel
from geoconformal.core.compiled.jit import compiled
from geoconformal.methods.adaptive.widths.elementary import exp, log

LEVEL = 0.9
"""The level whose interval score the half-widths are fitted to. Calibration gives the others."""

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
    def of(cls, logs: Floats, errors: Floats, weights: Floats) -> "_Losses":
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
