"""An xarray object that is no even grid, as a table: stations, and uneven or curvilinear grids."""

from dataclasses import replace
from typing import Any

import pandas as pd

from geoconformal.errors import InputError
from geoconformal.geo.crs import resolve_crs
from geoconformal.io.read.options import X_AND_Y, ReadOptions
from geoconformal.io.read.raster.conventions import without_ragged_arrays
from geoconformal.io.read.raster.variables import choose_variable, valid_values
from geoconformal.io.read.table.numbers import Origin

_MOST_ROWS = 100_000_000


def as_table(
    data: Any, label: str, options: ReadOptions
) -> tuple[pd.DataFrame, Origin, ReadOptions]:
    """A row for each cell that has a value, and the options that read those rows as points."""
    data = without_ragged_arrays(data) if hasattr(data, "data_vars") else data
    variable = choose_variable(data, label, options)
    array, name = variable.array, variable.array.name or "value"
    if not all(axis in array.coords for axis in variable.axes):
        raise InputError(
            f"{label} lists no coordinates. Name the variables that hold them with ", *X_AND_Y, "."
        )
    if array.size > _MOST_ROWS:
        raise InputError(f"{label} has {array.size:,} values, over the limit of {_MOST_ROWS:,}.")
    dataset = array.copy(data=valid_values(array)).to_dataset(name=name)
    # Other variables on the same dimensions come along, as covariates or to choose rows by.
    for other, values in getattr(data, "data_vars", {}).items():
        if other not in dataset.variables and values.ndim and set(values.dims) <= set(array.dims):
            if all(data.sizes[dim] == array.sizes[dim] for dim in values.dims):
                dataset[other] = values
            elif all(
                dim in array.indexes for dim in values.dims if data.sizes[dim] != array.sizes[dim]
            ):
                dataset[other] = values.reindex_like(array)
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
    origin = Origin(label, units={name: str(array.attrs.get("units", ""))}, meanings=meanings)
    return table, origin, replace(options, value=value, crs=crs, x=x, y=y)
