"""What people put on a sheet beside its data: rows of statistics, remarks, and a second table."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from geoconformal.common.arrays import Bools, Floats
from geoconformal.common.columns import few_entries, format_entry, matching
from geoconformal.common.text import folded
from geoconformal.errors import InputError, Option
from geoconformal.read.formats.layout import is_datum, text_of
from geoconformal.read.headings import candidates
from geoconformal.read.numbers import TEXT, numbers_among
from geoconformal.read.table import ReadOptions, Table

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
_MOST_SEARCHED_ROWS, _LAST_ROWS = 20_000, 30  # Longer tables are seldom laid out by hand.
# How seldom a sample's numbers may equal the statistics by chance: with such a label, and without.
_CHANCE_IF_LABELLED, _CHANCE = 5e-3, 1e-6
_ROWS_COMPARED = 2000


def without_summaries(table: Table) -> Table:
    """The table without rows that hold statistics of the others, or remarks under them.

    A label alone proves nothing, since a site may be called Mean Creek or Total.
    """
    frame = table.frame
    if table.has_geometry or len(frame) < 4:
        return table
    start = 0 if len(frame) <= _MOST_SEARCHED_ROWS else len(frame) - _LAST_ROWS
    marks = np.zeros((3, len(frame)), bool)
    for _, column in frame.iloc[start:].items():
        if column.dtype.kind == "O" and not few_entries(column, 0):
            marks[:, start:] |= _labels(column)
    labelled, odd, is_plain = marks
    found = _remarks(frame, labelled)
    # Under rows that are all named alike, one that is just "Mean" needs no numbers to show it.
    last_run = np.logical_and.accumulate((odd | found)[::-1])[::-1]
    found |= last_run & np.logical_or.accumulate(last_run & is_plain)
    if start == 0:
        odd[-3:] = True
    odd &= odd.sum() < 100  # So many are kinds of sample.
    if 0 < np.sum(labelled | odd) < 500:
        found |= _statistics(frame, labelled, odd)
    return table.without(found, "of totals or remarks")


def names_statistic(heading: str) -> bool:
    """Whether a heading is that of a mean, a total or the like."""
    return bool(_STATISTIC.fullmatch(_plain(heading)) or _SURE.search(_plain(heading)))


def _plain(label: str) -> str:
    return " ".join(re.findall(r"\w+", re.sub(r"\(.*", "", label.casefold())))


def _labels(column: pd.Series) -> Bools:
    """Flags in three rows: an entry mentions a statistic; its form is odd; both, and no more."""
    if pd.api.types.infer_dtype(column) not in ("string", "mixed", "mixed-integer"):
        return np.zeros((3, len(column)), bool)
    text = column.astype(str).astype(TEXT).where(column.notna(), "")
    codes, forms = pd.factorize(text.str.replace(r"^[+-]?[0-9.,]+$|[0-9]+", "0", regex=True))
    counts = np.bincount(codes)
    is_rare = counts <= len(column) / 4
    is_odd = is_rare & (counts.max() > 0.7 * len(column))
    names = is_rare & [names_statistic(form) for form in forms]
    rests = (_SURE.sub("", _plain(form)).strip() for form in forms[names])
    is_plain = names & is_odd & (counts == 1) & (forms.str.len() > 1)
    is_plain[names] &= np.array([e in ("", "général") or names_statistic(e) for e in rests], bool)
    return np.array([names, is_odd, is_plain])[:, codes]


def _remarks(frame: pd.DataFrame, labelled: Bools) -> Bools:
    """The last rows, as long as they are words where the others have numbers."""
    tail = frame.iloc[-4 * _LAST_ROWS :]
    cells = np.where(tail.isna(), "", tail.astype(object))
    filled, is_number = np.vectorize(text_of)(cells) != "", np.vectorize(is_datum)(cells)
    numeric = (is_number & filled)[: max(3, len(tail) // 2)].mean(axis=0) > 0.5
    found = np.zeros(len(frame), bool)
    for back in range(1, min(_LAST_ROWS, len(tail) - 3) + 1):
        first, count = filled[-back].argmax(), np.sum((is_number & filled)[-back] & numeric)
        is_sentence = count == 0 and re.search("[ :]", text_of(cells[-back, first]))
        is_short = labelled[-back] and count < numeric.sum() - 1
        if is_number[-back, first] or not (numeric[first] or is_short or is_sentence):
            break
        found[-back] = numeric.any() and (count < numeric.sum() - 1 or count == 0)
    return found


def _statistics(frame: pd.DataFrame, labelled: Bools, odd: Bools) -> Bools:
    """Those of the labelled or odd rows whose numbers are statistics of other rows."""
    columns = [numbers_among(e) for _, e in frame.items() if e.dtype.kind in "iufO"]
    columns = [each for each in columns if np.isfinite(each).mean() > 0.5]
    found, rows = np.zeros(len(frame), bool), np.arange(len(frame))
    for row in np.flatnonzero((labelled | odd) & bool(columns)).tolist():
        follows, others = row > 0 and found[row - 1], ~(found | labelled) & (rows != row)
        # A subtotal is of the rows since the last one, and a total of all above it, or of all.
        above = others & (rows < row)
        start = rows.max(where=found & (rows < rows.max(where=above, initial=0)), initial=0)
        blocks = above & (rows >= start), above, others
        chance = min(_chance(columns, row, block, labelled[row]) for block in blocks)
        found[row] = chance < _CHANCE or (
            labelled[row] and (follows or chance < _CHANCE_IF_LABELLED)
        )
    return found


def _chance(columns: list[Floats], row: int, block: Bools, is_labelled: bool) -> float:
    """The chance that a sample would equal the statistics of a block of rows as this row does."""
    chances = []
    for column in columns:
        value, others = column[row], column[block & np.isfinite(column)]
        if not np.isfinite(value) or len(others) < 3:
            continue
        statistics = [others.sum(), others.mean()]
        if is_labelled:
            statistics += [*np.quantile(others, [0, 0.5, 1]), others.std(), others.std(ddof=1)]
        decimals = next((k for k in range(7) if round(value, k) == value), 7)
        rounding = 0.51 * 10.0**-decimals + 1e-9 * abs(value)
        spread = max(np.ptp(others), abs(value - others.mean()), rounding)
        is_equal = np.abs(np.subtract(statistics, value)).min() <= rounding
        if not (is_equal or is_labelled):
            return 1.0
        usual = max(2 * rounding * len(statistics) / spread, np.mean(others == value))
        chances.append(min(usual, 1) if is_equal else np.nan)
    return float(np.nanprod(chances)) if 2 * np.isfinite(chances).sum() >= len(chances) else 1.0


def results_part(table: Table, options: ReadOptions, has_stations: bool) -> Table:
    """The table, or its results if the places stand beside them. That needs `sites`."""
    if (parts := _split(table, options)) is None:
        return table
    results, places = parts
    if has_stations:
        return results
    if any(results.has(name) and not places.has(name) for name in options.columns):
        first, second = (", ".join(map(repr, each.names[:6])) for each in parts)
        raise InputError(
            f"{table.origin.label} holds two tables side by side, whose rows do not belong "
            f"together: one of {first}, and one of {second}. To join them by their key, give the "
            f"same data again as {Option('sites')}."
        )
    return table


def places_part(table: Table, options: ReadOptions) -> Table:
    """The table, or its places if results stand beside them."""
    return table if (parts := _split(table, options)) is None else parts[1]


def _split(table: Table, options: ReadOptions) -> tuple[Table, Table] | None:
    """The table without coordinates and the one with them, if there are two."""
    rows = table.frame
    if table.has_geometry or len(rows) < 3:
        return None
    # pandas reads a repeated heading as "Well.1", and an empty one as "Unnamed: 4".
    names = [folded(re.sub(r"(?<=\D)\.[0-9]$", "", str(name))) for name in rows.columns]
    unnamed = [k for k, name in enumerate(names) if name.startswith("unnamed:")]
    gaps = {*table.origin.gaps, *(k for k in unnamed if rows.iloc[:, k].isna().all())}
    repeats = {k for k, name in enumerate(names) if name in names[:k]}
    ends = {int(k) + 1 for k in np.flatnonzero(np.diff(rows.iloc[-1].isna().to_numpy()))}
    for cut in [*sorted(gaps), *sorted(repeats), *sorted(ends)[:4]]:
        left, right = rows.iloc[:, :cut], rows.iloc[:, cut:]
        placed = [_has_coordinates(each, options) for each in (left, right)]
        if placed[0] == placed[1]:
            continue
        results, places = (right, left) if placed[0] else (left, right)
        shorter, longer = sorted(map(_length, (results, places)))
        if cut not in gaps | repeats and shorter == longer:
            continue
        is_short_list = cut in gaps and 0 < shorter < 0.8 * longer and _lists_names(places, options)
        if is_short_list or _share_keys_out_of_step(results, places):
            return _part(table, results), _part(table, places)
    return None


def _has_coordinates(rows: pd.DataFrame, options: ReadOptions) -> bool:
    options = options.replace(x=None, y=None)
    return any(len(each.columns) == 2 for each in candidates(list(rows.columns), options))


def _length(rows: pd.DataFrame) -> int:
    """The number of rows down to the last that holds anything."""
    return int(np.flatnonzero(rows.notna().any(axis=1)).max(initial=-1)) + 1


def _lists_names(places: pd.DataFrame, options: ReadOptions) -> bool:
    """Whether the coordinates have a column beside them, and that does not hold the value."""
    filled = int(places.notna().any().sum())
    return filled > 2 and not matching(places, options.value)


def _share_keys_out_of_step(results: pd.DataFrame, places: pd.DataFrame) -> bool:
    """Whether a column of each holds the same names, but not in the same rows."""
    texts = [
        [
            column.map(lambda entry: folded(format_entry(entry)), na_action="ignore")
            for _, column in each.iloc[:_ROWS_COMPARED, :12].items()
        ]
        for each in (results, places)
    ]
    for keys in texts[1]:
        if not 3 <= keys.nunique() >= 0.9 * keys.count():
            continue
        for used in texts[0]:
            both = (used.notna() & keys.notna()).to_numpy()
            distinct = used.dropna().drop_duplicates()
            differ = used.to_numpy(object)[both] != keys.to_numpy(object)[both]
            if len(distinct) >= 3 and distinct.isin(keys).mean() > 0.7 and differ.any():
                return True
    return False


def _part(table: Table, rows: pd.DataFrame) -> Table:
    part = replace(table, frame=rows.dropna(axis=1, how="all"))
    return part.take(rows.notna().any(axis=1).to_numpy())
