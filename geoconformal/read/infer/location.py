"""Inferring where a table's rows lie: the columns of coordinates, their CRS, and their mistakes."""

import re
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from pyproj import CRS
from pyproj.crs import ProjectedCRS
from pyproj.crs.coordinate_operation import UTMConversion

from geoconformal.common.arrays import Bools, Floats
from geoconformal.common.columns import entries_of, few_entries, find_column, matching
from geoconformal.common.feedback import doubt, note
from geoconformal.common.text import counted, folded, listed
from geoconformal.errors import InputError, Option
from geoconformal.geo.crs import (
    check_degrees,
    convert,
    crs_name,
    degrees_outside,
    is_on_earth,
    parse_crs,
    resolve_crs,
    same_crs,
    utm_zone,
)
from geoconformal.read.codes import sure_codes
from geoconformal.read.coordinates import (
    Ordinates,
    hemisphere_signs,
    holds_geometries,
    ordinates_of,
    parse_geometries,
    placed,
    places_of,
    read_pairs,
    with_a_place,
)
from geoconformal.read.headings import (
    AXES,
    GEOGRAPHIC,
    Candidate,
    candidates,
    crs_of_degrees,
    heading_factor,
    heading_of,
    locations,
)
from geoconformal.read.numbers import MISSING, among_codes, numbers_among
from geoconformal.read.schema import Location
from geoconformal.read.table import X_AND_Y, Origin, Points, ReadOptions, Table
from geoconformal.read.where import EVERY_ENTRY
from geoconformal.survey.sampling import even_sample

# CRSs are often used well past their official edges, as one UTM zone is for all of Norway.
_FAR_DEGREES, _NEAR_DEGREES = 15, 1
_NAMES_ZONE = re.compile(r"(utm|mga)?.?(zone|zona|huso|fuso|fuseau).?(utm|no|nr|number)?\.?")
_NAMES_CRS = re.compile(r"epsg|srid|wkid|(?<![a-z])[cs]rs(?![a-z])|[ck]oord.*s[iy]st|projection")
_ZONE = re.compile(r"(?:utm)? ?(?:zone)? ?([0-9]{1,2}) ?[a-z]?", re.IGNORECASE)
_CODE = re.compile(r"(epsg[: ]*)?([0-9]{4,5})", re.IGNORECASE)


def infer_location(table: Table, options: ReadOptions) -> Location:
    """The location of a table's rows. Without a CRS they are in that of the observations."""
    label, usual = table.origin.label, options.usual.crs
    # A join has placed them, by stations that were located already.
    if table.places and table.grid is None:
        return Location(table.crs)
    if table.places or (table.has_geometry and options.x is None):
        own = table.crs if table.places else parse_crs(table.frame.crs)
        location = Location(resolve_crs(own, options.crs, label, options.of) or usual)
    else:
        location = _of_columns(table, options, table.crs or parse_crs(options.crs))
    if not options.denies("nodata") and table.grid is None:
        location = location._replace(codes=_codes_for_nowhere(table, location))
    points = placed(table, location)
    check_degrees(points.x, points.y, location.crs, label, partial(table.origin.row, table.frame))
    if not (options.of and same_crs(location.crs, usual)):  # Distance from the data judges those.
        _doubt_crs(with_a_place(points), options)
    return location


def _of_columns(table: Table, options: ReadOptions, crs: CRS | None) -> Location:
    names, lonlat = _choose_columns(table, options, crs)
    if len(names) == 2:
        return _of_two_columns(table, options, list(names), lonlat, crs)
    if not holds_geometries(column := table.frame[names[0]]):
        return _of_pairs(column, table.origin, options, crs)
    stated = parse_geometries(column.dropna()[:1000], table.origin)[1]
    crs = resolve_crs(stated, crs, table.origin.label, options.of) or options.usual.crs
    if options.x is None:
        _doubt_other_columns(table, Location(crs, names))
    return Location(crs, names)


