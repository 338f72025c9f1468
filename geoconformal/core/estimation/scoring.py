"""Fisher scoring: Newton's method for a Gaussian likelihood, with its expected Hessian.

Case i has the error eᵢ and the variance s vᵢ, where s = mean(e²/v) is the likeliest sill. With
z = e/√(s v), and the derivatives E = ∂e/√(s v) and D = ∂ log v, the loss has the gradient
E z + D (1 − z²)/2 and the Hessian E Eᵀ + D Dᵀ/2, with D centred. So the evaluations that give the
gradient give the Hessian too, and a fit takes a few steps.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import optimize

from geoconformal.common.arrays import Floats
from geoconformal.common.feedback import check_cancelled
from geoconformal.common.threads import in_parallel

_DIFFERENCE, _LONGEST_STEP, _MOST_STEPS = 1e-4, 2.0, 20
# Added to the Hessian's diagonal, for the parameters that the cases say nothing about.
_RIDGE = 1e-3


class Outcome(NamedTuple):
    """How well some parameters predict the cases."""

    errors: Floats
    variances: Floats  # up to the sill
    prior: Floats  # how far from what is expected they lie, in standard deviations

    @property
    def squares(self) -> Floats:
        """Each squared error over its variance. Their mean is the likeliest sill."""
        return self.errors**2 / self.variances + 1e-30

    @property
    def loss(self) -> float:
        """The negative log posterior at the likeliest sill, less a constant."""
        sizes = np.log(self.variances).sum() + len(self.errors) * np.log(self.squares.mean())
        return float(sizes + self.prior @ self.prior) / 2


def minimize(
    evaluate: Callable[[Floats], Outcome], starts: Floats, low: Floats, high: Floats, enough: float
) -> tuple[Floats, Outcome]:
    """The parameters with the least loss within bounds, from the best row of `starts`.

    It stops once a step would gain less than `enough`.
    """
    starts = np.clip(starts, low, high)
    # The first runs alone, since it may prepare what the others share.
    tried = zip(starts, [evaluate(starts[0]), *in_parallel(evaluate, starts[1:])], strict=True)
    (point, outcome), radius = min(tried, key=lambda each: each[1].loss), _LONGEST_STEP
    moves = _DIFFERENCE * np.eye(len(point) + 1, len(point), -1)  # The first row is no move.
    moved = in_parallel(evaluate, point + moves[1:])
    for _ in range(_MOST_STEPS):
        check_cancelled()
        gradient, hessian = _derivatives(outcome, list(moved))
        if not np.isfinite(hessian).all():  # A covariance close by is singular.
            break
        root = np.linalg.cholesky(hessian)
        while True:
            bounds = np.maximum(low - point, -radius), np.minimum(high - point, radius)
            step = optimize.lsq_linear(root.T, -np.linalg.solve(root, gradient), bounds, "bvls").x
            if not (expected := -step @ (gradient + hessian @ step / 2)) > enough:
                return point, outcome
            trial = next(moved := in_parallel(evaluate, point + step + moves))
            gain, length = outcome.loss - trial.loss, np.abs(step).max()
            radius = min(2 * radius, _LONGEST_STEP) if gain > expected / 4 else length / 2
            if gain > 0:
                break
        point, outcome = point + step, trial
    return point, outcome


def _derivatives(outcome: Outcome, moved: list[Outcome]) -> tuple[Floats, Floats]:
    """The gradient and the Hessian, given the outcome of a small move in each parameter."""
    errors, variances, prior = (np.array(each) for each in zip(*moved, strict=True))
    scale = np.sqrt(outcome.squares.mean() * outcome.variances)
    of_errors = (errors - outcome.errors) / (scale * _DIFFERENCE)
    of_logs = np.log(variances / outcome.variances) / _DIFFERENCE
    of_logs -= of_logs.mean(axis=1, keepdims=True)
    of_prior, scores = (prior - outcome.prior) / _DIFFERENCE, outcome.errors / scale
    gradient = of_errors @ scores - of_logs @ scores**2 / 2 + of_prior @ outcome.prior
    hessian = of_errors @ of_errors.T + of_logs @ of_logs.T / 2 + of_prior @ of_prior.T
    return gradient, hessian + np.diag(_RIDGE + 1e-10 * hessian.diagonal())
