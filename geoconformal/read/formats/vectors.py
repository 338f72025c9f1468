"""Vector files: GeoPackage, Shapefile, GeoJSON, FlatGeobuf, GeoParquet and whatever GDAL reads."""

import json
import re
import sqlite3
import zipfile
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import geopandas as gpd
import numpy as np
import pandas as pd
import pyarrow as pa
import pyogrio
from pyogrio.errors import DataLayerError, DataSourceError
from shapely.errors import ShapelyError

from geoconformal.errors import InputError
from geoconformal.read.formats.tables import as_utf8, not_utf8, read_bytes
from geoconformal.read.paths import choose_layer, plain_path
from geoconformal.read.table import ReadOptions

GEOJSON_SUFFIXES = (".geojson", ".json")
PARQUET_SUFFIXES = (".parquet", ".geoparquet")
VECTOR_SUFFIXES = {*PARQUET_SUFFIXES, *GEOJSON_SUFFIXES, ".shp", ".fgb", ".zip", ".gpx", ".kml"}
_QUOTED = re.compile(rb'"coordinates"\s*:[\s\[0-9.,eE+-]*\[[\s0-9.,eE+-]*"')
VECTOR_KINDS = ("features", "attributes")
STYLE_TABLE = "layer_styles"  # where QGIS keeps styles
_RASTER_KINDS = ("tiles", "2d-gridded-coverage", "gridded-coverage")


class Layer(NamedTuple):
    """A vector layer, and how GDAL opens it."""

    source: str | bytes
    name: str | None
    shape: str | None  # GDAL's type of geometry, or None for a plain table

    def may_hold(self, shape: str) -> bool:
        """Whether its features may have this shape."""
        return self.shape is not None and (shape in self.shape or "Unknown" in self.shape)

    def first_shape(self) -> str:
        """The type of its first geometry: "table" if it has none, and "" if it is empty."""
        first = pyogrio.read_dataframe(self.source, self.name, max_features=1)
        if not len(first) or self.shape is None:
            return "table" if len(first) else ""
        return getattr(first.geometry.iloc[0], "geom_type", self.shape)


def read_vector(path: Path, options: ReadOptions, shape: str) -> pd.DataFrame:
    """A GeoDataFrame, or a DataFrame if the file has no geometry.

    Among several layers, the only one with features of this `shape` needs no choosing.
    """
    with _errors_explained(path):
        if path.suffix.lower() in PARQUET_SUFFIXES:
            return _read_parquet(path)
        if path.suffix.lower() in GEOJSON_SUFFIXES:
            content, stored = read_geojson(path, options)
            frame = _read_layer(path, _layers_in(content), options, shape, None)
        else:
            with plain_path(path) as plain:
                frame = _read_layer(path, _layers(plain), options, shape, options.encoding)
                # In this format too, GDAL skips a bad feature without a word.
                stored = (
                    pyogrio.read_info(plain)["features"] if plain.suffix.lower() == ".fgb" else 0
                )
    if stored > len(frame):
        raise InputError(
            f"{path.name} should hold {stored:,} features, but only {len(frame):,} can be "
            "read. It is cut short or malformed; export it again."
        )
    # IDs that are more than row numbers are what results get joined by.
    keyed = path.suffix.lower() == ".gpkg" and "fid" not in frame
    keyed = keyed and not np.array_equal(frame.index, np.arange(len(frame)) + 1)
    return frame if keyed else frame.reset_index(drop=True)


def vector_layers(path: Path) -> dict[str, Layer]:
    """A file's vector layers by name; none if it has only rasters."""
    with plain_path(path) as plain:
        try:
            return _layers(plain)
        except DataSourceError:
            return {}


