"""Finding the tracks, stations or holes that read far higher or lower than those around them."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from geoconformal.common.arrays import Bools, Floats, Ints
from geoconformal.common.feedback import notify
from geoconformal.common.text import counted
from geoconformal.core.kriging.krige import Targets
from geoconformal.core.sampling import even_runs
from geoconformal.geo.observations import Observations
from geoconformal.notices import Option
from geoconformal.pipeline.variables.rows import Rows
from geoconformal.pipeline.variables.trial import Trial

_FEWEST_GROUPS, _FEWEST_SITES, _MOST_SITES, _MOST_NAMED = 6, 5, 20_000, 5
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
    groups = trial.variable.sites.groups
    if groups is None or not (offsets := _odd_offsets(trial, groups.numbers, rows.is_kriged)):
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

    notify(
        "odd-groups",
        finding("" if column is None else f"{column} ", labels),
        " If it is a fault of the measurements, leave them out with ",
        Option("where") if column is None else Option("where", {f"{column} !=": labels}),
        ".",
        public=finding("", places),
    )


def _odd_offsets(trial: Trial, group: Ints, is_kriged: Bools) -> list[_Offset]:
    """The odd groups' offsets, with the largest first."""
    predictor, sites = trial.variable.predictor, trial.variable.sites
    assert predictor.held_out is not None
    chosen, predictive = predictor.held_out
    values = trial.all_sites.single[is_kriged]  # With their outliers, which kriging has clipped.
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
    runs = predictor.kriging.of_sites(~is_suspect).krige(
        Targets.at_sites(sites, chosen), predictor.neighbors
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
    return table[parts.size() >= _FEWEST_SITES]


def _robust_std(values: Floats, centre: float | None = None) -> float:
    deviations = np.abs(values - (np.median(values) if centre is None else centre))
    return float(1.4826 * np.median(deviations)) or float(deviations.mean())


def _labels(observations: Observations, members: list[Bools]) -> tuple[Any, list[Any]] | None:
    """The column that best tells these groups from the rest, and their entries in it."""
    best, found = 0.5, None
    for name, column in observations.table.items():
        if name == observations.name or name in observations.columns or column.dtype == "geometry":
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
