"""The style file beside an output: zinc.qml for zinc.tif.

QGIS applies it to every file named zinc, whatever its suffix, so two outputs may compete for it.
Only an unedited style of ours is replaced. With no new style it is removed, as its range is stale.
"""

from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from geoconformal.common.feedback import notify
from geoconformal.io.write.staging import remove, staged
from geoconformal.io.write.styles.qml import combined, marked, part_of, plain_suffix, written_for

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
