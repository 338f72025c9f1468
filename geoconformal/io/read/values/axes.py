"""Reading the time and the z of observations, and of targets."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from geoconformal.common.arrays import Floats
from geoconformal.common.feedback import notify
from geoconformal.errors import InputError
from geoconformal.geo.axis_columns import AxisColumn
from geoconformal.io.read.options import as_list
from geoconformal.io.read.points import Points
from geoconformal.io.read.raster.decoding.attributes import utc_offset
from geoconformal.io.read.table.numbers import Entries, Origin, to_numbers
from geoconformal.io.read.table.selection import matching
from geoconformal.io.read.values.choice import as_column
from geoconformal.io.read.values.dates import Dates, numbers_as_dates, read_dates
from geoconformal.notices import Option

Given = Mapping[str, Any]
"""What was given as `time` and as `z`, by those names; None where nothing was."""

_NAMES_DATES = re.compile(r"dat[eu]|fecha|data\b|time|sampled", re.IGNORECASE)


def read_axis(axis: str, column: pd.Series, origin: Origin) -> tuple[AxisColumn, Floats]:
    """The observations' column of an axis, and its values."""
    if axis == "z" or _holds_numbers(column):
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
    dates = read_dates(column, origin, None)
    zoned = np.isfinite(dates.offsets)
    if zoned.any() and len(bare := np.flatnonzero(~zoned & np.isfinite(dates.days))):
        raise InputError(
            f"{origin.entry(column, bare[0])}, without a time zone, but other rows have one. Give "
            "a zone in every row or in none."
        )
    offset = float(np.quantile(dates.offsets[zoned], 0.5, method="lower")) if zoned.any() else None
    read = AxisColumn(axis, column.name, True, dates.day_first, offset)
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
        elif matching(points.attributes + ["z"] * (points.z is not None), column.name):
            rows.append(_like(column, points.column(column.name), points.origin))
        else:
            raise InputError(
                f"The model was fitted along {column.name!r}, and {points.origin.label} has no "
                "such column. Add it, or give one value for all with ",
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
        values = _like(column, entries, origin)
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
    if not _holds_numbers(column):
        return _by_clock_of(known, read_dates(column, origin, known.day_first))
    numbers = _numbers(column, origin)
    if (found := numbers_as_dates(numbers)) is None and np.isfinite(numbers).any():
        raise InputError(
            f"{origin.entry(column, int(np.argmax(np.isfinite(numbers))))}, but the observations "
            "have dates. Write it as 2005-04-13."
        )
    return found[0] if found else numbers


def _by_clock_of(column: AxisColumn, dates: Dates) -> Floats:
    """Shift dates to the observations' time zone. If either side has none, nothing is shifted."""
    if column.utc_offset is None:
        return dates.days
    shifted = dates.days + np.nan_to_num(column.utc_offset - dates.offsets)
    return np.rint(shifted * 86_400_000) / 86_400_000


def _holds_numbers(column: pd.Series) -> bool:
    if column.dtype.kind == "M":
        return False
    return column.dtype.kind in "iufm" or Entries(column.drop_duplicates()).are_numbers


def _numbers(column: pd.Series, origin: Origin) -> Floats:
    """Finite numbers or NaN. Durations are in days."""
    numbers = to_numbers(
        column / pd.Timedelta(days=1) if column.dtype.kind == "m" else column, origin
    )
    return np.where(np.isfinite(numbers), numbers, np.nan)
