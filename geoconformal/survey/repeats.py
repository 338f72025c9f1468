"""Finding which rows are repeated measurements of one site."""

from typing import Any

import numpy as np
from scipy import sparse, spatial

from geoconformal.common.arrays import Bools, Floats, Ints, sort_order
from geoconformal.neighbors.hilbert import hilbert_order
from geoconformal.survey.sampling import even_sample

# Rows closer than this share of the usual distance to the eighth neighbour are one site.
_SAME_SITE = 1e-3
# Also merge close points with equal values: copies with rounded coordinates. These shares of the
# distance to the eighth neighbour are tried in turn, until copies are twice as common as chance
# would make them on a line.
_COPY_DISTANCES = 0.03, 0.01, 0.003
_LARGE_CELL = 100  # in radii
_MIXER = 0x2545F4914F6CDD1D  # a large odd number


def find_sites(coords: Floats, values: Floats) -> tuple[Floats, Ints]:
    """The sites in Hilbert order, and the site of each row. Neither depends on the row order."""
    order = sort_order(coords)
    ordered = coords.take(order, axis=1)
    new = np.append(True, (ordered[:, 1:] != ordered[:, :-1]).any(axis=0))
    points = ordered.compress(new, axis=1)
    least = np.minimum.reduceat(values[order], np.flatnonzero(new))
    firsts, group = np.unique(_near_repeats(points, least), return_inverse=True)
    points = points.take(firsts, axis=1)
    curve = hilbert_order(points)
    position = np.empty_like(curve)
    position[curve] = np.arange(len(curve))
    site = np.empty_like(order)
    site[order] = position[group[np.cumsum(new) - 1]]
    return points.take(curve, axis=1), site


def _near_repeats(points: Floats, values: Floats) -> Ints:
    """For each point, the first of those that belong to its site."""
    total = points.shape[1]
    if total < 3:
        return np.arange(total)
    tree = _tree(points)
    count, sample = min(9, total // 2 + 1), even_sample(total, 1000)
    distances, near = tree.query(points.T[sample], count)
    first = _within(points, _SAME_SITE * float(np.median(distances[:, -1])))
    for share in _COPY_DISTANCES:
        copied = _copies(values, distances, near, share).any(axis=1)
        if copied.sum() >= max(8, 2 * 7 * share * len(sample)):
            # These links cannot form long chains, as each is far shorter than the spacing there.
            distances, near = tree.query(points.T, count)
            copy, rank = np.nonzero(_copies(values, distances, near, share))
            return connected(first[np.column_stack([copy, near[copy, rank + 1]])], total)[first]
    return first


def linked(points: Floats, radius: float) -> Ints:
    """Single-linkage clusters at about this radius, each labelled by its first point."""
    # One point stands for each small cell, so that even a tight cluster has few pairs.
    standing, cell = np.unique(_first_in_cell(points, radius / 4), return_inverse=True)
    pairs = _tree(points[:, standing]).query_pairs(radius, output_type="ndarray")
    return np.asarray(standing[connected(pairs, len(standing))][cell])


def _within(points: Floats, radius: float) -> Ints:
    """Clusters as in `linked`, but none much wider than the radius."""
    first, crowded = np.arange(points.shape[1]), np.flatnonzero(_may_be_close(points, radius))
    first[crowded] = crowded[linked(points[:, crowded], radius)]
    # Links can chain, as along a dense transect. A group that is too wide is cut into cells.
    joined = np.flatnonzero(first != np.arange(len(first)))
    away = np.linalg.norm(points[:, joined] - points[:, first[joined]], axis=0)
    chained = np.flatnonzero(np.isin(first, first[joined[away > 2 * radius]]))
    first[chained] = chained[_first_in_cell(points[:, chained], radius)]
    return np.asarray(first)


def _may_be_close(points: Floats, radius: float) -> Bools:
    """Rule out most points: two within the radius share a large cell, or both lie at its edge."""
    scaled = points / (_LARGE_CELL * radius)
    cells = np.rint(scaled)
    found = np.any(np.abs(scaled - cells) > 0.5 - 1.1 / _LARGE_CELL, axis=0)
    order = np.argsort(keys := _keys(cells))
    shared = np.flatnonzero(np.diff(keys[order]) == 0)
    found[order[shared]] = found[order[shared + 1]] = True
    return np.asarray(found)


def _first_in_cell(points: Floats, side: float) -> Ints:
    """For each point, the first one in its cell of a lattice."""
    cells = np.floor(points / side)
    _, first, cell = np.unique(_keys(cells), return_index=True, return_inverse=True)
    same = (cells == cells[:, first[cell]]).all(axis=0)
    return np.where(same, first[cell], np.arange(len(cell)))


def _keys(cells: Floats) -> Ints:
    """A hash of each column of whole numbers, which sorts several times more quickly than they."""
    keys = np.zeros(cells.shape[1], np.int64)
    for axis in cells.astype(np.int64):
        keys = (keys ^ axis) * _MIXER  # Products wrap round.
        keys ^= keys >> 31
    return keys


def connected(pairs: Ints, total: int) -> Ints:
    """The connected components of a graph of `total` points, each labelled by its first point."""
    if not len(pairs):
        return np.arange(total)
    links = sparse.coo_array((np.ones(len(pairs), bool), pairs.T), shape=(total, total))
    _, labels = sparse.csgraph.connected_components(links, directed=False)
    return np.asarray(np.unique(labels, return_index=True)[1][labels])


def _tree(points: Floats) -> Any:
    return spatial.KDTree(points.T, leafsize=16, balanced_tree=False, compact_nodes=False)


def _copies(values: Floats, distances: Floats, near: Ints, share: float) -> Bools:
    """Which neighbours look like copies. Each row of `near` starts with the point itself."""
    close = distances[:, 1:] < share * distances[:, -1:]
    return np.asarray(close & (values[near[:, 1:]] == values[near[:, :1]]))
