"""Arrays and NetCDF files that have a time or a depth beside x and y."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

from geoconformal.common.feedback import notify, recording
from geoconformal.errors import InputError
from geoconformal.geo.grid import Grid
from geoconformal.io.paths import input_path
from geoconformal.io.read.options import ReadOptions
from geoconformal.io.read.raster.arrays import array_grid
from geoconformal.io.read.raster.netcdf import is_netcdf, open_netcdf
from geoconformal.io.read.raster.variables import Variable, choose_variable, is_xarray
from geoconformal.notices import Option


def with_time_dimension(data: Any, options: ReadOptions) -> ReadOptions:
    """The options, with a dimension of several dates as the time if nothing chooses among them."""
    with _variable(data, options) as variable:
        if variable is None or variable.band is not None or options.time is not None:
            return options
        array = variable.array
        known = options.known.axis_columns if options.known else ()
        options = replace(options, **{e.axis: e.name for e in known if e.name in array.dims})
        for name, size in array.sizes.items():
            first = array[name].to_numpy().flat[0] if size > 1 else None
            if not options.role and (
                hasattr(first, "calendar") or (size > 1 and array[name].dtype.kind == "M")
            ):
                notify(
                    "time-assumed",
                    f"The data have {size:,} dates, and were read as a series along {name!r}. For "
                    "one date alone, choose it with ",
                    Option("where", {name: str(first)[:10]}),
                    ".",
                )
                return replace(options, time=name)
    return options


def grid_of_cube(data: Any, options: ReadOptions) -> Grid:
    """The grid that the slices of an array or a NetCDF file share."""
    with _variable(data, options) as variable:
        if variable is None:
            raise InputError(
                "A raster's bands have no dates or depths that ",
                Option(next(iter(options.axes))),
                " could name. Give a NetCDF file, or a DataArray with such a dimension.",
            )
        with recording(quiet=True):
            return array_grid(variable, "the array", options)[1]


@contextmanager
def _variable(data: Any, options: ReadOptions) -> Iterator[Variable | None]:
    """The chosen variable, if the data are xarray's. Reading it for good gives any notice."""

    def choose(source: Any, label: str) -> Variable:
        with recording(quiet=True):
            return choose_variable(source, label, options)

    if is_xarray(data):
        yield choose(data, f"the {type(data).__name__}")
    elif isinstance(data, str | os.PathLike) and is_netcdf(path := input_path(data)):
        with open_netcdf(path) as dataset:
            yield choose(dataset, path.name)
    else:
        yield None
