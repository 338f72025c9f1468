"""The places of a table's rows, as a `Location` says: from numbers, angles, pairs or WKT."""

import re
from dataclasses import fields
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import shapely
from pyproj import CRS

from geoconformal.common.arrays import Floats
from geoconformal.common.columns import entries_of
from geoconformal.common.text import counted
from geoconformal.errors import InputError, Option
from geoconformal.geo.crs import convert, parse_crs
from geoconformal.read.headings import heading_of
from geoconformal.read.numbers import Entries, among_codes, to_numbers
from geoconformal.read.schema import Location
from geoconformal.read.table import X_AND_Y, Origin, Points, Table, once

_NUMBER = r"[0-9]+(?:[.,][0-9]+)?"
_DEGREES, _MINUTES = r"(?:[°º˚*^度]|deg|d|o(?=\s*[0-9]))", r"(?:['’‘′´`分]|min|m)"
_SECONDS = r"""(?:["”“″秒]|['’′´]{2}|sec)"""
_LETTER = r"(?:north|south|east|west|[nsew])"
# The unit s after d and m is not South. Each piece starts unlike the last, so nothing backtracks.
ANGLE = re.compile(
    rf"(?:(?P<before>{_LETTER})\.?\s*)?(?P<sign>[+-]?)(?P<degrees>{_NUMBER})"
    rf"(?:(?:\s*(?P<marked>{_DEGREES})\s*|\s*:\s*|\s+|-(?=[0-9]))"
    rf"(?:(?P<minutes>{_NUMBER})(?:(?:\s*(?:(?P<m>m)(?!in)|{_MINUTES})\s*|\s*:\s*|\s+|-(?=[0-9]))"
    rf"(?:(?P<seconds>{_NUMBER})\s*(?:{_SECONDS}|(?(m)s|))?)?)?)?)?"
    rf"\s*(?P<after>{_LETTER})?",
    re.IGNORECASE,
)
_SIGNS = ({"E": 1, "W": -1}, {"N": 1, "S": -1})
_HEMISPHERES = re.compile(r"(N|S|NORTH|SOUTH)?\W?(E|W|EAST|WEST)?(?:ERN)?")
_SRID = re.compile(r"\s*SRID=([0-9]{1,9})\s*;", re.IGNORECASE)
_HEX = re.compile(r"0[01](?:[0-9A-Fa-f]{2}){20,}")


@once
def placed(table: Table, location: Location) -> Points:
    """The rows with their places, and with the user's arrays as columns."""
    x, y, *z = places_of(table, location._replace(codes=()))
    if location.codes:
        codes = [each for each in location.codes if each]
        nowhere = among_codes(x, codes) | among_codes(y, codes)
        nowhere |= (x == 0) & (y == 0) & (0 in location.codes)
        x, y = np.where(nowhere, np.nan, x), np.where(nowhere, np.nan, y)
    frame = table.frame.copy(deep=False) if table.arrays else table.frame
    for name, array in table.arrays.items():
        frame[name] = table.as_column(array, name)
    parts = {each.name: getattr(table, each.name) for each in fields(table) if each.init}
    parts["places"] = x, y, *(each for each in z if np.isfinite(each).any())
    others = [frame.columns[position] for each in location.parts for _, position in each]
    parts["placing"] = *table.placing, *location.columns, *others, location.crs_column
    parts.update(frame=frame, crs=location.crs, columns=location.columns)
    return Points(**parts)


@once
def with_a_place(points: Points) -> Points:
    """The rows that have a place. Nothing else of the others is read, as they may be remarks."""
    return points.without(~np.isfinite(points.x + points.y), "with a missing or empty location")


@once
def places_of(table: Table, location: Location) -> tuple[Floats, ...]:
    """The rows' x, y and any z, with the codes for no place still in them."""
    frame, origin = table.frame, table.origin
    if not location.columns:
        return table.places or tuple(point_coordinates(frame.geometry, origin))
    if len(location.columns) == 1:
        if holds_geometries(column := frame[location.columns[0]]):
            return tuple(point_coordinates(parse_geometries(column, origin)[0], origin))
        first, second = (each.values for each in read_pairs(column, origin))
        return (second, first) if location.y_first else (first, second)
    places = []
    for axis, name in enumerate(location.columns):
        values = ordinates_of(table, name).values
        if parts := {part: frame.iloc[:, position] for part, position in location.parts[axis]}:
            values = _with_parts(values, name, axis, parts, origin)
        places.append(values if location.factors[axis] == 1 else values * location.factors[axis])
    x, y = (each.copy() for each in places) if location.other_systems else places
    for entry, system in location.other_systems:
        rows = entries_of(frame[location.crs_column]) == entry
        x[rows], y[rows] = convert(x[rows], y[rows], system, location.crs)
    return x, y


@once
def ordinates_of(table: Table, name: Any) -> "Ordinates":
    """A table's column of x or of y."""
    return read_ordinates(table.frame[name], table.origin)


