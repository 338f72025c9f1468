"""Choosing a table's rows: leaving out summaries under it, and keeping those that `where` names."""

import datetime
import re
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from geoconformal.common import checks
from geoconformal.common.arrays import Bools
from geoconformal.common.feedback import notify
from geoconformal.common.text import counted
from geoconformal.errors import InputError
from geoconformal.io.read.options import as_list
from geoconformal.io.read.table.columns import find_column, folded
from geoconformal.io.read.table.layout import is_datum
from geoconformal.io.read.table.numbers import Origin

_STATISTIC = re.compile(
    r"((grand|overall|arithmetic|geometric|geo|site) )?("
    r"mean|geomean|average|avg|median|mode|min|minimum|max|maximum|sum|totals?|subtotal|count|n"
    r"|range|sd|s d|se|std|stdev|stddev|st dev|std dev|standard (deviation|error)|var|variance|cv"
    r"|skew|skewness|kurtosis|q[13]|iqr|[0-9]+(st|nd|rd|th) percentile|summary|statistics"
    r"|mittel|mittelwert|durchschnitt|summe|gesamt|anzahl|standardabweichung|gemiddelde|totaal"
    r"|moyenne|médiane|somme|écart type|media|média|mediana|promedio|suma|soma|totale|m[íá][nx]imo"
    r"|среднее|итого|всего|сумма|минимум|максимум|平均值?|平均値|合[计計]|总计|最[大小][值値]?"
    r")( values?)?"
)
_MOST_SUMMARY_ROWS = 30


def summary_rows(table: pd.DataFrame, origin: Origin) -> int:
    """How many rows at the end are statistics or remarks, and no data. A notice names them."""
    tail = table.iloc[-4 * _MOST_SUMMARY_ROWS :].to_numpy(dtype=object, na_value=None)
    labels = [_label_column(row) for row in tail]
    start = len(tail)
    while start and (labels[start - 1] is not None or _is_remark(tail[start - 1])):
        start -= 1
    above = tail[:start]
    # A column that has such words further up holds data: a site named Max, or a statistic's name.
    used_above = set(labels[:start])
    numeric = [2 * sum(map(is_datum, column)) > len(above) for column in above.T]
    for position in range(start, len(tail) if len(above) >= 3 else 0):
        row, label = tail[position], labels[position]
        if label not in used_above | {None} or (label is None and numeric[_filled(row)[0]]):
            first = len(table) - len(tail) + position
            names = ", ".join(
                repr(str(each[_filled(each)[0]])[:20]) for each in tail[position:][:5]
            )
            notify(
                "summary-rows",
                f"Left out the last {counted(len(tail) - position, 'row')} of {origin.label}, from "
                f"{origin.row(table, first)}, as a summary and no data: {names}.",
            )
            return len(tail) - position
    return 0


def rows_where(table: pd.DataFrame, where: Mapping[Any, Any], label: str) -> Bools:
    """Which rows have, in each of the columns, one of the values."""
    keep = np.ones(len(table), bool)
    for name, wanted in where.items():
        column = table[find_column(list(table.columns), name, label)]
        keep &= entries_among(column, as_list(wanted), label)
    if not keep.any() and len(table):
        raise InputError(f"No row of {label} has all of {format_where(where)} at once.")
    return keep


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
    if isinstance(entry, float) and entry.is_integer():
        return str(int(entry))
    return str(entry).removesuffix(" 00:00:00")


def _equal_entries(entries: list[Any], value: Any) -> list[int]:
    """The positions of the entries that are the value, by the strictest reading that finds any."""
    for reading in (format_entry, lambda each: folded(format_entry(each)), _as_number, _as_date):
        key = reading(value)
        if key is not None and (found := [i for i, e in enumerate(entries) if reading(e) == key]):
            return found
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


def _filled(row: Any) -> list[int]:
    return [i for i, cell in enumerate(row) if cell is not None and str(cell).strip()] or [0]


def _label_column(row: Any) -> int | None:
    """The column in which a row names a statistic, if that comes before any other word."""
    for column in _filled(row):
        if isinstance(cell := row[column], str) and (not is_datum(cell) or "percentile" in cell):
            words = " ".join(re.findall(r"\w+", re.sub(r"\(.*", "", cell.casefold())))
            # N alone is also a hemisphere, so it counts only at the start of a row.
            is_label = _STATISTIC.fullmatch(words) and (len(words) > 2 or column == _filled(row)[0])
            return column if is_label else None
    return None


def _is_remark(row: Any) -> bool:
    """Whether a row starts with words, and has too few numbers to be a point."""
    return not is_datum(row[_filled(row)[0]]) and sum(map(is_datum, row)) < 2
