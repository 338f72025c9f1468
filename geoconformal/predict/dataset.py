"""A map as an xarray Dataset, in memory or lazy on Dask."""

from __future__ import annotations

import itertools
import re
import uuid
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Literal, TypeAlias

import numpy as np
from affine import Affine
from rasterio.windows import Window

from geoconformal.common import checks
from geoconformal.common.arrays import Floats
from geoconformal.common.checks import require
from geoconformal.geo.grid import TILE
from geoconformal.predict.request import SIMULATION
from geoconformal.predict.tiles import MapJob, compute_tiles
from geoconformal.read.dated import Cube
from geoconformal.read.opening import grid_coordinates
from geoconformal.read.schema import AxisColumn
from geoconformal.write.geotiff import Tile

if TYPE_CHECKING:
    from xarray import Dataset

Chunks: TypeAlias = int | Sequence[int] | Mapping[str, int] | Literal["auto"]
"""A chunk's side, its height and width, or its size along "y" and "x"; −1 is the whole axis."""

_MOST_IN_MEMORY = 250_000_000


def to_dataset(
    job: MapJob,
    slices: list[Floats],
    listed: list[bool],
    chunks: Chunks | None,
    progress: bool | None,
    like: Any,
) -> Dataset:
    """A Dataset with a variable for each band, georeferenced as rioxarray expects.

    `slices` has the values for each of the model's axes. Those that are `listed` become dimensions.
    """
    xarray = require("xarray", "xarray")
    require("rioxarray", "xarray")
    grid, names = job.grid, job.request.names
    jobs = [job.at(along) for along in itertools.product(*slices)]
    if chunks is None:
        most = _MOST_IN_MEMORY // len(jobs) // (1 + job.request.draws // len(names))
        grid.check_size(most, ", or chunks=2048 for a lazy Dataset, or to_raster")
        bands = np.full((len(jobs), job.band_count, grid.height, grid.width), np.nan, job.dtype)
        for layer, each in zip(bands, jobs, strict=True):
            for window, tile in compute_tiles(each, None, progress):
                if tile is not None:
                    layer[:, *window.toslices()] = tile
    else:
        bands = _lazy(job, jobs, chunks)

    coords: dict[str, Any] = {}
    sizes: dict[str, int] = {}
    columns = job.fitted.observations.axis_columns
    for column, values, is_listed in zip(columns, slices, listed, strict=True):
        shown, about = _coordinate(column, values)
        coords[column.axis] = (column.axis, shown, about) if is_listed else ((), shown[0], about)
        sizes |= {column.axis: len(values)} if is_listed else {}
    sizes |= {"y": grid.height, "x": grid.width}
    if grid.transform.b == grid.transform.d == 0:  # A rotated grid has only its transform.
        # In rioxarray's order of operations, since xarray aligns only equal coordinates.
        centred = grid.transform @ Affine.translation(0.5, 0.5)
        x = (centred @ (np.arange(grid.width), np.zeros(grid.width)))[0]
        y = (centred @ (np.zeros(grid.height), np.arange(grid.height)))[1]
        for name, values in ("x", x), ("y", y):  # GDAL finds the grid by these attributes.
            about = {"axis": name.upper(), "standard_name": f"projection_{name}_coordinate"}
            coords[name] = name, values, about
    attrs: dict[str, dict[str, Any]] = {
        name: {"_FillValue": job.dtype.type(np.nan)} | ({"units": unit} if unit else {})
        for name, unit in job.units.items()
    }
    if classes := job.request.classes:
        meanings = " ".join(_flag_meanings(classes))
        attrs["prediction"] |= {
            "flag_values": np.arange(len(classes), dtype=job.dtype),
            "flag_meanings": meanings,
        }
    variables = {
        label: (tuple(sizes), bands[:, i].reshape(tuple(sizes.values())), attrs[name])
        for i, (name, label) in enumerate(zip(names, _variable_names(names), strict=True))
    }
    if draws := job.request.draws:
        stack = bands[:, len(names) :].swapaxes(0, 1).reshape(draws, *sizes.values())
        variables[SIMULATION] = ("draw", *sizes), stack, attrs["prediction"]
        coords["draw"] = np.arange(draws)
    # rioxarray takes an attribute named "transform" for the grid's.
    tags = {
        "value_transform" if key == "transform" else key: tag
        for key, tag in jobs[0].tags.items()
        if key not in coords
    }
    dataset: Dataset = xarray.Dataset(variables, coords, tags | {"Conventions": "CF-1.8"})
    if grid.crs is not None:
        dataset.rio.write_crs(grid.crs.to_wkt(), inplace=True)
        if "x" in coords:
            dataset.rio.write_coordinate_system(inplace=True)
    dataset.rio.write_transform(grid.transform, inplace=True)
    if like is not None and "x" in coords:
        for axis, own in zip("xy", grid_coordinates(like), strict=False):
            own.attrs = dataset[axis].attrs | own.attrs
            dataset = dataset.rename({axis: own.dims[0]}).assign_coords({own.dims[0]: own})
    return dataset


