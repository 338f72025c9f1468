"""The part of the values that covariates explain. What is left over is kriged."""

from __future__ import annotations

import copy
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from geoconformal.core.arrays import Floats, Ints
from geoconformal.core.covariance import Covariance
from geoconformal.core.likelihood import whiten
from geoconformal.core.sites import Sites
from geoconformal.errors import InputError

_FOLDS = 10
# With this many sites to a coefficient, least squares shrinks its own residuals by under 3%.
_SITES_PER_COEFFICIENT = 20


@dataclass
class Linear:
    """A linear trend, shaped like a scikit-learn regressor. `fit` is ordinary least squares."""

    intercept: float = 0.0
    slopes: Floats | None = None

    def fit(self, design: Floats, values: Floats) -> Self:
        centres, spreads = design.mean(axis=0), design.std(axis=0)
        spreads[np.ptp(design, axis=0) == 0] = np.inf
        standard = (design - centres) / spreads
        self.slopes = np.linalg.lstsq(standard, values - values.mean(), rcond=1e-9)[0] / spreads
        self.intercept = float(values.mean() - centres @ self.slopes)
        return self

    def predict(self, design: Floats) -> Floats:
        assert self.slopes is not None
        return design @ self.slopes + self.intercept


def fit_trend(
    regressor: Any, design: Floats, values: Floats, sites: Ints, rng: np.random.Generator
) -> tuple[Any, Floats]:
    """The fitted trend, and its value at each row as it would be for a new measurement there.

    A flexible model passes close to the rows that it was fitted on, and those residuals would
    shrink the intervals. So each row's value comes from a fit without its site.
    """
    # A regressor may depend on the order of the rows; this order does not.
    order = np.lexsort((values, sites))

    def fit(rows: Ints) -> Any:
        model = Linear() if regressor is None else copy.deepcopy(regressor)
        model.fit(design[rows], values[rows])
        return model

    whole = fit(order)
    _, site = np.unique(sites, return_inverse=True)
    count = site.max() + 1
    if regressor is None and enough_for_slopes(count, design):
        return whole, predict_trend(whole, design)
    folds = (rng.permutation(count) % _FOLDS)[site]
    trend = np.empty(len(values))
    for fold in np.unique(folds):
        trend[folds == fold] = predict_trend(
            fit(order[folds[order] != fold]), design[folds == fold]
        )
    return whole, trend


def enough_for_slopes(sites: int, design: Floats) -> bool:
    """Whether a linear trend can be judged on the rows that it was fitted on."""
    return bool(sites >= _SITES_PER_COEFFICIENT * (design.shape[1] + 1))


def refine_slopes(
    line: Linear,
    design: Floats,
    site_of_row: Ints,
    residuals: Sites,
    covariance: Covariance,
    rng: np.random.Generator,
) -> Linear:
    """From ordinary to generalised least squares.

    Ordinary slopes soak up whatever else varies across the area, which kriging would handle
    better. These follow how the value changes with each covariate between near sites.
    """
    order = np.lexsort((*design.T, site_of_row))
    starts = np.cumsum(residuals.counts) - residuals.counts
    means = np.add.reduceat(design[order], starts).T / residuals.counts
    centres, spans = means.mean(axis=1), np.ptp(means, axis=1)
    spans[spans == 0] = np.inf
    columns = np.vstack([(means - centres[:, None]) / spans[:, None], residuals.tamed()])
    white = whiten(residuals.coords, columns, covariance, rng)
    # One case's worth of ridge keeps a slope as it was where the cases say nothing of it.
    ridge = np.eye(len(spans)) / (covariance.partial_sill + covariance.nugget)
    change = np.linalg.solve(white[:-1] @ white[:-1].T + ridge, white[:-1] @ white[-1]) / spans
    return Linear(line.intercept - float(centres @ change), line.slopes + change)


def predict_trend(model: Any, design: Floats) -> Floats:
    """The trend at each row of the design matrix."""
    trend = np.asarray(model.predict(design), dtype=np.float64).ravel()
    if len(trend) != len(design) or not np.isfinite(trend).all():
        raise InputError(f"The trend's predict must give one finite number for each row: {model!r}")
    return trend
