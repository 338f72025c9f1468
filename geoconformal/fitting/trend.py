"""Fitting the covariates' effects, of whichever kind the settings and the method ask for."""

import copy
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from geoconformal.common.arrays import Bools, Floats, Ints
from geoconformal.common.feedback import track
from geoconformal.fitting.additive import Basis, fit_additive, fit_error_size
from geoconformal.fitting.derived import Derived, find_time_terms
from geoconformal.fitting.effects import Effects, Linear, Regressor, refine_slopes, site_means
from geoconformal.fitting.settings import Settings, is_adaptive, leaves_model_open
from geoconformal.fitting.variables import Rows, fit_kriging
from geoconformal.geo.covariates import Covariate, covariate_of_column, design_matrix
from geoconformal.kriging.krige import Kriging
from geoconformal.read.observations import Observations
from geoconformal.survey.sampling import assign_folds, even_runs
from geoconformal.survey.sites import Sites

_FOLDS = 10
# With this many sites to a coefficient, least squares shrinks its own residuals by under 3%.
_SITES_PER_COEFFICIENT = 20
_FEWEST_TO_LEARN, _MOST_TO_LEARN = 20, 50_000


class Design(NamedTuple):
    """The covariates of a fit's rows."""

    matrix: Floats
    covariate_of_column: Ints
    # If the last covariates are kriged at the targets: the values that a target at each row would
    # get, and their standard errors. Each has a row for each such covariate.
    kriged: tuple[Floats, Floats] | None = None

    @classmethod
    def of(cls, covariates: tuple[Covariate, ...], values: Floats) -> "Design":
        """The design of some covariates, with a row of values for each."""
        return cls(design_matrix(covariates, values), covariate_of_column(covariates))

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


def fit_trend(
    settings: Settings, rows: Rows, design: Design, learns: bool, rng: np.random.Generator
) -> tuple[Effects, Floats]:
    """The trend of the training sites, and its value at each row as for a new measurement there.

    If the method `learns`, and the user gave no regressor, the trend is additive.
    """
    matrix, training = design.matrix, rows.is_training
    # A regressor may depend on the order of the rows; this order does not.
    order = np.lexsort((rows.values, rows.site))

    is_ours = settings.trend is None
    learns = learns and is_ours and training.sum() >= _FEWEST_TO_LEARN and matrix.size > 0
    # Least squares would take each group's own error for the effect of a covariate that is constant
    # in it. Such covariates wait until the covariance can tell the two apart.
    start = matrix * _varies_within_groups(matrix, rows) if learns else matrix

    def regress(sites: Bools) -> Effects:
        model: Regressor = Linear() if settings.trend is None else copy.deepcopy(settings.trend)
        used = order[sites[rows.site[order]]]
        model.fit(start[used], rows.values[used])
        return Effects(model)

    plenty = training.sum() >= _SITES_PER_COEFFICIENT * (matrix.shape[1] + 1)
    effects, trend = _held_out(regress, rows, matrix, plenty and is_ours, rng)
    # With many covariates for the sites, least squares can add more noise than it explains.
    used = training[rows.site]
    left, whole = (each[order[used[order]]].var() for each in (rows.values - trend, rows.values))
    harms = learns and left > whole
    residuals = rows.sites(0 * trend if harms else trend).take(training)
    if not (is_ours and (plenty or learns)) or residuals.is_constant:
        return effects, trend

    rough = fit_kriging(settings, residuals, rng, rows.reused_kriging)
    if not learns:
        assert isinstance(effects.trend, Linear)
        effects = Effects(refine_slopes(effects.trend, matrix[used], rows.site[used], rough, rng))
        return effects, effects.at(matrix)[0]
    # The sites' own values, with the outliers among their residuals clipped.
    values = site_means(rows.values[:, None], rows.values[:, None], rows.site)[0]
    deviations = rows.values - values[rows.site]
    values[training] += rough.sites.values - residuals.values

    def learn(sites: Bools) -> Effects:
        sites = _thinned(sites)
        kriging = rough.of_sites(sites[training])
        return Effects(
            *fit_additive(
                design.basis(rows, sites), values[sites], deviations[sites[rows.site]], kriging, rng
            )
        )

    return _held_out(learn, rows, matrix, plenty, rng)


def with_error_size(
    effects: Effects, rows: Rows, design: Design, kriging: Kriging
) -> tuple[Effects, Floats | None]:
    """The effects with a model of the size of the errors added, and that size at every site."""
    if len(kriging.sites) < _FEWEST_TO_LEARN or not design.matrix.size:
        return effects, None
    sites = _thinned(rows.is_training)
    kriging = kriging.of_sites(sites[rows.is_training])
    if (model := fit_error_size(design.basis(rows, sites), kriging)) is None:
        return effects, None
    sizes = site_means(model.predict(design.matrix)[:, None], design.matrix, rows.site)[0]
    return effects._replace(error_size=model), sizes


def as_for_targets(
    effects: Effects, rows: Rows, design: Design, sites: Sites, trend: Floats
) -> tuple[Sites, Floats]:
    """The sites and each row's trend, with any kriged covariates as a target there would get them.

    Neighbours keep their measured covariates. A held-out site does not, or its error would be
    far smaller than a target's.
    """
    if design.kriged is None:
        return sites, trend
    (values, errors), matrix = design.kriged, design.matrix.copy()
    matrix[:, -len(values) :] = values.T
    own, sizes = effects.at(matrix)
    trend = trend + own - effects.at(design.matrix)[0]
    columns = np.column_stack([sizes, effects.trend_error(matrix, errors)])
    (sizes, error), hidden = site_means(columns, matrix, rows.site), rows.sites(trend)
    changes = {"error_size": sizes, "trend_error": error, "measured_trend": sites.trend}
    return replace(sites, single=hidden.single, trend=hidden.trend, **changes), trend


def _thinned(sites: Bools) -> Bools:
    """A subset of the sites whose terms fit in memory, in patches so as to keep near pairs."""
    kept = np.zeros(len(sites), bool)
    kept[np.flatnonzero(sites)[even_runs(int(sites.sum()), _MOST_TO_LEARN, 250)]] = True
    return kept


def _varies_within_groups(design: Floats, rows: Rows) -> Bools:
    """Which columns have over a tenth of their variance within groups; all, if there are none."""
    groups = rows.groups if rows.lines is None else rows.lines.numbers[rows.site]
    if groups is None:
        return np.ones(design.shape[1], bool)
    group = np.unique(groups, return_inverse=True)[1]
    within = design - site_means(design, design, group).T[group]
    return np.asarray(within.var(axis=0) > 0.1 * design.var(axis=0))


def _held_out(
    fit: Callable[[Bools], Effects],
    rows: Rows,
    design: Floats,
    is_rigid: bool,
    rng: np.random.Generator,
) -> tuple[Effects, Floats]:
    """The fit to all the training sites, and its trend at each row.

    A flexible model passes close to the rows that it was fitted on, and those residuals would
    shrink the intervals. So unless it is rigid, each row's value comes from a fit without its site.
    """
    whole = fit(rows.is_training)
    trend = whole.at(design)[0].copy()
    if not is_rigid:
        folds = np.full(len(rows.is_training), -1)
        folds[rows.is_training] = assign_folds(np.arange(rows.is_training.sum()), _FOLDS, rng)
        for fold in track(range(folds.max() + 1), folds.max() + 1, "fold"):
            tested = folds[rows.site] == fold
            trend[tested] = fit(rows.is_training & (folds != fold)).at(design[tested])[0]
    return whole, trend
