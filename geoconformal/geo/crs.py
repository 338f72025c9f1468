"""Coordinate reference systems: parsing, comparing and naming them, and converting points."""

import re
from functools import lru_cache
from typing import Any

import numpy as np
from pyproj import CRS, Transformer
from pyproj.exceptions import CRSError, ProjError

from geoconformal.common.arrays import Floats
from geoconformal.errors import InputError
from geoconformal.notices import Option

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


def resolve_crs(own: CRS | None, given: Any, label: str, role: str = "") -> CRS | None:
    """The data's own CRS, or the one given for data that have none."""
    stated = parse_crs(given)
    if own is not None and stated is not None and not same_crs(own, stated):
        raise InputError(
            f"{label} is in {crs_name(own)}, but ",
            Option("crs", crs_name(stated), of=role),
            " was given. That option only labels data that have no CRS: leave it out, or correct "
            "the data's own label.",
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
