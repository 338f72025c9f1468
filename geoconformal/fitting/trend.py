"""Fitting the covariates' effects, of whichever kind the settings and the method ask for."""

import copy
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from geoconformal.common.arrays import Bools, Floats, Ints
from geoconformal.common.feedback import track
from geoconformal.fitting.additive import Basis, fit_additive, fit_error_size
from geoconformal.fitting.derived import Derived, find_time_terms
from geoconformal.fitting.effects import Effects, Linear, refine_slopes, site_means
from geoconformal.fitting.settings import Settings, is_adaptive, leaves_model_open
from geoconformal.fitting.variables import Rows, fit_kriging
from geoconformal.geo.covariates import Covariate, column_names, covariate_of_column, design_matrix
from geoconformal.kriging.krige import Kriging
from geoconformal.read.observations import Observations
from geoconformal.survey.sampling import assign_folds, even_runs
from geoconformal.survey.sites import Sites

_FOLDS = 10
_PASSES = 2  # of fitting the covariance and then the trend
# With this many sites to a coefficient, least squares shrinks its own residuals by under 3%.
_SITES_PER_COEFFICIENT = 20
_FEWEST_TO_LEARN, _MOST_TO_LEARN = 20, 50_000


class Design(NamedTuple):
    """The covariates of a fit's rows."""

    matrix: Floats
    covariate_of_column: Ints
    names: tuple[str, ...]  # of the columns
    for_trees: Bools  # the columns that were not derived from a time or a depth
    # If the last covariates are kriged at the targets: the values that a target at each row would
    # get, and their standard errors. Each has a row for each such covariate.
    kriged: tuple[Floats, Floats] | None = None

    @classmethod
    def of(cls, covariates: tuple[Covariate, ...], values: Floats) -> "Design":
        """The design of some covariates, with a row of values for each."""
        owner = covariate_of_column(covariates)
        is_given = np.array([not isinstance(each, Derived) for each in covariates])
        return cls(
            design_matrix(covariates, values), owner, column_names(covariates), is_given[owner]
        )

    @property
    def for_targets(self) -> Floats:
        """The matrix with any kriged covariates as a target at each row would get them."""
        if self.kriged is None:
            return self.matrix
        return np.hstack([self.matrix[:, : -len(self.kriged[0])], self.kriged[0].T])

    def basis(self, rows: Rows, sites: Bools) -> Basis:
        """The terms of an additive model at these sites."""
        used = sites[rows.site]
        return Basis(
            self.matrix[used], self.covariate_of_column, np.cumsum(sites)[rows.site[used]] - 1
        )


def derived_covariates(
    settings: Settings, observations: Observations, rows: Rows
) -> tuple[Derived, ...]:
    """The covariates to derive: any cycles in time, and z for the profile that all places share."""
    if not (leaves_model_open(settings) and is_adaptive(settings)):
        return ()
    named, found = [covariate.name for covariate in observations.covariates], []
    for number, column in enumerate(observations.axis_columns):
        if column.axis == "time":
            series = rows.lines.numbers[rows.site] if rows.lines else 0 * rows.site
            step, times = rows.axes[number].step, observations.along[number]
            found += find_time_terms(column, step, times, rows.values, series)
        else:
            found.append(Derived(column.name, axis=number))
    found = [each for each in found if each.name not in named]
    return tuple(found)


class Trend(NamedTuple):
    """A fitted trend, with its values at the rows."""

    effects: Effects
    fitted: Floats  # what is subtracted from the values that are kriged
    held_out: Floats  # what makes a row's error that of a new measurement there
    typical: Floats  # what leaves residuals of their true size, to fit the covariance to
    without: Kriging | None = None  # of the values with no trend, if that was fitted

    @classmethod
    def none(cls, rows: Rows) -> "Trend":
        """No trend at all."""
        zeros = np.zeros(len(rows.values))
        return cls(Effects(), zeros, zeros, zeros)


