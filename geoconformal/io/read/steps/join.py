"""Joining results to the places of their stations."""

import os
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from geoconformal.common.arrays import Ints
from geoconformal.common.text import counted, listed
from geoconformal.errors import InputError
from geoconformal.geo.observations import Stations
from geoconformal.io.paths import Source
from geoconformal.io.read.coordinates.choice import candidates
from geoconformal.io.read.coordinates.locate import locate_rows
from geoconformal.io.read.opening import open_input
from geoconformal.io.read.options import ReadOptions, as_list
from geoconformal.io.read.spreadsheet.workbooks import WORKBOOK_SUFFIXES
from geoconformal.io.read.steps.keys import Keys, find_key, possible_keys
from geoconformal.io.read.steps.reshape import stations_into_rows
from geoconformal.io.read.steps.split import places_part
from geoconformal.io.read.table.record import Table
from geoconformal.io.read.table.selection import find_column, format_entry, matching
from geoconformal.notices import Option


def with_stations(data: Any, options: ReadOptions) -> ReadOptions:
    """The options with the stations that `sites` lists, if it was given."""
    if (sites := options.sites) is None:
        return options
    has_layers = isinstance(data, str | os.PathLike) and (
        Path(data).suffix.lower() in (*WORKBOOK_SUFFIXES, ".gpkg")
    )
    if has_layers and isinstance(sites, str) and not Path(sites).suffix[1:].isalpha():
        sites = Source(os.fspath(data), layer=sites)
    key, own_key = as_list(options.on)[0], as_list(options.on)[-1]
    own = ReadOptions(None, options.crs, options.x, options.y, role="sites", beside=options)
    if isinstance(sites, Source):
        own = replace(own, layer=sites.layer)
    with open_input(sites, own, "Point") as table:
        if not isinstance(table, Table):
            raise InputError(Option("sites"), " is a table or a layer of points, and no raster.")
    table = places_part(table)
    label = table.origin.label if isinstance(sites, str | os.PathLike) else "the table of sites"
    # `crs`, `x` and `y` are about this table, so its messages may name them.
    table = replace(table, origin=replace(table.origin, label=label), options=replace(own, role=""))
    x, y, z, crs, columns, _ = locate_rows(table)
    rows = pd.DataFrame(table.rows.loc[:, table.rows.dtypes != "geometry"]).reset_index(drop=True)
    if own_key is not None:
        own_key = find_column(list(rows.columns), own_key, label)
    rows = rows.loc[:, ~rows.columns.duplicated()]
    return replace(options, stations=Stations(label, rows, x, y, z, crs, columns, (key, own_key)))


def join(table: Table) -> Table:
    """The table with each row's station, and with the stations' columns that it lacks."""
    if (stations := table.options.stations) is None or _is_placed_holdout(table, stations):
        return table
    table, name, keys = _choose_key(table, stations)
    codes, distinct = pd.factorize(table.rows[name])
    found = [_station_of(key, keys, stations, table.options) for key in distinct.tolist()]
    if (used := len(set(found) - {-1})) == 0:
        raise InputError(
            f"No {name!r} of {table.origin.label}, such as "
            f"{listed(map(format_entry, distinct[:3]))}, is among the {keys.name!r} of "
            f"{stations.label}, such as {listed(keys.texts[:3])}. Check the keys, and ",
            Option("on"),
            ".",
        )
    station: Ints = np.array([*found, -1])[codes]
    rows = pd.DataFrame(table.rows.loc[:, table.rows.dtypes != "geometry"])
    rows = rows.drop(columns=[e for e in stations.columns if e in rows and e != name])
    added = {
        each: pd.Series(column.array.take(station, allow_fill=True), rows.index)
        for each, column in stations.table.items()
        if not matching(rows, each) and (each != keys.name or matching(table.options.columns, each))
    }
    by = repr(name) + (f" = {keys.name!r}" if keys.name != name else "")
    note = f"by {by} to {used:,} of the {counted(len(stations.x), 'row')} of {stations.label}"
    return replace(
        table,
        rows=pd.concat([rows, pd.DataFrame(added, rows.index)], axis=1),
        options=replace(table.options, stations=stations._replace(on=(name, keys.name))),
        station=station,
        account=(*table.account, ("joined", note)),
    )


def to_keep(stations: Stations, options: ReadOptions) -> Stations:
    """The stations with only the columns that a hold-out will need."""
    names = [e for e in stations.table if e == stations.on[1] or matching(options.columns, e)]
    return stations._replace(table=stations.table[names].copy())


def _is_placed_holdout(table: Table, stations: Stations) -> bool:
    """Whether this is a hold-out with coordinates of its own."""
    others = [name for name in table.rows if not matching([stations.on[0]], name)]
    return bool(table.options.role and (table.has_geometry or candidates(others, table.options)))


def _choose_key(table: Table, stations: Stations) -> tuple[Table, Any, Keys]:
    """The results' column of keys and the stations'. Keys in the headings become such a column."""
    rows, options, label = table.rows, table.options, table.origin.label
    name, choices = stations.on[0], possible_keys(stations)
    if name is not None and matching(rows, name):
        return table, find_column(list(rows.columns), name, label), choices[0]
    if name is None or options.role:
        others = rows.loc[:, [not matching(options.measured, each) for each in rows.columns]]
        if found := find_key(others, choices, label):
            return table, find_column(list(rows.columns), found[0], label), found[1]
    if reshaped := stations_into_rows(table, choices):
        return reshaped
    if name is not None and not options.role:
        return table, find_column(list(rows.columns), name, label), choices[0]
    raise InputError(
        f"No column of {label} ({listed(rows.columns)}) clearly matches one of {stations.label} "
        f"({listed(stations.table.columns)}), and its headings are no stations either. ",
        *(
            (f"Give it coordinates, or a column {name!r}.",)
            if options.role
            else ("Name the key in each with ", Option("on"), ".")
        ),
    )


def _station_of(key: Any, keys: Keys, stations: Stations, options: ReadOptions) -> int:
    """The row of the stations that a key means, or −1. Raise if rows that differ have that key."""
    if len(rows := keys.rows_of(key)) < 2:
        return rows[0] if rows else -1
    rows = [row for row in rows if np.isfinite(stations.x[row] + stations.y[row])] or rows[:1]
    start = f"{stations.label} lists {listed(dict.fromkeys(keys.texts[row] for row in rows))}"
    if len(places := dict.fromkeys(zip(stations.x[rows], stations.y[rows], strict=True))) > 1:
        shown = " and ".join(f"({x:.10g}, {y:.10g})" for x, y in list(places)[:2])
        raise InputError(
            f"{start} at {len(places)} places, such as {shown}. Keep one, or give each its own "
            "key in both tables."
        )
    for name in (e for each in options.columns for e in matching(stations.table, each)):
        if name != keys.name and stations.table[name].iloc[rows].nunique(dropna=False) > 1:
            raise InputError(f"{start} with different entries of {name!r}. Keep one row of it.")
    return rows[0]
