"""The one reader of rasters: a band from a file, an open dataset or an xarray object."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import rasterio

from geoconformal.errors import InputError
from geoconformal.geo.grid import Grid
from geoconformal.geo.raster import Raster
from geoconformal.io.geopackage import raster_tables
from geoconformal.io.paths import choose_layer, input_path
from geoconformal.io.read.raster.arrays import is_xarray, label_dimensions, read_array
from geoconformal.io.read.raster.choice import choose_band
from geoconformal.io.read.raster.datasets import (
    alpha_bands,
    grid_of,
    is_dataset,
    open_raster,
    read_band,
)
from geoconformal.io.read.raster.on_disk import BandFile
from geoconformal.io.read.raster.truncation import check_complete
from geoconformal.io.read.table.files import EXCEL_SUFFIXES, TEXT_SUFFIXES
from geoconformal.io.read.vectors import PARQUET_SUFFIXES

_NOT_RASTERS = {*TEXT_SUFFIXES, *EXCEL_SUFFIXES, *PARQUET_SUFFIXES}
_NOT_RASTERS |= {".shp", ".geojson", ".json", ".fgb", ".zip"}
# GDAL cannot open these if they are damaged, and its message is then the one to show.
_ALWAYS_RASTERS = {".tif", ".tiff", ".asc", ".bil", ".bip", ".bsq", ".img", ".sdat", ".jp2"}


def is_raster(data: object) -> bool:
    """Whether this is a raster, or the path of a file that holds one."""
    if not isinstance(data, str | os.PathLike):
        return is_dataset(data) or is_xarray(data) or isinstance(data, rasterio.Band)
    path = input_path(data)
    if (suffix := path.suffix.lower()) in _NOT_RASTERS | _ALWAYS_RASTERS:
        return suffix in _ALWAYS_RASTERS
    if suffix == ".gpkg":
        return bool(raster_tables(path))
    try:
        with open_raster(path):
            return True
    except InputError:
        return False


def read_grid(source: Any) -> Grid:
    """The grid of a raster, whatever its bands."""
    if is_xarray(source):
        return label_dimensions(source)[1]
    source = source.ds if isinstance(source, rasterio.Band) else source
    with open_raster(source, _table_option(source, None, "raster")) as dataset:
        return grid_of(dataset)


def read_raster(
    source: Any,
    band: object = None,
    *,
    layer: str | None = None,
    role: str = "raster",
    options: Mapping[str, Any] | None = None,
) -> Raster:
    """A band, by its number from 1 or its description. `rasterio.band(dataset, n)` works too."""
    if isinstance(source, rasterio.Band):
        source, band = source.ds, source.bidx
    if is_xarray(source):
        return read_array(source, band)
    with open_raster(source, options or _table_option(source, layer, role)) as dataset:
        check_complete(dataset)
        grid, label = grid_of(dataset), Path(dataset.name).name
        if not dataset.count:
            raise InputError(
                f"{label} holds several rasters. Open one with rasterio.open, by its name: "
                f"{', '.join(dataset.subdatasets[:5])}."
            )
        number = choose_band(dataset.descriptions, band, label, alpha_bands(dataset))
        cells = BandFile.of(dataset, number, grid) or read_band(dataset, number)
        return Raster(grid, dataset.descriptions[number - 1] or "value", cells)


def _table_option(source: Any, layer: str | None, role: str) -> dict[str, str]:
    """The open option that picks a raster from a GeoPackage."""
    if isinstance(source, str | os.PathLike) and (tables := raster_tables(input_path(source))):
        return {"TABLE": choose_layer(tables, layer, Path(source), role)}
    return {}
