"""Coordinate reference systems: parsing, comparing and naming them, and converting points."""

import re
from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np
from pyproj import CRS, Transformer
from pyproj.exceptions import CRSError, ProjError

from geoconformal.common.arrays import Floats
from geoconformal.common.text import counted
from geoconformal.errors import InputError, Option

LONLAT = CRS("EPSG:4326")

# How a GeoPackage says that it has none. QGIS writes the geographic one, whatever the unit.
_UNDEFINED = re.compile(r"Undefined( geographic| Cartesian)? SRS", re.IGNORECASE)


def parse_crs(value: Any) -> CRS | None:
    """A CRS from whatever pyproj or rasterio would take."""
    if value is None or (hasattr(value, "to_wkt") and not value.to_wkt()):
        return None
    try:
        crs = CRS.from_user_input(value)
    except CRSError as error:
        raise InputError(
            f"{value!r} is not a known CRS. Give an EPSG code such as 'EPSG:32633', or WKT."
        ) from error
    if _UNDEFINED.fullmatch(crs.name):
        return None
    if crs.is_geocentric or len(crs.axis_info) < 2:
        raise InputError(f"{crs.name} has no horizontal x and y. Use a map or lon/lat CRS.")
    return crs


def same_crs(first: CRS | None, second: CRS | None) -> bool:
    """Whether coordinates need no conversion: the CRSs are equal, or either is missing."""
    if first is None or second is None:
        return True
    if first.is_engineering and second.is_engineering:
        # A GeoTIFF keeps only the name and the unit of a local grid, such as a mine's.
        units = {each.axis_info[0].unit_conversion_factor for each in (first, second)}
        return first.name == second.name and len(units) == 1
    return first.equals(second, ignore_axis_order=True)


def is_on_earth(crs: CRS | None) -> bool:
    """Whether coordinates in this CRS convert to degrees, as those of a mine's own grid do not."""
    return crs is not None and crs.geodetic_crs is not None


def resolve_crs(own: CRS | None, given: Any, label: str, of: str = "") -> CRS | None:
    """The data's own CRS, or the one given for data that have none. `of` is as in `Option`."""
    stated = parse_crs(given)
    if own is not None and stated is not None and not same_crs(own, stated):
        raise InputError(
            f"{label} is in {crs_name(own)}, but {Option('crs', crs_name(stated), of=of)} was "
            "given. That option only labels data that have no CRS: leave it out, or correct the "
            "data's own label."
        )
    return own or stated


def crs_name(crs: CRS | None) -> str:
    """A short name for messages."""
    if crs is None:
        return "no CRS"
    authority = crs.to_authority(min_confidence=90)
    return ":".join(authority) if authority else crs.name


def convert(x: Floats, y: Floats, source: CRS | None, target: CRS | None) -> tuple[Floats, Floats]:
    """Coordinates in another CRS; not finite where it cannot show them."""
    if same_crs(source, target):
        return x, y
    east, north = transform(_transformer(source, target), x, y)
    return east, north


def transform(transformer: Transformer, *axes: Floats) -> list[Floats]:
    """Apply a transformer to arrays of any size."""
    # Lists, since pyproj takes an array of one element for a scalar.
    given: Any = [axis.tolist() if axis.size == 1 else axis for axis in axes]
    return [np.asarray(axis) for axis in transformer.transform(*given)]


@lru_cache(maxsize=32)
def _transformer(source: CRS, target: CRS) -> Transformer:
    try:
        return Transformer.from_crs(source, target, always_xy=True)
    except ProjError as error:
        raise InputError(
            f"There is no conversion from {crs_name(source)} to {crs_name(target)}. "
            "Give the data, the targets and any mask in CRSs of the Earth, or all in the same one."
        ) from error


def degrees_per_unit(crs: CRS) -> float:
    """The size in degrees of a geographic CRS's unit: 1, except in the few that use grads."""
    return round(float(np.degrees(crs.axis_info[0].unit_conversion_factor)), 12)


def longitude_period(crs: CRS | None) -> float:
    """The period of x: 360 for degrees, and 0 where there is none."""
    return 360 / degrees_per_unit(crs) if crs is not None and crs.is_geographic else 0.0


