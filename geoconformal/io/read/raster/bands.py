"""Reading one band of a raster that is open, in GDAL or in xarray."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import rasterio

from geoconformal.common.feedback import notify
from geoconformal.errors import InputError
from geoconformal.geo.crs import resolve_crs
from geoconformal.geo.raster import Raster
from geoconformal.io.read.options import ReadOptions
from geoconformal.io.read.raster.arrays import read_array
from geoconformal.io.read.raster.choice import choose_band
from geoconformal.io.read.raster.datasets import alpha_bands, grid_of, read_band
from geoconformal.io.read.raster.on_disk import BandFile
from geoconformal.io.read.raster.truncation import check_complete
from geoconformal.io.read.raster.variables import Arrays, Variable, choose_variable
from geoconformal.io.read.spreadsheet.files import is_table
from geoconformal.io.read.table.selection import matching
from geoconformal.io.read.vectors import VECTOR_SUFFIXES
from geoconformal.notices import Option

RASTER_SUFFIXES = {".tif", ".tiff", ".bil", ".bip", ".bsq", ".img", ".sdat", ".jp2"}
"""A file of such a name that GDAL cannot open is damaged, and is not tried as anything else."""

_SHARED_WITH_TABLES = {".xyz", ".dat", ".asc"}


def may_be_raster(path: Path) -> bool:
    """Whether a file's name makes it worth asking GDAL for a raster. A GeoPackage lists its own."""
    if is_table(path):
        return bool(_SHARED_WITH_TABLES & {each.lower() for each in path.suffixes[-2:]})
    return path.suffix.lower() not in {*VECTOR_SUFFIXES, ".gpkg"}


def as_raster(found: Any, options: ReadOptions, any_band: bool = False) -> Raster:
    """The band that `options.value` names, by its number from 1 or its description.

    `found` is an open dataset or band, `Arrays`, or their chosen `Variable`. With `any_band`, a
    name that it lacks is no error.
    """
    found = choose_variable(found, options) if isinstance(found, Arrays) else found
    if isinstance(found, Variable):
        array, y = found.array, found.axes[1]
        _check_no_rows_chosen(options, found.source.label, array.coords)
        # North comes first, as GDAL shows such a file.
        if found.source.is_file and found.is_grid and array[y][0] < array[y][-1]:
            array = array.isel({y: slice(None, None, -1)}) if y in array.coords else array
        return read_array(
            found._replace(array=array, band=None if any_band else found.band), options
        )
    dataset, band = found[:2] if isinstance(found, rasterio.Band) else (found, options.value)
    check_complete(dataset)
    grid, label = grid_of(dataset), Path(dataset.name).name
    _check_no_rows_chosen(options, label, ())
    if not dataset.count:
        raise InputError(
            f"{label} holds several rasters. Open one with rasterio.open, by its name: "
            f"{', '.join(dataset.subdatasets[:5])}."
        )
    if grid.transform.is_identity:
        notify("not-georeferenced", f"{label} is not georeferenced, so x and y count its cells.")
    band = None if any_band and not matching(dataset.descriptions, band) else band
    number = choose_band(dataset.descriptions, band, label, alpha_bands(dataset))
    cells = BandFile.of(dataset, number, grid) or read_band(dataset, number)
    crs = resolve_crs(grid.crs, options.crs, "The raster", options.role)
    name, unit = dataset.descriptions[number - 1], dataset.units[number - 1]
    return Raster(replace(grid, crs=crs), name or "value", cells, unit or "")


def _check_no_rows_chosen(options: ReadOptions, label: str, coordinates: Any) -> None:
    for name in options.where if not options.role else ():
        if not matching(coordinates, name):
            raise InputError(
                f"{label} is a raster, and has no column or coordinate {name!r} for ",
                Option("where"),
                " to choose by.",
            )
