"""Additive models: for each covariate a straight and a curved term, all shrunk together.

The default method has one for its trend, and one for how the size of its errors changes.
"""

from typing import NamedTuple

import numpy as np

from geoconformal.common.arrays import Bools, Floats, Ints
from geoconformal.fitting.effects import Linear, site_means
from geoconformal.fitting.shrinkage import Regression
from geoconformal.kriging.estimation import whitening
from geoconformal.kriging.krige import Kriging, Targets
from geoconformal.survey.sampling import even_runs

# A curve is straight between these quantiles of its covariate, and has its overall slope beyond.
_KNOTS = 0.002, 0.02, 0.1, 0.25, 0.5, 0.75, 0.9, 0.98, 0.998
_MOST_CASES = 6_000
_NEIGHBORS = 16
# Up to this many sites, held-out errors come from fitting again in folds.
_FEW_SITES, _FOLDS = 300, 10
_MOST_WAVES = 256  # in the curves of all the covariates together
# The shares of the variance that are expected of straight terms, of curves and of contrasts.
_FAMILY_SHARES = 0.15, 0.15, 0.15
# A component with less variance than this, in standard units, is mostly noise and is damped.
_CONTRAST_RIDGE = 0.02
# The variance that is expected of the log of the errors' size.
_SIZE_VARIANCE = 0.003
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
    """The terms of a design matrix, with their standardised values at the sites: a column each.

    Besides the covariates' own terms there is one of contrasts: their principal components, scaled
    alike. A ridge alone would miss what lies in the small differences between similar covariates,
    as in the bands of an image.
    """

    def __init__(self, design: Floats, covariate_of_column: Ints, site_of_row: Ints) -> None:
        self.terms, self.width = _terms(design, covariate_of_column), design.shape[1]
        self.design, self.site_of_row = design, site_of_row
        parts = [term.values(design) for term in self.terms]
        term_of = np.repeat(np.arange(len(parts)), [part.shape[1] for part in parts])
        at_rows = np.hstack(parts)
        values = site_means(at_rows, design, site_of_row).T
        centres = values.mean(axis=0)
        # Over the rows, since a covariate may vary only between those at one site.
        variances = site_means((at_rows - centres) ** 2, design, site_of_row).mean(axis=1)
        sizes = np.sqrt(np.bincount(term_of, variances))[term_of]
        sizes[sizes <= 1e-12 * np.abs(centres)] = np.inf
        # How the terms differ between the rows at one site, for rows in an order of their own.
        shared = np.flatnonzero(np.bincount(site_of_row)[site_of_row] > 1)
        shared = shared[np.lexsort((*design[shared].T, site_of_row[shared]))]
        self.repeats = shared[even_runs(len(shared), _MOST_CASES, 16)]
        within = (at_rows[self.repeats] - values[site_of_row[self.repeats]]) / sizes
        values = (values - centres) / sizes

        is_curved = np.array([term.knots is not None for term in self.terms])
        straight = ~is_curved[term_of]
        self.sizes, self.contrasts = sizes, _contrasts(values, straight)
        self.values, self.within = (np.hstack([e, e @ self.contrasts]) for e in (values, within))
        self.term_of = np.append(term_of, np.full(self.contrasts.shape[1], len(parts)))
        family_of_term = np.append(is_curved, 2)
        self.family_of = family_of_term[self.term_of]
        self.shares = (
            np.take(_FAMILY_SHARES, self.family_of) / np.bincount(family_of_term)[self.family_of]
        )

    def regress(self, inputs: Floats, values: Floats, variance: float) -> Regression:
        """Fit cases that are made of these columns, for values with this variance."""
        return Regression(inputs, values, self.term_of, self.family_of, variance * self.shares)

    def of_terms(self, coefficients: Floats) -> Floats:
        """The coefficients of the covariates' own terms, with the contrasts folded in."""
        own, contrasts = np.split(coefficients, [len(self.sizes)])
        return np.asarray(own + self.contrasts @ contrasts)

    def as_linear(self, coefficients: Floats, mean: float) -> Linear:
        """The sum of the terms as slopes and changes of slope, with this mean over the sites."""
        slopes, bends, changes = np.zeros(self.width), [], []
        ends = np.cumsum(np.bincount(self.term_of))
        of_terms = np.split(self.of_terms(coefficients) / self.sizes, ends)
        for term, found in zip(self.terms, of_terms, strict=False):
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


class Additive(NamedTuple):
    """A fitted trend, and what each site's own value did to it."""

    line: Linear
    importance: Floats  # the share of the variance between near sites that each covariate explains
    errors: Floats  # of each site, as kriged from the others under this trend
    leverages: Floats  # the share by which fitting on the site has shrunk that error
    held_out: Floats  # the errors under a trend that was fitted without the site


