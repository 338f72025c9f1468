"""Polygons as areas of the Earth: repaired, and in degrees read rightly across the antimeridian."""

from typing import Any

import numpy as np
import shapely

from geoconformal.common.arrays import Floats


def polygons_in(shapes: Any) -> Any:
    """The polygons among some geometries, with collections and multipolygons taken apart."""
    parts = shapely.get_parts(shapely.get_parts(shapes))
    return parts[
        (shapely.get_type_id(parts) == shapely.GeometryType.POLYGON) & ~shapely.is_empty(parts)
    ]


def area_of(polygons: Any) -> Any:
    """The union of polygons, which may cross themselves; empty if they enclose nothing."""
    return shapely.union_all(polygons_in(shapely.make_valid(polygons)))


def unwrapped(polygon: Any, period: float) -> Any:
    """The polygon with every edge taken the short way round, or None if that changes nothing.

    Its longitudes may then pass 180°. A ring that goes all the way round encloses the nearer pole.
    """
    shell, *holes = rings = [shapely.get_coordinates(ring) for ring in shapely.get_rings(polygon)]
    if not any(_turns(ring[:, 0], period).any() for ring in rings):
        return None
    area = _enclosed(shell, period)
    for hole in holes:
        enclosed = _enclosed(hole, period)
        for shift in (-period, 0, period):
            area = area.difference(
                shapely.transform(enclosed, lambda xy, s=shift: xy + np.array([s, 0]))
            )
    return area


def _turns(longitudes: Floats, period: float) -> Floats:
    """How many whole circles each edge jumps. One of exactly a circle is a side of the world."""
    steps = np.diff(longitudes) / period
    jumps = (np.abs(steps) > 0.5) & (np.abs(np.abs(steps) - 1) > 1e-12)
    return np.where(jumps, np.rint(steps), 0)


def _enclosed(ring: Floats, period: float) -> Any:
    circles = np.append(0, np.cumsum(_turns(ring[:, 0], period)))
    ring = np.column_stack([ring[:, 0] - period * circles, ring[:, 1]])
    if circles[-1]:
        pole = np.copysign(period / 4, ring[:, 1].mean())
        ring = np.vstack([ring, [ring[-1, 0], pole], [ring[0, 0], pole]])
    return area_of([shapely.Polygon(ring)])
