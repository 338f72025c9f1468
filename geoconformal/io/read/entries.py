"""The distinct entries of a column, by which data can be split into parts."""

from dataclasses import replace
from typing import Any

import pandas as pd

from geoconformal.errors import InputError
from geoconformal.io.read.opening import open_input
from geoconformal.io.read.options import ReadOptions
from geoconformal.io.read.raster.scattered import as_table
from geoconformal.io.read.raster.variables import Arrays, choose_variable
from geoconformal.io.read.steps.join import with_stations
from geoconformal.io.read.steps.prepare import prepare
from geoconformal.io.read.table.record import Table
from geoconformal.io.read.table.selection import find_column, format_entry


def distinct_entries(path: str, name: str, options: ReadOptions) -> tuple[Any, list[str | None]]:
    """The column that a name means, and its entries in the order of the rows; None is missing."""
    options = with_stations(path, replace(options, groups=name))
    with open_input(path, options, "Point") as table:
        if isinstance(table, Arrays):
            table = as_table(choose_variable(table, options), options)
    if not isinstance(table, Table):
        raise InputError(f"{path} is a raster, and has no column {name!r}.")
    table = prepare(table)
    column = find_column(list(table.rows.columns), name, table.origin.label)
    entries = table.rows[column].drop_duplicates()
    found = [None if pd.isna(entry) else format_entry(entry) for entry in entries]
    if entries.dtype.kind == "M" and any(":" in each for each in found if each):
        found = [None if pd.isna(e) else str(e) for e in entries]  # A date alone is the whole day.
    if not any(found):
        raise InputError(f"Column {column!r} of {table.origin.label} has no entries.")
    return column, list(dict.fromkeys(found))