def fit_trend(
    settings: Settings, rows: Rows, design: Design, learns: bool, rng: np.random.Generator
) -> Trend:
    """The training sites' trend. It is additive if the method `learns` and the user gave none."""
    matrix, training = design.matrix, rows.is_training
    # A regressor may depend on the order of the rows; this order does not.
    order = np.lexsort((rows.values, rows.site))
    is_ours = settings.trend is None
    learns = learns and is_ours
    is_rigid = is_ours and training.sum() >= _SITES_PER_COEFFICIENT * (matrix.shape[1] + 1)

    def regress(sites: Bools) -> Effects:
        used = order[sites[rows.site[order]]]
        if settings.trend is None:
            return Effects(Linear().fit(matrix[used], rows.values[used]))
        model = copy.deepcopy(settings.trend)
        model.fit(pd.DataFrame(matrix[used], columns=design.names), rows.values[used])
        return Effects(model, columns=design.names)

    effects = regress(training)
    trend = effects.at(matrix)[0].copy()
    residuals = rows.sites(trend).take(training)
    is_exact = residuals.is_constant and training.sum() > 2 * (matrix.shape[1] + 1)
    if learns and not is_exact:
        return _learn_trend(settings, rows, design, rng)
    if not is_rigid:
        # A flexible model passes close to the rows that it was fitted on, and those residuals
        # would shrink the intervals. So each row's value comes from a fit without its site.
        folds = np.full(len(training), -1)
        folds[training] = assign_folds(np.arange(training.sum()), _FOLDS, rng)
        for fold in track(range(folds.max() + 1), folds.max() + 1, "fold"):
            tested = folds[rows.site] == fold
            trend[tested] = regress(training & (folds != fold)).at(matrix[tested])[0]
    elif not is_exact:
        assert isinstance(effects.trend, Linear)
        rough = fit_kriging(settings, residuals, rng, rows.reused_kriging)
        used = training[rows.site]
        effects = Effects(refine_slopes(effects.trend, matrix[used], rows.site[used], rough, rng))
        trend = effects.at(matrix)[0]
    return Trend(effects, trend, trend, trend)


def _learn_trend(settings: Settings, rows: Rows, design: Design, rng: np.random.Generator) -> Trend:
    """Fit the covariance and an additive trend in turn, starting from no trend at all."""
    training, sites = rows.is_training, _thinned(rows.is_training)
    basis, trend = design.basis(rows, sites), Trend.none(rows)
    means = site_means(rows.values[:, None], rows.values[:, None], rows.site)[0]
    deviations = (rows.values - means[rows.site])[sites[rows.site]]
    for passes_left in reversed(range(_PASSES)):
        residuals = rows.sites(trend.typical).take(training)
        rough = fit_kriging(settings, residuals, rng, rows.reused_kriging)
        values = means.copy()  # With the outliers among their residuals clipped.
        values[training] += rough.sites.values - residuals.values
        found = fit_additive(
            basis,
            values[sites],
            deviations,
            rough.of_sites(sites[training]),
            rng,
            in_folds=not passes_left,
        )
        # Fitting has shrunk an error by 1 − h, and its variance by as much. The trend at each site
        # is moved so as to undo the first for calibration, and the second for the covariance.
        shifts = np.zeros((2, len(sites)))
        shifts[:, sites] = found.held_out, found.errors / np.sqrt(1 - found.leverages)
        shifts[:, sites] -= found.errors
        fitted = found.line.predict(design.matrix)
        effects = Effects(found.line, tuple(found.importance.tolist()))
        held_out, typical = fitted - shifts[:, rows.site]
        trend = Trend(effects, fitted, held_out, typical, trend.without or rough)
    return trend


def with_error_size(effects: Effects, rows: Rows, design: Design, kriging: Kriging) -> Effects:
    """The effects with a model of the size of the errors added."""
    if len(kriging.sites) < _FEWEST_TO_LEARN or not design.matrix.size:
        return effects
    sites = _thinned(rows.is_training)
    kriging = kriging.of_sites(sites[rows.is_training])
    return effects._replace(error_size=fit_error_size(design.basis(rows, sites), kriging))


def as_for_targets(trend: Trend, rows: Rows, design: Design) -> tuple[Sites, Floats]:
    """The sites, and each row's trend as a target there would get it.

    Neighbours keep their measured covariates and the trend that was fitted to them. A held-out
    site does not, or its error would be smaller than a target's.
    """
    effects, matrix = trend.effects, design.for_targets
    sites, held_out = rows.sites(trend.fitted), trend.held_out
    changes: dict[str, Any] = {}
    if design.kriged is not None:
        held_out = held_out + effects.at(matrix)[0] - effects.at(design.matrix)[0]
        changes["trend_error"] = effects.trend_error(matrix, design.kriged[1])
    if effects.error_size is not None:
        changes["error_size"] = effects.error_size.predict(matrix)
    changes = {
        name: site_means(each[:, None], matrix, rows.site)[0] for name, each in changes.items()
    }
    hidden = rows.sites(held_out)
    changes |= {"single": hidden.single, "trend": hidden.trend, "measured_trend": sites.trend}
    return replace(sites, **changes), held_out


def _thinned(sites: Bools) -> Bools:
    """A subset of the sites whose terms fit in memory, in patches so as to keep near pairs."""
    kept = np.zeros(len(sites), bool)
    kept[np.flatnonzero(sites)[even_runs(int(sites.sum()), _MOST_TO_LEARN, 250)]] = True
    return kept
