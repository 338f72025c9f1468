"""Opening an input once, and deciding what it is: a table, a raster, or xarray's arrays."""

import json
import os
import re
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import rasterio
import shapely

from geoconformal.common.columns import matching, plain_columns
from geoconformal.errors import InputError, Option
from geoconformal.geo.grid import Grid
from geoconformal.geo.raster import Raster
from geoconformal.read.dates import is_dimension_of_dates
from geoconformal.read.formats.arrays import (
    RASTER_SUFFIXES,
    array_grid,
    as_raster,
    as_table,
    may_be_raster,
)
from geoconformal.read.formats.layout import Expected
from geoconformal.read.formats.rasters import grid_of, is_dataset, open_raster
from geoconformal.read.formats.sheets import without_summaries
from geoconformal.read.formats.tables import expected_header, is_table, read_bytes, read_table
from geoconformal.read.formats.variables import (
    Arrays,
    Variable,
    choose_variable,
    is_netcdf,
    is_xarray,
    open_netcdf,
)
from geoconformal.read.formats.vectors import raster_tables, read_vector, vector_layers
from geoconformal.read.inputs import files_of, input_files, note_inputs
from geoconformal.read.paths import choose_layer, input_path
from geoconformal.read.table import Origin, ReadOptions, Table

_ASCII_GRID = re.compile(rb"\s*(ncols|nrows|north:)\s", re.IGNORECASE)
_AS_RASTER = ReadOptions(of="raster")
_MOST_CELLS = 100_000_000


@contextmanager
def open_input(
    data: Any, options: ReadOptions, shape: str = "", expected: Expected | None = None
) -> Iterator[Any]:
    """The input as a `Table`, as `Arrays`, or as rasterio's open dataset or band.

    `shape` is that of the features that are wanted: "Point" or "Polygon". Without one, only a
    raster will do. By default a header is `expected` to name coordinates. A file stays open until
    the block ends.
    """
    with ExitStack() as stack:
        if isinstance(data, str | os.PathLike):
            path, expected = input_path(data), expected or expected_header(options, None, False)
            found = _open_file(path, options, shape, expected, stack)
            note_inputs([*files_of(path, options.layer), *input_files(found)[1:]])
        elif is_xarray(data):
            found = Arrays(data, f"the {type(data).__name__}")
            note_inputs(input_files(data))
        elif not shape or is_dataset(data) or isinstance(data, rasterio.Band):
            found, dataset = data, data.ds if isinstance(data, rasterio.Band) else data
            note_inputs(input_files(stack.enter_context(open_raster(dataset))))
        else:
            found = _from_memory(data, options, shape)
        yield found


def open_table(
    data: Any, options: ReadOptions, expected: Expected, any_name: bool = False
) -> Table:
    """Any input of observations as a table. With `any_name`, its only band or variable will do."""
    with open_input(data, options, "Point", expected) as found:
        if isinstance(found, Table):
            return found if found.origin.lines is not None else without_summaries(found)
        if isinstance(found, Arrays):
            found = choose_variable(found, options, any_name)
            time = _dimension_of_dates(found, options)
            has_axes = time or options.axes or {*options.usual.axes} & {*found.array.dims}
            if not found.is_grid or has_axes:
                grid = array_grid(found, options)[1] if found.is_grid else None
                table = as_table(found, options, grid)
                return replace(table, roles={**table.roles, **({"time": time} if time else {})})
        if options.axes:
            raise InputError(
                f"A raster's bands have no dates or depths that {Option(next(iter(options.axes)))} "
                "could name. Give a NetCDF file, or a DataArray with such a dimension."
            )
        coordinates = found.array.coords if isinstance(found, Variable) else ()
        if lacking := [e for e in options.where if not (options.of or matching(coordinates, e))]:
            raise InputError(
                f"A raster has no column or coordinate {lacking[0]!r} for {Option('where')} to "
                "choose by."
            )
        return _cells(as_raster(found, options, any_name))


def _dimension_of_dates(variable: Variable, options: ReadOptions) -> Any:
    """The name of a dimension with several dates, unless a layer was chosen by its number."""
    array = variable.array
    if variable.band is not None or options.time is not None or options.of:
        return None
    return next((name for name in array.dims if is_dimension_of_dates(array[name])), None)


def _cells(raster: Raster) -> Table:
    """A row for each cell that has a value."""
    grid, parts, total = raster.grid, [], 0
    for window in grid.strips():
        strip = raster.read(window)
        rows, columns = np.nonzero(~np.isnan(strip))
        parts.append(
            (*grid.to_world(columns + 0.5, rows + window.row_off + 0.5), strip[rows, columns])
        )
        if (total := total + len(rows)) > _MOST_CELLS:
            raise InputError(
                f"The raster has {grid.width:,} × {grid.height:,} cells, and more than the limit "
                f"of {_MOST_CELLS:,} hold data. Crop it or make it coarser."
            )
    x, y, values = map(np.concatenate, zip(*parts, strict=True))
    origin = Origin("the raster", units={raster.name: raster.unit})
    frame = pd.DataFrame({raster.name: values}, copy=False)
    return Table(frame, origin, (x, y), grid.crs, {"value": raster.name}, grid=grid)


