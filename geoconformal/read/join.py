"""Giving a table one row for each observation, by melting, joining and choosing its rows."""

import re
from collections.abc import Callable
from dataclasses import replace
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

from geoconformal.common.arrays import Ints
from geoconformal.common.columns import format_entry, matching
from geoconformal.common.text import counted, folded, listed
from geoconformal.errors import InputError, Option
from geoconformal.read.dates import dated_heading
from geoconformal.read.numbers import MISSING
from geoconformal.read.schema import Melt, Selection, Stations
from geoconformal.read.table import LeftOut, Table, once
from geoconformal.read.where import chosen

_NUMBER = re.compile(r"[0-9]{1,20}(\.[0-9]{1,6})?")


@once
def selected(table: Table, selection: Selection) -> Table:
    """The rows that a selection makes of a table."""
    if selection.melt:
        table = _melted(table, selection.melt)
    if selection.stations is None:
        return chosen(table, selection)
    table = chosen(_joined(table, selection.key, selection.stations), selection)
    keys, label = table.frame[selection.key], selection.stations.label
    if (unplaced := ~np.isfinite(table.places[0] + table.places[1]) & keys.notna()).any():
        examples = listed(map(format_entry, keys[unplaced].unique()), 20)
        why = f"with a key that {label} has no place for"
        table = table.without(unplaced.to_numpy(), why, examples=examples)
    return table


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
        readings: list[Callable[[str], str]] = [str, folded, as_key_number]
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


def as_key_number(text: str) -> str:
    """A key that is a number in one spelling, or nothing if it is no number."""
    return f"{Decimal(text).normalize():f}" if _NUMBER.fullmatch(text) else ""


def _joined(table: Table, name: Any, stations: Stations) -> Table:
    """The table with each row's place, and with the stations' columns that it lacks."""
    keys, (codes, distinct) = Keys(stations.table[stations.key]), pd.factorize(table.frame[name])
    found = [_station_of(key, keys, stations) for key in distinct.tolist()]
    if (used := len(set(found) - {-1})) == 0:
        raise InputError(
            f"No {name!r} of {table.origin.label}, such as "
            f"{listed(map(format_entry, distinct[:3]))}, is among the {keys.name!r} of "
            f"{stations.label}, such as {listed(keys.texts[:3])}. Check the keys, and "
            f"{Option('on')}."
        )
    station: Ints = np.array([*found, -1])[codes]
    frame = table.attributes
    frame = frame.drop(
        columns=[each for each in stations.columns if each in frame and each != name]
    )
    added = {
        each: pd.Series(column.array.take(station, allow_fill=True), frame.index)
        for each, column in stations.table.items()
        if not matching(frame, each) and (each != keys.name or each in stations.needed)
    }
    by = repr(name) + (f" = {keys.name!r}" if keys.name != name else "")
    text = f"by {by} to {used:,} of the {counted(len(keys.texts), 'row')} of {stations.label}"
    return replace(
        table,
        frame=pd.concat([frame, pd.DataFrame(added, frame.index)], axis=1),
        places=tuple(np.append(each, np.nan)[station] for each in stations.places),
        crs=stations.crs,
        placing=stations.columns,
        account=(*table.account, ("joined", text)),
    )


def _station_of(key: Any, keys: Keys, stations: Stations) -> int:
    """The row of the stations that a key means, or −1. Raise if rows that differ have that key."""
    if len(rows := keys.rows_of(key)) < 2:
        return rows[0] if rows else -1
    x, y, *_ = stations.places
    rows = [row for row in rows if np.isfinite(x[row] + y[row])] or rows[:1]
    start = f"{stations.label} lists {listed(dict.fromkeys(keys.texts[row] for row in rows))}"
    if len(places := dict.fromkeys(zip(x[rows], y[rows], strict=True))) > 1:
        shown = " and ".join(f"({x:.10g}, {y:.10g})" for x, y in list(places)[:2])
        raise InputError(
            f"{start} at {len(places)} places, such as {shown}. Keep one, or give each its own "
            "key in both tables."
        )
    for name in stations.needed:
        if name != keys.name and stations.table[name].iloc[rows].nunique(dropna=False) > 1:
            raise InputError(f"{start} with different entries of {name!r}. Keep one row of it.")
    return rows[0]


def _melted(table: Table, melt: Melt) -> Table:
    """A row for each filled cell of some columns, beside its column's date or station."""
    frame, origin = table.frame, table.origin
    columns = [frame.iloc[:, position] for position in melt.positions]
    units = {origin.units.get(each.name, "") for each in columns}
    if len(units) > 1:
        raise InputError(
            f"The columns of {origin.label} have different units: {listed(sorted(units))}. "
            "Convert them to one."
        )
    mixed = any(each.dtype.kind not in "iuf" for each in columns)
    cells = pd.concat([e.astype(object) if mixed else e for e in columns], ignore_index=True)
    filled = cells.notna().to_numpy()
    if mixed:
        filled = filled & ~cells.astype(str).str.strip().str.lower().isin(MISSING).to_numpy()
    column, row = np.divmod(np.flatnonzero(filled), len(frame))

    others = np.delete(np.arange(frame.shape[1]), melt.positions)
    long = replace(table, frame=frame.iloc[:, others]).at(row)
    labels = [each.name for each in columns]
    if melt.noun == "date":
        labels = [heading.date for heading in map(dated_heading, labels) if heading]
    added = long.frame.copy(deep=False)
    added[melt.name] = pd.Series(labels).array.take(column)
    added[melt.value] = cells.array[filled]
    before = "".join(f", after {each.rows:,} {each.why}" for each in table.left_out)
    # The headings of stations are not quoted, as some may be another client's.
    span = f", {columns[0].name} to {columns[-1].name}," if melt.noun == "date" else ""
    text = (
        f"{counted(len(frame), 'row')}{before} × {counted(len(columns), melt.noun)} in the "
        f"headings{span} make {counted(len(cells), 'row')}"
    )
    return replace(
        long,
        frame=added,
        origin=replace(long.origin, units={**origin.units, melt.value: units.pop()}),
        kept=None,
        left_out=(LeftOut(len(cells) - len(row), "empty", False),) * (len(cells) > len(row)),
        account=(*table.account, ("reshaped", text)),
    )
