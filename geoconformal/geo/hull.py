"""The outline of some points, a little enlarged."""

from typing import Any

import numpy as np
import shapely
from pyproj import CRS

from geoconformal.common.arrays import Floats
from geoconformal.geo.crs import longitude_period
from geoconformal.geo.grid import extent_of

# As shares of the longer side: the squares to which points are thinned, and the radius of a circle
# that fits into no bay of the outline.
_SQUARE, _RADIUS = 1 / 100, 1 / 5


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
