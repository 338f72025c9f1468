"""Ridge regression in which each set of inputs has its own penalty, fitted by marginal likelihood.

This is automatic relevance determination (MacKay 1992). The marginal likelihood scores each case
as predicted from those before it, so inputs that do not help to predict shrink to nothing.
"""

import numpy as np

from geoconformal.common.arrays import Bools, Floats, Ints

_STEPS = 30
# Errors count as Student's t with these degrees of freedom, so that a few cannot set a curve.
_DEGREES_OF_FREEDOM = 5
# The gain in log marginal likelihood that an optional term needs, to be kept.
_CLEAR_GAIN = 2.0


class Regression:
    """The fit of values to a basis, which has a row for each input. `term_of` gives their sets."""

    def __init__(self, basis: Floats, values: Floats, term_of: Ints, optional: Bools) -> None:
        self.basis, self.values, self.term_of = basis, values, term_of
        self.weights, keep = np.ones(len(values)), np.ones(len(optional), bool)
        for _ in range(3):
            self._fit(keep)
            squares = (values - self.coefficients @ basis) ** 2
            typical = np.average(squares, weights=self.weights) or 1.0
            self.weights = (_DEGREES_OF_FREEDOM + 1) / (_DEGREES_OF_FREEDOM + squares / typical)
        self._fit(keep)
        # One at a time, since of two terms that say the same, either alone seems needless.
        while True:
            active = np.bincount(term_of, self.coefficients != 0) > 0
            whole = self._evidence(np.ones(len(basis), bool))
            terms = np.flatnonzero(active & optional)
            gains = [whole - self._evidence(term_of != term) for term in terms]
            if min(gains, default=np.inf) > _CLEAR_GAIN:
                return
            keep &= active | ~optional
            keep[terms[np.argmin(gains)]] = False
            self._fit(keep)

    def helped(self, inputs: Bools) -> float:
        """The share by which these inputs lower the mean leave-one-out error."""
        if not self.coefficients[inputs].any():
            return 0.0
        with_all, without = (self._held_out_error(used) for used in (np.ones_like(inputs), ~inputs))
        return 1 - with_all / without if without else 0.0

    def _fit(self, keep: Bools) -> None:
        """Fit the penalties of the terms to keep, by MacKay's fixed-point steps."""
        weighted = self.basis * self.weights
        self.gram, self.moments = weighted @ self.basis.T, weighted @ self.values
        self.total = float(self.weights @ self.values**2) or 1.0
        size = np.bincount(self.term_of, self.gram.diagonal())
        size[size == 0] = size.max() or 1.0
        most = np.where(keep, 1e6, 1e12) * size
        penalties = np.where(keep, 1e-3 * size, most)
        for _ in range(_STEPS):
            self.penalties = penalties[self.term_of]
            inverse = np.linalg.inv(self.gram + np.diag(self.penalties))
            self.coefficients = inverse @ self.moments
            left = max(self.total - float(self.coefficients @ self.moments), 1e-14 * self.total)
            used = np.bincount(self.term_of, 1 - self.penalties * inverse.diagonal())
            squares = np.bincount(self.term_of, self.coefficients**2)
            wanted = left / len(self.values) * used
            penalties = np.divide(wanted, squares, out=most.copy(), where=squares * most > wanted)
            penalties = np.where(keep & (used > 1e-9), np.maximum(penalties, 1e-12 * size), most)
        self.coefficients[(penalties >= most)[self.term_of]] = 0

    def _matrix(self, used: Bools) -> Floats:
        return np.asarray(self.gram[np.ix_(used, used)] + np.diag(self.penalties[used]))

    def _evidence(self, used: Bools) -> float:
        """The log marginal likelihood with only these inputs, less a constant."""
        matrix, moments = self._matrix(used), self.moments[used]
        explained = float(moments @ np.linalg.solve(matrix, moments))
        left = max(self.total - explained, 1e-14 * self.total)
        complexity = np.linalg.slogdet(matrix)[1] - np.log(self.penalties[used]).sum()
        return float(-(len(self.values) * np.log(left) + complexity) / 2)

    def _held_out_error(self, used: Bools) -> float:
        basis = self.basis[used]
        solved = np.linalg.inv(self._matrix(used)) @ basis
        leverage = self.weights * np.sum(basis * solved, axis=0)
        errors = self.values - self.moments[used] @ solved
        return float(np.mean(np.abs(errors) / np.maximum(1 - leverage, 1e-6)))
