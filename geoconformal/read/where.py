"""Choosing rows by `where`."""

import re
import unicodedata
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from geoconformal.common import checks
from geoconformal.common.arrays import Bools, Floats
from geoconformal.common.columns import format_entry, format_where, split_condition
from geoconformal.errors import InputError
from geoconformal.read.axes import combine, depths
from geoconformal.read.dates import Dates, as_dates, is_date, period_of
from geoconformal.read.schema import Selection
from geoconformal.read.table import Origin, Table

EVERY_ENTRY = ".."
"""The range without ends. It keeps every row, and says that the user knows of the column."""

_RANGE = re.compile(r"(.*?)\.\.(.*)")


def chosen(table: Table, selection: Selection) -> Table:
    """The rows that meet every condition."""
    if not selection.where or (table.places and table.grid):  # A raster's layer is chosen already.
        return table
    table = replace(table, origin=replace(table.origin, day_first=selection.day_first))
    made_of = {key: (axis, parts) for key, axis, parts in selection.made_of}
    keep = np.ones(len(table), bool)
    # Dates are put together last, since the rows of other things may have none.
    for key, wanted in sorted(selection.where, key=lambda condition: condition[0] in made_of):
        name, is_negated = split_condition(table.names, key)
        rows = keep.copy() if key in made_of else np.ones(len(table), bool)
        some = table.take(rows)
        if key in made_of and rows.any():
            axis, parts = made_of[key]
            column = combine(axis, [some.frame[part] for part in parts], some.origin).rename(name)
        elif key in made_of:
            break
        else:
            column = some.column(name)
        keep[rows] &= DistinctEntries(column, some.origin).among(wanted) != is_negated
    if len(table) and not keep.any():
        conditions = format_where(dict(selection.where))
        raise InputError(f"No row of {table.origin.label} has all of {conditions} at once.")
    return table.without(~keep, "not chosen by where", is_loss=False)


class DistinctEntries:
    """A column's distinct entries, read as text, as numbers or as dates when a condition asks."""

    def __init__(self, column: pd.Series, origin: Origin) -> None:
        self.codes, distinct = pd.factorize(column)
        self.texts = [format_entry(each) for each in distinct]
        self.name, self.label = column.name, origin.label
        first = np.flatnonzero(~pd.Series(self.codes).duplicated() & (self.codes >= 0))
        self._column, self._origin = column.iloc[first], origin.take(first)

    def among(self, wanted: Iterable[str | None], periods_first: bool = True) -> Bools:
        """Which rows have one of the wanted entries, each of which must find some.

        A date without a time of day is the whole day; unless `periods_first`, only if no entry is
        its midnight.
        """
        chosen = np.zeros(len(self.texts) + 1, bool)
        for value in wanted:
            if value is None or value == EVERY_ENTRY:
                chosen[-1 if value is None else slice(None)] = True
                continue
            found = np.zeros(len(self.texts), bool)
            if periods_first and is_date(value) and not _is_number(value):
                with suppress(InputError):  # Dates that cannot be read may still match as text.
                    found = self._between_dates(value, value)
            found = found if found.any() else self._equal(value)
            if not (found := found if found.any() else self._within(value)).any():
                raise InputError(
                    f"Column {self.name!r} of {self.label} has no entry {value!r}. "
                    f"{checks.suggestions(value, self.texts)}"
                )
            chosen[:-1] |= found
        return np.asarray(chosen[self.codes])

    def _equal(self, value: str) -> Bools:
        """The entries that are the value in any spelling, or else the same number."""
        for reading in (plain_entry, _as_number):
            key = reading(value)
            found = np.array([key is not None and reading(e) == key for e in self.texts], bool)
            if found.any():
                break
        return found

    def _within(self, value: str) -> Bools:
        """The entries in a range of numbers or of dates, or in one period."""
        is_range = _RANGE.fullmatch(value)
        ends = [each.strip() or None for each in is_range.groups()] if is_range else [value] * 2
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
        return as_dates(self._column, self._origin, None)

    @cached_property
    def _numbers(self) -> Floats:
        return depths(self._column, self._origin)


def plain_entry(text: str) -> str:
    """An entry without its case, accents and spacing."""
    if _is_number(text):
        return re.sub(r"^0+(?=[0-9])|[.,]0+$", "", text.strip())  # 1.1 and 1.10 may be two codes.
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
