"""Writing vector files through GDAL, and making sure that all of it arrived."""

import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import geopandas as gpd
import numpy as np
import pyogrio
import shapely
from pyogrio.errors import DataSourceError

from geoconformal.common.feedback import notify
from geoconformal.common.text import counted
from geoconformal.errors import InputError
from geoconformal.io.atomic import write_failed

DRIVERS = {
    ".gpkg": "GPKG",
    ".shp": "ESRI Shapefile",
    ".zip": "ESRI Shapefile",
    ".geojson": "GeoJSON",
    ".json": "GeoJSON",
    ".fgb": "FlatGeobuf",
}


def write_vector(frame: gpd.GeoDataFrame, draft: Path, target: Path, layer: str) -> None:
    """Write the draft. That of a GeoPackage starts as a copy of the target."""
    driver = DRIVERS[draft.suffix]
    _announce_losses(frame, driver)
    options: dict[str, str] = {}
    if driver == "GPKG":
        if is_database(target):
            # Through SQLite, the copy has whatever another program still holds in its journal.
            with closing(sqlite3.connect(target)) as old, closing(sqlite3.connect(draft)) as copy:
                old.execute("PRAGMA schema_version")  # Fails if locked, where a backup would wait.
                old.backup(copy)
        # A user's column of either name would be taken for the row's ID or its geometry.
        names = {name.casefold() for name in frame.columns}
        for option, name in (("FID", "fid"), ("GEOMETRY_NAME", "geom")):
            options[option] = next(n for k in range(99) if (n := name + "_" * k) not in names)
    elif driver == "FlatGeobuf":
        options["SPATIAL_INDEX"] = "NO"  # The index would reorder the rows.
    written = draft
    if draft.suffix == ".zip":
        written = draft.with_suffix("") / f"{Path(layer).name}.shp"
        written.parent.mkdir()
    # The GDAL in many installed GIS programs warns of the newest GeoPackage version.
    version = {"VERSION": "1.2"} if driver == "GPKG" else {}
    pyogrio.write_dataframe(
        frame, written, layer, driver, dataset_options=version, layer_options=options
    )
    if not _is_whole(frame, written, layer, driver):
        raise write_failed(target, "some of it did not reach the disk")
    if written != draft:
        shutil.make_archive(str(written.parent), "zip", written.parent)
        shutil.rmtree(written.parent)


def _is_whole(frame: gpd.GeoDataFrame, path: Path, layer: str, driver: str) -> bool:
    """Read the file back, since GDAL does not raise if the disk fills while it closes one."""
    if driver == "ESRI Shapefile":
        table = path.with_suffix(".dbf")
        rows, start, length = np.fromfile(table, "<u4,<u2,<u2", 1, offset=4).tolist()[0]
        if not length or table.stat().st_size < start + rows * length:
            return False
        layer = path.stem
    indexed = pyogrio.read_info(path, layer)["capabilities"]["fast_spatial_filter"]
    if driver == "GPKG" and len(frame) and not indexed:
        return False
    back = pyogrio.read_dataframe(path, layer)
    drawn = [shapely.get_num_coordinates(each.geometry.array) > 0 for each in (frame, back)]
    return np.array_equal(*drawn)


def _announce_losses(frame: gpd.GeoDataFrame, driver: str) -> None:
    sizes = np.abs(frame.select_dtypes("floating").to_numpy(np.float64, na_value=np.nan))
    losses = []
    if driver in ("GeoJSON", "ESRI Shapefile") and (count := int(np.isinf(sizes).sum())):
        losses.append(f"{counted(count, 'infinite value')}, which may read back as missing")
    if driver == "ESRI Shapefile" and np.any(
        ((sizes > 0) & (sizes < 1e-8)).any(axis=0) & ~(sizes > 1e-6).any(axis=0)
    ):
        losses.append("values this small to more than 15 decimals")
    if driver == "GeoJSON" and (frame.crs is None or frame.crs.to_authority() is None):
        losses.append("coordinates without an EPSG code, which will read back as degrees")
    if losses:
        notify("format-limit", f"{driver} cannot hold {', or '.join(losses)}. A GeoPackage can.")


def layer_names(path: Path) -> list[str]:
    """A GeoPackage's layers, whose names ignore case."""
    try:
        return [name.casefold() for name, _ in pyogrio.list_layers(path)]
    except DataSourceError as error:
        raise InputError(f"{path} cannot be opened as a GeoPackage: {error}") from error


def is_database(path: Path) -> bool:
    """Whether the file is SQLite, as a GeoPackage is."""
    if not path.is_file():
        return False
    with path.open("rb") as handle:
        return handle.read(15) == b"SQLite format 3"
