"""What is fitted under each transform that is tried: the covariates' effects and the covariance."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from geoconformal.common.arrays import Floats
from geoconformal.common.choices import AUTO
from geoconformal.core.kriging.krige import Kriging
from geoconformal.core.sites import Sites
from geoconformal.methods import intervals
from geoconformal.methods.registry import resolve
from geoconformal.pipeline.fitting.covariates import Design, fit_trend, with_error_size
from geoconformal.pipeline.fitting.rows import Rows, fit_kriging
from geoconformal.pipeline.response.outliers import EXTREME_OUTLIER, winsorized
from geoconformal.pipeline.response.response import Response
from geoconformal.pipeline.settings import Settings, leaves_model_open, random_streams
from geoconformal.pipeline.trend.effects import Effects

# The level at which transforms are compared, the fewest sites for that, and the least skewness.
_LEVEL, _FEWEST_TO_CHOOSE, _LEAST_SKEW = 0.9, 50, 0.25


class Trial(NamedTuple):
    """All that is fitted under one transform, short of the method's own calibration."""

    response: Response
    effects: Effects
    trend_of_row: Floats
    all_sites: Sites
    kriging: Kriging

    @classmethod
    def fit(
        cls, settings: Settings, response: Response, rows: Rows, design: Design | None
    ) -> "Trial":
        """Fit to rows whose values are in the data's units."""
        predictor_class = resolve(settings.method)[1]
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
        return cls(response, effects, trend_of_row, all_sites, replace(kriging, sites=sites))

    def score(self, settings: Settings) -> float:
        """The mean interval score of sites that are left out, in the data's units."""
        method, predictor_class = resolve(settings.method)
        chosen, *bounds = predictor_class.left_out_intervals(method, self.kriging, _LEVEL)
        sites, back = self.all_sites, self.response.back
        lower, upper, values = (
            back(e + sites.trend[chosen]) for e in (*bounds, sites.single[chosen])
        )
        missed_by = intervals.misses(lower, upper, values)
        return float(intervals.interval_scores(upper - lower, missed_by, _LEVEL).mean())


def other_transforms(settings: Settings, response: Response, rows: Rows) -> list[str]:
    """The transforms to try beside none, if that is left to be chosen."""
    # A covariance, a mean or a regressor that the user gave is in the data's units.
    is_open = leaves_model_open(settings)
    learns = resolve(settings.method)[1].learns_from_covariates and not response.is_presence
    if settings.transform != AUTO or not is_open or not learns or settings.split:
        return []
    values = np.sort(rows.values)
    skewed = np.mean((values - values.mean()) ** 3) > _LEAST_SKEW * values.std() ** 3
    if len(rows.is_kriged) < _FEWEST_TO_CHOOSE or values[0] < 0 or not skewed:
        return []
    return ["sqrt", "log"] if values[0] > 0 else ["sqrt"]
