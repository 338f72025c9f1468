"""Covariates that change with the date: arrays and NetCDF files with a dimension of dates."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from pyproj import CRS

from geoconformal.common.arrays import Floats, Ints
from geoconformal.common.columns import matching
from geoconformal.errors import InputError
from geoconformal.geo.covariates import Covariate
from geoconformal.geo.grid import Grid
from geoconformal.geo.raster import Raster
from geoconformal.read.axes import parse_values
from geoconformal.read.codes import without_sure_codes
from geoconformal.read.dates import is_dimension_of_dates
from geoconformal.read.formats.variables import is_netcdf, open_netcdf
from geoconformal.read.inputs import input_files, note_inputs
from geoconformal.read.opening import read_raster
from geoconformal.read.paths import input_path
from geoconformal.read.schema import AxisColumn, Codes

_ROUNDING = 1e-6  # in days
# The shortest and the longest step, in days, between the stamps of days, of months and of years.
_CALENDAR_STEPS = {"D": (1, 1), "M": (28, 31), "Y": (365, 366)}


_HELD_VALUES = 25_000_000  # A cube up to this size is kept with the model.


class _Layers(NamedTuple):
    """The rasters of an array along its dates, each read when it is wanted."""

    array: Any
    dimension: Any
    nodata: Codes | None  # None if the user said that there are no codes

    def raster(self, position: int) -> Raster:
        """The raster at a position."""
        raster = read_raster(self.array.isel({self.dimension: position}))
        return (
            raster if self.nodata is None else without_sure_codes(raster, np.empty(0), self.nodata)
        )


@dataclass(frozen=True, eq=False)
class Cube:
    """A covariate's rasters, each of which holds for a span of time."""

    name: Any
    grid: Grid
    cells: Floats | _Layers
    spans: Floats  # a row of starts and a row of ends, in the days of `column`
    column: AxisColumn

    @classmethod
    def of(
        cls, name: Any, given: Any, column: AxisColumn | None, crs: CRS | None, nodata: Codes | None
    ) -> Cube | None:
        """The cube in a source that has a dimension of dates, if the data have dates too."""
        if column is None or not column.is_dates:
            return None
        array = _variable(source := _opened(given), name)
        if (dimension := _dimension_of_dates(array, name)) is None:
            return None
        note_inputs(input_files(given))
        layers, spans = _Layers(array, dimension, nodata), _spans(source, array[dimension], column)
        return cls(name, layers.raster(0).in_crs(crs).grid, layers, spans, column)

    def held(self) -> Cube:
        """The cube in memory, unless it is too large."""
        count = self.spans.shape[1]
        if count * self.grid.height * self.grid.width > _HELD_VALUES:
            return self
        return replace(self, cells=np.array([self.raster(k).cells for k in range(count)]))

    def raster(self, position: int) -> Raster:
        """The raster at a position."""
        if isinstance(self.cells, _Layers):
            return self.cells.raster(position).in_crs(self.grid.crs)
        return Raster(self.grid, str(self.name), self.cells[position])

    def positions(self, dates: Floats) -> Ints:
        """The raster whose span holds each date, or −1. Where two spans meet, the later one."""
        order = np.argsort(self.spans[0], kind="stable")
        latest = order[np.searchsorted(self.spans[0, order], dates + _ROUNDING, "right") - 1]
        starts, ends = self.spans[:, latest]
        is_instant = (starts == ends) & (np.abs(dates - starts) < _ROUNDING)
        is_held = (starts <= dates + _ROUNDING) & (dates + _ROUNDING < ends)
        return np.where(is_held | is_instant, latest, -1)

    def mean(self, dates: Sequence[float], covariate: Covariate) -> Raster:
        """The mean of the rasters on some dates. For categories it is the first date's raster."""
        positions = self.positions(np.array(dates))
        if positions.min() < 0:
            first, last = map(self.column.format, (self.spans[0].min(), self.spans[1].max()))
            raise InputError(
                f"The covariate {self.name!r} has no raster for "
                f"{self.column.format(dates[int(positions.argmin())])}. Its dates run from "
                f"{first} to {last}."
            )
        if len(dates) == 1 or covariate.categories:
            return self.raster(positions[0])
        total: Any = sum(
            count * covariate.design_columns(np.ravel(np.asarray(self.raster(position).cells)))
            for position, count in zip(*np.unique_counts(positions), strict=True)
        )
        cells = covariate.from_columns(total / len(dates))
        return Raster(self.grid, str(self.name), cells.reshape(self.grid.height, self.grid.width))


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
