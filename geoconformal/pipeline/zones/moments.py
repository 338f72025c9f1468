"""The mean, the spread and the skew of the value at each of some targets, in the data's units."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import special

from geoconformal.common.arrays import Floats
from geoconformal.core.sampling import even_runs
from geoconformal.methods.distribution import Distribution
from geoconformal.pipeline.fitted import Fitted
from geoconformal.pipeline.kinds.presence import Bernoulli
from geoconformal.pipeline.kinds.whole_numbers import WholeNumbers
from geoconformal.pipeline.predict import distributions
from geoconformal.pipeline.variables.variable import ModelTargets

LEVEL = 0.9
"""The highest level at which the intervals at points must exist."""

# Moments are sums over the quantiles at these normal scores, on both sides of the middle. Farther
# out a few cases would decide them, but beside a mass at a limit all that varies may lie there.
_SCORES, _SCORES_WITH_MASSES = np.arange(0.15, 2, 0.3), np.arange(0.15, 3, 0.3)
_MOST_LEFT_OUT = 20_000


class Moments(NamedTuple):
    """The moments of the predictive distribution, with an entry for each target."""

    mean: Floats
    std: Floats  # as the calibrated intervals have it; infinite if they are
    lean: Floats  # how far the middle of the interval at `LEVEL` lies above the mean
    distance: Floats  # to the nearest site


def moments_at(fitted: Fitted, targets: ModelTargets) -> Moments:
    """The moments at usable targets in Hilbert order."""
    # A mean of whole numbers is not whole, so their bounds stay unrounded.
    unrounded = tuple(kind for kind in fitted.kinds if not isinstance(kind, WholeNumbers))
    runs = [
        (*_moments(fitted, distribution), distance)
        for _, distribution, distance in distributions(replace(fitted, kinds=unrounded), targets)
    ]
    return Moments(*map(np.concatenate, zip(*runs, strict=True)))


def left_out_bias(fitted: Fitted) -> float:
    """The mean leave-one-out error of the predicted means, in standard deviations.

    Undoing a transform, and clipping outliers, leave a bias that no averaging would remove.
    """
    if _is_linear(fitted) and not fitted.predictor.clips_outliers:
        return 0.0
    data, sites = fitted.observations, fitted.sites
    chosen = even_runs(len(sites), _MOST_LEFT_OUT, 16)
    numbers = np.flatnonzero(fitted.is_kriged)[chosen]
    found = moments_at(fitted, fitted.sites_left_out(numbers))
    censored = np.bincount(fitted.site_of_row, data.sides != 0)[numbers] > 0
    imputed = fitted.response.back(sites.with_trend[chosen])
    errors = np.where(censored, imputed, fitted.site_means[numbers]) - found.mean
    bounded = np.isfinite(found.std)
    return float(errors[bounded].sum() / (found.std[bounded].sum() or np.inf))


def _is_linear(fitted: Fitted) -> bool:
    """Whether the prediction at a point is already its mean."""
    return fitted.response.transform is None and not fitted.masses


def _moments(fitted: Fitted, distribution: Distribution) -> tuple[Floats, Floats, Floats]:
    if isinstance(distribution, Bernoulli):
        chance = distribution.prediction
        std = np.sqrt(chance * (1 - chance))
        return chance, std, 2 * (0.5 - chance) * std
    scores = _SCORES_WITH_MASSES if fitted.masses else _SCORES
    weights = np.exp(-(scores**2) / 2) / (2 * np.exp(-(scores**2) / 2).sum())
    bounds = np.array(distribution.interval(LEVEL))
    bounded = np.isfinite(bounds).all(axis=0)
    table = np.array([distribution.interval(level) for level in 2 * special.ndtr(scores) - 1])
    # With few neighbours the paper's methods have no bounds at higher levels.
    table = np.where(np.isfinite(table), table, bounds)
    table, bounds = (np.where(bounded, each, distribution.prediction) for each in (table, bounds))
    table, bounds = np.clip(table, *fitted.sane_range), np.clip(bounds, *fitted.sane_range)
    mean = weights @ table.sum(axis=1)
    std = np.sqrt(weights @ ((table - mean) ** 2).sum(axis=1) / (2 * weights @ scores**2))
    mean = distribution.prediction if _is_linear(fitted) else mean
    return mean, np.where(bounded, std, np.inf), bounds.mean(axis=0) - mean
