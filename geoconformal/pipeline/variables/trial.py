"""Fitting one variable, under each of the transforms that are tried."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from geoconformal.common.choices import AUTO
from geoconformal.core.sites import Sites
from geoconformal.methods import intervals
from geoconformal.methods.registry import resolve
from geoconformal.pipeline.response.back_transformed import BackTransformed
from geoconformal.pipeline.response.outliers import EXTREME_OUTLIER, winsorized
from geoconformal.pipeline.response.response import Response
from geoconformal.pipeline.settings import Settings, leaves_model_open, random_streams
from geoconformal.pipeline.trend.effects import Effects
from geoconformal.pipeline.variables.covariates import Design, fit_trend, with_error_size
from geoconformal.pipeline.variables.rows import Rows, fit_kriging
from geoconformal.pipeline.variables.variable import KrigedVariable

# The level at which transforms are compared, the fewest sites for that, and the least skewness.
_LEVEL, _FEWEST_TO_CHOOSE, _LEAST_SKEW = 0.9, 50, 0.25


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
        kriging = fit_kriging(settings, all_sites.take(rows.is_training), streams.covariance)
        if design and learns:
            effects, sizes = with_error_size(effects, rows, design, kriging)
            all_sites = replace(all_sites, error_size=sizes)
        sites = all_sites.take(rows.is_kriged)
        if predictor_class.clips_outliers:  # They have some weight in a great many predictions.
            sites = winsorized(sites, EXTREME_OUTLIER)
        predictor = predictor_class.fit(method, replace(kriging, sites=sites))
        return cls(response, KrigedVariable(effects, trend_of_row, predictor), all_sites)

    def score(self) -> float:
        """The mean interval score of the held-out sites, in the data's units."""
        assert self.variable.predictor.held_out is not None
        chosen, predictive = self.variable.predictor.held_out
        trend, measured = self.all_sites.trend[chosen], self.all_sites.single[chosen]
        lower, upper = BackTransformed(self.response, predictive, trend).interval(_LEVEL)
        values = self.response.back(measured + trend)
        missed_by = intervals.misses(lower, upper, values)
        return float(intervals.interval_scores(upper - lower, missed_by, _LEVEL).mean())


def other_transforms(settings: Settings, rows: Rows) -> list[str]:
    """The transforms to try beside none, if that is left to be chosen."""
    # A covariance, a mean or a regressor that the user gave is in the data's units.
    is_open = leaves_model_open(settings)
    learns = resolve(settings.method)[1].learns_from_covariates
    if settings.transform != AUTO or not is_open or not learns or settings.split:
        return []
    values = np.sort(rows.values)
    skewed = np.mean((values - values.mean()) ** 3) > _LEAST_SKEW * values.std() ** 3
    if len(rows.is_kriged) < _FEWEST_TO_CHOOSE or values[0] < 0 or not skewed:
        return []
    return ["sqrt", "log"] if values[0] > 0 else ["sqrt"]
