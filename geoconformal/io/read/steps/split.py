"""Two tables side by side in one sheet: results, and the places of their stations."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from geoconformal.errors import InputError
from geoconformal.io.read.coordinates.choice import candidates
from geoconformal.io.read.table.record import Table
from geoconformal.io.read.table.selection import folded, format_entry, matching
from geoconformal.notices import Option

_ROWS_COMPARED = 2000


def results_part(table: Table) -> Table:
    """The table, or its results if the places stand beside them. That needs `sites`."""
    if (parts := _split(table)) is None:
        return table
    results, places = parts
    if table.options.stations is not None:
        return results
    named = table.options.columns
    if any(matching(results.rows, e) and not matching(places.rows, e) for e in named):
        first, second = (", ".join(map(repr, each.rows.columns[:6])) for each in parts)
        raise InputError(
            f"{table.origin.label} holds two tables side by side, whose rows do not belong "
            f"together: one of {first}, and one of {second}. To join them by their key, give the "
            "same data again as ",
            Option("sites"),
            ".",
        )
    return table


def places_part(table: Table) -> Table:
    """The table, or its places if results stand beside them."""
    return table if (parts := _split(table)) is None else parts[1]


def _split(table: Table) -> tuple[Table, Table] | None:
    """The table without coordinates and the one with them, if there are two."""
    rows = table.rows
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
        placed = [_has_coordinates(each, table) for each in (left, right)]
        if placed[0] == placed[1]:
            continue
        results, places = (right, left) if placed[0] else (left, right)
        shorter, longer = sorted(map(_length, (results, places)))
        if cut not in gaps | repeats and shorter == longer:
            continue
        is_short_list = cut in gaps and 0 < shorter < 0.8 * longer and _lists_names(places, table)
        if is_short_list or _share_keys_out_of_step(results, places):
            return _part(table, results), _part(table, places)
    return None


def _has_coordinates(rows: pd.DataFrame, table: Table) -> bool:
    options = replace(table.options, x=None, y=None)
    return any(len(each.columns) == 2 for each in candidates(list(rows.columns), options))


def _length(rows: pd.DataFrame) -> int:
    """The number of rows down to the last that holds anything."""
    return int(np.flatnonzero(rows.notna().any(axis=1)).max(initial=-1)) + 1


def _lists_names(places: pd.DataFrame, table: Table) -> bool:
    """Whether the coordinates have a column beside them, and that does not hold the value."""
    filled = int(places.notna().any().sum())
    return filled > 2 and not matching(places, table.options.value)


def _share_keys_out_of_step(results: pd.DataFrame, places: pd.DataFrame) -> bool:
    """Whether a column of each holds the same names, but not in the same rows."""
    texts = [
        [
            column.map(lambda entry: folded(format_entry(entry)), na_action="ignore")
            for _, column in each.iloc[:_ROWS_COMPARED, :12].items()
        ]
        for each in (results, places)
    ]
    for listed in texts[1]:
        if not 3 <= listed.nunique() >= 0.9 * listed.count():
            continue
        for used in texts[0]:
            both = (used.notna() & listed.notna()).to_numpy()
            distinct = used.dropna().drop_duplicates()
            differ = used.to_numpy(object)[both] != listed.to_numpy(object)[both]
            if len(distinct) >= 3 and distinct.isin(listed).mean() > 0.7 and differ.any():
                return True
    return False


def _part(table: Table, rows: pd.DataFrame) -> Table:
    part = replace(table, rows=rows.dropna(axis=1, how="all"))
    return part.take(rows.notna().any(axis=1).to_numpy())
