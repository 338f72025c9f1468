"""Everything that fitting learned. It never changes, so threads and processes can share it."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from geoconformal.core.arrays import Bools, Floats, Ints
from geoconformal.core.kriging import Kriging
from geoconformal.engine.scale import Scale
from geoconformal.engine.settings import Settings
from geoconformal.engine.trend import Linear, predict_trend
from geoconformal.errors import counted
from geoconformal.gis.covariates import design_matrix
from geoconformal.gis.frame import Frame
from geoconformal.gis.observations import Observations
from geoconformal.methods.base import Predictor
from geoconformal.text import short


@dataclass(frozen=True, eq=False)
class Fitted:
    """A place is a site, or with `split`, one that fitted the parameters and was set aside."""

    settings: Settings
    observations: Observations
    frame: Frame
    places: Floats
    place_of_row: Ints
    is_site: Bools
    trend: Any
    trend_of_row: Floats  # as it would be for a new measurement there
    kriging: Kriging
    predictor: Predictor
    notes: tuple[str, ...]

    @cached_property
    def scale(self) -> Scale:
        return Scale.of(self.settings.transform, self.settings.limits)

    @cached_property
    def site_of_place(self) -> Ints:
        """−1 for a place that was set aside."""
        return np.where(self.is_site, np.cumsum(self.is_site) - 1, -1)

    @cached_property
    def place_values(self) -> Floats:
        """The mean of what was observed at each place, in the data's units."""
        sums = np.bincount(self.place_of_row, self.observations.values)
        return sums / np.bincount(self.place_of_row)

    @cached_property
    def slack(self) -> float:
        """What bounds are widened by, so that rounding cannot exclude a value on the bound itself.

        Where every neighbour is zero, an interval has no width and must still hold zero.
        """
        values = self.scale.forward(self.observations.values)
        return float(1e-12 * np.ptp(values) + 2e-15 * np.abs(values).max())

    @cached_property
    def non_negative(self) -> bool:
        """Whether a lower bound below zero deserves a warning."""
        return bool(self.observations.values.min() >= 0 and self.scale.low == -np.inf)

    @cached_property
    def usual_trend(self) -> tuple[float, float]:
        """The range of the observations' trend, and twice that of their values on either side."""
        margin = 2 * float(np.ptp(self.kriging.sites.totals)) + self.slack
        return self.trend_of_row.min() - margin, self.trend_of_row.max() + margin

    def trend_at(self, covariate_values: Floats) -> Floats:
        """The trend where the covariates have these values; NaN where one is missing."""
        known = ~np.isnan(covariate_values).any(axis=0)
        trend = np.where(known, 0.0, np.nan)
        if self.trend is not None and known.any():
            design = design_matrix(self.observations.covariates, covariate_values[:, known])
            trend[known] = predict_trend(self.trend, design)
        return trend

    def summary(self) -> dict[str, str]:
        """What was used and chosen, by topic."""
        settings, observations, sites = self.settings, self.observations, self.kriging.sites
        values = observations.values
        aside = len(self.is_site) - len(sites)
        source = f"by {settings.covariance}" if isinstance(settings.covariance, str) else "given"
        kind = type(self.trend).__name__
        if isinstance(self.trend, Linear):
            kind = "piecewise linear" if self.trend.bends else "linear"
        names = ", ".join(str(covariate.name) for covariate in observations.covariates)
        topics = {
            "value": f"{observations.name}, from {values.min():.6g} to {values.max():.6g}",
            "data": f"{counted(len(values), 'observation')} at {len(self.is_site):,} sites",
            "split": aside and f"{aside:,} sites fitted the parameters and were set aside",
            "space": self.frame.describe(),
            "method": self.predictor.describe(),
            "covariance": f"{self.kriging.covariance}, {source}",
            "mean": "estimated" if settings.mean is None else f"{settings.mean:g}, given",
            "trend": names and f"{kind} in {names}",
            "transform": settings.transform,
            "limits": settings.limits is not None and f"{self.scale.low:g} to {self.scale.high:g}",
            "supported": f"up to {short(self.predictor.reach)} from the nearest observation",
        }
        return {topic: text for topic, text in topics.items() if isinstance(text, str) and text}
