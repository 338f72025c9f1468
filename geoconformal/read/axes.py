"""The time and the z of a table's rows, as an `AxisColumn` says, and those that a user gives."""

import datetime
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from geoconformal.common.arrays import Bools, Floats
from geoconformal.common.columns import as_list, matching, plain_column
from geoconformal.common.text import folded, listed
from geoconformal.errors import InputError, Option
from geoconformal.read.dates import MONTHS, Dates, as_dates, read_dates, utc_offset
from geoconformal.read.numbers import MISSING, Entries, numbers_among, to_numbers, without_codes
from geoconformal.read.schema import AxisColumn, Codes
from geoconformal.read.table import Origin, Points, Table, once

Given = Mapping[str, Any]
"""What was given as `time` and as `z`, by those names; None where nothing was."""

_DEPTH = r"([+-]?[0-9]*[.,]?[0-9]+)"
_INTERVAL = re.compile(rf"{_DEPTH} ?([a-z]*) ?(?:[-–—]|to|bis|à|a|\.\.) ?{_DEPTH} ?([a-z]*)")
# The headings of the parts of a date, from the largest to the smallest.
_PARTS = (
    "year|yr|yyyy|jahr|jaar|ann[ée]e|a[ñn]o|anno|år|rok",
    "month|mon|mo|monat|maand|mois|m[eê]s|mese",
    "day|dd|tag|dag|jour|d[ií]a|giorno|dat[ea]|datum|fecha",
    "hour|hr|hh|time|stunde|uur|heure|h?ora",
    "minute|min",
)
_NAMES_DAYS = re.compile(r"d(ay|oy)|jul|tag|jour|d[ií]a|giorno|dag", re.IGNORECASE)
_ORDER = (
    "List the columns from the largest part to the smallest: year, month, day, hour and minute, "
    "or a date and a time of day."
)


@once
def axis_values(table: Table, axis: AxisColumn, codes: Codes = ()) -> Floats:
    """A table's own values along an axis."""
    if names := names_of_parts(axis.parts, table.names):
        return _read(axis, [without_codes(table.frame[e], codes) for e in names], table.origin)
    if not table.has(axis.name):
        raise InputError(
            f"The model was fitted along {listed(axis.parts or [axis.name])}, and "
            f"{table.origin.label} has no such column. Add it, or give one value for all with "
            f"{Option(axis.axis)}."
        )
    return _read(axis, [without_codes(table.column(axis.name), codes)], table.origin)


def values_at(axes: tuple[AxisColumn, ...], given: Given, points: Points) -> Floats:
    """A row for each axis of the targets' values: what was given, or else their own column."""
    check_axes_exist(axes, given)
    rows = []
    for axis in axes:
        if (value := given.get(axis.axis)) is None:
            rows.append(axis_values(points, axis))
            continue
        if np.ndim(value):
            column = points.as_column(value, axis.axis)
            value = value if hasattr(value, "dims") else column  # xarray's may state a zone.
        rows.append(np.broadcast_to(parse_values(axis, value), len(points)))
    return np.reshape(rows, (len(axes), len(points)))


def _read(axis: AxisColumn, parts: list[pd.Series], origin: Origin) -> Floats:
    """Finite values or NaN, from one column or several. Durations are in days."""
    if axis.is_dates:
        return _by_clock_of(axis, dates_of(parts, origin, axis.day_first))
    column = parts[0] / pd.Timedelta(days=1) if parts[0].dtype.kind == "m" else parts[0]
    numbers = _middles(parts, origin) if len(parts) > 1 else depths(column, origin)
    return np.where(np.isfinite(numbers), numbers, np.nan)


def _as_interval(entry: Any) -> re.Match[str] | None:
    return _INTERVAL.fullmatch(" ".join(str(entry).lower().split()))


def is_layer(z: Any) -> bool:
    """Whether what was given as z is one layer: a slice, or text such as 0-30."""
    z = z[0] if isinstance(z, list) and len(z) == 1 else z
    return isinstance(z, slice) or (isinstance(z, str) and bool(_as_interval(z)))


def layer_ends(column: AxisColumn, z: Any) -> tuple[float, float, str]:
    """A layer's lesser and greater end, and any unit that was written with it."""
    z = z[0] if isinstance(z, list) else z
    found = None if isinstance(z, slice) else _as_interval(z)
    ends = [each.replace(",", ".") for each in found.group(1, 3)] if found else [z.start, z.stop]
    start, stop = sorted(float(parse_values(column, each)[0]) for each in ends)
    if start == stop or getattr(z, "step", None) or (found and found[2] not in ("", found[4])):
        raise InputError(f"A layer has two ends in one unit, as in {Option('z', '0-30')}.")
    return start, stop, found[4] if found else ""


