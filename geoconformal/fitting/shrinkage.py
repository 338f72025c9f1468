"""Ridge regression whose penalties are fitted by marginal likelihood, with a prior on them.

Inputs form terms, and terms form families. Each family has a variance for its coefficients, which
each term may depart from as far as the data insist. So a small survey shrinks its covariates all
together, and a large one finds the few that matter. Nothing is selected, so nothing jumps.
"""

import numpy as np
from scipy import linalg

from geoconformal.common.arrays import Floats, Ints
from geoconformal.common.feedback import check_cancelled

_ROUNDS, _STEPS = 3, 3
# Errors count as Student's t with these degrees of freedom, so that a few cannot set a curve.
_DEGREES_OF_FREEDOM = 5
# The prior standard deviation of the log of a family's variance, and of a term's within it.
_PRIOR_STD = 1.5


class Regression:
    """The fit of some cases' values to their inputs, which have a column each."""

    def __init__(
        self, inputs: Floats, values: Floats, term_of: Ints, family_of: Ints, expected: Floats
    ) -> None:
        """`expected` is the prior guess of each coefficient's variance."""
        self.weights = np.ones(len(values))
        levels = family_of, term_of
        logs = [np.zeros(numbers.max() + 1) for numbers in levels]
        noise = float(np.mean(values**2)) or 1.0
        least_noise = 1e-12 * noise
        for number in range(_ROUNDS):
            check_cancelled()
            if number:
                squares = (values - inputs @ self.coefficients) ** 2
                self.weights = (_DEGREES_OF_FREEDOM + 1) / (_DEGREES_OF_FREEDOM + squares / noise)
            weighted = inputs.T * self.weights
            gram, moments = weighted @ inputs, weighted @ values
            for step in range(2 * _STEPS):
                variances = expected * np.exp(logs[0][family_of] + logs[1][term_of])
                determined = self._solve(gram, moments, variances / noise)
                left = self.weights @ (values - inputs @ self.coefficients) ** 2
                noise = max(left / max(len(values) - determined.sum(), 1), least_noise)
                # A Newton step in the log variances of the families, and next in the terms'.
                numbers, own = levels[step % 2], logs[step % 2]
                found = np.bincount(numbers, self.coefficients**2 / variances)
                due, pull = np.bincount(numbers, determined), 2 / _PRIOR_STD**2
                own += (found - due - pull * own) / ((found + due) / 2 + pull)

    def _solve(self, gram: Floats, moments: Floats, variances: Floats) -> Floats:
        """Fit with these prior variances. Returns how far the data determine each coefficient."""
        stds = np.sqrt(variances / (1 + 1e-12 * variances * gram.diagonal()))  # To stay invertible.
        factor = linalg.cholesky(gram * np.outer(stds, stds) + np.eye(len(stds)), lower=True)
        inverse = linalg.lapack.dtrtri(factor, lower=True)[0]
        self.root = inverse * stds  # Its square is the inverse of the penalised Gram matrix.
        self.coefficients = self.root.T @ (self.root @ moments)
        return np.asarray(np.maximum(1 - np.sum(inverse**2, axis=0), 0))
