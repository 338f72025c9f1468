"""Reading dates in their usual spellings. An ambiguous order of day and month is refused."""

import datetime
import re
from contextlib import suppress
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from geoconformal.common.arrays import Floats
from geoconformal.errors import InputError
from geoconformal.read.numbers import MISSING, Entries, sample_of, to_numbers
from geoconformal.read.table import Origin

_EXCEL_DAYS_TO_1970 = 25_569
# Numbers in this range are Excel's days from 1927 to 2064.
_EXCEL_RANGE = 10_000, 60_000
_PIVOT_YEAR = 40  # Two digits from this on are of the last century.
_PACKED_FORMATS = {6: "%Y%m", 8: "%Y%m%d", 10: "%Y%m%d%H", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}
_YEAR_FIRST = re.compile(
    r"([0-9]{4})(?:[-/.] ?([0-9]{1,2})(?:[-/.] ?([0-9]{1,2})\.?)?)(?![0-9])(.*)"
)
_YEAR_LAST = re.compile(
    r"([0-9]{1,2})[-/.] ?([0-9]{1,2})[-/.] ?([0-9]{4}|[0-9]{2})(?![0-9])\.?(.*)"
)
_PACKED = re.compile(r"([12][0-9]{3})([01][0-9])([0-3][0-9])(T.*)?")
MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_MONTH = rf"({'|'.join(MONTHS)})[a-z]*\.?"
_DAY, _YEAR = r"([0-9]{1,2})(?:st|nd|rd|th|\.)?", r",?[- /]?([0-9]{4}|[0-9]{2})(?![0-9:])(.*)"
_DAY_MONTH = re.compile(rf"(?:[a-z]+, )?{_DAY}[- /]?{_MONTH}{_YEAR}", re.IGNORECASE)
_MONTH_DAY = re.compile(rf"(?:[a-z]+, )?{_MONTH}[- /]?{_DAY}(?![0-9]){_YEAR}", re.IGNORECASE)
_MONTH_YEAR = re.compile(rf"(?:{_MONTH}[- /_]?|([0-9]{{1,2}})[-/])([0-9]{{4}})", re.IGNORECASE)
_YEAR_ALONE = re.compile(r"1[6-9][0-9]{2}|2[0-2][0-9]{2}")
_CLOCK = re.compile(
    r"[T ,_]*(?:([0-9]{1,2})(?::?([0-9]{2}))?(?::?([0-9]{2}(?:[.,][0-9]+)?))? ?([ap]m)?)?"
    r" ?(Z|UTC|GMT)? ?(?:([+-])([0-9]{1,2}):?([0-9]{2})?)?",
    re.IGNORECASE,
)


class Dates(NamedTuple):
    """A column of dates."""

    days: Floats  # since 1970, by the clock that each was written in; NaN where one is missing
    offsets: Floats  # of that clock from UTC, in days; NaN if it has no zone
    day_first: bool | None = None  # if the text said
    short_years: bool = False  # whether some years had two digits


class DatedHeading(NamedTuple):
    """A heading that is a date, or that has one beside a variable's name, as pm10_2016 has."""

    date: str
    variable: str = ""

    @property
    def is_year(self) -> bool:
        """Whether the date is only a year."""
        return len(self.date) == 4


def as_dates(column: pd.Series, origin: Origin, day_first: bool | None) -> Dates:
    """A column that must be dates: timestamps, text, Excel's days, or numbers like 20050413."""
    if not holds_numbers(column):
        return read_dates(column, origin, day_first)
    numbers = to_numbers(column, origin)
    numbers = np.where(np.isfinite(numbers), numbers, np.nan)
    if (found := numbers_as_dates(numbers)) is None and np.isfinite(numbers).any():
        raise InputError(
            f"{origin.entry(column, int(np.argmax(np.isfinite(numbers))))}, where dates are "
            "needed. Write it as 2005-04-13."
        )
    return Dates(found[0] if found else numbers, np.full(len(numbers), np.nan))


def holds_numbers(column: pd.Series) -> bool:
    """Whether a column holds numbers or durations, as against dates or other text."""
    if column.dtype.kind == "M":
        return False
    if column.dtype.kind in "iufm":
        return True
    # A sample is enough to rule out dates.
    return Entries(sample_of(column)).are_numbers and Entries(column.drop_duplicates()).are_numbers


def day_comes_first(column: pd.Series) -> bool | None:
    """Whether a column's dates have the day before the month; None unless they show it."""
    texts = column.drop_duplicates() if column.dtype.kind == "O" else ()
    pairs = [match for each in texts if (match := _YEAR_LAST.fullmatch(str(each).strip()))]
    first, second = (any(int(match[side]) > 12 for match in pairs) for side in (1, 2))
    return first if first != second else None


