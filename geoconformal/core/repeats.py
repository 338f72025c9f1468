"""Finding which rows are repeated measurements of one site."""

import numpy as np
from scipy import sparse, spatial

from geoconformal.common.arrays import Bools, Floats, Ints
from geoconformal.core.neighbors.hilbert import hilbert_order
from geoconformal.core.sampling import even_sample

# Rows closer than this share of the usual distance to the eighth neighbour are one site.
_SAME_SITE = 1e-3
# Also merge close points with equal values: copies with rounded coordinates. These shares of the
# distance to the eighth neighbour are tried in turn, until copies are twice as common as chance
# would make them on a line.
_COPY_DISTANCES = 0.03, 0.01, 0.003


def find_sites(coords: Floats, values: Floats) -> tuple[Floats, Ints]:
    """The sites in Hilbert order, and the site of each row. Neither depends on the row order."""
    order = np.lexsort(coords)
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
    tree = spatial.KDTree(points.T, leafsize=32, balanced_tree=False, compact_nodes=False)
    count, sample = min(9, total // 2 + 1), even_sample(total, 1000)
    distances, near = tree.query(points.T[sample], count)
    pairs = tree.query_pairs(_SAME_SITE * np.median(distances[:, -1]), output_type="ndarray")
    for share in _COPY_DISTANCES:
        copied = _copies(values, distances, near, share).any(axis=1)
        if copied.sum() >= max(8, 2 * 7 * share * len(sample)):
            distances, near = tree.query(points.T, count)
            first, rank = np.nonzero(_copies(values, distances, near, share))
            pairs = np.vstack([pairs, np.column_stack([first, near[first, rank + 1]])])
            break
    if not len(pairs):
        return np.arange(total)
    links = sparse.coo_array((np.ones(len(pairs), bool), pairs.T), shape=(total, total))
    _, labels = sparse.csgraph.connected_components(links, directed=False)
    return np.asarray(np.unique(labels, return_index=True)[1][labels])


def _copies(values: Floats, distances: Floats, near: Ints, share: float) -> Bools:
    """Which neighbours look like copies. Each row of `near` starts with the point itself."""
    close = distances[:, 1:] < share * distances[:, -1:]
    return np.asarray(close & (values[near[:, 1:]] == values[near[:, :1]]))
