"""The key that joins results to their stations: how entries match, and which column it is."""

import re
from collections.abc import Callable
from decimal import Decimal
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from geoconformal.common.arrays import Ints
from geoconformal.core.sampling import even_sample
from geoconformal.errors import InputError
from geoconformal.geo.observations import Stations
from geoconformal.io.read.table.selection import folded, format_entry, matching
from geoconformal.notices import Option

_NUMBER = re.compile(r"[0-9]{1,20}(\.[0-9]{1,6})?")
_ROW_NUMBER = re.compile(r"(o|f|g|object|row)?_?id|n[or°º]?\.?|#|index|row|unnamed: 0|column_1")
_SAMPLE = 200


class Keys:
    """One column of the stations, in which to look up the results' keys."""

    def __init__(self, column: pd.Series) -> None:
        self.name = column.name
        self.texts = [format_entry(e).strip() for e in column.to_numpy(object, na_value="")]
        self._rows_by: dict[Callable[[str], str], dict[str, list[int]]] = {}

    def rows_of(self, key: Any) -> list[int]:
        """The rows with this key: as it is written, else in any case, else as the same number."""
        text = format_entry(key).strip()
        # A number with decimals has lost its spelling: 1.1 may have been 1.10.
        has_decimals = isinstance(key, float) and not key.is_integer()
        readings: list[Callable[[str], str]] = [str, folded, _as_number]
        for reading in readings[2:] if has_decimals else readings:
            if reading not in self._rows_by:
                lookup = self._rows_by[reading] = {}
                for row, each in enumerate(self.texts):
                    lookup.setdefault(reading(each), []).append(row)
            if (wanted := reading(text)) and (rows := self._rows_by[reading].get(wanted)):
                return rows
        return []

    def first_rows(self, column: pd.Series) -> Ints:
        """The first row with each entry of a column as its key, or −1."""
        codes, distinct = pd.factorize(column)
        found = [(self.rows_of(key) or [-1])[0] for key in distinct.tolist()]
        return np.asarray(np.take([*found, -1], codes))


class _Match(NamedTuple):
    name: Any
    keys: Keys
    rows: Ints  # the station of each row of a sample
    strength: int  # 2 for names, 1 for numbers, and 0 for what may match by chance


def possible_keys(stations: Stations) -> list[Keys]:
    """The stations' columns that could be the key: the named one, or those that tell them apart."""
    table = stations.table
    if stations.on[1] is not None:
        return [Keys(table[stations.on[1]])]
    places = len(np.unique(stations.x + 1j * stations.y))
    return [
        Keys(column)
        for name, column in table.items()
        if name not in stations.columns and _may_be_key(column) and 2 * column.nunique() > places
    ]


def find_key(rows: pd.DataFrame, choices: list[Keys], label: str) -> tuple[Any, Keys] | None:
    """The one column of the results that clearly matches a key, or None if none matches at all."""
    sample = rows.iloc[even_sample(len(rows), _SAMPLE)]
    found = [
        match
        for k in range(rows.shape[1])
        if _may_be_key(sample.iloc[:, k])
        for keys in choices
        if (match := _match(sample.iloc[:, k], rows.iloc[:_SAMPLE, k], keys))
    ]
    if not found:
        return None
    best = max(found, key=lambda each: (each.strength, np.sum(each.rows >= 0)))
    rivals = [
        each
        for each in found
        if each.strength == best.strength
        and np.any((each.rows != best.rows) & (each.rows >= 0) & (best.rows >= 0))
    ]
    if best.strength and not rivals:
        return best.name, best.keys
    doubt = (
        f"{best.name!r} and {rivals[0].name!r} both match the stations, but in different ways"
        if best.strength
        else f"{best.name!r} matches the stations' {best.keys.name!r}, but may only count the rows"
    )
    on = best.name if best.name == best.keys.name else (best.name, best.keys.name)
    raise InputError(
        f"The key of {label} is in doubt: {doubt}. Name it, as with ", Option("on", on), "."
    )


def _match(sample: pd.Series, first: pd.Series, keys: Keys) -> _Match | None:
    """How a sample of a column matches the keys. `first` holds the column's first rows."""
    rows = keys.first_rows(sample)
    matched = {keys.texts[row] for row in rows[rows >= 0]}
    share, same_name = (
        np.sum(rows >= 0) / max(sample.count(), 1),
        matching([keys.name], sample.name),
    )
    if not matched or (share < 0.5 and not same_name):
        return None
    if not all(map(_as_number, matched)):
        return _Match(sample.name, keys, rows, 2)
    numbers = np.unique([float(each) for each in keys.texts if _as_number(each)])
    if 10 * len(numbers) < np.ptp(numbers) and share >= 0.5 and numbers[0] >= 1000:
        return _Match(sample.name, keys, rows, 1)  # Long, scattered numbers do not match by chance.
    if not same_name:
        return None
    steps = np.diff(pd.to_numeric(first, errors="coerce").to_numpy(float, na_value=np.nan))
    counts_rows = np.all(steps > 0) and np.mean(steps == 1) > 0.5
    counts_rows |= bool(_ROW_NUMBER.fullmatch(folded(sample.name))) and first.is_unique
    is_padded = any(re.match("0[0-9]", each) for each in matched)
    return _Match(sample.name, keys, rows, int(share >= 0.5 and (is_padded or not counts_rows)))


def _may_be_key(column: pd.Series) -> bool:
    if column.dtype.kind == "f":
        return bool(np.all(column.dropna() % 1 == 0))
    is_hashable = all(map(pd.api.types.is_hashable, column.iloc[:_SAMPLE]))
    return column.dtype.kind in "iuOU" and column.dtype != "geometry" and is_hashable


def _as_number(text: str) -> str:
    return f"{Decimal(text).normalize():f}" if _NUMBER.fullmatch(text) else ""
