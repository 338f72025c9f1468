"""The entries of a column that one condition of `where` means: an entry, a period or a range."""

import re
import unicodedata
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from geoconformal.common import checks
from geoconformal.common.arrays import Bools, Floats
from geoconformal.common.feedback import notify
from geoconformal.common.text import counted, listed
from geoconformal.errors import InputError
from geoconformal.io.read.table.combined import depths
from geoconformal.io.read.table.dates import Dates, as_dates, is_date, period_of
from geoconformal.io.read.table.numbers import Origin
from geoconformal.io.read.table.selection import folded, format_entry
from geoconformal.notices import Option

_RANGE = re.compile(r"(.*?)\.\.(.*)")


def rows_among(
    column: pd.Series, wanted: list[Any], origin: Origin, day_first: bool | None = None
) -> Bools:
    """Which rows meet one of the conditions. A date without a time of day is the whole day."""
    entries = _Distinct(column, origin, day_first)
    chosen = entries.among(wanted, periods_first=True)
    _check_spellings(entries, chosen, "Left out", entries.name)
    return np.asarray(chosen[entries.codes])


def rows_outside(
    column: pd.Series, unwanted: list[Any], origin: Origin, day_first: bool | None, may_lack: bool
) -> Bools:
    """Which rows meet none of the conditions. With `may_lack`, one may find no row."""
    entries = _Distinct(column, origin, day_first)
    found = entries.among(unwanted, periods_first=True, may_lack=may_lack)
    _check_spellings(entries, found, "Kept", f"{entries.name} !=")
    return np.asarray(~found[entries.codes])


def entries_among(column: pd.Series, wanted: list[Any], label: str) -> Bools:
    """The same for the layers of an array, where a date is first the one layer at its midnight."""
    entries = _Distinct(column, Origin(label), None)
    return np.asarray(entries.among(wanted, periods_first=False)[entries.codes])


class _Distinct:
    """A column's distinct entries, read as text, as numbers or as dates when a condition asks."""

    def __init__(self, column: pd.Series, origin: Origin, day_first: bool | None) -> None:
        self.codes, distinct = pd.factorize(column)
        self.texts = [format_entry(each) for each in distinct]
        self.name, self.label, self._day_first = column.name, origin.label, day_first
        first = np.flatnonzero(~pd.Series(self.codes).duplicated() & (self.codes >= 0))
        self._column, self._origin = column.iloc[first], origin.take(first)

    def among(self, wanted: list[Any], periods_first: bool, may_lack: bool = False) -> Bools:
        """Which entries are wanted, with one more for the missing ones. Each must find some."""
        chosen = np.zeros(len(self.texts) + 1, bool)
        for value in wanted:
            if value is None or value != value:
                chosen[-1] = True
                continue
            found = np.zeros(len(self.texts), bool)
            if periods_first and is_date(value) and not _is_number(value):
                with suppress(InputError):  # Dates that cannot be read may still match as text.
                    found = self._between_dates(value, value)
            found = found if found.any() else self._equal(value)
            if not (found := found if found.any() else self._within(value)).any() and not may_lack:
                raise InputError(
                    f"Column {self.name!r} of {self.label} has no entry {format_entry(value)!r}. "
                    f"{checks.suggestions(format_entry(value), self.texts)}"
                )
            chosen[:-1] |= found
        return chosen

    def _equal(self, value: Any) -> Bools:
        """The entries that are the value: as written, else in any case, else as a number."""
        for reading in (str, folded, _as_number):
            key = reading(format_entry(value))
            found = np.array([key is not None and reading(e) == key for e in self.texts], bool)
            if found.any():
                break
        return found

    def _within(self, value: Any) -> Bools:
        """The entries in a range of numbers or of dates, or in one period."""
        if isinstance(value, slice) and value.step is not None:
            raise InputError("A slice in ", Option("where"), " takes two ends, and no step.")
        is_range = _RANGE.fullmatch(format_entry(value))
        ends = [each.strip() or None for each in is_range.groups()] if is_range else [value] * 2
        ends = [value.start, value.stop] if isinstance(value, slice) else ends
        given = [each for each in ends if each is not None]
        holds_dates = 2 * sum(is_date(e) and not _is_number(e) for e in self.texts[:50]) > min(
            len(self.texts), 50
        )
        found = np.zeros(len(self.texts), bool)
        if is_range and all(map(_is_number, given)) and not holds_dates:
            low, high = (np.nan if e is None else _number(e) for e in ends)
            # The margin is for a file in single precision, whose 0.1 is not the user's.
            margin = 6e-8 * np.abs(self._numbers) * (self._numbers % 1 != 0)
            outside = (self._numbers + margin < low) | (self._numbers - margin > high)
            found = ~outside & ~np.isnan(self._numbers)
        if not found.any() and all(map(is_date, given)):
            try:
                found = self._between_dates(*ends)
            except InputError:
                if holds_dates:
                    raise
        return found

    def _between_dates(self, first: Any, last: Any) -> Bools:
        days, offsets, day_first, _ = self._dates
        found = np.isfinite(days)
        for end, is_last in ((first, False), (last, True)):
            if end is not None:
                start, stop, offset = period_of(end, day_first)
                # Where both have a zone, compare by the same clock. Half a millisecond is rounding.
                at = days + np.nan_to_num(offset - offsets) + 0.5 / 86_400_000
                found &= at < stop if is_last else at >= start
        return np.asarray(found)

    @cached_property
    def _dates(self) -> Dates:
        return as_dates(self._column, self._origin, self._day_first)

    @cached_property
    def _numbers(self) -> Floats:
        return depths(self._column, self._origin)


