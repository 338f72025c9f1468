"""Listing a GeoPackage's tables with SQLite, without GDAL."""

import sqlite3
from contextlib import closing
from pathlib import Path

from geoconformal.errors import InputError

VECTOR_KINDS = ("features", "attributes")
STYLE_TABLE = "layer_styles"  # where QGIS keeps styles
_RASTER_KINDS = ("tiles", "2d-gridded-coverage", "gridded-coverage")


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
