"""The regression that fits half-widths by minimising their interval score."""

import numpy as np

from geoconformal.common.arrays import Floats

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


def fit_coefficients(
    design: Floats, errors: Floats, weights: Floats, prior: Floats, start: Floats
) -> Floats:
    """Minimise a smoothed interval score with a ridge towards `prior`, by Newton's method.

    `design` has a row a feature, the first all ones. Coefficients have a row a side.
    """
    shared, apart = np.outer(RIDGE, np.ones(len(design)))
    shared[0], apart[0] = RIDGE_INTERCEPT
    same, other = np.diag(shared + apart), np.diag(shared - apart)
    penalty = np.block([[same, other], [other, same]]) / 2
    signed = np.stack([-errors, errors])

    def evaluate(coefficients: Floats) -> tuple[float, Floats, Floats]:
        """The loss, and its first and (kept positive) second derivative in each log half-width."""
        half_widths = np.exp(np.clip(coefficients @ design, -30, 30))
        ratios = signed / half_widths
        excess = np.maximum((ratios - 1) / SMOOTHING, -30)
        decay = np.exp(-np.minimum(np.abs(excess), 30))
        missed = np.where(excess > 0, 1, decay) / (1 + decay)
        half_widths *= weights
        losses = half_widths * (
            1 + 2 / _ALPHA * SMOOTHING * (np.maximum(excess, 0) + np.log1p(decay))
        )
        slopes = losses - half_widths * (2 / _ALPHA) * ratios * missed
        curvatures = half_widths * (1 + 2 / _ALPHA / SMOOTHING * ratios**2 * missed * (1 - missed))
        away = (coefficients - prior).ravel()
        return float(losses.sum() + away @ penalty @ away / 2), slopes, curvatures

    coefficients, hessian = start, None
    loss, slopes, curvatures = evaluate(coefficients)
    # Half of gradient · step is the gain still to be had: stop far below the sampling noise.
    enough = 0.05 + 2e-5 * weights.sum()
    for _ in range(50):
        gradient = (slopes @ design.T).ravel() + penalty @ (coefficients - prior).ravel()
        # The last Hessian is good enough to finish with.
        step = None if hessian is None else np.linalg.solve(hessian, gradient)
        if step is None or gradient @ step >= enough:
            hessian = penalty + _hessian(design, curvatures)
            step = np.linalg.solve(hessian, gradient)
        if gradient @ step < enough:
            return coefficients - step.reshape(2, -1)
        for length in 0.5 ** np.arange(12):
            trial = coefficients - length * step.reshape(2, -1)
            outcome = evaluate(trial)
            if outcome[0] < loss:
                coefficients, (loss, slopes, curvatures) = trial, outcome
                break
        else:
            break
    return coefficients


def _hessian(design: Floats, curvatures: Floats) -> Floats:
    """The loss's Hessian. It only sets the direction of a step, so single precision will do."""
    size = len(design)
    out = np.zeros((2, size, 2, size))
    for side, roots in enumerate(np.sqrt(curvatures)):
        for first in range(0, len(roots), _RUN):
            run = slice(first, first + _RUN)
            rooted = (design[:, run] * roots[run]).astype(np.float32)
            out[side, :, side] += rooted @ rooted.T
    return out.reshape(2 * size, -1)
