"""Writing tiles to a GeoTIFF as they come."""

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
from rasterio.windows import Window

from geoconformal.common.feedback import notify
from geoconformal.errors import InputError
from geoconformal.geo.crs import parse_crs
from geoconformal.geo.grid import TILE, Grid
from geoconformal.io.atomic import output_path, staged, write_failed
from geoconformal.io.paths import InputFile, PathLike
from geoconformal.io.write.points import SUFFIXES

Tile = NDArray[np.float32]

# GDAL would otherwise keep finished tiles until they fill 5% of the machine's memory.
_CACHE_BYTES = 32 * 2**20


def geotiff_path(path: PathLike, overwrite: bool, inputs: Iterable[InputFile]) -> Path:
    """The real path of a map, once it is sure that it may and can be written."""
    suffix = Path(path).suffix.lower()
    driver = raster_driver_extensions().get(suffix[1:], "GTiff")
    if suffix in SUFFIXES or driver not in ("GTiff", "COG"):
        output_path(path, True, inputs)  # If it is also an input, say that instead.
        raise InputError(f"The map is a GeoTIFF, so end its name in .tif, not {suffix}.")
    return output_path(path, overwrite, inputs)


def write_geotiff(
    target: Path,
    grid: Grid,
    names: tuple[str, ...],
    tags: dict[str, str],
    tiles: Iterable[tuple[Window, Tile | None]],
    cog: bool,
) -> None:
    """Write float32 bands with NaN as nodata. A tile that is None holds no data."""
    profile = {
        "driver": "GTiff",
        "dtype": "float32",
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
        "compress": "deflate",
        "zlevel": 1,
        "predictor": 3,
        # Its own guess ignores compressed files, which then fail at 4 GiB.
        "bigtiff": "yes" if 4 * len(names) * grid.height * grid.width > 3.5e9 else "no",
    }
    with staged(target) as draft, rasterio.Env(GDAL_CACHEMAX=_CACHE_BYTES):
        plain = draft.with_suffix(".plain") if cog else draft
        with rasterio.open(plain, "w", **profile) as dataset:
            dataset.descriptions = names
            dataset.update_tags(**tags)
            for window, tile in tiles:
                if tile is not None:
                    dataset.write(tile, window=window)
        _check_whole(plain, target)
        if cog:
            _copy_as_cog(plain, draft, target)
            plain.unlink()
            _check_whole(draft, target)
        _keep_crs(draft, grid, target)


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
    options = {"compress": "deflate", "predictor": "yes", "resampling": "nearest"}
    try:
        rasterio.shutil.copy(plain, draft, driver="COG", bigtiff="if_safer", **options)
    except Exception as error:  # Here rasterio raises GDAL's own errors, which have no public type.
        raise write_failed(target, error) from error


def _check_whole(path: Path, target: Path) -> None:
    """GDAL writes its last blocks on closing, and does not raise if the disk is full by then."""
    size = path.stat().st_size
    with rasterio.open(path) as dataset:
        for band in dataset.indexes:
            for (row, column), _ in dataset.block_windows(band):
                start, length = (
                    _block(dataset, band, f"{item}_{column}_{row}") for item in ("OFFSET", "SIZE")
                )
                if not start or not length or start + length > size:
                    raise write_failed(target, "some of its tiles did not reach the disk")


def _block(dataset: Any, band: int, item: str) -> int:
    return int(dataset.get_tag_item(f"BLOCK_{item}", "TIFF", bidx=band) or 0)