def _choose_columns(table: Table, options: ReadOptions, crs: CRS | None) -> Candidate:
    """The one candidate, or an error that says how to choose."""
    names, origin = list(table.frame.columns), table.origin
    if options.x is not None:
        x, y = (find_column(names, name, origin.label) for name in (options.x, options.y))
        both = all(heading_of(name, origin).kind in GEOGRAPHIC for name in (x, y))
        if x == y and table.frame[x].dtype.kind != "O":
            raise InputError(f"{X_AND_Y} both name the column {x!r} of {origin.label}.")
        return Candidate((x,) if x == y else (x, y), both)
    found = candidates(names, options, origin)
    if len(found) > 1 and crs is not None:
        found = [each for each in found if each.lonlat == crs.is_geographic] or found
    if len(found) == 1:
        for name in found[0].columns:
            find_column(names, name, origin.label)  # Raises if two have that name.
        return found[0]
    if not (found or origin.has_header) and len(names) in (2, 3):
        note("coordinates", f"the first two columns of {origin.label}, which has no header")
        return Candidate(tuple(names[:2]))
    fix = f", or give their names or positions from 0 with {X_AND_Y}"
    if found:
        sets = " or ".join("/".join(map(str, each.columns)) for each in found)
        problem = f"has several sets of coordinates: {sets}. Keep one"
    elif not origin.has_header:
        problem = f"has no header, and {len(names)} columns. Add a header"
    else:
        problem = (
            "has no columns of coordinates, such as x/y, lon/lat, easting/northing or WKT, among "
            f"{', '.join(map(repr, names[:20]))}. Rename them so"
        )
    if not found and options.sites is None:
        fix += f". If the places are in another table, give that as {Option('sites')}"
    raise InputError(f"{origin.label} {problem}{'' if options.of else fix}.")


def _of_two_columns(
    table: Table, options: ReadOptions, names: list[Any], lonlat: bool, given: CRS | None
) -> Location:
    origin, ordinates = table.origin, [ordinates_of(table, name) for name in names]
    if _letters_say_swapped(ordinates, origin):
        names, ordinates = names[::-1], ordinates[::-1]
        note("coordinates", f"{names[0]!r} is x and {names[1]!r} is y, by their N, S, E and W")
    crs = given or options.usual.crs
    if given is None and (lonlat or any(each.in_degrees for each in ordinates)):
        crs = crs_of_degrees(tuple(names), options)
    factors, parts = [1.0, 1.0], [dict[str, Any](), {}]
    for axis, (name, each) in enumerate(zip(names, ordinates, strict=True)):
        if each.letters:
            continue
        factors[axis] = heading_factor(each.values, heading_of(name, origin), name, crs)
        if crs is not None and crs.is_geographic:
            parts[axis] = _parts(name, axis, table.frame, origin)
            # Beside decimal degrees, lat_min is rather a minimum, or the same place spelled again.
            if np.any(each.values[np.isfinite(each.values)] % 1) or "minutes" not in parts[axis]:
                parts[axis] = {k: e for k, e in parts[axis].items() if k == "hemisphere"}
        if parts[axis]:
            used = listed([name, *table.frame.columns[list(parts[axis].values())]])
            note("coordinates", f"the {GEOGRAPHIC[axis]} was put together from {used}")
    location = Location(
        crs, tuple(names), factors=tuple(factors), parts=tuple(tuple(e.items()) for e in parts)
    )
    location = _with_crs_column(table, options, location, given)
    kinds = [heading_of(name, origin).kind for name in names]
    has_north_first = [AXES.get(kind) for kind in kinds] == [1, 0]
    if has_north_first and "x" not in kinds and not ordinates[0].letters:
        y, x = (each[:500] for each in places_of(table, location))
        if location.crs is None or degrees_outside(x, y, location.crs) <= _NEAR_DEGREES:
            doubt(
                f"{names[0]!r} was given as x, but names the {kinds[0]}. Swap {X_AND_Y}, or if the "
                "headings are wrong, correct those."
            )
    return location


def _of_pairs(column: pd.Series, origin: Origin, options: ReadOptions, crs: CRS | None) -> Location:
    """The location of a column that holds both coordinates."""
    ordinates, used = read_pairs(column, origin), crs or options.usual.crs
    sizes = [float(np.nanmax(np.abs(each.values), initial=0)) for each in ordinates]
    lonlat = max(sizes) <= 360 or (used is not None and used.is_geographic)
    kind = heading_of(column.name, origin).kind
    if any(each.letters for each in ordinates):
        y_first = _letters_say_swapped(ordinates, origin)
    elif kind.startswith(GEOGRAPHIC):
        y_first = kind.startswith("latitude")
    else:
        y_first = lonlat and sizes[0] <= 90
        # Text has the latitude first by custom, but a list in brackets may be GeoJSON's.
        if y_first and sizes[1] <= 90 and column.astype(str).str.startswith("[").any():
            doubt(
                f"{origin.entry(column, int(column.notna().argmax()))}, where either number could "
                "be the latitude. Rename the column lon_lat or lat_lon to say which."
            )
        order = "latitude, longitude" if y_first else "longitude, latitude" if lonlat else "x, y"
        note("coordinates", f"{column.name!r} was read as {order}")
    if crs is None and lonlat and str(column.name).casefold() not in ("xy", "yx"):
        used = crs_of_degrees((column.name,), options)
    return Location(used, (column.name,), y_first)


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


