"""One date or depth from several columns: year, month and day; date and hour; top and bottom."""

import datetime
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from geoconformal.common.arrays import Bools, Floats
from geoconformal.errors import InputError
from geoconformal.io.read.table.dates import MONTHS, Dates, as_dates, read_dates
from geoconformal.io.read.table.numbers import MISSING, Entries, Origin, to_numbers
from geoconformal.io.read.table.selection import matching
from geoconformal.notices import Option

_DEPTH = r"([+-]?[0-9]*[.,]?[0-9]+)"
_INTERVAL = re.compile(rf"{_DEPTH} ?([a-z]*) ?(?:[-–—]|to|bis|à|a|\.\.) ?{_DEPTH} ?([a-z]*)")
# Headings by which a list in another order is put right.
_PARTS = ("year|yr|yyyy", "month|mon|mo", "day|dd|date", "hour|hr|hh|time", "minute|min")
_NAMES_DAYS = re.compile(r"d(ay|oy)|jul|tag|jour|d[ií]a|giorno|dag", re.IGNORECASE)
_ORDER = (
    "List the columns from the largest part to the smallest: year, month, day, hour and minute, "
    "or a date and a time of day."
)


def names_of_parts(given: Any, columns: Sequence[Any]) -> tuple[Any, ...]:
    """The columns that a list of names means, or text with commas; nothing if one is lacking."""
    if isinstance(given, str) and not matching(columns, given):
        given = given.split(",")
    if not isinstance(given, list | tuple) or not all(isinstance(e, str) for e in given):
        return ()
    found = [matching(columns, name) for name in given]
    return tuple(each[0] for each in found) if all(len(each) == 1 for each in found) else ()


def combine(axis: str, parts: list[pd.Series], origin: Origin, day_first: bool | None) -> pd.Series:
    """The parts as one column, which is named "date", "time" or "depth"."""
    if axis == "z":
        return pd.Series(_middles(parts, origin), parts[0].index, name="depth")
    dates = combine_dates(parts, origin, day_first)
    stamps = pd.to_datetime(np.rint(dates.days * 86_400_000), unit="ms")
    return pd.Series(stamps, parts[0].index, name=date_name(dates))


def date_name(dates: Dates) -> str:
    """What to call a column of these dates."""
    return "time" if np.any(dates.days % 1 > 0) else "date"


def depths(column: pd.Series, origin: Origin) -> Floats:
    """A column as numbers. An interval such as 0-10 stands for its middle."""
    if column.dtype.kind in "biuf":
        return to_numbers(column, origin)
    codes, distinct = pd.factorize(column)
    found = [_INTERVAL.fullmatch(" ".join(str(each).lower().split())) for each in distinct]
    units = {unit for match in found if match for unit in match.group(2, 4) if unit}
    if not any(found) or len(units) > 1:
        return to_numbers(column, origin)
    ends = []
    for group in (1, 3):
        cells = [match[group] if match else e for match, e in zip(found, distinct, strict=True)]
        ends.append(pd.Series(np.array([*cells, None], object)[codes], column.index, object))
    return _middles([each.rename(column.name) for each in ends], origin)


def combine_dates(parts: list[pd.Series], origin: Origin, day_first: bool | None) -> Dates:
    """Dates from a column of dates or from years, months and days, with any time of day."""
    ranks = [
        next((k for k, names in enumerate(_PARTS) if re.fullmatch(names, str(e.name).lower())), -1)
        for e in parts
    ]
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
        raise InputError(Option("time"), f" names too many columns. {_ORDER}")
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
        raise InputError(Option("z"), " takes one column, or two: the top and the bottom.")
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
