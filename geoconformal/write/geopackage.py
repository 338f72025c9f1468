"""Adding a layer to a GeoPackage that exists, in one SQLite transaction.

Another program, such as QGIS, may have the file open, so the file must never be swapped for a new
one. GDAL's own update is not atomic, and pyogrio deletes a file that it finds locked. So GDAL
writes the layer to a draft, and the draft's tables are then copied across.

The exception is a file that must appear together with others, as a report's layers must. A
transaction cannot wait for those, so it is made on a copy, which then replaces the file.
"""

import sqlite3
import string
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path

from geoconformal.errors import InputError, Option, WriteError
from geoconformal.write.staging import is_one_of_many_outputs, staged
from geoconformal.write.styles import Styles, embed_styles

_CATALOGUES = (
    "gpkg_spatial_ref_sys",
    "gpkg_contents",
    "gpkg_geometry_columns",
    "gpkg_ogr_contents",
)
_OF_LAYER = "WHERE lower(table_name) = lower(?)"
_LOCK_SECONDS = 5


def check_layer_name(layer: str | None, target: Path) -> None:
    """Reject a layer name now that GDAL or SQLite would reject only after the work."""
    name = layer or target.stem
    marks = tuple(string.punctuation.replace("_", ""))
    if name.startswith(("gpkg", *marks)) or name.lower().startswith("sqlite_"):
        rule = "must not start with 'gpkg', 'sqlite_' or punctuation"
    elif name.lower() == "ogr_empty_table":
        rule = "must not be one that GDAL keeps for itself"
    else:
        return
    problem = f"A GeoPackage cannot hold a layer {name!r}: its name {rule}."
    if layer:
        raise InputError(f"{problem} Change {Option('layer', of='output')}.")
    raise InputError(f"{problem} The layer is named after the file, so give that another name.")


def start_draft(draft: Path, target: Path) -> None:
    """Make an empty GeoPackage with the target's CRSs, so that GDAL numbers them the same."""
    with closing(_connect(draft, other=target)) as database:
        for pragma in ("application_id", "user_version"):
            (number,) = database.execute(f"PRAGMA other.{pragma}").fetchone()
            database.execute(f"PRAGMA main.{pragma} = {int(number)}")
        for name, sql in _entries(database, "other", "table"):
            if name in _CATALOGUES:
                database.execute(sql)
        database.execute(
            "INSERT INTO gpkg_spatial_ref_sys SELECT * FROM other.gpkg_spatial_ref_sys"
        )


def merge_draft(draft: Path, target: Path, layer: str, styles: Styles) -> None:
    """Copy the draft's layer into the target, in place of any layer of that name."""
    with _transaction(target, other=draft) as database:
        _drop_layer(database, layer)
        existing = {name for name, _ in _entries(database, "main", "table")}
        for name, sql in _entries(database, "other", "table"):
            # SQLite makes its own tables, and those behind an R-tree.
            if name.startswith("sqlite_") or _is_behind_rtree(database, name):
                continue
            if name not in existing:
                database.execute(sql)
            _copy_rows(database, name)
        # Triggers come last, since they call functions that only GDAL and SpatiaLite have.
        for kind in ("index", "trigger"):
            existing = {name for name, _ in _entries(database, "main", kind)}
            for name, sql in _entries(database, "other", kind):
                if name not in existing:
                    database.execute(sql)
        embed_styles(database, styles)


def remove_layer(target: Path, layer: str) -> None:
    """Remove one layer with its style, and keep the others."""
    with _transaction(target) as database:
        embed_styles(database, {layer: None})
        _drop_layer(database, layer)


def add_styles(draft: Path, styles: Styles) -> None:
    """Store styles in a new GeoPackage."""
    with closing(sqlite3.connect(draft)) as database, database:
        database.execute("PRAGMA synchronous = OFF")  # A draft is flushed once, when it is whole.
        embed_styles(database, styles)


def merge_failed(target: Path, error: sqlite3.Error) -> WriteError:
    """The error for a transaction that did not go through."""
    locked = "locked" in str(error)
    fix = "Save or stop the edits in the program that has it open" if locked else "Is the disk full"
    end = "." if locked else "?"
    return WriteError(f"Could not write {target}: {error}. {fix}{end} The file is as it was.")


