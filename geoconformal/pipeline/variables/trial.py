"""Fitting one variable, under each of the transforms that are tried."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from geoconformal.common.arrays import Floats
from geoconformal.common.choices import AUTO
from geoconformal.core.sites import Sites
from geoconformal.methods import intervals
from geoconformal.methods.registry import resolve
from geoconformal.pipeline.response.back_transformed import BackTransformed
from geoconformal.pipeline.response.outliers import EXTREME_OUTLIER, winsorized
from geoconformal.pipeline.response.response import Response
from geoconformal.pipeline.settings import Settings, leaves_model_open, random_streams
from geoconformal.pipeline.trend.effects import Effects
from geoconformal.pipeline.variables.covariates import (
    Design,
    as_for_targets,
    fit_trend,
    with_error_size,
)
from geoconformal.pipeline.variables.rows import Rows, fit_kriging, with_narrow_lines
from geoconformal.pipeline.variables.variable import KrigedVariable

# The level at which transforms are compared, and the fewest sites for that.
LEVEL, _FEWEST_TO_CHOOSE = 0.9, 10
# The least skewness for that: of values on the map alone, and with covariates or axes.
_LEAST_SKEW = 0.6, 0.2
_LEAST_DOUBT, _DOUBT = 0.01, 0.7


class Trial(NamedTuple):
    """A variable that is fitted under one transform. Its predictor is not yet `completed`."""

    response: Response
    variable: KrigedVariable
    all_sites: Sites  # with those that are set aside, and with no outlier clipped

    @classmethod
    def fit(
        cls, settings: Settings, response: Response, rows: Rows, design: Design | None
    ) -> "Trial":
        """Fit to rows whose values are in the data's units."""
        method, predictor_class = resolve(settings.method)
        learns, streams = predictor_class.learns_from_covariates, random_streams(settings)
        rows = rows._replace(values=response.forward(rows.values))
        effects, trend_of_row = Effects(), np.zeros(len(rows.values))
        if design:
            effects, trend_of_row = fit_trend(settings, rows, design, learns, streams.trend)
        all_sites = rows.sites(trend_of_row)
        training = all_sites.take(rows.is_training)
        kriging = fit_kriging(settings, training, streams.covariance, rows.lent)
        if design and learns:
            effects, sizes = with_error_size(effects, rows, design, kriging)
            all_sites = replace(all_sites, error_size=sizes)
            all_sites, trend_of_row = as_for_targets(effects, rows, design, all_sites, trend_of_row)
        sites = all_sites.take(rows.is_kriged)
        if predictor_class.clips_outliers:  # They have some weight in a great many predictions.
            sites = winsorized(sites, EXTREME_OUTLIER)
        if sites.axes and sites.groups and not sites.groups.are_named:
            sites = replace(sites, own_reach=2 * sites.groups.reach, frequencies=rows.frequencies)
        predictor = predictor_class.fit(method, with_narrow_lines(replace(kriging, sites=sites)))
        return cls(response, KrigedVariable(effects, trend_of_row, predictor), all_sites)

    def score(self) -> float:
        """The mean interval score of the held-out sites, in the data's units."""
        assert self.variable.predictor.held_out is not None
        chosen, predictive = self.variable.predictor.held_out
        trend, measured = self.all_sites.trend[chosen], self.all_sites.single[chosen]
        lower, upper = BackTransformed(self.response, predictive, trend).interval(LEVEL)
        values = self.response.back(measured + trend)
        missed_by = intervals.misses(lower, upper, values)
        return float(intervals.interval_scores(upper - lower, missed_by, LEVEL).mean())


def choose_trial(
    settings: Settings, response: Response, rows: Rows, design: Design | None, may_transform: bool
) -> tuple[list[Trial], dict[str | None, float]]:
    """The trials from the best to the worst, and the score of each transform if several ran."""
    others = _other_transforms(settings, response, rows, design) if may_transform else []
    trials = [Trial.fit(settings, each, rows, design) for each in (response, *others)]
    if not others:
        return trials, {}
    scores = {trial.response.transform: trial.score() for trial in trials}
    # A score of skewed values is noisy. The more symmetric values, which dig no false holes beside
    # a peak, win unless another transform is better by more than that noise.
    doubt = 0 if design else _LEAST_DOUBT + _DOUBT / np.sqrt(len(rows.is_kriged))
    skews = {e.response.transform: abs(skewness(e.response.forward(rows.values))) for e in trials}
    costs = {name: np.log(scores[name] or 1) + doubt * np.log1p(skews[name]) for name in scores}
    return sorted(trials, key=lambda trial: costs[trial.response.transform]), scores


def _other_transforms(
    settings: Settings, response: Response, rows: Rows, design: Design | None
) -> list[Response]:
    """The response under each transform to try beside none, if that is left to be chosen."""
    # A covariance, a mean or a regressor that the user gave is in the data's units.
    is_open = settings.transform == AUTO and leaves_model_open(settings) and not settings.split
    if not is_open or not resolve(settings.method)[1].learns_from_covariates:
        return []
    values, total = rows.values, len(rows.is_kriged)
    least_skew = _LEAST_SKEW[bool(design or rows.axes)]
    if total < _FEWEST_TO_CHOOSE or values.min() < 0 or skewness(values) <= least_skew:
        return []
    if len(np.unique(values)) < 3:
        return []
    offset = 0.0 if values.min() > 0 else float(np.quantile(values[values > 0], 0.1))
    others = replace(response, transform="sqrt"), replace(response, transform="log", offset=offset)
    return [each.observed_as(values) for each in others]


def skewness(values: Floats) -> float:
    """The third standardised moment."""
    centred = np.sort(values) - np.median(values)  # Sorted, since sums depend on the order.
    centred -= centred.mean()
    return float(np.mean(centred**3) / (centred.std() ** 3 or 1))
