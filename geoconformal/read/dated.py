"""Covariates that change with the date: arrays and NetCDF files with a dimension of dates."""

import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from geoconformal.common.arrays import Floats
from geoconformal.common.columns import matching
from geoconformal.errors import InputError
from geoconformal.geo.raster import Raster
from geoconformal.read.axes import parse_values
from geoconformal.read.dates import is_dimension_of_dates
from geoconformal.read.formats.variables import is_netcdf, open_netcdf
from geoconformal.read.inputs import input_files, note_inputs
from geoconformal.read.observations import Observations
from geoconformal.read.opening import read_raster
from geoconformal.read.paths import input_path
from geoconformal.read.schema import AxisColumn

_ROUNDING = 1e-6  # in days
# The shortest and the longest step, in days, between the stamps of days, of months and of years.
_CALENDAR_STEPS = {"D": (1, 1), "M": (28, 31), "Y": (365, 366)}


@dataclass(frozen=True, eq=False)
class _Cube:
    """A covariate's rasters, each of which holds for a span of time."""

    name: Any
    array: Any
    dimension: Any
    spans: Floats  # a row of starts and a row of ends, in the days of `column`
    column: AxisColumn
    crs: Any

    def on_date(self, date: float) -> Raster:
        """The raster whose span holds the date. Where two spans meet, the later one."""
        starts, ends = self.spans
        is_instant = (starts == ends) & (np.abs(date - starts) < _ROUNDING)
        holding = np.flatnonzero(
            (starts <= date + _ROUNDING) & (date + _ROUNDING < ends) | is_instant
        )
        if not len(holding):
            raise InputError(
                f"The covariate {self.name!r} has no raster for {self.column.format(date)}. Its "
                f"dates run from {self.column.format(starts.min())} to "
                f"{self.column.format(ends.max())}."
            )
        layer = self.array.isel({self.dimension: holding[starts[holding].argmax()]})
        return read_raster(layer).in_crs(self.crs)


def dated_covariates(
    data: Observations, given: Any
) -> tuple[Any, dict[int, Callable[[float], Raster]]]:
    """The covariates with each dated one at its first date; and those as functions of the date."""
    if not (isinstance(given, Mapping) and data.axis_columns and data.axis_columns[0].is_dates):
        return given, {}
    given, dated = dict(given), dict[int, Callable[[float], Raster]]()
    for position, covariate in enumerate(data.covariates):
        for key in matching(given, covariate.name)[:1]:
            source = _opened(given[key])
            array = _variable(source, covariate.name)
            if (dimension := _dimension_of_dates(array, key)) is not None:
                note_inputs(input_files(given[key]))
                column = data.axis_columns[0]
                spans = _spans(source, array[dimension], column)
                dated[position] = _Cube(key, array, dimension, spans, column, data.crs).on_date
                given[key] = array.isel({dimension: 0})
    return given, dated


def _opened(source: Any) -> Any:
    """A NetCDF file as a Dataset, which opens the file again whenever it needs some cells."""
    if isinstance(source, str | os.PathLike) and is_netcdf(path := input_path(source)):
        with open_netcdf(path) as dataset:
            return dataset
    return source


def _variable(source: Any, name: Any) -> Any:
    """A Dataset's variable of this name, or its only cube; anything else as it is."""
    if not hasattr(source, "data_vars"):
        return source
    names = matching(source.data_vars, name) or [k for k, e in source.items() if e.ndim > 2]
    return source[names[0]] if len(names) == 1 else None


def _dimension_of_dates(array: Any, name: Any) -> Any:
    for dimension in (each for each in getattr(array, "dims", ()) if array.sizes[each] > 1):
        stamps = array[dimension]
        if is_dimension_of_dates(stamps):
            return dimension
        if " since " in (unit := str(stamps.attrs.get("units"))):
            raise InputError(
                f"The covariate {name!r} counts its dates in {unit!r}, which have no fixed length. "
                "Open it with xarray, and assign real dates to that coordinate."
            )
    return None


def _spans(source: Any, stamps: Any, column: AxisColumn) -> Floats:
    """When each raster holds: by its CF bounds, else its day, month or year, else the nearest."""
    if (bounds := _stated_bounds(source, stamps)) is not None:
        ends = [parse_values(column, stamps.copy(data=each)) for each in bounds.to_numpy().T]
        return np.sort(ends, axis=0)
    dates = parse_values(column, stamps)
    steps = np.diff(np.sort(dates))
    # A day, a month or a year is that of the cube's own clock, which may not be the data's.
    own = parse_values(column._replace(utc_offset=None), stamps)
    for unit, (shortest, longest) in _CALENDAR_STEPS.items():
        periods = np.floor(own + _ROUNDING).astype("datetime64[D]").astype(f"datetime64[{unit}]")
        are_distinct = len(np.unique(periods)) == len(periods)
        if are_distinct and shortest - _ROUNDING < np.median(steps) < longest + _ROUNDING:
            edges = np.array([periods, periods + 1]).astype("datetime64[D]").astype(float)
            return np.asarray(edges + (dates - own))
    reach = np.median(steps) / 2
    return np.array([dates - reach, dates + reach])


def _stated_bounds(source: Any, stamps: Any) -> Any:
    """The CF bounds of some stamps, if any. A DataArray cannot hold them, so its file is asked."""
    name = stamps.attrs.get("bounds") or stamps.encoding.get("bounds")
    file = stamps.encoding.get("source")
    if name and not hasattr(source, "data_vars") and file and Path(file).is_file():
        source = _opened(file)
    if name not in getattr(source, "variables", ()):
        return None
    rows = source.indexes[stamps.name].get_indexer_for(stamps.to_index())
    is_found = len(rows) == len(stamps) and rows.min() >= 0
    return source[name].transpose(stamps.name, ...)[rows] if is_found else None
