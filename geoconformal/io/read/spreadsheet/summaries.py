"""Rows of a table that hold statistics or remarks, and no observations."""

import re
from typing import Any

import numpy as np
import pandas as pd

from geoconformal.common.feedback import notify
from geoconformal.common.text import counted
from geoconformal.io.read.spreadsheet.layout import is_datum
from geoconformal.io.read.table.numbers import Origin
from geoconformal.io.read.table.record import Table

# Words that mark a summary wherever they stand in a label, as in "Average of all sites".
_AVERAGE = r"mean|geomean|average|median|subtotal|mittelwert|durchschnitt|moyenne|promedio"
_SURE = re.compile(rf"\b({_AVERAGE}|totals?|deviation|percentile|gesamtergebnis)\b")
# Words that do so only as the whole label.
_STATISTIC = re.compile(
    r"((grand|overall|arithmetic|geometric|geo|site) )?("
    r"avg|mode|min|minimum|max|maximum|sum|count|n|range|sd|s d|se|std|stdev|stddev|st dev|std dev"
    r"|standard error|var|variance|cv|skew|skewness|kurtosis|q[13]|iqr|summary|statistics"
    r"|mittel|summe|gesamt|anzahl|standardabweichung|gemiddelde|totaal"
    r"|médiane|somme|écart type|media|média|mediana|suma|soma|totale|m[íá][nx]imo"
    r"|среднее|итого|всего|сумма|минимум|максимум|平均值?|平均値|合[计計]|总计|最[大小][值値]?"
    r")( values?)?"
)
_MOST_SUMMARY_ROWS = 30
_MOST_SEARCHED_ROWS = 20_000  # Longer tables are seldom laid out by hand.


def without_summary(table: Table) -> Table:
    """The table without any statistics or remarks at its end."""
    total, count = len(table.rows), _summary_rows(table.rows, table.origin)
    return table.take(np.arange(total) < total - count).leaving_out(count, "of totals or remarks")


def names_statistic(heading: str) -> bool:
    """Whether a heading is that of a mean, a total or the like."""
    return bool(_STATISTIC.fullmatch(_plain(heading)) or _SURE.search(_plain(heading)))


def _summary_rows(table: pd.DataFrame, origin: Origin) -> int:
    """How many rows at the end are statistics or remarks, and no data. A notice names them."""
    last = table.iloc[-4 * _MOST_SUMMARY_ROWS :]
    tail = np.where(last.isna(), None, last.astype(object))
    starts = range(max(3, len(tail) - _MOST_SUMMARY_ROWS), len(tail))
    labels = [_label_column(row) for row in tail]
    start = next((each for each in starts if _starts_summary(tail, labels, each)), len(tail))
    if count := len(tail) - start:
        names = ", ".join(repr(str(row[_filled(row)[0]])[:20]) for row in tail[start:][:5])
        notify(
            "summary-rows",
            f"Left out the last {counted(count, 'row')} of {origin.label}, from "
            f"{origin.row(table, len(table) - count)}, as a summary and no data: {names}.",
            public=f"Left out the last {counted(count, 'row')} of {origin.label}, as a summary.",
        )
    _check_for_averages(table.iloc[: len(table) - count], origin)
    return count


def _starts_summary(tail: Any, labels: list[int | None], start: int) -> bool:
    """Whether the rows from this one on are all statistics or remarks."""
    column, above = labels[start], tail[:start]
    # A point has two numbers, but a result that is joined to its place may have one.
    least = 2 if any(sum(map(is_datum, row)) > 1 for row in above[:5]) else 1
    if column is None:
        first = _filled(tail[start])[0]
        # Words where the rows above have numbers.
        if not _is_remark(tail[start], least) or 2 * sum(map(is_datum, above[:, first])) <= start:
            return False
    else:
        # Such a word further up, or repeated, is data: a site named Max, or the element Se.
        entries = [str(cell) for cell in tail[start:, column]]
        if column in labels[:start] or entries.count(entries[0]) > 1:
            return False
    others = [
        row
        for row, label in zip(tail[start:], labels[start:], strict=True)
        if label is None and not _is_remark(row, least)
    ]
    if not others or column is None:
        return not others
    # Under "Mean", a label unlike the names above is a statistic too, such as "95% UCL".
    usual = {_without_digits(cell) for cell in above[:, column]}
    return bool(_SURE.search(_plain(tail[start, column]))) and not any(
        _without_digits(row[column]) in usual for row in others
    )


def _check_for_averages(table: pd.DataFrame, origin: Origin) -> None:
    """Warn of a few rows among the data that are labelled as averages."""
    if table.empty or len(table) > _MOST_SEARCHED_ROWS or table.dtypes.iloc[0].kind != "O":
        return
    first = table.iloc[:, 0].astype(str)
    found = first.str.contains(rf"\b(?:{_AVERAGE})\b", case=False, na=False).to_numpy(bool)
    if 0 < found.sum() <= len(table) / 5:
        notify(
            "summary-rows",
            f"{origin.label} has {counted(int(found.sum()), 'row')} labelled like a summary, such "
            f"as {first[found].iloc[0][:30]!r} in {origin.row(table, int(found.argmax()))}. "
            "Delete such rows unless they are observations.",
            public=f"{origin.label} has rows that are labelled like a summary.",
        )


def _filled(row: Any) -> list[int]:
    return [i for i, cell in enumerate(row) if cell is not None and str(cell).strip()] or [0]


def _plain(label: str) -> str:
    return " ".join(re.findall(r"\w+", re.sub(r"\(.*", "", label.casefold())))


def _without_digits(cell: Any) -> str:
    return re.sub(r"\d", "", str(cell))


def _label_column(row: Any) -> int | None:
    """The column in which a row names a statistic, if that comes before any other word."""
    for column in _filled(row):
        if isinstance(cell := row[column], str) and (not is_datum(cell) or "percentile" in cell):
            words, leads = _plain(cell), column == _filled(row)[0]
            # Further along a row, N may be a hemisphere, and "near the mean" a remark on a point.
            whole = (_STATISTIC.fullmatch(words) and len(words) > 2) or _SURE.fullmatch(words)
            partly = _STATISTIC.fullmatch(words) or _SURE.search(words)
            return column if whole or (leads and partly) else None
    return None


def _is_remark(row: Any, least: int) -> bool:
    """Whether a row starts with words, and has too few numbers to be data."""
    return not is_datum(row[_filled(row)[0]]) and sum(map(is_datum, row)) < least
