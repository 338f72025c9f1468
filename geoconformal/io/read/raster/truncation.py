"""Catching rasters that are cut short, in the formats whose missing cells GDAL reads as zeros."""

import warnings
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import scipy

from geoconformal.errors import InputError
from geoconformal.io.read.raster.datasets import dataset_files, open_raster

_PCRASTER_HEADER = 256


def check_complete(dataset: Any) -> None:
    """Raise if the dataset's file, or a source of a VRT, is shorter than its header says."""
    files = dataset_files(dataset)
    if files and _is_short(dataset, files[0]):
        raise cut_short(files[0])
    if dataset.driver != "VRT":
        return
    for path in (each for each in files[1:] if each.suffix.lower() not in (".tif", ".tiff")):
        short = False
        with suppress(InputError), open_raster(path) as source:  # Not every file is a raster.
            short = _is_short(source, path)
        if short:
            raise cut_short(path)


def cut_short(path: Path) -> InputError:
    """The error for a file that has lost its end."""
    return InputError(f"{path.name} is cut short: some cells are missing. Copy or export it again.")


def is_short_netcdf(path: Path) -> bool:
    """Whether this is a NetCDF-3 file that has lost its end. Later versions check themselves."""
    with path.open("rb") as handle:
        if handle.read(4) not in (b"CDF\x01", b"CDF\x02"):
            return False
        handle.seek(0)
        try:
            # Mapping the variables fails if one reaches past the end. SciPy then warns of the map.
            with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
                scipy.io.netcdf_file(handle, mmap=True).close()
        except (ValueError, IndexError):
            return True
    return False


def _is_short(dataset: Any, path: Path) -> bool:
    if not dataset.count:
        return False
    cells, size = int(dataset.width * dataset.height), path.stat().st_size
    needed = cells * sum(
        np.dtype(kind).itemsize for kind in dataset.dtypes if kind != "complex_int16"
    )
    with path.open("rb") as handle:
        header = handle.read(32)
    match dataset.driver:
        case "ENVI" if (tags := dataset.tags(ns="ENVI")).get("file_compression", "0") == "0":
            return bool(size < int(tags.get("header_offset", 0)) + needed)
        case "PCRaster":
            return bool(size < _PCRASTER_HEADER + needed)
        case "PCIDSK" if header[16:].strip().isdigit():
            return size < 512 * int(header[16:])
        case "GPKG":
            return size < int.from_bytes(header[16:18]) * int.from_bytes(header[28:32])
        case "netCDF":
            return is_short_netcdf(path)
        case "AAIGrid":
            return _count_ascii_cells(path) < cells
    return False


def _count_ascii_cells(path: Path) -> int:
    count = 0
    with path.open("rb") as handle:
        for line in handle:
            words = line.split()
            is_header = not count and len(words) == 2 and words[0][:1].isalpha()
            count += 0 if is_header and words[0].lower() not in (b"nan", b"null") else len(words)
    return count
