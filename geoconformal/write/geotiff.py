"""Writing a map to a GeoTIFF, one tile at a time."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
import rasterio
import rasterio.shutil
from numpy.typing import NDArray
from pyproj import CRS
from rasterio.drivers import raster_driver_extensions
from rasterio.enums import Resampling
from rasterio.windows import Window

from geoconformal.common import checks
from geoconformal.common.feedback import notify
from geoconformal.common.hidden_paths import InputFile
from geoconformal.errors import InputError, Option
from geoconformal.geo.crs import parse_crs
from geoconformal.geo.grid import TILE, Grid
from geoconformal.read.paths import PathLike
from geoconformal.write.points import SUFFIXES
from geoconformal.write.qml import raster_style
from geoconformal.write.staging import failures_explained, output_path, staged, write_failed
from geoconformal.write.styles import Sidecar

Tile = NDArray[np.floating[Any]]

# GDAL would otherwise keep finished tiles until they fill 5% of the machine's memory.
# Covariates that share a file's blocks need room too, or each would decode them all again.
_CACHE_BYTES, _CACHE_BYTES_A_COVARIATE = 32 * 2**20, 2 * 2**20
# A map with a longer side than this gets overviews, down to half of it.
_SCREEN = 1024
# Not deflate: on conda-forge, pyarrow may load a second zlib, and GDAL's deflate then crashes.
_COMPRESSION = "lzw"
# For copies and overviews rasterio raises GDAL's own errors, which have no public type.
_GdalError = Exception


_SAMPLE = 100_000


class BandStatistics:
    """The statistics of one band's finite cells, and an even sample of them.

    GDAL could compute them too, but only by unpacking the whole file again.
    """

    def __init__(self, cells: int) -> None:
        self.cells, self.count = cells, 0
        self.mean = self.squares = 0.0  # the sum of squared differences from the mean
        self.least, self.most = np.inf, -np.inf
        self._samples, self._step = [np.empty(0, np.float32)], 1

    def add(self, tile: NDArray[np.floating[Any]]) -> None:
        """Add a tile's values, by the pairwise update of Chan, Golub and LeVeque."""
        values = tile.ravel() if (is_finite := np.isfinite(tile)).all() else tile[is_finite]
        if not len(values):
            return
        mean = float(values.mean(dtype=np.float64))
        offsets = np.subtract(values, mean, dtype=np.float64)
        shift, share = mean - self.mean, len(values) / (self.count + len(values))
        self.squares += float(offsets @ offsets) + shift**2 * self.count * share
        self.mean += shift * share
        self.count += len(values)
        self.least = min(self.least, float(values.min()))
        self.most = max(self.most, float(values.max()))
        self._samples.append(values[:: self._step].copy())
        if sum(map(len, self._samples)) > _SAMPLE:
            # An odd step does not keep to the same columns.
            self._samples, self._step = [self.sample[::3]], 3 * self._step

    @property
    def sample(self) -> NDArray[np.floating[Any]]:
        """An evenly spaced sample of the values so far."""
        return np.concatenate(self._samples)

    def tags(self) -> dict[str, float]:
        """The statistics under the names that GDAL knows; none for an empty band."""
        if not self.count:
            return {}
        return {
            "STATISTICS_MINIMUM": self.least,
            "STATISTICS_MAXIMUM": self.most,
            "STATISTICS_MEAN": self.mean,
            "STATISTICS_STDDEV": (self.squares / self.count) ** 0.5,
            "STATISTICS_VALID_PERCENT": 100 * self.count / self.cells,
        }


def geotiff_path(path: PathLike, overwrite: bool, inputs: Iterable[InputFile]) -> Path:
    """Check that a map may and can be written here as a GeoTIFF, and return the resolved path."""
    suffix = Path(path).suffix.lower()
    driver = raster_driver_extensions().get(suffix[1:], "GTiff")
    if suffix in SUFFIXES or driver not in ("GTiff", "COG"):
        output_path(path, True, inputs)  # If it is also an input, say that instead.
        cube = (
            f" For NetCDF use {Option('', 'cube', python='to_xarray')}." if suffix == ".nc" else ""
        )
        raise InputError(f"The map is a GeoTIFF, so end its name in .tif, not {suffix}.{cube}")
    return output_path(path, overwrite, inputs)


