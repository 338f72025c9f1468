"""A map as an xarray Dataset, in memory or lazy on Dask."""

from __future__ import annotations

import uuid
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal, TypeAlias

import numpy as np
from rasterio.windows import Window

from geoconformal.common import checks
from geoconformal.common.extras import require
from geoconformal.geo.grid import TILE
from geoconformal.io.write.geotiff import Tile
from geoconformal.mapping.executors import compute_tiles
from geoconformal.mapping.tiles import MapJob

if TYPE_CHECKING:
    from xarray import Dataset

Chunks: TypeAlias = int | Sequence[int] | Mapping[str, int] | Literal["auto"]
"""A chunk's side, its height and width, or its size along "y" and "x"; −1 is the whole axis."""

_MOST_IN_MEMORY = 250_000_000


def to_dataset(job: MapJob, chunks: Chunks | None, progress: bool | None) -> Dataset:
    """A Dataset with a variable for each band, georeferenced as rioxarray expects."""
    xarray = require("xarray", "xarray")
    require("rioxarray", "xarray")
    grid, names = job.grid, job.request.names
    if chunks is None:
        grid.check_size(_MOST_IN_MEMORY, ", or chunks=2048 for a lazy Dataset, or to_raster")
        bands = np.full((len(names), grid.height, grid.width), np.nan, np.float32)
        for window, tile in compute_tiles(job, None, progress):
            if tile is not None:
                bands[:, *window.toslices()] = tile
    else:
        bands = _lazy(job, chunks)

    coords = {}
    if grid.transform.b == grid.transform.d == 0:  # A rotated grid has only its transform.
        coords["x"] = grid.to_world(np.arange(grid.width) + 0.5, np.zeros(1))[0]
        coords["y"] = grid.to_world(np.zeros(1), np.arange(grid.height) + 0.5)[1]
    attrs = {"_FillValue": np.float32(np.nan)}
    variables = {name: (("y", "x"), bands[i], attrs) for i, name in enumerate(names)}
    # rioxarray takes an attribute named "transform" for the grid's.
    tags = {"value_transform" if key == "transform" else key: tag for key, tag in job.tags.items()}
    dataset: Dataset = xarray.Dataset(variables, coords, tags)
    if grid.crs is not None:
        dataset.rio.write_crs(grid.crs.to_wkt(), inplace=True)
        if coords:
            dataset.rio.write_coordinate_system(inplace=True)
    dataset.rio.write_transform(grid.transform, inplace=True)
    return dataset


def _lazy(job: MapJob, chunks: Any) -> Any:
    dask, array = require("dask", "dask"), require("dask.array", "dask")
    grid = job.grid
    if chunks is True or chunks == "auto":
        chunks = {}
    if isinstance(chunks, dict):
        for axis in chunks:
            checks.choice("dimension in chunks", axis, "xy")
        chunks = chunks.get("y", 4 * TILE), chunks.get("x", 4 * TILE)
    sides = chunks if np.shape(chunks) == (2,) else (chunks, chunks)
    height, width = (
        whole if side == -1 else checks.whole("chunks", side, 1)
        for side, whole in zip(sides, (grid.height, grid.width), strict=True)
    )
    # One node of the graph holds the job, and every chunk refers to it.
    shared = dask.delayed(job, name=f"geoconformal-{uuid.uuid4().hex}", traverse=False)
    rows: dict[int, list[Any]] = {}
    for window in grid.tiles(height, width):
        shape = len(job.request.names), window.height, window.width
        chunk = array.from_delayed(
            dask.delayed(_chunk)(shared, *window.flatten()), shape, np.float32
        )
        rows.setdefault(window.row_off, []).append(chunk)
    return array.block(list(rows.values()))


def _chunk(job: MapJob, left: int, top: int, width: int, height: int) -> Tile:
    tile = job.tile(Window(left, top, width, height)).bands
    shape = len(job.request.names), height, width
    return np.full(shape, np.nan, np.float32) if tile is None else tile
