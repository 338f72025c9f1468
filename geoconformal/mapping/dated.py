"""Covariates that change with the date: arrays and NetCDF files with a dimension of dates."""

import os
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np

from geoconformal.common.extras import require
from geoconformal.errors import InputError
from geoconformal.geo.axis_columns import AxisColumn
from geoconformal.geo.observations import Observations
from geoconformal.geo.raster import Raster
from geoconformal.io.paths import input_path
from geoconformal.io.read.grids import read_raster
from geoconformal.io.read.inputs import input_files, note_inputs
from geoconformal.io.read.raster.netcdf import is_netcdf
from geoconformal.io.read.table.selection import matching
from geoconformal.io.read.values.axes import parse_values


def dated_covariates(
    data: Observations, given: Any
) -> tuple[Any, dict[int, Callable[[float], Raster]]]:
    """The covariates with each dated one at its first date; and those as functions of the date."""
    if not (isinstance(given, Mapping) and data.axis_columns and data.axis_columns[0].is_dates):
        return given, {}
    given, dated = dict(given), dict[int, Callable[[float], Raster]]()
    for position, covariate in enumerate(data.covariates):
        for key in matching(given, covariate.name)[:1]:
            array = _as_array(given[key], covariate.name)
            for dim in getattr(array, "dims", ()):
                if array[dim].dtype.kind == "M" and array.sizes[dim] > 1:
                    note_inputs(input_files(given[key]))
                    given[key] = array.isel({dim: 0})
                    dated[position] = partial(
                        _on_date, array, dim, data.axis_columns[0], data.crs, key
                    )
    return given, dated


def _as_array(source: Any, name: Any) -> Any:
    """A NetCDF file's or a Dataset's variable of this name, or its only one; else the source."""
    if isinstance(source, str | os.PathLike) and is_netcdf(path := input_path(source)):
        source = require("xarray", "xarray").open_dataset(path, decode_coords="all")
    if hasattr(source, "data_vars"):
        names = matching(source.data_vars, name) or [k for k, e in source.items() if e.ndim > 2]
        return source[names[0]] if len(names) == 1 else None
    return source


def _on_date(array: Any, dim: Any, column: AxisColumn, crs: Any, name: Any, date: float) -> Raster:
    dates = parse_values(column, array[dim])
    nearest, step = int(np.abs(dates - date).argmin()), np.median(np.diff(np.sort(dates)))
    if abs(dates[nearest] - date) > step / 2 + 1e-6:
        raise InputError(
            f"The covariate {name!r} has no raster for {column.format(date)}. Its dates run from "
            f"{column.format(dates.min())} to {column.format(dates.max())}."
        )
    # Of two that are as near, the later: a day's raster may be stamped at its noon.
    ties = np.flatnonzero(np.abs(dates - date) <= abs(dates[nearest] - date) + 1e-9)
    return read_raster(array.isel({dim: ties[dates[ties].argmax()]})).in_crs(crs, repr(name))
