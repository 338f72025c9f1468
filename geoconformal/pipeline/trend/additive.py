"""Additive models: for each covariate a straight and a curved term, each shrunk as the data ask.

The default method has one for its trend, and one for how the size of its errors changes.
"""

from typing import NamedTuple

import numpy as np

from geoconformal.common.arrays import Floats, Ints
from geoconformal.core.estimation.likelihood import whiten
from geoconformal.core.estimation.relevance import Regression
from geoconformal.core.kriging.krige import Kriging, Targets
from geoconformal.core.sampling import even_runs
from geoconformal.pipeline.trend.linear import Linear, site_means

# A curve is straight between these quantiles of its covariate, and flat beyond the outer ones.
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
        self.sizes = np.sqrt(np.bincount(self.term_of, values.var(axis=1)))[self.term_of]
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
                changes += np.diff(pieces, prepend=0, append=0).tolist()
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