def _parts(name: Any, axis: int, table: pd.DataFrame, origin: Origin) -> dict[str, Any]:
    """The positions of a latitude's or a longitude's minutes, seconds and hemisphere."""
    found: dict[str, Any] = {}
    follows = False
    for position, (other, column) in enumerate(table.items()):
        heading = heading_of(other, origin)
        # Lat_S is the seconds after Lat_M, though alone it would be degrees south.
        part = "seconds" if heading.negative and "minutes" in found else heading.part
        ours = heading.kind == GEOGRAPHIC[axis] or (follows and not heading.kind)
        # Whatever its name, N/S just after the latitude counts if E/W is in another column.
        paired = follows and not part and _is_one_of_pair(other, axis, table)
        if paired or (follows and not origin.has_header):
            part, ours = "hemisphere", True
        elif part == "hemisphere" and not heading.kind:
            # One named only "direction" is more likely the wind's.
            is_wind = "dir" in str(other).casefold()
            ours = not is_wind or (follows and _is_one_of_pair(other, axis, table))
        if part == "hemisphere" and ours:
            if heading.kind == "longitude" and (unclear := column.isin(["O", "o"])).any():
                raise InputError(
                    f"{origin.entry(column, int(unclear.argmax()))}, which is east in some "
                    "languages and west in others. Replace it with E or W."
                )
            ours = _holds_hemispheres(column, axis)
        if taken := other != name and ours and part not in ("", "degrees"):
            found.setdefault(part, position)
        follows = other == name or (follows and taken)
    return found


def _is_one_of_pair(name: Any, axis: int, table: pd.DataFrame) -> bool:
    """Whether a column holds this axis's hemispheres, and another column the other's."""
    holds = [
        {other for other, column in table[:20].items() if _holds_hemispheres(column, each)}
        for each in (axis, 1 - axis)
    ]
    return name in holds[0] and bool(holds[1] - holds[0])


def _holds_hemispheres(column: pd.Series, axis: int) -> bool:
    stated = ~np.isnan(hemisphere_signs(column, axis))
    return bool(stated.any() and np.all(stated | column.isna().to_numpy()))


def _doubt_other_columns(table: Table, location: Location) -> None:
    """Refuse a table whose WKT and whose x and y give places a little apart, as if one were old."""
    (name,), own = location.columns, np.array(places_of(table, location)[:2])
    extent = np.hypot(*np.nanmax(own, axis=1, initial=0) - np.nanmin(own, axis=1, initial=np.inf))
    for other in locations([each for each in table.frame.columns if each != name]):
        if len(other.columns) == 2:
            stated = [numbers_among(table.frame[each]) for each in other.columns]
            apart = np.hypot(*own - stated)
            # Places that are far apart are in two CRSs, and either column would do.
            if np.mean((apart > extent / 100) & (apart < 10 * extent)) > 0.05:
                doubt(
                    f"In {table.origin.label}, {name!r} and {listed(other.columns)} give different "
                    f"places. Choose with {_xy(*other.columns)}, or with {_xy(name, name)}."
                )


def _xy(x: Any, y: Any) -> str:
    return f"{Option('x', x)} and {Option('y', y)}"


def _codes_for_nowhere(table: Table, location: Location) -> tuple[float, ...]:
    """The numbers that stand for a missing place: codes such as -9999, and a far-off (0, 0)."""
    x, y = places_of(table, location)[:2]
    codes, at_zero = {*sure_codes(x), *sure_codes(y)}, (x == 0) & (y == 0)
    # Large coordinates are far from -9999 however wide they spread, and no coordinate is 32767.
    found = tuple(sorted(each for each in codes if not 0 < each < 1e9))
    others = np.isfinite(x + y) & ~at_zero & ~among_codes(x, found) & ~among_codes(y, found)
    if not at_zero.any() or others.sum() < 3:
        return found
    x, y = x[others], y[others]
    away, extent = np.hypot(x, y).min(), np.hypot(np.ptp(x), np.ptp(y))
    # A local grid may well have a point at its origin.
    least = max(0.5, 5 / len(x) ** 0.5) if is_on_earth(location.crs) else 10
    return (*found, 0.0) if away > least * extent else found