class Ordinates(NamedTuple):
    """One coordinate, x or y, of every row, with what its spelling says about it."""

    values: Floats
    letters: frozenset[str] = frozenset()  # the hemispheres that it names, among "NSEW"
    in_degrees: bool = False


def read_ordinates(column: pd.Series, origin: Origin) -> Ordinates:
    """A column of plain numbers or of angles."""
    if column.dtype.kind in "biuf":
        return Ordinates(to_numbers(column, origin))
    entries = Entries(column)
    if entries.are_numbers:
        return Ordinates(entries.to_numbers(origin))
    values, letters, in_degrees = entries.values.copy(), set(), False
    codes, distinct = pd.factorize(entries.text)
    angles = np.empty(len(distinct))
    for code, text in enumerate(distinct):
        try:
            angles[code], letter, is_angle = parse_angle(text)
        except ValueError as error:
            entry = origin.entry(column, entries.text.index[np.argmax(codes == code)])
            raise InputError(f"{entry}, {error}.") from None
        letters |= set(letter)
        in_degrees |= is_angle
    if letters & set("NS") and letters & set("EW"):
        raise InputError(
            f"Column {column.name!r} of {origin.label} mixes latitudes with longitudes: it has "
            f"{' and '.join(sorted(letters))}. Put each in a column of its own."
        )
    values[entries.text.index] = angles[codes]
    return Ordinates(values, frozenset(letters), in_degrees)


def parse_angle(text: str) -> tuple[float, str, bool]:
    """The signed number, its hemisphere's letter if any, and whether it is surely in degrees."""
    if len(text) > 60 or not (found := ANGLE.fullmatch(text.strip().replace("−", "-"))):
        raise ValueError(
            "which is not a number or an angle such as 49°37'27\"N. Correct it, or leave it empty"
        )
    parts = [found[name] for name in ("degrees", "minutes", "seconds") if found[name]]
    degrees, *smaller = (float(part.replace(",", ".")) for part in parts)
    if any(each > 60 for each in smaller) or not all(part.isdigit() for part in parts[:-1]):
        raise ValueError("whose minutes or seconds are impossible. Correct it")
    if found["before"] and found["after"]:
        raise ValueError("which names two hemispheres. Keep one")
    letter = (found["before"] or found["after"] or "")[:1].upper()
    if (found["sign"] == "-" and letter in ("N", "E")) or (degrees > 360 and letter in ("S", "W")):
        raise ValueError("which could lie on either side. Write it in signed decimal degrees")
    size = degrees + sum(each / 60**power for power, each in enumerate(smaller, 1))
    negative = found["sign"] == "-" or letter in ("S", "W")
    is_angle = bool(smaller or found["marked"] or (letter and degrees <= 360))
    return -size if negative else size, letter, is_angle


def split_pair(text: str) -> tuple[str, str] | None:
    """The two coordinates in one entry, or None unless there is just one way to part them."""
    text = text.strip().strip("()[]{}").strip()
    # From the clearest separator to the least, since commas and spaces may be inside an angle.
    for separator in (r"\s*[;/|]\s*", r"\s*,\s+", ",", r"(?<=[NSEW])\s*|\s+(?=[NSEW])", r"\s+"):
        ways = {
            (text[: cut.start()], text[cut.end() :]) for cut in re.finditer(separator, text[:130])
        }
        ways = {way for way in ways if _is_pair(*way)}
        if len(ways) > 1:  # "49 37 27 9 13 33" parts evenly.
            ways = {way for way in ways if len(way[0].split()) == len(way[1].split())}
        if len(ways) == 1:
            return ways.pop()
    return None


def _is_pair(first: str, second: str) -> bool:
    try:
        letters = [parse_angle(each)[1] for each in (first, second)]
    except ValueError:
        return False
    return bool(letters[0]) == bool(letters[1])


def read_pairs(column: pd.Series, origin: Origin) -> list[Ordinates]:
    """The first and the second coordinate of a column that holds both."""

    def as_text(cell: Any) -> str:  # A JSON or Parquet file may hold each pair as a list.
        return str(np.asarray(cell).tolist() if isinstance(cell, list | np.ndarray) else cell)

    halves = np.full((2, len(column)), None)
    for row, text in Entries(column.map(as_text, na_action="ignore").astype(object)).text.items():
        if (pair := split_pair(text)) is None:
            raise InputError(
                f"{origin.entry(column, row)}, which is not a pair of coordinates such as '49.62, "
                f"9.23'. Correct it, or name two other columns with {X_AND_Y}, or a table of "
                f"places with {Option('sites')}."
            )
        halves[:, row] = pair
    return [read_ordinates(pd.Series(e, column.index, name=column.name), origin) for e in halves]


