"""Reading one band of a raster from a file, an open dataset or a DataArray."""

from __future__ import annotations

import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import rasterio
from affine import Affine
from rasterio.errors import NotGeoreferencedWarning, RasterioError
from rasterio.windows import Window

from geoconformal.common import checks
from geoconformal.common.arrays import Floats
from geoconformal.common.extras import require
from geoconformal.errors import InputError
from geoconformal.geo.crs import parse_crs
from geoconformal.geo.grid import Grid
from geoconformal.geo.raster import Raster
from geoconformal.io.paths import input_path
from geoconformal.io.read.columns import locations, matching
from geoconformal.io.read.tables import EXCEL_SUFFIXES, TEXT_SUFFIXES
from geoconformal.io.read.vectors import PARQUET_SUFFIXES

# A larger file stays on disk, and is read in parts as they are needed.
_HELD_CELLS = 4_000_000
_NOT_RASTERS = (
    *TEXT_SUFFIXES,
    *EXCEL_SUFFIXES,
    *PARQUET_SUFFIXES,
    ".shp",
    ".geojson",
    ".json",
    ".fgb",
    ".zip",
)


@dataclass(frozen=True)
class BandFile:
    """A band that stays in its file."""

    path: str
    band: int

    def read(self, window: Window) -> Floats:
        """The values in a window."""
        # Opened each time, since a handle can be shared by neither threads nor processes.
        with open_raster(self.path) as dataset:
            return read_band(dataset, self.band, window=window)


def is_raster(data: object) -> bool:
    """Whether this is a raster, or the path of one."""
    if not isinstance(data, str | os.PathLike):
        return hasattr(type(data), "read_masks") or hasattr(type(data), "dims")
    path = input_path(data)
    if path.suffix.lower() in _NOT_RASTERS:
        return False
    try:
        with open_raster(path):
            return True
    except InputError:
        return path.suffix.lower() in (".tif", ".tiff")


@contextmanager
def open_raster(source: Any) -> Iterator[Any]:
    """An open dataset. One that the caller opened stays open."""
    try:
        if isinstance(source, str | os.PathLike):
            with warnings.catch_warnings(action="ignore", category=NotGeoreferencedWarning):
                dataset = rasterio.open(input_path(source))
            with dataset:
                yield dataset
        elif hasattr(source, "read_masks"):
            yield source
        else:
            raise InputError(f"A {type(source).__name__} is not a raster. Give a raster's path.")
    except RasterioError as error:
        name = Path(getattr(source, "name", source)).name
        raise InputError(
            f"{name} cannot be read as a raster: {error.__cause__ or error}"
        ) from error


def read_grid(source: Any) -> Grid:
    """The grid of a raster, whatever its bands."""
    if hasattr(source, "dims"):
        return _label_dimensions(source)[1]
    with open_raster(source) as dataset:
        if dataset.transform.is_identity and dataset.gcps[0]:
            raise InputError(
                f"{dataset.name} is placed by control points. Warp it to a grid first."
            )
        return Grid(dataset.transform, dataset.height, dataset.width, parse_crs(dataset.crs))


def read_raster(source: Any, band: object = None) -> Raster:
    """A band, by its number from 1 or its description. `rasterio.band(dataset, n)` works too."""
    if isinstance(source, rasterio.Band):
        source, band = source.ds, source.bidx
    if hasattr(source, "dims"):
        return _from_xarray(source, band)
    with open_raster(source) as dataset:
        grid = read_grid(dataset)
        number = choose_band(dataset.descriptions, band, Path(dataset.name).name)
        name = dataset.descriptions[number - 1] or "value"
        on_disk = dataset is not source or (Path(dataset.name).is_file() and dataset.mode == "r")
        if on_disk and grid.width * grid.height > _HELD_CELLS:
            return Raster(grid, name, BandFile(str(Path(dataset.name).resolve()), number))
        return Raster(grid, name, read_band(dataset, number))


def read_band(dataset: Any, band: int, **options: Any) -> Floats:
    """Values in their real units."""
    values = dataset.read(band, masked=True, **options).astype(np.float64).filled(np.nan)
    return np.asarray(values * dataset.scales[band - 1] + dataset.offsets[band - 1])


def choose_band(descriptions: Any, band: Any, label: str) -> int:
    """The number of the band that was asked for, or of the only one."""
    numbers = [str(number) for number in range(1, len(descriptions) + 1)]
    options = [*numbers, *filter(None, descriptions)]
    if band is None and len(numbers) == 1:
        return 1
    if band is None:
        raise InputError(
            f"{label} has {len(numbers)} bands. Choose one of {', '.join(options[:20])} as the "
            "value; for a covariate or a mask, give rasterio.band(dataset, number)."
        )
    if np.ndim(band) == 0:
        if str(band) in numbers:
            return int(str(band))
        if len(found := matching(descriptions, band)) == 1:
            return list(descriptions).index(found[0]) + 1
    raise InputError(f"{label} has no band {band!r}. {checks.suggestions(band, options)}")


def _label_dimensions(data: Any) -> tuple[Any, Grid]:
    """The data with its dimensions named x and y, and their grid."""
    require("rioxarray", "xarray")
    found = locations(data.dims)
    if len(found) != 1 or len(found[0].columns) != 2:
        raise InputError(f"The dimensions {tuple(data.dims)} have no x and y. Rename two to those.")
    data = data.rename(
        {old: new for old, new in zip(found[0].columns, "xy", strict=True) if old != new}
    )
    for axis in "xy":
        spacings = np.diff(data[axis].to_numpy().astype(np.float64))
        if len(spacings) and np.ptp(spacings) > 0.02 * abs(spacings.mean()):
            raise InputError(
                f"The {axis} coordinates are not evenly spaced. Pass the cells as points: "
                "data.to_dataframe('value').reset_index()."
            )
    transform = data.rio.transform()
    if transform.is_rectilinear:
        transform = data.rio.transform(recalc=True)
    elif {"xc", "yc"} <= data.coords.keys() and min(data["xc"].shape) > 1:
        # Slicing a rotated array leaves its transform stale, but not its cells' centres.
        corner = np.array([data[name].transpose("y", "x")[:2, :2] for name in ("xc", "yc")])
        across, down = corner[:, 0, 1] - corner[:, 0, 0], corner[:, 1, 0] - corner[:, 0, 0]
        origin = corner[:, 0, 0] - (across + down) / 2
        transform = Affine(*np.column_stack([across, down, origin]).ravel().tolist())
    return data, Grid(transform, data.sizes["y"], data.sizes["x"], parse_crs(data.rio.crs))


def _from_xarray(data: Any, band: object) -> Raster:
    if hasattr(data, "data_vars"):
        names = list(data.data_vars)
        data, band = data[names[choose_band(names, band, "The Dataset") - 1]], None
    data, grid = _label_dimensions(data)
    stack = data.transpose(..., "y", "x").to_numpy().reshape(-1, grid.height, grid.width)
    names = data.attrs.get("long_name", ())
    if isinstance(names, str) or len(names) != len(stack):
        names = [data.name if len(stack) == 1 else None] * len(stack)
    number = choose_band(names, band, "The DataArray")
    raw, nodata = stack[number - 1], data.rio.nodata
    values = np.where(raw == nodata, np.nan, raw).astype(np.float64)
    scale = data.attrs.get("scales", [data.attrs.get("scale_factor", 1)] * len(stack))
    offset = data.attrs.get("offsets", [data.attrs.get("add_offset", 0)] * len(stack))
    return Raster(
        grid, str(names[number - 1] or "value"), values * scale[number - 1] + offset[number - 1]
    )
