"""The one reader of rasters: a band from a file, an open dataset or an xarray object."""

import os
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import rasterio

from geoconformal.common.feedback import notify
from geoconformal.errors import InputError
from geoconformal.geo.crs import resolve_crs
from geoconformal.geo.grid import Grid
from geoconformal.geo.raster import Raster
from geoconformal.io.geopackage import raster_tables
from geoconformal.io.paths import choose_layer, input_path
from geoconformal.io.read.options import ReadOptions
from geoconformal.io.read.raster.arrays import array_grid, read_array
from geoconformal.io.read.raster.choice import choose_band
from geoconformal.io.read.raster.datasets import (
    alpha_bands,
    grid_of,
    is_dataset,
    open_raster,
    read_band,
)
from geoconformal.io.read.raster.netcdf import is_netcdf, open_netcdf
from geoconformal.io.read.raster.on_disk import BandFile
from geoconformal.io.read.raster.truncation import check_complete
from geoconformal.io.read.raster.variables import Variable, choose_variable, is_xarray
from geoconformal.io.read.table.files import is_table
from geoconformal.io.read.table.selection import matching
from geoconformal.io.read.vectors import VECTOR_SUFFIXES
from geoconformal.notices import Option

# GDAL cannot open these if they are damaged, and its message is then the one to show.
_ALWAYS_RASTERS = {".tif", ".tiff", ".bil", ".bip", ".bsq", ".img", ".sdat", ".jp2"}
# These are names of tables too.
_MAYBE_RASTERS = {".xyz", ".dat", ".asc"}
_ASCII_GRID = re.compile(rb"\s*(ncols|nrows|north:)\s", re.IGNORECASE)
_AS_COVARIATE = ReadOptions(role="raster")


def is_raster(data: object) -> bool:
    """Whether this is a raster, or the path of a file in which GDAL finds one."""
    if not isinstance(data, str | os.PathLike):
        return is_dataset(data) or is_xarray(data) or isinstance(data, rasterio.Band)
    path = input_path(data)
    if (suffix := path.suffix.lower()) in _ALWAYS_RASTERS | VECTOR_SUFFIXES:
        return suffix in _ALWAYS_RASTERS
    if suffix == ".gpkg":
        return bool(raster_tables(path))
    if is_table(path) and path.is_file():
        with path.open("rb") as handle:
            if _ASCII_GRID.match(handle.read(100)):
                return True
        if not _MAYBE_RASTERS & {each.lower() for each in path.suffixes[-2:]}:
            return False
    try:
        with open_raster(path):
            return True
    except InputError:
        return False


def read_grid(source: Any) -> Grid:
    """The grid of a raster, whatever its bands."""
    source = source.ds if isinstance(source, rasterio.Band) else source
    with _as_variable(source, _AS_COVARIATE, any_variable=True) as found:
        if found:
            return array_grid(*found, _AS_COVARIATE)[1]
    with open_raster(source, _table_option(source, _AS_COVARIATE)) as dataset:
        return grid_of(dataset)


def read_raster(
    source: Any,
    options: ReadOptions = _AS_COVARIATE,
    *,
    any_band: bool = False,
    open_options: Mapping[str, Any] | None = None,
) -> Raster:
    """The band that `options.value` names, by its number from 1 or its description.

    `rasterio.band(dataset, n)` works too. With `any_band`, a name that it lacks is no error.
    """
    band = options.value
    if isinstance(source, rasterio.Band):
        source, band = source.ds, source.bidx
    with _as_variable(source, options) as found:
        if found:
            variable, label = found
            _check_no_rows_chosen(options, label, variable.array.coords)
            return read_array(
                variable._replace(band=None) if any_band else variable, label, options
            )
    with open_raster(source, open_options or _table_option(source, options)) as dataset:
        check_complete(dataset)
        grid, label = grid_of(dataset), Path(dataset.name).name
        _check_no_rows_chosen(options, label, ())
        if not dataset.count:
            raise InputError(
                f"{label} holds several rasters. Open one with rasterio.open, by its name: "
                f"{', '.join(dataset.subdatasets[:5])}."
            )
        if grid.transform.is_identity:
            notify(
                "not-georeferenced", f"{label} is not georeferenced, so x and y count its cells."
            )
        band = None if any_band and not matching(dataset.descriptions, band) else band
        number = choose_band(dataset.descriptions, band, label, alpha_bands(dataset))
        cells = BandFile.of(dataset, number, grid) or read_band(dataset, number)
        crs = resolve_crs(grid.crs, options.crs, "The raster", options.role)
        name, unit = dataset.descriptions[number - 1], dataset.units[number - 1]
        return Raster(replace(grid, crs=crs), name or "value", cells, unit or "")


@contextmanager
def _as_variable(
    source: Any, options: ReadOptions, any_variable: bool = False
) -> Iterator[tuple[Variable, str] | None]:
    """The chosen variable and its source's name, if xarray reads the source."""

    def choose(data: Any, label: str) -> Variable:
        if any_variable and hasattr(data, "data_vars") and data.data_vars:
            largest = max(data.data_vars.values(), key=lambda each: each.ndim)
            return choose_variable(data, label, replace(options, value=largest.name))
        return choose_variable(data, label, options)

    if is_xarray(source):
        label = f"the {type(source).__name__}"
        yield choose(source, label), label
    elif isinstance(source, str | os.PathLike) and is_netcdf(path := input_path(source)):
        with open_netcdf(path) as dataset:
            variable = choose(dataset, path.name)
            array, y = variable.array, variable.axes[1]
            # North comes first, as GDAL shows such a file.
            if variable.is_grid and y in array.coords and array[y][0] < array[y][-1]:
                variable = variable._replace(array=array.isel({y: slice(None, None, -1)}))
            yield variable, path.name
    else:
        yield None


def _check_no_rows_chosen(options: ReadOptions, label: str, coordinates: Any) -> None:
    for name in options.where if not options.role else ():
        if not matching(coordinates, name):
            raise InputError(
                f"{label} is a raster, and has no column or coordinate {name!r} for ",
                Option("where"),
                " to choose by.",
            )


def _table_option(source: Any, options: ReadOptions) -> dict[str, str]:
    """The open option that picks a raster from a GeoPackage."""
    if isinstance(source, str | os.PathLike) and (tables := raster_tables(input_path(source))):
        return {"TABLE": choose_layer(tables, options.layer, Path(source), options.role)}
    return {}
