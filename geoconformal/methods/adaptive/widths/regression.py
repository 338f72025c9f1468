"""The regression that fits half-widths by minimising their interval score."""

from typing import NamedTuple

import numpy as np

from geoconformal.common.arrays import Floats, Ints
from geoconformal.common.threads import in_parallel

LEVEL = 0.9
"""The level whose interval score the half-widths are fitted to. Calibration gives the others."""

_ALPHA = 1 - LEVEL
# The corner where a miss starts to cost is rounded over this share of the half-width.
SMOOTHING = 0.1
# Ridge penalties on what the two sides share and on how they differ, against the summed loss at a
# mean |error| of 1. A small sample thus falls back to the prior by itself.
RIDGE = 1200.0, 2400.0
RIDGE_INTERCEPT = 1.0, 20.0
_RUN = 2048  # cases that fit the processor's cache
# Of many cases, this share with the smallest errors is thinned: to one in so many, at most.
_SMALL, _MOST_THINNING, _CASES_PER_THINNING = 0.8, 6, 1500


class _Losses(NamedTuple):
    """Each case's loss, and its first and (kept positive) second derivative in each log width."""

    losses: Floats
    slopes: Floats
    curvatures: Floats

    @classmethod
    def of(cls, logs: Floats, signed: Floats) -> "_Losses":
        """The terms for log half-widths and for errors, both with a row for each side."""
        half_widths = np.exp(np.clip(logs, -30, 30))
        ratios = signed / half_widths
        excess = np.maximum((ratios - 1) / SMOOTHING, -30)
        decay = np.exp(-np.minimum(np.abs(excess), 30))
        missed = np.where(excess > 0, 1, decay) / (1 + decay)
        losses = half_widths * (
            1 + 2 / _ALPHA * SMOOTHING * (np.maximum(excess, 0) + np.log1p(decay))
        )
        slopes = losses - half_widths * (2 / _ALPHA) * ratios * missed
        curvatures = half_widths * (1 + 2 / _ALPHA / SMOOTHING * ratios**2 * missed * (1 - missed))
        return cls(losses, slopes, curvatures)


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
    signed, ends = np.stack([-errors[rows], errors[rows]]), np.searchsorted(folds, ends)
    shared, apart = np.outer(RIDGE, np.ones(len(design)))
    shared[0], apart[0] = RIDGE_INTERCEPT
    same, other = np.diag(shared + apart), np.diag(shared - apart)
    penalty = np.block([[same, other], [other, same]]) / 2

    def newton(weights: Floats, at: Floats, terms: _Losses, hessian: Floats) -> Floats:
        def loss(at: Floats, terms: _Losses) -> float:
            away = (at - prior).ravel()
            return float(np.dot(terms.losses, weights).sum() + away @ penalty @ away / 2)

        # Half of gradient · step is the gain still to be had: stop far below the sampling noise.
        enough = 0.05 + 2e-5 * weights.sum()
        for number in range(50):
            # Unlike @, np.dot releases the GIL however small its result is.
            gradient = np.dot(terms.slopes * weights, design.T).ravel()
            gradient += penalty @ (at - prior).ravel()
            step = np.linalg.solve(penalty + hessian, gradient)
            if number and gradient @ step >= enough:  # Else the last Hessian will do to finish.
                hessian = _hessian(design, terms.curvatures * weights)
                step = np.linalg.solve(penalty + hessian, gradient)
            if gradient @ step < enough:
                return at - step.reshape(2, -1)
            for length in 0.5 ** np.arange(12):
                trial = at - length * step.reshape(2, -1)
                if loss(trial, found := _Losses.of(trial @ design, signed)) < loss(at, terms):
                    at, terms = trial, found
                    break
            else:
                break
        return at

    terms = _Losses.of(prior @ design, signed)
    whole = newton(weights, prior, terms, _hessian(design, terms.curvatures * weights))
    # Every fold starts from the whole fit, with the other folds' part of its Hessian.
    terms, parts = _Losses.of(whole @ design, signed), map(slice, ends[:-1], ends[1:])
    curvatures = terms.curvatures * weights
    hessians = np.array([*in_parallel(lambda e: _hessian(design[:, e], curvatures[:, e]), parts)])

    def without(fold: int) -> Floats:
        others = np.delete(hessians, fold, axis=0).sum(axis=0)
        return newton(weights * (folds != fold), whole, terms, others)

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


def _hessian(design: Floats, curvatures: Floats) -> Floats:
    """The loss's Hessian. It only sets the direction of a step, so single precision will do."""

    def of_side(roots: Floats) -> Floats:
        total = np.zeros((len(design), len(design)))
        for first in range(0, len(roots), _RUN):
            run = slice(first, first + _RUN)
            rooted = (design[:, run] * roots[run]).astype(np.float32)
            total += np.dot(rooted, rooted.T)
        return total

    out = np.zeros((2, len(design), 2, len(design)))
    out[0, :, 0], out[1, :, 1] = in_parallel(of_side, np.sqrt(curvatures))
    return out.reshape(2 * len(design), -1)
