"""Deciding whether to read some data as a raster or as points and shapes, where it may be both."""

import os
from pathlib import Path
from typing import Any

from geoconformal.common.feedback import notify, recording
from geoconformal.io.geopackage import raster_tables
from geoconformal.io.paths import choose_layer, input_path, layer_option
from geoconformal.io.read.options import ReadOptions
from geoconformal.io.read.raster.bands import is_raster
from geoconformal.io.read.raster.datasets import open_raster
from geoconformal.io.read.raster.netcdf import is_netcdf, open_netcdf
from geoconformal.io.read.raster.variables import choose_variable, is_xarray
from geoconformal.io.read.table.files import is_table
from geoconformal.io.read.vectors import vector_layers


def read_as_raster(data: Any, options: ReadOptions, shape: str) -> bool:
    """Whether to read the data as a raster, or as features of a shape: "Point" or "Polygon"."""
    if is_xarray(data):
        return shape != "Point" or _is_grid(data, f"the {type(data).__name__}", options)
    if not isinstance(data, str | os.PathLike):
        return is_raster(data)
    path = input_path(data)
    if is_netcdf(path):
        with open_netcdf(path) as dataset:
            return shape != "Point" or _is_grid(dataset, path.name, options)
    if not is_raster(path):
        return False
    # Observations whose value is no column's name are more likely a raster's.
    value = options.value
    wants_features = bool(options.role) or (isinstance(value, str) and not value.isdigit())
    if is_table(path):
        return shape != "Point" or not _is_list_of_points(path, options, wants_features)
    if not (rasters := raster_tables(path)) or not (vectors := vector_layers(path)):
        return True
    if options.layer is not None:
        return choose_layer([*rasters, *vectors], options.layer, path, options.role) in rasters
    as_raster = not (wants_features and any(each.may_hold(shape) for each in vectors.values()))
    skipped = ", ".join(map(repr, vectors if as_raster else rasters))
    notify(
        "layer-chosen",
        f"{path.name} holds both rasters and vector layers, and was read as "
        f"{'a raster' if as_raster else 'vectors'}. For {skipped} instead, use ",
        layer_option(options.role),
        ".",
    )
    return as_raster


def _is_grid(data: Any, label: str, options: ReadOptions) -> bool:
    with recording(quiet=True):  # Reading it gives any notice.
        return choose_variable(data, label, options).is_grid


def _is_list_of_points(path: Path, options: ReadOptions, wants_features: bool) -> bool:
    """Whether text that GDAL can lay on a grid is better read as a table.

    It stays a raster if nothing names a column, and its points fill much of that grid.
    """
    with open_raster(path) as dataset:
        if dataset.driver != "XYZ":
            return False
        cells = dataset.width * dataset.height
    named = options.x, options.where or None, options.decimal, options.encoding
    if (
        wants_features
        or any(each is not None for each in named)
        or str(options.value) not in ("None", "1")
    ):
        return True
    with path.open("rb") as handle:
        return bool(cells > 4 * sum(1 for _ in handle))
