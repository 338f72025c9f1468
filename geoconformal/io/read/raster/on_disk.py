"""Bands that are too large to hold in memory, and stay in their files."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from rasterio.windows import Window

from geoconformal.common.arrays import Floats
from geoconformal.core.sampling import even_sample
from geoconformal.errors import InputError
from geoconformal.geo.grid import Grid
from geoconformal.io.read.raster.datasets import dataset_files, open_raster, read_band

# Bands up to this size are held in memory, and so are inside a model file.
_HELD_CELLS = 4_000_000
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

    @classmethod
    def of(cls, dataset: Any, band: int, grid: Grid) -> BandFile | None:
        """The band as a reference to its file, or None if it should be read at once."""
        path, cells = Path(dataset.name), grid.width * grid.height
        if cells <= _HELD_CELLS or getattr(dataset, "mode", "") != "r" or not path.is_file():
            return None
        files = dataset_files(dataset)
        sequential = dataset.driver in _SEQUENTIAL_DRIVERS or any(
            each.suffix.lower() in _SEQUENTIAL_SUFFIXES for each in files
        )
        if sequential and cells <= _HELD_SEQUENTIAL_CELLS:
            return None
        found = cls(str(path.resolve()), band, dict(dataset.options), grid, _stamp(files))
        return found if found._reads_like(dataset) else None

    def read(self, window: Window) -> Floats:
        """The values in a window."""
        with open_raster(self.path, self.options) as dataset:
            if not self._has_grid(dataset):
                raise InputError(
                    f"{self.path} was replaced while in use, by a raster with another grid. "
                    "Run this again."
                )
            return read_band(dataset, self.band, window=window)

    def is_unchanged(self) -> bool:
        """Whether the file and its sidecars have the sizes and times that they had."""
        with open_raster(self.path, self.options) as dataset:
            return _stamp(dataset_files(dataset)) == self.stamp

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


def _stamp(files: list[Path]) -> tuple[int, ...]:
    stats = [path.stat() for path in files]
    return sum(each.st_size for each in stats), max((e.st_mtime_ns for e in stats), default=0)
