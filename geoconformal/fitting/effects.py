"""What a model learned from its covariates: a trend, and the size of its errors."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol, Self, runtime_checkable

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from geoconformal.common.arrays import Floats, Ints
from geoconformal.geo.covariates import checked_prediction
from geoconformal.kriging.estimation import whitening
from geoconformal.kriging.krige import Kriging


@dataclass
class Linear:
    """A linear trend, shaped like a scikit-learn regressor. `fit` is ordinary least squares."""

    intercept: float = 0.0
    slopes: Floats | None = None  # of the columns, then of the bends
    bends: tuple[tuple[int, float], ...] = ()  # a column, and the value at which its slope changes

    def fit(self, design: Floats, values: Floats) -> Self:
        centres, stds = design.mean(axis=0), design.std(axis=0)
        stds[np.ptp(design, axis=0) == 0] = np.inf
        standard = (design - centres) / stds
        self.slopes = np.linalg.lstsq(standard, values - values.mean(), rcond=1e-9)[0] / stds
        self.intercept = float(values.mean() - centres @ self.slopes)
        return self

    def predict(self, design: Floats) -> Floats:
        assert self.slopes is not None
        width = design.shape[1]
        trend = design @ self.slopes[:width] + self.intercept
        for (column, knot), change in zip(self.bends, self.slopes[width:], strict=True):
            trend += change * np.maximum(design[:, column] - knot, 0)
        return np.asarray(trend)


def site_means(columns: Floats, keys: Floats, site_of_row: Ints) -> Floats:
    """Each column's mean at each site, as a row. The `keys` fix the order of the sums."""
    order, counts = np.lexsort((*keys.T, site_of_row)), np.unique_counts(site_of_row).counts
    return np.asarray(np.add.reduceat(columns[order], np.cumsum(counts) - counts).T / counts)


def refine_slopes(
    line: Linear,
    design: Floats,
    site_of_row: Ints,
    kriging: Kriging,
    rng: np.random.Generator,
) -> Linear:
    """The trend refitted by generalised least squares.

    Ordinary slopes absorb whatever else varies across the area, which kriging would handle
    better. These follow how the value changes with each covariate between near sites.
    """
    residuals, covariance = kriging.sites, kriging.covariance
    means = site_means(design, design, site_of_row)
    centres, spans = means.mean(axis=1), np.ptp(means, axis=1)
    spans[spans == 0] = np.inf
    columns = np.vstack([(means - centres[:, None]) / spans[:, None], residuals.values])
    white = (whitening(kriging, rng) @ columns.T).T

    # A rare category may be in none of the cases. One case's worth of ridge then keeps its slope.
    indicator = np.isin(means, (0, 1)).all(axis=1)
    ridges = np.where(indicator, 1, 1e-4) / (covariance.partial_sill + covariance.nugget)
    change = np.linalg.solve(white[:-1] @ white[:-1].T + np.diag(ridges), white[:-1] @ white[-1])
    change /= spans
    return Linear(line.intercept - float(centres @ change), np.asarray(line.slopes) + change)


@runtime_checkable
class Regressor(Protocol):
    """A model of the trend, in the style of scikit-learn."""

    def fit(self, design: Floats, values: Floats, /) -> object:
        """Learn the values from the rows of a design matrix."""

    def predict(self, design: Floats, /) -> ArrayLike:
        """A value for each row."""


class Effects(NamedTuple):
    """The covariates' effects on a value and on the size of its error."""

    trend: Regressor | None = None
    importance: tuple[float, ...] = ()  # of each covariate beside the others, if known
    error_size: Linear | None = None  # on a log scale, and 0 on average
    columns: tuple[str, ...] = ()  # by which a user's regressor knows the design matrix
    gain: float | None = None  # the share by which all the covariates lower the held-out error

    def at(self, design: Floats) -> tuple[Floats, Floats]:
        """The trend and the error size at each row of a design matrix."""
        none = np.zeros(len(design))
        trend = none if self.trend is None else self._trend_at(design)
        return trend, none if self.error_size is None else self.error_size.predict(design)

    def trend_error(self, design: Floats, errors: Floats) -> Floats:
        """The trend's standard error, if the last columns of the design have these: a row each."""
        variance = np.zeros(len(design))
        for column, error in enumerate(errors, -len(errors)) if self.trend else ():
            shift = np.outer(error, np.arange(-design.shape[1], 0) == column)
            low, high = (self._trend_at(design + sign * shift) for sign in (-1, 1))
            variance += ((high - low) / 2) ** 2
        return np.sqrt(variance)

    def _trend_at(self, design: Floats) -> Floats:
        assert self.trend is not None
        table = pd.DataFrame(design, columns=self.columns) if self.columns else design
        return checked_prediction(self.trend, table, "trend")


class SlopeErrors(NamedTuple):
    """The covariance of the slopes, as generalised least squares has it for a straight trend."""

    centres: Floats  # of the design matrix's columns
    at_sites: Floats  # those columns, less their centres
    covariance: Floats

    @classmethod
    def of(cls, columns: Floats, kriging: Kriging, rng: np.random.Generator) -> SlopeErrors:
        """The errors of the slopes on these columns, each a row of values at the sites."""
        centres, spans = columns.mean(axis=1), np.ptp(columns, axis=1)
        spans[spans == 0] = np.inf
        columns = columns - centres[:, None]
        white = (whitening(kriging, rng) @ (columns.T / spans)).T
        # The ridge says that no covariate changes the value by much more than the value varies.
        ridge = np.eye(len(spans)) / (9 * kriging.sites.with_trend.var() or 1)
        covariance = np.linalg.inv(white @ white.T + ridge) / np.outer(spans, spans)
        return cls(centres, columns.T, covariance)

    def variances(self, coefficients: Any, design: Floats) -> Floats:
        """The variance that they add to sums with these coefficients: on targets, then on sites."""
        imbalance = coefficients @ np.vstack([design - self.centres, self.at_sites])
        return np.asarray(np.vecdot(imbalance @ self.covariance, imbalance))