def thicknesses(table: Table, axis: AxisColumn) -> Floats:
    """The length of each interval, if a table gives its z as intervals; else nothing."""
    if names := names_of_parts(axis.parts, table.names):
        return np.abs(np.subtract(*(numbers_among(table.frame[each]) for each in names)))
    column = table.column(axis.name)
    found = filter(None, map(_as_interval, () if column.dtype.kind in "biuf" else column.unique()))
    return np.array([np.ptp(layer_ends(axis, each[0])[:2]) for each in found if each[1] != each[3]])


def parse_values(column: AxisColumn, given: Any) -> Floats:
    """One value that a user gave for an axis, or several."""
    may_be_text = np.asarray(given).dtype.kind in "OU"
    if column.axis == "z" and may_be_text and any(map(is_layer, as_list(given))):
        raise InputError(
            f"Give one layer at a time, as in {Option('z', '0-30')}. It cannot be one of several, "
            "and neither a profile nor a hold-out takes one."
        )
    origin = Origin("the values given", utc_offsets={column.axis: utc_offset(given)})
    given = given.to_numpy()[()] if hasattr(given, "dims") else given  # xarray's coordinates
    entries = given if isinstance(given, pd.Series) else pd.Series(as_list(given), name=column.axis)
    try:
        values = _read(column, [plain_column(entries)], origin)
    except InputError:
        if len(entries) > 1:
            raise
        wanted = (
            "date that is sure. Write it as 2005-04-13"
            if column.is_dates
            else f"number, as {column.name!r} holds"
        )
        raise InputError(
            f"{Option(column.axis)} is {str(entries.iloc[0])!r}, which is no {wanted}."
        ) from None
    if not np.isfinite(values).any():
        raise InputError(f"{Option(column.axis)} needs a value, and {given!r} is none.")
    return values


def check_axes_exist(columns: tuple[AxisColumn, ...], given: Given) -> None:
    """Raise if a value was given for an axis that the model lacks."""
    for axis, value in given.items():
        if value is not None and all(column.axis != axis for column in columns):
            raise InputError(
                f"{Option(axis)} was given, but the model has no {axis}. Name its column when "
                f"fitting, with {Option(axis, python=f'fit(..., {axis}=...)')}."
            )


def _by_clock_of(column: AxisColumn, dates: Dates) -> Floats:
    """Shift dates to the observations' time zone. If either side has none, nothing is shifted."""
    if column.utc_offset is None:
        return dates.days
    shifted = dates.days + np.nan_to_num(column.utc_offset - dates.offsets)
    return np.rint(shifted * 86_400_000) / 86_400_000


def names_of_parts(given: Any, columns: Sequence[Any]) -> tuple[Any, ...]:
    """The columns that a list of names means, or text with commas; nothing if one is lacking."""
    if isinstance(given, str) and not matching(columns, given):
        given = given.split(",")
    if not isinstance(given, list | tuple) or not all(isinstance(e, str) for e in given):
        return ()
    found = [matching(columns, name) for name in given]
    return tuple(each[0] for each in found) if all(len(each) == 1 for each in found) else ()


def combine(axis: str, parts: list[pd.Series], origin: Origin) -> pd.Series:
    """The parts of a date or of a depth as one column."""
    if axis == "z":
        return pd.Series(_middles(parts, origin), parts[0].index)
    milliseconds = np.rint(dates_of(parts, origin, None).days * 86_400_000)
    return pd.Series(pd.to_datetime(milliseconds, unit="ms"), parts[0].index)


def depths(column: pd.Series, origin: Origin) -> Floats:
    """A column as numbers. An interval such as 0-10 stands for its middle."""
    if column.dtype.kind in "biuf":
        return to_numbers(column, origin)
    codes, distinct = pd.factorize(column)
    found = list(map(_as_interval, distinct))
    units = {unit for match in found if match for unit in match.group(2, 4) if unit}
    if not any(found) or len(units) > 1:
        return to_numbers(column, origin)
    ends = []
    for group in (1, 3):
        cells = [match[group] if match else e for match, e in zip(found, distinct, strict=True)]
        ends.append(pd.Series(np.array([*cells, None], object)[codes], column.index, object))
    return _middles([each.rename(column.name) for each in ends], origin)


def dates_of(parts: list[pd.Series], origin: Origin, day_first: bool | None) -> Dates:
    """Dates from a column of dates or from years, months and days, with any time of day."""
    if len(parts) == 1:
        return as_dates(parts[0], origin, day_first)
    ranks = [part_of_date(each.name) for each in parts]
    if -1 not in ranks:
        parts = [parts[k] for k in np.argsort(ranks, kind="stable")]
    is_number = parts[0].dtype.kind != "M" and Entries(parts[0].drop_duplicates()).are_numbers
    if is_number and np.nanmax(to_numbers(parts[0], origin), initial=0) < 10_000:
        days, rest = _calendar_days(parts[:3], origin), parts[3:]
        dates = Dates(days, np.full(len(days), np.nan))
    else:
        dates, rest = as_dates(parts[0], origin, day_first), parts[1:]
        _refuse(dates.days % 1 > 0, parts[0], origin, "which has a time of day already")
    if len(rest) > 3:
        raise InputError(f"{Option('time')} names too many columns. {_ORDER}")
    days, offsets = dates.days, dates.offsets
    if rest:
        clock = _times_of_day(rest[0], origin)
        days, offsets = days + clock.days, np.where(np.isnan(offsets), clock.offsets, offsets)
    for column, per_day in zip(rest[1:], (1440, 86_400), strict=False):
        numbers = to_numbers(column, origin)
        _refuse((numbers < 0) | (numbers > 60), column, origin, "which is no minute or second")
        days = days + numbers / per_day
    return dates._replace(days=np.rint(days * 86_400_000) / 86_400_000, offsets=offsets)


