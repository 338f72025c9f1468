"""The part of the values that covariates explain. What is left over is kriged."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from geoconformal.common.arrays import Floats, Ints
from geoconformal.common.feedback import track
from geoconformal.core.covariance.matern import Covariance
from geoconformal.core.estimation.likelihood import whiten
from geoconformal.core.sampling import assign_folds
from geoconformal.core.sites import Sites
from geoconformal.errors import InputError
from geoconformal.pipeline.settings import Regressor

_FOLDS = 10
# With this many sites to a coefficient, least squares shrinks its own residuals by under 3%.
_SITES_PER_COEFFICIENT = 20
# The gain in log likelihood needed for a covariate's two bends. Chance gives it once in 50.
_CLEAR_GAIN = 4.0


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
        return _with_bends(design, self.bends) @ self.slopes + self.intercept


def _with_bends(design: Floats, bends: Sequence[tuple[int, float]]) -> Floats:
    return np.column_stack([design, *(np.maximum(design[:, i] - knot, 0) for i, knot in bends)])


def fit_trend(
    regressor: Regressor | None,
    design: Floats,
    values: Floats,
    sites: Ints,
    rng: np.random.Generator,
) -> tuple[Regressor, Floats]:
    """The fitted trend, and its value at each row as it would be for a new measurement there.

    A flexible model passes close to the rows that it was fitted on, and those residuals would
    shrink the intervals. So each row's value comes from a fit without its site.
    """
    # A regressor may depend on the order of the rows; this order does not.
    order = np.lexsort((values, sites))

    def fit(rows: Ints) -> Regressor:
        model: Regressor = Linear() if regressor is None else copy.deepcopy(regressor)
        model.fit(design[rows], values[rows])
        return model

    whole = fit(order)
    _, site = np.unique(sites, return_inverse=True)
    count = site.max() + 1
    if regressor is None and enough_for_slopes(count, design.shape[1]):
        return whole, predict_trend(whole, design)
    folds = assign_folds(site, _FOLDS, rng)
    trend = np.empty(len(values))
    for fold in track(range(folds.max() + 1), folds.max() + 1, "fold"):
        trend[folds == fold] = predict_trend(
            fit(order[folds[order] != fold]), design[folds == fold]
        )
    return whole, trend


def enough_for_slopes(sites: int, slopes: int) -> bool:
    """Whether a linear trend can be judged on the rows that it was fitted on."""
    return sites >= _SITES_PER_COEFFICIENT * (slopes + 1)


def refine_slopes(
    line: Linear,
    design: Floats,
    site_of_row: Ints,
    residuals: Sites,
    covariance: Covariance,
    may_bend: bool,
    rng: np.random.Generator,
) -> Linear:
    """The trend refitted by generalised least squares.

    Ordinary slopes absorb whatever else varies across the area, which kriging would handle
    better. These follow how the value changes with each covariate between near sites. With
    `may_bend`, a slope changes at the covariate's terciles where the data clearly say so.
    """
    width = design.shape[1]
    curved = [i for i in range(width) if may_bend and len(np.unique(design[:, i])) >= 10]
    bends = [(i, float(knot)) for i in curved for knot in np.quantile(design[:, i], [1 / 3, 2 / 3])]
    order = np.lexsort((*design.T, site_of_row))
    starts = np.cumsum(residuals.counts) - residuals.counts
    means = np.add.reduceat(_with_bends(design[order], bends), starts).T / residuals.counts
    centres, spans = means.mean(axis=1), np.ptp(means, axis=1)
    spans[spans == 0] = np.inf
    columns = np.vstack([(means - centres[:, None]) / spans[:, None], residuals.values])
    white = whiten(residuals.coords, columns, covariance, rng)

    # A rare category may be in none of the cases. One case's worth of ridge then keeps its slope.
    indicator = np.isin(means, (0, 1)).all(axis=1)
    ridges = np.where(indicator, 1, 1e-4) / (covariance.partial_sill + covariance.nugget)

    def solve(used: list[int]) -> tuple[Floats, float]:
        """The change in these slopes, and the log likelihood."""
        ridge = np.diag(ridges[used])
        change = np.linalg.solve(white[used] @ white[used].T + ridge, white[used] @ white[-1])
        left = white[-1] - change @ white[used]
        return change / spans[used], -len(left) / 2 * float(np.log(left @ left + 1e-300))

    used = list(range(width))
    for first in range(width, len(means), 2):
        more = [*used, first, first + 1]
        if (
            enough_for_slopes(len(residuals), len(more))
            and solve(more)[1] - solve(used)[1] > _CLEAR_GAIN
        ):
            used = more
    change = solve(used)[0]
    slopes = change + np.pad(np.asarray(line.slopes), (0, len(used) - width))
    kept = tuple(bends[i - width] for i in used[width:])
    return Linear(line.intercept - float(centres[used] @ change), slopes, kept)


def predict_trend(model: Regressor, design: Floats) -> Floats:
    """The trend at each row of the design matrix."""
    trend = np.asarray(model.predict(design), dtype=np.float64).ravel()
    if len(trend) != len(design) or not np.isfinite(trend).all():
        raise InputError(f"The trend's predict must give one finite number for each row: {model!r}")
    return trend


def describe_trend(model: Regressor | None) -> str:
    """The kind of a trend, for a summary."""
    if isinstance(model, Linear):
        return "piecewise linear" if model.bends else "linear"
    return type(model).__name__