def _variable_names(names: Sequence[str]) -> list[str]:
    """The bands' names without the slashes and control characters that NetCDF forbids."""
    return _distinct([re.sub(r"[/\x00-\x1f\x7f]", "_", name) for name in names])


def _flag_meanings(classes: Sequence[str]) -> list[str]:
    """A word for each class, in the characters that CF allows. The tag "classes" has the names."""
    words = [re.sub(r"[^A-Za-z0-9_.+@-]+", "_", name).strip("_") for name in classes]
    return _distinct([word or f"class_{number}" for number, word in enumerate(words)])


def _distinct(names: list[str]) -> list[str]:
    """The names, with its position after each one that repeats an earlier one."""
    return [f"{name}_{k}" if name in names[:k] else name for k, name in enumerate(names)]


def _coordinate(column: AxisColumn, values: Floats) -> tuple[Any, dict[str, str]]:
    """The values and attributes of an axis. Dates with a zone are in UTC, as CF readers assume."""
    about = {"axis": column.axis[0].upper(), "long_name": str(column.name)}
    if not column.is_dates:
        return values.astype(float), about
    about |= {"utc_offset": "+00:00", "local_offset": column.zone} if column.zone else {}
    dates = column.shown(values - (column.utc_offset or 0))
    # Nanoseconds, xarray's usual unit, wrap around before 1678 and after 2262.
    fit = np.all((dates >= np.datetime64("1678")) & (dates < np.datetime64("2262")))
    return dates.astype("datetime64[ns]") if fit else dates, about


def _lazy(job: MapJob, slices: list[MapJob], chunks: Any) -> Any:
    dask, array = require("dask", "dask"), require("dask.array", "dask")
    grid = job.grid
    if chunks is True or chunks == "auto":
        chunks = {}
    if isinstance(chunks, dict):
        for axis in chunks:
            checks.choice(
                "dimension in chunks", axis, ["x", "y", *(e.name for e in job.fitted.space.axes)]
            )
        chunks = chunks.get("y", 4 * TILE), chunks.get("x", 4 * TILE)
    sides = chunks if np.shape(chunks) == (2,) else (chunks, chunks)
    height, width = (
        whole if side == -1 else checks.whole("chunks", side, 1)
        for side, whole in zip(sides, (grid.height, grid.width), strict=True)
    )
    # One node of the graph holds the job, and every chunk refers to it.
    is_dated = any(isinstance(each, Cube) for each in job.sources)
    shared = dask.delayed(slices[0], name=f"geoconformal-{uuid.uuid4().hex}", traverse=False)
    layers = []
    for each in slices:
        own = each.along, each.sources if is_dated else None
        along = dask.delayed(own, name=f"geoconformal-{uuid.uuid4().hex}", traverse=False)
        rows: dict[int, list[Any]] = {}
        for window in grid.tiles(height, width):
            shape = job.band_count, window.height, window.width
            task = dask.delayed(_chunk)(shared, along, *window.flatten())
            rows.setdefault(window.row_off, []).append(array.from_delayed(task, shape, job.dtype))
        layers.append(array.block(list(rows.values())))
    return array.stack(layers)


def _chunk(
    job: MapJob, own: tuple[tuple[float, ...], Any], left: int, top: int, width: int, height: int
) -> Tile:
    along, sources = own
    if job.along != along or sources:
        job = replace(job, along=along, sources=sources or job.sources)
    tile = job.tile(Window(left, top, width, height)).bands
    shape = job.band_count, height, width
    return np.full(shape, np.nan, job.dtype) if tile is None else tile