def _open_file(
    path: Path, options: ReadOptions, shape: str, expected: Expected, stack: ExitStack
) -> Any:
    if is_netcdf(path):
        return Arrays(stack.enter_context(open_netcdf(path)), path.name, is_file=True)
    if rasters := raster_tables(path):
        if not shape or _means_raster_layer(path, rasters, options, shape):
            layer = choose_layer(rasters, options.layer, path, options.of)
            return stack.enter_context(open_raster(path, {"TABLE": layer}))
    elif not shape or path.suffix.lower() in RASTER_SUFFIXES:
        return stack.enter_context(open_raster(path))
    elif may_be_raster(path):
        with suppress(InputError):
            dataset = stack.enter_context(open_raster(path))
            if shape != "Point" or not _is_list_of_points(dataset, path, options):
                return dataset
    if is_table(path):
        if _ASCII_GRID.match(content := read_bytes(path)):
            return stack.enter_context(open_raster(path))
        if shape == "Point":
            return read_table(content, path, options, expected)
        if not path.with_suffix(".prj").exists():  # GDAL reads the CRS in such a file.
            return read_table(content, path, options, Expected(lambda _: False))
    origin = Origin(path.name, decimal=options.decimal)
    return Table(plain_columns(read_vector(path, options, shape)), origin)


def _means_raster_layer(path: Path, rasters: list[str], options: ReadOptions, shape: str) -> bool:
    """Whether to read a raster of a GeoPackage, which may hold vector layers too."""
    if not (vectors := vector_layers(path)):
        return True
    if options.layer is not None:
        return choose_layer([*rasters, *vectors], options.layer, path, options.of) in rasters
    has_features = any(each.may_hold(shape) for each in vectors.values())
    if has_features and not _wants_features(options):
        choose_layer([*rasters, *vectors], None, path, options.of)  # Either could be meant.
    return not has_features


def _is_list_of_points(dataset: Any, path: Path, options: ReadOptions) -> bool:
    """Whether text that GDAL can lay on a grid is better read as a table.

    It stays a raster if nothing names a column, and its points fill much of that grid.
    """
    if dataset.driver != "XYZ" or not is_table(path):
        return False
    named = options.x, options.where or None, options.decimal, options.encoding, options.groups
    if _wants_features(options) or any(each is not None for each in named):
        return True
    if str(options.value) not in ("None", "1"):
        return True
    with path.open("rb") as handle:
        return bool(dataset.width * dataset.height > 4 * sum(1 for _ in handle))


def _wants_features(options: ReadOptions) -> bool:
    """Observations whose value is no column's name are more likely a raster's."""
    return bool(options.of) or (isinstance(options.value, str) and not options.value.isdigit())


def _from_memory(data: Any, options: ReadOptions, shape: str) -> Table:
    """A frame as it is. Geometries, and arrays of x and y, are made into one."""
    origin = Origin(f"the {type(data).__name__}", decimal=options.decimal)
    first = data[0] if isinstance(data, list) and data else data
    is_bare = not isinstance(data, pd.DataFrame | pd.Series)
    if is_bare and (shape == "Polygon" or isinstance(first, shapely.Geometry)):
        data = _as_shapes(data)
    if isinstance(data, gpd.GeoSeries if shape == "Point" else pd.Series):
        data = data.rename("geometry").to_frame()
    if isinstance(data, pd.DataFrame):
        return Table(plain_columns(data), origin)
    return Table(_from_array(data), Origin("the array"))


def _as_shapes(given: Any) -> pd.Series:
    """One geometry or several. GeoJSON-like mappings count, as they do to rasterio."""
    shapes = [
        shapely.from_geojson(json.dumps(each, default=list), on_invalid="ignore")
        if isinstance(each, dict)
        else each
        for each in (given if isinstance(given, list | tuple | np.ndarray) else [given])
    ]
    are_shapes = all(each is None or isinstance(each, shapely.Geometry) for each in shapes)
    return gpd.GeoSeries(shapes) if are_shapes else pd.Series([], dtype=object)


def _from_array(data: Any) -> pd.DataFrame:
    try:
        array = np.ma.filled(np.ma.asarray(data, dtype=np.float64), np.nan)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"Cannot read points from a {type(data).__name__}. Give a GeoDataFrame, a DataFrame, "
            "the path of a file, or an (n, 2) array of x and y."
        ) from error
    if array.shape != (2,) and (array.ndim != 2 or array.shape[1] != 2):
        raise InputError(
            f"An array of points must have the shape (n, 2), not {array.shape}. "
            "Make one with numpy.column_stack([x, y])."
        )
    return pd.DataFrame(array.reshape(-1, 2), columns=["x", "y"])


def read_raster(source: Any, options: ReadOptions = _AS_RASTER) -> Raster:
    """One band of a file, an open dataset or an xarray object."""
    with open_input(source, options) as found:
        return as_raster(found, options, by_name=isinstance(source, str | os.PathLike))


def read_grid(source: Any) -> Grid:
    """The grid of a raster, whatever its bands."""
    with open_input(source, _AS_RASTER) as found:
        if not isinstance(found, Arrays):
            return grid_of(getattr(found, "ds", found))
        return array_grid(_largest_variable(found), _AS_RASTER)[1]


def grid_coordinates(source: Any) -> list[Any]:
    """Copies of the xarray variables that list a raster's x and y, if it has any."""
    with open_input(source, _AS_RASTER) as found:
        if not isinstance(found, Arrays):
            return []
        axes = _largest_variable(found).axes
        if not all(name in found.data.coords for name in axes):
            return []
        listed = [found.data[name].variable.to_base_variable().copy() for name in axes]
    for each in listed:  # The variable of the cells' bounds does not come along.
        each.attrs.pop("bounds", None)
        each.encoding = {}
    return listed


def _largest_variable(found: Arrays) -> Variable:
    variables = getattr(found.data, "data_vars", {})
    largest = max(variables, key=lambda name: variables[name].ndim, default=None)
    return choose_variable(found, _AS_RASTER.replace(value=largest))
