"""Writing points to a file of whichever format its name asks for."""

import shutil
import sqlite3
from collections.abc import Iterable
from contextlib import closing
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import pyogrio
import shapely
from pyogrio.errors import DataLayerError, DataSourceError

from geoconformal import checks
from geoconformal.errors import InputError, OutputExistsError, counted, warn
from geoconformal.gis import spreadsheets
from geoconformal.gis.crs import parse_crs
from geoconformal.gis.files import PathLike, output_path, staged, write_failed
from geoconformal.gis.points import read_points, with_geometry
from geoconformal.gis.vectors import PARQUET_SUFFIXES

INPUTS = "geoconformal_inputs"
"""The key of a frame's `attrs` that lists the files which it was made from."""
LOCATION = "geoconformal_location"
"""The key that holds the CRS and the coordinate columns of a frame without geometry."""

_DELIMITERS = {".csv": ",", ".tsv": "\t"}
_DRIVERS = {
    ".gpkg": "GPKG",
    ".shp": "ESRI Shapefile",
    ".zip": "ESRI Shapefile",
    ".geojson": "GeoJSON",
    ".json": "GeoJSON",
    ".fgb": "FlatGeobuf",
}
_RESULTS = ("lower", "upper", "width", "prediction", "distance", "supported", "covered")


def write_points(
    frame: pd.DataFrame, path: PathLike, *, layer: str | None = None, overwrite: bool = False
) -> Path:
    """Write points as .gpkg, .shp, .zip, .geojson, .fgb, .parquet, .csv, .tsv or .xlsx.

    A GeoPackage keeps its other layers, and takes a new `layer` without `overwrite`. Whatever a
    format cannot hold is announced with a warning. Returns the path.
    """
    if not isinstance(frame, pd.DataFrame):
        raise InputError(
            f"write_points takes a GeoDataFrame or DataFrame, not a {type(frame).__name__}."
        )
    target = points_path(path, layer, overwrite, frame.attrs.get(INPUTS, ()))
    suffix, layer = Path(path).suffix.lower(), layer or target.stem
    labelled = any(frame.index.names) or frame.index.dtype.kind not in "iu"
    frame = frame.reset_index(drop=not labelled, allow_duplicates=True)
    crs, columns = frame.attrs.get(LOCATION, (None, ()))
    frame.attrs = {}
    if suffix in _DRIVERS and not isinstance(frame, gpd.GeoDataFrame):
        points = read_points(frame, [], usual_crs=parse_crs(crs), usual_columns=tuple(columns))
        frame = with_geometry(frame, points.x, points.y, points.crs)
    frame = _rename(frame, suffix)
    with staged(target, suffix) as draft:
        if suffix in _DELIMITERS:
            spreadsheets.write_text(spreadsheets.flatten(frame), draft, _DELIMITERS[suffix])
        elif suffix == ".xlsx":
            spreadsheets.write_excel(spreadsheets.flatten(frame), draft, layer)
        elif suffix in PARQUET_SUFFIXES:
            frame.to_parquet(draft, index=False)
        else:
            try:
                _write_vector(frame, draft, target, layer)
            except (DataSourceError, DataLayerError, sqlite3.Error) as error:
                raise write_failed(target, error) from error
    return Path(path)


def points_path(path: PathLike, layer: str | None, overwrite: bool, inputs: Iterable[str]) -> Path:
    """The real path of a points file, once it is sure that it may and can be written."""
    given = Path(path).expanduser()
    suffixes = [*_DRIVERS, *PARQUET_SUFFIXES, *_DELIMITERS, ".xlsx"]
    suffix = checks.choice("file type", given.suffix.lower(), suffixes)
    if suffix == ".gpkg" and layer is not None and _is_database(given):
        try:
            names = [name.casefold() for name, _ in pyogrio.list_layers(given)]
        except DataSourceError as error:
            raise InputError(f"{given} cannot be opened as a GeoPackage: {error}") from error
        if layer.casefold() not in names:
            return output_path(path, overwrite=True)  # A new layer replaces nothing.
        if not overwrite:
            raise OutputExistsError(f"{given} already has a layer {layer!r}. Use overwrite=True.")
    return output_path(path, overwrite, inputs)


def _is_database(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as handle:
        return handle.read(15) == b"SQLite format 3"


def _rename(frame: pd.DataFrame, suffix: str) -> pd.DataFrame:
    """Make the names unique within the format's limits; the results' own go first."""
    limit = 10 if _DRIVERS.get(suffix) == "ESRI Shapefile" else 1000
    old = [str(name) for name in frame.columns]
    new, taken = list(old), set()
    for i in sorted(
        range(len(old)), key=lambda i: (old[i] not in _RESULTS, len(old[i].encode()) > limit)
    ):
        if frame.dtypes.iloc[i] == "geometry":
            continue
        for attempt in range(len(old) + 1):
            tail = f"_{attempt}" if attempt else ""
            new[i] = old[i].encode()[: limit - len(tail)].decode(errors="ignore") + tail
            if (key := new[i].casefold() if suffix in _DRIVERS else new[i]) not in taken:
                break
        taken.add(key)
    if changes := [f"{a!r} as {b!r}" for a, b in zip(old, new, strict=True) if a != b]:
        rule = "at most 10 characters and " if limit == 10 else ""
        warn(f"Names in a {suffix} file must be {rule}distinct. Wrote {', '.join(changes)}.")
    return frame.set_axis(new, axis=1)


def _write_vector(frame: gpd.GeoDataFrame, draft: Path, target: Path, layer: str) -> None:
    driver = _DRIVERS[draft.suffix]
    _announce_losses(frame, driver)
    options: dict[str, str] = {}
    if driver == "GPKG":
        if _is_database(target):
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
    pyogrio.write_dataframe(frame, written, layer, driver, layer_options=options)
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
        warn(f"{driver} cannot hold {', or '.join(losses)}. A GeoPackage can.")
