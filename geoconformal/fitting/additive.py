"""Additive models: for each covariate a straight and a curved term, each shrunk as the data ask.

The default method has one for its trend, and one for how the size of its errors changes.
"""

from typing import NamedTuple

import numpy as np

from geoconformal.common.arrays import Bools, Floats, Ints
from geoconformal.fitting.effects import Linear, site_means
from geoconformal.kriging.estimation import whiten
from geoconformal.kriging.krige import Kriging, Targets
from geoconformal.survey.sampling import even_runs

# A curve is straight between these quantiles of its covariate, and has its overall slope beyond.
_KNOTS = 0.002, 0.02, 0.1, 0.25, 0.5, 0.75, 0.9, 0.98, 0.998
_MOST_CASES = 6_000
_NEIGHBORS = 16
# As a share of the mean error. Without it, the logs of errors near zero would decide the fit.
_LEAST_ERROR = 0.3


class _Term(NamedTuple):
    """Some functions of one covariate that share a penalty."""

    covariate: int
    columns: list[int]  # of the design matrix
    knots: Floats | None = None
    shapes: Floats | None = None  # (functions, knots): each function's value at the knots

    def values(self, design: Floats) -> Floats:
        """A column for each function."""
        if self.knots is None or self.shapes is None:
            return design[:, self.columns]
        column = design[:, self.columns[0]]
        return np.column_stack([np.interp(column, self.knots, shape) for shape in self.shapes])


class Basis:
    """The terms of a design matrix, with their standardised values at the sites."""

    def __init__(self, design: Floats, covariate_of_column: Ints, site_of_row: Ints) -> None:
        self.terms, self.width = _terms(design, covariate_of_column), design.shape[1]
        self.design, self.site_of_row = design, site_of_row
        parts = [term.values(design) for term in self.terms]
        self.term_of = np.repeat(np.arange(len(parts)), [part.shape[1] for part in parts])
        values = site_means(np.hstack(parts), design, site_of_row)
        centres = values.mean(axis=1, keepdims=True)
        # Over the rows, since a covariate may vary only between those at one site.
        variances = site_means((np.hstack(parts) - centres.T) ** 2, design, site_of_row).mean(
            axis=1
        )
        self.sizes = np.sqrt(np.bincount(self.term_of, variances))[self.term_of]
        self.sizes[self.sizes <= 1e-12 * np.abs(centres[:, 0])] = np.inf
        self.values = (values - centres) / self.sizes[:, None]
        # How the terms differ between the rows at one site, for rows in an order of their own.
        shared = np.flatnonzero(np.bincount(site_of_row)[site_of_row] > 1)
        shared = shared[np.lexsort((*design[shared].T, site_of_row[shared]))]
        self.repeats = shared[even_runs(len(shared), _MOST_CASES, 16)]
        own = np.hstack([part[self.repeats] for part in parts]).T
        self.within = (own - values[:, site_of_row[self.repeats]]) / self.sizes[:, None]
        self.curved = np.array([term.knots is not None for term in self.terms])

    def as_linear(self, coefficients: Floats, mean: float) -> Linear:
        """The sum of the terms as slopes and changes of slope, with this mean over the sites."""
        slopes, bends, changes = np.zeros(self.width), [], []
        for number, term in enumerate(self.terms):
            found = (coefficients / self.sizes)[self.term_of == number]
            if term.knots is None or term.shapes is None:
                slopes[term.columns] = found
            elif found.any():
                pieces = np.diff(found @ term.shapes) / np.diff(term.knots)
                bends += [(term.columns[0], float(knot)) for knot in term.knots]
                overall = np.polyfit(term.knots - term.knots[0], found @ term.shapes, 1)[0]
                slopes[term.columns] += overall
                changes += np.diff(pieces, prepend=overall, append=overall).tolist()
        line = Linear(0.0, np.append(slopes, changes), tuple(bends))
        at_sites = site_means(line.predict(self.design)[:, None], self.design, self.site_of_row)
        line.intercept = mean - float(at_sites.mean())
        return line


def fit_additive(
    basis: Basis, values: Floats, deviations: Floats, kriging: Kriging, rng: np.random.Generator
) -> tuple[Linear, tuple[float, ...]]:
    """The trend of the sites' values, and the share by which each covariate lowers the error.

    The regression runs on the errors of predicting each site from others, which makes it
    generalised least squares: it follows how the value changes between near sites. The
    `deviations` of the rows from their sites' means add how it changes at one site.
    """
    columns = np.vstack([basis.values, values - values.mean(), kriging.sites.values])
    white, residuals = np.split(whiten(kriging, columns, rng, _MOST_CASES), [-1])
    if np.abs(basis.within).max(initial=0) > 1e-6:
        std = np.sqrt(max(kriging.sites.repeat_variance, kriging.covariance.nugget))
        within = np.vstack([basis.within, deviations[basis.repeats]])
        white = np.hstack([white, within * residuals.std() / (std or np.inf)])
    regression = Regression(white[:-1], white[-1], basis.term_of, basis.curved)
    owner = np.array([term.covariate for term in basis.terms])[basis.term_of]
    helped = tuple(regression.helped(owner == each) for each in range(owner.max() + 1))
    return basis.as_linear(regression.coefficients, float(values.mean())), helped


def fit_error_size(basis: Basis, kriging: Kriging) -> Linear | None:
    """The log of the size of kriging's errors, less its mean, if the covariates bear on that."""
    sites = kriging.sites
    chosen = even_runs(len(sites), _MOST_CASES, 16)
    runs = kriging.krige(Targets.leaving_out(sites, chosen), _NEIGHBORS)
    sizes = np.hstack(
        [np.abs(sites.single[chosen[r.rows]] - r.prediction) / r.standard_error for r in runs]
    )
    logs = np.log(sizes + (_LEAST_ERROR * sizes.mean() or 1))
    every = np.ones(len(basis.terms), bool)
    found = Regression(basis.values[:, chosen], logs - logs.mean(), basis.term_of, every)
    return basis.as_linear(found.coefficients, 0.0) if found.coefficients.any() else None


def _terms(design: Floats, covariate_of_column: Ints) -> list[_Term]:
    terms = []
    for covariate in np.unique(covariate_of_column).tolist():
        columns = np.flatnonzero(covariate_of_column == covariate).tolist()
        terms.append(_Term(covariate, columns))
        knots = np.unique(np.quantile(design[:, columns[0]], _KNOTS, method="nearest"))
        if len(columns) == 1 and len(knots) > 2:
            # Waves over the knots' ranks, each smaller than the last, to favour smooth curves.
            waves, ranks = np.arange(1, len(knots))[:, None], np.linspace(0, 1, len(knots))
            terms.append(_Term(covariate, columns, knots, np.cos(np.pi * waves * ranks) / waves**2))
    return terms


# Ridge regression in which each set of inputs has its own penalty, fitted by marginal likelihood.
# This is automatic relevance determination (MacKay 1992). The marginal likelihood scores each case
# as predicted from those before it, so inputs that do not help to predict shrink to nothing.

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
