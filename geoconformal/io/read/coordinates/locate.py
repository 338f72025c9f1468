"""The coordinates of a table's rows, read as its headings and cells say."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pyproj import CRS

from geoconformal.common.arrays import Floats
from geoconformal.common.feedback import notify
from geoconformal.errors import InputError
from geoconformal.geo.crs import LONLAT, parse_crs, resolve_crs
from geoconformal.geo.misplaced import check_crs_fits
from geoconformal.io.read.coordinates.angles import Ordinates, read_ordinates, split_pair
from geoconformal.io.read.coordinates.choice import (
    Location,
    candidates,
    choose_location,
    heading_of,
    locations,
)
from geoconformal.io.read.coordinates.geometry import parse_geometries, point_coordinates
from geoconformal.io.read.coordinates.headings import AXES, GEOGRAPHIC, Heading
from geoconformal.io.read.coordinates.parts import complete_degrees
from geoconformal.io.read.coordinates.systems import into_one_crs
from geoconformal.io.read.options import X_AND_Y, ReadOptions
from geoconformal.io.read.table.numbers import Entries, Origin
from geoconformal.io.read.table.record import Table
from geoconformal.notices import Option


class Positions(NamedTuple):
    """The rows' coordinates, and the columns that they came from."""

    x: Floats
    y: Floats
    z: Floats | None
    crs: CRS | None  # as far as it was given or the table shows it
    columns: tuple[Any, ...]  # x and y, or the one with both
    parts: tuple[Any, ...] = ()  # any further columns that went into them


def locate_rows(table: Table) -> Positions:
    """The rows' coordinates. Without a CRS they are in that of the model's observations, if any."""
    rows, origin, options = table.rows, table.origin, table.options
    if table.station is not None and (stations := options.stations) is not None:
        # The last entry is for the rows without a station.
        x, y = (np.append(each, np.nan)[table.station] for each in (stations.x, stations.y))
        z = None if stations.z is None else np.append(stations.z, np.nan)[table.station]
        return Positions(x, y, z, stations.crs, stations.columns)
    usual_crs = options.known.crs if options.known else None
    if table.has_geometry and options.x is None:
        crs = resolve_crs(parse_crs(rows.crs), options.crs, origin.label, options.role)
        east, north, up = point_coordinates(rows.geometry, origin)
        found = Positions(east, north, up, crs, ())
        if crs is None and usual_crs is not None:
            notify(
                "crs-assumed",
                f"{origin.label} has no CRS, and was taken to be in the observations'.",
            )
    else:
        found = _from_columns(rows, origin, options)
    crs = found.crs or usual_crs
    if crs is not None or not options.role:  # Beside planar observations, others are planar too.
        check_crs_fits(found.x, found.y, crs, origin.label, partial(origin.row, rows))
    has_z = found.z is not None and np.isfinite(found.z).any()
    return found._replace(z=found.z if has_z else None, crs=crs)


def _from_columns(table: pd.DataFrame, origin: Origin, options: ReadOptions) -> Positions:
    crs, names = parse_crs(options.crs), list(table.columns)
    if (
        not origin.has_header
        and options.x is None
        and len(names) in (2, 3)
        and not candidates(names, options)
    ):
        location = Location(tuple(names[:2]))
        notify(
            "no-header",
            f"{origin.label} has no header, and its first two columns were taken as x and y.",
            *(() if options.role else (" For others, give positions from 0 with ", *X_AND_Y, ".")),
        )
    else:
        location = choose_location(names, options, crs, origin)
    if len(location.columns) == 2:
        return _from_two_columns(table, location, crs, origin, options)
    (name,) = location.columns
    if heading_of(name).kind != "wkt" and not _holds_wkt(table[name]):
        return _from_one_column(table[name], crs, origin, options)
    shapes, stated = parse_geometries(table[name], origin)
    if others := [e for e in locations([n for n in names if n != name]) if len(e.columns) == 2]:
        notify(
            "several-locations",
            f"{origin.label} was placed by its column {name!r}, and not by "
            f"{'/'.join(map(str, others[0].columns))}.",
            public="",
        )
    x, y, z = point_coordinates(shapes, origin)
    return Positions(x, y, z, resolve_crs(stated, crs, origin.label, options.role), (name,))


def in_crs_units(
    values: Floats, heading: Heading, name: Any, crs: CRS | None, label: str
) -> Floats:
    """Convert x or y from the direction and the unit that its heading states to the CRS's."""
    if heading.negative:
        # Negative numbers under "°W" only say west twice.
        twice = not np.any(values > 0)
        towards = "west" if heading.kind == "longitude" else "south"
        notify("heading-obeyed", f"{name!r} in {label} was read as degrees {towards}.")
        return values if twice else -values
    if heading.metres and crs is not None and crs.is_projected:
        unit = crs.axis_info[0]
        # The kinds of foot differ by far less than this, and a heading means the CRS's own.
        if abs((factor := heading.metres / unit.unit_conversion_factor) - 1) > 1e-3:
            notify(
                "heading-obeyed",
                f"{name!r} in {label} was multiplied by {factor:.7g}, from the unit that it states "
                f"to the CRS's {unit.unit_name}.",
            )
            return values * factor
    return values


def assumed_crs(columns: tuple[Any, ...], label: str, options: ReadOptions) -> CRS:
    """The CRS of longitudes and latitudes that have none."""
    known = options.known
    if known and known.crs and (known.crs.is_geographic or columns == known.columns):
        return known.crs
    advice = " Give ", Option("crs", "EPSG:4326"), " to confirm that, or the right CRS."
    notify(
        "crs-assumed",
        f"{label} has no CRS; {' and '.join(map(repr, columns))} "
        f"{'were' if len(columns) > 1 else 'was'} taken as WGS 84 degrees.",
        *(() if known and known.crs else advice),
    )
    return LONLAT