def write_geotiff(
    target: Path,
    grid: Grid,
    units: dict[str, str],
    tags: dict[str, str],
    tiles: Iterable[tuple[Window, Tile | None]],
    dtype: np.dtype[Any],
    cog: bool,
    style: bool | str,
    covariates: int,
) -> None:
    """Write a band for each name in `units`. A tile that is None holds only NaN.

    `style` is the band that QGIS should show, or True for the usual one. `covariates` is how many
    are read to compute a tile.
    """
    usual = "prediction" if "classes" in tags else "width"
    shown = checks.choice("band", style, units) if isinstance(style, str) else usual
    if style:
        Sidecar(target).warn_if_taken()
    names, cells = tuple(units), grid.height * grid.width
    profile = {
        "driver": "GTiff",
        "dtype": dtype,
        "nodata": np.nan,
        "count": len(names),
        "height": grid.height,
        "width": grid.width,
        "transform": grid.transform,
        "crs": None if grid.crs is None else grid.crs.to_wkt(),
        "tiled": True,
        "blockxsize": TILE,
        "blockysize": TILE,
        "interleave": "band",
        "compress": _COMPRESSION,
        "predictor": 3,
        # Its own guess ignores compressed files, which then fail at 4 GiB. Overviews add a third.
        "bigtiff": "yes" if dtype.itemsize * len(names) * cells > 2.6e9 else "no",
    }
    statistics = [BandStatistics(cells) for _ in names]
    cache = _CACHE_BYTES + covariates * _CACHE_BYTES_A_COVARIATE
    with staged(target) as draft, rasterio.Env(GDAL_CACHEMAX=cache):
        plain = draft.with_suffix(".plain") if cog else draft
        with rasterio.open(plain, "w", **profile) as dataset:
            dataset.descriptions, dataset.units = names, tuple(units.values())
            dataset.update_tags(**tags)
            _write_tiles(dataset, tiles, statistics)
        _check_whole(plain, target)
        if cog:
            _copy_as_cog(plain, draft, target)
            plain.unlink()
            _check_whole(draft, target)
        elif max(grid.height, grid.width) > _SCREEN:
            _add_overviews(draft, target)
        _keep_crs(draft, grid, target)
        band = names.index(shown)
        look = raster_style(band + 1, shown, statistics[band].sample, tags)
        Sidecar(target).write(look if style else None)


def _write_tiles(
    dataset: Any, tiles: Iterable[tuple[Window, Tile | None]], statistics: list[BandStatistics]
) -> None:
    for window, tile in tiles:
        if tile is not None:
            dataset.write(tile, window=window)
            for band, each in zip(tile, statistics, strict=True):
                each.add(band)
    for number, each in enumerate(statistics, 1):
        dataset.update_tags(number, **each.tags())


def _add_overviews(draft: Path, target: Path) -> None:
    """Add nearest-neighbour overviews. Averages would blend flags and blur the bounds."""
    with failures_explained(target, _GdalError), rasterio.open(draft, "r+") as dataset:
        levels = (2 * (max(dataset.shape) - 1) // _SCREEN).bit_length()
        dataset.build_overviews([2**k for k in range(1, levels + 1)], Resampling.nearest)
    for level in range(levels):
        _check_whole(draft, target, overview_level=level)


def _keep_crs(draft: Path, grid: Grid, target: Path) -> None:
    """Put a CRS that GeoTIFF cannot hold in a sidecar, where GDAL looks for it, and say so."""
    sidecar = draft.with_name(f"{draft.name}.aux.xml")
    sidecar.unlink(missing_ok=True)
    with rasterio.open(draft) as dataset:
        held = parse_crs(dataset.crs)
    if grid.crs is None or (held is not None and _places_alike(grid, held)):
        return
    root = ElementTree.Element("PAMDataset")
    ElementTree.SubElement(root, "SRS").text = grid.crs.to_wkt()
    ElementTree.ElementTree(root).write(sidecar, encoding="utf-8")
    notify(
        "crs-in-sidecar",
        f"GeoTIFF cannot hold this CRS, so it is in {target.name}.aux.xml, which GDAL and QGIS "
        "read. Keep the two files together.",
    )


def _places_alike(grid: Grid, crs: CRS) -> bool:
    """Whether the grid's coordinates mean the same places in this CRS, however it is spelled."""
    try:
        moved = grid.to_cells(*grid.outline(), crs)
    except InputError:  # A local CRS converts to no other, not even to itself.
        return bool(crs.is_engineering)
    shift = np.abs(np.subtract(moved, grid.to_cells(*grid.outline(), grid.crs)))
    return not np.any(np.isfinite(shift) & (shift > 0.01))


def _copy_as_cog(plain: Path, draft: Path, target: Path) -> None:
    # Cubic overviews, the default, would overshoot the bounds and blend flags.
    options = {"compress": _COMPRESSION, "predictor": "yes", "resampling": "nearest"}
    with failures_explained(target, _GdalError):
        rasterio.shutil.copy(plain, draft, driver="COG", bigtiff="if_safer", **options)


def _check_whole(path: Path, target: Path, **options: int) -> None:
    """Check that every tile is in the file. GDAL does not raise if the disk fills on closing."""
    size = path.stat().st_size
    with rasterio.open(path, **options) as dataset:
        for band in dataset.indexes:
            for (row, column), _ in dataset.block_windows(band):
                start, length = (
                    _block(dataset, band, f"{item}_{column}_{row}") for item in ("OFFSET", "SIZE")
                )
                if not start or not length or start + length > size:
                    raise write_failed(target, "some of its tiles did not reach the disk")


def _block(dataset: Any, band: int, item: str) -> int:
    return int(dataset.get_tag_item(f"BLOCK_{item}", "TIFF", bidx=band) or 0)
