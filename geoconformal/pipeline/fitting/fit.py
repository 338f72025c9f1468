"""Fitting a model to observations: locate, transform, detrend, fit the covariance, calibrate."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from geoconformal.common.arrays import Bools, Floats, Ints
from geoconformal.common.threads import serial_blas
from geoconformal.core.kriging.krige import Kriging
from geoconformal.core.repeats import find_sites
from geoconformal.core.sites import Sites
from geoconformal.geo.observations import Observations
from geoconformal.geo.space import Space
from geoconformal.methods import intervals
from geoconformal.methods.registry import resolve
from geoconformal.pipeline.fitted import Fitted
from geoconformal.pipeline.fitting import diagnostics, grouping
from geoconformal.pipeline.fitting.covariates import Design, fit_trend, with_error_size
from geoconformal.pipeline.fitting.rows import Rows, fit_kriging
from geoconformal.pipeline.response import AUTO, EXTREME_OUTLIER, Response, winsorized
from geoconformal.pipeline.settings import Settings
from geoconformal.pipeline.trend.effects import Effects

# The level at which transforms are compared, the fewest sites for that, and the least skewness.
_LEVEL, _FEWEST_TO_CHOOSE, _LEAST_SKEW = 0.9, 50, 0.25


class _Trial(NamedTuple):
    """All that is fitted under one transform, short of the method's own calibration."""

    response: Response
    effects: Effects
    trend_of_row: Floats
    all_sites: Sites
    kriging: Kriging


def locate(observations: Observations) -> tuple[Space, Floats, Ints]:
    """The space of some observations, the coordinates of their sites, and the site of each row."""
    where = observations.x, observations.y, observations.crs
    space = Space.around(*where)
    return space, *find_sites(space.coords(*where), observations.values)


@serial_blas()
def fit(settings: Settings, observations: Observations) -> Fitted:
    """Fit a model."""
    diagnostics.check_trend(settings, observations)
    grouping.check_method_takes_groups(settings, observations)
    response = Response.of(settings.transform, settings.limits).observed_as(observations.values)
    method, predictor_class = resolve(settings.method)
    split_rng, _, draw_rng, _, method_rng = _random_streams(settings)

    space, site_coords, site_of_row = locate(observations)
    total = site_coords.shape[1]
    diagnostics.check_sites(total, settings.split)
    grouping.check_groups_lie_apart(observations.groups, site_of_row)
    diagnostics.check_repeats(observations, site_of_row)
    is_kriged = split_rng.permutation(total) >= (total // 2 if settings.split else 0)
    is_training = ~is_kriged if settings.split else is_kriged
    predictor_class.check_size(method, int(is_kriged.sum()))

    values, draws = response.forward(observations.values), np.asarray(draw_rng.random(total))
    diagnostics.check_mean(settings, values)
    rows = Rows(site_coords, site_of_row, values, draws, is_training, observations.groups)
    sites = rows.sites(np.zeros(len(values)))
    diagnostics.check_isolated(observations, sites.isolated[site_of_row])
    grouping.check_enough_groups(sites.take(is_kriged))
    if observations.groups is None:
        rows = rows._replace(lines=grouping.lines_to_use(settings, sites))

    responses = [response, *_other_transforms(settings, response, observations, total)]
    trials = [_try(settings, observations, rows, is_kriged, each) for each in responses]
    scores = {t.response.transform: _score(settings, t) for t in trials if len(trials) > 1}
    best = min(trials, key=lambda trial: scores.get(trial.response.transform, 0))
    diagnostics.check_values(best.all_sites, detrended=bool(observations.covariates))
    return Fitted(
        settings=settings,
        observations=observations,
        space=space,
        response=best.response,
        site_coords=site_coords,
        site_of_row=site_of_row,
        is_kriged=is_kriged,
        effects=best.effects,
        trend_of_row=best.trend_of_row,
        predictor=predictor_class.fit(method, best.kriging, method_rng),
        transform_scores=tuple(scores.items()),
    )


def _random_streams(settings: Settings) -> list[np.random.Generator]:
    """One for each stage, so that no stage's draws depend on another's settings."""
    return np.random.default_rng(settings.seed).spawn(5)


def _other_transforms(
    settings: Settings, response: Response, observations: Observations, sites: int
) -> list[Response]:
    """The transforms to try beside none, where that is left to be chosen."""
    # A covariance, a mean or a regressor that the user gave is in the data's units.
    is_open = isinstance(settings.covariance, str) and (settings.mean, settings.trend) == (
        None,
        None,
    )
    learns = resolve(settings.method)[1].learns_from_covariates and observations.covariates
    if settings.transform != AUTO or not is_open or not learns or settings.split:
        return []
    values = np.sort(observations.values)
    centred = values - values.mean()
    skewed = np.mean(centred**3) > _LEAST_SKEW * values.std() ** 3
    if sites < _FEWEST_TO_CHOOSE or values[0] < 0 or not skewed:
        return []
    names = ["sqrt", "log"] if values[0] > 0 else ["sqrt"]
    return [replace(response, transform=each, chosen=True).observed_as(values) for each in names]


def _try(
    settings: Settings, observations: Observations, rows: Rows, is_kriged: Bools, response: Response
) -> _Trial:
    """Fit the covariates' effects and the covariance."""
    predictor_class = resolve(settings.method)[1]
    learns = predictor_class.learns_from_covariates
    _, trend_rng, _, covariance_rng, _ = _random_streams(settings)
    rows = rows._replace(values=response.forward(observations.values))
    design = Design.of(observations) if observations.covariates else None
    effects, trend_of_row = Effects(), np.zeros(len(observations))
    if design:
        effects, trend_of_row = fit_trend(settings, rows, design, learns, trend_rng)
    all_sites = rows.sites(trend_of_row)
    kriging = fit_kriging(settings, all_sites.take(rows.is_training), covariance_rng)
    if design and learns:
        effects, sizes = with_error_size(effects, rows, design, kriging)
        all_sites = replace(all_sites, error_size=sizes)
    sites = all_sites.take(is_kriged)
    if predictor_class.clips_outliers:  # They have some weight in a great many predictions.
        sites = winsorized(sites, EXTREME_OUTLIER)
    return _Trial(response, effects, trend_of_row, all_sites, replace(kriging, sites=sites))


def _score(settings: Settings, trial: _Trial) -> float:
    """The mean interval score of sites that are left out, in the data's units."""
    method, predictor_class = resolve(settings.method)
    chosen, *bounds = predictor_class.left_out_intervals(method, trial.kriging, _LEVEL)
    sites, back = trial.all_sites, trial.response.back
    lower, upper, values = (back(e + sites.trend[chosen]) for e in (*bounds, sites.single[chosen]))
    missed_by = intervals.misses(lower, upper, values)
    return float(intervals.interval_scores(upper - lower, missed_by, _LEVEL).mean())
