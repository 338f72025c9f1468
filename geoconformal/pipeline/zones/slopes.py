"""The error of a trend's slopes, which is the same all over a zone and does not average away."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from geoconformal.common.arrays import Floats
from geoconformal.core.estimation.likelihood import whiten
from geoconformal.pipeline.fitted import Fitted
from geoconformal.pipeline.settings import random_streams
from geoconformal.pipeline.trend.linear import site_means


class SlopeErrors(NamedTuple):
    """The covariance of the slopes, as generalised least squares has it for a straight trend."""

    centres: Floats  # of the design matrix's columns
    at_sites: Floats  # those columns, less their centres
    covariance: Floats

    @classmethod
    def of(cls, fitted: Fitted) -> SlopeErrors | None:
        """The errors of a model's slopes, or None if it has no trend."""
        if not fitted.covariates:
            return None
        data, kriging = fitted.observations, fitted.predictor.kriging
        kriged, _ = fitted.krige_others(data.x, data.y, data.crs, data.along)
        design, _ = fitted.design(data.covariate_values, data.along, kriged)
        columns = site_means(design, design, fitted.site_of_row)[:, fitted.is_kriged]
        centres, spans = columns.mean(axis=1), np.ptp(columns, axis=1)
        spans[spans == 0] = np.inf
        columns = columns - centres[:, None]
        white = whiten(kriging, columns / spans[:, None], random_streams(fitted.settings).method)
        # The ridge says that no covariate changes the value by much more than the value varies.
        ridge = np.eye(len(spans)) / (9 * kriging.sites.with_trend.var() or 1)
        covariance = np.linalg.inv(white @ white.T + ridge) / np.outer(spans, spans)
        return cls(centres, columns.T, covariance)

    def variances(self, coefficients: Any, design: Floats) -> Floats:
        """The variance that they add to sums with these coefficients: on targets, then on sites."""
        imbalance = coefficients @ np.vstack([design - self.centres, self.at_sites])
        return np.asarray(np.vecdot(imbalance @ self.covariance, imbalance))
