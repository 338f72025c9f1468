"""One band of a raster, from a file, an open dataset or a DataArray."""

from __future__ import annotations

import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import rasterio
from affine import Affine
from pyproj import CRS
from rasterio.errors import NotGeoreferencedWarning, RasterioError
from rasterio.windows import Window

from geoconformal import checks
from geoconformal.core.arrays import Floats
from geoconformal.errors import InputError
from geoconformal.extras import require
from geoconformal.gis.columns import locations, matching
from geoconformal.gis.crs import parse_crs
from geoconformal.gis.files import input_path
from geoconformal.gis.grid import Grid, turn
from geoconformal.gis.tables import EXCEL_SUFFIXES, TEXT_SUFFIXES
from geoconformal.gis.vectors import PARQUET_SUFFIXES

# A larger file stays on disk, and is read in blocks as they are needed.
_HELD_CELLS = 4_000_000
_BLOCK = 1024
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


@dataclass(frozen=True, eq=False)
class Raster:
    """Values have their scale and offset applied, and NaN where there are no data."""

    grid: Grid
    name: str
    values: Floats | None
    path: str | None = None
    band: int = 1

    def in_crs(self, crs: CRS | None, label: str, notes: list[str]) -> Raster:
        """The raster, taken to be in this CRS if it has none."""
        if self.grid.crs is not None or crs is None:
            return self
        notes.append(
            f"The raster for {label} has no CRS, and was taken to be in the observations'."
        )
        return replace(self, grid=replace(self.grid, crs=crs))

    def read(self, window: Window) -> Floats:
        if self.values is not None:
            return np.asarray(self.values[window.toslices()])
        # Opened each time, since a handle can be shared by neither threads nor processes.
        with open_raster(self.path) as dataset:
            return read_band(dataset, self.band, window=window)

    def sample(self, x: Floats, y: Floats, crs: CRS | None, smooth: bool) -> Floats:
        """The value of the cell that holds each point, or with `smooth`, a bilinear one."""
        grid = self.grid
        columns, rows = grid.to_cells(x, y, crs)
        inside = (np.abs(columns / grid.width - 0.5) <= 0.5 + 1e-12) & (
            np.abs(rows / grid.height - 0.5) <= 0.5 + 1e-12
        )
        columns, rows = columns[inside], rows[inside]
        found = self._cells(np.floor(columns), np.floor(rows))
        if smooth:
            (left, east), (top, south) = np.divmod(columns - 0.5, 1), np.divmod(rows - 0.5, 1)
            corners = self._cells(
                left + np.array([[0], [1], [0], [1]]), top + np.array([[0], [0], [1], [1]])
            )
            weights = np.array([v * h for v in (1 - south, south) for h in (1 - east, east)])
            weights[np.isnan(corners)] = 0
            # Beside nodata the valid corners share the weight; on nodata there is no value.
            total = np.where(np.isnan(found), np.nan, weights.sum(axis=0))
            found = np.nansum(weights * corners, axis=0) / total
        values = np.full(len(x), np.nan)
        values[inside] = found
        return values

    def _cells(self, columns: Floats, rows: Floats) -> Floats:
        grid = self.grid
        if np.isclose(abs(grid.transform.a) * grid.width, turn(grid.crs)):
            columns = columns % grid.width
        column = np.clip(columns, 0, grid.width - 1).astype(np.intp)
        row = np.clip(rows, 0, grid.height - 1).astype(np.intp)
        if self.values is not None:
            values = self.values[row, column]
        else:
            values = np.empty(row.shape)
            blocks = row // _BLOCK * grid.width + column // _BLOCK
            for block in np.unique(blocks):
                here = blocks == block
                r, c = row[here], column[here]
                window = Window(c.min(), r.min(), np.ptp(c) + 1, np.ptp(r) + 1)
                values[here] = self.read(window)[r - r.min(), c - c.min()]
        return np.where(np.isfinite(values), values, np.nan)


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
            return Raster(grid, name, None, str(Path(dataset.name).resolve()), number)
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
        steps = np.diff(data[axis].to_numpy().astype(np.float64))
        if len(steps) and np.ptp(steps) > 0.02 * abs(steps.mean()):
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
