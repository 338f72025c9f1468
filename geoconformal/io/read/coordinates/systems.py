"""Columns that give each row its own CRS or UTM zone."""

import re
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from pyproj import CRS
from pyproj.crs import ProjectedCRS
from pyproj.crs.coordinate_operation import UTMConversion

from geoconformal.common.arrays import Floats, Ints
from geoconformal.common.feedback import notify
from geoconformal.common.text import counted, listed
from geoconformal.errors import InputError
from geoconformal.geo.crs import convert, crs_name, parse_crs, same_crs
from geoconformal.io.read.table.numbers import MISSING, Origin
from geoconformal.io.read.table.selection import few_entries, format_entry
from geoconformal.notices import Option

_NAMES_ZONE = re.compile(r"(utm|mga)?.?(zone|zona|huso|fuso|fuseau).?(utm|no|nr|number)?\.?")
_NAMES_CRS = re.compile(r"epsg|srid|wkid|(?<![a-z])[cs]rs(?![a-z])|[ck]oord.*s[iy]st|projection")
_ZONE = re.compile(r"(?:utm)? ?(?:zone)? ?([0-9]{1,2}) ?[a-z]?", re.IGNORECASE)
_CODE = re.compile(r"(epsg[: ]*)?([0-9]{4,5})", re.IGNORECASE)


def into_one_crs(
    x: Floats, y: Floats, crs: CRS | None, others: pd.DataFrame, origin: Origin
) -> tuple[Floats, Floats, CRS | None]:
    """Convert the rows that one of the `others` columns puts in another CRS or zone."""
    for name, column in others.items():
        is_named = _NAMES_ZONE.fullmatch(str(name).casefold()) or _NAMES_CRS.search(
            str(name).lower()
        )
        if not (is_named or _are_far_apart(x)) or not few_entries(column, 60):
            continue
        codes, distinct = pd.factorize(column)
        texts = [format_entry(each).strip() for each in distinct]
        stated = [k for k, text in enumerate(texts) if text.lower() not in MISSING]
        if stated and all(_ZONE.fullmatch(texts[k]) for k in stated):
            zones = [int(m[1]) if (m := _ZONE.fullmatch(text)) else 0 for text in texts]
            if found := _by_zone(x, y, crs, np.array([*zones, 0])[codes], name, origin):
                return *found, crs
        elif stated and (moved := _by_crs(x, y, crs, codes, texts, name, origin)):
            return moved
    return x, y, crs


def _by_zone(
    x: Floats, y: Floats, crs: CRS | None, zones: Ints, name: Any, origin: Origin
) -> tuple[Floats, Floats] | None:
    """The coordinates in the CRS's zone, if these are UTM zones and some differ from it."""
    used = [int(zone) for zone in np.unique(zones) if 1 <= zone <= 60]
    heading = str(name).casefold()
    is_named = bool(_NAMES_ZONE.fullmatch(heading))
    # Across the edge of a zone, eastings fall from over 600 km to under 400 km.
    falls = len(used) > 1 and all(
        b == a + 1 and np.nanmin(x[zones == a]) > np.nanmax(x[zones == b]) + 200_000
        for a, b in pairwise(used)
    )
    if crs is None:
        are_eastings = np.nanmin(x) > 1000 and np.nanmax(x) < 1_000_000
        if len(used) > 1 and are_eastings and (falls or (is_named and "utm" in heading)):
            raise InputError(
                f"Column {name!r} of {origin.label} puts rows in the UTM zones "
                f"{' and '.join(map(str, used))}. Give the CRS of one of them with ",
                Option("crs"),
                ", and the other rows will be converted to it.",
            )
        return None
    if (found := _utm_zone(crs)) is None:
        return None
    own, hemisphere = found
    # A column named only "zone" may hold any kind of zone.
    near = all(abs(zone - own) <= 2 and zone > 3 for zone in used)
    is_utm = (is_named and "utm" in heading) or (near and (is_named or falls))
    if not is_utm or not (others := [zone for zone in used if zone != own]):
        return None
    x, y = x.copy(), y.copy()
    for zone in others:
        theirs = ProjectedCRS(UTMConversion(str(zone), hemisphere), geodetic_crs=crs.geodetic_crs)
        rows = zones == zone
        x[rows], y[rows] = convert(x[rows], y[rows], theirs, crs)
    notify(
        "zones-converted",
        f"Column {name!r} of {origin.label} puts rows in UTM zone "
        f"{' and '.join(map(str, others))}. They were converted to {crs_name(crs)}.",
    )
    return x, y


