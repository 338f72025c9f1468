"""Reshaping a wide table, with dates or stations in its headings, into one row for each value."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from geoconformal.common.feedback import notify
from geoconformal.common.text import counted, listed
from geoconformal.errors import InputError
from geoconformal.io.read.spreadsheet.summaries import names_statistic
from geoconformal.io.read.steps.keys import Keys
from geoconformal.io.read.table.dates import DatedHeading, dated_heading
from geoconformal.io.read.table.numbers import MISSING, Entries
from geoconformal.io.read.table.record import Table
from geoconformal.io.read.table.selection import folded, matching
from geoconformal.notices import Option


def dates_into_rows(table: Table) -> Table:
    """The table with a column of dates and one of values, if its headings are the dates."""
    options, names = table.options, list(table.rows.columns)
    known = (
        [e.name for e in options.known.axis_columns if e.axis == "time"] if options.known else []
    )
    if not options.dates_in_headings or matching(names, known[0] if known else options.time):
        return table
    dated = _dated_columns(table)
    first, last = min(dated), max(dated)
    # A heading among the dates that starts as they do is likely a mistyped one.
    if odd := [
        names[k]
        for k in range(max(first - 1, 0), min(last + 2, len(names)))
        if k not in dated
        and len(str(names[k])) == len(str(names[first]))
        and str(names[k])[0].isdigit()
        and not dated_heading(names[k])
    ]:
        notify(
            "columns-left-out",
            f"In {table.origin.label}, {listed(odd)} stands among the dates but is none, and its "
            "values were left out. Write it as the others are.",
            public=f"In {table.origin.label}, a column whose heading is no date was left out.",
        )
    time = known[0] if known else _free_name("year" if dated[first].is_year else "date", names)
    labels = {k: heading.date for k, heading in dated.items()}
    table = _melt(table, labels, time, "date", dated[first].variable)
    return replace(table, options=replace(table.options, time=time))


def stations_into_rows(table: Table, choices: list[Keys]) -> tuple[Table, Any, Keys] | None:
    """The table with a column of stations, its name and their keys; if the headings are keys."""
    rows, options = table.rows, table.options
    free = [k for k, name in enumerate(rows.columns) if not matching(options.columns, name)]
    found = [([k for k in free if keys.rows_of(rows.columns[k])], keys) for keys in choices]
    matched, keys = max(found, key=lambda each: len(each[0]), default=([], None))
    # Other columns of numbers are taken for stations too, and are named as having no place.
    stations = [
        k
        for k in free
        if k in matched
        or (
            k > min(matched, default=len(free)) - 2
            and not names_statistic(str(rows.columns[k]))
            and rows.iloc[:, k].dtype.kind != "M"
            and Entries(rows.iloc[:200, k]).mostly_numbers
        )
    ]
    if keys is None or len(matched) < 2 or matching(rows, options.value):
        return None
    name = _free_name(keys.name, list(rows.columns))
    return _melt(table, {k: rows.columns[k] for k in stations}, name, "station", ""), name, keys


def _dated_columns(table: Table) -> dict[int, DatedHeading]:
    """The columns of one variable's dates, by position."""
    label, value = table.origin.label, table.options.value
    families: dict[tuple[str, bool], dict[int, DatedHeading]] = {}
    for k, name in enumerate(table.rows.columns):
        if heading := dated_heading(name):
            families.setdefault((folded(heading.variable), heading.is_year), {})[k] = heading
    # Beside its months, a year's own column is their total or their mean.
    found = {
        variable: columns
        for (variable, is_year), columns in families.items()
        if len(columns) > 1 and not (is_year and len(families.get((variable, False), ())) > 1)
    }
    if not found and len(families) == 1 and table.options.role:
        return next(iter(families.values()))
    if not found:
        raise InputError(
            Option("time", "headings"),
            f" needs two or more headings such as 2005, 2005-04 or 2005-04-13, but {label} has "
            f"{listed(table.rows.columns)}.",
        )
    if isinstance(value, str) and folded(value) in found:
        return found[folded(value)]
    if isinstance(value, str) and matching(table.rows, value):
        raise InputError(
            f"The values of {label} are under its dates, so {value!r} cannot be the value. Leave "
            "it out, or give a new name for them."
        )
    if len(found) > 1:
        raise InputError(
            f"{label} has dates for several variables: {listed(found)}. Choose one with ",
            Option("value"),
            ".",
        )
    return next(iter(found.values()))


def _melt(table: Table, labels: dict[int, Any], name: Any, noun: str, variable: str) -> Table:
    """A row for each filled cell of these columns, with its column's label under `name`."""
    rows, options = table.rows, table.options
    if np.ndim(options.value):
        raise InputError(f"The values of {table.origin.label} are in its cells. Give no array.")
    columns = [rows.iloc[:, k] for k in labels]
    mixed = any(each.dtype.kind not in "iuf" for each in columns)
    cells = pd.concat([e.astype(object) if mixed else e for e in columns], ignore_index=True)
    filled = cells.notna().to_numpy()
    if mixed:
        filled = filled & ~cells.astype(str).str.strip().str.lower().isin(MISSING).to_numpy()
    column, row = np.divmod(np.flatnonzero(filled), len(rows))
    others = [k for k in range(rows.shape[1]) if k not in labels]
    long = replace(table, rows=rows.iloc[:, others]).at(row)
    value = options.value if isinstance(options.value, str) else variable
    value = _free_name(value if len(value) > 1 else "value", [*long.rows.columns, name])
    added = long.rows.copy(deep=False)
    added[name] = pd.Series(list(labels.values())).array.take(column)
    added[value] = cells.array[filled]
    units = {table.origin.units.get(each.name, "") for each in columns}
    if len(units) > 1:
        raise InputError(
            f"The columns of {table.origin.label} have different units: {listed(sorted(units))}. "
            "Convert them to one."
        )
    before = "".join(f", after {count:,} {why}" for count, why in table.left_out)
    note = (
        f"{counted(len(rows), 'row')}{before} × {counted(len(labels), noun)} in the headings, "
        f"{columns[0].name} to {columns[-1].name}, make {counted(len(cells), 'row')}"
    )
    return replace(
        long,
        rows=added,
        origin=replace(long.origin, units={**long.origin.units, value: units.pop()}),
        options=replace(options, value=value),
        kept=None,
        left_out=((len(cells) - len(row), "empty"),) * (len(cells) > len(row)),
        account=(*table.account, ("reshaped", note)),
    )


def _free_name(name: Any, taken: list[Any]) -> Any:
    while matching(taken, name):
        name = f"{name}_"
    return name
