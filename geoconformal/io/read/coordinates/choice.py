"""Choosing the columns that hold a table's coordinates."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from pyproj import CRS

from geoconformal.errors import InputError
from geoconformal.io.read.coordinates.headings import AXES, GEOGRAPHIC, Heading, read_heading
from geoconformal.io.read.options import X_AND_Y, ReadOptions
from geoconformal.io.read.table.numbers import Origin
from geoconformal.io.read.table.selection import find_column, matching
from geoconformal.notices import Option

_PAIRS = [("x", "y"), ("easting", "northing"), GEOGRAPHIC, ("x", "northing"), ("easting", "y")]
_IN_ONE_COLUMN = ("latitude, longitude", "longitude, latitude", "both")


class Location(NamedTuple):
    """The columns that place a table's rows: x and y, or one with both or with WKT."""

    columns: tuple[Any, ...]
    lonlat: bool = False


def heading_of(name: object, origin: Origin | None = None) -> Heading:
    """What a column's name says, with anything else that its source says of it."""
    if origin is None:
        return read_heading(str(name))
    return read_heading(origin.meanings.get(name) or str(name), origin.units.get(name, ""))


def locations(columns: Sequence[Any], origin: Origin | None = None) -> list[Location]:
    """The likeliest columns of coordinates, judged by their headings."""
    headings = [(name, heading_of(name, origin)) for name in columns]
    if wkt := [Location((name,)) for name, heading in headings if heading.kind == "wkt"]:
        return wkt
    whole = [(name, h) for name, h in headings if h.kind in AXES and h.part in ("", "degrees")]
    # Beside Lat_M, Lat_S is the seconds, and not degrees south.
    in_parts = {h.kind for _, h in headings if h.part == "minutes"}
    whole = [(n, h) for n, h in whole if not (h.kind in in_parts and h.negative and not h.part)]
    pairs = [
        (_doubt(a, first) + _doubt(b, second), Location((a, b), first.kind in GEOGRAPHIC))
        for a, first in whole
        for b, second in whole
        if (first.kind, second.kind) in _PAIRS
    ]
    if pairs:
        least = min(doubt for doubt, _ in pairs)
        # Degrees and projected coordinates both stay, for the CRS to choose between.
        best = {
            each.lonlat: min(d for d, e in pairs if e.lonlat == each.lonlat) for _, each in pairs
        }
        return [e for doubt, e in pairs if doubt == best[e.lonlat] and (doubt == 0 or least > 0)]
    return [Location((name,), True) for name, h in headings if h.kind in _IN_ONE_COLUMN]


def candidates(
    columns: Sequence[Any], options: ReadOptions, origin: Origin | None = None
) -> list[Location]:
    """The possible locations: the named columns, else the observations', else by their headings."""
    usual = options.known.columns if options.known else ()
    for x, y in [(options.x, options.y)] if options.x is not None else [usual] * (len(usual) == 2):
        pairs = [(a, b) for a in matching(columns, x) for b in matching(columns, y)]
        if pairs or options.x is not None:
            return [_named(pair, origin) for pair in pairs]
    return locations(columns, origin)


def choose_location(
    columns: Sequence[Any], options: ReadOptions, crs: CRS | None, origin: Origin
) -> Location:
    """The one location, or an error that says how to choose."""
    if options.x is not None:
        x, y = (find_column(columns, name, origin.label) for name in (options.x, options.y))
        if x == y:
            raise InputError(*X_AND_Y, f" both name the column {x!r} of {origin.label}.")
        return _named((x, y), origin)
    found = candidates(columns, options, origin)
    if len(found) > 1 and crs is not None:
        found = [each for each in found if each.lonlat == crs.is_geographic] or found
    if len(found) == 1:
        for name in found[0].columns:
            find_column(columns, name, origin.label)  # Raises if two have that name.
        return found[0]
    if found:
        sets = " or ".join("/".join(map(str, each.columns)) for each in found)
        problem = f"has several sets of coordinates: {sets}. Keep one"
    elif not origin.has_header:
        problem = f"has no header, and {len(columns)} columns. Add a header"
    else:
        problem = (
            "has no columns of coordinates, such as x/y, lon/lat, easting/northing or WKT, among "
            f"{', '.join(map(repr, columns[:20]))}. Rename them so"
        )
    fix: tuple[str | Option, ...] = (
        ", or give their names or their positions from 0 with ",
        *X_AND_Y,
    )
    if not found and options.beside is None:
        fix += ". If the places are in another table, give that as ", Option("sites")
    raise InputError(f"{origin.label} {problem}", *(() if options.role else fix), ".")


def _named(pair: tuple[Any, Any], origin: Origin | None) -> Location:
    return Location(pair, all(heading_of(name, origin).kind in GEOGRAPHIC for name in pair))


def _doubt(name: object, heading: Heading) -> float:
    """How unlikely a heading is to be a coordinate. E and N alone often are not: N is nitrogen."""
    return 9 if str(name).strip().upper() in ("E", "N") else heading.doubt
