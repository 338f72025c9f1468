"""Fitting a model to observations: locate, transform, detrend, fit the covariance, calibrate."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from geoconformal.common.feedback import stages
from geoconformal.common.threads import allowing, serial_blas, thread_count
from geoconformal.geo.observations import Observations
from geoconformal.geo.space import Space
from geoconformal.methods.registry import resolve
from geoconformal.pipeline.fitted import Fitted, trend_inputs
from geoconformal.pipeline.fitting import censoring, diagnostics, grouping
from geoconformal.pipeline.fitting.covariates import Design, takes_z_as_covariate
from geoconformal.pipeline.fitting.locate import locate
from geoconformal.pipeline.fitting.masses import fit_masses
from geoconformal.pipeline.fitting.rows import Rows
from geoconformal.pipeline.fitting.trial import Trial, other_transforms
from geoconformal.pipeline.response.assumptions import with_assumptions
from geoconformal.pipeline.response.response import Response
from geoconformal.pipeline.settings import Settings, random_streams


@serial_blas()
def fit(settings: Settings, observations: Observations) -> Fitted:
    """Fit a model."""
    with allowing(thread_count(settings.threads)), stages(4, "fitting step") as advance:
        return _fit(settings, observations, advance)


def _fit(settings: Settings, observations: Observations, advance: Callable[[], None]) -> Fitted:
    diagnostics.check_trend(settings, observations)
    diagnostics.check_covariance_fits_axes(settings, observations)
    grouping.check_method_takes_groups(settings, observations)
    censoring.check_usable(settings, observations)
    method, predictor_class = resolve(settings.method)
    response = Response.of(settings.transform, settings.limits).observed_as(observations.values)
    if predictor_class.models_limits:
        response = with_assumptions(response, settings.limits, observations)
    diagnostics.check_mean(settings, response.forward(observations.values))

    space, rows = _place(settings, observations)
    z_in_trend = takes_z_as_covariate(settings, observations)
    covariates, values = trend_inputs(
        observations, observations.covariate_values, observations.along, z_in_trend
    )
    design = Design.of(covariates, values) if covariates else None
    if observations.censored is not None:
        values = censoring.impute(settings, response, rows, observations.censored, design)
        rows = rows._replace(values=values)
    advance()
    # Otherwise the covariance stays in the data's units, as users of a plain fit expect.
    may_transform = design is not None or observations.censored is not None or space.axes
    responses = [response] + [
        replace(response, transform=name, chosen=True).observed_as(observations.values)
        for name in (other_transforms(settings, response, rows) if may_transform else [])
    ]
    trials = [Trial.fit(settings, each, rows, design) for each in responses]
    scores = {t.response.transform: t.score(settings) for t in trials if len(trials) > 1}
    best = min(trials, key=lambda trial: scores.get(trial.response.transform, 0))
    diagnostics.check_values(best.all_sites, detrended=design is not None)
    advance()
    predictor = predictor_class.fit(method, best.kriging, random_streams(settings).method)
    advance()
    return Fitted(
        settings=settings,
        observations=observations,
        space=space,
        response=best.response,
        site_coords=rows.site_coords,
        site_of_row=rows.site,
        is_kriged=rows.is_kriged,
        effects=best.effects,
        trend_of_row=best.trend_of_row,
        predictor=predictor,
        masses=fit_masses(settings, best, rows, design) if predictor_class.models_limits else (),
        z_in_trend=z_in_trend,
        transform_scores=tuple(scores.items()),
    )


def _place(settings: Settings, observations: Observations) -> tuple[Space, Rows]:
    """The space, and the rows with their sites and groups. It raises if those cannot be fitted."""
    (method, predictor_class), streams = resolve(settings.method), random_streams(settings)
    space, site_coords, site_of_row, place_of_row, series = locate(observations)
    total = site_coords.shape[1]
    diagnostics.check_sites(total, settings.split)
    grouping.check_groups_lie_apart(observations.groups, place_of_row)
    diagnostics.check_repeats(observations, site_of_row)
    is_kriged = streams.split.permutation(total) >= (total // 2 if settings.split else 0)
    predictor_class.check_size(method, int(is_kriged.sum()))

    draws, values = np.asarray(streams.draws.random(total)), observations.values
    rows = Rows(
        site_coords, site_of_row, values, draws, is_kriged, observations.groups, None, space.axes
    )
    sites = rows.sites(np.zeros(len(values)))
    diagnostics.check_isolated(observations, sites.isolated[site_of_row])
    grouping.check_enough_groups(sites.take(is_kriged))
    if space.axes and predictor_class.uses_groups:
        rows = rows._replace(lines=grouping.series_to_use(sites, series))
    elif observations.groups is None and not space.axes:
        rows = rows._replace(lines=grouping.lines_to_use(settings, sites))
        if predictor_class.uses_groups:
            grouping.check_tracks_were_found(observations, rows.lines)
    return space, rows
