"""The metric space in which distances are measured."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from pyproj import CRS

from geoconformal.core.arrays import Floats
from geoconformal.core.sites import lattice_step, snap, spread
from geoconformal.errors import InputError
from geoconformal.gis.crs import convert, crs_name, degrees_per_unit

_SCALE_TOLERANCE = 0.01
_WORLDWIDE = np.cos(np.radians(30))


@dataclass(frozen=True, eq=False)
class Frame:
    """The data's own plane if it is true to scale, and otherwise chords through the Earth.

    Chords have no seam at the antimeridian or the poles, and keep every Matérn covariance valid.
    Their axes point east, north and up at the data's centre, which gives anisotropy its azimuth.
    """

    crs: CRS | None
    axes: Floats | None = None  # from geocentric coordinates; None on a plane
    sphere: bool = False
    step: float = 0.0

    @classmethod
    def around(cls, x: Floats, y: Floats, crs: CRS | None) -> Frame:
        """The frame for observations at these coordinates."""
        frame = cls(crs)
        if crs is not None and crs.geodetic_crs is not None:
            sample = np.lexsort((x, y))[spread(len(x), 500)]
            frame = frame._for_earth(x[sample], y[sample])
        coords = frame.place(x, y, crs)
        if not np.isfinite(coords).all():
            raise InputError(
                f"Some coordinates lie outside the world of {crs_name(crs)}. Check the CRS."
            )
        return replace(frame, step=lattice_step(coords))

    def place(self, x: Floats, y: Floats, crs: CRS | None) -> Floats:
        """Coordinates in the frame; not finite where there is no such place."""
        with np.errstate(invalid="ignore"):
            if self.axes is None:
                metres = 1 if self.crs is None else self.crs.axis_info[0].unit_conversion_factor
                coords = np.array([*convert(x, y, crs, self.crs), np.zeros(len(x))]) * metres
            else:
                coords = self.axes @ self._geocentric(x, y, crs)
            return snap(coords, self.step) if self.step else coords

    def describe(self) -> str:
        """How distances are measured."""
        if self.crs is None:
            return "no CRS; distances in the coordinates' own unit"
        how = "in its plane" if self.axes is None else "along chords through the Earth"
        return f"{crs_name(self.crs)}; distances in metres, {how}"

    def _for_earth(self, x: Floats, y: Floats) -> Frame:
        assert self.crs is not None
        with np.errstate(invalid="ignore"):
            points = self._geocentric(x, y, self.crs)
            if not self.crs.is_geographic:
                metre = 1 / self.crs.axis_info[0].unit_conversion_factor
                steps = ((metre, 0), (0, metre), (0.6 * metre, 0.8 * metre))
                moved = np.array([self._geocentric(x + dx, y + dy, self.crs) for dx, dy in steps])
                if np.all(np.abs(np.linalg.norm(moved - points, axis=1) - 1) < _SCALE_TOLERANCE):
                    return self
            directions = points / np.linalg.norm(points, axis=0)
        centre = directions.mean(axis=1)
        lon, lat = np.arctan2(centre[1], centre[0]), np.arctan2(centre[2], np.hypot(*centre[:2]))
        east = np.array([-np.sin(lon), np.cos(lon), 0])
        up = np.array([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
        worldwide = bool((up @ directions).min() < _WORLDWIDE)
        return replace(self, axes=np.array([east, np.cross(up, east), up]), sphere=worldwide)

    def _geocentric(self, x: Floats, y: Floats, crs: CRS | None) -> Floats:
        assert self.crs is not None
        lonlat = self.crs if self.crs.is_geographic else self.crs.geodetic_crs
        assert lonlat is not None
        assert lonlat.ellipsoid is not None
        major, minor = lonlat.ellipsoid.semi_major_metre, lonlat.ellipsoid.semi_minor_metre
        if self.sphere:
            major = minor = (2 * major + minor) / 3
        lon, lat = np.radians(convert(x, y, crs or self.crs, lonlat)) * degrees_per_unit(lonlat)
        sine = np.sin(np.where(np.abs(lat) <= np.pi / 2 + 1e-9, lat, np.nan))
        squash = (minor / major) ** 2
        normal = major / np.sqrt(1 - (1 - squash) * sine**2)
        radius = normal * np.cos(lat)
        return np.array([radius * np.cos(lon), radius * np.sin(lon), normal * squash * sine])
