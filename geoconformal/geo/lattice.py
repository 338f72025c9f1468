"""Quadrature points for the mean over a polygon: each stands for an equal share of its area.

A Fibonacci lattice fills the unit square evenly. One of a point's coordinates is taken as the
share of the polygon's area that lies south of it, and the other as the share of the polygon's
width there that lies west of it. So every point is inside, whatever the holes, parts and slivers.
"""

from functools import cache
from typing import Any

import numpy as np
import shapely

from geoconformal.common.arrays import Floats, Ints, sums_by
from geoconformal.core.sampling import even_sample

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
