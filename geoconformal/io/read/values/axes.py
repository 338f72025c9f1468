"""Reading the time and the z of observations, and of targets."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from geoconformal.common.arrays import Floats
from geoconformal.common.feedback import notify
from geoconformal.common.text import listed
from geoconformal.errors import InputError
from geoconformal.geo.axis_columns import AxisColumn
from geoconformal.io.plain_types import plain_column
from geoconformal.io.read.options import as_list
from geoconformal.io.read.points import Points
from geoconformal.io.read.raster.decoding.attributes import utc_offset
from geoconformal.io.read.table.combined import (
    combine,
    combine_dates,
    date_name,
    depths,
    names_of_parts,
)
from geoconformal.io.read.table.dates import (
    Dates,
    as_dates,
    holds_numbers,
    numbers_as_dates,
    read_dates,
)
from geoconformal.io.read.table.numbers import Origin
from geoconformal.io.read.table.selection import matching
from geoconformal.io.read.values.choice import as_column, given_column
from geoconformal.notices import Option

Given = Mapping[str, Any]
"""What was given as `time` and as `z`, by those names; None where nothing was."""

_PARTS_OF_DATES = (
    "year|yr|jahr|jaar|ann[ée]e|a[ñn]o|anno|år|rok",
    "month|monat|maand|mois|m[eê]s|mese",
    "day|tag|dag|jour|d[ií]a|giorno|dat[ea]|datum|fecha",
    "hour|hr|stunde|uur|heure|h?ora",
)
_NAMES_DATES = re.compile(r"dat[eu]|fecha|data\b|time|sampled", re.IGNORECASE)


def read_given_axis(axis: str, given: Any, points: Points) -> tuple[AxisColumn, Floats]:
    """The axis that the argument `time` or `z` names: a column, several, or an array."""
    parts = names_of_parts(given, points.attributes)
    is_list = isinstance(given, list | tuple) and len(given) != len(points.x)
    if not parts and is_list and len(given) <= 6:
        parts = tuple(points.column(name).name for name in given)
    if len(parts) < 2:
        column = given_column(points, parts[0] if parts else given, axis)
        _check_not_a_part(axis, column, points)
        return read_axis(axis, column, points.origin)
    columns = [points.table[name] for name in parts]
    if axis == "z":
        read, values = read_axis(axis, combine(axis, columns, points.origin, None), points.origin)
    else:
        dates = combine_dates(columns, points.origin, None)
        read, values = _dated_axis(columns[0].rename(date_name(dates)), dates, points.origin)
    # The name must not be that of another column, which targets may have too.
    if matching([e for e in points.attributes if axis == "z" or e not in parts], read.name):
        read = read._replace(name="+".join(map(str, parts)))
    return read._replace(parts=parts), values


def read_axis(axis: str, column: pd.Series, origin: Origin) -> tuple[AxisColumn, Floats]:
    """The observations' column of an axis, and its values."""
    if axis == "z" or holds_numbers(column):
        numbers = _numbers(column, origin)
        has_epoch = " since " in origin.units.get(column.name, "")  # which is not Excel's
        found = numbers_as_dates(numbers) if axis == "time" and not has_epoch else None
        # Seconds or day numbers could lie in Excel's range too, so the name must agree.
        if found is None or not (_NAMES_DATES.search(str(column.name)) or np.nanmin(numbers) > 1e5):
            is_misnamed = re.search("dat[eu]", str(column.name), re.IGNORECASE)
            if axis == "time" and is_misnamed and column.dtype.kind != "m":
                notify(
                    "dates-as-numbers",
                    f"{column.name!r} holds numbers that are not all dates, and they were used as "
                    "they are. If they stand for dates, write them as 2005-04-13.",
                )
            return AxisColumn(axis, column.name), numbers
        read = AxisColumn(axis, column.name, is_dates=True)
        notify(
            "numbers-as-dates",
            f"The numbers in {column.name!r} were read as dates, in {found[1]}: they start on "
            f"{read.format(float(np.nanmin(found[0])))}. To keep them as numbers, subtract "
            "the least.",
        )
        return read, found[0]
    return _dated_axis(column, read_dates(column, origin, None), origin)


def _dated_axis(column: pd.Series, dates: Dates, origin: Origin) -> tuple[AxisColumn, Floats]:
    zoned = np.isfinite(dates.offsets)
    if zoned.any() and len(bare := np.flatnonzero(~zoned & np.isfinite(dates.days))):
        raise InputError(
            f"{origin.entry(column, bare[0])}, without a time zone, but other rows have one. Give "
            "a zone in every row or in none."
        )
    offset = float(np.quantile(dates.offsets[zoned], 0.5, method="lower")) if zoned.any() else None
    read = AxisColumn("time", column.name, True, dates.day_first, offset)
    if dates.short_years:
        notify(
            "two-digit-years",
            f"The last two digits in {column.name!r} were read as the year, so that the dates run "
            f"from {read.format(np.nanmin(dates.days))} to {read.format(np.nanmax(dates.days))}. "
            "If that is wrong, write them as 2005-04-13.",
        )
    return read, _by_clock_of(read, dates)


