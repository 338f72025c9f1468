"""Putting a style where QGIS looks for it: beside a file, or inside a GeoPackage.

Only an unedited style of ours is replaced. With no new style it is removed, as its range is stale.
"""

import sqlite3
from pathlib import Path
from xml.etree.ElementTree import Element

from geoconformal.common.feedback import notify
from geoconformal.io.atomic import staged
from geoconformal.io.geopackage import STYLE_TABLE
from geoconformal.io.write.styles.qml import marked, written_for

_NAME = "geoconformal"
_VECTORS = (
    ".shp",
    ".zip",
    ".gpkg",
    ".geojson",
    ".json",
    ".fgb",
    ".parquet",
    ".kml",
    ".gml",
    ".tab",
)
# The table as QGIS makes it.
_CREATE = f"""
    CREATE TABLE main.{STYLE_TABLE} (
        id INTEGER PRIMARY KEY AUTOINCREMENT NOT NULL, f_table_catalog TEXT(256),
        f_table_schema TEXT(256), f_table_name TEXT(256), f_geometry_column TEXT(256),
        styleName TEXT(30), styleQML TEXT, styleSLD TEXT, useAsDefault BOOLEAN, description TEXT,
        owner TEXT(30), ui TEXT(30),
        update_time DATETIME DEFAULT (strftime('%Y-%m-%dT%H:%M:%fZ', 'now'))
    )
"""


def put_beside(target: Path, style: Element | None) -> None:
    """Write zinc.qml for zinc.tif, unless that name is taken or would restyle another file."""
    path = target.with_suffix(".qml")
    try:
        if not _is_free(path, target):
            return
        if style is None:
            path.unlink(missing_ok=True)
            return
        with staged(path) as draft:
            draft.write_text(marked(style, target.suffix), encoding="utf-8")
    except OSError as error:
        notify("style-not-written", f"{target.name} is complete, but has no QGIS style: {error}")


def put_inside(database: sqlite3.Connection, layer: str, style: Element | None) -> None:
    """Make the style a GeoPackage layer's default, unless the user has chosen one."""
    query = "SELECT lower(name) FROM pragma_table_info(?, 'main')"
    columns = {name for (name,) in database.execute(query, (STYLE_TABLE,))}
    if not columns and style is not None:
        database.execute(_CREATE)
        database.execute(
            "INSERT INTO main.gpkg_contents (table_name, data_type, identifier, srs_id) "
            "VALUES (?1, 'attributes', ?1, 0)",
            (STYLE_TABLE,),
        )
    elif not {"f_table_name", "stylename", "styleqml", "useasdefault"} <= columns:
        return  # There is no such table, or it is the user's own.
    rows = database.execute(
        f"SELECT rowid, styleQML, useAsDefault OR styleName = ? FROM main.{STYLE_TABLE} "
        "WHERE lower(f_table_name) = lower(?)",
        (_NAME, layer),
    )
    for row, text, is_chosen in rows.fetchall():
        if written_for(text) is not None:
            database.execute(f"DELETE FROM main.{STYLE_TABLE} WHERE rowid = ?", (row,))
        elif is_chosen:
            style = None
    if style is not None:
        database.execute(
            f"INSERT INTO main.{STYLE_TABLE} (f_table_catalog, f_table_schema, f_table_name, "
            "f_geometry_column, styleName, styleQML, useAsDefault) "
            "SELECT '', '', table_name, column_name, ?, ?, 1 FROM main.gpkg_geometry_columns "
            "WHERE lower(table_name) = lower(?)",
            (_NAME, marked(style, ".gpkg"), layer),
        )


def _is_free(path: Path, target: Path) -> bool:
    if path.is_symlink():
        return False
    if not path.exists():
        # QGIS would give a vector's style to every vector file of the same name.
        others = (target.with_suffix(each) for each in _VECTORS if each != target.suffix.lower())
        return target.suffix.lower() not in _VECTORS or not any(map(Path.exists, others))
    owner = written_for(path.read_text("utf-8", "replace")) if path.is_file() else None
    if owner is None:
        return False
    return owner.lower() == target.suffix.lower() or not path.with_suffix(owner).is_file()
