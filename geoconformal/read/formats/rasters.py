"""Rasters that GDAL reads: their bands in real units, in memory or left in their files."""

from __future__ import annotations

import os
import threading
import warnings
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import rasterio
import scipy
from rasterio.enums import ColorInterp
from rasterio.errors import NotGeoreferencedWarning, RasterioError
from rasterio.windows import Window

from geoconformal.common import checks
from geoconformal.common.arrays import Floats
from geoconformal.common.columns import matching
from geoconformal.errors import InputError, Option
from geoconformal.geo.crs import parse_crs
from geoconformal.geo.grid import Grid
from geoconformal.read.formats.packing import Packing, as_written
from geoconformal.read.numbers import among_codes
from geoconformal.read.paths import input_path
from geoconformal.survey.sampling import even_sample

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


def choose_band(names: Sequence[Any], band: Any, label: str, alpha: Collection[int] = ()) -> int:
    """The number of the band that was asked for, or of the only one that is not `alpha`."""
    numbers = [str(number) for number in range(1, len(names) + 1)]
    options = [*numbers, *map(str, filter(None, names))]
    if band is None:
        if len(data := [int(n) for n in numbers if int(n) not in alpha] or [1]) == 1:
            return data[0]
        raise InputError(
            f"{label} has {len(numbers)} bands. Choose one of {', '.join(options[:20])} with "
            f"{Option('value')}; for a covariate or a mask, give rasterio.band(dataset, number)."
        )
    if np.ndim(band) == 0:
        if str(band) in numbers:
            return int(str(band))
        if len(found := matching(names, band)) == 1:
            return list(names).index(found[0]) + 1
    raise InputError(f"{label} has no band {band!r}. {checks.suggestions(band, options)}")


# Bands up to this size are held in memory, and so are inside a model file.
_HELD_CELLS = 4_000_000
_HELD_BANDS = 4  # More covariates than this share the room of so many.
_kept_open: ContextVar[tuple[ExitStack, dict[str, Any]]] = ContextVar("kept_open")
# In these formats every read starts again from the top, so far more is held.
_SEQUENTIAL_DRIVERS = {"AAIGrid", "GRASSASCIIGrid", "GSAG", "ISG", "XYZ", "ZMap", "USGSDEM"}
_SEQUENTIAL_DRIVERS |= {"PNG", "JPEG", "GIF", "WEBP", "GRIB"}
_SEQUENTIAL_SUFFIXES = {".asc", ".xyz", ".png", ".jpg", ".jpeg", ".gif"}  # among a VRT's sources
_HELD_SEQUENTIAL_CELLS = 200_000_000


@dataclass(frozen=True)
class BandFile:
    """A band in a file, which is opened for each read: threads and processes cannot share it."""

    path: str
    band: int
    options: dict[str, Any]  # GDAL's open options, such as an overview level
    grid: Grid
    stamp: tuple[int, ...] | None  # the files' sizes and times when it was first read, if known
    nodata: tuple[float, ...] = ()  # codes that the file does not declare

    @classmethod
    def of(cls, dataset: Any, band: int, grid: Grid, bands: int, by_name: bool) -> BandFile | None:
        """One of so many `bands` as a reference to its file; None if it should be read at once.

        A dataset that was just opened `by_name` is known to be that file.
        """
        path, cells = Path(dataset.name), grid.width * grid.height
        is_small = cells * max(bands / _HELD_BANDS, 1) <= _HELD_CELLS
        if is_small or getattr(dataset, "mode", "") != "r" or not path.is_file():
            return None
        files = dataset_files(dataset)
        sequential = dataset.driver in _SEQUENTIAL_DRIVERS or any(
            each.suffix.lower() in _SEQUENTIAL_SUFFIXES for each in files
        )
        if sequential and cells <= _HELD_SEQUENTIAL_CELLS:
            return None
        found = cls(str(path.resolve()), band, dict(dataset.options), grid, _stamp(files))
        return found if by_name or found._reads_like(dataset) else None

    def read(self, window: Window) -> Floats:
        """The values in a window."""
        with keeping_open(), open_raster(self._opened()) as dataset:
            if not self._has_grid(dataset):
                raise InputError(
                    f"{self.path} was replaced while in use, by a raster with another grid. "
                    "Run this again."
                )
            cells = read_band(dataset, self.band, window=window)
        cells[among_codes(cells, self.nodata)] = np.nan
        return cells

    def is_unchanged(self) -> bool:
        """Whether the file and its sidecars have the sizes and times that they had."""
        with open_raster(self.path, self.options) as dataset:
            return _stamp(dataset_files(dataset)) == self.stamp

    def _opened(self) -> Any:
        stack, datasets = _kept_open.get()
        if (key := repr((self.path, self.options))) not in datasets:
            stack.close()  # Only the last file stays open, so that its blocks leave GDAL's cache.
            datasets.clear()
            datasets[key] = stack.enter_context(open_raster(self.path, self.options))
        return datasets[key]

    def _has_grid(self, dataset: Any) -> bool:
        grid = self.grid
        return (dataset.transform, *dataset.shape) == (grid.transform, grid.height, grid.width)

    def _reads_like(self, dataset: Any) -> bool:
        """Whether opening it by name gives this dataset, which may be older or specially opened."""
        with open_raster(self.path, self.options) as again:
            if not self._has_grid(again) or again.count != dataset.count:
                return False
            rows, columns = (even_sample(size, 4) + size // 8 for size in dataset.shape)
            probes = [Window(column, row, 16, 16) for row in rows for column in columns]
            theirs, ours = (
                [read_band(d, self.band, window=w) for w in probes] for d in (dataset, again)
            )
            same_nodata = repr(again.nodatavals) == repr(dataset.nodatavals)
        return same_nodata and all(map(partial(np.array_equal, equal_nan=True), theirs, ours))


@contextmanager
def keeping_open() -> Iterator[None]:
    """Let a file's bands share one opening, so that a block which holds them all is read once."""
    with ExitStack() as stack:
        token = _kept_open.set(_kept_open.get((stack, {})))
        try:
            yield
        finally:
            _kept_open.reset(token)


def _stamp(files: list[Path]) -> tuple[int, ...]:
    stats = [path.stat() for path in files]
    return sum(each.st_size for each in stats), max((e.st_mtime_ns for e in stats), default=0)
