"""Fitting a model to observations: locate, transform, detrend, fit the covariance, calibrate."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from geoconformal.common.arrays import Bools, Floats, Ints
from geoconformal.common.threads import serial_blas
from geoconformal.core.covariance.matern import Covariance, Matern
from geoconformal.core.estimation.likelihood import fit_likelihood
from geoconformal.core.estimation.variogram import fit_variogram
from geoconformal.core.kriging.krige import Kriging
from geoconformal.core.repeats import find_sites
from geoconformal.core.sites import Sites
from geoconformal.geo.covariates import design_matrix
from geoconformal.geo.observations import Observations
from geoconformal.geo.space import Space
from geoconformal.methods.registry import resolve
from geoconformal.pipeline import diagnostics
from geoconformal.pipeline.fitted import Fitted
from geoconformal.pipeline.response import EXTREME_OUTLIER, Response, winsorized
from geoconformal.pipeline.settings import Regressor, Settings
from geoconformal.pipeline.trend import (
    Linear,
    enough_for_slopes,
    fit_trend,
    predict_trend,
    refine_slopes,
)


class _Rows(NamedTuple):
    """The transformed values, and the site of each."""

    site_coords: Floats
    site: Ints
    values: Floats
    draws: Floats  # for each site, the random number that picks its single measurement

    def sites(self, trend: Floats) -> Sites:
        return Sites.from_rows(self.site_coords, self.site, self.values - trend, trend, self.draws)


def locate(observations: Observations) -> tuple[Space, Floats, Ints]:
    """The space of some observations, the coordinates of their sites, and the site of each row."""
    where = observations.x, observations.y, observations.crs
    space = Space.around(*where)
    return space, *find_sites(space.coords(*where), observations.values)


@serial_blas()
def fit(settings: Settings, observations: Observations) -> Fitted:
    """Fit a model."""
    diagnostics.check_trend(settings, observations)
    response = Response.of(settings.transform, settings.limits).observed_as(observations.values)
    method, predictor_class = resolve(settings.method)
    # A random stream for each stage, so that no stage's draws depend on another's settings.
    split_rng, trend_rng, draw_rng, covariance_rng, method_rng = np.random.default_rng(
        settings.seed
    ).spawn(5)

    space, site_coords, site_of_row = locate(observations)
    total = site_coords.shape[1]
    diagnostics.check_sites(total, settings.split)
    diagnostics.check_repeats(observations, site_of_row)
    is_kriged = split_rng.permutation(total) >= (total // 2 if settings.split else 0)
    is_training = ~is_kriged if settings.split else is_kriged
    predictor_class.check_size(method, int(is_kriged.sum()))

    values = response.forward(observations.values)
    rows = _Rows(site_coords, site_of_row, values, np.asarray(draw_rng.random(total)))
    trend, trend_of_row = None, np.zeros(len(observations))
    if observations.covariates:
        design = design_matrix(observations.covariates, observations.covariate_values)
        may_bend = predictor_class.bends_trend
        trend, trend_of_row = _fit_trend(settings, rows, design, is_training, may_bend, trend_rng)

    all_sites = rows.sites(trend_of_row)
    diagnostics.check_isolated(observations, all_sites.isolated[site_of_row])
    diagnostics.check_values(all_sites, detrended=trend is not None)
    diagnostics.check_mean(settings, values)

    covariance = _fit_covariance(settings, all_sites.take(is_training), covariance_rng)
    sites = all_sites.take(is_kriged)
    if predictor_class.clips_outliers:  # They have some weight in a great many predictions.
        sites = winsorized(sites, EXTREME_OUTLIER)
    return Fitted(
        settings=settings,
        observations=observations,
        space=space,
        response=response,
        site_coords=site_coords,
        site_of_row=site_of_row,
        is_kriged=is_kriged,
        trend=trend,
        trend_of_row=trend_of_row,
        predictor=predictor_class.fit(
            method, Kriging(sites, covariance, settings.mean), method_rng
        ),
    )


def _fit_trend(
    settings: Settings,
    rows: _Rows,
    design: Floats,
    is_training: Bools,
    may_bend: bool,
    rng: np.random.Generator,
) -> tuple[Regressor, Floats]:
    """The trend, fitted on the training sites, and its value at every row."""
    used, trend = is_training[rows.site], np.zeros(len(design))
    model, trend[used] = fit_trend(
        settings.trend, design[used], rows.values[used], rows.site[used], rng
    )
    if isinstance(model, Linear) and enough_for_slopes(int(is_training.sum()), design.shape[1]):
        residuals = rows.sites(trend).take(is_training)
        if not diagnostics.is_constant(residuals):
            rough = _fit_covariance(settings, residuals, rng)
            model = refine_slopes(
                model, design[used], rows.site[used], winsorized(residuals), rough, may_bend, rng
            )
        return model, predict_trend(model, design)
    if not used.all():
        trend[~used] = predict_trend(model, design[~used])
    return model, trend


def _fit_covariance(settings: Settings, sites: Sites, rng: np.random.Generator) -> Covariance:
    if not isinstance(settings.covariance, str):
        return settings.covariance
    if diagnostics.is_constant(sites):
        size = float(np.abs(sites.with_trend).max()) or 1.0
        return Matern(sites.repeat_variance or (1e-12 * size) ** 2, 0, sites.extent, 0.5)
    estimate = fit_likelihood if settings.covariance == "likelihood" else fit_variogram
    main, *others = estimate(winsorized(sites), rng).parts
    return sum(others, replace(main, nugget=main.nugget + sites.hidden_nugget()))
