"""Catching coordinates that do not belong in the CRS that they are labelled with."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np
from pyproj import CRS

from geoconformal.common.arrays import Floats
from geoconformal.common.feedback import notify
from geoconformal.common.text import counted
from geoconformal.core.sampling import even_sample
from geoconformal.errors import InputError
from geoconformal.geo.crs import convert, crs_name, degrees_per_unit, parse_crs
from geoconformal.notices import Option

# CRSs are often used well past their official edges, as one UTM zone is for all of Norway.
_FAR_DEGREES, _NEAR_DEGREES = 15, 1
_SWAPPED = "x and y were swapped"


def check_crs_fits(
    x: Floats, y: Floats, crs: CRS | None, label: str, row: Callable[[int], str] | None = None
) -> None:
    """Raise if coordinates cannot be in their CRS, and give a notice if they seem not to be.

    `row` names the row at a position, where the points have rows.
    """
    located = np.flatnonzero(np.isfinite(x) & np.isfinite(y))
    if not len(located):
        return
    x, y = x[located], y[located]
    span = f"x {x.min():.9g} to {x.max():.9g}, y {y.min():.9g} to {y.max():.9g}"
    if crs is not None and crs.is_geographic:
        east, north = np.abs([x, y]) * degrees_per_unit(crs)
        if (bad := (north > 90 + 1e-9) | (east > 720)).any():
            first = f", first in {row(int(located[bad.argmax()]))}" if row else ""
            raise InputError(
                f"{label} is in {crs_name(crs)}, which is in degrees, but has "
                f"{counted(int(bad.sum()), 'point')} with a latitude past 90 or an impossible "
                f"longitude{first} ({span}). {_why_not_degrees(east, north)}"
            )
    elif _look_like_degrees(x, y):
        _notify_degrees(crs, label, span)
        return
    if crs is not None:
        sample = even_sample(len(x), 500)
        _check_area(x[sample], y[sample], crs, f"{label} ({span})")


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


def _look_like_degrees(x: Floats, y: Floats) -> bool:
    if x.min() < -180 or x.max() > 380 or np.abs(y).max() > 90:
        return False
    # Plots and simulations start at the origin, which on the Earth is open sea.
    size = max(np.ptp(x), np.ptp(y))
    at_origin = all(axis.min() - size / 4 <= 0 <= axis.max() + size / 4 for axis in (x, y))
    return bool(size > 170 or not at_origin)


def _notify_degrees(crs: CRS | None, label: str, span: str) -> None:
    if crs is None:
        notify(
            "looks-like-degrees",
            f"{label} has no CRS and is taken as planar, but its coordinates look like degrees "
            f"({span}). If they are longitude and latitude, give ",
            Option("crs", "EPSG:4326"),
            ".",
        )
    else:
        notify(
            "looks-like-degrees",
            f"{label} is in {crs_name(crs)}, whose unit is the {crs.axis_info[0].unit_name}, but "
            f"its coordinates look like degrees ({span}). If they are, label them EPSG:4326.",
        )


def _check_area(x: Floats, y: Floats, crs: CRS, label: str) -> None:
    """Say if most points lie outside the CRS's area of use, and what would put them inside."""
    if _area_of_use(crs) is None or (away := _degrees_outside(x, y, crs)) <= _NEAR_DEGREES:
        return
    mends = {_SWAPPED: (y, x)}
    if crs.is_projected:
        for easting, northing, swap in ((x, y, ""), (y, x, f"{_SWAPPED} and ")):
            if 1 <= (zone := np.median(easting // 1e6)) <= 60:
                text = (
                    f"{swap}the zone prefix {zone:.0f} were dropped from the front of the easting"
                )
                mends[text] = easting % 1e6, northing
        for factor, unit in ((1e3, "kilometres"), (0.3048, "feet"), (1, "metres")):
            size = factor / crs.axis_info[0].unit_conversion_factor
            mends[f"they were read as {unit}"] = x * size, y * size
    mend = next((text for text, xy in mends.items() if _degrees_outside(*xy, crs) == 0), None)
    fix = f"They would lie inside it if {mend}." if mend else "Check the CRS."
    if not np.isfinite(away):
        raise InputError(f"The points of {label} lie outside the world of {crs_name(crs)}. {fix}")
    if away > _FAR_DEGREES or (mend == _SWAPPED and away > 3 * _NEAR_DEGREES):
        lon, lat = (float(np.median(axis)) for axis in _in_degrees(x, y, crs))
        notify(
            "outside-crs-area",
            f"The points of {label} lie near {abs(lon):.0f}°{'EW'[lon < 0]} {abs(lat):.0f}°"
            f"{'NS'[lat < 0]}, far outside the area of use of {crs_name(crs)}. {fix}",
        )


def _degrees_outside(x: Floats, y: Floats, crs: CRS) -> float:
    """The median distance outside the area of use; infinite for points off the Earth."""
    west, south, east, north = _area_of_use(crs) or (-180, -90, 180, 90)
    lon, lat = _in_degrees(x, y, crs)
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