@contextmanager
def _transaction(target: Path, other: Path | str = ":memory:") -> Iterator[sqlite3.Connection]:
    """Edit the target, or its staged copy, in one transaction. `other` is attached by that name."""
    try:
        with ExitStack() as stack:
            edited = target
            if is_one_of_many_outputs():
                edited = stack.enter_context(staged(target, ".gpkg"))
                with closing(_connect(target, other)) as original:
                    original.execute("VACUUM INTO ?", (str(edited),))
            database = stack.enter_context(closing(_connect(edited, other)))
            # Otherwise a dropped layer stays in the file's free pages, for its recipient to find.
            database.execute("PRAGMA secure_delete = ON")
            database.execute("BEGIN IMMEDIATE")  # Closing without a commit undoes everything.
            yield database
            database.execute("COMMIT")
    except sqlite3.Error as error:
        raise merge_failed(target, error) from error


def _connect(path: Path, other: Path | str) -> sqlite3.Connection:
    database = sqlite3.connect(path, timeout=_LOCK_SECONDS, isolation_level=None)
    try:
        database.execute("ATTACH ? AS other", (str(other),))
    except sqlite3.Error:
        database.close()
        raise
    return database


def _drop_layer(database: sqlite3.Connection, layer: str) -> None:
    """Drop a layer's table and spatial index, and its rows in the GeoPackage's own tables."""
    tables = [name for name, _ in _entries(database, "main", "table")]
    if "gpkg_geometry_columns" in tables:
        query = "SELECT table_name, column_name FROM main.gpkg_geometry_columns"
        for name, column in database.execute(f"{query} {_OF_LAYER}", (layer,)).fetchall():
            database.execute(f"DROP TABLE IF EXISTS main.{_quoted(f'rtree_{name}_{column}')}")
    database.execute(f"DROP TABLE IF EXISTS main.{_quoted(layer)}")
    for name in tables:
        if name.startswith("gpkg_") and "table_name" in _columns(database, "main", name):
            database.execute(f"DELETE FROM main.{_quoted(name)} {_OF_LAYER}", (layer,))


def _copy_rows(database: sqlite3.Connection, table: str) -> None:
    columns, quoted = _columns(database, "other", table), _quoted(table)
    # For a CRS that only WKT 2 can hold, GDAL adds columns to the table of CRSs.
    for name in columns.keys() - _columns(database, "main", table).keys():
        database.execute(f"ALTER TABLE main.{quoted} ADD COLUMN {_quoted(name)} {columns[name]}")
    names = ", ".join(map(_quoted, columns))
    copy = f"INTO main.{quoted} ({names}) SELECT {names} FROM other.{quoted}"
    if table == "gpkg_spatial_ref_sys":
        database.execute(f"INSERT OR REPLACE {copy}")
    elif table.startswith("gpkg_"):
        database.execute(f"INSERT {copy} EXCEPT SELECT {names} FROM main.{quoted}")
    else:
        database.execute(f"INSERT {copy}")


def _is_behind_rtree(database: sqlite3.Connection, table: str) -> bool:
    stem, _, ending = table.rpartition("_")
    definition = dict(_entries(database, "other", "table")).get(stem, "")
    return ending in ("node", "parent", "rowid") and definition.startswith("CREATE VIRTUAL")


def _entries(database: sqlite3.Connection, schema: str, kind: str) -> list[tuple[str, str]]:
    """The names and definitions of the tables, indexes or triggers, oldest first."""
    query = f"SELECT name, sql FROM {schema}.sqlite_master WHERE type = ? AND sql NOTNULL"
    return database.execute(query, (kind,)).fetchall()


def _columns(database: sqlite3.Connection, schema: str, table: str) -> dict[str, str]:
    """Map each column of a table to its SQL type."""
    return dict(database.execute("SELECT name, type FROM pragma_table_info(?, ?)", (table, schema)))


def _quoted(name: str) -> str:
    """Quote a name as an SQL identifier."""
    return '"' + name.replace('"', '""') + '"'
