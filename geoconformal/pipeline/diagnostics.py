"""Checks of the data in a fit: errors where it is impossible, and notices where it may mislead."""

import numpy as np
from scipy import stats

from geoconformal.common.arrays import Bools, Floats
from geoconformal.common.feedback import notify
from geoconformal.common.text import counted
from geoconformal.core.sampling import even_sample
from geoconformal.core.sites import Sites
from geoconformal.errors import InputError
from geoconformal.geo.observations import Observations
from geoconformal.methods.sizes import scores_needed
from geoconformal.pipeline.response import winsorized
from geoconformal.pipeline.settings import Settings

_FEWEST_SITES = 3


def check_trend(settings: Settings, observations: Observations) -> None:
    """Raise if the trend, the mean and the covariates do not go together."""
    if settings.trend is not None and not observations.covariates:
        raise InputError(
            "trend needs covariates to learn from. Name them in fit(..., covariates=[...]); "
            "columns of coordinates will do."
        )
    if settings.mean and observations.covariates:
        raise InputError(
            f"With covariates the trend carries the mean, so mean={settings.mean:g} would be added "
            "twice. Use mean=0 for simple kriging of the residuals, or mean=None."
        )


def check_sites(sites: int, rows: int, split: bool) -> None:
    """Raise if there are too few sites, and say if rows share them."""
    factor = 2 if split else 1
    if sites < factor * _FEWEST_SITES:
        raise InputError(
            f"Fitting needs at least {factor * _FEWEST_SITES} observations at distinct sites, "
            f"and a 90% interval needs {factor * scores_needed(0.9)}. "
            f"The data have {counted(sites, 'site')}."
        )
    if rows > sites:
        notify(
            "repeated-sites",
            f"Found {counted(rows - sites, 'row')} at or very near the site of another. They count "
            f"as repeated measurements: {rows:,} at {sites:,} sites.",
        )


def check_isolated(observations: Observations, isolated: Bools) -> None:
    """Say if some rows lie very far from the others."""
    if isolated.any():
        first = np.argmax(isolated)
        notify(
            "isolated-rows",
            f"Found {counted(int(isolated.sum()), 'row')} very far from the others, the first at "
            f"({observations.x[first]:.10g}, {observations.y[first]:.10g}). If that is a mistake, "
            "such as a code for nodata or x and y swapped, mend it or drop the row.",
        )


def check_values(sites: Sites, detrended: bool) -> None:
    """Say if the values will make a poor map."""
    if is_constant(sites):
        cause = (
            "The covariates explain the values exactly" if detrended else "The values are constant"
        )
        notify(
            "constant-values",
            f"{cause}, so the intervals have next to no width. Is it the right column?",
        )
        return
    if outliers := int(np.sum(winsorized(sites).values != sites.values)):
        notify(
            "outliers",
            f"Found {counted(outliers, 'outlier')} far beyond the other values, which may distort "
            "the map nearby. Check for mistakes, or for skewed data set a transform.",
        )
    if not detrended and len(sites) >= 10 and not _is_autocorrelated(sites):
        notify(
            "pure-noise",
            "Near values are no more alike than distant ones: the data look like pure noise at "
            "this spacing, and the map will be nearly flat. Covariates may help.",
        )


def check_mean(settings: Settings, transformed: Floats) -> None:
    """Say if a given mean seems to be that of the values before their transform."""
    if settings.transform and settings.mean and settings.mean > transformed.max():
        notify(
            "mean-not-transformed",
            f"mean={settings.mean:g} is above every value after the {settings.transform} "
            "transform. Give the mean of the transformed values.",
        )


def is_constant(sites: Sites) -> bool:
    """Whether the values differ by no more than rounding."""
    return bool(np.ptp(sites.values) <= 1e-14 * np.abs(sites.with_trend).max())


def _is_autocorrelated(sites: Sites) -> bool:
    """Whether values agree in rank with their neighbours' more than chance would have it."""
    chosen = even_sample(len(sites), 5000)
    near = sites.index.nearest(sites.coords[:, chosen], min(7, len(sites) // 3))[0]
    ranks = stats.rankdata(sites.values[near]).reshape(near.shape) - (near.size + 1) / 2
    own, others = ranks[:, 0], ranks[:, 1:].mean(axis=1)
    # Mutual neighbours count twice, which about doubles the variance.
    return bool(
        own @ others >= 2 * np.sqrt(2 * np.sum((own * others) ** 2)) * min(1, len(own) / 50)
    )
