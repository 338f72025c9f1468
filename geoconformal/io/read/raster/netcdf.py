"""Opening a NetCDF file with xarray, which knows the CF conventions."""

import importlib.util
import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from logging.handlers import BufferingHandler
from pathlib import Path
from typing import Any

from geoconformal.common.extras import require
from geoconformal.errors import InputError
from geoconformal.io.read.raster.datasets import open_raster
from geoconformal.io.read.raster.decoding.attributes import decoded
from geoconformal.io.read.raster.truncation import cut_short, is_short_netcdf

_MODULES = ("xarray", "rioxarray", "netCDF4")


def is_netcdf(path: Path) -> bool:
    """Whether to read a file through xarray. If that is not installed, GDAL reads plain grids."""
    if path.suffix.lower() not in (".nc", ".nc3", ".nc4", ".cdf", ".netcdf"):
        return False
    return all(map(_is_installed, _MODULES)) or not _gdal_understands(path)


@contextmanager
def open_netcdf(path: Path) -> Iterator[Any]:
    """The file as a Dataset, with packed values and dates decoded."""
    xarray, *_ = (require(module, "xarray") for module in _MODULES)
    if is_short_netcdf(path):
        raise cut_short(path)
    options = {"engine": "netcdf4", "decode_coords": "all", "decode_timedelta": False}
    try:
        # xarray warns of every attribute that names a variable which is not there.
        with warnings.catch_warnings(action="ignore"):
            try:
                dataset = xarray.open_dataset(path, **options)
            except (ValueError, OverflowError):
                dataset = xarray.open_dataset(path, decode_times=False, **options)
                _decode_dates(dataset, xarray.coders.CFDatetimeCoder())
        with dataset:
            yield dataset
    except InputError:
        raise
    except (OSError, RuntimeError) as error:
        raise InputError(
            f"{path.name} cannot be read as NetCDF ({error}). If it is damaged or cut short, copy "
            "it again."
        ) from error


def _decode_dates(dataset: Any, coder: Any) -> None:
    """Decode each variable of dates that can be. One that counts months stays as numbers."""
    for name in list(dataset.variables):
        if " since " in str(dataset[name].attrs.get("units")):
            with suppress(ValueError, OverflowError):
                dataset[name] = coder.decode(decoded(dataset[name], is_file=True).variable).load()


def _is_installed(module: str) -> bool:
    try:
        return importlib.util.find_spec(module) is not None
    except ValueError:
        return False


def _gdal_understands(path: Path) -> bool:
    """Whether the file is one even grid with its axes in the usual order.

    GDAL logs any doubt of that, but only checks files that declare the CF conventions.
    """
    logger, log = logging.getLogger("rasterio"), BufferingHandler(1000)
    log.setLevel(logging.WARNING)
    logger.addHandler(log)
    try:
        with open_raster(path) as dataset:
            checked = dataset.tags().get("NC_GLOBAL#Conventions", "").startswith("CF-")
            return bool(
                checked and dataset.count and not dataset.transform.is_identity and not log.buffer
            )
    except InputError:
        return False
    finally:
        logger.removeHandler(log)
