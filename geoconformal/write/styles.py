"""Storing a QGIS style: in a file beside the output, or inside a GeoPackage.

QGIS applies it to every file named zinc, whatever its suffix, so two outputs may compete for it.
Only an unedited style of ours is replaced. With no new style it is removed as stale.
"""

import sqlite3
from collections.abc import Mapping
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from geoconformal.common.feedback import notify
from geoconformal.read.formats.vectors import STYLE_TABLE
from geoconformal.write.qml import combined, marked, part_of, plain_suffix, written_for
from geoconformal.write.staging import remove, staged

_RASTERS = {".tif", ".tiff"}
_VECTORS = {".shp", ".zip", ".gpkg", ".geojson", ".json", ".fgb", ".parquet"}
_VECTORS |= {".geoparquet", ".kml", ".gml", ".tab"}


class Sidecar:
    """The .qml file of an output, as it is now."""

    def __init__(self, target: Path) -> None:
        self.target, self.path = target, target.with_suffix(".qml")
        self._suffix = plain_suffix(target.suffix)
        self._text = self._read()
        owners: list[str] | None = [] if self._text is None else written_for(self._text)
        self._is_foreign = owners is None
        self.style: Element | None = None  # what we last wrote for the target
        self._others: dict[str, Element] = {}  # and for other files that still exist, by suffix
        for owner in owners or ():
            style = part_of(ElementTree.fromstring(self._text or ""), owner.lower() not in _VECTORS)
            if owner.lower() == self._suffix.lower():
                self.style = style
            elif target.with_suffix(owner).is_file():
                self._others[owner] = style

    @property
    def rival(self) -> Path | None:
        """Another file that the .qml belongs to, or that the target's style would restyle."""
        own = self._suffix.lower()
        if self.style is not None:
            return None
        if self._is_foreign:
            suffixes = _RASTERS if "<rasterrenderer" in (self._text or "") else _VECTORS
            if own in suffixes and self.target.exists():
                return None  # The user saved it for this file.
        else:
            suffixes = {other for other in self._others if not _can_share(own, other.lower())}
            # A map's style does other files no harm. A layer's hides their features or cells.
            suffixes |= _VECTORS | (_RASTERS - self._others.keys()) if own in _VECTORS else set()
        return next(
            filter(Path.exists, map(self.target.with_suffix, sorted(suffixes - {own}))), None
        )

    def warn_if_taken(self) -> None:
        """Say so if the target cannot have a style of its own."""
        if rival := self.rival:
            notify(
                "style-not-written",
                f"{self.target.name} gets no QGIS style of its own, since it would share "
                f"{self.path.name} with {rival.name}. Give it another name.",
            )

    def write(self, style: Element | None) -> None:
        """Replace or remove the target's style, unless the .qml is the user's or another file's."""
        if self._is_foreign or self.rival:
            return
        styles = self._others | ({} if style is None else {self._suffix: style})
        if not styles:
            remove(self.path, is_style=True)
        elif style is not None or self.style is not None:
            with staged(self.path, is_style=True) as draft:
                draft.write_text(marked(combined([*styles.values()]), *styles), "utf-8")

    def _read(self) -> str | None:
        """The file's text; None if there is none; empty for a link, a folder or a denied file."""
        try:
            return "" if self.path.is_symlink() else self.path.read_text("utf-8", "replace")
        except FileNotFoundError:
            return None
        except OSError:
            return ""


def _can_share(first: str, second: str) -> bool:
    """Whether these are the suffixes of a map and a GeoPackage, whose styles fit in one file.

    QGIS saves a user's own style for a GeoPackage inside it. For any other vector file it
    overwrites the .qml, which would cost the map its style.
    """
    return {first, second} & _VECTORS == {".gpkg"}


# Styles inside a GeoPackage, in QGIS's table of them. Other programs count that as a layer.
# Only an unedited style of ours is replaced. With no new style it goes, as it is stale.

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