@lru_cache(maxsize=32)
def poles(crs: CRS | None) -> tuple[Floats, Floats]:
    """The x and y of each pole that a projected CRS maps to a single point."""
    if crs is None or crs.is_geographic or crs.geodetic_crs is None:
        return np.empty(0), np.empty(0)
    quarter = longitude_period(crs.geodetic_crs) / 4
    lon, lat = np.array([[0, 0, 1, 1], [1, -1, 1, -1]]) * quarter
    x, y = (axis.reshape(2, 2) for axis in convert(lon, lat, crs.geodetic_crs, crs))
    with np.errstate(invalid="ignore"):
        is_point = np.hypot(x[0] - x[1], y[0] - y[1]) < 1e-3
    return x[0, is_point], y[0, is_point]


def check_degrees(
    x: Floats, y: Floats, crs: CRS | None, label: str, row: Callable[[int], str] | None = None
) -> None:
    """Raise if a CRS is in degrees and these cannot be. `row` names the row at a position."""
    if crs is None or not crs.is_geographic:
        return
    east, north = np.abs([x, y]) * degrees_per_unit(crs)
    located = np.isfinite(east + north)
    if (bad := located & ((north > 90 + 1e-9) | (east > 720))).any():
        first = f", first in {row(int(bad.argmax()))}" if row else ""
        raise InputError(
            f"{label} is in {crs_name(crs)}, which is in degrees, but has "
            f"{counted(int(bad.sum()), 'point')} with a latitude past 90 or an impossible "
            f"longitude{first}. {_why_not_degrees(east[located], north[located])}"
        )


def _why_not_degrees(east: Floats, north: Floats) -> str:
    if east.max() <= 90 and north.max() <= 360:
        return "Longitude and latitude may be swapped: x is the longitude."
    for per_degree, parts in (
        (100, "degrees and minutes"),
        (10_000, "degrees, minutes and seconds"),
    ):
        packed = north.max() < 90 * per_degree and east.max() < 180 * per_degree
        # In DDMM.mm the last two whole digits are under 60.
        sixties = all(
            np.all(axis // unit % 100 < 60)
            for axis in (east, north)
            for unit in {1, per_degree // 100}
        )
        if packed and sixties and np.median(north) > 90:
            example = "4937.45 for 49°37.45'" if per_degree == 100 else "493727 for 49°37'27\""
            return (
                f"They may be {parts} run together, as {example}. Put a space between the parts, "
                "or if they are metres, give their projected CRS."
            )
    if np.median(np.maximum(east, north)) > 720:
        return "They look like metres labelled as degrees: give their projected CRS instead."
    return "Correct or remove those rows."


def degrees_outside(x: Floats, y: Floats, crs: CRS, in_degrees: bool = False) -> float:
    """The points' median distance outside a CRS's area of use; infinite if off the Earth."""
    if (area := _area_of_use(crs)) is None:
        return 0.0
    west, south, east, north = area
    lon, lat = (x, y) if in_degrees else _in_degrees(x, y, crs)
    half = ((east - west) % 360 or 360) / 2
    with np.errstate(invalid="ignore"):
        across = (np.abs((lon - west - half + 180) % 360 - 180) - half) * np.cos(np.radians(lat))
        away = np.max([across, south - lat, lat - north, np.zeros(len(x))], axis=0)
    return float(np.quantile(np.where(np.isfinite(away), away, np.inf), 0.5, method="lower"))


def _in_degrees(x: Floats, y: Floats, crs: CRS) -> tuple[Floats, Floats]:
    lonlat = crs.geodetic_crs
    assert lonlat is not None
    assert lonlat.prime_meridian is not None
    lon, lat = np.multiply(convert(x, y, crs, lonlat), degrees_per_unit(lonlat))
    meridian = lonlat.prime_meridian
    return lon + np.degrees(meridian.longitude * float(meridian.unit_conversion_factor)), lat


@lru_cache(maxsize=32)
def _area_of_use(crs: CRS) -> tuple[float, float, float, float] | None:
    """The bounds in degrees of a CRS's area of use, looked up by EPSG code if its WKT has none."""
    area = crs.area_of_use
    if area is None and (code := crs.to_json_dict().get("id")) and code["authority"] == "EPSG":
        area = parse_crs(f"EPSG:{code['code']}").area_of_use  # type: ignore[union-attr]
    return None if area is None or crs.geodetic_crs is None else area.bounds


def utm_zone(crs: CRS) -> tuple[int, str] | None:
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
