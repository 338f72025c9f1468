"""Finding columns by name: the one asked for, and the ones that hold the coordinates."""

import re
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

from geoconformal.common import checks
from geoconformal.errors import InputError

_PLANAR = [
    (
        ("x", "xcoord", "coordx", "xcoordinate", "pointx"),
        ("y", "ycoord", "coordy", "ycoordinate", "pointy"),
    ),
    (("easting", "eastings", "east"), ("northing", "northings", "north")),
]
_LONLAT = (
    ("lon", "long", "lng", "longitude", "decimallongitude"),
    ("lat", "latitude", "decimallatitude"),
)
_WKT = ("wkt", "geometry", "geom", "thegeom", "wktgeom", "geomwkt")


class Location(NamedTuple):
    """The columns that place a table's rows: x and y, or one of WKT."""

    columns: tuple[Any, ...]
    lonlat: bool = False


def _folded(name: object) -> str:
    return " ".join(str(name).split()).casefold()


def _bare(name: object) -> str:
    """A name without its case, punctuation, or a unit in brackets."""
    return re.sub(r"[(\[].*|[\W_]", "", _folded(name))


def _unqualified(name: object) -> str:
    """The same without a word for its unit or system: X_UTM, Easting_m."""
    return _bare(re.sub(r"(?<![a-z])(m|ft|dd|deg|utm|wgs84)(?![a-z])", "", _folded(name)))


def matching(columns: Iterable[Any], name: object) -> list[Any]:
    """The columns of that name, or failing that, those that differ only in case and spacing."""
    columns = list(columns)
    exact = [column for column in columns if column == name]
    return exact or [column for column in columns if _folded(column) == _folded(name)]


def find_column(columns: Sequence[Any], name: object, label: str) -> Any:
    """The one column that the name means."""
    found = matching(columns, name)
    if not found:
        raise InputError(f"{label} has no column {name!r}. {checks.suggestions(name, columns)}")
    if len(found) > 1:
        raise InputError(f"{label} has {len(found)} columns named {name!r}. Rename all but one.")
    return found[0]


def locations(columns: Iterable[Any], x: object = None, y: object = None) -> list[Location]:
    """Every way in which these columns could hold the coordinates."""
    columns = list(columns)
    if x is not None:
        pairs = [(a, b) for a in matching(columns, x) for b in matching(columns, y)]
        return [Location(pair, _bare(x) in _LONLAT[0] and _bare(y) in _LONLAT[1]) for pair in pairs]
    wkt = [Location((column,)) for column in columns if _bare(column) in _WKT]
    return wkt or _pairs(columns, _bare) or _pairs(columns, _unqualified)


def _pairs(columns: list[Any], normalise: Callable[[object], str]) -> list[Location]:
    return [
        Location((a, b), names is _LONLAT)
        for names in (*_PLANAR, _LONLAT)
        for a in columns
        if normalise(a) in names[0]
        for b in columns
        if normalise(b) in names[1]
    ]