def _from_two_columns(
    table: pd.DataFrame, location: Location, crs: CRS | None, origin: Origin, options: ReadOptions
) -> Positions:
    names = list(location.columns)
    axes = [read_ordinates(table[name], origin) for name in names]
    if _letters_say_swapped(axes, origin):
        names, axes = names[::-1], axes[::-1]
        notify(
            "heading-obeyed",
            f"By their N, S, E and W, {names[0]!r} in {origin.label} is x and {names[1]!r} is y.",
        )
    else:
        _check_axes(names, origin, named=options.x is not None)
    lonlat = location.lonlat or any(axis.in_degrees for axis in axes)
    if lonlat and crs is None:
        crs = assumed_crs(tuple(names), origin.label, options)
    used = crs or (options.known.crs if options.known else None)
    values, parts = [], []
    for number, (name, axis) in enumerate(zip(names, axes, strict=True)):
        found, more = axis.values, list[Any]()
        if used is not None and used.is_geographic and not axis.letters:
            found, more = complete_degrees(found, name, number, table, origin)
        if not axis.letters:
            found = in_crs_units(found, heading_of(name, origin), name, used, origin.label)
        values.append(found)
        parts += more
    x, y, common = into_one_crs(values[0], values[1], used, table.drop(columns=names), origin)
    return Positions(x, y, None, crs if common is used else common, tuple(names), tuple(parts))


def _from_one_column(
    column: pd.Series, crs: CRS | None, origin: Origin, options: ReadOptions
) -> Positions:
    # A JSON or Parquet file may hold each pair as a list.
    texts = Entries(column.map(_pair_as_text, na_action="ignore").astype(object)).text
    halves = np.full((2, len(column)), None)
    for position, text in texts.items():
        if (pair := split_pair(text)) is None:
            raise InputError(
                f"{origin.entry(column, position)}, which is not a pair of coordinates such as "
                "'49.62, 9.23'. Correct it, or name two other columns with ",
                *X_AND_Y,
                *(() if options.role else (", or a table of places with ", Option("sites"))),
                ".",
            )
        halves[:, position] = pair
    axes = [
        read_ordinates(pd.Series(half, column.index, name=column.name), origin) for half in halves
    ]
    used = crs or (options.known.crs if options.known else None)
    sizes = [float(np.nanmax(np.abs(axis.values), initial=0)) for axis in axes]
    lonlat = max(sizes) <= 360 or (used is not None and used.is_geographic)
    kind = heading_of(column.name, origin).kind
    if any(axis.letters for axis in axes):
        swapped = _letters_say_swapped(axes, origin)
    elif kind != "both":
        swapped = kind.startswith("latitude")
    else:
        swapped = lonlat and sizes[0] <= 90
        if swapped and sizes[1] <= 90 and texts.str.startswith("[").any():
            raise InputError(
                f"{origin.entry(column, int(column.notna().argmax()))}, where either number could "
                "be the latitude. Rename the column lon_lat or lat_lon to say which."
            )
        order = "latitude, longitude" if swapped else "longitude, latitude" if lonlat else "x, y"
        notify(
            "order-assumed",
            f"{column.name!r} in {origin.label} was read as {order}. If it is the other way "
            f"round, rename the column {'lon_lat' if swapped else 'lat_lon' if lonlat else 'yx'}.",
        )
    x, y = (axis.values for axis in (axes[::-1] if swapped else axes))
    if crs is None and lonlat and str(column.name).casefold() not in ("xy", "yx"):
        crs = assumed_crs((column.name,), origin.label, options)
    return Positions(x, y, None, crs, (column.name,))


def _pair_as_text(cell: Any) -> str:
    return str(np.asarray(cell).tolist() if isinstance(cell, list | np.ndarray) else cell)


def _holds_wkt(column: pd.Series) -> bool:
    first = column.dropna()[:1]
    return bool(len(first)) and str(first.iloc[0]).lstrip().upper().startswith(("POINT", "SRID"))


def _letters_say_swapped(axes: list[Ordinates], origin: Origin) -> bool:
    """Whether the first is marked as the latitude, or the second as the longitude."""
    votes = {
        bool(axis.letters & set("NS")) == (number == 0)
        for number, axis in enumerate(axes)
        if axis.letters
    }
    if len(votes) > 1:
        raise InputError(
            f"In {origin.label} both coordinates are marked as latitudes, or both as longitudes. "
            "Check their N, S, E and W."
        )
    return votes == {True}


def _check_axes(names: list[Any], origin: Origin, named: bool) -> None:
    """Warn if x was read from a column whose name says y, or the other way round."""
    kinds = [heading_of(name, origin).kind for name in names]
    if named and [AXES.get(kind) for kind in kinds] == [1, 0] and "x" not in kinds:
        notify(
            "axes-swapped",
            f"In {origin.label}, {names[0]!r} was used as x, though it names the {kinds[0]}. If "
            "that is a mistake, swap ",
            *X_AND_Y,
            ".",
        )
    elif not named and str(names[0]).strip()[:1] in "yY" and str(names[1]).strip()[:1] in "xX":
        axis = "longitude" if kinds[0] in GEOGRAPHIC else "easting"
        notify(
            "heading-obeyed", f"{names[0]!r} in {origin.label} was read as the {axis}, as it says."
        )
