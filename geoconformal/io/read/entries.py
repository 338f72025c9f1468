"""The distinct entries of a column, by which data can be split into parts."""

from dataclasses import replace
from typing import Any

import pandas as pd

from geoconformal.errors import InputError
from geoconformal.io.read.opening import open_input
from geoconformal.io.read.options import ReadOptions
from geoconformal.io.read.raster.scattered import as_table
from geoconformal.io.read.raster.variables import Arrays, choose_variable
from geoconformal.io.read.table.record import Table
from geoconformal.io.read.table.selection import find_column, format_entry, select


def distinct_entries(path: str, name: str, options: ReadOptions) -> tuple[Any, list[str | None]]:
    """The column that a name means, and its entries in the order of the rows; None is missing."""
    with open_input(path, replace(options, groups=name), "Point") as table:
        if isinstance(table, Arrays):
            table = as_table(choose_variable(table, options), options)
    if not isinstance(table, Table):
        raise InputError(f"{path} is a raster, and has no column {name!r}.")
    column = find_column(list(table.rows.columns), name, table.origin.label)
    entries = select(table).rows[column].drop_duplicates()
    found = [None if pd.isna(entry) else format_entry(entry) for entry in entries]
    if not any(found):
        raise InputError(f"Column {column!r} of {table.origin.label} has no entries.")
    return column, list(dict.fromkeys(found))