def _doubt_crs(points: Points, options: ReadOptions) -> None:
    """Refuse points that lie outside their CRS's area of use, and say what would put them in it."""
    if not len(points):
        return
    crs, sample = points.crs, even_sample(len(points), 500)
    x, y, label = points.x[sample], points.y[sample], points.origin.label
    size = max(np.ptp(x), np.ptp(y))
    # Plots and simulations start at their origin, whatever CRS they are labelled with.
    at_origin = all(axis.min() - size / 4 <= 0 <= axis.max() + size / 4 for axis in (x, y))
    like_degrees = x.min() >= -180 and x.max() <= 380 and np.abs(y).max() <= 90
    like_degrees &= size > 170 or not at_origin
    if crs is None:
        if like_degrees:
            note(
                "coordinates", "taken as planar, as they have no CRS, though they could be degrees"
            )
        return
    start = f"The points of {label} (x {x.min():.9g} to {x.max():.9g}, y {y.min():.9g} to "
    start += f"{y.max():.9g}) are labelled {crs_name(crs)}, "
    if like_degrees and crs.is_projected and degrees_outside(x, y, crs, True) <= _FAR_DEGREES:
        cure = Option("crs", "EPSG:4326") if points.columns else "EPSG:4326"
        doubt(f"{start}but look like degrees. Label them {cure}, or if they are local, not at all.")
        return
    if (at_origin and crs.is_projected) or (away := degrees_outside(x, y, crs)) <= _NEAR_DEGREES:
        return

    # Each mistake, the cure, and how far outside the points must lie for it to be the likely cause.
    can_name = len(points.columns) == 2 and not options.of
    swap = f"Swap them with {_xy(*points.columns[::-1])}" if can_name else "Swap them"
    mistakes = [(y, x, "x and y were swapped", swap, 3 * _NEAR_DEGREES)]
    if crs.is_projected:
        for east, north, swapped in ((x, y, ""), (y, x, "x and y were swapped and ")):
            if 1 <= (zone := np.median(east // 1e6)) <= 60:
                text = f"{swapped}the zone prefix {zone:.0f} were dropped from the easting"
                mistakes.append((east % 1e6, north, text, "Correct that", _FAR_DEGREES))
        for metres, unit, word in (
            (1e3, "kilometres", "km"),
            (0.3048, "feet", "ft"),
            (1, "metres", "m"),
        ):
            factor = metres / crs.axis_info[0].unit_conversion_factor
            cure_unit = f"Convert them, or say so in their headings, as in 'x ({word})'"
            least = _NEAR_DEGREES if word == "km" else _FAR_DEGREES
            mistakes.append((x * factor, y * factor, f"they were in {unit}", cure_unit, least))
    start += "but lie outside its area of use. "
    for east, north, text, fix, nearest in mistakes:
        if away > nearest and degrees_outside(east, north, crs) == 0:
            doubt(f"{start}They would lie inside it if {text}. {fix}.")
            return
    if away > _FAR_DEGREES and options.crs is not None:  # A file may have been converted to it.
        doubt(f"{start}Give their real CRS, or if it is right, give it as a PROJ string.")


def _with_crs_column(
    table: Table, options: ReadOptions, location: Location, given: CRS | None
) -> Location:
    """The location with any column that states the rows' CRS or their UTM zones."""
    x, y = places_of(table, location)
    sample = x[:: max(1, len(x) // 10_000)]
    # Under any heading, a column may explain eastings that lie a zone apart.
    are_apart = np.nanmax(sample, initial=0) - np.nanmin(sample, initial=np.inf) > 200_000
    for name, column in table.frame.items():
        is_named = _NAMES_ZONE.fullmatch(folded(name)) or _NAMES_CRS.search(folded(name))
        if name in location.columns or not (is_named or are_apart) or not few_entries(column, 60):
            continue
        entries = entries_of(column)
        texts = [each for each in pd.unique(entries) if each.lower() not in MISSING]
        rows = {text: (entries == text) & np.isfinite(x + y) for text in texts[:120]}
        if not (rows := {text: own for text, own in rows.items() if own.any()}):
            continue
        if all(map(_ZONE.fullmatch, rows)):
            crs, systems = location.crs, _zones(x, rows, name, location.crs)
        else:
            crs, systems = _systems(x, y, rows, name, given, options)
        others = tuple((text, each) for text, each in systems.items() if not same_crs(each, crs))
        if others:
            count = counted(sum(int(rows[text].sum()) for text, _ in others), "row")
            note("coordinates", f"{count} were converted to {crs_name(crs)}, by {name!r}")
        if systems:
            return location._replace(crs=crs, crs_column=name, other_systems=others)
    return location


def _zones(x: Floats, rows: dict[str, Bools], name: Any, crs: CRS | None) -> dict[str, CRS]:
    """The CRS of each entry, if they are UTM zones."""
    zones = {
        text: int(m[1]) for text in rows if (m := _ZONE.fullmatch(text)) and 0 < int(m[1]) <= 60
    }
    eastings = {
        zone: np.hstack([x[rows[text]] for text in zones if zones[text] == zone])
        for zone in sorted(set(zones.values()))
    }
    is_named = bool(_NAMES_ZONE.fullmatch(folded(name)))
    is_sure = is_named and "utm" in folded(name)
    # Across the edge of a zone, eastings fall from over 600 km to under 400 km.
    falls = len(eastings) > 1 and all(
        b == a + 1 and eastings[a].min() > eastings[b].max() + 200_000
        for a, b in pairwise(eastings)
    )
    if crs is None:
        if len(eastings) > 1 and (falls or is_sure) and 1000 < np.nanmin(x) < np.nanmax(x) < 1e6:
            doubt(
                f"{name!r} puts rows in the UTM zones {' and '.join(map(str, eastings))}. Give the "
                f"CRS of one of them with {Option('crs')}, and the other rows will be converted to "
                "it."
            )
        return {}
    if (found := utm_zone(crs)) is None:
        return {}
    # A column named only "zone" may hold any kind of zone.
    near = all(abs(zone - found[0]) <= 2 and zone > 3 for zone in eastings)
    if not (is_sure or (near and (is_named or falls))):
        return {}
    return {
        text: ProjectedCRS(UTMConversion(str(zone), found[1]), geodetic_crs=crs.geodetic_crs)
        for text, zone in zones.items()
        if zone != found[0]
    }


def _systems(
    x: Floats, y: Floats, rows: dict[str, Bools], name: Any, given: CRS | None, options: ReadOptions
) -> tuple[CRS | None, dict[str, CRS]]:
    """The CRS to convert to, by default the commonest, and that of each entry; if they are CRSs."""
    is_named = bool(_NAMES_CRS.search(folded(name))) or min(rows).lower().startswith("epsg")
    systems = {text: crs for text in rows if (crs := _as_crs(text, is_named))}
    start, is_open = f"{name!r} states the CRS {listed(rows)}", not matching(options.columns, name)
    ignore = ". Correct one of them."
    if not options.of:
        ignore = f". If the column is wrong, say so with {Option('where', {name: EVERY_ENTRY})}."
    if len(systems) < len(rows):
        own = max(_extent(x[each], y[each]) for each in rows.values())
        if is_named and is_open and _extent(x, y) > 4 * own > 0:
            cure = "Write EPSG codes in it, or convert them"
            doubt(f"{start}, whose rows lie far apart. {cure}{ignore}")
        return None, {}
    in_degrees = max(np.nanmax(np.abs(each)) for each in (x, y)) <= 360
    # Beside degrees, a projected CRS is that of other columns, and so is a datum beside metres.
    if all(each.is_projected == in_degrees for each in systems.values()):
        return None, {}
    crs = given or systems[max(sorted(rows), key=lambda text: rows[text].sum())]
    if len(systems) == 1 and is_named and not same_crs(systems[min(rows)], crs):
        if is_open:
            stated = Option("crs", crs_name(systems[min(rows)]))
            doubt(f"{start}, but {crs_name(crs)} was given. If it is right, give {stated}{ignore}")
        return None, {}
    east, north = x.copy(), y.copy()
    for text, own_rows in rows.items():
        east[own_rows], north[own_rows] = convert(x[own_rows], y[own_rows], systems[text], crs)
    # Under any other heading, the evidence is that converting brings the rows together.
    return (crs, systems) if is_named or _extent(east, north) < _extent(x, y) / 2 else (None, {})


def _as_crs(text: str, is_named: bool) -> CRS | None:
    code = _CODE.fullmatch(text)
    if not is_named and not (code and int(code[2]) > 2100):  # Years are EPSG codes too.
        return None
    try:
        return parse_crs(int(code[2]) if code else text)
    except InputError:
        return None


def _extent(x: Floats, y: Floats) -> float:
    return float(np.hypot(np.nanmax(x) - np.nanmin(x), np.nanmax(y) - np.nanmin(y)))