def _check_spellings(entries: _Distinct, chosen: Bools, fate: str, key: Any) -> None:
    """Warn of entries that a condition missed, and that differ from one it met only in spelling."""
    if len(entries.texts) > 20_000:  # These are measurements, and no names.
        return
    plain = [_plain(text) for text in entries.texts]
    taken = {each for each, is_chosen in zip(plain, chosen, strict=False) if is_chosen}
    if left := [k for k, each in enumerate(plain) if each in taken and not chosen[k]]:
        alike = [e for e, each in zip(entries.texts, plain, strict=True) if each in taken]
        notify(
            "other-spellings",
            f"{fate} {counted(int(np.isin(entries.codes, left).sum()), 'row')} of "
            f"{entries.label} whose {entries.name!r} is spelled "
            f"{listed(entries.texts[k] for k in left)}. If they mean the same, use ",
            Option("where", {key: alike}),
            ".",
            public=f"{fate} some rows of {entries.label} whose {entries.name!r} is spelled "
            "in another way.",
        )


def _plain(text: str) -> str:
    """An entry without its case, accents and spacing; a number in one spelling."""
    if _is_number(text):
        return text.strip().lstrip("0") if len(text) > 15 else repr(_number(text))
    letters = unicodedata.normalize("NFKD", text.casefold())
    letters = "".join(each for each in letters if not unicodedata.combining(each))
    return re.sub(r"(?<=[^\W\d])[-_.](?=\w)|\s", "", letters).replace(",", ".")


def _is_number(entry: Any) -> bool:
    return bool(re.fullmatch(r"\s*[+-]?(inf|[0-9]*[.,]?[0-9]+(e[+-]?[0-9]+)?)\s*", str(entry)))


def _number(entry: Any) -> float:
    return float(str(entry).replace(",", "."))


def _as_number(text: str) -> np.float32 | None:
    # In single precision, since 0.1 in a file of those is not the 0.1 that a user types.
    with suppress(ValueError), np.errstate(over="ignore"):
        number = _number(text)
        return None if number.is_integer() and abs(number) > 1e7 else np.float32(number)
    return None
