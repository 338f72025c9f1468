"""Polygons: taking them apart, repairing them, and unwrapping them at the antimeridian."""

from typing import Any

import numpy as np
import shapely

from geoconformal.common.arrays import Floats, Ints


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