def _with_parts(
    degrees: Floats, name: Any, axis: int, parts: dict[str, pd.Series], origin: Origin
) -> Floats:
    """Degrees with the minutes, seconds and hemisphere of other columns."""
    size, sign = np.abs(degrees), np.where(np.signbit(degrees), -1.0, 1.0)
    for part, per_degree in (("minutes", 60), ("seconds", 3600)):
        if (column := parts.get(part)) is not None:
            numbers = to_numbers(column, origin)
            if (bad := (np.abs(numbers) > 60) | ((numbers < 0) & (sign > 0) & (size > 0))).any():
                raise InputError(
                    f"{origin.entry(column, int(bad.argmax()))}, which cannot be the {part} of "
                    f"{name!r}. Correct it, or if it is something else, rename the column."
                )
            sign[numbers < 0] = -1  # Under one degree, only the smaller part can carry the sign.
            size = size + np.abs(numbers) / per_degree
    if (column := parts.get("hemisphere")) is not None:
        stated = hemisphere_signs(column, axis)
        if (bad := (stated > 0) & (sign < 0) & (size > 0)).any():
            raise InputError(
                f"{origin.entry(column, int(bad.argmax()))}, but {name!r} is negative there. "
                "Correct one of them."
            )
        if (bad := np.isnan(stated) & (sign > 0) & (size > 0)).any() and np.any(stated < 0):
            raise InputError(f"{origin.entry(column, int(bad.argmax()))}. Give its hemisphere.")
        sign[stated < 0] = -1
    return np.asarray(sign * size)


def hemisphere_signs(column: pd.Series, axis: int) -> Floats:
    """1 for east or north, −1 for west or south, and NaN for any other entry."""
    codes, distinct = pd.factorize(column)
    matches = [_HEMISPHERES.fullmatch(str(each).strip().upper()) for each in distinct]
    letters = [(match and match[2 - axis]) or " " for match in matches]
    signs = [_SIGNS[axis].get(each[0], np.nan) for each in letters]
    return np.asarray(np.array([*signs, np.nan])[codes])


def holds_geometries(column: pd.Series) -> bool:
    """Whether a column holds WKT, WKB or shapes, by its heading or its first entry."""
    first = str(next(iter(column.dropna()), "")).lstrip().upper()
    return heading_of(column.name).kind == "wkt" or first.startswith(("POINT", "SRID"))


def point_coordinates(geometry: pd.Series, origin: Origin) -> Floats:
    """Three rows, x, y and z, with NaN where a geometry lacks them."""
    shapes = np.asarray(geometry.array)
    coordinates, rows = shapely.get_coordinates(shapes, include_z=True, return_index=True)
    if len(bad := np.unique(rows[1:][rows[1:] == rows[:-1]])):
        kind = shapes[bad[0]].geom_type
        zonal = f"For their means use {Option('', 'zones', python='zonal_mean')}. "
        raise InputError(
            f"{origin.label} has {counted(len(bad), 'shape')} with more than one point; the first "
            f"is a {kind} in {origin.row(geometry, bad[0])}. {zonal * kind.endswith('Polygon')}"
            "To make points of them, take their centroids or split them: in GeoPandas with "
            "centroid or explode(), and in QGIS with Centroids or Multipart to Singleparts.",
        )
    out = np.full((3, len(shapes)), np.nan)
    out[:, rows] = coordinates.T
    return out


def parse_geometries(column: pd.Series, origin: Origin) -> tuple[pd.Series, CRS | None]:
    """The geometries that a column spells, and their CRS if they state one."""
    cells = column.to_numpy(dtype=object, na_value=None).copy()
    shapes: Any = np.where(shapely.is_geometry(cells), cells, None)
    codes, is_wkt, is_wkb = set(), np.zeros(len(cells), bool), np.zeros(len(cells), bool)
    for position, cell in enumerate(cells):
        if isinstance(cell, str) and (prefix := _SRID.match(cell)):
            codes.add(int(prefix[1]))
            cells[position] = cell[prefix.end() :]
        is_wkb[position] = isinstance(cell, bytes) or (
            isinstance(cell, str) and bool(_HEX.fullmatch(cell))
        )
        is_wkt[position] = isinstance(cell, str) and not is_wkb[position]
    with np.errstate(all="ignore"):
        shapes[is_wkt] = shapely.from_wkt(cells[is_wkt], on_invalid="ignore")
        shapes[is_wkb] = shapely.from_wkb(cells[is_wkb], on_invalid="ignore")
    for position in np.flatnonzero(shapely.is_missing(shapes)).tolist():
        if str(cells[position] or "").strip():
            raise InputError(
                f"{origin.entry(column, position)}, which is not WKT. Write points as 'POINT (x "
                f"y)', or name other columns with {X_AND_Y}."
            )
    codes = {*codes, *shapely.get_srid(shapes[is_wkb]).tolist()} - {0, -1}
    if len(codes) > 1:
        raise InputError(
            f"Column {column.name!r} of {origin.label} mixes the SRIDs {sorted(codes)}. Export it "
            "again in one CRS."
        )
    return pd.Series(shapes, column.index), parse_crs(codes.pop()) if codes else None