def _middles(parts: list[pd.Series], origin: Origin) -> Floats:
    if len(parts) != 2:
        raise InputError(f"{Option('z')} takes one column, or two: the top and the bottom.")
    top, bottom = (to_numbers(each, origin) for each in parts)
    rarer = min(top < bottom, top > bottom, key=np.sum)
    if rarer.any():
        raise InputError(
            f"{origin.entry(parts[1], int(rarer.argmax()))}, so that this interval runs the other "
            "way than the rest. Correct it, or leave it empty."
        )
    return np.round((top + bottom) / 2, 10)


def _calendar_days(parts: list[pd.Series], origin: Origin) -> Floats:
    """Days since 1970 from years and months, with any days; or from years and days of the year."""
    year = to_numbers(parts[0], origin)
    _refuse((year < 1000) | (year % 1 > 0), parts[0], origin, "which is no year of four digits")
    second = _month_numbers(parts[1], origin)
    is_day = _NAMES_DAYS.search(str(parts[1].name)) or np.nanmax(second, initial=0) > 53
    if len(parts) == 2 and is_day:
        month, day, months = np.ones(len(year)), second, 12
    else:
        month, months = second, 1
        day = to_numbers(parts[2], origin) if len(parts) == 3 else np.ones(len(year))
        _refuse((month < 1) | (month > 12) | (month % 1 > 0), parts[1], origin, "which is no month")
    count = 12 * (year - 1970) + month - 1
    start, stop = (
        np.nan_to_num(count + more).astype("datetime64[M]").astype("datetime64[D]").astype(float)
        for more in (0, months)
    )
    days = np.where(np.isnan(count), np.nan, start + day - 1)
    _refuse((day < 1) | (days >= stop) | (day % 1 > 0), parts[-1], origin, "which is no such day")
    return days


def _month_numbers(column: pd.Series, origin: Origin) -> Floats:
    numbers = {name: number for number, name in enumerate(MONTHS, 1)}
    if column.dtype.kind not in "iuf":
        column = column.astype(object).map(lambda e: numbers.get(str(e).strip()[:3].lower(), e))
    return to_numbers(column, origin)


def _times_of_day(column: pd.Series, origin: Origin) -> Dates:
    """Fractions of a day, from hours up to 24, from 22:30 or 2230, or from a workbook's times."""
    if column.dtype.kind == "m":
        hours = to_numbers(column / pd.Timedelta(hours=1), origin)
    elif column.dtype.kind != "M" and Entries(column.drop_duplicates()).are_numbers:
        hours = to_numbers(column, origin)
        if np.nanmax(hours, initial=0) >= 100:
            _refuse(hours % 100 >= 60, column, origin, "which is no time of day")
            hours = hours // 100 + hours % 100 / 60
        elif np.nanmax(hours, initial=0) <= 1:  # As a spreadsheet holds a time.
            hours = hours * 24 if np.any(hours % 1 > 0) else hours
    else:
        codes, distinct = pd.factorize(column)
        texts = np.array([*map(_on_first_day, distinct), None], object)[codes]
        return read_dates(pd.Series(texts, column.index, object, column.name), origin, None)
    _refuse((hours < 0) | (hours > 24), column, origin, "which is no hour from 0 to 24")
    return Dates(hours / 24, np.full(len(hours), np.nan))


def _on_first_day(clock: Any) -> str | None:
    if isinstance(clock, datetime.timedelta):
        return str(datetime.datetime(1970, 1, 1) + clock)
    text = str(clock.time() if isinstance(clock, datetime.datetime) else clock).strip()
    return None if text.lower() in MISSING else f"1970-01-01 {text.replace('h', ':').rstrip(':')}"


def _refuse(bad: Bools, column: pd.Series, origin: Origin, problem: str) -> None:
    if bad.any():
        raise InputError(f"{origin.entry(column, int(bad.argmax()))}, {problem}. {_ORDER}")


def has_axis(table: Table, axis: AxisColumn) -> bool:
    """Whether a table has its own values along an axis."""
    return bool(names_of_parts(axis.parts, table.names)) or table.has(axis.name)


def part_of_date(heading: Any) -> int:
    """Which part of a date a heading names, from 0 for the year; −1 if none."""
    return next((k for k, names in enumerate(_PARTS) if re.fullmatch(names, folded(heading))), -1)
