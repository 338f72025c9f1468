"""Styles inside a GeoPackage, in QGIS's table of them. Other programs count that as a layer.

Only an unedited style of ours is replaced. With no new style it is removed, as its range is stale.
"""

import sqlite3
from collections.abc import Mapping
from xml.etree.ElementTree import Element

from geoconformal.io.geopackage import STYLE_TABLE
from geoconformal.io.write.styles.qml import marked, written_for

Styles = Mapping[str, Element | None]
"""The new style of each layer, or None to remove its old one."""

_NAME = "geoconformal"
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


def embed_styles(database: sqlite3.Connection, styles: Styles) -> None:
    """Store the styles of some layers, and leave the others' as they are."""
    for layer, style in styles.items():
        _embed(database, layer, style)


def _embed(database: sqlite3.Connection, layer: str, style: Element | None) -> None:
    """Make the style a GeoPackage layer's default, unless the user has chosen one."""
    query = "SELECT lower(name) FROM pragma_table_info(?, 'main')"
    columns = {name for (name,) in database.execute(query, (STYLE_TABLE,))}
    if not columns and style is not None:
        database.execute(_CREATE)
        database.execute(
            "INSERT INTO main.gpkg_contents (table_name, data_type, identifier, srs_id) "
            "VALUES (:name, 'attributes', :name, 0)",
            {"name": STYLE_TABLE},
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
