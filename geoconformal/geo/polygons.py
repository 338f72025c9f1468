"""Polygons: taking them apart, repairing them, unwrapping them, and drawing one round points."""

from typing import Any

import numpy as np
import shapely
from pyproj import CRS

from geoconformal.common.arrays import Floats, Ints
from geoconformal.geo.crs import longitude_period
from geoconformal.geo.grid import extent_of

# For a hull, as shares of the longer side: the squares to which points are thinned, and the radius
# of a circle that fits into no bay of the outline.
_SQUARE, _RADIUS = 1 / 100, 1 / 5


def polygons_in(shapes: Any) -> Any:
    """The polygons among some geometries, with collections and multipolygons taken apart."""
    return polygons_and_owners(shapes)[0]


def polygons_and_owners(shapes: Any) -> tuple[Any, Ints]:
    """The single polygons among some geometries, and the index of the geometry that each is in."""
    members, owners = shapely.get_parts(shapes, return_index=True)
    parts, member = shapely.get_parts(members, return_index=True)
    keep = (shapely.get_type_id(parts) == shapely.GeometryType.POLYGON) & ~shapely.is_empty(parts)
    return parts[keep], owners[member][keep]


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


def side_by_side(polygons: Any, period: float) -> Any:
    """Polygons in degrees, moved by whole circles so that the antimeridian does not part them."""
    moved = polygons.copy()
    west, _, east, _ = shapely.bounds(polygons).T
    for position in np.flatnonzero(east - west > period / 2):
        moved[position] = unwrapped(polygons[position], period) or polygons[position]
    west, _, east, _ = shapely.bounds(moved).T
    middles = (west + east) / 2
    around = np.sort(middles % period)
    gaps = np.diff(around, append=around[0] + period)
    if np.ptp(middles) < period - gaps.max() / 2:
        return moved
    shifts = -period * np.floor((middles - around[gaps.argmax()] - gaps.max() / 2) / period + 1)
    corners, owners = shapely.get_coordinates(moved, return_index=True)
    return shapely.set_coordinates(moved, corners + np.outer(shifts[owners], [1, 0]))


def hull_of(x: Floats, y: Floats, crs: CRS | None) -> Any:
    """A polygon that holds the points, with narrow bays closed and a margin of half a spacing."""
    left, bottom, right, top = extent_of(x, y, crs, crs)
    scale = np.ones(2)
    if period := longitude_period(crs):
        x = (x - left + 1e-9) % period + left
        scale[0] = max(np.cos(np.pi * (bottom + top) / period), 0.1)
    side = max((right - left) * scale[0], top - bottom) or 1
    origin, scale = np.array([left, bottom]), scale / side
    squares = np.rint((np.column_stack([x, y]) - origin) * scale / _SQUARE)
    squares = np.unique(squares @ [1, 1j])  # Far quicker than unique rows.
    points = shapely.points(squares.real * _SQUARE, squares.imag * _SQUARE)
    spacing = np.sqrt(shapely.multipoints(points).convex_hull.area / len(points))
    margin, radius = _SQUARE + spacing / 2, max(_RADIUS, 3 * spacing)
    grown = shapely.union_all(shapely.buffer(points, radius + margin, quad_segs=12))
    filled = shapely.union_all(
        shapely.polygons(shapely.get_exterior_ring(shapely.get_parts(grown)))
    )
    hull = shapely.transform(filled.buffer(-radius), lambda xy: xy / scale + origin)
    if period:
        hull = shapely.clip_by_rect(hull, -2 * period, -period / 4, 2 * period, period / 4)
    return hull


def _turns(longitudes: Floats, period: float) -> Floats:
    """The whole turns of longitude that each edge jumps. An edge of exactly 360° is no jump."""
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
