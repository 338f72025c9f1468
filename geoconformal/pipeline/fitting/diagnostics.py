"""Checks of the data in a fit: errors where it is impossible, and notices where it may mislead."""

import re
from typing import Any

import numpy as np
import pandas as pd

from geoconformal.common.arrays import Bools, Floats, Ints
from geoconformal.common.feedback import notify
from geoconformal.common.text import counted
from geoconformal.core.sampling import even_runs
from geoconformal.core.sites import Sites
from geoconformal.errors import InputError
from geoconformal.geo.observations import Observations
from geoconformal.io.read.table.selection import format_entry
from geoconformal.methods.sizes import scores_needed
from geoconformal.notices import Option
from geoconformal.pipeline.response.outliers import winsorized
from geoconformal.pipeline.response.response import TRANSFORMS
from geoconformal.pipeline.settings import Settings

_FEWEST_SITES = 3
_AXIS_NAMES = {
    "time": re.compile(r"dat[eu]|time|year|month|day", re.IGNORECASE),
    "z": re.compile(r"depth|^(z|top|from)$", re.IGNORECASE),
}


def check_trend(settings: Settings, observations: Observations) -> None:
    """Raise if the trend, the mean and the covariates do not go together."""
    if settings.trend is not None and not (observations.covariates or observations.others):
        raise InputError(
            "trend needs covariates to learn from. Name them in fit(..., covariates=[...]); "
            "columns of coordinates will do."
        )
    if settings.mean and observations.covariates:
        raise InputError(
            f"With covariates the trend carries the mean, so mean={settings.mean:g} would be added "
            "twice. Use mean=0 for simple kriging of the residuals, or mean=None."
        )


def check_covariance_fits_axes(settings: Settings, observations: Observations) -> None:
    """Raise if the covariance cannot be fitted with a time or a depth."""
    if observations.axis_columns and settings.covariance == "variogram":
        raise InputError(
            Option("covariance", "variogram"),
            " is fitted on the map alone, and cannot combine with ",
            Option(observations.axis_columns[0].axis),
            ". Use ",
            Option("covariance", "likelihood"),
            ".",
        )


def check_sites(sites: int, split: bool) -> None:
    """Raise if there are too few sites."""
    factor = 2 if split else 1
    if sites < factor * _FEWEST_SITES:
        raise InputError(
            f"Fitting needs at least {factor * _FEWEST_SITES} observations at distinct sites, "
            f"and a 90% interval needs {factor * scores_needed(0.9)}. "
            f"The data have {counted(sites, 'site')}."
        )


def check_repeats(observations: Observations, site_of_row: Ints) -> None:
    """Say if rows share a site, and which columns may show that they are not of the same thing."""
    rows, sites = len(observations), int(site_of_row.max()) + 1
    if rows == sites:
        return
    advice: list[str | Option] = []
    if apart := _columns_that_tell_apart(observations, site_of_row):
        listed = ", and by ".join(
            f"{name!r} ({', '.join(entries[:3])}{', ...' * (len(entries) > 3)})"
            for name, entries in apart.items()
        )
        advice = [
            f" They differ by {listed}, and are averaged all the same. To keep one kind, use ",
            Option("where", {name: entries[0] for name, entries in apart.items()}),
            ".",
        ]
        for axis, pattern in _AXIS_NAMES.items():
            for name in [each for each in apart if pattern.search(str(each))][:1]:
                advice += [" To krige along it instead, use ", Option(axis, name), "."]
    finding = (
        f"Found {counted(rows - sites, 'row')} at or very near the site of another. They count "
        f"as repeated measurements: {rows:,} at {sites:,} sites."
    )
    notify("repeated-sites", finding, *advice, public=finding if advice else None)


def _columns_that_tell_apart(observations: Observations, site_of_row: Ints) -> dict[Any, list[str]]:
    """The columns that best distinguish the rows at a site, each with its commonest entries."""
    shared = np.flatnonzero(np.bincount(site_of_row)[site_of_row] > 1)
    shared = shared[np.argsort(site_of_row[shared], kind="stable")][:50_000]
    used = {
        observations.name,
        *observations.columns,
        *(each.name for each in observations.covariates),
        *(each.name for each in observations.axis_columns),
    }
    table, codes = observations.table.iloc[shared], {}
    for name, column in table.items():
        if name not in used and pd.api.types.is_hashable(column.iloc[0]):
            numbers, entries = pd.factorize(
                column.astype(str) if column.dtype == object else column
            )
            # An ID or another measurement differs in nearly every row, and so explains nothing.
            if 1 < len(entries) <= len(shared) / 2 or (
                len(entries) > 1 and any(each.search(str(name)) for each in _AXIS_NAMES.values())
            ):
                codes[name] = numbers + 1, entries
    found: dict[Any, list[str]] = {}
    group = np.unique(site_of_row[shared], return_inverse=True)[1]
    while codes and len(found) < 3:
        split = {
            name: np.unique(group * (numbers.max() + 1) + numbers, return_inverse=True)[1]
            for name, (numbers, _) in codes.items()
        }
        name = max(codes, key=lambda name: (split[name].max(), -len(codes[name][1])))
        if split[name].max() - group.max() < max(len(shared) / 10, 1):
            break
        (numbers, entries), group = codes.pop(name), split[name]
        commonest = np.argsort(-np.bincount(numbers)[1:], kind="stable")
        found[name] = [format_entry(entries[i]) for i in commonest[:4]]
    return found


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
    if sites.is_constant:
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
            "the map nearby. Check for mistakes, or for skewed data set a transform, as with ",
            Option("transform", "log"),
            ".",
        )
    if not detrended and len(sites) >= 10 and not _is_autocorrelated(sites):
        notify(
            "pure-noise",
            "Near values are no more alike than distant ones: the data look like pure noise at "
            "this spacing, and the map will be nearly flat. Covariates may help.",
        )


def check_mean(settings: Settings, transformed: Floats) -> None:
    """Say if a given mean seems to be that of the values before their transform."""
    if settings.transform in TRANSFORMS and settings.mean and settings.mean > transformed.max():
        notify(
            "mean-not-transformed",
            f"mean={settings.mean:g} is above every value after the {settings.transform} "
            "transform. Give the mean of the transformed values.",
        )


def _is_autocorrelated(sites: Sites) -> bool:
    """Whether values agree in rank with their neighbours' more than chance would have it."""
    chosen = even_runs(len(sites), 5000, 50)
    near = sites.index.nearest(sites.coords[:, chosen], min(7, len(sites) // 3))[0]
    values = sites.values[near]
    ordered = np.sort(values, axis=None)
    # Centred ranks. Importing scipy.stats for them would take longer than a small fit.
    ranks = (ordered.searchsorted(values) + ordered.searchsorted(values, "right") - near.size) / 2
    own, others = ranks[:, 0], ranks[:, 1:].mean(axis=1)
    # Mutual neighbours count twice, which about doubles the variance.
    return bool(
        own @ others >= 2 * np.sqrt(2 * np.sum((own * others) ** 2)) * min(1, len(own) / 50)
    )