def fit_additive(
    basis: Basis,
    values: Floats,
    deviations: Floats,
    kriging: Kriging,
    rng: np.random.Generator,
    in_folds: bool = False,
) -> Additive:
    """The trend of the sites' values.

    The regression runs on the errors of predicting each site from others, which makes it
    generalised least squares: it follows how the value changes between near sites. The
    `deviations` of the rows from their sites' means add how it changes at one site.
    `in_folds` makes the held-out errors sound among few sites, at the cost of some more fits.
    """
    matrix = whitening(kriging, rng, _MOST_CASES)
    inputs, white = matrix @ basis.values, matrix @ (values - values.mean())
    if np.abs(basis.within).max(initial=0) > 1e-6:
        std = np.sqrt(max(kriging.sites.repeat_variance, kriging.covariance.nugget))
        factor = (matrix @ kriging.sites.values).std() / (std or np.inf)
        inputs = np.vstack([inputs, factor * basis.within])
        white = np.append(white, factor * deviations[basis.repeats])
    variance = float(values.var() + np.mean(deviations**2)) or 1.0
    found = basis.regress(inputs, white, variance)
    fitted, cases = inputs @ found.coefficients, matrix.shape[0]

    # With the precision Q, a site's error is (Q r)ᵢ/Qᵢᵢ, and its inputs count as (Q X)ᵢ/Qᵢᵢ.
    back = matrix.T * found.weights[:cases]
    precision = np.maximum(back.multiply(matrix.T).sum(axis=1), 1e-300)
    leverages = np.sum((back @ (inputs[:cases] @ found.root.T)) ** 2, axis=1) / precision
    errors = back @ (white - fitted)[:cases] / precision

    leverages = np.minimum(leverages, 1 - 1e-6)
    held_out = errors / (1 - leverages)
    if in_folds and len(values) <= _FEW_SITES:
        # The leverage allows for fitting the coefficients, but not for choosing their penalties,
        # which among few sites can follow chance. A free offset takes a site out of both.
        for fold in np.array_split(rng.permutation(len(values)), min(_FOLDS, len(values))):
            offsets = np.linalg.qr(matrix[:, fold].toarray())[0]
            offsets = np.pad(offsets, ((0, len(white) - cases), (0, 0)))
            other_inputs, others = (each - offsets @ (offsets.T @ each) for each in (inputs, white))
            left = white - inputs @ basis.regress(other_inputs, others, variance).coefficients
            held_out[fold] = (back @ left[:cases] / precision)[fold]

    # Pratt's measure: how each covariate's part goes with the whole, which the parts add up to.
    own = basis.of_terms(found.coefficients)
    owner = np.array([term.covariate for term in basis.terms])[basis.term_of[: len(own)]]
    importance = np.maximum(np.bincount(owner, own * (fitted @ inputs[:, : len(own)])), 0)
    line = basis.as_linear(found.coefficients, float(values.mean()))
    shares = importance / (white @ white or 1)
    return Additive(line, shares, errors, leverages, held_out)


def fit_error_size(basis: Basis, kriging: Kriging) -> Linear:
    """The log of the size of kriging's errors, less its mean."""
    sites = kriging.sites
    chosen = even_runs(len(sites), _MOST_CASES, 16)
    runs = kriging.krige(Targets.leaving_out(sites, chosen), _NEIGHBORS)
    sizes = np.hstack(
        [np.abs(sites.single[chosen[r.rows]] - r.prediction) / r.standard_error for r in runs]
    )
    logs = np.log(sizes + (_LEAST_ERROR * sizes.mean() or 1))
    found = basis.regress(basis.values[chosen], logs - logs.mean(), _SIZE_VARIANCE)
    return basis.as_linear(found.coefficients, 0.0)


def _contrasts(values: Floats, straight: Bools) -> Floats:
    """The weights of the columns in the principal components of the `straight` ones."""
    variances, directions = np.linalg.eigh(
        values[:, straight].T @ values[:, straight] / len(values)
    )
    kept = variances > 1e-9
    weights = np.zeros((len(straight), kept.sum()))
    weights[straight] = directions[:, kept] / np.sqrt(variances[kept] + _CONTRAST_RIDGE)
    return np.asarray(weights / np.sqrt(np.sum(variances / (variances + _CONTRAST_RIDGE)) or 1))


def _terms(design: Floats, covariate_of_column: Ints) -> list[_Term]:
    terms, most_waves = [], _MOST_WAVES // (covariate_of_column.max() + 1)
    for covariate in np.unique(covariate_of_column).tolist():
        columns = np.flatnonzero(covariate_of_column == covariate).tolist()
        terms.append(_Term(covariate, columns))
        knots = np.unique(np.quantile(design[:, columns[0]], _KNOTS, method="nearest"))
        if len(columns) == 1 and len(knots) > 2 and most_waves:
            # Waves over the knots' ranks, each smaller than the last, to favour smooth curves.
            waves = np.arange(1, len(knots))[:most_waves, None]
            shapes = np.cos(np.pi * waves * np.linspace(0, 1, len(knots))) / waves**2
            terms.append(_Term(covariate, columns, knots, shapes))
    return terms
