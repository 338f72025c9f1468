"""An xarray variable as a table: stations, uneven or curvilinear grids, and series of grids."""

from dataclasses import replace

import numpy as np
import pandas as pd

from geoconformal.common.feedback import notify
from geoconformal.errors import InputError
from geoconformal.geo.crs import resolve_crs
from geoconformal.geo.grid import Grid
from geoconformal.io.read.options import X_AND_Y, ReadOptions
from geoconformal.io.read.raster.arrays import blank_hidden_cells
from geoconformal.io.read.raster.decoding.attributes import decoded, real_values, utc_offset
from geoconformal.io.read.raster.variables import Variable, where_by_clock
from geoconformal.io.read.table.numbers import Origin
from geoconformal.io.read.table.record import Table
from geoconformal.notices import Option

_MOST_ROWS = 100_000_000


def with_time_dimension(variable: Variable, options: ReadOptions) -> ReadOptions:
    """The options, with a dimension of several dates as the time if nothing chooses among them."""
    if variable.band is not None or options.time is not None:
        return options
    array = variable.array
    if options.known:
        axes = options.known.axis_columns
        return replace(options, **{e.axis: e.name for e in axes if e.name in array.dims})
    for name, size in array.sizes.items():
        first = array[name].to_numpy().flat[0] if size > 1 else None
        if hasattr(first, "calendar") or (size > 1 and array[name].dtype.kind == "M"):
            notify(
                "time-assumed",
                f"The data have {size:,} dates, and were read as a series along {name!r}. For "
                "one date alone, choose it with ",
                Option("where", {name: str(first)[:10]}),
                ".",
            )
            return replace(options, time=name)
    return options


def as_table(variable: Variable, options: ReadOptions, grid: Grid | None = None) -> Table:
    """A row for each cell that has a value, with the options that read those rows as points."""
    data, label, is_file = variable.source
    array, name = variable.array, variable.array.name or "value"
    if not all(axis in array.coords for axis in variable.axes):
        raise InputError(
            f"{label} lists no coordinates. Name the variables that hold them with ", *X_AND_Y, "."
        )
    if array.size > _MOST_ROWS:
        raise InputError(f"{label} has {array.size:,} values, over the limit of {_MOST_ROWS:,}.")
    cells = real_values(array, is_file)
    if grid is not None:
        north, east = array.get_axis_num(variable.axes[::-1])
        blank_hidden_cells(np.moveaxis(cells, (north, east), (-2, -1)), grid, array)
    dataset = array.copy(data=cells).to_dataset(name=name)
    # Other variables on the same dimensions come along, as covariates or to choose rows by.
    for other, values in getattr(data, "data_vars", {}).items():
        if other not in dataset.variables and values.ndim and set(values.dims) <= set(array.dims):
            cut = [dim for dim in values.dims if data.sizes[dim] != array.sizes[dim]]
            if all(dim in array.indexes for dim in cut):
                values = values.isel(
                    {dim: data.indexes[dim].isin(array.indexes[dim]) for dim in cut}
                )
            if all(size == array.sizes[dim] for dim, size in values.sizes.items()):
                dataset[other] = decoded(values, is_file).variable
    scalars = [
        each for each in dataset.coords if not dataset[each].ndim and each not in options.where
    ]
    table = dataset.drop_vars(scalars).to_dataframe().reset_index()
    table = table[table[name].notna()].reset_index(drop=True)
    for column in (each for each in table if pd.api.types.infer_dtype(table[each]) == "bytes"):
        table[column] = table[column].str.decode("utf-8", "replace")
    meanings = {axis: variable.meaning(number) for number, axis in enumerate(variable.axes)}
    crs = resolve_crs(variable.crs, options.crs, label, options.role)
    x, y = variable.axes
    value = options.value if options.role == "targets" else name
    units = {column: str(each.attrs.get("units", "")) for column, each in dataset.variables.items()}
    units = {column: unit for column, unit in units.items() if column == name or " since " in unit}
    offsets = {column: utc_offset(each) for column, each in dataset.variables.items()}
    origin = Origin(label, units=units, meanings=meanings, utc_offsets=offsets)
    where = where_by_clock(dataset, options.where)
    return Table(table, origin, replace(options, value=value, crs=crs, x=x, y=y, where=where))
