"""Polygons: repairing and unwrapping them, drawing one round points, and filling one evenly."""

from functools import cache
from typing import Any

import numpy as np
import shapely
from pyproj import CRS
from scipy import sparse, spatial

from geoconformal.common.arrays import Floats, Ints, sums_by
from geoconformal.geo.crs import longitude_period
from geoconformal.geo.grid import extent_of
from geoconformal.survey.sampling import even_sample

# A hull spans this many times the widest gap between the points. It keeps parts apart that lie
# this share of its longer side from each other, unless the points are few.
_GAPS_SPANNED, _WIDEST_SPAN = 3, 0.4
_MOST_HULL_POINTS = 10_000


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
    points, square = _thinned((np.column_stack([x, y]) - origin) * scale)
    hull = shapely.transform(_outline(points, square), lambda xy: xy / scale + origin)
    if period:
        hull = shapely.clip_by_rect(hull, -2 * period, -period / 4, 2 * period, period / 4)
    return hull


def _thinned(points: Floats) -> tuple[Floats, float]:
    """The middles of the finest squares of which few enough hold points, and the squares' side."""
    side = 1e-6
    while True:
        squares = np.unique(np.rint(points / side) @ [1, 1j])  # Far quicker than unique rows.
        points = np.column_stack([squares.real, squares.imag]) * side
        if len(points) <= _MOST_HULL_POINTS:
            return points, side
        side = max(2 * side, 1e-3)


def _outline(points: Floats, square: float) -> Any:
    """The outline of points in the unit square: their small triangles, filled and with a margin."""
    # Three far corners let points on one line have triangles too.
    mesh = spatial.Delaunay(np.vstack([points, [[-9, -9], [19, -9], [-9, 19]]]))
    starts, ends = mesh.simplices, np.roll(mesh.simplices, 1, axis=1)
    lengths = np.linalg.norm(mesh.points[starts] - mesh.points[ends], axis=2)
    graph = sparse.coo_array((lengths.ravel(), (starts.ravel(), ends.ravel()))).tocsr()
    tree = sparse.csgraph.minimum_spanning_tree(graph[: len(points), : len(points)]).tocoo()
    span = min(_GAPS_SPANNED * tree.data.max(), max(_WIDEST_SPAN, 6 / len(points) ** 0.5))
    is_small = (lengths.max(axis=1) <= span) & (starts.max(axis=1) < len(points))
    inside = shapely.coverage_union_all(shapely.polygons(mesh.points[starts[is_small]]))
    is_loose = ~np.isin(np.arange(len(points)), starts[is_small])
    links = np.column_stack([tree.row, tree.col])[tree.data <= span]
    links = shapely.linestrings(points[links[is_loose[links].any(axis=1)]])
    spacing = max(np.sqrt(inside.area / len(points)), np.median(tree.data))
    parts = [*shapely.get_parts(inside), *links, *shapely.points(points[is_loose])]
    grown = shapely.union_all(shapely.buffer(parts, spacing / 2 + 1.5 * square))
    return shapely.union_all(shapely.polygons(shapely.get_exterior_ring(shapely.get_parts(grown))))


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


# Quadrature points for the mean over a polygon: each stands for an equal share of its area.
# A Fibonacci lattice fills the unit square evenly. One of a point's coordinates is taken as the
# share of the polygon's area that lies south of it, and the other as the share of the polygon's
# width there that lies west of it. So every point is inside, whatever the holes, parts and slivers.

SIZES = 55, 89, 144, 233, 377, 610, 987, 1597, 2584, 4181, 6765, 10946, 17711, 28657, 46368, 75025
"""The numbers of points that a lattice can have."""

# The area is measured in strips, which start at even steps and at the polygon's corners.
_STEPS = np.linspace(0, 1, 65)
_MOST_CORNERS = 4096


def edges_of(shapes: Any) -> list[Floats]:
    """Each multipolygon's edges, as four rows: x and y of the southern end, then the northern."""
    parts, shape = shapely.get_parts(shapes, return_index=True)
    rings, part = shapely.get_rings(parts, return_index=True)
    corners, ring = shapely.get_coordinates(rings, return_index=True)
    joined = ring[1:] == ring[:-1]
    edges = np.hstack([corners[:-1], corners[1:]])[joined].T
    edges = np.where(edges[1] > edges[3], edges[[2, 3, 0, 1]], edges)
    counts = np.bincount(shape[part[ring[1:][joined]]], minlength=len(shapes))
    return np.split(edges, np.cumsum(counts)[:-1], axis=1)


def lattice_in(edges: Floats, size: int) -> Floats:
    """Spread `size` points evenly in a valid polygon. Returns x and y, from south to north."""
    origin = edges[:2].min(axis=1, keepdims=True)
    edges = edges - np.vstack([origin, origin])
    corners = edges[1::2].ravel()
    if len(corners) > _MOST_CORNERS:
        corners = corners[even_sample(len(corners), _MOST_CORNERS)]
    levels = np.unique(np.append(corners, edges[3].max() * _STEPS))
    line, west, east = _spans(edges, (levels[:-1] + levels[1:]) / 2)
    strips = sums_by(line, east - west, len(levels) - 1) * np.diff(levels)

    northward, eastward = _unit_lattice(size)
    strip, share = _find(strips, northward * strips.sum())
    # Off the strip's very edge, where a line may meet the polygon in a corner only.
    y = levels[strip] + np.clip(share, 1e-6, 1 - 1e-6) * (levels[strip + 1] - levels[strip])
    line, west, east = _spans(edges, y)
    widths = sums_by(line, east - west, size)
    span, share = _find(east - west, np.cumsum(widths) - widths * (1 - eastward))
    x = west[span] + share * (east - west)[span]
    return np.asarray(np.array([x, y[line[span]]]) + origin)


@cache
def _unit_lattice(size: int) -> tuple[Floats, Floats]:
    numbers, stride = np.arange(size), round(size * (5**0.5 - 1) / 2)
    return (numbers + 0.5) / size, (numbers * stride % size + 0.5) / size


def _spans(edges: Floats, y: Floats) -> tuple[Ints, Floats, Floats]:
    """Cut a polygon by scan lines at ascending `y`. Returns each span's line, west and east."""
    first, last = np.searchsorted(y, edges[1::2])
    counts = last - first
    x0, y0, x1, y1 = np.repeat(edges, counts, axis=1)
    line = np.arange(len(x0)) + np.repeat(last - np.cumsum(counts), counts)
    x = x0 + (x1 - x0) * (y[line] - y0) / (y1 - y0)
    order = np.lexsort((x, line))
    return line[order[::2]], x[order[::2]], x[order[1::2]]


def _find(lengths: Floats, positions: Floats) -> tuple[Ints, Floats]:
    """Locate positions on pieces laid end to end: each one's piece, and the fraction along it."""
    ends = np.cumsum(lengths)
    piece = np.minimum(np.searchsorted(ends, positions), len(ends) - 1)
    return piece, 1 - (ends[piece] - positions) / np.maximum(lengths[piece], 1e-300)