def is_date(entry: Any) -> bool:
    """Whether an entry is a year or a date, in either order of day and month."""
    text = " ".join(_as_text(entry).split())
    for day_first in (True, False):
        with suppress(ValueError, OverflowError):
            return bool(_YEAR_ALONE.fullmatch(text) or _parse(text, day_first))
    return False


def period_of(entry: Any, day_first: bool | None) -> tuple[float, float, float]:
    """The start and the end of a year, a month, a day or an instant, and its offset from UTC."""
    text = " ".join(_as_text(entry).split())
    is_year = bool(_YEAR_ALONE.fullmatch(text))
    dates = read_dates(
        pd.Series([text + ("-01" if is_year else "")], name="where"), Origin("it"), day_first
    )
    start, offset = float(dates.days[0]), float(dates.offsets[0])
    if is_year or _MONTH_YEAR.fullmatch(text) or re.fullmatch(r"[0-9]{4}\D+[0-9]{1,2}", text):
        month = np.datetime64(int(start), "D").astype("datetime64[M]") + (12 if is_year else 1)
        return start, float(month.astype("datetime64[D]").astype(int)), offset
    return start, start + (1 / 86_400_000 if ":" in text or start % 1 else 1), offset


@lru_cache(maxsize=4096)
def dated_heading(name: Any) -> DatedHeading | None:
    """The date in a heading, if it has one."""
    text = " ".join(_as_text(name).split()).removesuffix("T00:00:00")
    text = re.sub(r"(?<=[0-9])_(?=[0-9]{2}(?![0-9]))", "-", re.sub(r"\.0$", "", text))
    text = re.sub(r"(?<![0-9])([12][0-9]{3})([01][0-9])([0-3][0-9])$", r"\1-\2-\3", text)
    if is_date(text):
        return DatedHeading(text)
    if text.isdigit() and len(text) in (5, 6):  # Excel's days, or a year and a month.
        found = numbers_as_dates(np.array([float(text)]))
        return found and DatedHeading(str(np.datetime64(int(found[0][0]), "D")))
    # The date is at the end or at the start, and the rest has a letter.
    for cut in re.finditer(r"[ _.(-]+|(?<=[^\W\d])(?=[0-9])", text[:80]):
        before, after = text[: cut.start()], text[cut.end() :].removesuffix(")")
        for date, variable in ((after, before), (before, after)):
            if variable[:1].isalpha() and is_date(date):
                return DatedHeading(date, variable)
    return None


def read_dates(column: pd.Series, origin: Origin, day_first: bool | None) -> Dates:
    """Dates from timestamps or text. `day_first` settles the order where the column cannot."""
    implied = origin.utc_offsets.get(column.name, np.nan)
    if column.dtype.kind == "M":
        days = _days(column.dt.tz_localize(None))
        if column.dt.tz is None:
            return Dates(days, np.full(len(days), implied))
        return Dates(days, np.round((days - _days(column.dt.tz_convert(None))) * 1440) / 1440)
    # As text, so that one instant in two zones stays two entries.
    is_text = isinstance(column.dtype, pd.StringDtype)
    codes, distinct = pd.factorize(column if is_text else column.map(_as_text, na_action="ignore"))
    texts = [" ".join(each.split()) for each in distinct]

    def entry(number: int) -> str:
        return origin.entry(column, int(np.argmax(codes == number)))

    pairs = {k: match for k, text in enumerate(texts) if (match := _YEAR_LAST.fullmatch(text))}
    real = (
        [] if is_text else [e.day for e in column.drop_duplicates().dropna() if hasattr(e, "day")]
    )
    if pairs and real and max(real) <= 12:
        raise InputError(
            f"{entry(next(iter(pairs)))} as text, and real dates only up to the 12th of a month. "
            "A spreadsheet has probably swapped their day and month. Import the original again, "
            "with its order of day and month."
        )
    said = {side: [k for k, e in pairs.items() if int(e[side]) > 12] for side in (1, 2)}
    if said[1] and said[2]:
        raise InputError(
            f"{entry(said[1][0])}, with the day first, and {texts[said[2][0]]!r} elsewhere. Write "
            "all the dates in one order, best as 2005-04-13."
        )
    day_first = day_first if origin.day_first is None else origin.day_first
    day_first = bool(said[1]) if said[1] or said[2] else day_first
    if day_first is None and (open_ := [k for k, e in pairs.items() if int(e[1]) != int(e[2])]):
        raise InputError(
            f"{entry(open_[0])}, and no date there shows whether the day or the month comes first. "
            "Write the dates as 2005-04-13, or convert them with pandas.to_datetime(column, "
            "dayfirst=True) or dayfirst=False."
        )
    parsed = np.full((len(texts) + 1, 2), np.nan)  # The last row is for missing entries.
    for number, text in enumerate(texts):
        if text.casefold() not in (*MISSING, "nat"):
            try:
                parsed[number] = _parse(text, bool(day_first))
            except ValueError:
                raise InputError(
                    f"{entry(number)}, which is no date. Write it as 2005-04-13 or as "
                    "2005-04-13 14:30, with any zone as +02:00."
                ) from None
    days, offsets = parsed.T.take(codes, axis=1)
    offsets[np.isnan(offsets)] = implied
    return Dates(
        days, offsets, day_first if pairs else None, any(len(e[3]) == 2 for e in pairs.values())
    )


