"""How densely a survey lies in each part of its map, and what follows if that is uneven."""

from typing import NamedTuple

import numpy as np
from scipy import spatial

from geoconformal.common.arrays import MAP_AXES, Floats, Ints, sort_order
from geoconformal.neighbors.hilbert import hilbert_order
from geoconformal.neighbors.index import SiteIndex
from geoconformal.survey.sampling import even_sample, square_numbers
from geoconformal.survey.sites import isolated

_CELLS = 2048
# The width of a survey's gaps is the distance from the sites that holds this share of its map.
_MAP_SHARE = 0.75
# A survey is uneven if that is this many times the distance to the fourth neighbour in its dense
# parts. For sites at random the ratio is about 0.75.
_UNEVEN = 1.5
# Sites are thinned to one in each square, in squares that double up to this many gaps' widths.
_COARSEST = 2.5
# A site's weight as a neighbour is multiplied by this for each thinning that it survives.
_WEIGHT_PER_THINNING = 0.35
# This many of the sparsest sites count alike, or one or two could decide all.
_SPARSEST = 10
_CLASSES = 9  # of values, within which areas are evened out


class Density(NamedTuple):
    """What each site of an uneven survey counts for."""

    neighbor_weights: Floats  # see `MultiscaleIndex`
    areas: Floats  # how much of the map each stands for when it is held out, with a mean of 1


def density_of(coords: Floats, values: Floats, worldwide: bool) -> Density | None:
    """The density of sites in Hilbert order, or None if they are spread about evenly."""
    index, total = SiteIndex(coords), coords.shape[1]
    distances = index.nearest(coords[:, even_sample(total, 500)], min(5, total))[1]
    spacing, fourth = np.quantile(distances[:, [1, -1]], 0.25, axis=0)
    together = coords.compress(~isolated(coords), axis=1)
    gap = np.quantile(cell_distances(together, worldwide), _MAP_SHARE)
    if gap <= _UNEVEN * fourth:
        return None
    weights, kept = np.ones(total), np.arange(total)
    for side in _COARSEST * gap / 2.0 ** np.arange(int(np.log2(_COARSEST * gap / spacing)))[::-1]:
        kept = kept[_most_central(coords[:, kept], side)]
        weights[kept] *= _WEIGHT_PER_THINNING
    # A site speaks for the ground as far as its second neighbour, so one on a line for little.
    runs = index.search(coords, min(3, total))
    areas = np.minimum(np.hstack([run.squared.max(axis=1) for run in runs]), (_COARSEST * gap) ** 2)
    areas = np.minimum(areas, np.sort(areas)[-_SPARSEST:][0])
    areas = _evened_out(areas, values)
    return Density(weights, areas / areas.mean())


def _evened_out(areas: Floats, values: Floats) -> Floats:
    """The areas, made equal as far as the dense parts have the same values as the rest.

    Unequal weights cost precision. So a site counts for less only if sites of about its value are
    crowded too, as those of a shore of zeros or round a hot spot are.
    """
    # Ranks in which the sites and the map count alike, so that the classes resolve both.
    level = np.unique(values, return_inverse=True)[1]
    shares = np.bincount(level, areas / areas.sum() + 1 / len(areas)) / 2
    position = (np.cumsum(shares) - shares / 2)[level] * (_CLASSES - 1)
    membership = np.maximum(1 - np.abs(position - np.arange(_CLASSES)[:, None]), 0)
    logs = membership @ np.log(areas) / (membership.sum(axis=1) + 1e-300)
    usual = np.exp(logs @ membership)
    return np.asarray(np.clip(areas, usual, usual.max()))


def _most_central(coords: Floats, side: float) -> Ints:
    """The site that is nearest to the middle of each square."""
    # An odd origin keeps sites on a grid off the squares' edges, where rounding would decide.
    scaled = (coords - coords.min(axis=1, keepdims=True)) / side + [[0.318], [0.577], [0.5]]
    order = np.argsort(np.sum((scaled % 1 - 0.5) ** 2, axis=0), kind="stable")
    return np.sort(order[np.unique(square_numbers(scaled, 1.0)[order], return_index=True)[1]])


def cell_distances(coords: Floats, worldwide: bool) -> Floats:
    """The distance to the nearest site from places spread evenly over the sites' convex hull."""
    if len(coords) > MAP_AXES:
        coords = np.unique(coords[:MAP_AXES], axis=1)
    sample = coords.T[sort_order(coords)[even_sample(coords.shape[1], 2000)]]
    # Halton's sequence. Importing scipy.stats for it would take longer than most validations.
    numbers, bases = np.arange(_CELLS)[:, None], np.array([2, 3])
    shares = np.sum([numbers // bases**k % bases / bases ** (k + 1) for k in range(11)], axis=0)
    if worldwide:
        up, angle = 2 * shares[:, 0] - 1, 2 * np.pi * shares[:, 1]
        across = np.sqrt(1 - up**2)
        cells = np.column_stack([across * np.cos(angle), across * np.sin(angle), up])
        cells *= np.linalg.norm(sample[0])
        # On a globe, keep the box around the sites in place of their hull.
        cells[np.any((cells < sample.min(axis=0)) | (cells > sample.max(axis=0)), axis=1)] = np.nan
    else:
        plane = sample[:, :2].min(axis=0) + shares * np.ptp(sample[:, :2], axis=0)
        try:
            mesh = spatial.Delaunay(sample[:, :2])
        except spatial.QhullError:  # The sites lie on one straight line.
            return np.zeros(1)
        triangles = mesh.find_simplex(plane)
        plane, triangles = plane[triangles >= 0], triangles[triangles >= 0]
        # The Earth's curvature is interpolated in each triangle, by barycentric coordinates.
        inverse, origin = mesh.transform[triangles, :2], mesh.transform[triangles, 2]
        weights = np.vecdot(inverse, (plane - origin)[:, None])
        corners = sample[mesh.simplices[triangles], 2]
        heights = corners[:, 2] + np.vecdot(weights, corners[:, :2] - corners[:, 2:])
        cells = np.column_stack([plane, heights])
    cells = cells[np.isfinite(cells).all(axis=1)]
    if not len(cells):
        return np.zeros(1)
    index, cells = SiteIndex(coords.take(hilbert_order(coords), axis=1)), cells.T
    return index.nearest(cells[:, hilbert_order(cells)], 1)[1][:, 0]
