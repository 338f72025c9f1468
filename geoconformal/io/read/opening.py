"""Opening an input once, and deciding what it is: a table, a raster, or xarray's arrays."""

import json
import os
import re
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import rasterio
import shapely

from geoconformal.common.feedback import notify
from geoconformal.errors import InputError
from geoconformal.io.geopackage import raster_tables
from geoconformal.io.paths import choose_layer, input_path, layer_option
from geoconformal.io.plain_types import plain_columns
from geoconformal.io.read.inputs import files_of, input_files, note_inputs
from geoconformal.io.read.options import ReadOptions
from geoconformal.io.read.raster.bands import RASTER_SUFFIXES, may_be_raster
from geoconformal.io.read.raster.datasets import is_dataset, open_raster
from geoconformal.io.read.raster.netcdf import is_netcdf, open_netcdf
from geoconformal.io.read.raster.variables import Arrays, is_xarray
from geoconformal.io.read.spreadsheet.encodings import read_bytes
from geoconformal.io.read.spreadsheet.files import is_table, read_table
from geoconformal.io.read.spreadsheet.header import expected_header
from geoconformal.io.read.table.numbers import Origin
from geoconformal.io.read.table.record import Table
from geoconformal.io.read.vectors import read_vector, vector_layers

_ASCII_GRID = re.compile(rb"\s*(ncols|nrows|north:)\s", re.IGNORECASE)


@contextmanager
def open_input(data: Any, options: ReadOptions, shape: str = "") -> Iterator[Any]:
    """The input as a `Table`, as `Arrays`, or as rasterio's open dataset or band.

    `shape` is that of the features that are wanted: "Point" or "Polygon". Without one, only a
    raster will do. A file stays open until the block ends.
    """
    with ExitStack() as stack:
        if isinstance(data, str | os.PathLike):
            found = _open_file(path := input_path(data), options, shape, stack)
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


def _open_file(path: Path, options: ReadOptions, shape: str, stack: ExitStack) -> Any:
    if is_netcdf(path):
        return Arrays(stack.enter_context(open_netcdf(path)), path.name, is_file=True)
    if rasters := raster_tables(path):
        if not shape or _means_raster_layer(path, rasters, options, shape):
            layer = choose_layer(rasters, options.layer, path, options.role)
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
        if options.role != "mask":  # GDAL reads a mask's WKT, with any .prj beside it.
            return read_table(content, path, options, expected_header(options, shape))
    origin = Origin(path.name, decimal=options.decimal)
    return Table(plain_columns(read_vector(path, options, shape)), origin, options)


def _means_raster_layer(path: Path, rasters: list[str], options: ReadOptions, shape: str) -> bool:
    """Whether to read a raster of a GeoPackage, which may hold vector layers too."""
    if not (vectors := vector_layers(path)):
        return True
    if options.layer is not None:
        return choose_layer([*rasters, *vectors], options.layer, path, options.role) in rasters
    as_raster = not (_wants_features(options) and any(e.may_hold(shape) for e in vectors.values()))
    skipped = ", ".join(map(repr, vectors if as_raster else rasters))
    notify(
        "layer-chosen",
        f"{path.name} holds both rasters and vector layers, and was read as "
        f"{'a raster' if as_raster else 'vectors'}. For {skipped} instead, use ",
        layer_option(options.role),
        ".",
        public="",
    )
    return as_raster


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
    return bool(options.role) or (isinstance(options.value, str) and not options.value.isdigit())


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
        return Table(plain_columns(data), origin, options)
    return Table(_from_array(data), Origin("the array"), options)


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
