"""Checks of the data in a fit: errors where it is impossible, and notices where it may mislead."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from geoconformal.common.arrays import Bools, Floats, Ints
from geoconformal.common.feedback import notify
from geoconformal.common.text import counted
from geoconformal.errors import InputError, Option
from geoconformal.fitting.settings import Settings
from geoconformal.fitting.trial import Trial
from geoconformal.fitting.variables import Rows
from geoconformal.intervals.base import scores_needed
from geoconformal.kriging.krige import Targets
from geoconformal.read.observations import Observations
from geoconformal.survey.sampling import even_runs
from geoconformal.survey.sites import Sites, winsorized
from geoconformal.values.response import TRANSFORMS

_FEWEST_SITES = 3
# As in `winsorized`. Ore grades and concentrations pass the usual limit without any mistake.
_WARNED_OUTLIER = 5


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
            f"{Option('covariance', 'variogram')} is fitted on the map alone, and cannot combine "
            f"with {Option(observations.axis_columns[0].axis)}. Use "
            f"{Option('covariance', 'likelihood')}."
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
    if outliers := int(np.sum(winsorized(sites, _WARNED_OUTLIER).values != sites.values)):
        notify(
            "outliers",
            f"Found {counted(outliers, 'outlier')} far beyond the other values, which may distort "
            "the map nearby. Check for mistakes, or for skewed data set a transform, as with "
            f"{Option('transform', 'log')}.",
        )
    if not detrended and len(sites) >= 10 and not _is_autocorrelated(sites):
        notify(
            "pure-noise",
            "Near values are no more alike than distant ones: the data look like pure noise at "
            "this spacing, and the map will be nearly flat. Covariates may help.",
        )


def check_mean(settings: Settings, transformed: Floats) -> None:
    """Raise if a given mean seems to be that of the values before their transform."""
    if settings.transform in TRANSFORMS and settings.mean and settings.mean > transformed.max():
        raise InputError(
            f"mean={settings.mean:g} is above every value after the {settings.transform} "
            "transform. Give the mean of the transformed values."
        )


def _is_autocorrelated(sites: Sites) -> bool:
    """Whether values agree in rank with their neighbours' more than chance would have it."""
    chosen = even_runs(len(sites), 5000, 50)
    near = sites.index.nearest(sites.coords[:, chosen], min(7, len(sites) // 3))[0]
    values = sites.values[near]
    ranks = pd.Series(values.ravel()).rank().to_numpy().reshape(near.shape) - (near.size + 1) / 2
    own, others = ranks[:, 0], ranks[:, 1:].mean(axis=1)
    # Mutual neighbours count twice, which about doubles the variance.
    return bool(
        own @ others >= 2 * np.sqrt(2 * np.sum((own * others) ** 2)) * min(1, len(own) / 50)
    )


_FEWEST_GROUPS, _FEWEST_IN_GROUP, _MOST_SITES, _MOST_NAMED = 6, 5, 20_000, 5
_SHORTEST_LINE = 20  # A shorter piece of a line may simply have crossed a peak.
# An odd group's offset is this many robust standard deviations of all groups' offsets, and this
# share of the values' own; and this share of its errors have the offset's sign.
_UNUSUAL, _LARGE, _STEADY = 5.0, 0.75, 0.9


class _Offset(NamedTuple):
    """How far a group lies above what the other groups predict for it."""

    group: int
    size: float  # in the data's units


def check_odd_groups(observations: Observations, rows: Rows, trial: Trial) -> None:
    """Name the groups whose held-out errors are large, and nearly all of one sign."""
    groups = trial.data.kriging.sites.groups
    # Soils and rocks differ from hole to hole by nature, and by far more than instruments do.
    are_holes = [axis.name for axis in rows.axes] == ["z"]
    if groups is None or are_holes:
        return
    if not (offsets := _odd_offsets(trial, groups.numbers, rows.is_kriged)):
        return
    of_site = np.full(len(rows.is_kriged), -1)
    of_site[rows.is_kriged] = groups.numbers
    members = [of_site[rows.site] == each.group for each in offsets[:_MOST_NAMED]]
    places = [_place(observations, rows) for rows in members]
    column, labels = _labels(observations, members) or (None, places)

    def finding(start: str, names: list[Any]) -> str:
        facts = [
            f"{name} by {'+' * (offset.size > 0)}{observations.amount(offset.size)}"
            for name, offset in zip(names, offsets, strict=False)
        ]
        return (
            f"The values of {counted(len(offsets), 'group')} differ steadily from those around: "
            f"{start}{', '.join(facts)}{', and more' * (len(offsets) > len(facts))}. That shows "
            "on the map."
        )

    leaving_out = Option("where", None if column is None else {f"{column} !=": labels})
    notify(
        "odd-groups",
        f"{finding('' if column is None else f'{column} ', labels)} If it is a fault of the "
        f"measurements, leave them out with {leaving_out}.",
        public=finding("", places),
    )


def _odd_offsets(trial: Trial, group: Ints, is_kriged: Bools) -> list[_Offset]:
    """The odd groups' offsets, with the largest first."""
    pilot, sites = trial.pilot, trial.data.kriging.sites
    chosen, predictive = pilot.tested_sites, pilot.held_out
    values = trial.data.all_sites.single[is_kriged]  # With the outliers that kriging has clipped.
    errors = values[chosen] - predictive.prediction
    every = _by_group(errors, predictive.standard_error, group[chosen])
    if len(every) < _FEWEST_GROUPS:
        return []
    usual, spread = _robust_std(every["score"].to_numpy(), 0), _robust_std(sites.with_trend)

    def odd(table: pd.DataFrame) -> Any:
        is_large = (table["score"].abs() > _UNUSUAL * usual) & (
            table["error"].abs() > _LARGE * spread
        )
        return table.index[is_large & (table["sign"].abs() >= 2 * _STEADY - 1)]

    # One bad group makes its neighbours look odd, so test them all again from the sound ones.
    is_suspect = np.isin(group, odd(every))
    if not (sites.axes or (sites.groups and sites.groups.are_named)):
        is_suspect &= np.bincount(group)[group] >= _SHORTEST_LINE
    if not is_suspect.any() or is_suspect.mean() > 0.5:
        return []
    chosen = np.flatnonzero(is_suspect)[even_runs(int(is_suspect.sum()), _MOST_SITES, 16)]
    runs = pilot.kriging.of_sites(~is_suspect).krige(
        Targets.at_sites(sites, chosen), pilot.method.neighbors
    )
    predicted, standard_errors = np.hstack([(run.prediction, run.standard_error) for run in runs])
    found = odd(_by_group(values[chosen] - predicted, standard_errors, group[chosen]))
    measured, expected = (
        trial.response.back(each + sites.trend[chosen]) for each in (values[chosen], predicted)
    )
    offsets = [
        _Offset(e, float(np.median((measured - expected)[group[chosen] == e]))) for e in found
    ]
    return sorted(offsets, key=lambda each: -abs(each.size))


def _by_group(errors: Floats, standard_errors: Floats, group: Ints) -> pd.DataFrame:
    """For each group with enough sites: its median error, that in σ, and the errors' mean sign."""
    columns = {"error": errors, "score": errors / standard_errors, "sign": np.sign(errors)}
    parts = pd.DataFrame(columns).groupby(group)
    table = parts.agg({"error": "median", "score": "median", "sign": "mean"})
    return table[parts.size() >= _FEWEST_IN_GROUP]


def _robust_std(values: Floats, centre: float | None = None) -> float:
    deviations = np.abs(values - (np.median(values) if centre is None else centre))
    return float(1.4826 * np.median(deviations)) or float(deviations.mean())


def _labels(observations: Observations, members: list[Bools]) -> tuple[Any, list[Any]] | None:
    """The column that best tells these groups from the rest, and their entries in it."""
    best, found = 0.5, None
    for name, column in observations.table.items():
        if name == observations.name or name in observations.schema.usual.columns:
            continue
        text = column.astype(str).to_numpy(object, na_value="")
        labels = [pd.Series(text[rows]).mode()[0] for rows in members]
        pairs = zip((text == label for label in labels), members, strict=True)
        overlap = min(np.sum(a & b) / np.sum(a | b) for a, b in pairs)
        is_filled = all(column[rows].notna().any() for rows in members)
        # A station's height tells it from the rest too, but its name is what users know.
        if is_filled and (overlap := overlap - 0.1 * (column.dtype.kind == "f")) > best:
            best, found = overlap, (name, labels)
    return found


def _place(observations: Observations, rows: Bools) -> str:
    x, y = observations.x[rows].mean(), observations.y[rows].mean()
    return f"{rows.sum():,} rows about ({x:.7g}, {y:.7g})"
