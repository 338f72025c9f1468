"""Opening a raster with GDAL, and reading its cells in their real units."""

import os
import threading
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import rasterio
from rasterio.enums import ColorInterp
from rasterio.errors import NotGeoreferencedWarning, RasterioError

from geoconformal.common.arrays import Floats
from geoconformal.errors import InputError
from geoconformal.geo.crs import parse_crs
from geoconformal.geo.grid import Grid
from geoconformal.io.paths import input_path
from geoconformal.io.read.raster.decoding.packing import Packing, as_written

# With these short cuts, GDAL fills the missing part of a truncated file with zeros.
_NO_SHORT_CUTS = {"GDAL_ONE_BIG_READ": "NO", "GDAL_PNG_WHOLE_IMAGE_OPTIM": "NO"}
# Threads share the filters of warnings. If two changed them at once, one change would stay.
_FILTERS = threading.Lock()


def is_dataset(source: object) -> bool:
    """Whether this is an open rasterio dataset."""
    return hasattr(type(source), "read_masks")


@contextmanager
def open_raster(source: Any, options: Mapping[str, Any] | None = None) -> Iterator[Any]:
    """An open dataset. One that the caller opened stays open."""
    if not (is_dataset(source) or isinstance(source, str | os.PathLike)):
        raise InputError(f"A {type(source).__name__} is not a raster. Give a raster's path.")
    try:
        with rasterio.Env(**_NO_SHORT_CUTS):
            if is_dataset(source):
                yield source
                return
            with (
                _FILTERS,
                warnings.catch_warnings(action="ignore", category=NotGeoreferencedWarning),
            ):
                dataset = rasterio.open(input_path(source).absolute(), **(options or {}))
            with dataset:
                yield dataset
    except RasterioError as error:
        name = Path(source.name if is_dataset(source) else source).name
        raise InputError(
            f"{name} cannot be read as a raster: {str(error.__cause__ or error).rstrip('.')}. "
            "If it is damaged or cut short, copy or export it again."
        ) from error


def grid_of(dataset: Any) -> Grid:
    """The grid of an open dataset."""
    if dataset.transform.is_identity and (dataset.gcps[0] or dataset.rpcs):
        raise InputError(f"{dataset.name} is placed by control points. Warp it to a grid first.")
    return Grid(dataset.transform, dataset.height, dataset.width, parse_crs(dataset.crs))


def alpha_bands(dataset: Any) -> list[int]:
    """The numbers of the bands that say which cells are transparent."""
    kinds = zip(dataset.indexes, dataset.colorinterp, strict=True)
    return [number for number, kind in kinds if kind == ColorInterp.alpha]


def read_band(dataset: Any, band: int, **options: Any) -> Floats:
    """A band's values with its scale and offset; NaN where it has nodata, a mask or no alpha."""
    if "complex" in dataset.dtypes[band - 1]:
        raise InputError(f"{dataset.name} holds complex numbers. Export their amplitude first.")
    packing = band_packing(dataset, band)
    if dataset.nodata is None and np.isfinite(packing.valid).all():
        # With no nodata value, GDAL would give 0 for a cell outside NetCDF's valid range.
        with rasterio.open(dataset.name, HONOUR_VALID_RANGE="NO") as again:
            stored = again.read(band, masked=True, **options)
    else:
        stored = dataset.read(band, masked=True, **options)
    values, outside = packing.unpack(stored.data)
    values[outside | stored.mask] = np.nan
    # GDAL's own mask heeds an alpha band only if it is of bytes, and there is no nodata value.
    for alpha in set(alpha_bands(dataset)) - {band}:
        values[dataset.read(alpha, **options) == 0] = np.nan
    return values


def band_packing(dataset: Any, band: int) -> Packing:
    """A band's packing. Of NetCDF's attributes GDAL applies some, and only lists the others."""
    tags = dataset.tags(band) if dataset.driver == "netCDF" else {}
    stated = {key: text if key == "_Unsigned" else as_written(text) for key, text in tags.items()}
    packing = Packing.stated(dataset.dtypes[band - 1], stated)
    return packing._replace(scale=dataset.scales[band - 1], offset=dataset.offsets[band - 1])


def dataset_files(dataset: Any) -> list[Path]:
    """The files that a dataset is read from: its own, its sidecars, and a VRT's sources."""
    found = dict.fromkeys(Path(name).resolve() for name in dataset.files)
    pending = list(found)[1:]
    while pending:
        if (path := pending.pop()).suffix.lower() == ".vrt" and path.is_file():
            with open_raster(path) as inner:
                new = [each for name in inner.files if (each := Path(name).resolve()) not in found]
            found |= dict.fromkeys(new)
            pending += new
    return [path for path in found if path.is_file()]