def _by_crs(
    x: Floats, y: Floats, crs: CRS | None, codes: Ints, texts: list[str], name: Any, origin: Origin
) -> tuple[Floats, Floats, CRS] | None:
    """The coordinates in one CRS, if the entries are CRSs and differ. By default the commonest."""
    is_named = bool(_NAMES_CRS.search(str(name).lower())) or texts[0].lower().startswith("epsg")
    stated = {k: _as_crs(e, is_named) for k, e in enumerate(texts) if e.lower() not in MISSING}
    systems = {k: each for k, each in stated.items() if each is not None}
    start = f"Column {name!r} of {origin.label} states the CRS {listed(texts[k] for k in stated)}"
    if len(systems) < len(stated):
        if is_named and len(stated) > 1:
            notify("crs-column-ignored", f"{start}, and was not used. Write EPSG codes in it.")
        return None
    counts = np.bincount(codes[codes >= 0])
    target = crs or systems[max(sorted(systems, key=texts.__getitem__), key=counts.__getitem__)]
    others = {k: each for k, each in systems.items() if not same_crs(each, target)}
    in_degrees = max(np.nanmax(np.abs(each), initial=0) for each in (x, y)) <= 360
    # Beside degrees, a projected CRS is that of other columns, or of the source.
    if not others or (in_degrees and any(each.is_projected for each in systems.values())):
        return None
    if len(systems) == 1:
        if is_named:
            notify(
                "crs-column-ignored",
                f"{start}, but {crs_name(target)} was used. If the column is right, give ",
                Option("crs", crs_name(next(iter(others.values())))),
                ".",
            )
        return None
    east, north = x.copy(), y.copy()
    for k, system in others.items():
        east[codes == k], north[codes == k] = convert(x[codes == k], y[codes == k], system, target)
    # Under any other heading, the evidence is that converting brings the rows together.
    if not is_named and not _extent(east, north) < _extent(x, y) / 2:
        return None
    notify(
        "crs-converted",
        f"{start}. Converted {counted(int(counts[list(others)].sum()), 'row')} to "
        f"{crs_name(target)}. If the coordinates are in one CRS already, remove that column.",
    )
    return east, north, target


def _as_crs(text: str, is_named: bool) -> CRS | None:
    code = _CODE.fullmatch(text)
    if not is_named and not (code and int(code[2]) > 2100):  # Years are EPSG codes too.
        return None
    try:
        return parse_crs(int(code[2]) if code else text)
    except InputError:
        return None


def _are_far_apart(x: Floats) -> bool:
    """Whether eastings span enough to come from different zones."""
    sample = x[:: max(1, len(x) // 10_000)]
    return bool(np.isfinite(sample).any() and np.nanmax(sample) - np.nanmin(sample) > 200_000)


def _extent(x: Floats, y: Floats) -> float:
    return float(np.hypot(np.nanmax(x) - np.nanmin(x), np.nanmax(y) - np.nanmin(y)))


def _utm_zone(crs: CRS) -> tuple[int, str] | None:
    """The zone and hemisphere of a CRS that is UTM under any name, as Australia's MGA is."""
    operation = crs.coordinate_operation
    if operation is None or operation.method_name != "Transverse Mercator":
        return None
    given = {each.name: float(each.value) for each in operation.params}
    zone = (given.get("Longitude of natural origin", 0) + 183) / 6
    scale, easting = given.get("Scale factor at natural origin"), given.get("False easting")
    if (scale, easting) != (0.9996, 500_000) or zone % 1:
        return None
    return int(zone), "S" if given.get("False northing") else "N"