def values_at(columns: tuple[AxisColumn, ...], given: Given, points: Points) -> Floats:
    """A row for each axis of the targets' values: what was given, or else their own column."""
    check_axes_exist(columns, given)
    rows = []
    for column in columns:
        if (value := given.get(column.axis)) is not None:
            if np.ndim(value):
                each = as_column(value, column.axis, points)
                value = value if hasattr(value, "dims") else each  # xarray's may state a zone.
            elif any(
                points.table[e].nunique() > 1 for e in matching(points.attributes, column.name)[:1]
            ):
                notify(
                    "column-overridden",
                    Option(column.axis, value),
                    f" holds for every row of {points.origin.label}, whose own {column.name!r} was "
                    "not used.",
                )
            rows.append(np.broadcast_to(parse_values(column, value), points.x.shape))
        elif parts := names_of_parts(column.parts, points.attributes):
            rows.append(_combined_like(column, [points.table[e] for e in parts], points.origin))
        elif matching(points.attributes + ["z"] * (points.z is not None), column.name):
            rows.append(_like(column, points.column(column.name), points.origin))
        else:
            raise InputError(
                f"The model was fitted along {listed(column.parts or [column.name])}, and "
                f"{points.origin.label} has no such column. Add it, or give one value for all "
                "with ",
                Option(column.axis),
                ".",
            )
    return np.reshape(rows, (len(columns), len(points.x)))


def parse_values(column: AxisColumn, given: Any) -> Floats:
    """One value that a user gave for an axis, or several."""
    origin = Origin("the values given", utc_offsets={column.axis: utc_offset(given)})
    given = given.to_numpy()[()] if hasattr(given, "dims") else given  # xarray's coordinates
    entries = given if isinstance(given, pd.Series) else pd.Series(as_list(given), name=column.axis)
    try:
        values = _like(column, plain_column(entries), origin)
    except InputError:
        if len(entries) > 1:
            raise
        wanted = (
            "date that is sure. Write it as 2005-04-13"
            if column.is_dates
            else f"number, as {column.name!r} holds"
        )
        raise InputError(
            Option(column.axis), f" is {str(entries.iloc[0])!r}, which is no {wanted}."
        ) from None
    if not np.isfinite(values).any():
        raise InputError(Option(column.axis), f" needs a value, and {given!r} is none.")
    return values


def check_axes_exist(columns: tuple[AxisColumn, ...], given: Given) -> None:
    """Raise if a value was given for an axis that the model lacks."""
    for axis, value in given.items():
        if value is not None and all(column.axis != axis for column in columns):
            raise InputError(
                Option(axis),
                f" was given, but the model has no {axis}. Name its column when fitting, with ",
                Option(axis, python=f"fit(..., {axis}=...)"),
                ".",
            )


def _like(known: AxisColumn, column: pd.Series, origin: Origin) -> Floats:
    """A column's values, read as the observations' were."""
    if not known.is_dates:
        return _numbers(column, origin)
    return _by_clock_of(known, as_dates(column, origin, known.day_first))


def _combined_like(known: AxisColumn, parts: list[pd.Series], origin: Origin) -> Floats:
    if known.axis == "z":
        return _numbers(combine("z", parts, origin, None), origin)
    return _by_clock_of(known, combine_dates(parts, origin, known.day_first))


def _check_not_a_part(axis: str, column: pd.Series, points: Points) -> None:
    """Warn if the time is a day, a month or an hour, and a larger part of the date varies too."""
    ranks = {
        name: rank
        for name in points.attributes
        for rank, pattern in enumerate(_PARTS_OF_DATES)
        if re.fullmatch(pattern, str(name).strip().lower())
    }
    if axis != "time" or column.name not in ranks or not holds_numbers(column):
        return
    larger = sorted((e for e in ranks if ranks[e] < ranks[column.name]), key=ranks.__getitem__)
    # A count of days that runs on from month to month is a time of its own.
    is_cycle = np.nanmax(_numbers(column, points.origin), initial=0) <= 31
    if is_cycle and (varying := [e for e in larger if np.any(points.table[e].nunique() > 1)]):
        parts = [*larger, column.name]
        notify(
            "part-of-date",
            f"{column.name!r} alone was used as the time, though {varying[-1]!r} varies too. For "
            "whole dates, give ",
            Option("time", ",".join(map(str, parts)), python=f"time={parts}"),
            ".",
        )


def _by_clock_of(column: AxisColumn, dates: Dates) -> Floats:
    """Shift dates to the observations' time zone. If either side has none, nothing is shifted."""
    if column.utc_offset is None:
        return dates.days
    shifted = dates.days + np.nan_to_num(column.utc_offset - dates.offsets)
    return np.rint(shifted * 86_400_000) / 86_400_000


def _numbers(column: pd.Series, origin: Origin) -> Floats:
    """Finite numbers or NaN. Durations are in days, and 0-10 is its middle."""
    numbers = depths(column / pd.Timedelta(days=1) if column.dtype.kind == "m" else column, origin)
    return np.where(np.isfinite(numbers), numbers, np.nan)