def numbers_as_dates(numbers: Floats) -> tuple[Floats, str] | None:
    """Days since 1970, and the convention's name, if the numbers are Excel's or like 20050413."""
    given = numbers[np.isfinite(numbers)]
    if len(given) and _EXCEL_RANGE[0] <= given.min() and given.max() <= _EXCEL_RANGE[1]:
        return numbers - _EXCEL_DAYS_TO_1970, "Excel's days"
    digits = len(f"{given.max(initial=0):.0f}")
    years = given / 10.0 ** (digits - 4)
    if digits in _PACKED_FORMATS and np.all((given % 1 == 0) & (years > 1800) & (years < 2200)):
        packed = (
            pd.Series(np.where(np.isfinite(numbers), numbers, np.nan)).astype("Int64").astype(str)
        )
        days = _days(pd.to_datetime(packed, format=_PACKED_FORMATS[digits], errors="coerce"))
        if np.isfinite(days).sum() == len(given):
            return days, "digits run together from the year on"
    return None


def _days(stamps: pd.Series) -> Floats:
    values = stamps.to_numpy().astype("datetime64[ms]")
    return np.where(np.isnat(values), np.nan, values.astype(np.int64) / 86_400_000)


def _as_text(entry: Any) -> str:
    return str(entry.isoformat() if hasattr(entry, "isoformat") else entry)


def _parse(text: str, day_first: bool) -> tuple[float, float]:
    """A date's days since 1970 by its own clock, and that clock's offset; or a ValueError."""
    if match := _YEAR_FIRST.fullmatch(text) or _PACKED.fullmatch(text):
        year, month, day, rest = match.groups("")
    elif match := _YEAR_LAST.fullmatch(text):
        day, month, year, rest = match.group(*((1, 2) if day_first else (2, 1)), 3, 4)
    elif match := _DAY_MONTH.fullmatch(text):
        day, month, year, rest = match.groups()
    elif match := _MONTH_YEAR.fullmatch(text):
        month, year, day, rest = match[1] or match[2], match[3], "", ""
    elif match := _MONTH_DAY.fullmatch(text):
        month, day, year, rest = match.groups()
    if not match or not (clock := _CLOCK.fullmatch(rest)):
        raise ValueError(text)
    hour, minute, second, half, utc, sign, zone_hours, zone_minutes = clock.groups("")
    hours = int(hour or 0) % 12 + 12 * (half.lower() == "pm") if half else int(hour or 0)
    seconds = 3600 * hours + 60 * int(minute or 0) + float(second.replace(",", ".") or 0)
    if seconds > 86_400 or int(minute or 0) > 59:
        raise ValueError(text)
    date = datetime.date(
        int(year) if len(year) == 4 else int(year) + (1900 if int(year) >= _PIVOT_YEAR else 2000),
        int(month) if month.isdigit() else MONTHS.index(month.lower()) + 1,
        int(day or 1),
    )
    milliseconds = (date - datetime.date(1970, 1, 1)).days * 86_400_000 + round(1000 * seconds)
    offset = (60 * int(zone_hours or 0) + int(zone_minutes or 0)) / (-1440 if sign == "-" else 1440)
    return milliseconds / 86_400_000, offset if utc or sign else np.nan


def utc_offset(array: Any) -> float:
    """The offset from UTC, in days, of the clock that a variable's dates are in; NaN if unknown.

    xarray turns the times of a CF file into UTC, and leaves them without a zone.
    """
    if not hasattr(array, "dims"):
        return np.nan
    if found := re.fullmatch(r"([+-])(\d\d):(\d\d)", str(array.attrs.get("utc_offset"))):
        return int(f"{found[1]}1") * (60 * int(found[2]) + int(found[3])) / 1440
    return 0.0 if " since " in str(array.encoding.get("units")) else np.nan


def is_dimension_of_dates(stamps: Any) -> bool:
    """Whether an xarray coordinate holds several dates, of any calendar."""
    return len(stamps) > 1 and (
        stamps.dtype.kind == "M" or hasattr(stamps.to_numpy()[0], "calendar")
    )
