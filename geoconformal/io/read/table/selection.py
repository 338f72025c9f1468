"""Finding the columns and the rows of a table that a user names."""

import datetime
import re
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from geoconformal.common import checks
from geoconformal.common.arrays import Bools
from geoconformal.errors import InputError
from geoconformal.io.read.options import as_list
from geoconformal.io.read.table.record import Table


def folded(name: object) -> str:
    """A name without its case and its spacing."""
    return " ".join(str(name).split()).casefold()


def matching(columns: Iterable[Any], name: object) -> list[Any]:
    """The columns of that name, or failing that, those that differ only in case and spacing."""
    columns = list(columns)
    exact = [column for column in columns if column == name]
    return exact or [column for column in columns if folded(column) == folded(name)]


def find_column(columns: Sequence[Any], name: object, label: str) -> Any:
    """The one column that is meant by a name, or else by a position from 0."""
    found = matching(columns, name)
    is_position = isinstance(name, Integral | str) and str(name).isascii() and str(name).isdigit()
    if not found and is_position:
        if (position := int(str(name))) >= len(columns):
            raise InputError(
                f"{label} has no column {name!r}. Its {len(columns)} columns are numbered from 0."
            )
        found = [column for column in columns if column == columns[position]]
    if not found:
        raise InputError(f"{label} has no column {name!r}. {checks.suggestions(name, columns)}")
    if len(found) > 1:
        raise InputError(
            f"{label} has {len(found)} columns named {found[0]!r}. Rename all but one."
        )
    return found[0]


def select(table: Table) -> Table:
    """The rows that `where` chooses: those that have, in each of its columns, one of the values."""
    rows, options, label = table.rows, table.options, table.origin.label
    # A hold-out need not have the columns by which the observations were chosen.
    where = {k: v for k, v in options.where.items() if not options.role or matching(rows, k)}
    keep = np.ones(len(rows), bool)
    for name, wanted in where.items():
        column = rows[find_column(list(rows.columns), name, label)]
        keep &= entries_among(column, as_list(wanted), label)
    if not keep.any() and len(rows):
        raise InputError(f"No row of {label} has all of {format_where(where)} at once.")
    return table.take(keep)


def entries_among(column: pd.Series, wanted: list[Any], label: str) -> Bools:
    """Which entries are one of the values, each of which must occur."""
    codes, distinct = pd.factorize(column)
    chosen = np.zeros(len(distinct) + 1, bool)  # The last is for missing entries.
    for value in wanted:
        if value is None or value != value:
            chosen[-1] = True
        elif found := _equal_entries(list(distinct), value):
            chosen[found] = True
        else:
            raise InputError(
                f"Column {column.name!r} of {label} has no entry {str(value)!r}. "
                f"{checks.suggestions(value, map(format_entry, distinct))}"
            )
    return np.asarray(chosen[codes])


def format_where(where: Mapping[Any, Any]) -> str:
    """A choice of rows in words."""
    return " and ".join(
        f"{name} = {' or '.join(map(format_entry, as_list(values)))}"
        for name, values in where.items()
    )


def format_entry(entry: Any) -> str:
    """An entry as a user would type it to choose its rows."""
    if isinstance(entry, bytes):
        return entry.decode("utf-8", "replace")
    if isinstance(entry, float) and entry.is_integer():
        return str(int(entry))
    return str(entry).removesuffix(" 00:00:00")


def _equal_entries(entries: list[Any], value: Any) -> list[int]:
    """The positions of the entries that are the value, by the strictest reading that finds any."""
    for reading in (format_entry, lambda each: folded(format_entry(each)), _as_number, _as_date):
        key = reading(value)
        if key is not None and (found := [i for i, e in enumerate(entries) if reading(e) == key]):
            return found
    # A date without a time of day stands for the whole day.
    if (day := _as_date(value)) is not None and ":" not in str(value):
        return [i for i, e in enumerate(entries) if (at := _as_date(e)) and at.normalize() == day]
    return []


def _as_number(entry: Any) -> np.float32 | None:
    # In single precision, since 0.1 in a file of those is not the 0.1 that a user types.
    with suppress(TypeError, ValueError), np.errstate(over="ignore"):
        number = float(str(entry).replace(",", "."))
        return None if number.is_integer() and abs(number) > 1e7 else np.float32(number)
    return None


def _as_date(entry: Any) -> pd.Timestamp | None:
    if isinstance(entry, datetime.date | np.datetime64) or re.match(r"\d{4}-\d\d-\d\d", str(entry)):
        with suppress(ValueError):
            return pd.Timestamp(entry).tz_localize(None)
    return None
