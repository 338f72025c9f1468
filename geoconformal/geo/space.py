"""The space in which distances are measured."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from pyproj import CRS, Transformer

from geoconformal.common.arrays import Axis, Floats
from geoconformal.errors import InputError
from geoconformal.geo.crs import convert, crs_name, degrees_per_unit, transform
from geoconformal.survey.sampling import even_sample

_MOST_DISTORTION = 0.01
_WORLDWIDE = np.cos(np.radians(30))


@dataclass(frozen=True, eq=False)
class Space:
    """Cartesian coordinates: the data's plane if it keeps distances, else 3D ones, for chords.

    Chords have no seam at the antimeridian or the poles, and keep every Matérn covariance valid.
    Their axes point east, north and up at the data's centre, which gives anisotropy its azimuth.
    """

    crs: CRS | None
    rotation: Floats | None = None  # from geocentric coordinates; None on a plane
    worldwide: bool = False  # if so, the Earth is taken as a sphere
    rounding: float = 0.0  # coordinates are multiples of this
    axes: tuple[Axis, ...] = ()  # beyond the map

    @classmethod
    def around(cls, x: Floats, y: Floats, crs: CRS | None) -> Space:
        """The space for observations at these coordinates."""
        space = cls(crs)
        if crs is not None and crs.geodetic_crs is not None:
            sample = np.lexsort((x, y))[even_sample(len(x), 500)]
            space = space._for_earth(x[sample], y[sample])
        coords = space.coords(x, y, crs)
        if not np.isfinite(coords).all():
            raise InputError(
                f"Some coordinates lie outside the world of {crs_name(crs)}. Check the CRS."
            )
        # A cell's centre and the same place given as a point may differ in the last bit. On
        # gridded data that bit would decide between equally distant neighbours.
        extent = float(np.ptp(coords, axis=1).max()) or 1.0
        return replace(space, rounding=2.0 ** (math.ceil(math.log2(extent)) - 32))

    def coords(self, x: Floats, y: Floats, crs: CRS | None) -> Floats:
        """Convert points to this space's three map rows; not finite where that fails."""
        with np.errstate(invalid="ignore"):
            if self.rotation is None:
                metres = 1 if self.crs is None else self.crs.axis_info[0].unit_conversion_factor
                coords = np.array([*convert(x, y, crs, self.crs), np.zeros(len(x))]) * metres
            else:
                coords = self.rotation @ self.geocentric(x, y, crs)
            return np.rint(coords / self.rounding) * self.rounding if self.rounding else coords

    def with_axes(self, coords: Floats, along: Floats) -> Floats:
        """Append to map coordinates a scaled row for each time or z axis."""
        if not self.axes:
            return coords
        return np.vstack(
            [coords, *(a.coords(row) for a, row in zip(self.axes, along, strict=True))]
        )

    def area_scale(self, x: Floats, y: Floats, crs: CRS | None) -> Floats:
        """The true area, in square metres, of one square unit of `crs` around each point."""
        if self.crs is None or crs is None:
            return np.ones(len(x))
        unit = crs.axis_info[0].unit_conversion_factor
        if crs.geodetic_crs is None:
            return np.full(len(x), unit**2)
        # About a metre, and towards the equator so as not to pass a pole.
        step, earth = (1e-7 if crs.is_geographic else 1) / unit, Space(crs)
        moves = (0, 0), (step, 0), (0, -np.copysign(step, y))
        with np.errstate(invalid="ignore"):
            here, east, north = (earth.geocentric(x + dx, y + dy, crs) for dx, dy in moves)
            areas = np.linalg.norm(np.cross(east - here, north - here, axis=0), axis=0)
        return np.asarray(areas / step**2)

    @property
    def unit(self) -> str:
        """The symbol of the unit of distance, or nothing if it is not known."""
        return "" if self.crs is None else "m"

    def describe(self) -> str:
        """The summary's words for the CRS and for how distances are measured."""
        if self.crs is None:
            return "no CRS; distances in the coordinates' own unit"
        how = "in its plane" if self.rotation is None else "along chords through the Earth"
        return f"{crs_name(self.crs)}; distances in metres, {how}"

    def _for_earth(self, x: Floats, y: Floats) -> Space:
        assert self.crs is not None
        with np.errstate(invalid="ignore"):
            points = self.geocentric(x, y, self.crs)
            if not self.crs.is_geographic:
                metre = 1 / self.crs.axis_info[0].unit_conversion_factor
                moves = ((metre, 0), (0, metre), (0.6 * metre, 0.8 * metre))
                moved = np.array([self.geocentric(x + dx, y + dy, self.crs) for dx, dy in moves])
                if np.all(np.abs(np.linalg.norm(moved - points, axis=1) - 1) < _MOST_DISTORTION):
                    return self
            directions = points / np.linalg.norm(points, axis=0)
        centre = directions.mean(axis=1)
        lon, lat = np.arctan2(centre[1], centre[0]), np.arctan2(centre[2], np.hypot(*centre[:2]))
        east = np.array([-np.sin(lon), np.cos(lon), 0])
        up = np.array([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
        worldwide = bool((up @ directions).min() < _WORLDWIDE)
        return replace(self, rotation=np.array([east, np.cross(up, east), up]), worldwide=worldwide)

    def geocentric(self, x: Floats, y: Floats, crs: CRS | None) -> Floats:
        """Points as metres from the centre of the Earth."""
        assert self.crs is not None
        lonlat = self.crs if self.crs.is_geographic else self.crs.geodetic_crs
        assert lonlat is not None
        assert lonlat.ellipsoid is not None
        major, minor = lonlat.ellipsoid.semi_major_metre, lonlat.ellipsoid.semi_minor_metre
        if self.worldwide:
            major = minor = (2 * major + minor) / 3
        lon, lat = np.array(convert(x, y, crs or self.crs, lonlat)) * degrees_per_unit(lonlat)
        # PROJ refuses longitudes past 573°, and latitudes that rounding took past a pole.
        lon, lat = np.fmod(lon, 360), np.where(np.abs(lat) < 90 + 1e-7, np.clip(lat, -90, 90), lat)
        return np.array(transform(_cartesian(major, minor), lon, lat, np.zeros(len(lon))))


@cache
def _cartesian(major: float, minor: float) -> Transformer:
    """The conversion from degrees on an ellipsoid to geocentric coordinates."""
    return Transformer.from_pipeline(f"+proj=cart +a={major!r} +b={minor!r}")
