"""Deciding whether to read a file as a raster or as vectors, where it may hold both."""

import os
from typing import Any

from geoconformal.common.feedback import notify
from geoconformal.io.geopackage import raster_tables
from geoconformal.io.paths import choose_layer, input_path, layer_option
from geoconformal.io.read.raster.bands import is_raster
from geoconformal.io.read.vectors import vector_layers


def read_as_raster(data: Any, layer: str | None, role: str, shape: str | None) -> bool:
    """Whether to read the data as a raster.

    In a GeoPackage with both kinds, `layer` decides. Failing that, vector layers come first if
    some have the `shape` that is wanted: "Point" or "Polygon".
    """
    if not is_raster(data):
        return False
    path = input_path(data) if isinstance(data, str | os.PathLike) else None
    if path is None or not (rasters := raster_tables(path)) or not (vectors := vector_layers(path)):
        return True
    if layer is not None:
        return choose_layer([*rasters, *vectors], layer, path, role) in rasters
    as_raster = not any(shape and each.may_hold(shape) for each in vectors.values())
    skipped = ", ".join(map(repr, vectors if as_raster else rasters))
    notify(
        "layer-chosen",
        f"{path.name} holds both rasters and vector layers, and was read as "
        f"{'a raster' if as_raster else 'vectors'}. For {skipped} instead, use ",
        layer_option(role),
        ".",
    )
    return as_raster
