"""The files that a result comes from, which no output may replace."""

import os
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import rasterio

from geoconformal.errors import InputError
from geoconformal.io.paths import InputFile, layer_of, shapefile_parts
from geoconformal.io.read.raster.bands import is_raster
from geoconformal.io.read.raster.datasets import dataset_files, is_dataset, open_raster
from geoconformal.io.read.raster.variables import is_xarray


def input_files(*inputs: Any, layer: str | None = None) -> tuple[InputFile, ...]:
    """The files behind paths, open rasters and xarray objects, and mappings or pairs of them."""
    found: list[InputFile] = []
    for each in inputs:
        if isinstance(each, rasterio.Band):
            each = each.ds
        if isinstance(each, Mapping | tuple):
            found += input_files(*(each.values() if isinstance(each, Mapping) else each[:1]))
        elif is_xarray(each):
            parts = [each, *getattr(each, "data_vars", {}).values()]
            found += input_files(*(part.encoding.get("source") for part in parts))
        elif is_dataset(each) and not each.closed:
            found += [(str(path), None) for path in dataset_files(each)]
        elif isinstance(each, str | os.PathLike) and os.fspath(each):
            path = Path(each).expanduser().resolve()
            name = layer_of(each) or layer
            found += [(str(path), name), *((str(p), None) for p in _companions(path) if p != path)]
    return tuple(dict.fromkeys(found))


def _companions(path: Path) -> list[Path]:
    """The other files that reading this one reads."""
    # GDAL opens a Shapefile by its folder, or by any of its parts.
    shapes = list(path.glob("*.shp")) if path.is_dir() else [path.with_suffix(".shp")]
    files = [part for each in shapes for part in (each, *shapefile_parts(each))]
    if path.is_dir() or path in files:
        return files
    with suppress(InputError, ElementTree.ParseError):  # Reading the file will say what is wrong.
        if is_raster(path):
            with open_raster(path) as dataset:
                return dataset_files(dataset)
        if path.suffix.lower() == ".vrt":
            names = [node.text or "" for node in ElementTree.parse(path).iter("SrcDataSource")]
            sources = [(path.parent / name.strip()).resolve() for name in names]
            plain = [each for each in sources if each.suffix.lower() != ".vrt"]
            return sources + [part for each in plain for part in _companions(each)]
    return []
