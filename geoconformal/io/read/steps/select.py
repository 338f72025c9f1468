"""Choosing rows by `where`."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from geoconformal.common.arrays import Bools
from geoconformal.errors import InputError
from geoconformal.io.read.options import as_list
from geoconformal.io.read.table.combined import combine, names_of_parts
from geoconformal.io.read.table.conditions import rows_among, rows_outside
from geoconformal.io.read.table.dates import day_comes_first
from geoconformal.io.read.table.numbers import Origin
from geoconformal.io.read.table.record import Table
from geoconformal.io.read.table.selection import (
    find_column,
    folded,
    format_where,
    matching,
    split_condition,
)

_AXIS_OF_NAME = {"date": "time", "time": "time", "depth": "z", "z": "z"}


def select(table: Table) -> Table:
    """The rows that meet every condition of `where`."""
    options, names = table.options, list(table.rows.columns)
    axes = [e for e in options.known.axis_columns if e.axis == "time"] if options.known else []
    day_first = axes[0].day_first if axes else None
    if not options.where:
        return table
    # The chosen rows alone may not show the order of day and month.
    given = (axes[0].parts or axes[0].name) if axes else options.time
    alone = matching(names, given) if isinstance(given, str) else []
    for name in (alone or names_of_parts(given, names))[:1]:
        origin = replace(table.origin, day_first=day_comes_first(table.rows[name]))
        table = replace(table, origin=origin)
    keep, combined = np.ones(len(table.rows), bool), {}

    def meeting(column: pd.Series, key: Any, origin: Origin) -> Bools:
        wanted = as_list(options.where[key])
        if split_condition(names, key)[1]:
            return rows_outside(column, wanted, origin, day_first, may_lack=bool(options.role))
        return rows_among(column, wanted, origin, day_first)

    for key in options.where:
        name = split_condition(names, key)[0]
        if not matching(names, name) and (parts := _parts_behind(name, table)):
            combined[key] = name, parts
        # A hold-out need not have the columns by which the observations were chosen.
        elif not options.role or matching(names, name):
            column = table.rows[find_column(names, name, table.origin.label)]
            keep &= meeting(column, key, table.origin)
    chosen = table.take(keep)
    for key, (name, parts) in combined.items() if keep.any() else ():
        columns = [chosen.rows[each] for each in parts]
        column = combine(_AXIS_OF_NAME[folded(name)], columns, chosen.origin, day_first)
        chosen = chosen.take(meeting(column.rename(name), key, chosen.origin))
    if len(table.rows) and not len(chosen.rows):
        raise InputError(
            f"No row of {table.origin.label} has all of {format_where(options.where)} at once."
        )
    return chosen.leaving_out(len(table.rows) - len(chosen.rows), "not chosen by where")


def _parts_behind(name: Any, table: Table) -> tuple[Any, ...]:
    """The columns that make the date or the depth, if that is what the name means."""
    options, axis = table.options, _AXIS_OF_NAME.get(folded(name), "")
    given = {e.axis: e.parts for e in options.known.axis_columns} if options.known else options.axes
    return names_of_parts(given.get(axis), list(table.rows.columns))
