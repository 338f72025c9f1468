"""The distinct entries of a column, by which data can be split into parts."""

from dataclasses import replace
from typing import Any

import pandas as pd

from geoconformal.errors import InputError
from geoconformal.io.paths import input_path
from geoconformal.io.read.layers import read_as_raster
from geoconformal.io.read.options import ReadOptions
from geoconformal.io.read.points import read_rows
from geoconformal.io.read.raster.netcdf import is_netcdf
from geoconformal.io.read.table.selection import find_column, format_entry, rows_where


def distinct_entries(path: str, name: str, options: ReadOptions) -> tuple[Any, list[str | None]]:
    """The column that a name means, and its entries in the order of the rows; None is missing."""
    if not is_netcdf(input_path(path)) and read_as_raster(
        path, replace(options, x=0, y=1), "Point"
    ):
        raise InputError(f"{path} is a raster, and has no column {name!r}.")
    table, origin, options = read_rows(path, options)
    column = find_column(list(table.columns), name, origin.label)
    entries = table[column][rows_where(table, options.where, origin.label)].drop_duplicates()
    found = [None if pd.isna(entry) else format_entry(entry) for entry in entries]
    if not any(found):
        raise InputError(f"Column {column!r} of {origin.label} has no entries.")
    return column, list(dict.fromkeys(found))