@contextmanager
def _errors_explained(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except UnicodeDecodeError as error:
        raise not_utf8(path, "") from error
    except (
        DataSourceError,
        DataLayerError,
        ShapelyError,
        zipfile.BadZipFile,
        ValueError,
        OSError,
    ) as error:
        cause = re.sub(r"'/vsimem/\w+' ", "", str(error).split("; ")[0])
        raise InputError(
            f"{path.name} cannot be read ({cause}). Give a GeoPackage, "
            "Shapefile, GeoJSON, FlatGeobuf, Parquet, CSV, Excel or raster file that is whole."
        ) from error


def _read_layer(
    path: Path, layers: dict[str, Layer], options: ReadOptions, shape: str, encoding: str | None
) -> pd.DataFrame:
    if not layers:
        raise DataLayerError("it has no layers")
    names = list(layers)
    if options.layer is None and len(layers) > 1:
        filled = {name: found for name, each in layers.items() if (found := each.first_shape())}
        names = [name for name, found in filled.items() if shape in found] or list(filled) or names
    chosen = layers[choose_layer(names, options.layer, path, options.of)]
    frame = pyogrio.read_dataframe(chosen.source, chosen.name, encoding, fid_as_index=True)
    return _with_lost_fields(frame, chosen, encoding)


def _with_lost_fields(frame: pd.DataFrame, layer: Layer, encoding: str | None) -> pd.DataFrame:
    """Restore what pyogrio loses: long integers beside a NULL, and a field named geometry."""
    stored = pyogrio.read_info(layer.source, layer.name, encoding)
    kinds = dict(zip(stored["fields"], stored["dtypes"], strict=True))

    def exactly(name: str) -> Any:
        _, table = pyogrio.read_arrow(layer.source, layer.name, encoding, [name], False)
        return table.to_pandas(types_mapper={pa.int64(): pd.Int64Dtype()}.get)[name].array

    for name in frame.select_dtypes(float):
        if kinds.get(name) == "int64" and frame[name].abs().max() >= 2**53:
            frame[name] = exactly(name)
    if "geometry" in kinds and layer.shape is not None:
        name = "geometry_"
        while name in frame:
            name += "_"
        frame[name] = exactly("geometry")
    return frame


def _read_parquet(path: Path) -> pd.DataFrame:
    from pyarrow import parquet  # Slow to import, and seldom needed.

    spatial = b"geo" in (parquet.read_schema(path).metadata or {})
    return gpd.read_parquet(path) if spatial else pd.read_parquet(path)


def _layers(path: Path) -> dict[str, Layer]:
    if path.suffix.lower() == ".zip":
        # GDAL looks only at the top of an archive, and people zip folders.
        with zipfile.ZipFile(path) as archive:
            members = [name for name in archive.namelist() if name.lower().endswith(".shp")]
        members = [name for name in members if not name.startswith("__MACOSX/")]
        stems = [Path(name).stem for name in members]
        names = stems if len(set(stems)) == len(stems) else members
        sources = [f"/vsizip/{path.as_posix()}/{member}" for member in members]
        if members:
            return {
                name: Layer(source, None, pyogrio.list_layers(source)[0][1])
                for name, source in zip(names, sources, strict=True)
            }
    return _layers_in(str(path))


def _layers_in(source: str | bytes) -> dict[str, Layer]:
    # QGIS keeps its styles in a table of the same file.
    listed = [pair for pair in pyogrio.list_layers(source) if pair[0] != STYLE_TABLE]
    # Content in memory gets a new name each time that it is opened.
    named = isinstance(source, str) or len(listed) > 1
    return {name: Layer(source, name if named else None, shape) for name, shape in listed}


def read_geojson(path: Path, options: ReadOptions) -> tuple[bytes, int]:
    """The file as GDAL needs it, and how many features it holds if that can be told."""
    content = as_utf8(read_bytes(path), path, options)
    try:
        if _QUOTED.search(content):
            content = json.dumps(json.loads(content, object_hook=_unquoted)).encode()
        # Each object shrinks to its number of features, so a large file takes little memory.
        return content, int(
            json.loads(content, object_hook=lambda node: len(node.get("features", ())))
        )
    except InputError as error:
        raise InputError(f"{path.name} {error}") from None
    except (ValueError, TypeError, RecursionError):  # GDAL takes some that are not strict JSON.
        return content, 0


def _unquoted(node: dict[str, Any]) -> dict[str, Any]:
    if "type" in node and isinstance(node.get("coordinates"), list):
        node["coordinates"] = _numbers(node["coordinates"])
    return node


def _numbers(node: Any) -> Any:
    if isinstance(node, list):
        return [_numbers(item) for item in node]
    try:
        return float(node) if isinstance(node, str) else node
    except ValueError:
        raise InputError(f"has the coordinate {node[:40]!r}, which is not a number.") from None


def is_database(path: Path) -> bool:
    """Whether the file is SQLite, as a GeoPackage is."""
    if not path.is_file():
        return False
    with path.open("rb") as handle:
        return handle.read(15) == b"SQLite format 3"


def table_kinds(path: Path) -> dict[str, str]:
    """Map each name to its type: "features", "tiles" and so on, or SQLite's, such as "index"."""
    query = """
        SELECT name, iif(type = 'table', coalesce(data_type, type), type)
        FROM sqlite_master LEFT JOIN gpkg_contents ON lower(name) = lower(table_name)
    """
    try:
        with closing(_connect_to_read(path)) as database:
            database.execute("SELECT count(*) FROM gpkg_spatial_ref_sys")
            return dict(database.execute(query))
    except sqlite3.Error as error:
        locked = "locked" in str(error)
        fix = "Finish editing it in the other program" if locked else "Is it damaged? Copy it again"
        raise InputError(f"{path.name} cannot be read as a GeoPackage: {error}. {fix}.") from error


def raster_tables(path: Path) -> list[str]:
    """The names of a GeoPackage's rasters; empty for any other file."""
    if path.suffix.lower() != ".gpkg" or not is_database(path):
        return []
    return [name for name, kind in table_kinds(path).items() if kind in _RASTER_KINDS]


def _connect_to_read(path: Path) -> sqlite3.Connection:
    """Open a database. In WAL mode SQLite makes files beside it, unless told that none writes."""
    database = sqlite3.connect(path)
    try:
        database.execute("PRAGMA schema_version")
    except sqlite3.Error as error:
        database.close()
        if error.sqlite_errorcode & 0xFF not in (sqlite3.SQLITE_CANTOPEN, sqlite3.SQLITE_READONLY):
            raise
        for log in (Path(f"{path.resolve()}{end}") for end in ("-wal", "-journal")):
            if log.exists() and log.stat().st_size:
                raise InputError(
                    f"{path.name} has edits in {log.name}, which cannot be read in a read-only "
                    "folder. Copy both files to a folder that you can write to."
                ) from error
        return sqlite3.connect(f"{path.absolute().as_uri()}?immutable=1", uri=True)
    return database
